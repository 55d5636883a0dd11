import json

import numpy as np
import pytest
from scipy.interpolate import PchipInterpolator

from cellcycler.spec.cell import Cell, load_cell
from cellcycler.spec.errors import InputError
from cellcycler.spec.library import built_in


def define(tmp_path, text):
    (tmp_path / "cell.yaml").write_text(text, encoding="utf-8")
    return load_cell(tmp_path / "cell.yaml")


@pytest.mark.parametrize("name", built_in("cell"))
def test_definition_survives_being_stored(name):
    cell = load_cell(name)
    again = Cell.model_validate(json.loads(json.dumps(cell.written())))
    assert again.written() == cell.written()
    assert (again.model.ocv, again.resistance_ohm) == (cell.model.ocv, cell.resistance_ohm)


def test_half_the_capacity_has_twice_the_resistance(tmp_path):
    small, large = define(tmp_path, "like: nicd-4ah\ncapacity: 2 Ah"), load_cell("nicd-4ah")
    assert small.resistance_ohm == pytest.approx(2 * large.resistance_ohm)
    assert small.instant_resistance_ohm == pytest.approx(0.016)
    assert small.ocv_v(0.5) == pytest.approx((1.257 + 1.361) / 2)


def test_resistance_is_geometric_between_tables_and_doubles_beyond(tmp_path):
    model = define(
        tmp_path,
        """like: li-ion-3ah
model:
  time_constants: [10 s]
  resistance_doubling: 20 C
  resistance:
    - {temperature: 0 C, rows: [{soc: 50 %, series: 90 mohm, pairs: [1 mohm]}]}
    - {temperature: 30 C, rows: [{soc: 50 %, series: 10 mohm, pairs: [1 mohm]}]}
""",
    ).model
    assert [model.resistances_ohm(0.2, at_c)[0] for at_c in (-20, 15, 50)] == pytest.approx([0.18, 0.03, 0.005])


def test_curve_between_rows_agrees_with_scipy():
    model, soc = load_cell("lfp-2ah").model, np.linspace(0.005, 0.99, 300)
    known, discharged_v, _ = np.array(model.ocv).T
    assert model.branches_v(soc)[0] == pytest.approx(PchipInterpolator(known, discharged_v)(soc))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("ocv: [[0 %, 3 V, 3 V], [90 %, 4 V, 4 V]]", "0 % to 100 %"),
        ("ocv: [[0 %, 4 V, 4 V], [100 %, 3 V, 3 V]]", "entry 2 is not above"),
        ("ocv: [[0 %, 3.1 V, 3 V], [100 %, 4 V, 4 V]]", "Swap the columns"),
        ("ocv: [[0 %, 3, 3 V], [100 %, 4 V, 4 V]]", "no unit"),
        ("ocv: [[0 %, 3 V], [100 %, 4 V]]", "three values"),
        ("time_constants: [1 s]", "one resistance for each"),
        ("charge_efficiency: 120 %", "between 30 % and 100 %"),
    ],
)
def test_bad_model_is_refused_at_its_line(tmp_path, line, message):
    with pytest.raises(InputError, match=f"cell.yaml:3: .*{message}"):
        define(tmp_path, f"like: li-ion-3ah\nmodel:\n  {line}")
