import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from cellbench import catalogue
from cellbench.command_map import read_command_map
from cellbench.errors import SetupError
from cellbench.wiring import Endpoint
from instruments.drivers.benches import MAPS, wiring_of

DOCS = Path(__file__).parents[3] / "docs"


@pytest.mark.parametrize(
    ("spelling", "name"),
    [
        ("Siglent SDL1030X-E", "siglent-sdl1030x"),
        ("siglent-sdl1000x", "siglent-sdl1030x"),
        ("RIGOL-DL3031A", "rigol-dl3031"),
        ("rigol-dl3000", "rigol-dl3021"),
        ("keithley-2380", "keithley-2380-120-60"),
        ("itech-it8800", "itech-it8811"),
        ("B&K Precision 8601", "bk-8601"),
        ("keysight-n5700", "keysight-n5749a"),
        ("agilent-34970a", "keysight-34970a"),
        ("hp-34970", "keysight-34970a"),
        ("rohde-schwarz-hmp4040", "rs-hmp4040"),
        ("R&S HMP4040", "rs-hmp4040"),
        ("dp832a", "rigol-dp832"),
        ("siglent-spd3303x-e", "siglent-spd3303x"),
        ("My-Load", "my-load"),
    ],
)
def test_spellings_that_people_guess_are_understood(spelling, name):
    assert catalogue.canonical_name(spelling) == name


@pytest.mark.parametrize(
    ("identity", "name"),
    [
        ("RIGOL TECHNOLOGIES,DL3031A,DL3D1,00.01.00.04.05", "rigol-dl3031"),
        ("B&K PRECISION, 8601, 8600123, 1.32-1.37", "bk-8601"),
        ("Keithley Instruments, 2380-500-15, 1, 1.0", "keithley-2380-500-15"),
        ("HEWLETT-PACKARD,34970A,0,13-2-2", "keysight-34970a"),
        ("HAMEG,HMP4040,1,HW50020003/SW2.62", "rs-hmp4040"),
        ("KEITHLEY INSTRUMENTS INC.,MODEL 2700,2000123,B09  /A02  ", "keithley-2700"),
        ("KEITHLEY INSTRUMENTS,MODEL DAQ6510,2450001,1.7.12b", "keithley-daq6510"),
        ("KEITHLEY INSTRUMENTS,MODEL 2460,2400123,1.7.12b", None),
        ("Keysight Technologies,N5745A,1,A.01.08,REV:B", None),
    ],
)
def test_identity_is_matched_on_the_model_not_the_serial_number(identity, name):
    assert catalogue.recognise(identity) == name


@pytest.mark.parametrize(
    ("role", "endpoint", "message"),
    [
        ("load", Endpoint("siglent-sld1030x", "A"), 'Did you mean "siglent-sdl1030x"'),
        ("load", Endpoint("rigol-dp832", "A"), "can serve as supply, but not as load"),
        ("bypass", Endpoint("keithley-2700", "A"), "would short cells"),
        ("supply", Endpoint("rigol-dp832", "A", channel=4), "Use 1 to 3"),
        ("supply", Endpoint("keysight-n5749a", "A", channel=2), 'Remove "channel"'),
        ("chamber", Endpoint("oven", "A"), "command map"),
    ],
)
def test_bad_endpoint_is_refused_with_a_remedy(role, endpoint, message):
    with pytest.raises(SetupError, match=message):
        catalogue.check_endpoint(role, endpoint)


@pytest.mark.parametrize(
    ("scanner", "change", "role", "message"),
    [
        ("keysight-34970a", {"voltage_channels": (101, 121)}, "scanner", "no channel 121"),
        ("keysight-34970a", {"relay_channels": (401, 402)}, "bypass", "no channel 401"),
        ("keysight-34970a", {"relay_channels": (111, 112)}, "bypass", "also has sense channels"),
        ("keysight-34970a", {"shunt_ohm": None}, "ammeter", "shunt"),
        ("keithley-2700", {"temperature_channels": (301, 302)}, "scanner", "no channel 301"),
        ("siglent-sdm3055", {}, "scanner", "2 cells"),
        ("siglent-sdm3055", {"holders": 1, "temperature_channels": (1,)}, "scanner", "temperature"),
        ("keysight-34461a", {"holders": 1}, "ammeter", "both scanner and ammeter"),
    ],
)
def test_impossible_wiring_is_blamed_on_its_role(scanner, change, role, message):
    wiring = replace(wiring_of(2, scanner=scanner, bypass="keysight-34970a", ammeter="keysight-34461a"), **change)
    with pytest.raises(SetupError, match=message) as raised:
        catalogue.check_wiring(wiring)
    assert raised.value.role == role


def test_ratings_are_those_of_the_channel_and_only_an_smu_needs_no_diode():
    volts = [catalogue.ratings("supply", Endpoint("keysight-e36312a", "A", n)).max_voltage_v for n in (None, 1, 2)]
    assert volts == [6.18, 6.18, 25.75]
    bare = [name for name in catalogue.model_names("supply") if not catalogue.needs_diode(Endpoint(name, "A"))]
    assert bare == ["keithley-2400", "keithley-2450"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"curent": {}}, 'Did you mean "current"'),
        ({"current": {"set": "I {value}"}}, '"current.query" is missing, and every setting must be read back'),
        ({"current": {"set": "I", "query": "I?"}}, r'"current.set" must have \{value\}'),
        ({"current": {"set": "I {value} {value.__class__}", "query": "I?"}}, '"current.set" may have braces only'),
        ({"current": "I {value}"}, '"current" must be a mapping'),
        ({"measure_voltage": "V?\nOUT 1"}, '"measure_voltage" must be one command'),
        ({"measure_voltage": "V?;OUT 1"}, '"measure_voltage" must be one command'),
        ({"output": {"on": "OUT 1", "off": "OUT 1", "query": "OUT?"}}, "the same command"),
        ({"setup": ["*OPC?"]}, '"setup" must not be a query'),
        ({"ratings": {"voltage": "30", "current": "5 A", "power": "9 W"}}, '"ratings.voltage" .* unit V'),
    ],
)
def test_mistake_in_a_command_map_names_its_key(change, message):
    with pytest.raises(SetupError, match=message):
        read_command_map("load", MAPS["load"] | change)


def test_supply_map_needs_a_voltage_and_a_relay_map_may_not_reset():
    with pytest.raises(SetupError, match='"voltage" is missing'):
        read_command_map("supply", MAPS["load"])
    with pytest.raises(SetupError, match="may move relays"):
        read_command_map("bypass", MAPS["bypass"] | {"setup": "*rst"})


keys = st.sampled_from([*MAPS["supply"], "setup", "relay", "set", "query", "on"])
data = st.recursive(st.none() | st.text(max_size=8), lambda inner: st.lists(inner) | st.dictionaries(keys, inner))


@given(keys, data)
def test_any_data_is_a_command_map_or_one_clear_line(key, value):
    try:
        assert read_command_map("supply", MAPS["supply"] | {key: value}).ratings.max_current_a == 5
    except SetupError as error:
        assert str(error).startswith("In the supply's command map")
        assert str(error).isprintable()


def test_documented_plug_in_is_found_and_a_broken_one_harms_only_itself(tmp_path):
    source = re.search(r"```python\n(.*?)```", (DOCS / "adding-instruments.md").read_text("utf-8"), re.DOTALL)[1]
    (tmp_path / "acme_driver.py").write_text(source, "utf-8")
    (package := tmp_path / "acme_driver-1.dist-info").mkdir()
    (package / "METADATA").write_text("Name: acme-driver\nVersion: 1\n", "utf-8")
    entries = "[cellbench.drivers]\nacme-el100 = acme_driver:EL100\nbroken = absent:X\n"
    (package / "entry_points.txt").write_text(entries, "utf-8")
    script = (
        "import sys; from cellbench import catalogue, rack; names = catalogue.model_names('load');"
        "print(catalogue.recognise('Acme, EL-100, 1, 1'), 'broken' in names, 'cellbench.sim' in sys.modules)"
    )
    result = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, check=True)
    assert result.stdout.split() == ["acme-el100", "False", "False"]


def test_every_model_is_documented():
    page = (DOCS / "instruments.md").read_text("utf-8")
    assert [name for name in catalogue.model_names() if f"`{name}`" not in page] == []
