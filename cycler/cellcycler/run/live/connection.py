"""Connects to a bench, and traces the exchange if asked."""

import io
from collections.abc import Iterator
from contextlib import closing, contextmanager, nullcontext, suppress
from pathlib import Path

from cellbench.errors import SetupError
from cellbench.rack import open_rack
from cellbench.wiring import Wiring
from cellcycler.run.live.rig import Rig
from cellcycler.run.live.site import Site
from cellcycler.run.wiring import blame
from cellcycler.spec.bench import Bench
from cellcycler.spec.errors import InputError, Where

TRACE_MARK = "# cellcycler trace"


@contextmanager
def connected(
    site: Site, bench: Bench, wiring: Wiring, holders: list[int], trace: str | Path | None = None
) -> Iterator[Rig]:
    """The bench, locked and identified."""
    with site.occupy(), attached(site, bench, wiring, holders, trace) as rig:
        yield rig


@contextmanager
def attached(site: Site, bench: Bench, wiring: Wiring, holders: list[int], trace: str | Path | None) -> Iterator[Rig]:
    """What is wrong with the bench is bad input, since no current has flowed yet."""
    with nullcontext() if trace is None else open_trace(Path(trace)) as log:
        try:
            with closing(open_rack(wiring, site.visa, site.clock, log)) as rack:
                yield Rig(rack, wiring, holders, site.clock)
        except SetupError as error:
            raise blame(error, bench) from None


class _Trace(io.TextIOWrapper):
    """A trace that cannot be written, as on a full disk, must never keep a command from an instrument."""

    def write(self, text: str) -> int:
        with suppress(OSError):
            return super().write(text)
        return 0

    def flush(self) -> None:
        with suppress(OSError):
            super().flush()

    def close(self) -> None:
        with suppress(OSError):
            super().close()


def open_trace(path: Path) -> _Trace:
    """An earlier trace is added to. Any other file is left alone."""
    try:
        start = b""
        if path.is_file():
            with path.open("rb") as file:
                start = file.read(len(TRACE_MARK))
        if start and start != TRACE_MARK.encode():
            raise InputError("this file exists, and is not a trace. Choose another name.", Where(str(path)))
        trace = _Trace(path.open("ab"), encoding="utf-8", errors="replace", line_buffering=True)
        trace.write("" if start else f"{TRACE_MARK}\n")
        return trace
    except OSError as error:
        raise InputError(f"cannot be written ({error.strerror}). Check the path.", Where(str(path))) from None
