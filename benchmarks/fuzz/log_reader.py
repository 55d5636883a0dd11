"""Fuzzes the log reader. Needs atheris. Run: python benchmarks/fuzz/log_reader.py -max_total_time=180

Any input must give sound results or an InputError.
"""

import json
import sys
import tempfile
import warnings
from contextlib import suppress
from pathlib import Path

import atheris
import numpy as np
import pandas  # noqa: F401 (loaded before the instrumenting begins)

sys.path.insert(0, str(Path(__file__).resolve().parents[2] / "tests"))
from importing.logs import LOGS

with atheris.instrument_imports(include=["cellcycler.session.importing"]):
    from cellcycler.session.importing import read_table
    from cellcycler.session.importing.columns import Flags
    from cellcycler.session.importing.importer import analyse
    from cellcycler.spec.errors import InputError


def check(path, data):
    path.write_bytes(data)
    with suppress(InputError):
        read_table(path)
    with suppress(InputError):
        results, info = analyse(path, Flags())
        json.dumps(
            [vars(info), results.progress().plain(), [event.data for event in results.events()]], allow_nan=False
        )
        assert (np.diff(results.log.data["time"]) >= 0).all()
        assert np.isfinite(results.before_ah + results.after_ah).all()


def main():
    warnings.simplefilter("error", RuntimeWarning)
    with tempfile.TemporaryDirectory() as name:
        corpus = Path(name, "corpus")
        corpus.mkdir()
        for number, text in enumerate(LOGS.values()):
            lines = text.splitlines(keepends=True)
            (corpus / str(number)).write_text("".join(lines[:9] + lines[9::12]), encoding="utf-8")
        atheris.Setup([*sys.argv, str(corpus)], lambda data: check(Path(name, "log"), data))
        atheris.Fuzz()


if __name__ == "__main__":
    main()
