"""Keithley 2700 and DAQ6510 with 7700 multiplexer cards. No two channels are ever closed together."""

from collections.abc import Sequence

from cellbench import replies
from cellbench.drivers.base import retried, setting, spelt
from cellbench.drivers.keithley_2000 import measure_plain_volts, read_on_request
from cellbench.drivers.meter import UNSEEN_OPEN_THERMOCOUPLE, Scanner, channel_list, on_channels, sense_channels
from cellbench.drivers.model import Model
from cellbench.errors import SetupError
from cellbench.wiring import LinkSettings

_SAMPLES = setting("sample count", "SAMP:COUN")
_SCANNING = setting("scan selection", "ROUT:SCAN:LSEL")
_SWEEPS = setting("scan count", "ROUT:SCAN:COUN:SCAN")
_OPEN_CHECK = setting("open-thermocouple check", "TEMP:TC:ODET")
_TEMPERATURE_UNIT = setting("temperature unit", "UNIT:TEMP")


class _Scanner7700(Scanner):
    slots = 2
    ranges_v = (0.1, 1, 10, 100, 1000)

    def set_functions(self, function: str, voltages: dict[float, str], temperatures: str | None, junction: str) -> None:
        for top, listed in voltages.items():
            self.command(f"FUNC '{function}',{listed}", f"VOLT:RANG {spelt(top)},{listed}")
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

    def read_unaltered(self, voltages: dict[float, str], temperatures: str | None, relative: str) -> None:
        """Each channel keeps the filter and the offset that it was last given."""
        lists = [("VOLT", listed) for listed in voltages.values()]
        if temperatures:
            lists.append(("TEMP", temperatures))
        for function, listed in lists:
            self.undo_left_overs(
                {
                    on_channels("integration time", f"{function}:NPLC", listed, replies.number): 1,
                    on_channels("filter", f"{function}:AVER:STAT", listed): False,
                    on_channels("relative offset", f"{function}:{relative}:STAT", listed): False,
                }
            )


class Keithley2700(_Scanner7700):
    fewest_scanned = 2
    _holds_channel = False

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
        read_on_request(self)
        self.command("ROUT:SCAN:LSEL NONE", "ROUT:OPEN:ALL", "TRAC:CLE")
        self._holds_channel = len(scanned) < self.fewest_scanned and not temperatures
        if self._holds_channel:
            measure_plain_volts(self, max(voltages))
            self.command(f"ROUT:CLOS {channel_list(scanned)}")  # this opens any other
            self.watch_scan_list("ROUT:CLOS?", scanned)
            return
        self.set_functions("VOLT", voltages, temperatures, "TEMP:RJUN:RSEL")
        self.read_unaltered(voltages, temperatures, relative="REF")
        self.undo_left_overs({on_channels("scaling", "CALC:STAT", channel_list(scanned)): False})
        if temperatures:
            self.apply_or_note(_TEMPERATURE_UNIT, "C", "Check that at its panel")
            self.apply_or_note(_OPEN_CHECK, True, UNSEEN_OPEN_THERMOCOUPLE)
        self.apply_if_known(_SAMPLES, len(scanned))
        self.command(f"ROUT:SCAN {channel_list(scanned)}", "ROUT:SCAN:TSO IMM")
        self.apply_if_known(_SCANNING, "INT")
        self.watch_scan_list("ROUT:SCAN?", scanned)

    def release(self) -> None:
        if self._holds_channel and self.link.is_open:
            self.write("ROUT:OPEN:ALL", urgent=True)  # or the next user's ohms range would drive the cell
        super().release()


class Daq6510(_Scanner7700):
    """Each reading comes with its channel, so a changed scan list cannot put one cell's voltage on another."""

    def check_hardware(self) -> None:
        self.require_scpi()

    def configure(self, voltages: dict[float, str], temperatures: str | None, scanned: Sequence[int]) -> None:
        self.command_if_known("ABOR")
        self.command("ROUT:OPEN:ALL")
        self.set_functions("VOLT:DC", voltages, temperatures, "TEMP:TC:RJUN:RSEL")
        self.read_unaltered(voltages, temperatures, relative="REL")
        for listed in voltages.values():
            self.undo_left_overs({on_channels("input resistance", "VOLT:INP", listed, replies.word): "AUTO"})
        if temperatures:
            unit = on_channels("temperature unit", "TEMP:UNIT", temperatures, replies.word)
            self.apply_or_note(unit, "CELS", "Check that at its panel")
            open_check = on_channels("open-thermocouple check", "TEMP:ODET", temperatures)
            self.apply_or_note(open_check, True, UNSEEN_OPEN_THERMOCOUPLE)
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
        serial_link=LinkSettings(baud_rate=9600, write_termination="\r\n"),
        serial_alternatives=(
            LinkSettings(read_termination="\r"),
            LinkSettings(baud_rate=4800),
            LinkSettings(baud_rate=4800, read_termination="\r"),
        ),
    ),
    Model("keithley-daq6510", "DAQ6510", {"scanner": Daq6510}, aliases=("keithley-6510",)),
]
