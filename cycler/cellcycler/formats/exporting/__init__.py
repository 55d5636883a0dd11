"""A session as files for other programs."""

from cellcycler.formats.exporting.exporter import export_session

__all__ = ["export_session"]
