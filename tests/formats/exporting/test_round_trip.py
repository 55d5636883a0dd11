import pandas as pd
import pytest

from cellcycler import run_profile
from cellcycler.formats.exporting import export_session
from cellcycler.formats.importing import import_log

PROFILE = """
cell: nicd-4ah
sample_every: 60 s
steps:
  - discharge: 1C
    until: {voltage: 1.1 V}
  - charge: C/2
    until: {time: 10 min}
"""


def test_a_simulated_run_keeps_its_totals_through_bdf(tmp_path):
    (tmp_path / "short.yaml").write_text(PROFILE, encoding="utf-8")
    session = run_profile(tmp_path / "short.yaml", sim=True, out=tmp_path / "run.sqlite")
    summary = session.summary()
    files = sorted(path for path in export_session(session, "bdf", tmp_path) if path.suffix == ".csv")
    first_out = summary["removals"][0]
    path, cell = files[first_out["cell"] - 1], summary["cells"][first_out["cell"] - 1]
    frame = pd.read_csv(path)
    waiting = frame[(frame["Test Time / s"] > first_out["time_s"] + 5) & (frame["Step Count / 1"] == 1)]
    assert len(files) == 20 and len(waiting) > 0 and not waiting["Current / A"].any()
    again = import_log(path, tmp_path / "again.sqlite").summary()["cells"][0]
    for key in ("charge_ah", "discharge_ah", "charge_wh", "discharge_wh"):
        assert again[key] == pytest.approx(cell[key], rel=1e-9)
    assert again["charge_ah"] == pytest.approx(2 * 10 / 60, rel=2e-3)
