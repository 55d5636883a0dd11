"""Other cyclers' logs as sessions, and users' tables as frames."""

from cellcycler.session.importing.importer import import_log
from cellcycler.session.importing.small_table import read_table

__all__ = ["import_log", "read_table"]
