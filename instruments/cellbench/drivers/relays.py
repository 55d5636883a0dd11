"""What relay drivers share: every move is read back and remembered."""

from collections.abc import Collection, Sequence

from cellbench.drivers.base import ATTEMPTS, Driver, retried
from cellbench.errors import SetupError


class RelayDriver(Driver):
    def set_up(self) -> None:
        self._energised: dict[int, bool | None] = {}

    def drive(self, channels: Collection[int], energised: bool) -> None:
        """Sends the move and waits until it is done."""
        raise NotImplementedError

    def states(self, channels: Sequence[int]) -> list[bool]:
        """Whether each of these channels, which are in ascending order, is energised."""
        raise NotImplementedError

    def prepare(self, channels: Sequence[int]) -> None:
        self.begin()
        ordered = sorted(set(channels))
        self._energised = dict(zip(ordered, retried(lambda: self.states(ordered)) if ordered else (), strict=True))
        self.check_errors()

    def move(self, channels: Collection[int], *, energised: bool) -> None:
        ordered = sorted({int(channel) for channel in channels})
        if not ordered:
            return
        if strangers := set(ordered).difference(self._energised, self.wiring.relay_channels):
            raise SetupError(f"{self.link.name} has no bypass relay on channel {min(strangers)}.", self.role)

        def attempt() -> list[int]:
            self.drive(ordered, energised)
            return [channel for channel, state in zip(ordered, self.states(ordered), strict=True) if state != energised]

        self._energised.update(dict.fromkeys(ordered))  # unknown until read back
        for _ in range(ATTEMPTS):
            if not (stuck := retried(attempt)):
                self._energised.update(dict.fromkeys(ordered, energised))
                return
        raise self.fault(f"did not move relay {', '.join(map(str, stuck))}{self._queued_cause()}. Check the relay card")

    def check_condition(self) -> None:
        # Asking twice keeps one corrupted digit from ending a test.
        if self._moved() and (moved := self._moved()):
            raise self.fault(
                f"has moved relay {', '.join(map(str, moved))} unasked. It was changed at the front panel or was reset"
            )

    def _moved(self) -> list[int]:
        known = sorted(channel for channel, state in self._energised.items() if state is not None)
        states = self.states(known) if known else []
        return [channel for channel, state in zip(known, states, strict=True) if state != self._energised[channel]]
