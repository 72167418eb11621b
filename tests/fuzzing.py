"""Small synthetic files, damaged at random. Each reader must give a result or an `InputError`."""

import io
import random
import re
import zipfile

import numpy as np
import openpyxl
from conftest import quiet
from scipy.io import savemat

import ppdispatch as ppd

CASE = """function mpc = feeder
clc; fixed = 0;
mpc.version = '2';
mpc.baseMVA = 50/3;
mpc.bus = [
    1 3 0 0 0 0 1 1 0 12/sqrt(3) 1 1.1 0.9;
    2 2 500 200 0 1 1 1 0 12/sqrt(3) 1 1.1 0.9; % a load
    3 1 100 0 0 0 1 1 0 0.4 1 1.1 0.9
    4 1 0 0 0 0 1 1 0 0.4 1 1.1 0.9
];
mpc.gen = [1 0 0 10 -10 1 10 1 10 0 0 10 -10 10 -10 10; 2 0 0 Inf -Inf 1 10 1 1 0 0 0 0 0 0 0];
mpc.branch = [1 2 0.5 0.3 0.01 5 0 0 0 0 1 -360 360; 2 3 0.1 0.3 0.01 0 0 0 1.02 30 1 -30 30];
mpc.gencost = [2 0 0 3 0.1 20 0 0; 1 0 0 2 0 0 1 15];
mpc.dcline = [2 4 1 0 0 0 0 1 1 0 1 -1 1 -1 1 0 0.01];
mpc.bus_name = {'A'; 'B''s'; "C"; 'D'};
[PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, QD, ...
    GS, BS] = idx_bus;
if fixed, mpc.gen(:, end) = 0; else mpc.bus(1:end, [PD, QD]) = mpc.bus(:, [PD QD]) ./ 1e3; end
"""


def _rows(header, row, count):
    return header + "\n" + "".join(row(k) + "\n" for k in range(count))


HOURS = ",".join(f"Hour {name}" for name in (1, 2, "3A", "3B", *range(4, 25)))
SERIES = [
    _rows("time,load,price", lambda k: f"2024-03-31 0{k}:00,{k}.5,-{k}", 6),
    _rows(
        "Load in UTC\nDatum von;Datum bis;Last [MW]",
        lambda k: f"27.10.2024 0{k}:00;27.10.2024 0{k + 1}:00;1.2{k}0,5",
        5,
    ),
    _rows("HourUTC;HourDK;Area;Price", lambda k: f"2024-07-15 0{7 - k}:00;2024-07-15 0{9 - k}:00;DK2;6{k},5", 4),
    "Hour Ending,TOTAL\n10/31/2020 24:00,1\n11/01/2020 01:00,2\n11/01/2020 02:00,3\n11/01/2020 02:00 DST,4\n",
    _rows("Date,Hour,Demand", lambda k: f"2024-10-27,{k + 1},{k}", 25),
    _rows("SETTLEMENT_DATE,SETTLEMENT_PERIOD,ND", lambda k: f"31-MAR-2024,{k + 1},{k}", 8),
    _rows("Year,Month,Day,Period,1,2", lambda k: f"2020,1,1,{k + 1},{k},1", 24),
    _rows("Date,Hour,Interval,Name,MW", lambda k: f"01/15/2024,{k // 8 + 1},{k // 2 % 4 + 1},{'NS'[k % 2]},{k}", 16),
    _rows(
        '"Stamp","Time Zone","Name","ID","Load"',
        lambda k: f'"11/22/2017 00:{k // 2}5:00","EST","N{k % 2}",{k % 2},1',
        6,
    ),
    _rows(f"Delivery day,{HOURS},Maximum", lambda k: f"2{7 - k}/10/2024,1,2,3,{'' if k else 4}{',5' * 22}", 2),
    _rows("date,08:00,16:00,24:00", lambda k: f"2024-01-0{k + 1},1,2,3", 3),
    _rows("Hour,Load", lambda k: f"{k + 1},5{k}", 24),
    _rows("Month,Day,Time,p", lambda k: f"2,28,0{k}:30,{k}", 4),
    _rows("timestamp p", lambda k: f"{1700000000 + 900 * k} {k}", 4),
]
_PIECES = [
    *"\n\t ,;:.'\"()[]{}%#*/^-+=~|eE0129",
    *("...\n", "end", "if ", "else", "return", "function ", "Inf", "NaN", "[]", "1e308", "1e-320", "-1", "99999999999"),
    *("24:00", "25", "00", "0", "9999", "2262-04-11", "1800-01-01", "DST", "UTC", "+14:00", "Hour", "Period", "²", "٣"),
]
_ARGUMENTS = {
    "stamps": ["infer", "infer", "end", "start"],
    "tz": ["Europe/Berlin", "America/Chicago", "America/Santiago", "UTC"],
    "period": ["30min", "1h", "31d", "1ns"],
    "date": ["2024-03-31", "2199-12-31"],
    "by": ["Name", "Load", ["Name", "ID"]],
    "file_tz": ["Europe/London"],
    "dayfirst": [True, False],
}


def damaged(text, dice):
    """The text after a few random edits of its words and lines."""
    for _ in range(dice.randint(1, 3)):
        by_line = dice.random() < 0.3
        parts = text.splitlines(keepends=True) if by_line else re.findall(r"\w+|\W", text)
        if not parts:
            break
        at = dice.randrange(len(parts))
        other = dice.choice(parts if by_line or dice.random() < 0.3 else _PIECES)
        edits = [[], [other], [other], [other, parts[at]], [parts[at]] * dice.choice([2, 2, 300])]
        parts[at : at + 1] = dice.choice(edits)
        text = "".join(parts[: at + 1] if dice.random() < 0.05 else parts)
    return text


def damaged_bytes(content, dice):
    changed = bytearray(content)
    for _ in range(dice.randint(1, 3)):
        changed[dice.randrange(len(changed))] = dice.choice([0, 1, 2, 5, 14, 127, 255, dice.randrange(256)])
    return bytes(changed)


def _is_read(reader, path, content, **arguments):
    path.write_bytes(content)
    try:
        with quiet():
            return reader(path, **arguments)
    except ppd.InputError:
        return None


def _mat_file():
    bus = np.array([[1, 3, 0, 0, 0, 0, 1, 1, 0, 10, 1, 1.1, 0.9]])
    case = {"version": "2", "baseMVA": 10, "bus": bus, "gen": np.ones((1, 10)), "branch": np.empty((0, 13))}
    file = io.BytesIO()
    savemat(file, {"mpc": case | {"bus_name": np.array([["A"]], dtype=object)}})
    return b"MATLAB 5.0".ljust(116) + file.getvalue()[116:]  # without the time of writing


def fuzz_matpower(folder, seed):
    """Whether the file of this seed was read."""
    dice = random.Random(seed)
    content = damaged_bytes(_mat_file(), dice) if seed % 4 == 0 else damaged(CASE, dice).encode()
    return _is_read(ppd.read_matpower, folder / "case.m", content) is not None


def _workbook(text, dice):
    """The text as a sheet, whose XML is then damaged."""
    book = openpyxl.Workbook()
    for line in text.splitlines():
        book.active.append(
            [
                float(cell) if re.fullmatch(r"[0-9.]*[0-9]", cell) and cell.count(".") < 2 else cell
                for cell in re.split("[,;]", line)
            ]
        )
    whole = io.BytesIO()
    book.save(whole)
    result = io.BytesIO()
    with zipfile.ZipFile(whole) as source, zipfile.ZipFile(result, "w") as target:
        for name in source.namelist():
            xml = source.read(name).decode()
            target.writestr(name, damaged(xml, dice) if "sheet1" in name else xml)
    return result.getvalue()


def fuzz_series(folder, seed):
    """Whether the file of this seed was read."""
    dice = random.Random(seed)
    text = dice.choice(SERIES)
    content = _workbook(text, dice) if seed % 10 == 0 else damaged(text, dice).encode()
    arguments = {
        name: dice.choice(values)
        for name, values in _ARGUMENTS.items()
        if dice.random() < (0.7 if name in ("stamps", "tz") else 0.07)
    }
    frame = _is_read(ppd.read_time_series, folder / "series.csv", content, **arguments)
    if frame is not None:
        assert frame.index.is_unique and frame.index.is_monotonic_increasing and frame.columns.is_unique
        assert len(frame) and (frame.dtypes == "float64").all()
    return frame is not None
