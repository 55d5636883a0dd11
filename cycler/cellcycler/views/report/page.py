"""Puts the report together as one self-contained page."""

import base64
import hashlib
import io
import json
import time
from collections.abc import Sequence
from typing import Any

from markupsafe import Markup
from ruamel.yaml import YAML

from cellcycler.analysis.grading.results import Grading
from cellcycler.engine.events import FLAGS
from cellcycler.session.summary import serial_numbers
from cellcycler.spec.version import version
from cellcycler.views import grades
from cellcycler.views.pages import asset, render
from cellcycler.views.pages.chart import Chart
from cellcycler.views.report.charts import session_charts
from cellcycler.views.report.comparison import comparison_charts
from cellcycler.views.report.subject import Subject
from cellcycler.views.report.verdict import verdict_of

MAX_DOCUMENT_CHARS = 60_000


def report_page(subjects: Sequence[Subject], packed: Grading | None) -> str:
    names = [subject.path.stem for subject in subjects]
    if len(set(names)) < len(names):
        names = [f"{number}: {name}" for number, name in enumerate(names, 1)]
    parts = [_part(subject, name) for subject, name in zip(subjects, names, strict=True)]
    comparison = comparison_charts(subjects, names) if len(subjects) > 1 else {}
    charts: dict[str, Chart] = {f"all-{key}": chart for key, chart in comparison.items()}
    for number, part in enumerate(parts, 1):
        charts |= {f"s{number}-{key}": chart for key, chart in part["charts"].items()}
    data = json.dumps({key: chart.plain() for key, chart in charts.items()}, separators=(",", ":"), allow_nan=False)
    scripts = [asset(name) for name in ("plotly.js", "charts.js", "report.js")]
    return render(
        "report.html",
        parts=parts,
        comparison=comparison,
        packed=packed,
        words=grades,
        flags=FLAGS,
        version=version(),
        now=time.time(),
        styles=Markup(asset("base.css") + asset("report.css")),
        data=Markup(data.replace("<", "\\u003c")),
        scripts=[Markup(script) for script in scripts],
        script_hashes=" ".join(f"'sha256-{_digest(script)}'" for script in scripts),
    )


def _part(subject: Subject, name: str) -> dict[str, Any]:
    info = subject.info
    profile = info.profile
    if profile and info.cell and profile.get("cell") == info.cell:
        profile = profile | {"cell": "cell.yaml"}
    documents = {
        "Profile": profile,
        "Bench": info.bench,
        "Calibration": info.calibration,
        "Source": info.source,
        "Cell definition, cell.yaml": info.cell,
    }
    return {
        "name": name,
        "subject": subject,
        "verdict": verdict_of(subject),
        "charts": session_charts(subject),
        "serials": dict(zip(info.cells, serial_numbers(info), strict=True)),
        "documents": {title: _yaml(document) for title, document in documents.items() if document},
    }


def _yaml(document: object) -> str:
    if len(compact := json.dumps(document)) > MAX_DOCUMENT_CHARS:
        return f"{compact[:MAX_DOCUMENT_CHARS]}\n… The session holds the rest."
    yaml, text = YAML(typ="safe", pure=True), io.StringIO()
    yaml.width, yaml.representer.sort_base_mapping_type_on_output = 100, False
    yaml.dump(document, text)
    return text.getvalue()


def _digest(script: str) -> str:
    return base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
