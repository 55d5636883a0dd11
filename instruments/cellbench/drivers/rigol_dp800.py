"""Rigol DP832 triple supply."""

from cellbench.drivers.base import Setting, setting
from cellbench.drivers.model import Model
from cellbench.drivers.source import SupplyDriver
from cellbench.roles import Ratings
from cellbench.wiring import LinkSettings

_TIMER = setting("timer", ":TIMER")
_DELAYER = setting("delayer", ":DELAY")


def _named(name: str, header: str, channel: str, resolution: float = 0.0) -> Setting:
    return Setting(name, f"{header} {channel},{{}}", f"{header}? {channel}", resolution)


class Dp832(SupplyDriver):
    remote_command = "SYST:REM"
    local_command = "SYST:LOC"

    def set_up(self) -> None:
        self._name = name = f"CH{self.channel}"
        self.output = _named("output", ":OUTP", name)
        self.current = setting("current", f":SOUR{self.channel}:CURR", 0.001)
        self.voltage = setting("voltage", f":SOUR{self.channel}:VOLT", 0.01)
        self.ovp = _named("over-voltage protection", ":OUTP:OVP:VAL", name, 0.01)
        self._ovp_armed = _named("over-voltage protection switch", ":OUTP:OVP", name)
        self._ocp = _named("over-current protection", ":OUTP:OCP", name)
        self.voltage_query, self.current_query = f":MEAS:VOLT? {name}", f":MEAS:CURR? {name}"
        super().set_up()

    def configure(self, max_current_a: float, max_voltage_v: float) -> None:
        self.command_if_known(f":INST:NSEL {self.channel}")  # the timer and the delayer are the selected channel's
        self.undo_left_overs({_TIMER: False, _DELAYER: False})
        if self.channel != 3:
            self.undo_left_overs({_named("tracking", ":OUTP:TRAC", name): False for name in ("CH1", "CH2")})
        self.apply(self._ocp, False)
        self.start_from_zero(max_voltage_v)
        self.apply(self._ovp_armed, True)
        self.command(f":OUTP:OVP:CLEAR {self._name}", f":OUTP:OCP:CLEAR {self._name}")
        self.watch_trips(
            {"over-voltage": f":OUTP:OVP:QUES? {self._name}", "over-current": f":OUTP:OCP:QUES? {self._name}"}
        )


_HIGH = Ratings(32, 3.2, 32 * 3.2, min_current_a=0.001, current_error_a=0.005)
_LOW = Ratings(5, 3, 15, min_current_a=0.001, current_error_a=0.005)

MODELS = [
    Model(
        "rigol-dp832",
        "DP832",
        {"supply": Dp832},
        (_HIGH, _HIGH, _LOW),
        aliases=("rigol-dp800",),
        serial_link=LinkSettings(baud_rate=9600, write_termination="\r\n"),
        socket_port=5555,
    )
]
