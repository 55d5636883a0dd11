"""A battery cycler for up to 20 cells in series."""
