"""The installed version."""

from importlib import metadata


def version() -> str:
    try:
        return metadata.version("cellcycler")
    except metadata.PackageNotFoundError:
        return "unknown"
