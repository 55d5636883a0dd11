"""Brings the saved state of any released format up to today's. Each release that changes it adds one function."""

from collections.abc import Callable
from typing import Any

STATE_VERSION = 2

State = dict[str, Any]


def migrated(state: State) -> State:
    for version in range(state.get("version", 1), STATE_VERSION):
        state = _MIGRATIONS[version](state) | {"version": version + 1}
    return state


def _from_1(stored: State) -> State:
    old = _without_underscores(stored)
    runner, checks = old["course"], old["watch"]
    runner["position"], peaks = runner.pop("sequence"), runner.pop("records")
    checks["string_check"], checks["sensor_check"] = checks.pop("continuity"), checks.pop("sensing")
    old["tally"]["temperatures"] = {"confirmed_c": old["tally"].pop("temperature_c")}
    old["tally"]["sound_v"] = old["tally"]["voltage_v"]
    del old["limits"]["warm_marks"]  # warming is watched afresh after any break
    reason, by_hand, why = old["reason"].partition("SWITCH THE BENCH OFF BY HAND.")
    return {
        "set_a": old["set_a"],
        "decision": old["decision"],
        "state": {"status": old["status"], "cause": reason.strip(), "ending": old["ending"], "alert": by_hand + why},
        "measured": old["tally"],
        "metering": old["metering"],
        "peaks": peaks,
        "counter": old["ledger"],
        "bench_check": checks,
        "cell_check": {"limits": old["limits"]},
        "alarms": old["alarms"],
        "runner": runner | {"limited_scans": old["limited_scans"]},
        "controller": {"chamber_c": old["chamber_c"], "empty_steps": old["empty_steps"], "timing": old["pilot"]},
        "estimator": {key.lstrip("_"): value for key, value in stored["estimator"].items()},
    }


def _without_underscores(value: Any) -> Any:
    if isinstance(value, dict):
        return {key.lstrip("_"): _without_underscores(item) for key, item in value.items()}
    return [_without_underscores(item) for item in value] if isinstance(value, list) else value


_MIGRATIONS: dict[int, Callable[[State], State]] = {1: _from_1}
