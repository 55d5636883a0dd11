"""Turns the engine's parts into data that JSON can hold, and back, to the last bit."""

from typing import Any, ClassVar

import numpy as np


class Saved:
    """`_state` names the attributes that change. They hold plain data, arrays, or other `Saved` objects.

    Each is stored under its name without a leading underscore. One that a stored state lacks keeps its first value.
    """

    _state: tuple[str, ...] = ()
    _stored_as: ClassVar[dict[str, str]] = {}
    """The key of each attribute that has been renamed since a release stored it."""

    def snapshot(self) -> dict[str, Any]:
        return {self._key(name): _plain(getattr(self, name)) for name in self._state}

    def restore(self, snapshot: dict[str, Any]) -> None:
        for name in self._state:
            key, part = self._key(name), getattr(self, name)
            if key not in snapshot:
                continue
            if isinstance(part, Saved):
                part.restore(snapshot[key])
            else:
                setattr(self, name, _live(snapshot[key]))

    def _key(self, name: str) -> str:
        return self._stored_as.get(name) or name.lstrip("_")


def _plain(value: Any) -> Any:
    if isinstance(value, Saved):
        return value.snapshot()
    if isinstance(value, np.ndarray):
        return {"array": value.dtype.str, "hex": value.tobytes().hex()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    return value


def _live(value: Any) -> Any:
    if isinstance(value, list):
        return [_live(item) for item in value]
    if not isinstance(value, dict):
        return value
    if "array" in value:
        return np.frombuffer(bytes.fromhex(value["hex"]), dtype=value["array"]).copy()
    return {key: _live(item) for key, item in value.items()}
