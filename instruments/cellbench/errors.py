"""What can go wrong with an instrument. Every message names the instrument, the cause and, where known, the remedy."""

from cellbench.wiring import Role


class InstrumentError(Exception):
    """Base of every instrument failure."""


class SetupError(InstrumentError):
    """The bench is not what its description says: no VISA library, a wrong address, model, card or channel."""

    def __init__(self, message: str, role: Role | None = None) -> None:
        super().__init__(message)
        self.role = role
        """The role to blame, where one is known."""


class PassingError(InstrumentError):
    """One exchange failed. The link is left in step, so trying again is safe."""

    problem = ""
    """The message without the instrument's name, where a link gives it."""


class NoReplyError(PassingError):
    """A time-out or a broken connection."""


class BadReplyError(PassingError):
    """An empty, short, garbled or overloaded reply."""


class StateError(InstrumentError):
    """The instrument is not as it was set: it refused a setting, was changed by hand, tripped or rebooted."""
