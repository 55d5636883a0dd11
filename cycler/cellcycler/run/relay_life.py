"""How much of a multiplexer's life a test uses: each scan works the relay of every channel once."""

from collections.abc import Iterator

from cellbench import catalogue
from cellbench.drivers.meter import Scanner
from cellbench.wiring import Wiring
from cellcycler.engine.control.scan_timing import MAX_INTERVAL_S
from cellcycler.engine.program.duration import Plan
from cellcycler.engine.program.tree import Loop, Task

LIFE_OPERATIONS = (1_000_000, 10_000_000)
"""The least and the most that a 34901A's relays last, by the 34972A's manual."""
WARN_SHARE = 0.1


def relay_life_warnings(root: Loop, plan: Plan, wiring: Wiring, cells: int, scan_s: float) -> list[str]:
    """A warning if the test uses over a tenth of the least life."""
    scans = plan.duration_s * _scans_per_s(root, plan, scan_s)
    least, most = LIFE_OPERATIONS
    if scans <= WARN_SHARE * least or not _works_relays(wiring, cells):
        return []
    return [
        f"This test makes about {float(f'{scans:.2g}'):,.0f} scans, and each works the multiplexer's relays once. They "
        f"last {least // 10**6} to {most // 10**6} million operations, so it uses {100 * scans / most:.0f} to "
        f"{100 * scans / least:.0f} % of their life. A longer sample_every spares them, up to "
        f"{MAX_INTERVAL_S:g} s, since the cells are checked that often. Keep a spare card."
    ]


def _works_relays(wiring: Wiring, cells: int) -> bool:
    if "scanner" not in wiring.instruments:
        return False
    driver = catalogue.model_of("scanner", wiring.instruments["scanner"]).drivers["scanner"]
    channels = 2 * cells if wiring.temperature_channels else cells
    if wiring.electrode_channel is not None:
        channels += 1
    return isinstance(driver, type) and issubclass(driver, Scanner) and channels >= driver.fewest_scanned


def _scans_per_s(root: Loop, plan: Plan, scan_s: float) -> float:
    """The mean over the whole test, with each step weighted by the time spent in it."""
    spans = list(_spans(root, plan, 1.0))
    total_s = sum(seconds for _, seconds in spans)
    return sum(seconds / _interval_s(task, scan_s) for task, seconds in spans) / total_s if total_s else 0.0


def _spans(loop: Loop, plan: Plan, times: float) -> Iterator[tuple[Task, float]]:
    times *= plan.passes.get(id(loop), loop.times) / (loop.every or 1)
    for child in loop.children:
        if isinstance(child, Task):
            yield child, times * plan.task_s.get(child.id, 0.0)
        else:
            yield from _spans(child, plan, times)


def _interval_s(task: Task, scan_s: float) -> float:
    interval_s = min(task.sample_every_s, MAX_INTERVAL_S)
    if task.durations_s:  # every change of a pulse or table is scanned
        interval_s = min(interval_s, sum(task.durations_s) / len(task.durations_s))
    return max(interval_s, scan_s)
