"""One module per group of commands. Each imports what it needs inside its functions, so that `--help` stays quick."""
