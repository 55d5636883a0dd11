"""A battery cycler for up to 20 cells in series.

The names in `__all__` are the public API, described in docs/api.md. Each is imported when it is first used.
"""

from importlib import import_module
from typing import Any

_HOMES = {
    "InputError": "spec.errors",
    "Session": "session.reader",
    "check_profile": "run.job",
    "open_session": "session.reader",
    "replay_session": "run.replay",
    "resume_session": "run.resume",
    "run_profile": "run.start",
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'cellcycler' has no attribute {name!r}")
    return getattr(import_module(f"cellcycler.{_HOMES[name]}"), name)
