"""The slips that people make in typing YAML: those with only one meaning are mended, and the rest get a remedy."""

import re

from ruamel.yaml import YAML
from ruamel.yaml.error import YAMLError
from ruamel.yaml.events import AliasEvent

from cellcycler.spec.errors import InputError, Where, quoted

_OPENING, _CLOSING = "“”„«»‘’‚", "“”«»‘’"
_IN_QUOTES = re.compile(r'((?:: |- |[\[{,]) *)"([^"\n]*\\[^"\n]*)"(?= *(?:$|[,\]}]| #))', re.MULTILINE)
_PATH = re.compile(r"([A-Za-z]:|\.\.?|~|\\)\\.*|.*\.(csv|tsv|txt|ya?ml|json|sqlite)", re.IGNORECASE)
_ENTRY = re.compile(r"[\s-]*([\w ]+): +(\S.*?)(?: +#.*)?\s*")
_CRON = re.compile(r"\b(cron): +([^'\"\s,}]+(?:,\d\S*)*(?: +[\w*/,-]*[\w*]){4})")


def with_paths_escaped(text: str) -> str:
    """In double quotes `C:\\new\\table.csv` would hold a line end and a tab."""

    def escaped(match: re.Match[str]) -> str:
        path = match[2]
        bare = re.sub(r"\\(\\|/|u[0-9a-fA-F]{4})", "", path)
        is_plain_path = "\\" in bare and _PATH.fullmatch(path)
        return match[1] + '"' + path.replace("\\", "\\\\") + '"' if is_plain_path else match[0]

    return _IN_QUOTES.sub(escaped, text) if "\\" in text else text


def without_inner_tabs(text: str) -> str:
    """Only a tab that indents a key or an entry is left, since its width is anyone's guess."""
    lines = []
    for line in text.split("\n"):
        content = line.lstrip(" \t")
        indent = line[: len(line) - len(content)]
        lines.append(
            (indent if content[:1] not in ("", "#") else indent.replace("\t", " ")) + content.replace("\t", " ")
        )
    return "\n".join(lines)


def without_smart_quotes(plain: str, where: Where) -> str:
    """For a scalar that has no quotes as far as YAML knows."""
    if not plain or plain[0] not in _OPENING:
        return plain
    marks = _CLOSING[:4] if plain[0] in _OPENING[:5] else _CLOSING[4:]
    closings = [place for place, char in enumerate(plain) if place and char in marks]
    if not closings:
        raise InputError(f"{quoted(plain)} opens with a curly quote. Type straight ones around it: \" or '.", where)
    return plain[1:-1] if closings == [len(plain) - 1] else plain


def remedy_for(line: str) -> str | None:
    """What to type, if this line shows why it is not YAML."""
    if re.match(r" *\t", line):
        return "Indent with spaces, not tabs."
    if re.match(r"\s*[–—•]", line):
        return 'Start each entry of a list with a plain hyphen and a space: "- ".'
    entry = _CRON.search(line) or _ENTRY.fullmatch(line)
    if entry is None or entry[2][0] in "[{'\"" or _is_yaml(f"key: {entry[2]}"):
        return None
    if re.fullmatch(r"\*\w+", entry[2]):  # an alias, which is no slip
        return None
    value = entry[2][:100].strip(_OPENING)
    if not value.isprintable():
        return None
    written = "'" + value.replace("'", "''") + "'" if re.search(r'["\\]', value) else f'"{value}"'
    kind = "straight quotes" if entry[2][0] in _OPENING else "quotes"
    return f"This value needs {kind}: {entry[1].strip()}: {written}"


def _is_yaml(text: str) -> bool:
    try:
        events = list(YAML(typ="safe", pure=True).parse(text[:200]))
    except (YAMLError, ValueError, AssertionError, OverflowError):
        return False
    return not any(isinstance(event, AliasEvent) for event in events)
