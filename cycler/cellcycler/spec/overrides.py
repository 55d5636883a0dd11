"""Applies `--set KEY=VALUE` to a profile."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

from cellcycler.spec.document import Table, Text
from cellcycler.spec.errors import InputError, Where, quoted, suggest


def split_settings(settings: Sequence[str]) -> dict[str, str]:
    """`KEY=VALUE` texts as a mapping."""
    for setting in settings:
        if "=" not in setting:
            raise InputError(f"{quoted(setting)} has no value. Write it like recharge=130%.", Where("--set"))
    return dict(setting.split("=", 1) for setting in settings)


def read_overrides(changes: Mapping[str, object]) -> dict[str, Any]:
    return {
        key.strip().lower(): Text.at(str(value).strip(), Where(f"--set {key.strip()}"))
        for key, value in changes.items()
    }


def override(document: Table, key: str, value: Text, parameters: Collection[str], top_keys: Collection[str]) -> None:
    """Sets a top-level key, a dotted path, or a key wherever the steps use it."""
    path = key.split(".")
    if path[0] in top_keys:
        _set_path(document, path, value)
        return
    uses = list(_uses(document.get("steps"), "steps"))
    found = [(table, place) for table, name, place in uses if f".{place}.{name}".endswith(f".{key}")]
    if not found:
        choices = {*parameters, *(name for _, name, _ in uses), *top_keys} - {"steps"}
        raise InputError(f"the profile has no parameter or key {quoted(key)}. {suggest(key, choices)}", value.where)
    if len({"".join(str(table[path[-1]]).split()) for table, _ in found}) > 1:
        places = ", ".join(f"{place}.{path[-1]} ({table[path[-1]]})" for table, place in found[:6])
        raise InputError(f"{key} has different values in the profile. Name one of: {places}.", value.where)
    for table, _ in found:
        table.put(path[-1], value, value.where)


def _uses(node: Any, place: str) -> Iterator[tuple[Table, str, str]]:
    """Each table, key and dotted place that holds a single value."""
    if isinstance(node, list):
        for number, item in enumerate(node, 1):
            if isinstance(item, Table):
                yield from _uses(item, f"{place}.{number}")
    elif isinstance(node, Table):
        for key, item in node.items():
            if isinstance(item, str):
                yield node, key, place
            elif key != "table":
                yield from _uses(item, f"{place}.{key}")


def _set_path(document: Table, path: list[str], value: Text) -> None:
    if path[0] == "cell" and len(path) > 1 and isinstance(document.get("cell"), str):
        like = Table(document.place("cell"))
        like.put("like", document["cell"], document.place("cell"))
        document["cell"] = like
    node: Any = document
    for depth, part in enumerate(path):
        if isinstance(node, list) and part.isdecimal() and 1 <= int(part[:9]) <= len(node) and depth < len(path) - 1:
            node = node[int(part) - 1]
        elif not isinstance(node, Table) or path == ["steps"]:
            remedy = "Number steps from 1, as in steps.2.until.voltage."
            raise InputError(f"the profile has no value at {quoted('.'.join(path))}. {remedy}", value.where)
        elif depth == len(path) - 1:
            node.put(part, value, value.where)
        else:
            if node.get(part) is None:
                node.put(part, Table(value.where), value.where)
            node = node[part]
