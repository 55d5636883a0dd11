"""The logs that Junsi's iChargers write to their SD cards: records such as `$1;2;60000;...`, with no header."""

import re
from collections.abc import Sequence

from cellcycler.formats.importing.layout import Layout
from cellcycler.spec.errors import InputError, Where

_NAMES = (
    "Channel",
    "Step",  # the charger's state: charging, discharging, pausing and so on
    "Time (ms)",
    "Program",
    "Pass",
    "Current (cA)",
    "Supply (mV)",
    "Voltage (mV)",
    "Capacity (mAh)",
    "Charger",  # its own temperature
    "Temperature (0.1 C)",
)
_RECORD = re.compile(r"\$\d;\d\d?;(\d*)(;-?\d+){9,}\s*")
_RESISTANCES = re.compile(r"^\$\d;1\d\d;.*$", re.MULTILINE)


def find_layout(lines: Sequence[str], where: Where) -> Layout | None:
    """After the named fields come the balance port's voltages and a checksum."""
    for index, line in enumerate(lines[:20]):
        if record := _RECORD.fullmatch(line):
            if not record[1]:
                cause = "this is the serial output of an older iCharger, which has no times"
                raise InputError(f"{cause}. Save it as CSV from the program that logged it.", where)
            cells = [f"Cell {number} (mV)" for number in range(1, line.count(";") - len(_NAMES) + 1)]
            return Layout(";", [*_NAMES, *cells, "Checksum"], 0, index + 1)
    return None


def readings_only(text: str) -> str:
    """Blanks the records of internal resistance, whose fields mean other things."""
    return _RESISTANCES.sub("", text)
