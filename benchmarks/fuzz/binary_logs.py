"""Imports damaged copies of binary logs. Run: python benchmarks/fuzz/binary_logs.py COPIES FILE...

Each must give an InputError or sound results. It counts those whose totals changed without a warning, which no reader
can rule out where a format has no checksum.
"""

import random
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np

from cellcycler.formats.importing.columns import Flags
from cellcycler.formats.importing.importer import analyse
from cellcycler.spec.errors import InputError


def damaged(data, chance):
    """Cut short, or with a run of bytes zeroed or scrambled, half the time in its header."""
    start = chance.randrange(chance.choice((min(2000, len(data)), len(data))))
    size = chance.choice((1, 16, 512, 8192))
    return chance.choice(
        (
            data[:start],
            data[:start] + bytes(size) + data[start + size :],
            data[:start] + chance.randbytes(size) + data[start + size :],
        )
    )


def figures(path):
    progress = analyse([path], Flags())[0].progress()
    return [progress.cells[0].charge_ah, progress.cells[0].discharge_ah, progress.time_s], progress.warnings


def outcome(path, expected):
    try:
        found, warnings = figures(path)
    except InputError:
        return "refused"
    assert np.isfinite(found).all()
    if np.allclose(found, expected, rtol=1e-3, atol=0):
        return "right"
    return "warned" if warnings else "changed in silence"


def main(copies, *files):
    chance = random.Random(1)
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "log")
        for file in map(Path, files):
            expected, outcomes, longest_s = figures(file)[0], Counter(), 0.0
            for _ in range(int(copies)):
                copy.write_bytes(damaged(file.read_bytes(), chance))
                began = time.monotonic()
                outcomes[outcome(copy, expected)] += 1
                longest_s = max(longest_s, time.monotonic() - began)
            print(f"{file.name}: {dict(outcomes)}, at most {longest_s:.1f} s", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
