"""The detached follower of one session. It has no terminal, so problems go into a log beside the session."""

import logging
import os
import sys
from logging.handlers import RotatingFileHandler
from pathlib import Path

from cellcycler.session.reader import open_session
from cellcycler.spec.errors import InputError
from cellcycler.views.notify.feed import beside
from cellcycler.views.notify.follower import follow, log
from cellcycler.views.notify.settings import read_settings

MAX_LOG_BYTES = 1_000_000


def main(path: Path) -> None:
    if sys.platform != "win32":
        os.nice(5)
    handler = RotatingFileHandler(beside(path, ".log"), "a", MAX_LOG_BYTES, 1, "utf-8", delay=True)
    handler.setFormatter(logging.Formatter("%(asctime)s %(message)s"))
    log.addHandler(handler)
    settings = read_settings()
    for warning in settings.warnings:
        log.warning("%s", warning)
    if settings.services or settings.broker:
        try:
            follow(open_session(path), settings, take_over=True)
        except (InputError, OSError) as error:
            log.warning("%s", error)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
