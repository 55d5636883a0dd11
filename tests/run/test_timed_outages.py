"""A rehearsal that a passing fault has stopped can be resumed."""

import pytest

import cellcycler
from rehearsal import assert_left_safe, rehearse, truth

CHARGE = [{"charge": "C/2", "until": {"time": "30 min"}}]


def fault(what, at="1 min", lasts="5 min", **keys):
    return {"what": what, "at": at, **({"for": lasts} if lasts else {}), **keys}


@pytest.mark.parametrize(
    "faults",
    [
        [fault("silent", instrument="scanner")],
        [fault("disconnect", instrument="supply")],
        [fault("garbled_reply", instrument="ammeter")],
        [fault("relay_open", cell=1)],
        [fault("reboot", lasts=None, instrument="scanner", value="5 min")],
        [fault("silent", instrument="scanner"), fault("silent", at="362 s", instrument="ammeter")],
    ],
    ids=lambda faults: "+".join(each["what"] for each in faults),
)
def test_resume_waits_out_a_fault_that_ends_by_itself(tmp_path, faults):
    session = rehearse(tmp_path, CHARGE, cells=2, soc="50 %", faults=faults)
    assert session.status == "faulted"
    assert cellcycler.resume_session(session).status == "completed"
    assert_left_safe(session)
    for cell, true in zip(session.summary()["cells"], truth(session)["cells"], strict=True):
        assert 0.998 * cell["charge_ah"] < true["charge_ah"] < 1.002 * cell["charge_ah"] + cell["gap_charge_ah"]
    assert cellcycler.replay_session(session).difference is None


def test_resume_does_not_mend_a_fault_without_an_end(tmp_path):
    session = rehearse(tmp_path, CHARGE, soc="50 %", faults=[fault("silent", lasts=None, instrument="scanner")])
    with pytest.raises(cellcycler.InputError, match="did not answer"):
        cellcycler.resume_session(session)


def test_resume_does_not_skip_a_later_outage(tmp_path):
    faults = [fault("silent", instrument="scanner"), fault("silent", at="20 min", instrument="scanner")]
    session = cellcycler.resume_session(rehearse(tmp_path, CHARGE, soc="50 %", faults=faults))
    assert (session.status, session.summary()["duration_s"]) == ("faulted", pytest.approx(1200, abs=15))
