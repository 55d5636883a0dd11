"""Reads YAML into plain data that remembers where each value was written.

Scalars stay text, so that a serial number such as 007 is not turned into 7. Nothing is ever constructed from a tag.
"""

from pathlib import Path
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.error import MarkedYAMLError, YAMLError
from ruamel.yaml.events import CollectionEndEvent, CollectionStartEvent
from ruamel.yaml.nodes import MappingNode, Node, ScalarNode

from cellcycler.spec.errors import InputError, Where, quoted
from cellcycler.spec.slips import remedy_for, with_paths_escaped, without_inner_tabs, without_smart_quotes
from cellcycler.spec.text import read_text

MAX_BYTES = 1_000_000
MAX_VALUES = 100_000
MAX_DEPTH = 50


class Table(dict[str, Any]):
    """A mapping, with the place of each key. Keys are lower case."""

    def __init__(self, where: Where) -> None:
        super().__init__()
        self.where = where
        self.places: dict[str, Where] = {}

    def put(self, key: str, value: Any, where: Where) -> None:
        self[key] = value
        self.places[key] = where

    def place(self, key: str) -> Where:
        return self.places.get(key, self.where)


class Text(str):
    """A scalar, with its place."""

    where: Where

    @classmethod
    def at(cls, text: str, where: Where) -> "Text":
        located = cls(text)
        located.where = where
        return located


def read_document(path: Path, example: str) -> Table:
    """The mapping in a YAML or JSON file. `example` shows how such a file starts."""
    data = parse_document(read_text(path, MAX_BYTES), str(path))
    if not isinstance(data, Table):
        cause = "the file is empty" if data is None else "expected keys and values"
        raise InputError(f'{cause}. Start with a line such as "{example}".', Where(str(path), 1))
    return data


def parse_document(text: str, source: str) -> Any:
    if text.lstrip().startswith("{"):
        text = text.replace("\t", " ")  # JSON may be indented with tabs
    text = with_paths_escaped(text.replace("\u00a0", " "))
    try:
        root = _compose(text, source)
    except MarkedYAMLError as error:
        lines = text.split("\n")
        marked = [mark.line + 1 for mark in (error.problem_mark, error.context_mark) if mark] or [1]
        for line in marked:
            if remedy := remedy_for("".join(lines[line - 1 : line])):
                raise InputError(f"not valid YAML. {remedy}", Where(source, line)) from None
        cause = " ".join(part for part in (error.context, error.problem) if part)
        remedy = "Check indentation, colons, brackets and quotes."
        raise InputError(f"not valid YAML ({cause}). {remedy}", Where(source, marked[0])) from None
    except (YAMLError, ValueError, AssertionError, OverflowError) as error:
        line = text.count("\n", 0, getattr(error, "position", 0)) + 1
        raise InputError("this is not YAML text. Save it as plain UTF-8 text.", Where(source, line)) from None
    return None if root is None else _Converter(source).convert(root, 0)


def as_document(data: Any, where: Where) -> Any:
    """Plain data as if it had been read from this place."""
    if isinstance(data, dict):
        table = Table(where)
        table.update({key: as_document(value, where) for key, value in data.items()})
        return table
    return [as_document(item, where) for item in data] if isinstance(data, list) else data


def _compose(text: str, source: str) -> Any:
    """Tabs are replaced only if they are in the way, so that those in a description stay."""
    try:
        _check_depth(text, source)
        return YAML(typ="safe", pure=True).compose(text)
    except MarkedYAMLError:
        if (spaced := without_inner_tabs(text)) == text:
            raise
    return _compose(spaced, source)


def _check_depth(text: str, source: str) -> None:
    """Composing recurses, so depth is checked on the flat stream of events first."""
    depth = 0
    for count, event in enumerate(YAML(typ="safe", pure=True).parse(text)):
        if isinstance(event, CollectionStartEvent):
            depth += 1
        elif isinstance(event, CollectionEndEvent):
            depth -= 1
        if depth > MAX_DEPTH or count > MAX_VALUES:
            cause = f"nesting is deeper than {MAX_DEPTH} levels" if depth > MAX_DEPTH else f"over {MAX_VALUES} values"
            raise InputError(f"{cause}, which is the limit. Simplify it.", Where(source, event.start_mark.line + 1))


class _Converter:
    def __init__(self, source: str) -> None:
        self._source = source
        self._values = 0

    def convert(self, node: Node, depth: int) -> Any:
        where = self._where(node)
        self._values += 1
        if self._values > MAX_VALUES or depth > MAX_DEPTH:
            limit = f"{MAX_VALUES} values or {MAX_DEPTH} levels"
            raise InputError(f"aliases expand past the limit of {limit}. Use fewer aliases.", where)
        tag = str(node.tag)
        if not tag.startswith("tag:yaml.org,2002:") or "python" in tag:
            raise InputError(f"the YAML tag {quoted(tag)} is not allowed. Write a plain value.", where)
        if isinstance(node, ScalarNode):
            text = self._text(node).encode("utf-16", "surrogatepass").decode("utf-16", "replace")
            return None if tag.endswith(":null") else Text.at(text, where)
        if isinstance(node, MappingNode):
            return self._table(node, depth)
        return [self.convert(item, depth + 1) for item in node.value]

    def _table(self, node: MappingNode, depth: int) -> Table:
        table = Table(self._where(node))
        merged: list[Any] = []
        for key_node, value_node in node.value:
            where = self._where(key_node)
            if not isinstance(key_node, ScalarNode):
                raise InputError("a key must be a plain word. Check the brackets.", where)
            key, value = self._text(key_node).strip().lower(), self.convert(value_node, depth + 1)
            if key == "<<":
                merged += value if isinstance(value, list) else [value]
            elif key in table:
                raise InputError(f"{quoted(key)} is also set on line {table.place(key).line}. Keep one.", where)
            elif node.flow_style and value is None and key[:1].isdigit():
                cause = f"the comma before {quoted(key_node.value)} ends the value, as it always does inside {{ }}"
                raise InputError(f"{cause}. Use a decimal point, or put the value in quotes.", where)
            else:
                table.put(key, value, where)
        for other in merged:
            if not isinstance(other, Table):
                raise InputError('"<<" merges mappings only. Point it at one.', table.where)
            for key in (key for key in other if key not in table):
                table.put(key, other[key], other.place(key))
        return table

    def _text(self, node: ScalarNode) -> str:
        return str(node.value) if node.style else without_smart_quotes(node.value, self._where(node))

    def _where(self, node: Node) -> Where:
        return Where(self._source, node.start_mark.line + 1)
