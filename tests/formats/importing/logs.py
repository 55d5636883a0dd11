"""One made-up test in each maker's layout: a rest, an hour at 2 A out, a rest, and 90 minutes at 1 A in."""

from datetime import datetime, timedelta
from functools import partial
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

CHARGE_AH, DISCHARGE_AH, DURATION_S = 1.5, 2.0, 10200
START = datetime(2024, 2, 1, 23, 0)


class Record(NamedTuple):
    n: int
    step: int
    t: int
    step_t: int
    i: float
    v: float
    step_ah: float
    charged: float
    discharged: float
    direction: int

    @property
    def net(self):
        return self.charged - self.discharged

    def word(self, rest, charge, discharge):
        return (rest, charge, discharge)[self.direction]

    def date(self, form):
        return (START + timedelta(seconds=self.t)).strftime(form)


PLAN = ((0.0, 600, 4.1, 4.1), (-2.0, 3600, 4.0, 3.0), (0.0, 600, 3.2, 3.3), (1.0, 5400, 3.4, 4.1))


def records(plan=PLAN, every_s=150):
    """Each step of a plan is its current, length, and first and last voltage."""
    found, start_s, before = [], 0, {1: 0.0, -1: 0.0}
    for step, (current_a, length_s, first_v, last_v) in enumerate(plan, 1):
        for step_s in range(0, length_s + 1, every_s):
            ah, voltage_v = abs(current_a) * step_s / 3600, first_v + (last_v - first_v) * step_s / length_s
            counts = (round(before[sign] + ah * (sign * current_a > 0), 6) for sign in (1, -1))
            times = (start_s + step_s, step_s)
            readings = (current_a, round(voltage_v, 4), round(ah, 6), *counts)
            found.append(Record(len(found) + 1, step, *times, *readings, int(np.sign(current_a))))
        start_s += length_s
        before = {1: found[-1].charged, -1: found[-1].discharged}
    return found


def hms(seconds):
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"


def table(head, row, delimiter=",", test=None):
    """`head` has commas between its names."""
    *above, names = head.split("\n")
    lines = [*above, names.replace(",", delimiter), *(delimiter.join(map(str, row(r))) for r in test or records())]
    return "\n".join(lines) + "\n"


def layout(head, row, delimiter=","):
    return partial(table, head, row, delimiter)


def nested(head, row, delimiter, test):
    """Neware: rows of cycles, steps and records, each indented one further. The first step shares its cycle's row."""
    lines = head.split("\n")
    for r in test:
        if r.step_t == 0:
            step = f",{r.step},{r.word('Rest', 'CC Chg', 'CC DChg')},01:00:00,0.5,3.3,3.4"
            lines.append(f"1,1.5,2.0{step}" if r.step == 1 else step)
        lines.append(",," + ",".join(map(str, row(r))))
    return "\n".join(lines).replace(",", delimiter) + "\n"


def with_summaries(header_again, test):
    """Landt: a table about each step stands before its records, with numbers under their time and current."""
    header, *rows = _LANDT(test).splitlines()
    summary = f"Step,CycleNo,Mode,Period,Capacity/mAh,AveVolt/V\n1,1,CCC,01:00:00,900,3.5{header_again}\n"
    lines = (summary * (r.step_t == 0) + row for r, row in zip(test, rows, strict=True))
    return "\n".join(["Cycle,CapC/mAh,CapD/mAh\n1,1500,2000", header, *lines, ""])


def side_by_side(first_rows, test):
    """Landt: the later rows stand to the right of the first, under the same names."""
    header, *rows = _LANDT(test).splitlines()
    pairs = zip_longest(rows[:first_rows], rows[first_rows:], fillvalue="," * header.count(","))
    return "\n".join([f"{header},{header}", *map(",".join, pairs), ""])


def with_decimal_commas(write):
    return lambda test: "\n".join(
        line if "/" in line[:30] else line.replace(".", ",") for line in write(test).split("\n")
    )


_PLAIN = layout("time_s,current_a,voltage_v", lambda r: (r.t, r.i, r.v))
_COUNTED = layout("time_s,current_a,voltage_v,tester_ah", lambda r: (r.t, r.i, r.v, f"{r.net + 0.3:.5f}"))
_NOVONIX = layout(
    "[Summary]\nNovonix HPC data file\nMass (g): 1\n[End Summary]\n[Data]\n"
    "Date and Time,Cycle Number,Step Number,Run Time (h), Step Time (h),Current (A),Potential (V),Capacity (Ah)",
    lambda r: (r.date("%m/%d/%Y %I:%M:%S %p"), 1, r.step, r.t / 3600, r.step_t / 3600, r.i, r.v, r.net),
)
_LANDT = layout(
    "Record,StepNo,StepStatus,TestTime,Voltage/V,Current/mA,Capacity/mAh,SpeCap/mAh/g",
    lambda r: (r.n, r.step, r.word("R", "CCC", "CCD"), hms(r.t), r.v, abs(r.i) * 1e3, r.step_ah * 1e3, 7),
)
_MACCOR = "Today's Date:\t14 December 2020\tDate of Test:\t11 December 2020, 12:22:12 PM\n"

LAYOUTS = {
    "Arbin, no units": layout(
        "Data_Point,Test_Time,DateTime,Step_Index,Cycle_Index,Current,Voltage,Charge_Capacity,Discharge_Capacity",
        lambda r: (r.n, r.t, 1.5e9 + r.t, "", "", r.i, r.v, r.charged + 0.88, r.discharged),
    ),
    "Arbin, quoted dates": layout(
        "Data Point,Date Time,Test Time (s),Cycle Index,Step Index,Current (A),Voltage (V),Charge Capacity (Ah),"
        "Discharge Capacity (Ah),Capacity (Ah),mAh/g,Aux_Temperature_1 (C)",
        lambda r: (r.n, r.date('"\t%m/%d/%Y %T"'), r.t, 1, r.step, r.i, r.v, r.charged, r.discharged, r.net, "", 24.5),
    ),
    "Maccor, colons and charge negative": layout(
        "Rec#,Cycle P,Step,Test Time,Capacity (AHr),Current,Voltage,MD,DPT",
        lambda r: (r.n, 0, r.step, f":0:{hms(r.t)}", r.step_ah, -r.i, r.v, r.word(*"RCD"), ""),
    ),
    "Maccor, minutes that only the counter shows": layout(
        "Rec#,Cyc#,Step,TestTime,StepTime,Amp-hr,Amps,Volts,State",
        lambda r: (r.n, 0, r.step, r.t / 60, r.step_t / 60, r.step_ah, abs(r.i), r.v, r.word(*"RCD")),
    ),
    "Neware, capacitance": layout(
        "Step ID,Record ID,Time(h:min:s.ms),Voltage(V),Current(mA),Capacitance_Chg(mAh),Capacitance_DChg(mAh)",
        lambda r: (r.step, r.n, hms(r.step_t), r.v, r.i * 1e3, r.charged * 1e3, r.discharged * 1e3),
    ),
    "BioLogic, amplitudes and coulombs": layout(
        "Ns,time/s,|Ewe|/V,|I|/A,<Ewe>/V,<I>/mA,Capacitance charge/µF,(Q-Qo)/C",
        lambda r: (r.step, r.t, 0.01, 0.002, r.v, r.i * 1e3, 0, r.net * 3600),
        "\t",
    ),
    "Digatron, milliseconds": layout(
        "Zeit,Schritt,Zustand,Programmdauer,Spannung,Strom,AhAkku",
        lambda r: (1.5e9 + r.t, r.step, r.word("PAU", "CHA", "DCH"), r.t * 1000, r.v, r.i, r.net),
    ),
    "Digatron, seconds as a pattern": layout(
        "Step,Prog Time,Voltage,Current\n,[ss.xxx],[V],[A]", lambda r: (r.step, r.t, r.v, r.i)
    ),
    "Basytec, dates among spaces and counts per mass": layout(
        "~Time[h],DataSet,DateTime,Line,Command,U[V],I[A],Ah[Ah/kg],Ah-Step",
        lambda r: (
            *(r.t / 3600, r.n, r.date("%d.%m.%Y %T"), r.step, r.word("Pause", "Charge", "Discharge"), r.v, r.i),
            *(r.net * 40, r.step_ah * r.word(0, 1, -1)),
        ),
        " ",
    ),
    "Landt, like Maccor": layout(
        "Rec#,Cyc#,Step,Test(Sec),Step(Sec),Amp-hr,Amps,Volts,State,DPt-Time",
        lambda r: (r.n, 1, r.step, r.t, r.step_t, r.step_ah, r.i, r.v, r.word(*"RCD"), r.date("%F %T")),
        "\t",
    ),
    "Landt, summaries between records": partial(with_summaries, "\n" + _LANDT().split("\n")[0]),
    "Landt, summaries under one header": partial(with_summaries, ""),
    "Landt, side by side": partial(side_by_side, 30),
    "Bitrode, units after commas": layout(
        '"Total Time, S",Step,"Current, A","Voltage, V","Amp-Hours, AH",Mode',
        lambda r: (r.t, r.step, r.i, r.v, r.step_ah, r.word("REST", "CHRG", "DCHG")),
    ),
    "BDF, counted by step": layout(
        "Test Time / s,Voltage / V,Current / A,Step Count / 1,Step Net Capacity / Ah",
        lambda r: (r.t, r.v, r.i, r.step, r.step_ah * r.word(0, 1, -1)),
    ),
    "plain table, units as names": layout("Time (s),mV,mA", lambda r: (r.t, r.v * 1e3, r.i * 1e3)),
    "Maccor, days and unsigned": layout(
        _MACCOR + "Rec#,Cyc#,Step,TestTime,StepTime,Amp-hr,Amps,Volts,State,ES,Aux #1, Units,",
        lambda r: (
            *(r.n, 0, r.step, f"  0d {hms(r.t)}", f"  0d {hms(r.step_t)}", r.step_ah, abs(r.i), r.v),
            *(r.word(*"RCD"), 0, -2501.7, " C ", ""),
        ),
        "\t",
    ),
    "Maccor, milliamps and thousands": layout(
        _MACCOR + "Rec#,Cyc#,Step,Test (Sec),mAmp-hr,mAmps,Volts,State,ES",
        lambda r: (r.n, 0, r.step, f"{r.t:,.2f}", f"{r.step_ah * 1e3:,.3f}", abs(r.i) * 1e3, r.v, r.word(*"RCD"), 1),
        "\t",
    ),
    "Maccor, mode column": layout(
        "Today's Date ,28-Nov-23\nRec,Cycle C,Step,Test Time (sec),Capacity,Current,Voltage,MD,DPT Time",
        lambda r: (r.n, 1, r.step, r.t, r.step_ah, abs(r.i), r.v, r.word(*"RCD"), r.date("%d-%b-%y %I:%M:%S %p")),
    ),
    "Neware, flat": layout(
        "DataPoint,Step Type,Time,Total Time,Current(mA),Voltage(V),Capacity(mAh),Spec. Cap.(mAh/g)",
        lambda r: (
            r.n,
            r.word("Rest", "CCCV Chg", "CC DChg"),
            hms(r.step_t),
            hms(r.t),
            r.i * 1e3,
            r.v,
            r.step_ah * 1e3,
            7,
        ),
    ),
    "Neware, step time only": layout(
        "Record Index,Status,Cycle,Step,Cur(µA),Voltage(mV),CapaCity(mAh),Relative Time(h:min:s.ms),Absolute Time",
        lambda r: (
            *(r.n, r.word("Rest", "CC_Chg", "CC_DChg"), 1, r.step, r.i * 1e6, r.v * 1e3, r.step_ah * 1e3),
            *(hms(r.step_t) + ".000", r.date("%F %T")),
        ),
    ),
    "Neware, Chinese": layout(
        "数据序号,循环号,工步号,工步类型,时间,总时间,电流(A),电压(V),容量(Ah)",
        lambda r: (
            r.n,
            1,
            r.step,
            r.word("搁置", "恒流充电", "恒流放电"),
            hms(r.step_t),
            hms(r.t),
            abs(r.i),
            r.v,
            r.step_ah,
        ),
    ),
    "Neware, nested": partial(
        nested,
        "Cycle Index,Chg. Cap.(Ah),DChg. Cap.(Ah)\n,Step Index,Step Type,Step Time,Capacity(Ah),Oneset Volt.(V),"
        "End Voltage(V)\n,,DataPoint,Time,Total Time,Current(A),Voltage(V),Capacity(Ah),T1(?)",
        lambda r: (r.n, hms(r.step_t), hms(r.t), r.i, r.v, r.step_ah, 26.6),
        ",",
    ),
    "Neware, older nested": partial(
        nested,
        "Cycle ID,Cap_Chg(mAh),Cap_DChg(mAh)\n,Step ID,Step Name,Step Time(h:min:s.ms),Cap(mAh),Start Vol(V),End Vol(V)"
        "\n,,Record ID,Time(H:M:S:ms),Vol(mV),Cur(mA),Cap(mAh)",
        lambda r: (r.n, hms(r.step_t) + ":000", r.v * 1e3, abs(r.i) * 1e3, r.step_ah * 1e3),
        "\t",
    ),
    "BioLogic, decimal commas": with_decimal_commas(
        layout(
            "EC-Lab ASCII FILE\nNb header lines : 4\n\nmode,Ns,time/s,Ewe/V,<I>/mA,(Q-Qo)/mA.h,Temperature/°C,",
            lambda r: (1, r.step, f"{r.t:.7E}", f"{r.v:.7E}", f"{r.i * 1e3:.7E}", f"{r.net * 1e3:.7E}", 21.5),
            "\t",
        )
    ),
    "BioLogic, dates as time": layout(
        "Ns,time/s,Ecell/V,I/mA,Q discharge/mA.h,Q charge/mA.h",
        lambda r: (r.step, r.date("%m/%d/%Y %T.000"), r.v, r.i * 1e3, r.discharged * 1e3, r.charged * 1e3),
        "\t",
    ),
    "Digatron, row of units": layout(
        "\nMeasurement ID,551\nNominal Voltage, 3.7\n\0\nStep,Status,Prog Time,Voltage,Current,Capacity,"
        "\n,,,[V],[mA],[Ah],",
        lambda r: (r.step, r.word("PAU", "CHA", "DCH"), hms(r.t + 90000) + ".735", r.v, r.i * 1e3, r.net, ""),
    ),
    "Digatron, German": with_decimal_commas(
        layout(
            "Schritt,Zustand,Programmdauer,Spannung,Strom,AhAkku",
            lambda r: (r.step, r.word("PAU", "LAD", "ELA"), hms(r.t), r.v, r.i, r.net),
            ";",
        )
    ),
    "Digatron, units after #": layout(
        "Step,Status,Timestamp,Program Duration#s,Voltage#V,Current#A,AhCha#Ah,AhDch#Ah,T1#degC",
        lambda r: (
            r.step,
            r.word("PAU", "CHA", "DCH"),
            r.date("%F %T+01:00"),
            r.t,
            r.v,
            r.i,
            r.charged,
            r.discharged,
            25,
        ),
    ),
    "Novonix": _NOVONIX,
    "Basytec, spaces and hours": layout(
        "~Resultfile from Basytec Battery Test System\n~\n~Time[h],DataSet,Line,Command,U[V],I[A],Ah[Ah],T1[°C],State",
        lambda r: (r.t / 3600, r.n, r.step, r.word("Pause", "Charge", "Discharge"), r.v, r.i, r.net, 25.4, 1),
        " ",
    ),
    "Landt, CSV": layout(
        "cell model:,,,\nchannel_index,step_index,test_time_s,current_A,voltage_V,discharge_capacity_Ah,"
        "charge_capacity_Ah,temperature_1_C,step_name",
        lambda r: (
            r.n,
            r.step,
            r.t,
            r.i,
            r.v,
            r.discharged,
            r.charged,
            0,
            r.word("rest", "charge CC", "discharge CC"),
            "",
        ),
    ),
    "Landt, text": layout(
        "Index,TestTime,Voltage/V,Current/mA,Capacity/mAh,State,SysTime",
        lambda r: (r.n, f"0-{hms(r.t)}", r.v, r.i * 1e3, r.step_ah * 1e3, r.word("R", "C_CC", "D_CC"), r.date("%F %T")),
        "\t",
    ),
    "Bitrode": layout(
        "Exclude,Time(s),Cycle,Loop,Loop,Step,Current(A),Voltage(V),Capacity(Ah),Mode,Data,",
        lambda r: (
            "No",
            r.t,
            1,
            1,
            1,
            r.step,
            r.i,
            r.v,
            r.step_ah * r.word(0, 1, -1),
            r.word("REST", "CHRG", "DCHG"),
            " ",
        ),
    ),
    "iCharger": lambda test: (
        "@Model:X8; Fireware:V2.1\n"
        + "".join(
            f"$1;{r.step};{r.t * 1000};2;0;{r.i * 100:.0f};12000;{r.v * 1e3:.0f};{r.net * 1e3:.0f};300;0;0;0;17\n"
            for r in test
        )
    ),
    "BDF": layout("Test Time / s,Voltage / V,Current / A", lambda r: (r.t, r.v, r.i)),
    "plain table": _PLAIN,
    "plain table, counter": _COUNTED,
    "plain table, discharge positive": layout("Time [min],Current [A],Voltage [V]", lambda r: (r.t / 60, -r.i, r.v)),
    "plain table, day first": layout(
        "Timestamp,I (mA),U (mV)", lambda r: (r.date("%d/%m/%Y %T"), r.i * 1e3, r.v * 1e3)
    ),
    "plain table, time of day": layout("Date,Time,Amps,Volts", lambda r: (r.date("%d.%m.%Y"), r.date("%T"), r.i, r.v)),
    "plain table, signed by its counter": layout("t/s,I/A,U/V,Ah", lambda r: (r.t, abs(r.i), r.v, r.net)),
    "plain table, signed by two counters": layout(
        "Time (s),Current (A),Voltage (V),Charge (Ah),Discharge (Ah)",
        lambda r: (r.t, abs(r.i), r.v, r.charged, r.discharged),
    ),
    "plain table, French": with_decimal_commas(
        layout("Temps (s),Tension (V),Intensité (A),Température (°C)", lambda r: (r.t, r.v, r.i, 20.5), ";")
    ),
}
LOGS = {name: write(records()) for name, write in LAYOUTS.items()}
PLAIN, COUNTED, NOVONIX = _PLAIN(), _COUNTED(), _NOVONIX()


def totals(session):
    cell = session.summary()["cells"][0]
    return cell["charge_ah"], cell["discharge_ah"]


def plain(rows, header="time_s,current_a,voltage_v"):
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n"


def warnings_of(session):
    return " ".join(session.summary()["warnings"])
