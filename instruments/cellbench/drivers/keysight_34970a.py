"""Keysight 34970A, 34972A and DAQ970A, with multiplexer cards to scan and actuator cards to bypass.

`*RST`, `SYST:CPON` and `INST:DMM` open every bypass relay, so none of them is ever sent.
"""

from collections.abc import Collection, Sequence
from functools import partial

from cellbench import replies, visa
from cellbench.drivers.base import Driver, retried, spelt
from cellbench.drivers.meter import (
    UNSEEN_OPEN_THERMOCOUPLE,
    Scanner,
    channel_list,
    check_card_channels,
    on_channels,
    sense_channels,
)
from cellbench.drivers.model import Model
from cellbench.drivers.relays import RelayDriver
from cellbench.errors import SetupError
from cellbench.wiring import LinkSettings, Role, Wiring

_SLOTS = 3
_DAQ970A = "keysight-daq970a"
_POLL_S = 0.005
_LONGEST_MOVE_S = 2.0


def _card(reply: bytes) -> str:
    fields = replies.word(reply).split(",")
    if len(fields) < 3:
        raise ValueError
    return fields[1].strip()


class _Mainframe(Driver):
    def set_up(self) -> None:
        super().set_up()
        if visa.is_serial(self.link.address):  # other interfaces go remote by themselves, and refuse these
            self.remote_command, self.local_command = "SYST:REM", "SYST:LOC"

    def require_cards(self, channels: Sequence[int], ending: str, purpose: str) -> None:
        for slot in sorted({channel // 100 * 100 for channel in channels}):
            card = self._card_in(slot)
            if not card.endswith(ending):
                wanted = ("DAQM" if self.model.name == _DAQ970A else "34") + ending
                raise SetupError(
                    f"{self.link.name} has {'no card' if card == '0' else f'a {card}'} in slot {slot}, but {purpose} "
                    f"need a {wanted} there. Fit one, or correct the channel numbers.",
                    self.role,
                )

    def _card_in(self, slot: int) -> str:
        """A DAQ970A may know its slots as 1 to 3, as 100 to 300 like its forerunners, or as both."""
        if self.model.name == _DAQ970A and self.probe("SYST:CTYP? 1", _card) is not None:
            slot //= 100
        return retried(partial(self.ask, f"SYST:CTYP? {slot}", _card))


class Scanner34970a(_Mainframe, Scanner):
    slots = _SLOTS
    ranges_v = (0.1, 1, 10, 100, 300)

    def check_hardware(self) -> None:
        self.require_cards(sense_channels(self.wiring), "901A", "the sense channels")
        for query, lack in (("INST:DMM:INST?", "is not installed. Fit one"), ("INST:DMM?", "is disabled. Enable it")):
            if self.probe(query, replies.flag) is False:
                raise SetupError(f"{self.link.name} cannot measure: its internal meter {lack}.", self.role)

    def configure(self, voltages: dict[float, str], temperatures: str | None, scanned: Sequence[int]) -> None:
        # Each CONF resets its channels, the scan list and the reading format, so all of them come first.
        self.command("ABOR", *(f"CONF:VOLT:DC {spelt(top)},{listed}" for top, listed in voltages.items()))
        if temperatures:
            self.command(
                f"CONF:TEMP TC,{self.wiring.thermocouple.upper()},{temperatures}",
                f"TEMP:TRAN:TC:RJUN:TYPE INT,{temperatures}",
            )
            open_check = on_channels("open-thermocouple check", "TEMP:TRAN:TC:CHEC", temperatures)
            self.apply_or_note(open_check, True, UNSEEN_OPEN_THERMOCOUPLE)
            self.forget(open_check)  # a CONF that undid it would show in the scan list
            self.undo_left_overs({on_channels("temperature unit", "UNIT:TEMP", temperatures, replies.word): "C"})
        for listed in voltages.values():
            self.command(f"VOLT:DC:NPLC 1,{listed}")
            self.undo_left_overs({on_channels("high input resistance", "INP:IMP:AUTO", listed): True})
        self.command(f"ROUT:SCAN {channel_list(scanned)}", "TRIG:SOUR IMM", "TRIG:COUN 1")
        self.command(*(f"FORM:READ:{field} OFF" for field in ("CHAN", "TIME", "UNIT", "ALAR")))
        self.watch_scan_list("ROUT:SCAN?", scanned)


class Relays34903a(_Mainframe, RelayDriver):
    @classmethod
    def check_wiring(cls, model: Model, role: Role, wiring: Wiring) -> None:
        check_card_channels(model, role, wiring.relay_channels, _SLOTS)
        if visa.share_an_instrument(wiring, role, "scanner"):
            sensing = {channel // 100 for channel in sense_channels(wiring)}
            for channel in wiring.relay_channels:
                if channel // 100 in sensing:
                    raise SetupError(
                        f"Relay channel {channel} is on a card that also has sense channels. Closing multiplexer "
                        "channels would short cells: put the relays on an actuator card in another slot.",
                        role,
                    )

    def check_hardware(self) -> None:
        self.require_cards(self.wiring.relay_channels, "903A", "the bypass relays")

    def prepare(self, channels: Sequence[int]) -> None:
        self.require_cards([c for c in channels if c not in self.wiring.relay_channels], "903A", "the bypass relays")
        super().prepare(channels)

    def drive(self, channels: Collection[int], energised: bool) -> None:
        self.write(f"ROUT:{'CLOS' if energised else 'OPEN'} {channel_list(channels)}")
        clock = self.link.clock
        deadline_s = clock.now() + _LONGEST_MOVE_S
        while not self.ask("ROUT:DONE?", replies.flag):
            if clock.now() > deadline_s:
                raise self.fault(f"is still switching relays after {_LONGEST_MOVE_S:g} s. Check the actuator card")
            clock.sleep(_POLL_S)

    def states(self, channels: Sequence[int]) -> list[bool]:
        def parse(reply: bytes) -> list[bool]:
            states = [replies.flag(field) for field in reply.split(b",")]
            if len(states) != len(channels):
                raise ValueError
            return states

        return self.ask(f"ROUT:CLOS? {channel_list(channels)}", parse)


MODELS = [
    Model(
        f"keysight-{name}",
        rf",{name.upper()}",
        {"scanner": Scanner34970a, "bypass": Relays34903a},
        serial_link=LinkSettings(baud_rate=57600, flow_control="xon_xoff"),
    )
    for name in ("34970a", "34972a", "daq970a")
]
