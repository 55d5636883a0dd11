"""The session file: one SQLite database. docs/sessions.md describes every column."""

from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

FORMAT_VERSION = 2
"""Every earlier format has these tables too, and is read as it is."""
APPLICATION_ID = 0x43454C4C  # "CELL"
MAX_CELLS = 62  # `in_string` is one SQLite integer

VOLTAGE_TYPE = "<f8"
TEMPERATURE_TYPE = "<f4"
SOC_TYPE = "<f2"

SCHEMA = f"""
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {FORMAT_VERSION};
CREATE TABLE state (key TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE scans (
    scan INTEGER PRIMARY KEY, time_s REAL NOT NULL, unix_s REAL, cycle INTEGER NOT NULL, step INTEGER NOT NULL,
    current_a REAL, in_string INTEGER NOT NULL, before_ah REAL NOT NULL, after_ah REAL NOT NULL, gap INTEGER NOT NULL,
    voltage_v BLOB NOT NULL, temperature_c BLOB, soc BLOB, electrode_v REAL, ambient_c REAL,
    ammeter_a REAL, load_v REAL, load_a REAL, supply_v REAL, supply_a REAL,
    ready_s REAL, stopped_s REAL, started_s REAL,
    set_current_a REAL, set_string INTEGER, set_limit_v REAL, due_s REAL, checksum INTEGER
);
CREATE TABLE events (
    number INTEGER PRIMARY KEY, scan INTEGER NOT NULL, time_s REAL NOT NULL, kind TEXT NOT NULL, cell INTEGER,
    message TEXT NOT NULL, data TEXT NOT NULL
);
CREATE INDEX events_by_kind ON events (kind);
CREATE TABLE requests (number INTEGER PRIMARY KEY, action TEXT NOT NULL, cell INTEGER, answer TEXT);
CREATE VIEW removals AS
    SELECT cell, json_extract(data, '$.id') AS id, json_extract(data, '$.cycle') AS cycle,
        json_extract(data, '$.kind') AS kind, json_extract(data, '$.reason') AS reason, time_s,
        json_extract(data, '$.voltage_v') AS voltage_v, json_extract(data, '$.ah') AS ah,
        json_extract(data, '$.wh') AS wh, json_extract(data, '$.flags') AS flags
    FROM events WHERE events.kind = 'removal';
"""


class Row(NamedTuple):
    """One row of `scans`.

    The charge that moved since the row before comes in two signed parts: `before_ah` at that row's voltage and
    `after_ah` at this row's. Both went through the cells that were in the string at the row before. Positive parts
    add up to the charge count and negative parts to the discharge count.
    """

    scan: int
    time_s: float
    unix_s: float | None
    cycle: int
    step: int
    current_a: float | None
    in_string: int
    """Bit 0 is the session's first cell."""
    before_ah: float
    after_ah: float
    gap: int
    """1 if the time since the row before went unobserved."""
    voltage_v: bytes
    temperature_c: bytes | None = None
    soc: bytes | None = None
    electrode_v: float | None = None
    ambient_c: float | None = None
    # The rest is what replay needs: raw readings, the times of the current's edges, and the decision that followed.
    ammeter_a: float | None = None
    load_v: float | None = None
    load_a: float | None = None
    supply_v: float | None = None
    supply_a: float | None = None
    ready_s: float | None = None
    stopped_s: float | None = None
    started_s: float | None = None
    set_current_a: float | None = None
    set_string: int | None = None
    set_limit_v: float | None = None
    due_s: float | None = None
    checksum: int | None = None


@dataclass(frozen=True)
class Info:
    """What does not change in a session. Profile, cell and bench are resolved, in the form that users write."""

    name: str
    origin: Literal["run", "import", "replay"]
    simulated: bool
    version: str
    cells: list[int]
    """The number of each cell, which is its holder's. Every per-cell array and list follows this order."""
    ids: list[str]
    started_unix: float | None = None
    profile: dict[str, Any] | None = None
    cell: dict[str, Any] | None = None
    bench: dict[str, Any] | None = None
    instruments: dict[str, str] = field(default_factory=dict)
    """Each role's answer to `*IDN?`."""
    calibration: dict[str, Any] | None = None
    setup: dict[str, Any] | None = None
    """What the engine was told about the bench."""
    source: dict[str, Any] | None = None
    """For an import or a replay, where the readings came from."""

    @property
    def has_virtual_time(self) -> bool:
        """Whether its clock may run faster than the world's. A served simulation's does not."""
        return self.simulated and not (self.bench or {}).get("simulated")


@dataclass(frozen=True)
class Stretch:
    """A part of a run that one revision of the engine's rules made, with one description of the bench."""

    rules: int
    setup: dict[str, Any]
    scans: int = 0
    events: int = 0
    """How many scans and events came before it."""
    engine: dict[str, Any] | None = None
    """The state that it began in, unless it is the first."""
