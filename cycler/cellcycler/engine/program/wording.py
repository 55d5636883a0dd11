"""Steps and conditions as a lab notebook would put them."""

from collections.abc import Mapping

from cellcycler.spec import steps as written
from cellcycler.spec.quantities import Quantity, format_duration

_PHRASES = {
    "voltage_above": "a rise to {}",
    "voltage_below": "a fall to {}",
    "recharge": "{} recharged",
    "measured_capacity": "{} of the measured capacity",
    "soc": "{} state of charge",
    "temperature_below": "cooling to {}",
    "temperature_rise": "a rise of {}",
    "minus_dv": "{} past the peak",
    "settled": "settled to {}",
    "electrode": "the electrode gives {}",
    "capacity_below": "the capacity is under {}",
    "steady": "steady within {}",
}
_SCOPES = {"until": "until", "until_first": "until, for any one cell,", "exit_loop": "leaving the loop on"}


def phrase(key: str, value: Quantity) -> str:
    template = "{} of the rating" if key == "capacity" and value.unit == "%" else _PHRASES.get(key, "{}")
    return template.format(value)


def describe(step: written.Step, hold_limit_a: float | None = None) -> str:
    return " ".join([_action(step, hold_limit_a), *_endings(step)]).replace(" leaving the", ", leaving the")


def _endings(step: written.Step) -> list[str]:
    endings = []
    for scope, words in _SCOPES.items():
        if conditions := getattr(step, scope, None):
            given: Mapping[str, Quantity] = conditions.given()
            if scope == "until" and list(given) == ["time"] and isinstance(step, written.Flow):
                endings.append(f"for {given['time']}")
            else:
                timed = isinstance(step, written.Rest | written.Repeat) or bool(endings)
                lead = f"or {words}" if timed and scope != "exit_loop" else words
                endings.append(f"{lead} {' or '.join(phrase(key, value) for key, value in given.items())}")
    return endings


def _action(step: written.Step, hold_limit_a: float | None) -> str:
    if isinstance(step, written.Repeat):
        return f"Repeat {step.repeat:,} times" if step.repeat > 1 else "Once"
    if isinstance(step, written.Every):
        return f"Every {step.every:,} passes"
    if isinstance(step, written.Rest):
        return f"Rest {format_duration(step.rest_s)}"
    if isinstance(step, written.Wait):
        return f"Wait: {step.wait}"
    if isinstance(step, written.Chamber):
        return f"Chamber to {step.chamber_c:g} °C" + (f", soak {format_duration(step.soak_s)}" if step.soak_s else "")
    if isinstance(step, written.Flow):
        return _flow(step, hold_limit_a or 0.0)
    times = f", {step.times:,} times" if step.times > 1 else ""
    if isinstance(step, written.Drive):
        return f"Follow {step.table.file or 'a table'} ({format_duration(step.table.seconds[-1])}){times}"
    parts = [
        f"rest {format_duration(part.rest_s)}"
        if part.rest_s
        else f"{'+' if part.charge else '-'}{part.charge or part.discharge} {format_duration(part.for_s or 0)}"
        for part in step.pulse[:4]
    ]
    more = ", ..." if len(step.pulse) > 4 else ""
    return f"Pulse {', '.join(parts)}{more}{times}"


def _flow(step: written.Flow, hold_limit_a: float) -> str:
    level = step.charge or step.discharge
    if level is None:
        return f"Hold {step.hold_v:g} V ({'charging' if hold_limit_a > 0 else 'discharging'} at up to " + (
            f"{Quantity(abs(hold_limit_a), 'A')})"
        )
    text = f"{'Charge' if step.charge else 'Discharge'} at {level}"
    text += f", holding {step.hold_v:g} V" if step.hold_v else ""
    return text + (f" under {step.control.method} control" if step.control else "")
