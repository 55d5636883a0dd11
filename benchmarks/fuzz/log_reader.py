"""Fuzzes the log reader. Needs atheris. Run: python benchmarks/fuzz/log_reader.py -max_total_time=180

Any input must give sound results or an InputError.
"""

import json
import random
import re
import sys
import tempfile
import warnings
from contextlib import suppress
from pathlib import Path

import atheris
import numpy as np
import pandas  # noqa: F401 (loaded before the instrumenting begins)

sys.path.insert(0, str(Path(__file__).resolve().parents[2] / "tests"))
from formats.importing.logs import LOGS

with atheris.instrument_imports(include=["cellcycler.formats.importing"]):
    from cellcycler.formats.importing.columns import Flags
    from cellcycler.formats.importing.importer import analyse
    from cellcycler.formats.importing.small_table import read_table
    from cellcycler.spec.errors import InputError


def check(path, data):
    path.write_bytes(data)
    with suppress(InputError):
        read_table(path)
    with suppress(InputError):
        results, info = analyse([path], Flags())
        json.dumps(
            [vars(info), results.progress().plain(), [event.data for event in results.events()]], allow_nan=False
        )
        assert (np.diff(results.log.data["time"]) >= 0).all()
        assert np.isfinite(results.before_ah + results.after_ah).all()
    if len(data) % 4 == 0:  # as two parts of one test, with a flag
        lines = data.split(b"\n")
        other = path.with_name("part")
        other.write_bytes(b"\n".join(lines[:1] + lines[len(lines) // 2 :]))
        with suppress(InputError):
            results, _ = analyse([other, path], Flags(charge_positive=True))
            assert (np.diff(results.log.data["time"]) >= 0).all() and results.events()


MORE_SEEDS = (
    "Time,Cell,I/A,U/V\n" + "".join(f"9:{5 * n:02},A,1,{3.5 + abs(n - 6) / 10}\n" for n in range(12)),
    "Date;Time;I/mA;U/mV;Ah\n" + "".join(f"5.3.26;{n}:00 PM;1.500;4.{100 - n:03};{n}\n" for n in range(1, 9)),
    "time,current,U/V,P/W\n" + "".join(f"0:0:{n},{n % 3},{4 - n % 3 / 10},{4 * (n % 3)}\n" for n in range(30)),
)
ODD_FIELDS = (
    b"",
    b"0",
    b"-1",
    b"9e29",
    b"1e-300",
    b"nan",
    b"x",
    b'"',
    b"1:2",
    b"1/1/1",
    b"0,5",
    b"\n",
    b"\xc2\xb2",
    b"D",
)


def mutate(data, max_size, seed):
    """Half the time spoils whole fields or columns, which gets further than spoiling bytes."""
    chance = random.Random(seed)
    rows = [re.split(rb"([,;\t])", line) for line in data.split(b"\n")]
    if chance.random() < 0.5:
        return atheris.Mutate(data, max_size)
    place, odd, start = 2 * chance.randrange(10), chance.choice(ODD_FIELDS), chance.randrange(len(rows))
    for row in rows[start : start + chance.choice((1, 2, len(rows)))]:
        row[place : place + 1] = [odd]
    if chance.random() < 0.3:
        rows.insert(chance.randrange(len(rows)), rows.pop(start))
    return b"\n".join(map(b"".join, rows))[:max_size]


def main():
    warnings.simplefilter("error", RuntimeWarning)
    with tempfile.TemporaryDirectory() as name:
        corpus = Path(name, "corpus")
        corpus.mkdir()
        for number, text in enumerate(LOGS.values()):
            lines = text.splitlines(keepends=True)
            (corpus / str(number)).write_text("".join(lines[:9] + lines[9::12]), encoding="utf-8")
        for number, text in enumerate(MORE_SEEDS):
            (corpus / f"more{number}").write_text(text, encoding="utf-8")
        atheris.Setup([*sys.argv, str(corpus)], lambda data: check(Path(name, "log"), data), custom_mutator=mutate)
        atheris.Fuzz()


if __name__ == "__main__":
    main()
