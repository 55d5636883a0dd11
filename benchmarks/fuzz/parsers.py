"""Fuzzes our own parsers. Needs atheris. Run: python benchmarks/fuzz/parsers.py TARGET -max_total_time=120

TARGET is quantities, sentences, channels, scpi or profiles. Any input must give a sound value or a clear refusal.
"""

import math
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["cellcycler.spec", "cellcycler.engine", "cellbench.sim"]):
    from cellbench.clock import VirtualClock
    from cellbench.sim import scpi
    from cellcycler.run.job import check_profile, load_job
    from cellcycler.run.rehearsal.site import cells_of, simulate
    from cellcycler.spec import quantities
    from cellcycler.spec.channels import fill_holders, parse_channels
    from cellcycler.spec.document import Text
    from cellcycler.spec.errors import InputError, Where
    from cellcycler.spec.library import built_in
    from cellcycler.spec.sentences import from_sentence

KINDS = [value for value in vars(quantities).values() if isinstance(value, quantities.Kind)]
FOLDER = Path(tempfile.mkdtemp())
JOB = load_job("formation-nicd", None, cells=2)
SEEDS = {
    "quantities": ["C/2", "2C/3", "500 mA", "1h30m", "140%", "1,5 V", "1e-3 Ah", "0.1 mV/min", "10 mΩ"],
    "sentences": [
        "Discharge at C/2 for 1 hour or until < 3.0 V (1 s period)",
        "Hold at 4.2 V until C/50",
        "Rest for 1 h",
    ],
    "channels": ["101-120", "(@101:110,115)", "1=A01,2=A02", "1-4,7", "4"],
    "scpi": ["CONF:VOLT:DC 10,(@101:103);:ROUT:SCAN (@101);:READ?", "SOUR:CURR 1.5A;:INP ON;*OPC?", "DISP:TEXT 'a''b'"],
    "profiles": [path.read_text(encoding="utf-8") for path in built_in("profile").values()],
}


def check_quantities(text: str) -> None:
    for kind in KINDS:
        try:
            quantity = quantities.parse(text, kind)
        except ValueError as error:
            assert str(error).endswith(".")
        else:
            assert math.isfinite(quantity.value) and str(quantity)
            assert quantities.parse(quantity.exact(), kind) == quantity


def check_sentences(text: str) -> None:
    with suppress(InputError):
        assert from_sentence(Text.at(text, Where("fuzz")))


def check_channels(text: str) -> None:
    with suppress(InputError):
        assert set(fill_holders(text, list("abcdefgh"))) <= set(range(1, 9))
    try:
        channels = parse_channels(text)
    except ValueError as error:
        assert str(error).endswith(".")
    else:
        assert 0 < len(set(channels)) == len(channels) <= 200


def check_scpi(text: str) -> None:
    with suppress(scpi.ScpiError):
        list(scpi.parse(text))
    bench = simulate(JOB.bench, JOB.wiring, [1, 2], cells_of(JOB.bench, JOB.profile.cell, [1, 2]), VirtualClock())
    for place in JOB.wiring.instruments.values():
        bench.visa.open_resource(place.address).write_raw(text.encode() + b"\n")
    bench.close()


def check_profiles(text: str) -> None:
    (FOLDER / "profile.yaml").write_text(text, encoding="utf-8")
    with suppress(InputError):
        assert 0 <= check_profile(FOLDER / "profile.yaml")["duration_s"] < math.inf


if __name__ == "__main__":
    target = sys.argv.pop(1)
    corpus = FOLDER / "corpus"
    corpus.mkdir()
    for number, seed in enumerate(SEEDS[target]):
        (corpus / str(number)).write_text(seed, encoding="utf-8")
    check = globals()[f"check_{target}"]
    atheris.Setup(
        [*sys.argv, f"-artifact_prefix={FOLDER}/", str(corpus)], lambda data: check(data.decode(errors="replace"))
    )
    atheris.Fuzz()
