"""Other cyclers' logs as sessions, and users' tables as frames."""

from cellcycler.formats.importing.importer import import_log
from cellcycler.formats.importing.small_table import read_table

__all__ = ["import_log", "read_table"]
