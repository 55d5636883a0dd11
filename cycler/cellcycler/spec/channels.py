"""Lists of numbers as people write them (`101-110, 115`), and which holders a run fills."""

import re
from collections.abc import Mapping, Sequence

from cellcycler.spec.errors import InputError, Where, quoted

MAX_CHANNELS = 200

_RANGE = re.compile(r"(\d{1,5})(?: ?[-:–] ?(\d{1,5}))?", re.ASCII)

Filling = str | int | Sequence[str] | Sequence[int] | Mapping[int, str]


def parse_channels(value: object) -> tuple[int, ...]:
    """Keeps the order written. A `ValueError` continues a sentence that starts with the key's name."""
    text = ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
    numbers: list[int] = []
    for part in text[:2000].strip().removeprefix("(@").removesuffix(")").replace(";", ",").split(","):
        match = _RANGE.fullmatch(" ".join(part.split()))
        if match is None or len(text) > 2000:
            raise ValueError(f"is {quoted(text)}, which is no list of numbers. Write it like 101-110 or [101, 103].")
        first, last = int(match[1]), int(match[2] or match[1])
        if len(numbers) + abs(last - first) >= MAX_CHANNELS:
            raise ValueError(f"has more than {MAX_CHANNELS} numbers, which is the limit. Check the ranges.")
        numbers += range(first, last + 1) if first <= last else range(first, last - 1, -1)
    if twice := [number for number in numbers if numbers.count(number) > 1]:
        raise ValueError(f"has {twice[0]} twice. Keep one.")
    return tuple(numbers)


def fill_holders(cells: Filling | None, ids: Sequence[str]) -> dict[int, str]:
    """The serial number in each filled holder. `ids` are the bench's own, one per holder.

    `cells` is a count, holder numbers, serial numbers for the first holders, or `HOLDER=SERIAL` pairs.
    """
    where = Where("--cells")
    if cells is None:
        return dict(enumerate(ids, 1))
    try:
        pairs = _pairs(cells)
    except ValueError as error:
        raise InputError(f"the list {error}", where) from None
    filled: dict[int, str] = {}
    for holder, serial in pairs:
        if not 1 <= holder <= len(ids):
            raise InputError(f"there is no holder {holder}. The bench has holders 1 to {len(ids)}.", where)
        serial = serial.strip() or ids[holder - 1]
        if holder in filled or serial in filled.values():
            twice = f"holder {holder}" if holder in filled else f"the serial number {quoted(serial)}"
            raise InputError(f"{twice} is listed twice. Keep one.", where)
        if len(serial) > 200 or not serial.isprintable():
            raise InputError(f"{quoted(serial)} must be one line of at most 200 printable characters.", where)
        filled[holder] = serial
    if not filled:
        raise InputError("no holder is filled. Write it like 4, 1-4,7 or 1=A01,2=A02.", where)
    return dict(sorted(filled.items()))


def _pairs(cells: Filling) -> list[tuple[int, str]]:
    if isinstance(cells, Mapping):
        return [(int(holder), str(serial)) for holder, serial in cells.items()]
    if not isinstance(cells, str | int):
        return [(item, "") if isinstance(item, int) else (number, str(item)) for number, item in enumerate(cells, 1)]
    parts = [part.strip() for part in str(cells).split(",") if part.strip()]
    if len(parts) == 1 and re.fullmatch(r"\d{1,2}", parts[0], re.ASCII):
        return [(holder, "") for holder in range(1, int(parts[0]) + 1)]
    named = [re.fullmatch(r"(\d{1,2})(?:-(\d{1,2}))?|(\d{1,2}) ?[=:](.*)", part, re.ASCII) for part in parts]
    if not any(named):
        return list(enumerate(parts, 1))
    pairs: list[tuple[int, str]] = []
    for part, match in zip(parts, named, strict=True):
        if match is None:
            raise ValueError(f"mixes holders with the serial number {quoted(part)}. Write it like 1=A01,2=A02.")
        pairs += [(int(match[3]), match[4])] if match[3] else [(holder, "") for holder in parse_channels(part)]
    return pairs
