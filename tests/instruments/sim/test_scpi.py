import time

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cellbench.sim import scpi
from cellbench.sim.models.catalogue import MODELS
from cellbench.sim.scpi import ScpiError
from instruments.sim.rigs import Rig, one_instrument


def code_of(action, *arguments):
    with pytest.raises(ScpiError) as caught:
        list(action(*arguments))
    return caught.value.code


@pytest.mark.parametrize(
    ("header", "matches"),
    [
        ("VOLT", True),
        ("voltage", True),
        ("SOUR:VOLT:AMPL", True),
        ("SOURCE:VOLTAGE:LEVEL:IMMEDIATE:AMPLITUDE", True),
        ("VOL", False),
        ("VOLTAG", False),
        ("VOLT:AMPL:LEV", False),
        ("SOUR", False),
        ("VOLT2", False),
    ],
)
def test_keyword_matches_only_its_short_or_long_form(header, matches):
    (unit,) = scpi.parse(header)
    assert (scpi.match("[SOURce:]VOLTage[:LEVel][:IMMediate][:AMPLitude]", unit.header) is not None) == matches


def test_numeric_suffix_is_returned():
    assert scpi.match("[SOURce#:]VOLTage", ("SOUR2", "VOLT")) == 2


@pytest.mark.parametrize(
    ("message", "headers"),
    [
        ("OUTP:STAT ON;PROT:CLE", ["OUTP:STAT", "OUTP:PROT:CLE"]),
        ("OUTP:STAT ON;OUTP:PROT:CLE", ["OUTP:STAT", "OUTP:OUTP:PROT:CLE"]),
        ("OUTP:STAT ON;:VOLT 1", ["OUTP:STAT", "VOLT"]),
        ("MEAS:VOLT?; *OPC? ;CURR?", ["MEAS:VOLT", "*OPC", "MEAS:CURR"]),
        ("VOLT 1;CURR 2;", ["VOLT", "CURR"]),
        ("  ", []),
    ],
)
def test_path_after_a_semicolon_is_the_previous_header_as_sent(message, headers):
    assert [":".join(unit.header) for unit in scpi.parse(message)] == headers


def test_quotes_lists_and_blocks_hide_separators():
    (unit,) = scpi.parse("""X 'a;b,c' , "say ""hi"" now",(@101,103:105),#14a;,b,5 MA""")
    assert unit.parameters == ("'a;b,c'", '"say ""hi"" now"', "(@101,103:105)", "#14a;,b", "5 MA")
    assert scpi.string(unit.parameters[1]) == 'say "hi" now'


@pytest.mark.parametrize(
    ("message", "code"),
    [
        ("VOLT 1,,2", -102),
        ("VOLT 1,", -102),
        (";VOLT", -102),
        ("VOLT: 1", -102),
        ("VOLT,1", -103),
        ("VOLT$ 1", -101),
        ("VÖLT 1", -101),
        ("FUNC 'VOLT", -151),
        ("ABCDEFGHIJKLM", -112),
        ("DATA #19abc", -161),
    ],
)
def test_malformed_message_has_its_error_code(message, code):
    assert code_of(scpi.parse, message) == code


@pytest.mark.parametrize(
    ("text", "value"),
    [("273", 273), ("273.", 273), (".0273", 0.0273), ("2.73E2", 273), ("-1e-3", -0.001), ("500MA", 0.5), ("2 a", 2)],
)
def test_number_forms(text, value):
    assert scpi.number(text, "A") == pytest.approx(value)


@pytest.mark.parametrize(("text", "code"), [("5 V", -131), ("1.2.3", -121), ("nan", -104), ("1e999", -222)])
def test_bad_number_has_its_error_code(text, code):
    assert code_of(scpi.number, text, "A") == code


def test_channel_list_expands_ranges_in_either_direction():
    assert scpi.channel_list("(@202:204,209, 303:302)") == (202, 203, 204, 209, 302, 303)
    assert code_of(scpi.channel_list, "(@1:99999)") == -223


def test_long_runs_of_blanks_are_refused_quickly():
    started = time.process_time()
    assert code_of(scpi.parse, "X 1," + " " * 4000 + ")") == -102
    assert time.process_time() - started < 1


def test_error_queue_is_oldest_first_and_marks_its_overflow():
    rig = Rig()
    rig.scanner.write("TRIG:COUN 0")
    for _ in range(11):
        rig.scanner.write("NONSENSE")
    rig.scanner.write("*RST")
    codes = [int(rig.ask("scanner", "SYST:ERR?").split(",")[0]) for _ in range(11)]
    assert codes == [-222, *[-113] * 8, -350, 0]


def test_event_register_reports_power_on_and_error_classes_once():
    rig = Rig()
    rig.supply.write("VOLT 1000")
    rig.supply.write("VOLTS 1")
    assert [rig.number("supply", "*ESR?") for _ in range(2)] == [128 + 32 + 16, 0]


def test_commands_before_a_bad_one_act_and_those_after_do_not():
    rig = Rig()
    assert rig.error_after("supply", "VOLT 2;BAD;CURR 3") == -113
    assert rig.ask("supply", "VOLT?;CURR?") == "+2.000000E+00;+0.000000E+00"


@pytest.mark.parametrize(("text", "code"), [("VOLT", -109), ("VOLT 1,2", -108), ("*RST 1", -108), ("OUTP 2", -224)])
def test_wrong_parameters_are_refused(text, code):
    assert Rig().error_after("supply", text) == code


@settings(max_examples=300, derandomize=True, deadline=None)
@given(st.text(" \t:;,*?'\"()#@.+-019AVOLTé", max_size=30))
def test_any_text_parses_or_raises_a_scpi_error(message):
    try:
        units = list(scpi.parse(message))
    except ScpiError as error:
        assert error.code in scpi.ERRORS
    else:
        assert all(parameter.strip(" \t") for unit in units for parameter in unit.parameters)


PARAMETERS = ["0", "1", "2", "-1", "0.5", "100", "1e37", "ON", "OFF", "MAX", "MIN", "DEF", "CH1", "TC", "K", "VOLT"]
PARAMETERS += ["(@101)", "(@101:102)", "(@201)", "(@1)", "(@)", "'VOLT'", "'TEMP'", "'defbuffer1'", "''", "READ", "#10"]


def headers_of(model):
    methods = (method for ancestor in model.__mro__ for method in vars(ancestor).values())
    patterns = [pattern for method in methods for pattern in getattr(method, "patterns", ())]
    patterns += [pattern + mark for pattern in model.settings() for mark in ("", "?")]
    return [pattern.translate(dict.fromkeys(map(ord, "[]#"))) for pattern in patterns]


@pytest.mark.parametrize("name", MODELS)
@settings(max_examples=4, derandomize=True, deadline=None)
@given(chance=st.randoms(use_true_random=True))
def test_no_sequence_of_commands_breaks_an_instrument(name, chance):
    role = MODELS[name].fills[0]
    rig, headers = one_instrument(role, name, delays=False), headers_of(MODELS[name])
    instrument = rig.open(role)
    for _ in range(250):
        parameters = chance.choices(PARAMETERS, k=chance.choice([0, 0, 1, 1, 1, 2, 2, 3]))
        instrument.write(f"{chance.choice(headers)} {','.join(parameters)}")
        rig.clock.sleep(0.01)
    assert rig.ask(role, "*IDN?") == MODELS[name].identity
    assert all(abs(amount) < 1 for amount in rig.truth("discharge_ah"))
