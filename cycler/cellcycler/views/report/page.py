"""Puts the report together as one self-contained page."""

import io
import json
import time
from collections.abc import Sequence
from typing import Any

from ruamel.yaml import YAML

from cellcycler.analysis.grading.results import Grading
from cellcycler.engine.events import FLAGS
from cellcycler.session.summary import serial_numbers
from cellcycler.spec.version import version
from cellcycler.views import grades
from cellcycler.views.pages import render_with_charts
from cellcycler.views.pages.chart import Chart, session_names
from cellcycler.views.report.comparison import comparison_charts, unlike_conditions
from cellcycler.views.report.subject import Subject
from cellcycler.views.report.verdict import verdict_of

MAX_DOCUMENT_CHARS = 60_000


def report_page(subjects: Sequence[Subject], packed: Grading | None) -> str:
    names = session_names([subject.path for subject in subjects])
    comparison = comparison_charts(subjects, names) if len(subjects) > 1 else {}
    charts: dict[str, Chart] = {f"all-{key}": chart for key, chart in comparison.items()}
    for number, subject in enumerate(subjects, 1):
        charts |= {f"s{number}-{key}": chart for key, chart in subject.charts.items()}
    return render_with_charts(
        "report.html",
        charts,
        parts=[_part(subject, name) for subject, name in zip(subjects, names, strict=True)],
        comparison=comparison,
        unlike=unlike_conditions(subjects, names),
        packed=packed,
        words=grades,
        flags=FLAGS,
        version=version(),
        now=time.time(),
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
