"""What a reader of exported numbers needs to know about where they came from."""

import json
from pathlib import Path
from typing import Any

from cellcycler.analysis.study import Study
from cellcycler.spec.version import version


def describe(study: Study) -> dict[str, Any]:
    """The bench itself is left out: its addresses mean nothing to others, and exports get published."""
    session = study.session
    info, summary = session.info, session.summary()
    return {
        "name": info.name,
        "simulated": info.simulated,
        "origin": info.origin,
        "session_file": session.path.name,
        "recorded_by": f"cellcycler {info.version}",
        "exported_by": f"cellcycler {version()}",
        "sign": "Positive current charges the cell.",
        "started_unix": info.started_unix,
        **{key: summary[key] for key in ("status", "reason", "duration_s", "cells", "warnings", "gaps", "faults")},
        "profile": info.profile,
        "cell_definition": info.cell,
        "instruments": info.instruments,
        "calibration": info.calibration,
        "source": info.source,
        "table_notes": {name: notes for name, f in study.tables.items() if len(f) and (notes := f.attrs.get("notes"))},
    }


def write_json(path: Path, data: dict[str, Any]) -> None:
    path.write_text(json.dumps(data, indent=2) + "\n", encoding="utf-8")
