"""The self-discharge table."""

import pandas as pd

from cellcycler.analysis.self_discharge import drifts_mv_per_day, storage_test
from cellcycler.analysis.study import Study
from cellcycler.analysis.tables.frame import from_rows

COLUMNS = (
    *("cell", "rest_s", "temperature_c", "start_voltage_v", "end_voltage_v", "drift_mv_per_day"),
    *("before_ah", "after_ah", "loss_percent_per_month"),
)


def table(study: Study) -> pd.DataFrame:
    if not study.long_rests:
        return from_rows([], COLUMNS)
    rest = max(study.long_rests, key=lambda rest: rest.duration_s)
    scans = [rest.first_scan + 1, (rest.first_scan + rest.last_scan + 1) // 2, rest.last_scan]
    readings = study.session.readings_at(scans)
    if rest.last_scan <= rest.first_scan or not len(readings):
        return from_rows([], COLUMNS)
    drifts, rows, notes = drifts_mv_per_day(study.session, [rest]), [], []
    for column, cell in enumerate(study.info.cells):
        row = {
            "cell": cell,
            "rest_s": rest.duration_s,
            "temperature_c": readings.temperature_c[len(readings) // 2, column],
            "start_voltage_v": readings.voltage_v[0, column],
            "end_voltage_v": readings.voltage_v[-1, column],
            "drift_mv_per_day": drifts[column],
        }
        if test := storage_test(study.discharges[column], study.long_rests):
            row |= {"rest_s": test.stood_s, "before_ah": test.before_ah, "after_ah": test.after_ah}
            row["loss_percent_per_month"] = test.loss_percent_per_month
        else:
            notes.append("The loss needs like full discharges before and after a day or more of standing charged.")
        rows.append(row)
    return from_rows(rows, COLUMNS, notes)
