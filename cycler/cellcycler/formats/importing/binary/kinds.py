"""The binary formats that can be read. To add one, list it here and write a module with its `decode`."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

REPORT = "report.json"


@dataclass(frozen=True)
class Kind:
    description: str
    module: str
    """In this package. Its `decode(path)` yields each `Page`."""
    suffix: str
    library: str
    """The name that pip knows."""
    extra: str
    """Empty if the library is always installed."""
    otherwise: str
    """What to do if the library cannot read it."""


@dataclass(frozen=True)
class Page:
    """One table, whose rows begin with its header."""

    name: str
    rows: Iterable[Sequence[object]]
    notes: list[str] = field(default_factory=list)


_BTSDA = "export it as text, CSV or xlsx with BTSDA"
NDA = Kind("a Neware .nda file", "neware", ".nda", "fastnda", extra="neware", otherwise=_BTSDA)
NDAX = Kind("a Neware .ndax file", "neware", ".ndax", "fastnda", extra="neware", otherwise=_BTSDA)
RES = Kind(
    "an Arbin .res database",
    "arbin",
    ".res",
    "access-parser",
    extra="arbin",
    otherwise="export it as CSV or xlsx with MITS Pro's Data Pro",
)
MPR = Kind(
    "a BioLogic .mpr file",
    "biologic",
    ".mpr",
    "galvani",
    extra="biologic-gpl",
    otherwise="export it as text (.mpt) with EC-Lab or BT-Lab",
)
_SAVE = "save it as CSV, or as xlsx without a password"
XLS = Kind("an .xls workbook", "workbook", ".xls", "python-calamine", extra="", otherwise=_SAVE)
XLSX = Kind("a workbook", "workbook", ".xlsx", "python-calamine", extra="", otherwise=_SAVE)

_MARKS = {
    b"NEWARE": NDA,
    b"\0\1\0\0Standard Jet DB": RES,
    b"\0\1\0\0Standard ACE DB": RES,
    b"BIO-LOGIC MODULAR FILE": MPR,
    b"\xd0\xcf\x11\xe0": XLS,
}


def by_start(head: bytes) -> Kind | None:
    """A text export may also begin with its maker's name, but has no NUL."""
    return next((kind for mark, kind in _MARKS.items() if head.startswith(mark) and b"\0" in head[:1000]), None)


def by_members(names: Sequence[str]) -> Kind | None:
    """For a zip archive."""
    if any(name.endswith(".ndc") for name in names):
        return NDAX
    return XLSX if any(name.endswith("workbook.xml") for name in names) else None
