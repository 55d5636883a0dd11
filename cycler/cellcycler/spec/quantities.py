"""Numbers with units as people write them. `C` is a C-rate or Celsius here, never a coulomb."""

import math
import re
from dataclasses import dataclass
from decimal import Decimal

from cellcycler.spec.errors import quoted

MAX_LENGTH = 60


@dataclass(frozen=True)
class Kind:
    """A kind of quantity: its base unit, and what each lower-case spelling is worth in that unit."""

    name: str
    unit: str
    example: str
    scales: dict[str, Decimal]


def _prefixed(*units: str, prefixes: str = "mu") -> dict[str, Decimal]:
    factors = {"": "1", "m": "1e-3", "u": "1e-6", "n": "1e-9", "k": "1e3"}
    return {prefix + unit: Decimal(factors[prefix]) for unit in units for prefix in ("", *prefixes)}


def _spelt(scale: str | int, spellings: str) -> dict[str, Decimal]:
    return dict.fromkeys(spellings.split(), Decimal(scale))


def _per_time(scales: dict[str, Decimal]) -> dict[str, Decimal]:
    times = {"s": 1, "min": 60, "h": 3600}
    return {f"{unit}/{time}": scale / seconds for unit, scale in scales.items() for time, seconds in times.items()}


VOLTAGE = Kind("voltage", "V", "1.0 V", _prefixed("v") | _spelt(1, "volt volts"))
CURRENT = Kind("current", "A", "500 mA", _prefixed("a", prefixes="mun") | _spelt(1, "amp amps"))
C_RATE = Kind("C-rate", "C", "C/2", _spelt(1, "c"))
CHARGE = Kind("capacity", "Ah", "2.2 Ah", _prefixed("ah"))
ENERGY = Kind("energy", "Wh", "4 Wh", _prefixed("wh", prefixes="muk"))
POWER = Kind("power", "W", "2 W", _prefixed("w", prefixes="muk"))
RESISTANCE = Kind("resistance", "ohm", "10 mohm", _prefixed("ohm", "ohms", "ω", prefixes="muk"))
MASS = Kind("mass", "g", "8.1 mg", _prefixed("g", prefixes="muk"))
LENGTH = Kind("length", "m", "1.8 um", _prefixed("m", prefixes="mun"))
SHARE = Kind("percentage", "%", "80 %", _spelt("0.01", "% percent"))
TEMPERATURE = Kind("temperature", "degC", "45 C", _spelt(1, "c °c ºc degc"))
TEMPERATURE_STEP = Kind("temperature difference", "K", "10 C", TEMPERATURE.scales | _spelt(1, "k"))
WARMING = Kind("rate of warming", "K/s", "1 C/min", _per_time(TEMPERATURE_STEP.scales))
DRIFT = Kind("rate of voltage change", "V/s", "0.1 mV/min", _per_time(_prefixed("v")))
TIME = Kind(
    "time",
    "s",
    "30 min",
    _spelt("0.001", "ms")
    | _spelt(1, "s sec secs second seconds")
    | _spelt(60, "m min mins minute minutes")
    | _spelt(3600, "h hr hrs hour hours")
    | _spelt(86400, "d day days")
    | _spelt(604800, "week weeks"),
)

_NUMBER = r"(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:e[+-]?\d{1,3})?"
_VALUE = re.compile(rf"([+-]?{_NUMBER}) ?([^\d.,+-]*)", re.ASCII)
_FRACTION_OF_C = re.compile(rf"({_NUMBER})? ?c ?/ ?({_NUMBER})", re.ASCII)
_TIME_PART = re.compile(r"(\d+(?:[.,]\d+)?) ?([a-z]+) ?", re.ASCII)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


@dataclass(frozen=True)
class Quantity:
    """A value in the base unit of its kind; a share is a fraction."""

    value: float
    unit: str

    def amperes(self, capacity_ah: float) -> float:
        """A current or C-rate as amperes."""
        return self.value * capacity_ah if self.unit == C_RATE.unit else self.value

    def amp_hours(self, capacity_ah: float) -> float:
        """A capacity or a share of the rating as amp-hours."""
        return self.value * capacity_ah if self.unit == SHARE.unit else self.value

    def exact(self) -> str:
        """Text that parses back to the same float."""
        if self.unit == SHARE.unit:
            return f"{Decimal(repr(self.value)).scaleb(2):f} %"
        return f"{self.value!r} {self.unit}"

    def __str__(self) -> str:
        value, unit = self.value, self.unit
        if unit == SHARE.unit:
            return f"{value * 100:.6g} %"
        if unit == TIME.unit:
            return format_duration(value)
        if unit == C_RATE.unit:
            is_fraction = 0 < value < 1 and abs(1 / value - round(1 / value)) < 1e-9
            return f"C/{round(1 / value)}" if is_fraction else f"{value:.4g}C"
        if unit in (TEMPERATURE.unit, TEMPERATURE_STEP.unit):
            return f"{value:.4g} °C"
        if unit == WARMING.unit:
            return f"{value * 60:.4g} °C/min"
        if unit == DRIFT.unit:
            return f"{value * 60e3:.4g} mV/min"
        if 0 < abs(value) < 1e-3:
            return f"{value * 1e6:.4g} µ{unit}"
        if 0 < abs(value) < 0.1:
            return f"{value * 1e3:.4g} m{unit}"
        return f"{value:.5g} {unit}"


def parse(value: object, *kinds: Kind) -> Quantity:
    """Reads a quantity of one of these kinds. A `ValueError` continues a sentence that starts with the key's name."""
    if isinstance(value, Quantity) and any(kind.unit == value.unit for kind in kinds):
        return value
    names = " or ".join(kind.name for kind in kinds)
    remedy = f"Write {'an' if names[0] == 'e' else 'a'} {names}, such as {' or '.join(kind.example for kind in kinds)}."
    if value is None or value == "":
        raise ValueError(f"has no value. {remedy}")
    if not isinstance(value, str | int | float) or len(str(value)) > MAX_LENGTH:
        raise ValueError(f"is not a single quantity. {remedy}")
    if re.search("M(?:[oO]hm|[ΩΩ])", str(value)):
        raise ValueError(f"is {quoted(value)}, where M could mean mega or milli. Write mohm, ohm or kohm.")
    text = " ".join(str(value).lower().replace("µ", "u").replace("μ", "u").replace("−", "-").split())
    quantity = _read(text, kinds)
    if quantity is None:
        plain = _VALUE.fullmatch(text)
        cause = "which has no unit" if plain and not plain[2] else f"which is no {names}"
        raise ValueError(f"is {quoted(value)}, {cause}. {remedy}")
    if not math.isfinite(quantity.value) or abs(quantity.value) > 1e12:
        raise ValueError(f"is {quoted(value)}, which is too large. {remedy}")
    return quantity


def _read(text: str, kinds: tuple[Kind, ...]) -> Quantity | None:
    if plain := _VALUE.fullmatch(text):
        unit = re.sub("[ .·]", "", plain[2])
        for kind in kinds:
            if unit in kind.scales:
                return Quantity(float(_number(plain[1]) * kind.scales[unit]), kind.unit)
    if C_RATE in kinds and (fraction := _FRACTION_OF_C.fullmatch(text)) and _number(fraction[2]):
        return Quantity(float(_number(fraction[1] or "1") / _number(fraction[2])), C_RATE.unit)
    if TIME in kinds and text and not _TIME_PART.sub("", text):
        parts = _TIME_PART.findall(text)
        if all(unit in TIME.scales for _, unit in parts):
            return Quantity(float(sum(_number(number) * TIME.scales[unit] for number, unit in parts)), TIME.unit)
    return None


def _number(text: str) -> Decimal:
    if _THOUSANDS.fullmatch(text):
        whole, decimal = text.replace(",", ""), text.replace(",", ".")
        raise ValueError(f"has {text}, which could mean {whole} or {decimal}. Write one of those.")
    return Decimal(text.replace(",", "."))


def format_duration(duration_s: float) -> str:
    """The two largest units of a duration, such as `2 h 30 min`."""
    if duration_s < 59.5:
        return f"{duration_s:.3g} s"
    seconds = round(duration_s)
    if seconds < 3600:
        large, small, units = seconds // 60, seconds % 60, ("min", "s")
    elif seconds < 72 * 3600:
        large, small, units = *divmod(round(seconds / 60), 60), ("h", "min")
    else:
        large, small, units = *divmod(round(seconds / 3600), 24), ("d", "h")
    return f"{large} {units[0]} {small} {units[1]}" if small else f"{large} {units[0]}"
