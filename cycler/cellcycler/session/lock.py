"""The lock that a process holds while it writes a session. The system frees it when that process dies."""

from pathlib import Path

from filelock import FileLock, Timeout


def lock_of(session: Path) -> FileLock:
    real = session.resolve()
    return FileLock(real.with_name(real.name + ".lock"), thread_local=False)


def is_being_written(session: Path) -> bool:
    lock = lock_of(session)
    if not Path(lock.lock_file).exists():
        return False
    try:
        # Another reader may hold it for an instant to ask the same question.
        with lock.acquire(timeout=0.02, poll_interval=0.005):
            return False
    except Timeout:
        return True
    except OSError:
        return True  # somebody else's lock file; it is removed when the run ends
