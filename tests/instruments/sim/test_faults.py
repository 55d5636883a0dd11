from pathlib import Path

import pytest
from pytest import approx
from pyvisa import VisaIOError

from cellbench.errors import SetupError
from cellbench.sim.faults import KINDS, Fault, check_fault
from instruments.sim.rigs import Rig, reference_wiring

AT_S = 100


def struck(what, discharge_a=0, **details):
    """A bench with every cell in, just after the fault began."""
    rig = Rig(faults=(Fault(what, AT_S, **details),)).put_in()
    rig.send("scanner", "CONF:TEMP TC,K,(@301:304)", "TEMP:TRAN:TC:CHEC ON,(@301:304)")
    rig.clock.sleep(AT_S - 0.1 - rig.clock.now())
    if discharge_a:
        rig.discharge(discharge_a)
    rig.clock.sleep(0.11)
    return rig


def test_welded_relay_stays_in_while_the_card_says_it_moved():
    rig = struck("relay_welded", cell=2).put_in(1)
    assert (rig.bench.in_string, rig.ask("scanner", "ROUT:CLOS? (@202)")) == ((True, True, False, False), "0")


def test_stuck_relay_stays_out_once_bypassed_and_until_the_fault_ends():
    rig = struck("relay_stuck_out", cell=2, for_s=10)
    assert rig.bench.in_string[1]
    assert not rig.put_in(1).put_in().bench.in_string[1]
    rig.clock.sleep(10)
    assert rig.bench.in_string[1]


def test_swapped_relays_move_each_others_cells():
    assert struck("relays_swapped", cell=1, value=3).put_in(1, 2).bench.in_string == (False, True, True, False)


@pytest.mark.parametrize(
    ("what", "cell_v", "bypass_helps"),
    [("relay_open", 1.2, False), ("cell_open", 1.2, True), ("cell_missing", 0, True)],
)
def test_break_in_the_loop_stops_the_current(what, cell_v, bypass_helps):
    rig = struck(what, 1, cell=2)
    assert (rig.bench.current_a, rig.volts()[1]) == (0, approx(cell_v, abs=1e-4))
    assert rig.put_in(1, 3, 4).bench.current_a == -bypass_helps


def test_reversed_cell_reads_negative_and_is_charged_by_a_discharge():
    rig = struck("cell_reversed", cell=2)
    assert (rig.volts()[1], rig.number("load", "MEAS:VOLT?")) == (-1.2, 2.4)
    rig.discharge(1)
    rig.clock.sleep(360)
    assert (rig.truth("charge_ah"), rig.truth("discharge_ah")) == (approx([0, 0.1, 0, 0]), approx([0.1, 0, 0.1, 0.1]))


@pytest.mark.parametrize(
    ("what", "value", "cell_v", "string_v"),
    [("cell_short", None, 0, 3.52), ("high_resistance", 0.2, 0.99, 4.51), ("sense_loose", 0.3, 0.3, 4.71)],
)
def test_fault_shows_on_the_cell_and_perhaps_on_the_string(what, value, cell_v, string_v):
    rig = struck(what, 1, cell=2, value=value)
    assert rig.volts() == approx([1.19, cell_v, 1.19, 1.19], abs=1e-4)
    assert rig.number("load", "MEAS:VOLT?") == approx(string_v, abs=1e-4)


def test_leak_drains_a_resting_cell_uncounted():
    rig = struck("cell_leak", cell=1, value=0.4)
    rig.clock.sleep(3600)
    assert (rig.truth("soc")[:2], rig.truth("discharge_ah")[0]) == (approx([0.4, 0.5], abs=1e-5), 0)


@pytest.mark.parametrize(("what", "value", "reading"), [("cell_hot", 30, 55), ("thermocouple_open", None, 9.9e37)])
def test_fault_shows_on_one_thermocouple(what, value, reading):
    assert struck(what, cell=3, value=value).numbers("scanner", "READ?") == [25, 25, reading, 25]


def test_open_thermocouple_looks_plausible_unless_the_check_is_on():
    assert struck("thermocouple_open", cell=1).number("scanner", "MEAS:TEMP? TC,K,(@301)") == 23


@pytest.mark.parametrize(
    ("where", "frozen"), [({"cell": 2}, [False, True, False, False]), ({"instrument": "scanner"}, [True] * 4)]
)
def test_frozen_reading_repeats(where, frozen):
    rig = struck("frozen_reading", 1, **where)
    before = rig.volts()
    rig.clock.sleep(100)
    assert [old == new for old, new in zip(before, rig.volts(), strict=True)] == frozen


@pytest.mark.parametrize(
    ("what", "details", "true_load_shunt_a"),
    [
        ("shunt_reversed", {}, (-2, 2, 2)),
        ("current_error", {"instrument": "load", "value": -0.25}, (-1.5, 1.5, -1.5)),
        ("meter_error", {"instrument": "load", "value": 0.1}, (-2, 2.2, -2)),
        ("meter_error", {"instrument": "ammeter", "value": 0.1}, (-2, 2, -2.2)),
        ("panel_change", {"instrument": "load", "value": 3}, (-3, 3, -3)),
        ("output_off", {"instrument": "load"}, (0, 0, 0)),
        ("protection_trip", {"instrument": "load"}, (0, 0, 0)),
    ],
)
def test_fault_shows_in_the_current(what, details, true_load_shunt_a):
    rig = struck(what, 2, **details)
    seen = rig.bench.current_a, rig.number("load", "MEAS:CURR?"), rig.number("ammeter", "READ?") / 0.01
    assert seen == approx(true_load_shunt_a)


def test_tripped_supply_stays_off_until_cleared():
    rig = struck("protection_trip", instrument="supply")
    assert (rig.number("supply", "STAT:QUES:COND?"), rig.error_after("supply", "OUTP ON")) == (1, -221)
    rig.send("supply", "OUTP:PROT:CLE", "OUTP ON")


def test_missing_card_leaves_its_slot_empty():
    rig = struck("card_missing", instrument="bypass")
    assert rig.ask("scanner", "SYST:CTYP? 200") == "HEWLETT-PACKARD,0,0,0"
    assert rig.error_after("scanner", "ROUT:CLOS (@201)") == 111


def test_reboot_drops_the_connection_and_the_settings():
    rig = struck("reboot", 1, instrument="load")
    for attempt in (lambda: rig.load.query("INP?"), lambda: rig.open("load")):
        with pytest.raises(VisaIOError):
            attempt()
    rig.clock.sleep(2)
    load = rig.open("load")
    assert [load.query(query) for query in ("INP?", "CURR?", "*ESR?")] == ["0", "0.000", "128"]


def test_silent_instrument_still_obeys():
    rig = struck("silent", 1, instrument="load")
    with pytest.raises(VisaIOError, match="TMO"):
        rig.load.query("INP OFF;*OPC?")
    assert rig.bench.outputs_on() == []


def test_disconnected_load_carries_on_and_can_be_reached_afterwards():
    rig = struck("disconnect", 1, instrument="load", for_s=30)
    with pytest.raises(VisaIOError, match="CONN_LOST"):
        rig.load.write("INP OFF")
    rig.clock.sleep(30)
    assert rig.open("load").query("INP?") == "1"


@pytest.mark.parametrize("role", ["supply", "scanner"])
def test_late_reply_answers_the_next_query(role):
    rig = struck("late_reply", instrument=role)
    with pytest.raises(VisaIOError, match="TMO"):
        rig.ask(role, "*OPC?")
    assert rig.ask(role, "*IDN?") == "1"


@pytest.mark.parametrize(
    ("what", "reply"),
    [
        ("garbled_reply", "4.80\xff#\x7f0"),
        ("short_reply", "4.80"),
        ("empty_reply", ""),
        ("overload", "+9.90000000E+37"),
        ("nan_reply", "NaN"),
    ],
)
def test_reply_fault_hits_once_or_for_its_duration(what, reply):
    for for_s, second in ((None, "4.800000"), (10, reply)):
        rig = struck(what, instrument="load", for_s=for_s)
        assert [rig.ask("load", "MEAS:VOLT?") for _ in range(2)] == [reply, second]
        rig.clock.sleep(10)
        assert rig.ask("load", "MEAS:VOLT?") == "4.800000"


def test_lost_command_spares_queries_and_leaves_no_error():
    rig = struck("lost_command", instrument="supply")
    assert rig.number("supply", "VOLT?") == 0
    rig.send("supply", "VOLT 2", "CURR 3")
    assert (rig.number("supply", "VOLT?"), rig.number("supply", "CURR?")) == (0, 3)


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (Fault("relay_weld", cell=1), 'Did you mean "relay_welded"'),
        (Fault("relay_welded"), "Give `cell`"),
        (Fault("cell_hot", cell=5), "Use 1 to 4"),
        (Fault("silent", cell=1), "takes no cell"),
        (Fault("output_off", instrument="scanner"), "load, supply"),
        (Fault("silent", instrument="chamber"), "has none"),
        (Fault("frozen_reading", cell=1, instrument="load"), "one place"),
        (Fault("shunt_reversed"), "no shunt"),
        (Fault("reboot", for_s=1, instrument="load"), "Remove `for`"),
        (Fault("silent", -1, instrument="load"), "before the run"),
        (Fault("cell_short", cell=1, value=1), "Remove `value`"),
        (Fault("high_resistance", cell=1, value=float("nan")), "out of range"),
        (Fault("relays_swapped", cell=1, value=1), "second cell"),
    ],
)
def test_impossible_fault_is_refused_with_a_remedy(fault, message):
    with pytest.raises(SetupError, match=message):
        check_fault(fault, reference_wiring(ammeter=None))


def test_manual_lists_every_fault():
    manual = (Path(__file__).parents[3] / "docs" / "simulation.md").read_text(encoding="utf-8")
    assert [name for name in KINDS if f"| `{name}` |" not in manual] == []
