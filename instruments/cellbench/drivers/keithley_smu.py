"""Keithley 2400 and 2450 source-measure units, as load, supply, voltmeter and ammeter in one.

To pass current the unit sources the voltage limit, with the current as its compliance, which gives constant current
and then constant voltage in either direction. Off is high impedance. That opens the output relay, so to measure at
rest the unit sources 0 A instead, and stays so until it is next switched, to spare the relay.
"""

from collections.abc import Sequence
from typing import Literal, cast

import numpy as np
from numpy.typing import NDArray

from cellbench import replies
from cellbench.drivers.base import Driver, Setting, Value, setting
from cellbench.drivers.meter import check_one_input, only_voltage
from cellbench.drivers.model import Model
from cellbench.drivers.source import SourceDriver
from cellbench.errors import SetupError
from cellbench.roles import Channel, Ratings, SourceReading
from cellbench.visa import share_an_instrument
from cellbench.wiring import LinkSettings, Role, Wiring

_OUTPUT = setting("output", ":OUTP")
_FUNCTION = setting("source function", ":SOUR:FUNC")
_VOLTAGE = setting("voltage", ":SOUR:VOLT", 0.001)
_CURRENT = setting("resting current", ":SOUR:CURR")
_VOLTAGE_RANGE = Setting("voltage range", ":SOUR:VOLT:RANG {}", ":SOUR:VOLT:RANG?", headroom=1.06)
_CURRENT_RANGE = Setting("current range", ":SOUR:CURR:RANG {}", ":SOUR:CURR:RANG?", headroom=1.06)
_MEASURED_VOLTAGE_RANGE = Setting("voltage measuring range", ":SENS:VOLT:RANG {}", ":SENS:VOLT:RANG?", headroom=1.06)
_AUTORANGES = {
    "CURR": setting("voltage autoranging", ":SENS:VOLT:RANG:AUTO"),
    "VOLT": setting("current autoranging", ":SENS:CURR:RANG:AUTO"),
}
"""Of what is measured, by what is sourced."""
_RATINGS = Ratings(210, 1.05, 22, min_current_a=1e-8, current_error_a=1e-7)
_LOW_RANGE_V = 21.0
_HIGH_RANGE_A = 0.105
_HIGHEST_CELL_V = 5.0
_ONE_PLAIN_READING_2400: dict[Setting, Value] = {
    setting("voltage sweep mode", ":SOUR:VOLT:MODE"): "FIX",
    setting("current sweep mode", ":SOUR:CURR:MODE"): "FIX",
    setting("automatic source delay", ":SOUR:DEL:AUTO"): True,
    setting("arm source", ":ARM:SOUR"): "IMM",
    setting("arm count", ":ARM:COUN", parse=replies.count): 1,
    setting("trigger source", ":TRIG:SOUR"): "IMM",
    setting("trigger count", ":TRIG:COUN"): 1,
    setting("trigger delay", ":TRIG:DEL"): 0.0,
    setting("filter", ":SENS:AVER:STAT"): False,
    setting("integration time", ":SENS:CURR:NPLC"): 1,
    setting("auto-zero", ":SYST:AZER:STAT"): True,
    setting("data format", ":FORM:DATA"): "ASC",
}
_ONE_PLAIN_READING_2450: dict[Setting, Value] = {
    setting("reading count", ":SENS:COUN"): 1,
    setting("voltage filter", ":SENS:VOLT:AVER"): False,
    setting("current filter", ":SENS:CURR:AVER"): False,
    setting("relative voltage", ":SENS:VOLT:REL:STAT"): False,
    setting("relative current", ":SENS:CURR:REL:STAT"): False,
    setting("unit of voltage", ":SENS:VOLT:UNIT"): "VOLT",
    setting("unit of current", ":SENS:CURR:UNIT"): "AMP",
    setting("voltage integration time", ":SENS:VOLT:NPLC"): 1,
    setting("current integration time", ":SENS:CURR:NPLC"): 1,
}


class _Unit(Driver):
    """The instrument itself, which the drivers of its roles share."""

    current_limit: Setting
    voltage_limit: Setting
    read_query: str
    off_states: tuple[Setting, ...]

    def set_up(self) -> None:
        self.state: Role | Literal["resting", "off"] = "off"
        self.latest: tuple[float, float] | None = None
        self._read_query = self.link.encode(self.read_query)
        self._parse_last = replies.Readings().one
        self._is_prepared = False
        self._highest_v = 0.0

    def configure(self) -> None:
        pass

    def measure_as(self, function: str) -> None:
        """Sets up `read_query` while sourcing VOLT or CURR."""

    def volts_and_amps(self, reply: bytes) -> tuple[float, float]:
        first, second = reply.split(b",")
        return replies.number(first), self._parse_last(second)

    def prepare(self, max_voltage_v: float) -> None:
        self._highest_v = max(self._highest_v, max_voltage_v)
        if self.state in ("resting", "off"):
            self.begin()
            self._switch_off()
            self.command_if_known(":ABOR")
            self.configure()
            self._free_ranges()
            self.check_errors()
            self._is_prepared = True

    def send_off(self) -> float:
        self.state, self.latest = "off", None
        self.forget(_OUTPUT)
        # The default off state is a source of 0 V, which would drain the cell.
        for off_state in self.off_states:
            self.write(off_state.spell("HIMP"), urgent=True)
        return self.write(_OUTPUT.spell(False), urgent=True)

    def is_off(self) -> bool:
        if self.ask(_OUTPUT.query, replies.flag):
            return False
        if not all(self.ask(off_state.query, replies.word).startswith("HIMP") for off_state in self.off_states):
            return False
        self.watch(_OUTPUT, False)
        return True

    def drive(self, role: Role, voltage_v: float, current_a: float) -> float:
        if self.state != role:
            self._switch_off()
            self._source("VOLT")
            self.apply(_VOLTAGE_RANGE, 20.0 if max(self._highest_v, voltage_v) <= _LOW_RANGE_V else 200.0)
            self.forget(_VOLTAGE_RANGE)  # autoranging may move it, and does no harm
        self.apply(_VOLTAGE, voltage_v)
        changed_s = self.apply(self.current_limit, max(current_a, _RATINGS.min_current_a))
        self.latest = None
        if self.state == role:
            return changed_s
        self.state = role  # first, so that an interrupt cannot leave it on unknown to `switch_off`
        return self.apply(_OUTPUT, True, always=True)

    def measure(self) -> tuple[float, float]:
        if self.state == "off":
            self._rest()
        self.latest = self.link.query(self._read_query, self.volts_and_amps)
        return self.latest

    def release(self) -> None:
        if self.state == "resting" and self.link.is_open:
            self.send_off()

    def _rest(self) -> None:
        if not self._is_prepared:
            self.prepare(0.0)
        self._switch_off()
        self._source("CURR")
        self.apply(_CURRENT, 0.0)
        self.apply(_CURRENT_RANGE, 1e-6)  # the offset of 0 A is a share of the range
        # A limit below the cells' voltage would drain them. So would a measuring range below it, which acts as a limit,
        # and autoranging may start from one.
        highest_v = self._highest_v or _HIGHEST_CELL_V * self.wiring.holders
        is_low = highest_v <= _LOW_RANGE_V
        self.apply(self.voltage_limit, _LOW_RANGE_V if is_low else _RATINGS.max_voltage_v)
        self.apply(_MEASURED_VOLTAGE_RANGE, 20.0 if is_low else 200.0)
        self.apply(_OUTPUT, True, always=True)
        self.state = "resting"

    def _switch_off(self) -> None:
        self.state, self.latest = "off", None
        for off_state in self.off_states:
            self.apply(off_state, "HIMP", always=True)
        self.apply(_OUTPUT, False, always=True)

    def _free_ranges(self) -> None:
        """A fixed measuring range would cap the limits. Each can be chosen only while the other quantity is sourced."""
        for function, autorange in _AUTORANGES.items():
            self._source(function)
            self.undo_left_overs({autorange: True})

    def _source(self, function: str) -> None:
        for item in (_VOLTAGE, _VOLTAGE_RANGE, self.current_limit, _CURRENT, _CURRENT_RANGE, self.voltage_limit):
            self.forget(item)
        self.forget(_MEASURED_VOLTAGE_RANGE)
        self.apply(_FUNCTION, function, always=True)
        self.measure_as(function)


class _Unit2400(_Unit):
    current_limit = setting("current limit", ":SENS:CURR:PROT", 1e-9)
    voltage_limit = setting("voltage limit", ":SENS:VOLT:PROT", 0.01)
    read_query = ":READ?"
    off_states = (setting("off state", ":OUTP:SMOD"),)
    _auto_off = setting("automatic output switching", ":SOUR:CLE:AUTO")
    _concurrent = setting("concurrent measuring", ":SENS:FUNC:CONC")

    def configure(self) -> None:
        self.command_if_known(':SENS:FUNC:OFF "RES"')  # measuring ohms takes the source over
        self.undo_left_overs(_ONE_PLAIN_READING_2400)
        self.apply_if_known(self._auto_off, False)
        self.apply_if_known(self._concurrent, True)
        self.command(':SENS:FUNC:ON "VOLT"', ':SENS:FUNC:ON "CURR"', ":FORM:ELEM VOLT,CURR")


class _Unit2450(_Unit):
    current_limit = setting("current limit", ":SOUR:VOLT:ILIM", 1e-9)
    voltage_limit = setting("voltage limit", ":SOUR:CURR:VLIM", 0.01)
    read_query = ':READ? "defbuffer1", SOUR, READ'
    off_states = (
        setting("off state as a voltage source", ":OUTP:VOLT:SMOD"),
        setting("off state as a current source", ":OUTP:CURR:SMOD"),
    )
    _read_back = setting("source read-back", ":SOUR:VOLT:READ:BACK")

    def check_hardware(self) -> None:
        self.require_scpi()

    def configure(self) -> None:
        self.apply(self._read_back, True)
        self.undo_left_overs(_ONE_PLAIN_READING_2450)

    def measure_as(self, function: str) -> None:
        self.command(f':SENS:FUNC "{"CURR" if function == "VOLT" else "VOLT"}"')

    def volts_and_amps(self, reply: bytes) -> tuple[float, float]:
        sourced, measured = super().volts_and_amps(reply)
        return (measured, sourced) if self.state == "resting" else (sourced, measured)


_UNITS = {"keithley-2400": _Unit2400, "keithley-2450": _Unit2450}


class _SmuRole(Driver):
    def set_up(self) -> None:
        if "unit" not in self.link.shared:
            self.link.shared["unit"] = _UNITS.get(self.model.name, _Unit2400)(
                self.link, self.model, self.role, self.wiring
            )
        self.unit = cast(_Unit, self.link.shared["unit"])

    def check_hardware(self) -> None:
        self.unit.check_hardware()

    def verify(self) -> None:
        self.unit.verify()

    def release(self) -> None:
        self.unit.release()


class SmuSource(_SmuRole, SourceDriver):
    overlaps = False
    _current_a = 0.0
    _voltage_v: float | None = None

    def prepare(self, max_current_a: float, max_voltage_v: float) -> None:
        self.switch_off()
        if max_current_a > (self.ratings.max_current_a if max_voltage_v <= _LOW_RANGE_V else _HIGH_RANGE_A):
            raise SetupError(
                f"{self.link.name} gives {self.ratings.max_current_a:g} A up to {_LOW_RANGE_V:g} V, and "
                f"{_HIGH_RANGE_A:g} A above. Use a lower current or fewer cells.",
                self.role,
            )
        self._current_a = 0.0
        self._voltage_v = 0.0 if self.role == "load" else None
        self.unit.prepare(max_voltage_v)

    def set_current(self, current_a: float) -> float:
        self.require("current", current_a, self.ratings.max_current_a, "A")
        self._current_a = current_a
        return self.switch_on() if self.unit.state == self.role else self.link.clock.now()

    def set_voltage_limit(self, voltage_v: float) -> None:
        self._voltage_v = max(voltage_v, 0.0)
        self.require("voltage", self._voltage_v, self.ratings.max_voltage_v, "V")
        if self.unit.state == self.role:
            self.switch_on()

    def switch_on(self) -> float:
        if self._voltage_v is None:
            raise self.fault("has no voltage limit yet, and would discharge the cell. Set one first")
        if self._other_role_is_on():
            raise self.fault("cannot charge and discharge at once. Switch the other role off first")
        return self.unit.drive(self.role, self._voltage_v, self._current_a)

    def send_off(self) -> float:
        return self.link.clock.now() if self._other_role_is_on() else self.unit.send_off()

    def is_off(self) -> bool:
        return self._other_role_is_on() or self.unit.is_off()

    def read(self) -> SourceReading:
        voltage_v, current_a = self.unit.measure()
        if self._other_role_is_on():
            return SourceReading(voltage_v, 0.0)
        return SourceReading(voltage_v, 0.0 - current_a if self.role == "load" else current_a)

    def read_voltage(self) -> float:
        return self.unit.measure()[0]

    def _other_role_is_on(self) -> bool:
        return self.unit.state not in (self.role, "resting", "off")


class _SmuMeter(_SmuRole):
    """Takes its reading from one that a source made since `trigger`, if there is one."""

    @classmethod
    def check_wiring(cls, model: Model, role: Role, wiring: Wiring) -> None:
        if role == "scanner":
            check_one_input(model, role, wiring)
        elif not any(share_an_instrument(wiring, role, source) for source in ("load", "supply")):
            raise SetupError(
                f"The {model.name} measures only its own current. Give it the load's or the supply's address.", role
            )
        elif not all(share_an_instrument(wiring, role, s) for s in ("load", "supply") if s in wiring.instruments):
            raise SetupError(f"The {model.name} cannot measure another source's current. Leave the ammeter out.", role)

    def trigger(self) -> None:
        self.unit.latest = None

    def reading(self) -> tuple[float, float]:
        return self.unit.latest or self.unit.measure()


class SmuVoltmeter(_SmuMeter):
    def prepare(self, channels: Sequence[Channel]) -> None:
        self.unit.prepare(only_voltage(self, channels).max_voltage_v)

    def fetch(self) -> NDArray[np.float64]:
        return np.array([self.reading()[0]])


class SmuAmmeter(_SmuMeter):
    def prepare(self, max_current_a: float) -> None:
        self.unit.prepare(0.0)

    def fetch(self) -> float:
        return self.reading()[1]


MODELS = [
    Model(
        f"keithley-{number}",
        f"KEITHLEY[^,]*,(MODEL)?{number}",
        {"load": SmuSource, "supply": SmuSource, "scanner": SmuVoltmeter, "ammeter": SmuAmmeter},
        (_RATINGS,),
        serial_link=LinkSettings(baud_rate=9600, write_termination="\r\n"),
        serial_alternatives=(LinkSettings(read_termination="\r"),),
        timeout_s=3.0,
        source_measure=True,
    )
    for number in (2400, 2450)
]
