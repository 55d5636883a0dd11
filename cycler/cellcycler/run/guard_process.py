"""The guard: a process of its own that switches the bench off when its run dies or hangs."""

import json
import os
import queue
import signal
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

from cellbench.clock import RealClock
from cellbench.rack import switch_off_bench
from cellbench.visa import resource_manager
from cellbench.wiring import Wiring
from cellcycler.engine.events import Event
from cellcycler.run.guard import READY, STAND_DOWN
from cellcycler.run.locks import BenchInUseError, bench_lock
from cellcycler.run.wiring import wiring_of
from cellcycler.session.reader import Session
from cellcycler.session.writer import SessionWriter
from cellcycler.spec.bench import Bench
from cellcycler.spec.errors import InputError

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
    os.write(sys.stdout.fileno(), READY)
    cause = _watch(orders["pid"], bench.hang_timeout_s)
    if cause is not None:
        with suppress(BenchInUseError):  # a new run has the bench, and starts by switching it off
            _switch_off(bench, wiring, Path(orders["session"]) if orders["session"] else None, cause)


def _watch(pid: int, hang_timeout_s: float) -> str | None:
    """Waits until the run ends. Returns what befell it, or None if it left the bench off."""
    heard: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def listen() -> None:
        with suppress(OSError):
            while message := os.read(sys.stdin.fileno(), 4096):
                heard.put(message)
        heard.put(b"")

    threading.Thread(target=listen, daemon=True).start()
    silent_s = 0.0
    # Silence is counted in short waits, so that a sleep of the whole PC does not pass for a hang.
    while silent_s < hang_timeout_s - 1:
        try:
            message = heard.get(timeout=0.25)
        except queue.Empty:
            silent_s += 0.25
            continue
        if not message or STAND_DOWN in message:
            return None if message else "The run ended without switching the bench off"
        silent_s = 0.0
    # It must not wake and switch on again, and it may hold an instrument's only connection.
    with suppress(OSError):
        os.kill(pid, getattr(signal, "SIGKILL", signal.SIGTERM))
    return f"The run hung for {hang_timeout_s:g} s and was ended"


def _switch_off(bench: Bench, wiring: Wiring, session: Path | None, cause: str) -> None:
    clock, reported = RealClock(), False
    deadline_s = clock.now() + KEEP_TRYING_S
    while True:
        with bench_lock(wiring, wait_s=1.0):
            errors = switch_off_bench(wiring, bench.visa, clock)
            now_s = clock.now()
            if not errors:
                _record(session, now_s, f"{cause}. The guard switched it off.", is_off=True)
                return
            if not reported:
                _record(
                    session, now_s, f"{cause}. SWITCH IT OFF BY HAND: the guard could not. {errors[0]}", is_off=False
                )
        reported = True
        if clock.now() > deadline_s or (session and not session.exists()):
            return
        time.sleep(RETRY_PAUSE_S)


def _record(path: Path | None, now_s: float, message: str, *, is_off: bool) -> None:
    if path is None:
        return
    with suppress(InputError, OSError), SessionWriter(path, durable=True) as writer:
        session = Session(path)
        progress, clock = session.progress(), session.state("clock")
        time_s = now_s - clock["now_s"] + clock["time_s"]
        if progress.status in ("running", "paused"):
            progress.status, progress.reason = "interrupted", message
        if is_off:
            progress.current_a = 0.0
        writer.add_event(Event(time_s, "guard", message, data={"off_s": time_s if is_off else None}))
        writer.set_state("progress", progress.plain())
        writer.commit()


if __name__ == "__main__":
    main()
