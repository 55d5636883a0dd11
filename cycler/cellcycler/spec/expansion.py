"""Turns a profile as written into plain steps: fills in parameters, and reads includes, sentences and tables.

A parameter only ever stands for a value. Nothing here is evaluated.
"""

import re
from functools import cache
from pathlib import Path
from typing import Any

from cellcycler.spec.base import KeyProblem
from cellcycler.spec.document import MAX_VALUES, Table, Text, read_document
from cellcycler.spec.drive_table import read_drive_table
from cellcycler.spec.errors import InputError, Where, quoted, suggest
from cellcycler.spec.library import locate
from cellcycler.spec.sentences import from_sentence
from cellcycler.spec.steps import MAX_TABLE_ROWS, kind_of

MAX_STEPS = 5_000
MAX_NESTING = 10

_REFERENCE = re.compile(r"\$(?:\{(\w+)\}|([A-Za-z_]\w*)|\$)")
_PROSE = ("name", "description")


def parameters_of(document: Table) -> dict[str, Any]:
    """A file's parameters and their defaults."""
    declared = document.get("parameters") or {}
    if not isinstance(declared, dict) or any(isinstance(value, list) for value in declared.values()):
        remedy = "Write them as parameters: {recharge: 140 %}."
        raise InputError(f"parameters must be names with a default each. {remedy}", document.place("parameters"))
    return dict(declared)


class Expander:
    def __init__(self, path: Path) -> None:
        self._trail = [path]
        self._documents: dict[Path, Table] = {}
        self._resolve = cache(Path.resolve)
        self._found: dict[tuple[Path, str], Path] = {}
        self._tables: dict[Path, Table] = {}
        self._steps = self._values = self._rows = 0

    def expand(self, document: Table, parameters: dict[str, Any], depth: int = 0) -> Table:
        filled = Table(document.where)
        for key, value in document.items():
            if key not in ("parameters", "$schema"):
                filled.put(key, value if key in _PROSE else self._fill(value, parameters), document.place(key))
        if isinstance(filled.get("steps"), list):
            filled["steps"] = self._list(filled["steps"], filled.place("steps"), depth)
        return filled

    def _fill(self, value: Any, parameters: dict[str, Any]) -> Any:
        self._values += 1
        if self._values > 2 * MAX_VALUES:
            cause = f"includes and parameters expand past the limit of {2 * MAX_VALUES} values"
            raise InputError(f"{cause}. Use repeat instead.", Where(str(self._trail[-1])))
        if isinstance(value, Table):
            filled = Table(value.where)
            for key, item in value.items():
                named = _REFERENCE.fullmatch(item) if isinstance(item, Text) else None
                place = value.place(key)._replace(parameter=named[1] or named[2] or "") if named else value.place(key)
                filled.put(key, self._fill(item, parameters), place)
            return filled
        if isinstance(value, list):
            return [self._fill(item, parameters) for item in value]
        if not isinstance(value, Text) or "$" not in value:
            return value
        if (whole := _REFERENCE.fullmatch(value.strip())) and whole[0] != "$$":
            found = _look_up(whole, parameters, value.where)
            return found if isinstance(found, Text) else self._fill(found, {})
        filled_text = _REFERENCE.sub(lambda match: str(_look_up(match, parameters, value.where))[:200], value[:1000])
        return Text.at(filled_text, value.where)

    def _list(self, steps: list[Any], where: Where, depth: int) -> list[Any]:
        if depth > MAX_NESTING:
            raise InputError(f"loops and includes nest deeper than the limit of {MAX_NESTING}. Flatten them.", where)
        expanded: list[Any] = []
        for written in steps:
            step = from_sentence(written) if isinstance(written, Text) else written
            if not isinstance(step, Table):
                raise InputError('a step is empty or a list. Write each like "- rest: 30 min".', where)
            self._steps += 1
            if self._steps > MAX_STEPS:
                raise InputError(f"the profile is over the limit of {MAX_STEPS} steps. Use repeat.", step.where)
            expanded += self._include(step, depth) if "include" in step else [self._step(step, depth)]
        return expanded

    def _step(self, step: Table, depth: int) -> Table:
        try:
            kind_of(step)
        except KeyProblem as problem:
            raise InputError(str(problem), step.place(problem.key)) from None
        if isinstance(step.get("steps"), list):
            step["steps"] = self._list(step["steps"], step.place("steps"), depth + 1)
        if isinstance(step.get("table"), Text):
            path = self._trail[-1].parent / step["table"].replace("\\", "/")
            if path not in self._tables:
                self._tables[path] = read_drive_table(path, step.place("table"))
            step["table"] = self._tables[path]
            self._rows += len(step["table"]["seconds"])
            if self._rows > 5 * MAX_TABLE_ROWS:
                cause = f"the tables have over {5 * MAX_TABLE_ROWS} rows in all, which is the limit"
                raise InputError(f"{cause}. Use times or repeat.", step.place("table"))
        return step

    def _include(self, step: Table, depth: int) -> list[Any]:
        where = step.place("include")
        for key in step.keys() - {"include", "with"}:
            raise InputError(f'{quoted(key)} cannot go with include. Pass parameters under "with".', step.place(key))
        given = step.get("with") or Table(where)
        if not isinstance(step["include"], str) or not isinstance(given, Table):
            raise InputError("write this as {include: other.yaml, with: {rate: C/2}}.", where)
        named = (self._trail[-1], step["include"])
        path = self._found[named] = self._found.get(named) or locate("profile", named[1], named[0].parent, where)
        if self._resolve(path) in map(self._resolve, self._trail):
            chain = " -> ".join(file.name for file in (*self._trail, path))
            raise InputError(f"the includes are circular: {chain}. Remove one of them.", where)
        if path not in self._documents:
            self._documents[path] = read_document(path, "steps:")
        document = self._documents[path]
        parameters = parameters_of(document)
        for key in given.keys() - parameters.keys():
            cause = f"{path.name} has no parameter {quoted(key)}"
            raise InputError(f"{cause}. {suggest(key, parameters)}", given.place(key))
        if not isinstance(document.get("steps"), list):
            raise InputError('an included file needs a list of "steps". Add one.', document.where)
        self._trail.append(path)
        steps: list[Any] = self.expand(document, parameters | given, depth + 1)["steps"]
        self._trail.pop()
        return steps


def _look_up(reference: re.Match[str], parameters: dict[str, Any], where: Where) -> Any:
    if reference[0] == "$$":
        return "$"
    name = (reference[1] or reference[2]).lower()
    if name not in parameters:
        remedy = suggest(name, parameters) if parameters else 'Declare it under "parameters".'
        raise InputError(f"unknown parameter {quoted(name)}. {remedy}", where)
    if parameters[name] is None:
        raise InputError(f"the parameter {quoted(name)} has no default. Give it with --set {name}=VALUE.", where)
    return parameters[name]
