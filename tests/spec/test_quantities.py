import pytest
from hypothesis import given
from hypothesis import strategies as st

from cellcycler.spec import quantities as q
from cellcycler.spec.channels import fill_holders, parse_channels
from cellcycler.spec.errors import InputError

KINDS = [value for value in vars(q).values() if isinstance(value, q.Kind)]


@pytest.mark.parametrize(
    ("text", "kind", "value"),
    [
        ("C/2", q.C_RATE, 0.5),
        ("0.5C", q.C_RATE, 0.5),
        ("2C/3", q.C_RATE, 2 / 3),
        ("500mA", q.CURRENT, 0.5),
        ("500 mA", q.CURRENT, 0.5),
        ("50 µA", q.CURRENT, 5e-5),
        ("140%", q.SHARE, 1.4),
        ("1h30m", q.TIME, 5400),
        ("1,5 V", q.VOLTAGE, 1.5),
        ("10 mΩ", q.RESISTANCE, 0.01),
        ("45 °C", q.TEMPERATURE, 45),
        ("2200 MAH", q.CHARGE, 2.2),
        ("0.1 mV/min", q.DRIFT, 1e-4 / 60),
    ],
)
def test_a_quantity_is_read_as_people_write_it(text, kind, value):
    assert q.parse(text, kind).value == pytest.approx(value)


@pytest.mark.parametrize(
    ("text", "words"),
    [("5", "no unit"), ("5 V", "no current"), ("1,500 mA", "1500 or 1.500"), ("1e999 A", "too large")],
)
def test_what_is_wrong_with_a_quantity_is_said(text, words):
    with pytest.raises(ValueError, match=words):
        q.parse(text, q.CURRENT)


@given(st.sampled_from(KINDS), st.floats(1e-9, 1e9))
def test_a_stored_quantity_comes_back_to_the_last_bit(kind, value):
    assert q.parse(q.Quantity(value, kind.unit).exact(), kind).value == value


@given(st.text("0123456789.,e-+ CcmAhV/%s", max_size=12), st.sampled_from(KINDS))
def test_any_text_is_a_finite_quantity_or_a_sentence_about_it(text, kind):
    try:
        assert abs(q.parse(text, kind).value) <= 1e12
    except ValueError as error:
        assert str(error).endswith(".")


@given(st.lists(st.integers(0, 999), min_size=1, max_size=20, unique=True))
def test_a_channel_list_keeps_its_order(channels):
    assert parse_channels(", ".join(map(str, channels))) == parse_channels(channels) == tuple(channels)


@pytest.mark.parametrize("text", ["101-103", "(@101:103)", "101, 102-103", "101 – 103"])
def test_channel_ranges_are_read_as_people_write_them(text):
    assert parse_channels(text) == (101, 102, 103)


@pytest.mark.parametrize(
    ("cells", "filled"),
    [
        ("2", {1: "a", 2: "b"}),
        ("1,3-4", {1: "a", 3: "c", 4: "d"}),
        ("3-3", {3: "c"}),
        ("X9,007", {1: "X9", 2: "007"}),
        ("4=X9,1", {1: "a", 4: "X9"}),
        ({2: "Y"}, {2: "Y"}),
    ],
)
def test_filled_holders_are_a_count_numbers_or_serials(cells, filled):
    assert fill_holders(cells, "abcd") == filled


@pytest.mark.parametrize(
    ("cells", "words"), [("5", "no holder 5"), ("1,1", "twice"), ("1=x,2=x", "twice"), ("1,x", "mixes")]
)
def test_a_wrong_list_of_holders_is_refused(cells, words):
    with pytest.raises(InputError, match=words):
        fill_holders(cells, "abcd")
