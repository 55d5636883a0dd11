"""The `cycler` command."""
