"""JSON Schemas of the files that users write, for editors to complete and check them with."""

import json
from pathlib import Path
from typing import Any

from cellcycler.spec.bench import Bench
from cellcycler.spec.cell import Cell
from cellcycler.spec.errors import InputError, quoted, suggest
from cellcycler.spec.profile import Profile
from cellcycler.spec.schedule import Schedule

Schema = dict[str, Any]

KINDS = ("profile", "cell", "bench", "schedule")

_VALUES = {"type": "object", "additionalProperties": {"type": ["string", "number", "boolean", "object", "null"]}}
_PARAMETER = {"type": "string", "pattern": r"\$"}
_SENTENCE = {"type": "string", "pattern": "^ *([Rr]est|[Cc]harge|[Dd]ischarge|[Hh]old|\\$)"}
_INCLUDE = {
    "type": "object",
    "properties": {"include": {"type": "string"}, "with": _VALUES},
    "required": ["include"],
    "additionalProperties": False,
}


def json_schema(kind: str) -> Schema:
    """The schema of a `profile`, `cell`, `bench` or `schedule` file."""
    if kind not in KINDS:
        raise InputError(f"{quoted(kind)} is no kind of file. {suggest(kind, KINDS)}")
    model = {"profile": Profile, "cell": Cell, "bench": Bench, "schedule": Schedule}[kind]
    schema: Schema = _tidy(model.model_json_schema())  # type: ignore[attr-defined]
    parts = schema.get("$defs", {})
    schema["required"] = [key for key in schema.get("required", []) if key != "name"]
    if kind in ("profile", "cell"):
        _allow_like(parts.get("Cell", schema), parts)
    if kind == "profile":
        _allow_shorthands(schema, parts)
    schema["properties"]["$schema"] = {"type": "string"}
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema}


def write_schemas(folder: str | Path) -> list[Path]:
    Path(folder).mkdir(parents=True, exist_ok=True)
    paths = [Path(folder) / f"{kind}.schema.json" for kind in KINDS]
    for kind, path in zip(KINDS, paths, strict=True):
        path.write_text(json.dumps(json_schema(kind), indent=1) + "\n", encoding="utf-8")
    return paths


def _tidy(node: Any) -> Any:
    """Drops what describes the Python side: null for absent, and defaults in base units. Text may be a bare number."""
    if isinstance(node, list):
        return [_tidy(item) for item in node]
    if not isinstance(node, dict):
        return node
    tidy = {key: _tidy(value) for key, value in node.items() if key not in ("default", "discriminator")}
    options = [option for option in tidy.get("anyOf", ()) if option != {"type": "null"}]
    if len(options) == 1:
        del tidy["anyOf"]
        return options[0] | tidy
    is_free_text = tidy.get("type") == "string" and not tidy.keys() & {"pattern", "enum", "const"}
    return tidy | {"type": ["string", "number"]} if is_free_text else tidy


def _allow_like(cell: Schema, parts: dict[str, Schema]) -> None:
    """A cell that is `like` another gives only what differs."""
    cell["properties"]["like"] = {"type": "string", "description": "A built-in cell or a file to start from."}
    cell["anyOf"] = [{"required": ["like"]}, {"required": [key for key in cell.pop("required") if key != "name"]}]
    for name in ("Limits", "CellModel", "Overcharge"):
        parts.get(name, {}).pop("required", None)


def _allow_shorthands(profile: Schema, parts: dict[str, Schema]) -> None:
    """Sentences, includes, table files and parameters are resolved before the models see a profile."""
    step = profile["properties"]["steps"]["items"]
    parts["Step"] = {"anyOf": [*step["oneOf"], _SENTENCE, _INCLUDE]}
    parts["Flow"]["anyOf"] = [{"required": [key]} for key in ("charge", "discharge", "hold")]
    for holder, key in ((profile, "cell"), (parts["Drive"], "table")):
        holder["properties"][key] = {"anyOf": [{"type": "string"}, holder["properties"][key]]}
    for part in (profile, *parts.values()):
        for key, value in part.get("properties", {}).items():
            if key == "steps":
                value["items"] = {"$ref": "#/$defs/Step"}
            else:
                part["properties"][key] = {"anyOf": [value, _PARAMETER], "description": value.get("description", "")}
    profile["properties"]["parameters"] = _VALUES
    profile["required"] = ["steps"]  # a file that is only included needs no cell
