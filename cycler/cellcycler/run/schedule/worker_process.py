"""A worker: runs the jobs that its scheduler hands it, one at a time, and ends them when that scheduler goes."""

import json
import os
import signal
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path
from queue import Empty, SimpleQueue

from filelock import FileLock

from cellbench.errors import InstrumentError, SetupError
from cellcycler.run.job import Job
from cellcycler.run.live.locks import BenchInUseError
from cellcycler.run.live.signals import Signals
from cellcycler.run.live.site import Site
from cellcycler.run.resume import resume_session
from cellcycler.run.schedule.worker import Message
from cellcycler.run.start import run_job, site_for
from cellcycler.session.reader import Session
from cellcycler.spec.bench import Bench
from cellcycler.spec.errors import InputError
from cellcycler.spec.profile import Profile

NAP_S = 0.05


class Line:
    """The pipes to the scheduler, moved off the standard streams so that nothing else can use or inherit them."""

    def __init__(self) -> None:
        self._incoming, self._outgoing = os.dup(0), os.dup(1)
        nowhere = os.open(os.devnull, os.O_RDWR)
        os.dup2(nowhere, 0)
        os.dup2(nowhere, 1)
        self._heard: SimpleQueue[Message] = SimpleQueue()
        self.is_closed = False
        threading.Thread(target=self._listen, daemon=True).start()

    def say(self, word: str, **details: object) -> None:
        with suppress(OSError):
            os.write(self._outgoing, json.dumps({"is": word, **details}).encode() + b"\n")

    def hear(self) -> Message | None:
        """None once the scheduler has gone."""
        while not self.is_closed:
            with suppress(Empty):
                return self._heard.get(timeout=NAP_S)
        return None

    def _listen(self) -> None:
        with suppress(OSError, ValueError), os.fdopen(self._incoming, "rb") as lines:
            for line in lines:
                self._heard.put(json.loads(line))
        self.is_closed = True
        while True:  # again and again, since a run that is still setting up does not listen yet
            signal.raise_signal(signal.SIGTERM)
            time.sleep(NAP_S)


def main() -> None:
    with Signals(), FileLock(sys.argv[1]):
        line = Line()
        line.say("ready")
        while (order := line.hear()) is not None:
            line.say("ended", **_attempt(order, line))
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        os._exit(0)  # before the listener's next signal can meet a dismantled interpreter


def _attempt(order: Message, line: Line) -> Message:
    def on_start(session: Session) -> None:
        line.say("started")
        if line.hear() is None:  # no current flows until the queue on disk says that it may have
            signal.raise_signal(signal.SIGTERM)

    try:
        if "job" in order:
            job = _job_of(order["job"])
            run_job(job, _site_of(job, order.get("rehearsal")), Path(order["session"]), on_start=on_start)
        else:
            resume_session(order["session"], on_start=on_start)
    except (KeyboardInterrupt, BenchInUseError):
        pass
    except (InputError, SetupError, InstrumentError, OSError) as error:
        return {"problem": " ".join(str(error).split())}
    return {}


def _job_of(written: Message) -> Job:
    profile, bench = Profile.model_validate(written["profile"]), Bench.model_validate(written["bench"])
    return Job(profile, bench, dict(written["holders"]), Path(written["bench_file"]))


def _site_of(job: Job, rehearsal: Message | None) -> Site:
    if rehearsal is None:
        return site_for(job, sim=False)
    from cellcycler.run.rehearsal.site import LEAD_IN_S, SimulatedSite
    from cellcycler.run.schedule.carried_cells import carried_cells

    start_unix = rehearsal["start_unix"]
    cells = carried_cells(job, [Path(name) for name in rehearsal["earlier"]], start_unix - LEAD_IN_S)
    return SimulatedSite(job.bench, job.wiring, list(job.holders), cells, start_unix=start_unix)


if __name__ == "__main__":
    main()
