"""Serves a simulated bench on loopback ports."""

import json
import os
import threading
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from cellbench.clock import RealClock
from cellbench.wiring import Role
from cellcycler.run.wiring import wiring_of
from cellcycler.spec.bench import ROLES, Bench, load_bench
from cellcycler.spec.cell import load_cell
from cellcycler.spec.channels import Filling, fill_holders
from cellcycler.spec.errors import InputError, Where, quoted, suggest

if TYPE_CHECKING:
    from cellbench.sim.server import BenchServer

SERVED_MARK = "# Written by `cycler bench serve`. It points at simulated instruments, and holds while they are served."
TRUTH_EVERY_S = 0.25


@contextmanager
def serve_bench(
    bench: str | Path,
    out: str | Path,
    *,
    cell: str | Path = "nicd-4ah",
    cells: Filling | None = None,
    serial: Sequence[str] = (),
    truth: str | Path | None = None,
) -> Iterator["BenchServer"]:
    """Offers a bench's simulated instruments on loopback ports, in real time, for as long as the context lasts.

    `out` becomes a bench file that points at them. The roles in `serial` get pseudo-terminals instead. `truth` names a
    JSON file that is kept up with what the server's own `truth()` returns.
    """
    from cellbench.sim.server import BenchServer
    from cellcycler.run.rehearsal.site import cells_of, simulate

    spec, _ = load_bench(bench)
    for role in serial:
        if role not in ROLES:
            raise InputError(f"{quoted(role)} is no role. {suggest(role, ROLES)}", Where("--serial"))
    _refuse_to_replace(Path(out), SERVED_MARK)
    if truth is not None:
        _refuse_to_replace(Path(truth), '{"cells": [{"cell"')
    holders = list(fill_holders(cells, spec.ids))
    simulated = simulate(spec, wiring_of(spec), holders, cells_of(spec, load_cell(cell), holders), RealClock())
    with closing(simulated), BenchServer(simulated, cast(Sequence[Role], serial)) as server:
        _replace(Path(out), _served_file(spec, server.addresses))
        with _kept_up(None if truth is None else Path(truth), server):
            yield server


def _refuse_to_replace(path: Path, own_start: str) -> None:
    if path.exists() and not (path.is_file() and path.read_bytes()[:200].startswith(own_start.encode()[:100])):
        raise InputError("this file exists, and was not written by bench serve. Choose another name.", Where(str(path)))


def _served_file(bench: Bench, addresses: dict[Role, str]) -> str:
    written: dict[str, Any] = bench.model_dump(mode="json", by_alias=True, exclude_none=True, exclude_defaults=True)
    written |= {"name": f"{bench.name[:180]} (served)", "visa": "@py", "simulated": True}
    for role in ROLES:
        if role in written and "address" in written[role]:
            written[role]["address"] = addresses.get(cast(Role, role)) or next(iter(addresses.values()))
    # JSON is YAML, and its quoting keeps any name as text.
    return "".join([SERVED_MARK, "\n", *(f"{key}: {json.dumps(value)}\n" for key, value in written.items())])


def _replace(path: Path, text: str) -> None:
    """Whoever waits for the file never sees half of it."""
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        draft.write_text(text, encoding="utf-8")
        draft.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None


@contextmanager
def _kept_up(path: Path | None, server: "BenchServer") -> Iterator[None]:
    if path is None:
        yield
        return
    done = threading.Event()

    def keep_up() -> None:
        while not done.wait(TRUTH_EVERY_S):
            with suppress(OSError):
                _replace(path, json.dumps(server.truth()))

    _replace(path, json.dumps(server.truth()))
    thread = threading.Thread(target=keep_up, daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()
        _replace(path, json.dumps(server.truth()))
