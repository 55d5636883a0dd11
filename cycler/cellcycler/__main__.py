"""`python -m cellcycler` is the `cycler` command."""

from cellcycler.cli.app import main

main()
