"""The results of `bench test` and `bench calibrate`."""

from typing import Any

from rich.console import Console

from cellcycler.spec.quantities import Quantity
from cellcycler.views.terminal.parts import number, plain, print_notes, table_of
from cellcycler.wording import counted

_NOISES = (
    ("voltage_v", "cell voltages", "V"),
    ("temperature_c", "thermocouples", "K"),
    ("ammeter_a", "ammeter", "A"),
    ("load_a", "load", "A"),
    ("supply_a", "supply", "A"),
)


def print_check(console: Console, result: dict[str, Any]) -> None:
    _print_title(console, result)
    relay_headings = ("Relay", "Moves") if any(row["relay"] is not None for row in result["cells"]) else ()
    table = table_of("Cell", "Volts", "mohm", *relay_headings, "Finding", left=("Finding",))
    for row in result["cells"]:
        figures = [number(row["voltage_v"], 4), number(row["resistance_ohm"], 1, 1e3)]
        if relay_headings:
            figures += [str(row["relay"]), f"cell {row['moves']}" if row["moves"] else "-"]
        table.add_row(str(row["cell"]), *figures, plain(", ".join(row["problems"]).replace("_", " "), "red"))
    console.print(table)
    if result["current_a"]:
        console.print(f"Tested at {_amount(result['current_a'], 'A')}. One scan takes {result['scan_s']:.2f} s.")
    _print_untidiness(console, result)
    if result["loop_ohm"]:
        loop = _amount(result["loop_ohm"], "ohm")
        console.print(f"The loop has {loop} without its cells. For the bench file: wiring: {loop}", soft_wrap=True)
    print_notes(console, result["notes"])
    for problem in result["problems"]:
        console.print(plain(problem["message"], "red"), soft_wrap=True)
    count = len(result["problems"])
    verdict = f"{counted(count, 'problem')} to mend; then test again." if count else "The wiring is sound."
    console.print(verdict, style="bold red" if count else "bold green")


def _print_untidiness(console: Console, result: dict[str, Any]) -> None:
    for role, timing in result["timing"].items():
        parts = [f"lag {timing['lag_s']:.2f} s"]
        if timing["ramp_s"] is not None:
            bound = "" if "ammeter" in result["instruments"] else " at most, which may include the lag"
            parts.append(f"ramp {timing['ramp_s']:.2f} s{bound}")
        if "run_down_s" in timing:
            idle = f" to {timing['idle_v']:.1f} V" if timing["idle_v"] else ""
            parts.append(f"run-down {timing['run_down_s']:.2f} s{idle}")
        console.print(f"The {role}: {', '.join(parts)}.", soft_wrap=True)
    noises = [
        f"{name} {value:.2g} °C" if unit == "K" else f"{name} {_amount(value, unit)}"
        for key, name, unit in _NOISES
        if (value := result["noise"].get(key)) is not None
    ]
    console.print(f"Noise, rms: {', '.join(noises)}.", soft_wrap=True)


def print_calibration(console: Console, result: dict[str, Any]) -> None:
    _print_title(console, result)
    console.print(plain(f"Reference: {result['reference']}"))
    table = table_of("Meter", "Offset", "Noise, rms", "Gain", "Good to", "Up to", left=("Meter",))
    for role, meter in result["meters"].items():
        gain = ("-",) * 3
        if meter["gain"]:
            top = _amount(abs(meter["points"][-1]["reference_a"]), "A")
            gain = (f"{meter['gain']:.5f}", f"{100 * meter['gain_error']:.3f} %", top)
        table.add_row(role, _amount(meter["offset_a"], "A"), _amount(meter["noise_a"], "A"), *gain)
    console.print(table)
    print_notes(console, result["notes"])
    if result["file"]:
        runs = "Runs with --sim" if result["simulated"] else "Runs"
        console.print(plain(f"Saved as {result['file']}. {runs} on this bench now apply it.", "green"), soft_wrap=True)


def _print_title(console: Console, result: dict[str, Any]) -> None:
    console.print(plain(f"Bench {result['bench']}{' (simulated)' if result['simulated'] else ''}", "bold"))


def _amount(value: float, unit: str) -> str:
    return str(Quantity(float(f"{value:.3g}"), unit))
