"""Reads and steers a run from another process."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from cellcycler.engine.progress import Progress
from cellcycler.session.left_on import alert_of, off_command, refusal_of
from cellcycler.session.lock import is_being_written
from cellcycler.session.reader import Session, open_session
from cellcycler.session.requests import answer_to, post_request, withdraw_request
from cellcycler.spec.errors import InputError, Where

PATIENCE_S = 40.0
POLL_S = 0.05
LIVE = ("running", "paused")


def read_status(session: str | Path | Session, *, reset_peak: bool = False) -> dict[str, Any]:
    """Where a test stands, as `cycler status --json` prints it.

    With `reset_peak`, the peak monitor's values are those at the instant of its reset.
    """
    opened = open_session(session)
    peaks = (ask(opened, "reset_peak") or {}).get("peaks") if reset_peak else None
    status: dict[str, Any] = {"name": opened.info.name, "simulated": opened.info.simulated} | opened.progress().plain()
    del status["open_cycle"]
    status["alert"] = alert_of(opened.path)
    if peaks:
        for cell, voltage_v in zip(status["cells"], peaks.pop("monitor_v"), strict=True):
            cell["monitor_v"] = voltage_v
        status |= peaks
    return status


def pause_session(session: str | Path | Session) -> None:
    """Returns once the current is off. Scans and limits go on."""
    opened = open_session(session)
    ask(opened, "pause")
    _wait(opened, lambda progress: not progress.current_a)


def skip_step(session: str | Path | Session) -> None:
    """Ends the present step for every cell."""
    ask(open_session(session), "skip")


def stop_session(session: str | Path | Session) -> None:
    """Ends the test for good, also one that has faulted or died. Returns once the bench is off."""
    opened = open_session(session)
    if opened.info.origin == "run" and opened.status in ("faulted", "interrupted") and not _is_driven(opened):
        from cellcycler.run.give_up import end_for_good

        end_for_good(opened)
        return
    ask(opened, "stop")
    _wait(opened, lambda progress: False)


def remove_cell(session: str | Path | Session, cell: int | str) -> None:
    """Takes a cell, given by number or serial number, out for the rest of the test, or of its resumption."""
    opened = open_session(session)
    index = opened.column_of(cell)
    can_wait = opened.info.origin == "run" and (opened.info.setup or {}).get("has_relays")
    if can_wait and opened.status in ("faulted", "interrupted") and not _is_driven(opened):
        post_request(opened.path, "remove", opened.info.cells[index])
        return
    ask(opened, "remove", opened.info.cells[index])
    _wait(opened, lambda progress: not progress.current_a or progress.cells[index].state == "out")


def ask(session: Session, action: str, cell: int | None = None, *, must_run: bool = True) -> dict[str, Any] | None:
    """The run's answer. If there is no run to give one, that is an error, or None if it need not be running."""
    where, deadline = Where(str(session.path)), time.monotonic() + PATIENCE_S
    if _is_driven(session):
        number = post_request(session.path, action, cell)
        while True:
            is_live = _is_driven(session)  # read first, since a run answers before it ends
            if (answer := answer_to(session.path, number)) is not None:
                if answer.get("refusal"):
                    raise InputError(answer["refusal"], where)
                return answer
            if not is_live or time.monotonic() > deadline:
                break
            time.sleep(POLL_S)
        withdraw_request(session.path, number)
    status = session.status
    if status in LIVE:
        raise _silent(session)
    if not must_run:
        return None
    remedy = " Continue it with: cycler resume" if status in ("faulted", "interrupted") else ""
    raise refusal_of(f"this test is not running: it is {status}.{remedy}", session.path)


def _silent(session: Session) -> InputError:
    remedy = "" if session.info.has_virtual_time else f" To be safe, switch off with: {off_command(session.path)}"
    return InputError(f"the run does not answer.{remedy}", Where(str(session.path)))


def _is_driven(session: Session) -> bool:
    """A run that is being resumed holds the session before its status says so."""
    return session.info.origin == "run" and is_being_written(session.path)


def _wait(session: Session, is_done: Callable[[Progress], bool]) -> None:
    deadline = time.monotonic() + PATIENCE_S
    while (progress := session.progress()).status in LIVE and not is_done(progress):
        if time.monotonic() > deadline:
            raise _silent(session)
        time.sleep(POLL_S)
