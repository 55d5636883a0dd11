"""The guard: a process of its own that switches the bench off when its run dies or hangs."""

import json
import os
import queue
import signal
import sys
import threading
import time
from contextlib import ExitStack, suppress
from pathlib import Path

from cellbench.clock import RealClock
from cellbench.rack import switch_off_bench
from cellbench.visa import resource_manager
from cellbench.wiring import Wiring
from cellcycler.run.live.guard import BY_HAND, IDLE, READY, STAND_DOWN
from cellcycler.run.live.locks import BenchInUseError, bench_lock, lock_keys
from cellcycler.run.wiring import wiring_of
from cellcycler.session.left_on import mark_off
from cellcycler.spec.bench import Bench

KEEP_TRYING_S = 600.0
RETRY_PAUSE_S = 2.0


def main() -> None:
    for name in ("SIGINT", "SIGTERM", "SIGHUP"):
        if hasattr(signal, name):  # a service manager signals every process at once; we must outlive the run
            signal.signal(getattr(signal, name), signal.SIG_IGN)
    with open(sys.stdin.fileno(), "rb", buffering=0, closefd=False) as pipe:
        orders = json.loads(pipe.readline())
    bench = Bench.model_validate(orders["bench"])
    wiring = wiring_of(bench)
    resource_manager(bench.visa)  # loaded now, so that acting takes no time
    keys = lock_keys(wiring)
    os.write(sys.stdout.fileno(), READY)
    cause = _watch(orders["pid"], bench.hang_timeout_s)
    if cause is not None:
        _switch_off(bench, wiring, Path(orders["session"]) if orders["session"] else None, cause, keys)


def _watch(pid: int, hang_timeout_s: float) -> str | None:
    """Waits until the run ends. Returns what befell it, or None if it left the bench off."""
    heard: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def listen() -> None:
        with suppress(OSError):
            while message := os.read(sys.stdin.fileno(), 4096):
                heard.put(message)
        heard.put(b"")

    threading.Thread(target=listen, daemon=True).start()
    silent_s, is_idle = 0.0, False
    # Silence is counted in short waits, so that a sleep of the whole PC does not pass for a hang.
    while silent_s < hang_timeout_s - 1:
        try:
            message = heard.get(timeout=0.25)
        except queue.Empty:
            if not is_idle:
                silent_s += 0.25
            continue
        if not message or STAND_DOWN in message:
            return None if message else "The run ended without switching the bench off"
        silent_s, is_idle = 0.0, message.endswith(IDLE)
    # It must not wake and switch on again, and it may hold an instrument's only connection.
    with suppress(OSError):
        os.kill(pid, getattr(signal, "SIGKILL", signal.SIGTERM))
    return f"The run hung for {hang_timeout_s:g} s and was ended"


def _switch_off(
    bench: Bench, wiring: Wiring, session: Path | None, cause: str, keys: dict[str, str] | None = None
) -> None:
    clock, has_failed = RealClock(), False
    since_s = clock.now()
    while clock.now() < since_s + KEEP_TRYING_S:
        # Whoever else has the bench may fail to switch it off, so we wait our turn. Doing it twice does no harm.
        with suppress(BenchInUseError), ExitStack() as turn:
            with suppress(OSError):  # a lock file that cannot be made is no reason to leave the current on
                turn.enter_context(bench_lock(wiring, wait_s=1.0, keys=keys))
            errors = switch_off_bench(wiring, bench.visa, clock)
            if session and not errors:
                mark_off(session)
            if session and not (errors and has_failed):
                result = f"{BY_HAND} The guard could not. {errors[0]}" if errors else "The guard switched it off."
                _record(session, clock.now(), since_s, f"{cause}. {result}", is_off=not errors)
            if not errors:
                return
            has_failed = True
        time.sleep(RETRY_PAUSE_S)


def _record(session: Path, now_s: float, since_s: float, message: str, *, is_off: bool) -> None:
    with suppress(Exception):  # nothing that goes wrong with the record may end the attempts to switch off
        from cellcycler.run.live.takeover import record_guard

        record_guard(session, now_s, since_s, message, is_off=is_off)


if __name__ == "__main__":
    main()
