"""The ways of writing a profile."""

import json

import jsonschema
import pytest
from hypothesis import given
from hypothesis import strategies as st
from ruamel.yaml import YAML

import cellcycler
from cellcycler.spec.document import Text
from cellcycler.spec.errors import Where
from cellcycler.spec.library import built_in
from cellcycler.spec.profile import Profile, load_profile
from cellcycler.spec.sentences import from_sentence
from rehearsal import profile_file, write


def labels(profile, **changes):
    return [step["label"] for step in cellcycler.check_profile(profile, changes=changes)["steps"]]


@pytest.mark.parametrize(
    ("sentence", "step"),
    [
        ("Rest for 10 minutes", {"rest": "10 min"}),
        ("Discharge at C/2 until 3.0 V", {"discharge": "0.5C", "until": {"voltage": "3 V"}}),
        ("Charge at 200mA for 1 hr or until 4.1V", {"charge": "0.2 A", "until": {"time": "1 h", "voltage": "4.1 V"}}),
        ("Hold at 4.1 V until C/50", {"hold": "4.1 V", "until": {"current": "0.02C"}}),
        (
            "Discharge at 2 W for 30 s (1 s period)",
            {"discharge": "2 W", "until": {"time": "30 s"}, "sample_every": "1 s"},
        ),
        ("Discharge at 4 Ohm for 1 m until < 3 V", {"discharge": "4 ohm", "until": {"time": "60 s", "voltage": "3 V"}}),
        ("Rest until > 3.5 V", {"rest": "24 h", "until": {"voltage_above": "3.5 V"}}),
    ],
)
def test_a_pybamm_sentence_means_the_same_as_its_keys(tmp_path, sentence, step):
    spoken, keyed = (load_profile(profile_file(tmp_path, [each], "li-ion-3ah")) for each in (sentence, step))
    assert spoken.written()["steps"] == keyed.written()["steps"]


WORDS = "Rest Charge Hold at for or until < 1 C/2 V h A W ( period)"


@given(st.lists(st.sampled_from(WORDS.split()), max_size=9))
def test_any_words_are_a_step_or_refused_with_an_example(words):
    try:
        assert from_sentence(Text.at(" ".join(words), Where("p.yaml", 3))).keys() & {
            "rest",
            "charge",
            "discharge",
            "hold",
        }
    except cellcycler.InputError as error:
        assert str(error).startswith("p.yaml:3: ")


PROTOCOL = {
    "sample": {"name": "c01", "capacity_mAh": 2500},
    "record": {"time_s": 5, "voltage_V": 0.005},
    "safety": {"max_voltage_V": 4.3, "min_voltage_V": 2.6, "max_current_mA": None, "delay_s": 1},
    "method": [
        {"step": "open_circuit_voltage", "until_time_s": 60},
        {"step": "tag", "tag": "top"},
        {"step": "constant_current", "rate_C": "C/2", "current_mA": 1, "until_voltage_V": 4.2},
        {"step": "constant_voltage", "voltage_V": 4.2, "until_rate_C": 0.05},
        {"step": "constant_current", "rate_C": "D/2", "until_voltage_V": 3.0, "until_time_s": 10800},
        {"step": "loop", "loop_to": "top", "cycle_count": 2},
        {"step": "constant_current", "current_mA": -1000, "until_time_s": 1},
        {"step": "loop", "loop_to": 1, "cycle_count": 3},
    ],
}


def test_a_unicycler_protocol_is_a_profile(tmp_path):
    path = write(tmp_path, "protocol", PROTOCOL)
    assert labels(path) == [
        "Repeat 3 times",
        "Rest 1 min",
        "Repeat 2 times",
        "Charge at C/2 until 4.2 V",
        "Hold 4.2 V (charging at up to 1.25 A) until C/20",
        "Discharge at C/2 until 3 V or 3 h",
        "Discharge at 1 A for 1 s",
    ]
    profile = load_profile(path)
    assert (profile.sample_every_s, profile.cell.limits.min_voltage_v, profile.cell.limits.max_voltage_v) == (
        5,
        2.6,
        4.3,
    )


def test_a_protocol_can_only_tighten_the_limits_of_a_named_cell(tmp_path):
    limits = load_profile(write(tmp_path, "protocol", PROTOCOL), {"cell": "li-ion-3ah"}).cell.limits
    assert (limits.min_voltage_v, limits.max_voltage_v) == (2.6, 4.25)


@pytest.mark.parametrize(
    ("step", "words"),
    [({"step": "impedance_spectroscopy"}, "cannot do"), ({"step": "loop", "loop_to": 4, "cycle_count": 2}, "crosses")],
)
def test_what_a_protocol_cannot_mean_here_is_refused(tmp_path, step, words):
    with pytest.raises(cellcycler.InputError, match=words):
        load_profile(write(tmp_path, "protocol", PROTOCOL | {"method": [*PROTOCOL["method"], step]}))


def test_an_include_takes_parameters_and_is_found_beside_its_file(tmp_path):
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts" / "drain.yaml").write_text(
        "parameters: {rate: C/5, end: 1.0 V}\nsteps: ['Discharge at $rate until ${end}']\n", encoding="utf-8"
    )
    steps = [{"include": "parts/drain.yaml"}, {"include": "parts\\drain.yaml", "with": {"rate": "$fast"}}]
    profile = profile_file(tmp_path, steps, parameters={"fast": "1C"})
    assert labels(profile, fast="2C") == ["Discharge at C/5 until 1 V", "Discharge at 2C until 1 V"]


def test_a_key_can_be_set_by_name_or_by_path(tmp_path):
    profile = profile_file(tmp_path, ["Discharge at 1C until 1 V", {"charge": "C/10", "until": {"recharge": "140 %"}}])
    changes = {"recharge": "125.5%", "steps.1.discharge": "1 A", "cell.capacity": "2 Ah"}
    assert labels(profile, **changes) == ["Discharge at 1 A until 1 V", "Charge at C/10 until 125.5 % recharged"]
    assert load_profile(profile, changes).cell.capacity_ah == 2


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("time_s,current_a\n0,-1.5\n10,0.5\n30,0\n", "utf-8"),
        ("Prüfung 7\r\n\r\nTime (s);Current (mA)\r\n5;-1500,0\r\n15;500,0\r\n35;0\r\n", "cp1252"),
        ('"Time / min"\t"Voltage / V"\t"Current / A"\n1\t3\t-1.5\n1.1666666666666667\t3\t0.5\n1.5\t3\t0\n', "utf-16"),
        ("# time [s],current [A]\n0,-1.5,\n10,0.5,\n30,0,\n", "utf-8-sig"),
    ],
)
def test_a_table_is_read_as_people_save_it(tmp_path, text, encoding):
    (tmp_path / "drive.csv").write_bytes(text.encode(encoding))
    table = load_profile(profile_file(tmp_path, [{"table": "drive.csv"}])).steps[0].table
    assert (table.unit, table.seconds, table.values) == ("A", pytest.approx((0, 10, 30)), (-1.5, 0.5, 0))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("time_s,current_a\n0,1\n0,2\n", "drive.csv:3: .* must rise"),
        ("time_s,current_a\n0,1\n5,x\n", "drive.csv:3: .* no number"),
        ("time_s,current_a\n0,1,5\n5,1,5\n", "drive.csv:2: .* decimal points"),
        ("time_s,current_a\n0,1\n#REF!,2\n5,1\n", "drive.csv:3: .* no number"),
        ("time,current\n0,1\n5,1\n", "with units"),
    ],
)
def test_a_bad_table_is_named_with_its_line(tmp_path, text, words):
    (tmp_path / "drive.csv").write_text(text, encoding="utf-8")
    with pytest.raises(cellcycler.InputError, match=words):
        load_profile(profile_file(tmp_path, [{"table": "drive.csv"}]))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_profile_is_read_as_windows_saves_it(tmp_path, encoding):
    text = "Name: Prüfung\r\nCELL: NiCd-4Ah\r\nSteps:\r\n  - Discharge: 0,5c\r\n    until: {Temperature: 40 °C}\r\n"
    (tmp_path / "p.yaml").write_bytes(text.encode(encoding))
    plan = cellcycler.check_profile(tmp_path / "p.yaml")
    assert (plan["name"], plan["steps"][0]["label"]) == ("Prüfung", "Discharge at C/2 until 40 °C")


@pytest.mark.parametrize("name", built_in("profile"))
def test_a_resolved_profile_stands_alone(name):
    written = json.loads(json.dumps(load_profile(name).written()))
    assert Profile.model_validate(written).written() == written


def test_the_plan_follows_from_arithmetic():
    hours = 16 + 1 + 3 * (2 + 0.5 + 14 + 1)
    assert cellcycler.check_profile("formation-nicd")["duration_s"] == pytest.approx(hours * 3600, rel=0.01)


@pytest.mark.parametrize("kind", ["profile", "cell", "bench", "schedule"])
def test_the_schemas_accept_the_built_in_files_and_refuse_a_misspelt_key(kind):
    validator = jsonschema.Draft202012Validator(cellcycler.json_schema(kind))
    paths = [*built_in(kind).values(), *(path for name, path in built_in("starter").items() if name == kind)]
    assert paths
    for path in paths:
        document = YAML(typ="safe", pure=True).load(path)
        validator.validate(json.loads(json.dumps(document, default=str)))
        assert not validator.is_valid(document | {"nmae": "x"})


def test_the_profile_schema_looks_inside_steps():
    validator = jsonschema.Draft202012Validator(cellcycler.json_schema("profile"))
    for until, is_valid in (({"voltage": "1 V"}, True), ({"voltgae": "1 V"}, False), ({"voltage": 1}, False)):
        steps = [{"repeat": 2, "steps": [{"discharge": "C/2", "until": until}]}]
        assert validator.is_valid({"cell": "nicd-4ah", "steps": steps}) == is_valid


@pytest.mark.parametrize(
    ("name", "data"), [("Raë Léfü", "Raë Léfü".encode() + b" # \xff"), ("电池测试循环", "电池测试循环".encode("gbk"))]
)
def test_a_name_survives_a_stray_byte_or_a_chinese_code_page(tmp_path, name, data):
    (tmp_path / "p.yaml").write_bytes(b"cell: nicd-4ah\nsteps: [{rest: 1 s}]\nname: " + data)
    assert cellcycler.check_profile(tmp_path / "p.yaml")["name"] == name
