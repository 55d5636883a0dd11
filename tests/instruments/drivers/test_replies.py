import math
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from cellbench import replies
from cellbench.drivers.base import spelt

readings = st.floats(-1e4, 1e4)
forms = st.sampled_from(["{:+.8E}", "{:.6f}", "{:e}", " {!r} ", "{:.3f}\r"])
DECIMAL = re.compile(rb"\s*[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?\s*")
PARSERS = [replies.number, replies.flag, replies.register, replies.word, replies.queued_error, replies.channel_list]


@given(st.lists(readings, min_size=1, max_size=41), forms)
def test_every_numeric_form_is_read(values, form):
    reply = ",".join(map(form.format, values)).encode()
    assert replies.numbers(reply, len(values)) == pytest.approx(values, rel=1e-6, abs=5e-4)


@given(st.binary(max_size=20) | st.text("0123456789+-.eE_, nainf#(@):", max_size=12).map(str.encode))
def test_any_bytes_give_a_value_or_a_value_error_and_only_decimals_give_numbers(reply):
    for parse in PARSERS:
        try:
            value = parse(reply)
        except ValueError:
            continue
        if parse is replies.number:
            assert DECIMAL.fullmatch(reply)
            assert math.isfinite(value)


@pytest.mark.parametrize("reply", [b"", b"nan", b"-inf", b"1_0", b"1e999", b"0x10", b"1.5V", b"1\n0", "١".encode()])
def test_what_is_not_a_plain_number_is_refused_alone_or_in_a_list(reply):
    with pytest.raises(ValueError):
        replies.number(reply)
    with pytest.raises(ValueError):
        replies.numbers(b"1.0," + reply, 2)


@pytest.mark.parametrize("code", [b"9.9E37", b"-9.90000000E+37", b"9.91e+37", b"9E37"])
def test_overload_spoils_a_reading_but_only_one_channel_of_a_scan(code):
    with pytest.raises(ValueError):
        replies.number(code)
    assert replies.numbers(b"1.2," + code + b",1.3", 3) == pytest.approx([1.2, math.nan, 1.3], nan_ok=True)


@pytest.mark.parametrize("reply", [b"1,2", b"1,2,3,4", b"1,2,", b"1,,3"])
def test_scan_of_the_wrong_length_is_refused(reply):
    with pytest.raises(ValueError):
        replies.numbers(reply, 3)


@pytest.mark.parametrize(
    ("reply", "code"),
    [(b'0,"No error"', 0), (b"+0, No error", 0), (b"0  No Error", 0), (b"+0", 0), (b'-113,"Undefined header"', -113)],
)
def test_each_vendors_error_form_is_read(reply, code):
    assert replies.queued_error(reply)[0] == code


def test_stray_reading_does_not_pass_for_an_empty_error_queue():
    with pytest.raises(ValueError):
        replies.queued_error(b"0.000067")


@pytest.mark.parametrize(
    ("reply", "channels"),
    [(b"#214(@101,102,103)", (101, 102, 103)), (b"#13(@)", ()), (b"(@301,101:103)", (101, 102, 103, 301))],
)
def test_scan_lists_are_read(reply, channels):
    assert replies.channel_list(reply) == channels


@given(st.floats(1e-9, 1e4))
def test_settings_are_spelt_as_plain_decimals(value):
    assert re.fullmatch(r"\d+(\.\d+)?", spelt(value))
    assert float(spelt(value)) == pytest.approx(value, rel=1e-6, abs=1e-12)


@given(st.lists(readings, min_size=2), st.sampled_from(["{:+.8E}", "{:.6f}", "{:.2f}", "{:g}", "{:G}", "{!r}", "{:e}"]))
def test_learning_a_form_never_refuses_a_whole_reply(values, form):
    parser = replies.Readings()
    assert [parser.one(form.format(value).encode()) for value in values] == pytest.approx(values, rel=1e-5, abs=5e-3)


@pytest.mark.parametrize(("whole", "shortest"), [(b"+5.12345678E-01", 15), (b"24.318020", 6)])
def test_reply_cut_short_is_refused_once_the_form_is_known(whole, shortest):
    parser = replies.Readings()
    parser.one(whole)
    for length in range(shortest):
        with pytest.raises(ValueError):
            parser.one(whole[:length])
