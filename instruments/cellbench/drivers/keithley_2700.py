"""Keithley 2700 and DAQ6510 with 7700 multiplexer cards. Channels are only ever closed by a scan."""

from collections.abc import Sequence

from cellbench import replies
from cellbench.drivers.base import retried, setting, spelt
from cellbench.drivers.meter import Scanner, channel_list, sense_channels
from cellbench.drivers.model import Model
from cellbench.errors import SetupError
from cellbench.wiring import LinkSettings

_FREE_RUNNING = setting("continuous triggering", "INIT:CONT")
_SAMPLES = setting("sample count", "SAMP:COUN")
_SCANNING = setting("scan selection", "ROUT:SCAN:LSEL")
_SWEEPS = setting("scan count", "ROUT:SCAN:COUN:SCAN")


class _Scanner7700(Scanner):
    slots = 2
    ranges_v = (0.1, 1, 10, 100, 1000)

    def set_functions(self, function: str, voltages: dict[float, str], temperatures: str | None, junction: str) -> None:
        for top, listed in voltages.items():
            self.command(f"FUNC '{function}',{listed}", f"VOLT:RANG {spelt(top)},{listed}", f"VOLT:NPLC 1,{listed}")
        if temperatures:
            self.command(
                f"FUNC 'TEMP',{temperatures}",
                f"TEMP:TRAN TC,{temperatures}",
                f"TEMP:TC:TYPE {self.wiring.thermocouple.upper()},{temperatures}",
                f"{junction} INT,{temperatures}",
            )
        if errors := self.take_errors():
            raise SetupError(
                f"{self.link.name} refused its channels with the error {errors[0]}. "
                "Check that each slot in use has a 7700 card.",
                self.role,
            )


class Keithley2700(_Scanner7700):
    def check_hardware(self) -> None:
        answers = [retried(lambda: self.ask("*OPT?", replies.word)) for _ in range(2)]
        cards = max(answers, key=len).split(",")  # a reply cut short would look like an empty slot
        for slot in sorted({channel // 100 for channel in sense_channels(self.wiring)}):
            if slot > len(cards) or "770" not in cards[slot - 1]:
                raise SetupError(
                    f"{self.link.name} has no multiplexer card in slot {slot}. "
                    "Fit a 7700, or correct the channel numbers.",
                    self.role,
                )

    def configure(self, voltages: dict[float, str], temperatures: str | None, scanned: Sequence[int]) -> None:
        self.apply_if_known(_FREE_RUNNING, False)
        self.command("ROUT:SCAN:LSEL NONE", "ROUT:OPEN:ALL", "TRAC:CLE")
        self.set_functions("VOLT", voltages, temperatures, "TEMP:RJUN:RSEL")
        self.command("TRIG:SOUR IMM", "TRIG:COUN 1")
        self.apply_if_known(_SAMPLES, len(scanned))
        self.command(f"ROUT:SCAN {channel_list(scanned)}", "ROUT:SCAN:TSO IMM", "FORM:ELEM READ")
        self.apply_if_known(_SCANNING, "INT")
        self.watch_scan_list("ROUT:SCAN?", scanned)


class Daq6510(_Scanner7700):
    """Each reading comes with its channel, so a changed scan list cannot put one cell's voltage on another."""

    def check_hardware(self) -> None:
        self.require_scpi()

    def configure(self, voltages: dict[float, str], temperatures: str | None, scanned: Sequence[int]) -> None:
        self.command("ROUT:OPEN:ALL")
        self.set_functions("VOLT:DC", voltages, temperatures, "TEMP:TC:RJUN:RSEL")
        if temperatures:
            self.command(f"TEMP:ODET ON,{temperatures}")
        self.command(f"ROUT:SCAN:CRE {channel_list(scanned)}")
        self.apply_if_known(_SWEEPS, 1)
        self.watch_scan_list("ROUT:SCAN:CRE?", scanned)
        self._channels = list(scanned)
        self._start = [self.link.encode(command) for command in ("TRAC:CLE", "INIT", "*WAI")]
        self._read_query = self.link.encode(f'TRAC:DATA? 1, {len(scanned)}, "defbuffer1", READ, CHAN')

    def trigger(self) -> None:
        for command in self._start:
            self.link.send(command)
        super().trigger()

    def _in_scan_order(self, reply: bytes) -> list[float]:
        fields = replies.numbers(reply.replace(b'"', b""), 2 * self._count)
        if fields[1::2] != self._channels:
            raise ValueError
        return fields[::2]


MODELS = [
    Model(
        "keithley-2700",
        "KEITHLEY[^,]*,(MODEL)?2700",
        {"scanner": Keithley2700},
        serial_link=LinkSettings(baud_rate=9600),
    ),
    Model("keithley-daq6510", "DAQ6510", {"scanner": Daq6510}, aliases=("keithley-6510",)),
]
