"""Checks a bench's wiring at a small current."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from cellcycler.engine.findings import unless_sound
from cellcycler.run.commissioning.cold import Findings, Survey
from cellcycler.run.commissioning.probe import Probe, Response, UnsafeError, probing, site_of
from cellcycler.run.commissioning.relays import match_relays
from cellcycler.run.commissioning.request import read_request
from cellcycler.run.commissioning.untidiness import needed_tolerances, noise_of, run_down_s, timing_of
from cellcycler.run.live.rig import patiently
from cellcycler.spec.channels import Filling
from cellcycler.spec.quantities import Quantity

STEP_V = 0.02
PULSES = 6
AGREEMENT = 0.05
LOAD_NOISE_V = 5e-4
HIGH_LOOP_OHM = 1.0
POOR_RATIO = 5.0
CHARGE_ROOM_V = 0.01


def check_bench(
    bench: str | Path,
    *,
    sim: bool = False,
    cell: str | Path | None = None,
    cells: Filling | None = None,
    current: str | float | None = None,
) -> dict[str, Any]:
    """Checks the wiring with short pulses of a small current, and returns what it found.

    `cell` is what the holders hold, `cells` says which are filled, and `current` is the most to use. The result has
    `sound`, `problems` (each with `what`, `cells` and `message`), `notes`, `cells`, `current_a`, `loop_ohm`,
    `scan_s`, `timing` and `noise`.
    Raises `InputError` with nothing switched on, and `InstrumentError` if an instrument fails.
    """
    request = read_request(bench, cell, cells, current, usual_a=0.2, usual_c=0.2)
    with probing(request, site_of(request, sim=sim), STEP_V) as probe, probe.live():
        probe.prepare()
        check = _Check(probe)
        check.run()
        for instrument in probe.rig.instruments:
            patiently(instrument.verify)
        return {"bench": request.bench.name, "simulated": sim} | check.result()


class _Check:
    def __init__(self, probe: Probe) -> None:
        self._probe, self._found = probe, Findings()
        self._survey = Survey(probe, self._found)
        self._whole: Response | None = None
        self._loop_ohm: float | None = None
        self._ohms: dict[int, float] = {}
        self._moved: dict[int, int] = {}
        self._run_down_s: float | None = None
        self._noise: dict[str, float | None] = {}

    def run(self) -> None:
        probe, survey, found = self._probe, self._survey.run(), self._found
        self._noise = noise_of(probe, survey.rests, survey.noise_v)
        if survey.usable and self._fits_the_load():
            try:
                self._under_current()
            except UnsafeError as error:
                found.add("unsafe", str(error))
        else:
            found.notes.append("No current was sent, so the checks that need one are still to do.")
        probe.switch(0)
        found.notes += probe.rig.rack.notes
        if needed := needed_tolerances(probe.rig, timing_of(probe.rig, self._run_down_s)):
            found.notes.append(f"This bench is slow. For the bench file: tolerances: {{{', '.join(needed)}}}")

    def result(self) -> dict[str, Any]:
        probe, whole, problems = self._probe, self._whole, self._found.problems
        holders, channels = probe.rig.holders, probe.rig.wiring.relay_channels
        rows = [
            {
                "cell": holder,
                "id": probe.request.holders[holder],
                "voltage_v": None if math.isnan(voltage_v) else round(voltage_v, 5),
                "resistance_ohm": self._ohms.get(index),
                "relay": channels[holder - 1] if channels else None,
                "moves": holders[self._moved[index]] if index in self._moved else None,
                "problems": [problem["what"] for problem in problems if holder in problem["cells"]],
            }
            for index, (holder, voltage_v) in enumerate(zip(holders, self._survey.voltage_v.tolist(), strict=True))
        ]
        return {
            "sound": not problems,
            "problems": problems,
            "notes": self._found.notes,
            "instruments": {str(role): identity for role, identity in probe.rig.rack.identities.items()},
            "cells": rows,
            "current_a": whole and abs(whole.set_a),
            "loop_ohm": self._loop_ohm,
            "scan_s": whole and round(whole.scan_s, 3),
            "timing": timing_of(probe.rig, self._run_down_s),
            "noise": self._noise,
        }

    def _fits_the_load(self) -> bool:
        load, string_v = self._probe.rig.rack.load, self._survey.voltage_v[self._survey.usable].sum()
        if load and string_v > load.ratings.max_voltage_v:
            cause = f"The cells add up to {string_v:.1f} V, but the load takes {load.ratings.max_voltage_v:g} V"
            self._found.add("string_too_long", f"{cause}. Use fewer cells.")
            return False
        return True

    def _under_current(self) -> None:
        probe, survey, rack = self._probe, self._survey, self._probe.rig.rack
        probe.switch(sum(1 << index for index in survey.usable))
        load_v = patiently(probe.rig.string_voltage) if rack.load else None
        rest = probe.scan()
        current_a = probe.find_current(probe.direction, probe.request.most_a)
        self._whole = whole = probe.respond(current_a, PULSES)
        if not self._judge_current(whole):
            return
        poor = self._judge_resistances(whole)
        if poor and rack.relays and abs(current_a) < probe.request.most_a:  # they held the current down for all
            survey.usable = [index for index in survey.usable if index not in poor]
            return self._under_current()
        if probe.request.is_chosen and abs(current_a) < probe.request.most_a:
            self._found.notes.append("The current was kept below --current, which would move a cell too far.")
        if rack.voltmeter:
            self._judge_loop(whole)
        if rack.relays and rack.voltmeter:
            self._moved = match_relays(probe, survey, self._found, current_a)
        elif rack.relays:
            self._moved = {0: 0}
        inside = list(self._moved.values()) if rack.relays else survey.usable
        if load_v is not None and len(set(inside)) == len(survey.usable):
            self._judge_voltages(load_v, float(rest.voltage_v[inside].sum()))
        if rack.load and rack.supply:
            self._try_supply(abs(current_a))
        elif rack.supply:
            self._run_down_s = run_down_s(probe, current_a)

    def _try_supply(self, most_a: float) -> None:
        """On the emptiest cell, where relays allow the choice."""
        probe, survey = self._probe, self._survey
        cells = survey.usable
        if probe.rig.rack.relays:
            cells = sorted((i for i in self._moved if self._moved[i] == i), key=lambda i: survey.voltage_v[i])[:1]
            probe.switch(sum(1 << index for index in cells))
        if not cells or probe.room_v(probe.scan(), 1, cells) < CHARGE_ROOM_V:
            self._found.notes.append("The supply was not tried, since no cell could safely take a charge.")
        elif self._judge_current(probe.respond(current_a := probe.find_current(1, most_a), 2)):
            self._run_down_s = run_down_s(probe, current_a)

    def _judge_current(self, response: Response) -> bool:
        """Returns whether current flows."""
        found, rig, set_a = self._found, self._probe.rig, response.set_a
        role, way = ("supply", 1) if set_a > 0 else ("load", -1)
        slack_a = max(AGREEMENT, rig.allowance.current) * abs(set_a)
        slack_a += self._probe.request.bench.tolerances.current_offset_a or min(rig.allowance.current_offset_a, 0.003)
        own_a, meter_a = response.source_a, response.ammeter_a
        setting, own = Quantity(abs(set_a), "A"), Quantity(float(f"{way * own_a:.3g}"), "A")
        if max(abs(own_a), abs(meter_a or 0.0)) < abs(set_a) / 4 > slack_a:
            suspects = "the blocking diode's direction, its leads and its voltage rating" if way > 0 else "its leads"
            cause = f"The {role} passes {own} when set to {setting}"
            found.add("no_current", f"{cause}. Check {suspects}, and the loop. {unless_sound('ramp', 'lag')}")
            return False
        allowed = unless_sound("current", "current_offset")
        is_as_set = abs(own_a - set_a) <= slack_a
        if not is_as_set:
            remedy = "Check its range and calibration, and the loop for a poor joint"
            found.add("current_error", f"The {role} reads {own} when set to {setting}. {remedy}. {allowed}")
        if meter_a is None or any(problem["what"].startswith(("shunt", "ammeter")) for problem in found.problems):
            return True
        slack_a += rig.allowance.ammeter_offset_a
        reads = f"The ammeter reads {Quantity(float(f'{meter_a:.3g}'), 'A')} while the {role} passes {own}"
        if way * meter_a < -abs(own_a) / 20 and abs(meter_a) > rig.allowance.ammeter_offset_a:
            found.add("shunt_reversed", f"{reads}: the shunt is reversed. Swap its two sense wires.")
        elif abs(meter_a - own_a) > slack_a and (is_as_set or abs(meter_a - set_a) > slack_a):
            remedy = 'Check "shunt" in the bench file, the sense wires, and that all the current passes through it'
            found.add("ammeter_disagrees", f"{reads}. {remedy}. {allowed}")
        elif abs(response.ammeter_zero_a or 0.0) > 3 * rig.allowance.offset_a:
            cause = f"The ammeter reads {response.ammeter_zero_a:.4g} A with everything off"
            found.add("ammeter_offset", f"{cause}. Check its sense wires, and the blocking diode for a leak. {allowed}")
        return True

    def _judge_voltages(self, load_v: float, sum_v: float) -> None:
        if abs(load_v - sum_v) > max(0.1 + 0.005 * sum_v, self._probe.request.bench.tolerances.string_v or 0.0):
            cause = f"The scanner's cells add up to {sum_v:.2f} V, but the load reads {load_v:.2f} V"
            remedy = f"Check both meters, and each cell's sense wires. {unless_sound('string_voltage')}"
            self._found.add("voltages_disagree", f"{cause}. {remedy}")

    def _judge_resistances(self, whole: Response) -> list[int]:
        """Returns the cells that have too much."""
        probe, cells, found = self._probe, self._survey.usable, self._found
        current_a, noise_v = whole.source_a or whole.set_a, self._survey.noise_v
        ohms, error_ohm = whole.step_v / current_a, noise_v * whole.error / abs(current_a)
        self._ohms |= {index: float(f"{ohms[index]:.3g}") for index in cells if ohms[index] > 4 * error_ohm}
        if probe.rig.rack.voltmeter is None:
            found.notes.append("Without a scanner, the loop's resistance is part of the cell's.")
            return []
        usual_ohm, poor = float(np.median(ohms[cells])), []
        for index in cells:
            name, holder = probe.name(index), probe.rig.holders[index]
            if ohms[index] < min(3 * error_ohm, usual_ohm / 4) and usual_ohm > 10 * error_ohm:
                cause = "voltage does not respond to the current: a sense wire is loose, or the current passes it by"
                found.add("sense_loose", f"{name}'s {cause}. Check its wires and its relay.", holder)
            elif ohms[index] > POOR_RATIO * abs(usual_ohm) + 6 * error_ohm:
                cause = f"has {Quantity(self._ohms[index], 'ohm')}, far more than the others"
                found.add("high_resistance", f"{name} {cause}. Check it and its contacts.", holder)
                poor.append(index)
        return poor

    def _judge_loop(self, whole: Response) -> None:
        probe, found = self._probe, self._found
        current_a, noise_v = whole.source_a or whole.set_a, self._survey.noise_v
        if probe.rig.rack.load is None:
            found.notes.append("Without a load, the loop's resistance cannot be told from the diode's.")
            return
        loop_ohm = (whole.source_step_v - float(whole.step_v[probe.watched].sum())) / current_a
        doubt_ohm = math.sqrt(LOAD_NOISE_V**2 + len(probe.watched) * noise_v**2) * whole.error / abs(current_a)
        if loop_ohm > 4 * doubt_ohm:
            self._loop_ohm = float(f"{loop_ohm:.2g}")
        else:
            found.notes.append("The loop's resistance is too small to measure at this current.")
        if (self._loop_ohm or 0.0) > HIGH_LOOP_OHM + (probe.rig.wiring.shunt_ohm or 0.0):
            found.notes.append("The loop's resistance is high. Look for a thin lead or a poor joint.")
