"""Follows a session to its end, with a thread for each receiver so that a slow one holds up no other."""

import logging
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Protocol

from filelock import FileLock, Timeout

from cellcycler.engine.progress import Progress
from cellcycler.session.lock import is_being_written
from cellcycler.session.reader import Session
from cellcycler.spec.errors import InputError, Where
from cellcycler.views.notify.alerts import Alerts, Undelivered
from cellcycler.views.notify.feed import Bookmarks, Feed, beside
from cellcycler.views.notify.settings import Settings

POLL_S = 0.5
MAX_RETRY_S = 30.0
GUARD_WAIT_S = 60.0
GIVE_UP_S = 24 * 3600.0
GIVE_UP_SIMULATED_S = 600.0
HANDOVER_S = 5.0

log = logging.getLogger("cellcycler.notify")


class Receiver(Protocol):
    name: str
    feed: Feed

    def deliver(self, progress: Progress) -> None:
        """Sends what is due and moves the feed on, or raises `Undelivered`."""

    def close(self) -> None: ...


def follow(session: Session, settings: Settings, *, take_over: bool = False) -> bool:
    """Whether everything was delivered. With `take_over`, it waits for an earlier follower to leave."""
    lock = _sole_follower(session.path, take_over)
    try:
        bookmarks = Bookmarks(session)
        receivers: list[Receiver] = [Alerts(Feed(session, bookmarks, item.name), item) for item in settings.services]
        if settings.broker is not None:
            from cellcycler.views.notify.telemetry import Telemetry

            receivers.append(Telemetry(Feed(session, bookmarks, Telemetry.name), settings.broker))
        served: list[Receiver] = []
        threads = [threading.Thread(target=_serve, args=(item, served), daemon=True) for item in receivers]
        for thread in threads:
            thread.start()
        for thread in threads:
            while thread.is_alive():
                thread.join(POLL_S)  # on Windows, Ctrl-C does not break an endless wait
        return len(served) == len(receivers)
    finally:
        lock.release()
        with suppress(OSError):
            Path(lock.lock_file).unlink()


def _sole_follower(path: Path, take_over: bool) -> FileLock:
    lock = FileLock(beside(path, ".lock"))
    while True:
        writing = is_being_written(path)
        try:
            lock.acquire(timeout=HANDOVER_S if take_over else 0, poll_interval=POLL_S)
        except Timeout:
            if not (take_over and writing):
                raise InputError("another process already sends this session's alerts.", Where(str(path))) from None
        else:
            return lock


def _serve(receiver: Receiver, served: list[Receiver]) -> None:
    session = receiver.feed.session
    give_up_s = GIVE_UP_SIMULATED_S if session.info.simulated else GIVE_UP_S
    live_at, pause_s, problem = time.monotonic(), POLL_S, ""
    while session.path.exists():
        try:
            progress = receiver.feed.look()
            live = progress.status in ("running", "paused")
            live_at = time.monotonic() if live else live_at
            receiver.deliver(progress)
        except Exception as error:  # nothing may end the watch over a run
            cause = str(error) if isinstance(error, Undelivered | InputError) else type(error).__name__
            if cause != problem:
                log.warning("%s: %s. Trying again.", receiver.name, cause.rstrip("."))
            problem, pause_s = cause, min(1.5 * pause_s, MAX_RETRY_S)
            if time.monotonic() - live_at > give_up_s:
                log.error("%s: gave up. Send the rest with: cycler notify SESSION", receiver.name)
                break
        else:
            if problem:
                log.warning("%s: delivering again.", receiver.name)
            problem, pause_s = "", POLL_S
            awaits_guard = progress.has_died and time.monotonic() - live_at < GUARD_WAIT_S
            if not live and not awaits_guard:
                served.append(receiver)
                break
        time.sleep(pause_s)
    receiver.close()
