import gzip
from importlib.util import find_spec

import numpy as np
import pytest

from cellcycler.formats.importing.binary import arbin, biologic, decoding
from cellcycler.spec.errors import InputError
from formats.importing.logs import totals, warnings_of

SAMPLES = {  # the sums of each file's own counters, from the data's README
    "neware_coin.ndax": ("fastnda", 0.00059304, 0.00062545),
    "neware_cycles.nda": ("fastnda", 11.626, 9.5968),
    "neware_cycles.xls": ("python_calamine", 0.024132, 0.026143),
    "arbin_coin.res": ("access_parser", 0.0019125, 0.0018972),
    "biologic_gcpl_cycles.mpr": ("galvani", 0.0056726, 0.0065025),
}
NDA = b"NEWARE20260305\0\0\x1d" + bytes(900)


def sample(shared_data, name):
    if not find_spec(SAMPLES[name][0]):
        pytest.skip(f"{SAMPLES[name][0]} is not installed")
    return (shared_data / "binary" / name).read_bytes()


@pytest.mark.parametrize("name", SAMPLES)
def test_each_binary_log_gives_its_counters_totals(imported, shared_data, name):
    session = imported(gzip.compress(sample(shared_data, name), 1))
    assert totals(session) == pytest.approx(SAMPLES[name][1:], rel=1e-3) and not warnings_of(session)


@pytest.mark.parametrize("name", SAMPLES)
def test_half_a_file_is_refused(imported, shared_data, name):
    whole = sample(shared_data, name)
    with pytest.raises(InputError, match="damaged or cut short"):
        imported(whole[: len(whole) // 2])


@pytest.mark.parametrize(
    ("library", "message"),
    [
        ("raise ImportError", 'needs the "neware" extra: pip install fastnda'),
        ("import os; os._exit(1)", "its reader crashed"),
        ("import time; time.sleep(99)", "took over 2 s"),
        ("import time; held = b'x' * 200_000_000; time.sleep(99)", "took over 100 MB"),
    ],
)
def test_a_library_that_is_missing_or_runs_wild_gets_a_clear_refusal(imported, tmp_path, monkeypatch, library, message):
    (tmp_path / "fastnda.py").write_text(library, encoding="utf-8")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(decoding, "BASE_TIME_S", 2 if "2 s" in message else 60)
    monkeypatch.setattr(decoding, "BASE_MEMORY_MB", 100)
    with pytest.raises(InputError, match=message):
        imported(NDA)
    assert not list(tmp_path.glob("*.sqlite*"))


def test_an_arbin_database_gives_each_test_in_order_with_its_temperatures():
    records = {name: [3, 1, 2] for name in arbin._COLUMNS} | {"Test_ID": [1, 1, 2]}
    inputs = {"Test_ID": [1], "Data_Point": [3], "Auxiliary_Index": [0], "Data_Type": [1], "X": [24.5]}
    first, second = arbin.pages(records, inputs)
    assert [(row[0], row[-1]) for row in first.rows] == [("Data_Point", "Aux_Temperature(C)_1"), (1, None), (3, 24.5)]
    assert (second.name, len(second.rows)) == ("Test 2", 2)


def test_a_biologic_file_without_a_current_has_the_mean_of_its_charge():
    fields = [("flags", "u1"), ("time/s", "f8"), ("dq/mA.h", "f8"), ("control/V/mA", "f4"), ("Ewe/V", "f4")]
    header, *rows = biologic.page(
        np.array([(1, 0, 0, 30, 3.5), (1, 60, 0.5, 30, 3.6), (2, 120, 0.25, 3.6, 3.6)], fields)
    ).rows
    assert [float(row[header.index("I/mA")]) for row in rows] == pytest.approx([30, 30, 15])
