"""Firmware faults, panel settings, and the other reading of each fact that is unconfirmed.

Each quirk is a subclass of the model that it changes, and applies to that model's whole family.
"""

import difflib
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from cellbench.errors import SetupError
from cellbench.sim import scpi
from cellbench.sim.instrument import Instrument, command
from cellbench.sim.models import keithley_meters, keysight_scanners, loads, multi_supplies, smus
from cellbench.sim.models.meter import FRONT
from cellbench.sim.rig import Rig
from cellbench.sim.scpi import ScpiError
from cellbench.sim.values import Number, Value
from cellbench.wiring import Endpoint, Role


class ModeReadsWav(loads.Dl3021):
    @command("[SOURce:]FUNCtion:MODE?")
    def mode(self) -> str:
        return "WAV"


class StuckInListMode(loads.Dl3021):
    """Only switching it off and on at the mains frees it."""

    _is_stuck = True

    def restore_defaults(self) -> None:
        super().restore_defaults()
        if self._is_stuck:
            self.values["program"] = "LIST"

    def store(self, values: dict[str, Any], name: str, value: Any) -> None:
        if not (self._is_stuck and name == "program"):
            super().store(values, name, value)

    def power_on(self) -> None:
        self._is_stuck = False
        super().power_on()


class _RatedAsIt8812(loads.Bk8600):
    max_v, max_a, max_w = loads.It8812.max_v, loads.It8812.max_a, loads.It8812.max_w
    low_range_a, min_ohm = loads.It8812.low_range_a, loads.It8812.min_ohm


class It8812bRatedAsIt8812(_RatedAsIt8812, loads.It8812b):
    pass


class It8812cRatedAsIt8812(_RatedAsIt8812, loads.It8812c):
    pass


class AtLeastTwoMilliamps(multi_supplies.E36312a):
    def limited(self, value: Value, values: dict[str, Any]) -> Value:
        value = super().limited(value, values)
        if isinstance(value, Number) and value.name == "current_a" and values["number"] == 1:
            return replace(value, low=0.002)
        return value


class SlotsFromOne(keysight_scanners.Daq970a):
    def card_type(self, slot: str) -> str:
        if scpi.number(slot) not in self.slots:
            raise ScpiError(*self.bad_slot)
        return super().card_type(slot)


class SlotsInHundreds(keysight_scanners.Daq970a):
    def card_type(self, slot: str) -> str:
        if scpi.number(slot) in self.slots:
            raise ScpiError(*self.bad_slot)
        return super().card_type(slot)


class At4800Baud(keithley_meters.Keithley2000):
    baud_rate = 4800


class EndlessAverage(keithley_meters.Keithley2000):
    """As it may be after power-up, which a reset undoes."""

    def __init__(self, rig: Rig, roles: Mapping[Role, Endpoint]) -> None:
        super().__init__(rig, roles)
        self.power_on()

    def power_on(self) -> None:
        super().power_on()
        self.values["triggers"] = math.inf
        self.channel(FRONT)["filter"] = True


class OpenCheckOn(keithley_meters.Keithley2700):
    def restore_defaults(self) -> None:
        super().restore_defaults()
        self.values["open_check"] = True


class MeterRepliesEndInCr(keithley_meters.Keithley2700):
    serial_reply_end = "\r"


class SmuRepliesEndInCr(smus.Keithley2400):
    serial_message_ends = ("\r\n", "\r")
    serial_reply_end = "\r"


class OffStateByFunctionOnly(smus.Keithley2450):
    """The bare command reaches only the function that it is sourcing, and the bare query goes unanswered."""

    lacks = ("OUTPut#:SMODe?",)

    def set_off_state(self, state: str) -> None:
        self.values[f"{self.values['source']} off"] = scpi.keyword(state, smus.OFF_STATES)


QUIRKS: dict[str, tuple[type[Instrument], type[Instrument]]] = {
    "dl3000_mode_reads_wav": (loads.Dl3021, ModeReadsWav),
    "dl3000_stuck_in_list_mode": (loads.Dl3021, StuckInListMode),
    "it8812b_rated_as_it8812": (loads.It8812b, It8812bRatedAsIt8812),
    "it8812c_rated_as_it8812": (loads.It8812c, It8812cRatedAsIt8812),
    "e36312a_at_least_2ma": (multi_supplies.E36312a, AtLeastTwoMilliamps),
    "daq970a_slots_from_1": (keysight_scanners.Daq970a, SlotsFromOne),
    "daq970a_slots_in_hundreds": (keysight_scanners.Daq970a, SlotsInHundreds),
    "keithley_2000_at_4800_baud": (keithley_meters.Keithley2000, At4800Baud),
    "keithley_2000_endless_average": (keithley_meters.Keithley2000, EndlessAverage),
    "keithley_2700_open_check_on": (keithley_meters.Keithley2700, OpenCheckOn),
    "keithley_2700_replies_end_in_cr": (keithley_meters.Keithley2700, MeterRepliesEndInCr),
    "keithley_2400_replies_end_in_cr": (smus.Keithley2400, SmuRepliesEndInCr),
    "keithley_2450_off_state_by_function": (smus.Keithley2450, OffStateByFunctionOnly),
}
"""The family that each applies to, and the family as it then is."""
_combined: dict[tuple[type[Instrument], ...], type[Instrument]] = {}
"""Kept, since each class compiles a command table."""


def check_quirks(names: Sequence[str]) -> None:
    for name in names:
        if name not in QUIRKS:
            close = difflib.get_close_matches(name, QUIRKS, n=1)
            remedy = f'Did you mean "{close[0]}"?' if close else f"Use one of: {', '.join(QUIRKS)}."
            raise SetupError(f'unknown quirk "{name}". {remedy}')
    if {"daq970a_slots_from_1", "daq970a_slots_in_hundreds"} <= set(names):
        raise SetupError("the quirks daq970a_slots_from_1 and daq970a_slots_in_hundreds conflict. Keep one.")


def with_quirks(model: type[Instrument], names: Sequence[str]) -> type[Instrument]:
    """The model with those of the quirks that are its family's."""
    changes = [changed for name, (family, changed) in QUIRKS.items() if name in names and issubclass(model, family)]
    if not changes:
        return model
    bases = (*changes, model)
    if bases not in _combined:
        _combined[bases] = type(model.__name__, bases, {})
    return _combined[bases]
