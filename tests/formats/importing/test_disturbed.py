"""A known test, in any layout and disturbed in any of the known ways, is never wrong in silence."""

import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cellcycler.formats.importing.columns import Flags
from cellcycler.formats.importing.importer import analyse
from cellcycler.spec.errors import InputError
from formats.importing.logs import LAYOUTS, records

EVERY_S = 150
OHMS = 0.05


@st.composite
def plans(draw):
    """Steps of a cell whose voltage rises by 0.3 V for each amp-hour, and which stays between empty and 3 Ah."""
    plan, ah = [(0.0, 600, 3.75, 3.75)], 1.5
    for _ in range(draw(st.integers(2, 6))):
        current_a = draw(st.sampled_from([-2.0, -1.0, -0.5, 0.0, 0.5, 1.0, 2.0])) if len(plan) > 1 else -1.0
        length_s = EVERY_S * draw(st.sampled_from([1, 2, 6, 12, 18] if len(plan) > 1 else [6, 18]))
        if not 0 <= ah + current_a * length_s / 3600 <= 3:
            current_a = -current_a or 0.0
        moved_ah = current_a * length_s / 3600
        first_v = 3.3 + 0.3 * ah + OHMS * current_a
        plan.append((current_a, length_s, first_v, first_v + 0.3 * moved_ah))
        ah += moved_ah
    return plan


def inner_row(test, choice):
    """A row that is neither first nor last in its step, if there is one."""
    rows = [b.n for a, b, c in zip(test, test[1:], test[2:], strict=False) if a.step == c.step]
    return rows[choice % len(rows)]


def unsigned(test, choice):
    return [r._replace(i=abs(r.i)) for r in test]


def zero_at_each_step(test, choice):
    return [r._replace(t=0) if r.step_t == 0 else r for r in test]


def stray_zero(test, choice):
    return [r._replace(t=0) if r.n == inner_row(test, choice) else r for r in test]


def counter_drops_out(test, choice):
    return [r._replace(step_ah=0, charged=0, discharged=0) if r.n == inner_row(test, choice) else r for r in test]


def counter_resets(test, choice):
    at = test[inner_row(test, choice) - 1]

    def since(r):
        step_ah = r.step_ah - at.step_ah if r.step == at.step else r.step_ah
        counts = {"step_ah": step_ah, "charged": r.charged - at.charged, "discharged": r.discharged - at.discharged}
        return r._replace(**{name: round(ah, 6) for name, ah in counts.items()})

    return [since(r) if r.n > at.n else r for r in test]


def counter_in_another_unit(test, choice):
    return [r._replace(step_ah=r.step_ah * 1e3, charged=r.charged * 1e3, discharged=r.discharged * 1e3) for r in test]


def two_cells(test, choice):
    return [row for r in test for row in (r, r._replace(v=round(r.v - 0.2, 4)))]


def quoted_lines(text):
    return "".join('"' + line.replace('"', '""') + '"\n' for line in text.splitlines())


def other_brackets(text):
    return re.sub(r"\((m?[AV]h?|s|h)\)", r"{\1}", text)


def german_numbers(text):
    """Where commas are free to become decimal marks."""

    def german(number):
        return f"{int(number[1]):,}".replace(",", ".") + ("," + number[2] if (number[2] or "").strip("0") else "")

    if re.search(r'["$;]|, |\d,\d+E', text) or "\t" in text or "," not in text:
        return text
    return re.sub(r"(?<![^;\n-])(0|[1-9]\d*)(?:\.(\d+))?(?=[;\n])", german, text.replace(",", ";"))


def unchanged(what, choice=None):
    return what


OF_THE_TEST = [unchanged, unsigned, zero_at_each_step, stray_zero, counter_drops_out, counter_resets]
OF_THE_TEST += [counter_in_another_unit, two_cells]
OF_THE_TEXT = [unchanged, quoted_lines, other_brackets, german_numbers]


def outcome(path, text):
    """Charge, discharge and duration, and the warnings. None for a refusal."""
    path.write_text(text, encoding="utf-8")
    try:
        progress = analyse([path], Flags())[0].progress()
    except InputError:
        return None, []
    return (progress.cells[0].charge_ah, progress.cells[0].discharge_ah, progress.time_s), progress.warnings


def figures(plan):
    ah = [sum(max(sign * current_a, 0) * length_s / 3600 for current_a, length_s, *_ in plan) for sign in (1, -1)]
    return pytest.approx((*ah, sum(length_s for _, length_s, *_ in plan)), rel=2e-3, abs=3e-3)


@pytest.mark.parametrize("name", LAYOUTS)
@settings(max_examples=8, derandomize=True, deadline=None, database=None)
@given(plans(), st.sampled_from(OF_THE_TEST), st.sampled_from(OF_THE_TEXT), st.integers(0, 99))
def test_a_disturbed_log_is_right_or_refused_or_warned_of(tmp_path_factory, name, plan, disturb, resave, choice):
    text = resave(LAYOUTS[name](disturb(records(plan, EVERY_S), choice)))
    found, warnings = outcome(tmp_path_factory.getbasetemp() / "disturbed.txt", text)
    if disturb is unchanged or (found is not None and not warnings):
        assert found == figures(plan)
