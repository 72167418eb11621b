"""MATPOWER's own cases through PYPOWER, by a route that shares no code with `read_matpower`."""

import math
import re

import numpy as np
import pandapower as pp
from conftest import matpower_file
from pypower.api import ppoption, runpf

import ppdispatch as ppd


def _number(word):
    top, _, bottom = word.partition("/")
    return float(top) / (math.sqrt(3) if bottom == "sqrt(3)" else float(bottom or 1))


def pypower_case(name):
    """The matrices, with the three changes of units that the feeders make in code."""
    text = re.sub("%.*", "", matpower_file(name).read_text(errors="replace"))
    case = {"version": "2", "baseMVA": _number(re.search(r"mpc.baseMVA = (.*);", text)[1])}
    for table in ("bus", "gen", "branch"):
        rows = re.split("[;\n]", re.search(rf"mpc.{table} = \[([^\]]*)\]", text)[1])
        case[table] = np.array([[_number(word) for word in row.split()] for row in rows if row.strip()])
    bus = case["bus"]
    if "Vbase^2 / Sbase" in text:
        case["branch"][:, 2:4] /= bus[0, 9] ** 2 / case["baseMVA"]
    if "QD]) / 1e3" in text:
        bus[:, 2:4] /= 1000
    if "pf = 0.85" in text:
        bus[:, 2:4] = bus[:, [2]] * [0.85, math.sqrt(1 - 0.85**2)]
    return case


def voltage_error(name):
    """The greatest difference in pu between the complex voltages of PYPOWER and of `pp.runpp` on our net."""
    case = pypower_case(name)
    solved, _ = runpf(case, ppoption(VERBOSE=0, OUT_ALL=0, PF_TOL=1e-11, PF_MAX_IT=30))
    expected = solved["bus"][:, 7] * np.exp(1j * np.deg2rad(solved["bus"][:, 8]))
    net = ppd.read_matpower(matpower_file(name))
    try:
        pp.runpp(net, tolerance_mva=1e-9, numba=False)
    except pp.LoadflowNotConverged:  # a branch of 1e-8 ohm leaves more round-off than that
        pp.runpp(net, tolerance_mva=1e-7, numba=False)
    found = net.res_bus.vm_pu * np.exp(1j * np.deg2rad(net.res_bus.va_degree))
    return np.abs(found.to_numpy() - expected).max()
