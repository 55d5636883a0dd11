"""Measures the offset, noise and gain of whatever counts a bench's amp-hours."""

import math
from collections.abc import Callable, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cellbench.errors import StateError
from cellbench.wiring import Role
from cellcycler.run.commissioning import references
from cellcycler.run.commissioning.cold import Findings, Survey
from cellcycler.run.commissioning.probe import Probe, probing, site_of
from cellcycler.run.commissioning.references import Ask, Choice, Reference
from cellcycler.run.commissioning.request import Request, quantity, read_request
from cellcycler.run.live.rig import patiently
from cellcycler.spec import quantities as q
from cellcycler.spec.base import Measured
from cellcycler.spec.calibration import NO_REFERENCE, Calibration, calibration_path, load_calibration, save_calibration
from cellcycler.spec.channels import Filling
from cellcycler.spec.errors import InputError, Where
from cellcycler.spec.library import built_in

SHARES = (0.25, 0.5, 0.75, 1.0)
STEP_V = 0.05
SCAN_EVERY_S = 0.5
READ_EVERY_S = 0.02
LEAST_READINGS = 4
STRAIGHTNESS = 0.005
"""How far from the line a point may lie, as a share of the largest current."""
WANTED_DOUBT = 2e-4


class _Point(NamedTuple):
    read_a: float
    noise_a: float
    true_a: float


def calibrate_bench(
    bench: str | Path,
    *,
    sim: bool = False,
    cell: str | Path | None = None,
    cells: Filling | None = None,
    current: str | float | None = None,
    reference: str | None = None,
    address: str | None = None,
    shunt: str | float | None = None,
    readings: Sequence[str | float] = (),
    hold: str | float = 10.0,
    ask: Ask | None = None,
    tell: Callable[[str], object] | None = None,
) -> dict[str, Any]:
    """Calibrates the ammeter, or else the load and the supply, and saves the result beside the bench file.

    `reference` is a second meter's model (with `address`, and `shunt` unless it is in series), `typed`, `load`,
    `supply`, `truth` or `none`. Typed values come from `readings`, or else from `ask`, which is called with the current
    off. `tell` is given a line before each current, which flows for `hold`. The result has `date`, `reference`,
    `meters`, `notes` and `file`, which is None if nothing was saved.
    """
    request = read_request(bench, cell, cells, current, usual_a=1.0, usual_c=0.5)
    choice = references.choose(request, reference, address, shunt, readings, sim=sim)
    hold_s = quantity(hold, "--hold", Measured(q.TIME, low=0.1, high=60), "s").value
    directions = _directions(request, choice)
    if choice.kind == "typed":
        _check_typed(request, len(directions) * len(SHARES), len(readings), ask)
    with (
        probing(request, site_of(request, sim=sim), STEP_V) as probe,
        references.opened(choice, probe, ask) as standard,
    ):
        work = _Calibrator(probe, standard, hold_s, tell or (lambda line: None))
        work.prepare(needs_cells=standard is not None, is_fixed=bool(readings))
        meters = {role: work.calibrate(role, direction) for role, direction in directions.items()}
        with probe.live():
            probe.switch(0)
    result = {
        "bench": request.bench.name,
        "date": datetime.now().astimezone().isoformat(timespec="seconds"),
        "reference": standard.name if standard else NO_REFERENCE,
        "simulated": sim,
        "meters": meters,
        "notes": work.notes,
    }
    return result | {"file": _save(request, result)}


def _directions(request: Request, choice: Choice) -> dict[Role, int]:
    """Each meter that counts, and which way the current goes for it."""
    instruments = request.wiring.instruments
    if "ammeter" in instruments:
        return {"ammeter": -1 if "load" in instruments and choice.kind != "supply" else 1}
    both: dict[Role, int] = {"load": -1, "supply": 1}
    return {role: direction for role, direction in both.items() if role in instruments}


def _check_typed(request: Request, needed: int, given: int, ask: Ask | None) -> None:
    if not given and ask is None:
        raise InputError("there is no terminal to type at. Give each value with --reading.", Where("--reference"))
    if given and (given != needed or not request.is_chosen):
        order = ", first discharging and then charging" if needed > len(SHARES) else ""
        cause = f"give --current, and {needed} readings: at 1/4, 1/2, 3/4 and all of it{order}."
        raise InputError(cause, Where("--reading"))


class _Calibrator:
    def __init__(self, probe: Probe, standard: Reference | None, hold_s: float, tell: Callable[[str], object]) -> None:
        self._probe, self._standard, self._hold_s, self._tell = probe, standard, hold_s, tell
        self._is_fixed = False
        self.notes = [standard.note] if standard and standard.note else []
        if standard is None:
            self.notes.append("There was no reference, so only offset and noise were measured, and not the gain.")

    def prepare(self, *, needs_cells: bool, is_fixed: bool) -> None:
        probe, found, self._is_fixed = self._probe, Findings(), is_fixed
        with probe.live():
            probe.prepare()
            if needs_cells:
                Survey(probe, found).run()
                if found.problems:
                    lines = [problem["message"] for problem in found.problems]
                    raise StateError("\n".join([*lines, "Nothing was calibrated. Mend that, and run bench test."]))
                probe.switch((1 << len(probe.rig.holders)) - 1)

    def calibrate(self, role: Role, direction: int) -> dict[str, Any]:
        probe, standard = self._probe, self._standard
        self._tell(f"Reading the {role} with no current for {self._hold_s:g} s.")
        with probe.live():
            zero = self._hold(role)
            top_a = probe.find_current(direction, probe.request.most_a) if standard else 0.0
        if standard and probe.request.is_chosen and abs(top_a) < probe.request.most_a:
            cause = f"Above {q.Quantity(abs(top_a), 'A')} a cell's voltage moves too far"
            if self._is_fixed:
                raise StateError(f"{cause}, so nothing was calibrated. Use a smaller --current.")
            self.notes.append(f"{cause}, so the {role} was calibrated up to that.")
        points = [(0.0, zero.read_a)]
        for set_a in (float(f"{share * top_a:.4g}") for share in SHARES if standard):
            point = self._at(role, set_a)
            points.append((abs(point.true_a - zero.true_a) * (direction if role == "ammeter" else 1), point.read_a))
        gain, doubt = fit_gain(role, points) if standard else (None, None)
        if doubt and doubt > WANTED_DOUBT:
            self.notes.append(f"The {role}'s gain is only good to {doubt:.2%}. Use more --current, or a longer --hold.")
        return {
            "identity": probe.rig.rack.identities[role].strip(),
            "offset_a": zero.read_a,
            "noise_a": zero.noise_a,
            "gain": gain,
            "gain_error": doubt,
            "shunt_ohm": probe.rig.wiring.shunt_ohm if role == "ammeter" else None,
            "points": [{"reference_a": true_a, "read_a": read_a} for true_a, read_a in points],
        }

    def _at(self, role: Role, set_a: float) -> _Point:
        probe, told = self._probe, self._standard and self._standard.tell
        doing = f"{'Charging' if set_a > 0 else 'Discharging'} at {q.Quantity(abs(set_a), 'A')} for {self._hold_s:g} s"
        self._tell(f"{doing}: read your meter." if told and not self._is_fixed else f"{doing}.")
        with probe.live(), probe.flowing(set_a, probe.scan()):
            point = self._hold(role)
        return point._replace(true_a=told(set_a)) if told else point

    def _hold(self, role: Role) -> _Point:
        probe, rack, clock = self._probe, self._probe.rig.rack, self._probe.rig.clock
        read_true = self._standard and self._standard.read

        def read() -> float:
            if rack.ammeter:
                return references.read_ammeter(rack.ammeter)
            return float(getattr(rack, role).read().current_a)

        pairs: list[tuple[float, float]] = []
        end_s, scan_s = clock.now() + self._hold_s, -math.inf
        while (start_s := clock.now()) < end_s or len(pairs) < LEAST_READINGS:
            if start_s >= scan_s:
                probe.heed()
                if probe.rig.set_a:
                    probe.scan()
                scan_s = clock.now() + SCAN_EVERY_S
            pairs.append((patiently(read), patiently(read_true) if read_true else 0.0))
            clock.sleep(start_s + READ_EVERY_S - clock.now())
        read_a, true_a = np.array(pairs).T
        return _Point(float(read_a.mean()), float(read_a.std(ddof=1)), float(true_a.mean()))


def fit_gain(role: str, points: Sequence[tuple[float, float]]) -> tuple[float, float]:
    """The slope of reading against truth, and its standard error. Raises `StateError` if no sound meter gives them."""
    true_a, read_a = np.array(points).T
    top_a, kept = float(np.abs(true_a).max()), "Nothing was saved."
    if not top_a or np.ptp(read_a) > 100 * top_a:
        raise StateError(f"The reference shows no current. Check that it is in the loop, and its units. {kept}")
    gain, offset_a = np.polyfit(true_a, read_a, 1)
    misses_a = read_a - gain * true_a - offset_a
    if gain < 0:
        raise StateError(f"The {role} reads backwards: the shunt is reversed. Swap its two sense wires. {kept}")
    if np.abs(misses_a).max() > STRAIGHTNESS * top_a * gain:
        listed = ", ".join(f"{true:.5g} A as {read:.5g} A" for true, read in points[1:])
        remedy = "Look for a mistyped value, or use more --current"
        raise StateError(f"The points are not on a line: the {role} read {listed}. {remedy}. {kept}")
    if not 0.9 <= gain <= 1.1:
        remedy = "Check the value of each shunt, and the units"
        raise StateError(f"The {role} reads {gain:.3g} times the reference, too far off to correct. {remedy}. {kept}")
    spread = float(np.sum((true_a - true_a.mean()) ** 2))
    return round(float(gain), 7), math.sqrt(float(misses_a.dot(misses_a)) / (len(points) - 2) / spread)


def _save(request: Request, result: dict[str, Any]) -> str | None:
    notes, sim = result["notes"], result["simulated"]
    if request.path in built_in("bench").values():
        notes.append("A built-in bench has nowhere to save a calibration. Use a bench file of your own.")
        return None
    path = calibration_path(request.path, simulated=sim)
    if result["reference"] == NO_REFERENCE and path.exists():
        try:
            earlier = load_calibration(request.path, simulated=sim)
        except InputError:
            earlier = None
        if earlier is None or earlier.reference != NO_REFERENCE:
            notes.append(f"{path} may hold a measured gain, so it is kept. Every run measures the offset afresh.")
            return None
    meters = {
        role: {
            "identity": meter["identity"],
            "gain": meter["gain"] or 1.0,
            "offset": f"{meter['offset_a']:.6g} A",
            "noise": f"{meter['noise_a']:.3g} A",
            "points": [[f"{value:.8g} A" for value in point.values()] for point in meter["points"]],
        }
        | ({"shunt": f"{meter['shunt_ohm']!r} ohm"} if meter["shunt_ohm"] else {})
        for role, meter in result["meters"].items()
    }
    written = {key: result[key] for key in ("date", "reference", "simulated")} | {"meters": meters}
    try:
        save_calibration(Calibration.model_validate(written), path)
    except OSError as error:
        raise InputError(
            f"cannot be written ({error.strerror}). Check the folder's rights.", Where(str(path))
        ) from None
    return str(path)
