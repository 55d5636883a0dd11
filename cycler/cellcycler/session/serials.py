"""Tells a serial number from the name that a cell gets from its holder."""

from cellcycler.session.format import Info


def serial_numbers(info: Info) -> list[str | None]:
    """Each cell's serial number, or None where its identity is only its holder's number."""
    return [
        None if name in ("", str(cell), f"{cell:02}", f"cell {cell}") else name
        for cell, name in zip(info.cells, info.ids, strict=True)
    ]
