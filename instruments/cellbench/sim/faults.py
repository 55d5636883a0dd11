"""The faults that a simulated bench can be given."""

import difflib
import math
from dataclasses import dataclass
from typing import Literal

from cellbench.errors import SetupError
from cellbench.wiring import Role, Wiring


@dataclass(frozen=True)
class Fault:
    what: str
    at_s: float = 0
    for_s: float | None = None
    cell: int | None = None
    instrument: Role | None = None
    value: float | None = None
    """In the unit of its kind; a value in "%" is a fraction here, so 0.1 means 10 %."""


@dataclass(frozen=True)
class Kind:
    """A kind with both `cell` and `roles` takes either a cell or an instrument; one with neither takes none."""

    description: str
    cell: bool = False
    roles: tuple[Role, ...] = ()
    unit: Literal["V", "A", "s", "ohm", "degC", "%", "cell"] | None = None
    lasts: Literal["state", "reply", "event"] = "state"
    """Without a duration a state stays and a reply fault hits once. An event takes no duration."""
    needs: Literal["relays", "thermocouples", "shunt"] | None = None


_SOURCES: tuple[Role, ...] = ("load", "supply")
_METERS: tuple[Role, ...] = (*_SOURCES, "scanner", "ammeter")
_ANY: tuple[Role, ...] = (*_METERS, "bypass", "chamber")

KINDS: dict[str, Kind] = {
    "relay_welded": Kind("Once in the string, the cell stays in", cell=True, needs="relays"),
    "relay_stuck_out": Kind("Once bypassed, the cell stays out", cell=True, needs="relays"),
    "relay_open": Kind("Neither contact conducts, which opens the loop", cell=True, needs="relays"),
    "relays_swapped": Kind("Two cells have each other's relay channel", cell=True, unit="cell", needs="relays"),
    "cell_reversed": Kind("The cell is in its holder the wrong way round", cell=True),
    "cell_missing": Kind("The holder is empty", cell=True),
    "cell_short": Kind("The cell's voltage collapses and the current passes through the short", cell=True),
    "cell_leak": Kind("The cell discharges itself", cell=True, unit="A"),
    "cell_open": Kind("The cell's fuse has blown; its voltage still reads", cell=True),
    "cell_hot": Kind("The cell is hotter than it should be", cell=True, unit="degC"),
    "cell_heating": Kind("The cell heats itself by so much a minute", cell=True, unit="degC"),
    "cell_swapped": Kind("The cell is replaced by one at another state of charge", cell=True, unit="%"),
    "wrong_chemistry": Kind("From the start, the cell is an LFP one", cell=True),
    "high_resistance": Kind("The cell has extra resistance", cell=True, unit="ohm"),
    "sense_loose": Kind("The cell's voltage channel floats", cell=True, unit="V"),
    "sense_open": Kind("The cell's channel shows the voltage of the one before it", cell=True),
    "thermocouples_swapped": Kind("Two cells have each other's thermocouple", True, unit="cell", needs="thermocouples"),
    "thermocouple_open": Kind("The cell's thermocouple is broken", cell=True, needs="thermocouples"),
    "frozen_reading": Kind("A cell's voltage, or all that an instrument measures, stops changing", True, _METERS),
    "shunt_reversed": Kind("The shunt's sense wires are swapped", needs="shunt"),
    "card_missing": Kind("The first card of that role is not in its slot", roles=("scanner", "bypass")),
    "current_error": Kind("The source delivers more or less than it is set to", roles=_SOURCES, unit="%"),
    "meter_error": Kind("The instrument reads too high or too low", roles=_METERS, unit="%"),
    "panel_change": Kind("Somebody changes a setting by hand", roles=_ANY, unit="A", lasts="event"),
    "output_off": Kind("Somebody switches the output off", roles=_SOURCES, lasts="event"),
    "output_on": Kind("Somebody switches the output on", roles=_SOURCES, lasts="event"),
    "protection_trip": Kind("A protection switches the output off", roles=_SOURCES, lasts="event"),
    "reboot": Kind("The instrument restarts and is out of reach meanwhile", roles=_ANY, unit="s", lasts="event"),
    "silent": Kind("The instrument obeys but does not answer", roles=_ANY),
    "disconnect": Kind("The link is down; the instrument carries on alone", roles=_ANY),
    "late_reply": Kind("A reply comes after the time-out", roles=_ANY, unit="s", lasts="reply"),
    "garbled_reply": Kind("A reply has bytes corrupted", roles=_ANY, lasts="reply"),
    "short_reply": Kind("A reply loses its second half", roles=_ANY, lasts="reply"),
    "empty_reply": Kind("A reply is only its terminator", roles=_ANY, lasts="reply"),
    "overload": Kind("A measurement is the overload code, 9.9E37", roles=(*_METERS, "chamber"), lasts="reply"),
    "nan_reply": Kind("A measurement is NaN", roles=(*_METERS, "chamber"), lasts="reply"),
    "lost_command": Kind("A message that sets something never arrives", roles=_ANY, lasts="reply"),
}


def check_fault(fault: Fault, wiring: Wiring) -> None:
    """Raises `SetupError` unless this bench can have this fault."""
    kind = KINDS.get(fault.what)
    if kind is None:
        close = difflib.get_close_matches(fault.what, KINDS, n=1)
        remedy = f'Did you mean "{close[0]}"?' if close else f"Use one of: {', '.join(KINDS)}."
        raise SetupError(f'unknown fault "{fault.what}". {remedy}')
    problem = (
        _target_problem(fault, kind, wiring)
        or _hardware_problem(fault, kind, wiring)
        or _time_problem(fault, kind)
        or _value_problem(fault, kind, wiring)
    )
    if problem:
        raise SetupError(f"the fault {fault.what} {problem}")


def swapped_with(fault: Fault, holders: int) -> int:
    """The other holder of a swap: the one named, or else the next."""
    return int(fault.value) if fault.value is not None else (fault.cell or 1) % holders + 1


def _target_problem(fault: Fault, kind: Kind, wiring: Wiring) -> str | None:
    wanted = " or ".join(["`cell`"] * kind.cell + [f"`instrument` ({', '.join(kind.roles)})"] * bool(kind.roles))
    if fault.cell is not None and not kind.cell:
        return f"takes no cell. {f'Give {wanted} instead.' if wanted else 'Remove `cell`.'}"
    if fault.instrument is not None and not kind.roles:
        return f"takes no instrument. {f'Give {wanted} instead.' if wanted else 'Remove `instrument`.'}"
    if wanted and (fault.cell is None) == (fault.instrument is None):
        return f"needs one place to happen. Give {wanted}."
    if fault.cell is not None and not 1 <= fault.cell <= wiring.holders:
        return f"names cell {fault.cell}, which this bench lacks. Use 1 to {wiring.holders}."
    if fault.instrument is not None and fault.instrument not in kind.roles:
        return f"cannot happen to the {fault.instrument}. Use one of: {', '.join(kind.roles)}."
    if fault.instrument is not None and fault.instrument not in wiring.instruments:
        return f"names the {fault.instrument}, but this bench has none. It has: {', '.join(wiring.instruments)}."
    return None


def _hardware_problem(fault: Fault, kind: Kind, wiring: Wiring) -> str | None:
    present = {"relays": wiring.relay_channels, "thermocouples": wiring.temperature_channels, "shunt": wiring.shunt_ohm}
    if kind.needs and not present[kind.needs]:
        return f"cannot happen on a bench with no {kind.needs}. Remove the fault."
    if fault.instrument is None:
        return None
    mapped = wiring.instruments[fault.instrument].command_map is not None
    if fault.what == "card_missing" and (mapped or (fault.instrument == "scanner" and not wiring.voltage_channels)):
        return f"cannot happen to this {fault.instrument}, which has no simulated cards. Remove the fault."
    if fault.what == "panel_change" and mapped and fault.instrument in ("scanner", "ammeter"):
        return f"cannot happen to this {fault.instrument}, whose command map has no settings. Try meter_error."
    return None


def _time_problem(fault: Fault, kind: Kind) -> str | None:
    if not 0 <= fault.at_s < math.inf:
        return "cannot start before the run. Give `at` as a time from the start, such as 2 h."
    if fault.for_s is not None and kind.lasts == "event":
        return "happens in an instant. Remove `for`."
    if fault.for_s is not None and not 0 < fault.for_s < math.inf:
        return "must last some time. Give `for` a duration such as 10 s, or leave it out."
    return None


def _value_problem(fault: Fault, kind: Kind, wiring: Wiring) -> str | None:
    value = fault.value
    if kind.unit == "cell":
        whole = value is None or value in range(1, wiring.holders + 1)
        if not whole or swapped_with(fault, wiring.holders) == fault.cell:
            return f"needs a second cell. Give `value` another number from 1 to {wiring.holders}."
    elif value is not None:
        if kind.unit is None:
            return "takes no value. Remove `value`."
        if fault.what == "panel_change" and fault.instrument not in _SOURCES:
            return "takes a value, the new current, only on a load or supply. Remove `value`."
        lowest = {"%": -1.0, "degC": -100.0, "V": -1000.0}.get(kind.unit, 0.0)
        if not lowest <= value <= 1e6:
            shown = lowest * 100 if kind.unit == "%" else lowest
            return f"has a value out of range. Give a realistic one of at least {shown:g} {kind.unit}."
    return None
