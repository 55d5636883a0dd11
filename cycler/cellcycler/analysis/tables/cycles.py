"""Each cycle's counts and efficiency, with its full discharge and the conditions of that."""

from collections.abc import Iterator

import pandas as pd

from cellcycler.analysis.conditions import capacity_at_25c
from cellcycler.analysis.study import Study
from cellcycler.analysis.tables.frame import from_rows
from cellcycler.session.summary import CYCLE_KEYS, cycle_rows

COLUMNS = (*CYCLE_KEYS, "capacity_ah", "current_a", "temperature_c", "capacity_25c_ah", "like")
ANODE_BELOW_V = 0.7


def table(study: Study) -> pd.DataFrame:
    halves = {cell: [each.half for each in own] for cell, own in zip(study.info.cells, study.passages, strict=True)}
    finished = study.session.log(kinds=["cycle"])
    if open_cycle := study.progress.open_cycle:  # a running test may have gone on since the study began
        finished = [event for event in finished if event.data["cycle"] < open_cycle.cycle]
    rows = cycle_rows(study.info, finished, open_cycle, halves, anode=study.is_anode)
    found = {}
    for column, cell in enumerate(study.info.cells):
        like = study.like(column, study.cycling)
        for is_like, discharges in ((False, study.discharges[column]), (True, like)):
            for each in discharges:
                found[cell, each.cycle] = {
                    "capacity_ah": each.ah,
                    "current_a": each.conditions.current_a,
                    "temperature_c": each.conditions.temperature_c,
                    "capacity_25c_ah": capacity_at_25c(each.ah, each.conditions, study.definition),
                    "like": is_like,
                }
    frame = from_rows([row | found.get((row["cell"], row["cycle"]), {"like": False}) for row in rows], COLUMNS)
    if study.active_mass_g:
        for way in ("charge", "discharge"):
            frame[f"{way}_mah_per_g"] = 1e3 * frame[f"{way}_ah"] / study.active_mass_g
    frame.attrs["notes"] = list(_notes(study, frame))
    return frame


def looks_like_an_anode(study: Study) -> bool:
    firsts = [own[0].half for own in study.passages if own]
    return any(half.kind == "discharge" and 0 < half.wh < ANODE_BELOW_V * half.ah for half in firsts)


def _notes(study: Study, frame: pd.DataFrame) -> Iterator[str]:
    if study.is_anode:
        yield "Efficiency is each charge over the discharge before it, as for an anode."
    elif looks_like_an_anode(study):
        yield "Its voltages are those of an anode half cell. If it is one, give --anode for the right efficiency."
    if study.cycling and (frame["capacity_ah"].notna() & ~frame["like"]).any():
        yield f"Compare only the cycles marked like, which are at {study.cycling.words(study.rated_ah)}."
