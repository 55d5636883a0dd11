"""Meters with slots: which card sits where, channel lists, and multiplexer relays."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, ClassVar

from cellbench.errors import SetupError
from cellbench.sim import scpi
from cellbench.sim.models.meter import FRONT, Meter
from cellbench.sim.rig import Rig
from cellbench.sim.scpi import ScpiError
from cellbench.sim.values import Value
from cellbench.wiring import Endpoint, Role

CARD_CHANNELS = 20


class Mainframe(Meter):
    """Has a multiplexer in each slot that the wiring measures on, and a relay card in each that it switches on."""

    slots: ClassVar[tuple[int, ...]]
    card_channels: ClassVar[int] = CARD_CHANNELS
    bad_slot: ClassVar[tuple[int, str | None]] = (-241, None)
    bad_channel: ClassVar[tuple[int, str | None]] = (-222, None)

    def __init__(self, rig: Rig, roles: Mapping[Role, Endpoint]) -> None:
        super().__init__(rig, roles)
        self._relay_channels = rig.wiring.relay_channels if "bypass" in roles else ()
        # As on a real bench, a channel that the mainframe lacks shows only when a driver asks for it.
        self.multiplexers = {channel // 100 for channel in self.inputs if channel != FRONT} & set(self.slots)
        self.relay_cards = {channel // 100 for channel in self._relay_channels} & set(self.slots)
        if shared := self.multiplexers & self.relay_cards:
            raise SetupError(
                f"slot {min(shared)} of the {next(iter(roles.values())).model} has both measuring and bypass channels, "
                "but a card is either a multiplexer or a relay card. Put the bypass relays in a slot of their own."
            )

    def restore_defaults(self) -> None:
        super().restore_defaults()
        self.scan_list: tuple[int, ...] = ()
        self.closed: set[int] = set()
        """Multiplexer channels."""

    def seat_card(self, role: Role, *, present: bool) -> None:
        cards = self.relay_cards if role == "bypass" else self.multiplexers
        channels = self._relay_channels if role == "bypass" else self.rig.wiring.voltage_channels
        for slot in {channel // 100 for channel in channels[:1]} & set(self.slots):
            (cards.add if present else cards.discard)(slot)
            self.scan_list = tuple(channel for channel in self.scan_list if channel // 100 != slot)

    def channels(self, parameter: str, cards: Collection[int]) -> tuple[int, ...]:
        """The channels of a list, which must all be on these cards."""
        channels = scpi.channel_list(parameter)
        for channel in channels:
            if channel // 100 not in self.multiplexers | self.relay_cards:
                raise ScpiError(*self.bad_slot)
            if channel // 100 not in cards or not 1 <= channel % 100 <= self.card_channels:
                raise ScpiError(*self.bad_channel)
        return channels

    def messages_to_leave(self, state: str) -> Sequence[str]:
        """Fills in the wired channels, and leaves out a message about a kind of which there are none."""
        wiring = self.rig.wiring
        messages = list(super().messages_to_leave(state))
        for kind, channels in (("{cells}", wiring.voltage_channels), ("{probes}", wiring.temperature_channels)):
            if wired := [channel for channel in channels if channel // 100 in self.multiplexers]:
                messages = [message.replace(kind, list_text(wired)) for message in messages]
            else:
                messages = [message for message in messages if kind not in message]
        return messages

    def unlisted(self) -> Sequence[int]:
        """The channels that a setting applies to when it names none."""
        return (FRONT,)

    def stores(self, value: Value, parameters: Sequence[str]) -> tuple[list[dict[str, Any]], Sequence[str]]:
        if not value.per_channel:
            return [self.values], parameters
        if parameters and parameters[-1].startswith("("):
            return list(map(self.channel, self.channels(parameters[-1], self.multiplexers))), parameters[:-1]
        return list(map(self.channel, self.unlisted())), parameters

    def close_inputs(self, channels: Collection[int]) -> None:
        before = set(self.closed)
        self.closed.update(channels)
        for slot in {channel // 100 for channel in self.closed - before}:
            wired = [channel for channel in self.closed if channel // 100 == slot and channel in self.inputs]
            if len(wired) > 1 and any(self.inputs[channel] < self.rig.wiring.holders for channel in wired):
                self.rig.hazard(self.now_s, "multiplexer channels shorted")

    def change_by_hand(self, role: Role, value: float | None) -> None:
        if role == "bypass":
            self.flip_first_relay()
        elif self.scan_list:
            self.scan_list = self.scan_list[1:]
        else:
            super().change_by_hand(role, value)


def list_text(channels: Sequence[int]) -> str:
    return f"(@{','.join(map(str, channels))})"
