"""`cycler soc`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cellcycler.cli.registry import JsonOption, SessionArgument, app

if TYPE_CHECKING:
    from pandas import DataFrame


def _option(metavar: str, description: str) -> Any:
    return typer.Option(metavar=metavar, help=description, show_default=False)


@app.command()
def soc(
    session: SessionArgument,
    cell: Annotated[str | None, _option("CELL", "A cell definition. By default, the session's own.")] = None,
    method: Annotated[str | None, _option("METHOD", "coulomb, gauge, hybrid (the default), ekf or learned.")] = None,
    initial: Annotated[str | None, _option("PERCENT", "A first guess, such as 70%. By default, by voltage.")] = None,
    bias: Annotated[str, _option("CURRENT", "An error to add to the current, such as 25mA.")] = "0 A",
    out: Annotated[Path | None, _option("FILE.csv", "Write every scan's state of charge.")] = None,
    compare: Annotated[bool, typer.Option("--compare", help="Score all methods against the amp-hour count.")] = False,
    reference_start: Annotated[str | None, _option("PERCENT", "Where --compare's reference starts.")] = None,
    device: Annotated[Path | None, _option("LOG", "Check a device's own log of time and state of charge.")] = None,
    only: Annotated[str | None, _option("N", "The cell that --device follows. By default, the lowest.")] = None,
    health: Annotated[bool, typer.Option("--health", help="Show each cell's state of health and its trend.")] = False,
    train: Annotated[list[Path] | None, _option("SESSION", "Train the learned method on this. Repeat it.")] = None,
    model: Annotated[Path | None, _option("FILE.json", "The learned model to use, or with --train to save.")] = None,
    as_json: JsonOption = False,
) -> None:
    """Estimate each cell's state of charge, score the methods, or check a device's gauge."""
    import cellcycler
    from cellcycler.analysis.inputs import cell_for
    from cellcycler.session.reader import open_session
    from cellcycler.spec.errors import InputError

    if health and (compare or device or out or method or initial or train or model):
        raise InputError("--health takes only --cell and --json. Run the rest apart.")
    if compare and not device and (out or method):
        raise InputError("--compare scores every method, and writes no file. Leave out --method and --out.")
    if device and out:
        raise InputError("--device writes no file. Leave out --out, or use --json.")
    if (reference_start and (device or not compare)) or (only and not device):
        raise InputError("--reference-start belongs to --compare, and --only to --device. Leave it out.")
    opened = open_session(session)
    if any(each.resolve() == session.resolve() for each in train or ()):
        raise InputError("a model says nothing about a session that it was trained on. Train on other sessions.")
    definition = cell_for(opened, cell)
    network = cellcycler.train_soc(train, definition, out=model) if train else model
    method = method or ("hybrid" if network is None else "learned")
    given: dict[str, Any] = {"initial": initial, "bias": bias, "model": network}

    if health:
        _show(found := cellcycler.state_of_health(opened, definition), as_json)
    elif device:
        found = cellcycler.check_device_soc(opened, device, definition, method, only=only, **given)
        print(found.to_json(orient="records") if as_json else _verdict(found, method))
    elif compare:
        _show(found := cellcycler.compare_soc(opened, definition, reference_start=reference_start, **given), as_json)
    else:
        _show(_ends(found := cellcycler.estimate_soc(opened, definition, method, out=out, **given)), as_json)
        if out and not as_json:
            print(f"Wrote {out}")
    for note in found.attrs.get("notes", ()):
        print(f"Note: {note}", file=sys.stderr)
    if train and model and not as_json:
        print(f"Wrote {model}")


def _show(table: "DataFrame", as_json: bool) -> None:
    if as_json:
        print(table.to_json(orient="records", indent=2))
    else:
        from cellcycler.views.terminal.frames import print_frame
        from cellcycler.views.terminal.parts import make_console

        print_frame(make_console(), table)


def _ends(frame: "DataFrame") -> "DataFrame":
    ends = frame.groupby("cell", sort=False).agg(
        start_percent=("soc_percent", "first"),
        lowest_percent=("soc_percent", "min"),
        end_percent=("soc_percent", "last"),
        bound_percent=("bound_percent", "last"),
    )
    return ends.assign(capacity_ah=ends.index.map(frame.attrs["capacity_ah"])).reset_index()


def _verdict(checked: "DataFrame", method: str) -> str:
    error, worst = checked["error"], checked.iloc[int(checked["error"].abs().argmax())]
    rms, shown, ours = (error**2).mean() ** 0.5, worst.device_percent, worst.soc_percent
    lines = [
        f"{len(checked):,} readings against {method}: {rms:.2f} points rms, mean {error.mean():+.2f}.",
        f"The worst is at {worst.time_s:.0f} s, where it shows {shown:.1f} % for {ours:.1f} %.",
    ]
    verdict = "ok"
    for level in ("warning", "critical"):
        if len(times_s := checked["time_s"][checked["level"] == level]):
            lines.append(f"{len(times_s):,} at the {level} level, the first at {times_s.min():.0f} s.")
            verdict = level
    if outside := checked.attrs["rows_outside"]:
        lines.append(f"{outside:,} from outside the session's time were left out.")
    return "\n".join([*lines, f"Verdict: {verdict}"])
