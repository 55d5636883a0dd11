"""What a column's name says: which quantity it holds, and in which unit."""

import re
import unicodedata
from functools import lru_cache
from typing import Literal, NamedTuple

from cellcycler.spec import quantities as q

Role = Literal[
    "time",
    "step_time",
    "clock",
    "current",
    "voltage",
    "temperature",
    "ambient",
    "counter",
    "charged",
    "discharged",
    "state",
    "step",
    "cycle",
    "power",
]

COUNTERS: tuple[Role, ...] = ("counter", "charged", "discharged")
TIMES: tuple[Role, ...] = ("time", "step_time", "clock")

# Names without unit, case, accents or punctuation. The earlier is preferred, and any before a bar to any after it.
NAMES: dict[Role, str] = {
    "time": "testtime totaltime cumulativetime progtime programtime programduration runtime elapsedtime elapsed "
    "timeelapsed programmdauer progzeit testzeit gesamtzeit laufzeit 总时间 测试时间 累计时间 | time t zeit temps "
    "tiempo tempo tijd время 时间 時間 経過時間 시간 | seconds minutes hours duration relativetime | timeofday "
    "localtime clock clocktime uhrzeit heure hora ora",
    "step_time": "steptime tstep stepduration schrittzeit schrittdauer relativetime recordtime "
    "工步时间 相对时间 步骤时间",
    "clock": "unixtime unix epoch datetime dateandtime timestamp datetimeisostring absolutetime realtime dpttime dpt "
    "systime systemtime date datum zeitstempel 绝对时间 系统时间 日期",
    "current": "current i cur curr amps amperes mamps cellcurrent batterycurrent packcurrent "
    "ibat ma strom courant intensite corriente corrente stroom ток 电流 電流 전류",
    "voltage": "voltage ecell eweece ewe u v volts volt vol potential terminalvoltage cellvoltage batteryvoltage "
    "packvoltage vbat mv spannung tension voltaje tensione tensao spanning "
    "напряжение 电压 電圧 電壓 전압",
    "temperature": "surfacetemperature cellsurfacetemperature celltemperature batterytemperature batterytemp "
    "celltemp temperature temp temperaturet1 temperature1 temperaturea1 temp1 t1 auxtemperature1 auxtemperature "
    "auxchtu1t logtemp001 temperaturecell auxiliarychanneltu1t temperatur temperatura температура 温度 온도",
    "ambient": "ambienttemperature ambienttemp ambient tenv chambertemperature chambertemp environmenttemperature "
    "temperaturechamber chambert evtemp",
    "counter": "tester netcapacity qqo ahbal ahaccu ahakku amphours amphr mamphr ah mah capacity cap counter | "
    "cyclenetcapacity stepnetcapacity cumulativecapacity stepcumulativecapacity ahstep kapazitat capacite capacidad "
    "容量",
    "charged": "chargingcapacity chargecapacity chgcap chgcapacity capchg qcharge ahcha ahlad amphourscharge chgah "
    "cyclechargingcapacity stepchargingcapacity schedulechargingcapacity capacitancechg | charge 充电容量",
    "discharged": "dischargingcapacity dischargecapacity dchgcap dchgcapacity capdchg qdischarge ahdch ahela "
    "amphoursdischarge disah cycledischargingcapacity stepdischargingcapacity scheduledischargingcapacity "
    "capacitancedchg | discharge 放电容量",
    "state": "steptype stepname stepstatus command state status md mode workmode stepmode direction zustand "
    "工步类型 工步状态 工步名称 状态",
    "step": "stepcount stepindex stepnumber stepid stepno step steps ns line schritt 工步号 工步序号 步次",
    "cycle": "cyclecount cycleindex cyclenumber cycleid cycleno cycle cyclec cyclep cyc cyccount zyklus "
    "循环号 循环序号 循环",
    "power": "power p watts leistung puissance potencia 功率",
}
TWO_CURRENTS = (
    ("chargecurrent", "dischargecurrent"),
    ("chargingcurrent", "dischargingcurrent"),
    ("currentcharge", "currentdischarge"),
    ("chargecurrent", "loadcurrent"),
    ("icharge", "idischarge"),
    ("ichg", "idis"),
    ("ladestrom", "entladestrom"),
    ("充电电流", "放电电流"),
)
"""The names of a current of charge and one of discharge, in columns of their own."""
MEASURED = re.compile(r"(?:measured|meas|actual|act|ist)(.+)|(.+?)(?:measured|meas|actual|act|ist|readback)")
CELL_LABEL = re.compile(
    r"(cell|battery|batt?|channel|chann?|chl?|slot|bay|port|holder|position|sample|specimen|device|dut|unit|pack|module"
    r"|serial|sn|barcode|zelle|akku|kanal|cellule|batterie|canal|celda|通道|电池|电芯|条码)"
    r"(id|no|nr|num|number|nummer|name|index|idx|label|code|serial|serialnumber|sn|号|编号|条码)?"
)
"""A column that may say whose row this is."""
OTHER_LABEL = re.compile(r"id|uid|name|label|test(id|name|no|number)|file(name)?|source|dataset(id|name)")
"""Likewise, but it may as well name a step or a part of one test."""
CELL_VOLTAGE = re.compile(r"(cellvoltage[a-z]?|auxvoltage|cell|[uv]cell|cell[uv]|voltage|[uv])\d+(voltage)?")
CELL_TEMPERATURE = re.compile(r"(temperature[a-z]?|auxtemperature|celltemperature|celltemp|temp|cell|t)\d+(temp.*)?")


def _scales(kind: q.Kind, **more: float) -> dict[str, float]:
    return {unit: float(scale) for unit, scale in kind.scales.items()} | more


_SECONDS = _scales(q.TIME, us=1e-6, ns=1e-9, millisecond=1e-3, milliseconds=1e-3, millis=1e-3, ssxxx=1, с=1, 秒=1)
_AMPERES = _scales(q.CURRENT, ca=1e-2, ampere=1, amperes=1, mamps=1e-3, milliamps=1e-3, а=1, ма=1e-3)
_AMP_HOURS = _scales(q.CHARGE, amphr=1, amphours=1, mamphr=1e-3, ahr=1, mahr=1e-3, coulomb=1 / 3600)
_DEGREES = dict.fromkeys(("c", "degc", "oc", "celsius", "k", "kelvin", "f", "degf", "fahrenheit"), 1.0) | {"01c": 0.1}
UNITS: dict[Role, dict[str, float]] = {
    "time": _SECONDS,
    "step_time": _SECONDS,
    "clock": _SECONDS,
    "current": _AMPERES,
    "voltage": _scales(q.VOLTAGE, в=1, мв=1e-3),
    "temperature": _DEGREES,
    "ambient": _DEGREES,
    "counter": _AMP_HOURS,
    "charged": _AMP_HOURS,
    "discharged": _AMP_HOURS,
    "power": _scales(q.POWER, watt=1, watts=1),
}
CLOCK_UNITS = dict.fromkeys(("h:min", "h:m", "h:mm", "hh:mm"), 60.0) | dict.fromkeys(
    ("min:s", "m:s", "m:ss", "mm:ss"), 1.0
)
"""For a time such as 09:05, the seconds in its last figure."""
_ANY_UNIT = {unit for units in UNITS.values() for unit in units} - {"ca"}
_BRACKETS = str.maketrans("[{【〔〖《〈«‹⟨「]}】〕〗》〉»›⟩」", "(" * 11 + ")" * 11)
_MARKED = re.compile(r"(.+?) ?(?:\(+([^()]*)\)+|(?:[/,]|#(?!\d))([^/#]+))")
_UNIT_INSIDE = re.compile(r"([^()]*)\(([^()]+)\)([^()/]+)")
_SUFFIXED = re.compile(r"(.+?)(?:[ _.-]in)?[ _.:-]+([^ _.:-]+)")
_DIRECTIONS = (  # discharge comes first, since its words contain those for charge
    (-1.0, "disch|dchg|dch$|dsg|entlad|decharge|descarga|放电|放電|^(d|ela|dis|dcc?|[cd]c[cv]*d|cpd|ratd|rated)$"),
    (1.0, "charg|chg|chrg|laden|ladung|carga|充电|充電|^(c|cha|lad|ccc|cvc|cccvc|cpc|ratec)$"),
    (0.0, "rest|paus|ruhe|repos|搁置|静置|^(r|pau|ocv|idle)$"),
)


class Heading(NamedTuple):
    key: str
    unit: str


@lru_cache(maxsize=4096)
def heading(name: str) -> Heading:
    """`Test_Time(s)`, `test time / s` and `test_time_s` are all the key `testtime` with the unit `s`."""
    text = " ".join(unicodedata.normalize("NFKC", name[:100]).lower().split())
    text = re.sub(r"(?<=.)<([^<>]*)>$", r"(\1)", text.translate(_BRACKETS))
    text = re.sub(r"\((measured|actual)\)", r" \1 ", text).strip()
    inside = _UNIT_INSIDE.fullmatch(text)
    if inside and unit_key(inside[2]) in _ANY_UNIT:  # as in Arbin's Aux_Voltage(V)_1
        text = inside.expand(r"\1 \3 (\2)")
    if text.startswith("|"):  # |I| and |Ewe| are the amplitudes of an impedance sweep
        text = f"amplitude {text}"
    if marked := _MARKED.fullmatch(text):
        key, unit = _letters(marked[1]), unit_key(marked[2] or marked[3] or "")
        return Heading(key, "coulomb" if (key, unit) == ("qqo", "c") else unit)
    whole, suffixed = _letters(text), _SUFFIXED.fullmatch(text)
    if whole not in _ANY_UNIT and suffixed and unit_key(suffixed[2]) in _ANY_UNIT and whole != "cyclec":
        return Heading(_letters(suffixed[1]), unit_key(suffixed[2]))
    return Heading(whole, whole if len(whole) > 1 and whole in _ANY_UNIT and whole != "ns" else "")


def unit_key(unit: str) -> str:
    """A micro sign that a wrong code page has spoilt stays in the key, so that µA is never read as A."""
    unit = unicodedata.normalize("NFKC", unit).lower().replace("âμ", "u").replace("μ", "u")
    unit = unit.strip().removeprefix("in ")
    if unit.replace(" ", "") in ("0.1c", "0.1°c"):
        return "01c"
    degrees = re.fullmatch(r"[^a-z/]+([cf])|[âa]°([cf])", unit)
    return (degrees[1] or degrees[2]) if degrees else re.sub(r"[ .·*_-]", "", unit)


def is_temperature(name: str) -> bool:
    key, unit = heading(name)
    if unit and unit not in _DEGREES and ("/" in unit or unit in _ANY_UNIT or unit == "%"):
        return False
    is_named = re.search("(?<!at)temp(?!s$|o$|o[rd]|l)|thermo|температ|温度|溫度|온도", key) is not None
    is_in_degrees = unit in _DEGREES and (len(unit) > 1 or re.search("[°℃℉º]", name) is not None)
    return (
        is_named
        or is_in_degrees
        or (unit in _DEGREES and re.fullmatch(r"t(c?\d*|cell|bat+|surf.*|amb)", key) is not None)
    )


def sensor_of(name: str) -> Role | None:
    """Whose temperature a column holds. None for a setting, or for the cycler's own."""
    key = heading(name).key
    if re.search("set|target|soll|limit|rise|delta|diff|circuit|board|mos|fet|heatsink|charger|cpu", key):
        return None
    return "ambient" if re.search("amb|chamber|env|room|oven|umgebung|kammer|环境", key) else "temperature"


def _letters(text: str) -> str:
    bare = "".join(char for char in unicodedata.normalize("NFD", text) if char.isalnum())
    return unicodedata.normalize("NFC", bare)


def direction_of(state: str) -> float:
    """+1 for a word that means charge, -1 for discharge, 0 for rest, and NaN for any other."""
    word = _letters(state[:40].lower())
    if re.match("(not?|nicht)(dis|ent)?(charg|lad)", word):  # "Not charging" may be a rest or a discharge
        return float("nan")
    return next((direction for direction, words in _DIRECTIONS if re.search(words, word)), float("nan"))
