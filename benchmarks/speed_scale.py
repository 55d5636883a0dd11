"""Long tests and large sessions, through the installed command. Needs Linux and 2 GB of disk."""

import json
import sqlite3
import subprocess
import time
from contextlib import closing
from pathlib import Path

import cellcycler
from cellcycler.session.format import Row
from workloads import CYCLER, bench_file, best_s, profile_file, report, wait_for, weigh

LARGE_SCANS = 3_000_000
CYCLE = [
    {"discharge": "1C", "until": {"time": "15 min"}},
    {"rest": "5 min"},
    {"charge": "1C", "until": {"recharge": "100 %"}},
    {"rest": "5 min"},
]


def command(*arguments: object) -> None:
    subprocess.run([*CYCLER, *map(str, arguments)], stdout=subprocess.DEVNULL, check=True)


def cycling(folder: Path, cycles: int) -> tuple[Path, float, float]:
    """The session, the seconds and the peak memory in MB of a run that a fault ends in a last, long rest."""
    steps = [{"repeat": cycles, "steps": CYCLE}, {"rest": "1000 d"}]
    fault = {"what": "reboot", "instrument": "ammeter", "at": f"{cycles * 41} min"}
    bench, path = bench_file(folder, 20, soc="70 %", faults=[fault]), folder / f"{cycles}.sqlite"
    arguments = ["run", profile_file(folder, steps, "lfp-2ah"), "--bench", bench, "--sim", "--out", path]
    _, seconds, megabytes = weigh(*arguments)
    status = cellcycler.read_status(path)
    assert (status["status"], status["cycle"]) == ("faulted", cycles), status["reason"]
    return path, seconds, megabytes


def pad(path: Path) -> None:
    """Repeats a session's scans until there are three million."""
    columns = ", ".join(Row._fields[1:])
    with closing(sqlite3.connect(path)) as database, database:
        while (count := database.execute("SELECT max(scan) FROM scans").fetchone()[0]) < LARGE_SCANS:
            database.execute(
                f"INSERT INTO scans ({columns}) SELECT {columns} FROM scans LIMIT ?", (LARGE_SCANS - count,)
            )
        progress = json.loads(database.execute("SELECT value FROM state WHERE key = 'progress'").fetchone()[0])
        database.execute(
            "UPDATE state SET value = ? WHERE key = 'progress'", (json.dumps(progress | {"scans": count}),)
        )


def resume_s(path: Path) -> float:
    """Until the first new scan is in the session."""
    session, start_s = cellcycler.open_session(path), time.perf_counter()
    with subprocess.Popen([*CYCLER, "resume", str(path), "--speed", "100"], stdout=subprocess.DEVNULL) as process:
        wait_for(lambda: session.scan_count() > LARGE_SCANS)
        seconds = time.perf_counter() - start_s
        process.terminate()
    return seconds


def measure(folder: Path) -> list[bool]:
    help_s = best_s(lambda: command("--help"), 5)
    _, short_s, short_mb = cycling(folder, 100)
    path, long_s, long_mb = cycling(folder, 1000)
    row_bytes = path.stat().st_size / cellcycler.read_status(path)["scans"]
    pad(path)
    times_s = {
        words: best_s(lambda words=words: command(*words.split(), path)) for words in ("summary --json", "status")
    }
    times_s["resume"] = resume_s(path)
    return [
        report("cycler --help", f"{help_s:.2f} s", "0.3 s", help_s < 0.3),
        report("Time of 1,000 cycles against 100", f"{long_s:.1f} s, {short_s:.1f} s", "11x", long_s <= 11 * short_s),
        report("Their memory", f"{long_mb:.0f} MB, {short_mb:.0f} MB", "1.1x", long_mb <= 1.1 * short_mb),
        report("On disk, with events", f"{row_bytes:.0f} bytes a scan", "600", row_bytes <= 600),
        *(report(f"{name} on 3 million scans", f"{s:.2f} s", "2 s", s < 2) for name, s in times_s.items()),
    ]
