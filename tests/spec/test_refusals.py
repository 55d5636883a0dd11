"""Bad input names its file, line, cause and remedy, before anything is switched on."""

import pytest

import cellcycler
from rehearsal import bench_file, profile_file, write

DISCHARGE = "  - discharge: C/2\n    until: {voltage: 1.0 V}\n"


def refusal(profile, bench=None, **options):
    with pytest.raises(cellcycler.InputError) as caught:
        cellcycler.check_profile(profile, bench, **options)
    return str(caught.value)


@pytest.mark.parametrize(
    ("steps", "line", "words"),
    [
        (DISCHARGE + "  - charge: C/10\n    until: {recharge: 240 %}\n", 6, "must be between 100 % and 199 %"),
        ("  - charge: C/10\n    until: {recharge: 140 %}\n", 4, "none comes before it"),
        ("  - discharge: 2\n    until: {voltage: 1.0 V}\n", 3, "no unit"),
        ("  - discharge: C/2\n    until: {voltage: 1.0 A}\n", 4, "no voltage"),
        ("  - discharge: C/2\n    untill: {voltage: 1.0 V}\n", 4, 'Did you mean "until"?'),
        ("  - dischrage: C/2\n", 3, 'Did you mean "discharge"?'),
        ("  - rest: 1 h\n  - discharge: C/2\n", 4, "no end"),
        ("  - discharge: C/2\n    until: {voltage: 0.5 V}\n", 4, "safety limits are 0.7 V and 1.65 V"),
        ("  - charge: 5C\n    until: {time: 1 min}\n", 3, "max_charge_current is 4 A"),
        ("  - charge: C/2\n    until: {time: 20 h}\n", 4, "max_step_capacity"),
        ("  - discharge: C/2\n    until: {voltage: 1,0 V}\n", 4, "decimal point"),
        ("  - discharge: C/2\n    rest: 1 h\n", 4, "both discharge and rest"),
        ("  - discharge: C/2\n    until: {current: C/20}\n", 4, "Add hold"),
        ("  - rest: 1 h\n    until: {voltage: 1.2 V}\n", 4, "voltage_above"),
        ("  - rest: 1 h\n    exit_loop: {time: 1 s}\n", 4, "not inside a repeat"),
        ("  - rest: $pause\n", 3, 'unknown parameter "pause"'),
        ("  - Discharge at C/2\n", 3, "has no end"),
        ("  - Discharge at C/2 until 2 Ah\n", 3, "is no current"),
        ("  - repeat: 0\n    steps: [{rest: 1 s}]\n", 3, "repeat is"),
        ("  - chamber: 60 C\n", 3, "max_temperature"),
        ("  - rest: !!python/object/apply:os.getcwd []\n", 3, "not allowed"),
        ("  - table: nowhere.csv\n", 3, "no table file"),
    ],
)
def test_a_bad_step_is_named_with_its_line(tmp_path, steps, line, words):
    path = write(tmp_path, "profile", f"cell: nicd-4ah\nsteps:\n{steps}")
    message = refusal(path)
    assert message.startswith(f"{path}:{line}: ")
    assert words in message


@pytest.mark.parametrize(
    ("bench", "cell", "step", "words"),
    [
        ({"cells": 21}, "nicd-4ah", "Rest for 1 h", "1 to 20 cells"),
        (
            {"supply": {"model": "rigol-dp832", "address": "TCPIP::supply.invalid::5555::SOCKET"}},
            "li-ion-3ah",
            "Charge at C/2 until 4.2 V",
            "20 cells need 84.0 V to charge, but the rigol-dp832 gives 32 V. Use at most 7 cells or another supply.",
        ),
        ({}, "li-ion-3ah", "Discharge at 2C until 3 V", "takes 300 W"),
        ({}, "nicd-4ah", "Discharge at 0.1 mA until 1 V", "cannot be set under 1 mA"),
        ({"supply": None}, "nicd-4ah", "Charge at C/10 for 1 h", "needs a supply"),
        ({}, "nicd-4ah", {"chamber": "30 C"}, "needs a chamber"),
        ({}, "nicd-4ah", {"charge": "C/2", "control": {}, "until": {"time": "1 h"}}, "third electrode"),
        (
            {"bypass": {"instrument": "scanner", "channels": "201-220", "max_current": "1 A"}},
            "nicd-4ah",
            "Discharge at C/2 until 1 V",
            "max_current is 1 A",
        ),
        ({"load": {"model": "siglent-sdl1031", "address": "x"}}, "nicd-4ah", "Rest for 1 h", "Did you mean"),
    ],
)
def test_what_the_bench_cannot_do_is_refused(tmp_path, bench, cell, step, words):
    assert words in refusal(profile_file(tmp_path, [step], cell), bench_file(tmp_path, 20, bench))


def test_circular_includes_are_refused_by_name(tmp_path):
    (tmp_path / "a.yaml").write_text("cell: nicd-4ah\nsteps: [{include: b.yaml}]\n", encoding="utf-8")
    (tmp_path / "b.yaml").write_text("steps: [{include: a.yaml}]\n", encoding="utf-8")
    assert "a.yaml -> b.yaml -> a.yaml" in refusal(tmp_path / "a.yaml")


def test_an_alias_bomb_is_refused(tmp_path):
    levels = "".join(f"  a{n}: &a{n} [{', '.join([f'*a{n - 1}'] * 9)}]\n" for n in range(1, 12))
    assert "aliases expand past the limit" in refusal(write(tmp_path, "bomb", f"parameters:\n  a0: &a0 x\n{levels}"))


def test_an_include_bomb_is_refused(tmp_path):
    (tmp_path / "0.yaml").write_text("steps: [{rest: 1 s}]", encoding="utf-8")
    for level in range(1, 9):
        steps = ", ".join([f"{{include: {level - 1}.yaml}}"] * 9)
        (tmp_path / f"{level}.yaml").write_text(f"cell: nicd-4ah\nsteps: [{steps}]", encoding="utf-8")
    assert "limit of 5000 steps" in refusal(tmp_path / "8.yaml")


def test_nesting_past_the_limit_is_refused(tmp_path):
    steps = [{"rest": "1 s"}]
    for _ in range(11):
        steps = [{"repeat": 2, "steps": steps}]
    assert "limit of 10" in refusal(profile_file(tmp_path, steps))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"recharge": "240%"}, "--set recharge: recharge is 240 %"),
        ({"rechage": "130%"}, 'Did you mean "recharge"?'),
        ({"rest": "1 min"}, "steps.3.steps.2.rest (30 min)"),
        ({"steps.9.rest": "1 min"}, "no value at"),
    ],
)
def test_a_bad_setting_is_refused(changes, words):
    assert words in refusal("formation-nicd", changes=changes)
