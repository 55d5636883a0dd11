"""The record of a run: its store, tables, exports and imports."""
