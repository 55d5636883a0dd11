"""What sets each maker's exports apart. To add a maker, describe it here and add its words to `headers.NAMES`."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from cellcycler.formats.importing.headers import NAMES, Role, heading


@dataclass(frozen=True)
class Maker:
    name: str
    title: str = ""
    """A pattern that the lines above the header may show."""
    marks: tuple[str, ...] = ()
    """Sets of column keys, any one of which only this maker writes."""
    spellings: tuple[str, ...] = ()
    """Whole names in lower case that only this maker writes, where the keys are shared with another."""
    names: dict[Role, str] = field(default_factory=dict)
    """Names that replace the common ones."""
    base_units: bool = True
    """A column without a unit is in s, A, V or Ah."""
    signed: bool = True
    """Its current is always signed, with charge positive. Otherwise it may be a magnitude."""
    restart_aborts: bool = False
    """A second header with the clock back at zero means that the test before it was abandoned."""
    summaries: tuple[str, ...] = ()
    """The first names in the headers of other tables, which it puts between its records."""
    side_by_side: bool = False
    """It may give each cycle columns of its own."""
    own_names: str = ""
    """A pattern for the names that a standard defines, which come before any that were carried over from a cycler."""


PLAIN = Maker("plain table", base_units=False, signed=False)
OWN = Maker("plain table", base_units=False, own_names="time_s|current_a|voltage_v|temperature_c")
"""The names that cellcycler itself writes: `time_s`, `current_a` and `voltage_v`."""

MAKERS = (
    Maker(
        "Novonix",
        title="novonix",
        marks=("runtime potential cyclenumber",),
        names={"state": ""},
        restart_aborts=True,
    ),
    Maker(
        "BioLogic",
        title="(ec|bt)-lab",
        marks=("ewe time", "ecell time"),
        names={
            "state": "",
            "counter": "qqo qchargedischarge capacity",
            "charged": "qcharge",
            "discharged": "qdischarge",
        },
    ),
    Maker(
        "Basytec",
        title="basytec",
        marks=("dataset line command",),
        names={"counter": NAMES["counter"], "charged": "ahcharge ahch", "discharged": "ahdischarge ahdis"},
    ),
    Maker(
        "Digatron",
        marks=("progtime", "programduration", "ahaccu", "whaccu", "ahakku", "schritt zustand"),
        names={"clock": f"{NAMES['clock']} zeit"},
    ),
    Maker(
        "Bitrode",
        title="visualcn",
        marks=(
            "loopcounter1",
            "exclude loop mode",
            "dataacquisitionflag",
            "totaltime step mode amphours",
            "totaltime step mode amphourscharge",
        ),
    ),
    Maker(
        "Landt",
        marks=("datetimeisostring", "channelindex stepname", "systime"),
        spellings=("dpt-time", "specap/mah/g", "比容量/mah/g"),
        names={"time": f"{NAMES['time']} test", "step_time": f"{NAMES['step_time']} step"},
        summaries=("Cycle", "Step"),
        side_by_side=True,
    ),
    Maker(
        "Maccor",
        title="today's date",
        marks=("rec cyc", "rec cyclec", "rec cyclep", "amphr es", "dpttime"),
        names={"time": "testtime test", "step_time": "steptime step"},
        signed=False,
    ),
    Maker(
        "Neware",
        marks=(
            "steptype totaltime",
            "steptype cumulativetime",
            "datapoint totaltime",
            "datapoint time date",
            "chgcap dchgcap",
            "recordid",
            "recordindex relativetime",
            "recordnumber relativetime",
            "recordserialnumber",
            "数据序号",
            "记录序号",
        ),
        names={
            "time": "totaltime cumulativetime testtime 总时间 测试时间 累计时间",
            "step_time": "time steptime relativetime recordtime 时间 相对时间 工步时间",
        },
        base_units=False,
        signed=False,
    ),
    Maker("Arbin", marks=("datapoint testtime", "testtime stepindex cycleindex")),
)
BDF = Maker(
    "BDF",
    base_units=False,
    own_names=r"[a-z\d ]+ / (s|v|a|ah|degc|1)|[a-z\d_]+_(second|volt|ampere|celsius|count)"
    r"|(\w+_)?(net|cumulative|charging|discharging)_capacity_ah",
)
ICHARGER = Maker("iCharger")
_BDF_NAMES = ({"test time / s", "current / a"}, {"test_time_second", "current_ampere"})


def recognise(preamble: str, names: Sequence[str]) -> Maker:
    written = {name.lower() for name in names}
    if any(required <= written for required in _BDF_NAMES):
        return BDF
    keys = {heading(name).key for name in names}
    for maker in MAKERS:
        if written.intersection(maker.spellings) or any(keys.issuperset(mark.split()) for mark in maker.marks):
            return maker
    for maker in MAKERS:
        if maker.title and re.search(maker.title, preamble[:2000], re.IGNORECASE):
            return maker
    return OWN if {"time_s", "current_a", "voltage_v"} <= written else PLAIN
