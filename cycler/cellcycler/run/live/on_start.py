"""Calls the user's `on_start`, which may take its time, fork, or never return."""

import os
import sys
import traceback
from collections.abc import Callable
from contextlib import suppress
from typing import NoReturn

from cellcycler.run.live.signals import Signals
from cellcycler.run.live.site import Site
from cellcycler.session.reader import Session

OnStart = Callable[[Session], object]


def announce_start(site: Site, signals: Signals, session: Session, on_start: OnStart | None) -> None:
    """The last step before a run's loop. The outputs must be off."""
    if on_start:
        with site.idle():
            call_on_start(on_start, session, signals)
    site.expect_current()


def call_on_start(on_start: OnStart, session: Session, signals: Signals) -> None:
    """A signal cuts it short. A process that it forks ends with it, or two would go on to drive the bench."""
    pid = os.getpid()
    try:
        with signals.interrupting():
            on_start(session)
    except BaseException as error:
        if os.getpid() != pid:
            _end_child(error)
        if not (isinstance(error, KeyboardInterrupt) and signals.cause):
            raise
    if os.getpid() != pid:
        _end_child(SystemExit())


def _end_child(error: BaseException) -> NoReturn:
    """Without unwinding, which would close the parent's session."""
    code = error.code if isinstance(error, SystemExit) else 1
    with suppress(Exception):
        if not isinstance(error, SystemExit):
            traceback.print_exception(error)
        sys.stdout.flush()
        sys.stderr.flush()
    os._exit(code or 0 if isinstance(code, int | None) else 1)
