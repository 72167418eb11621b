"""Nets for the tests of security, and an applied result under pandapower's own contingency analysis."""

import copy

import numpy as np
import pandapower as pp
from conftest import add_gen, add_line, feeder
from pandapower.contingency import run_contingency

EMERGENCY_VM_PU = (0.9, 1.1)
EMERGENCY_PERCENT = 130.0


def outages(**indices):
    return {et: {"index": index} for et, index in indices.items()}


def two_lines(load_mw=100.0, gen_mw=100.0):
    """A grid at 10 feeds a town over two lines of 60 MW. The town has a gen at 50."""
    net = feeder(load_mw, mva=60, price=10)
    add_line(net, 0, 1, mva=60)
    net.line["name"] = ["north", "south"]
    add_gen(net, 0, gen_mw, 50, bus=1)
    return net


def cost_with_imports(imports_mw, load_mw=100.0):
    return 10 * imports_mw + 50 * (load_mw - imports_mw)


def with_emergency_limits(net):
    net.bus["min_vm_pu_nminus1"] = np.minimum(net.bus.min_vm_pu, EMERGENCY_VM_PU[0])
    net.bus["max_vm_pu_nminus1"] = np.maximum(net.bus.max_vm_pu, EMERGENCY_VM_PU[1])
    for et in ("line", "trafo"):
        net[et]["max_loading_percent_nminus1"] = EMERGENCY_PERCENT
    return net


def analysed(net, result, power_flow=pp.runpp, most=None):
    """The net with the result applied, and what `run_contingency` finds for the outages that it calls secure.

    With `most`, only so many are run, those that bind first.
    """
    applied = copy.deepcopy(net)
    result.apply(applied)
    secured = result.contingencies.query("status != 'splits'").sort_values("status", kind="stable")[:most]
    cases = {et: {"index": list(outages.element)} for et, outages in secured.groupby("et")}
    options = {"numba": False, "lightsim2grid": False, "init": "auto", "max_iteration": 30}
    return applied, run_contingency(applied, cases, options, options, False, power_flow, raise_errors=True)


def worst_excesses(net, result, power_flow=pp.runpp, most=None):
    """Over the emergency limits, after any outage: in percent of a rating, and in pu."""
    applied, found = analysed(net, result, power_flow, most)
    over_rating = [
        found[et]["max_loading_percent"] - applied[et].max_loading_percent_nminus1.to_numpy()
        for et in ("line", "trafo")
        if len(applied[et])
    ]
    too_low = applied.bus.min_vm_pu_nminus1 - found["bus"]["min_vm_pu"]
    too_high = found["bus"]["max_vm_pu"] - applied.bus.max_vm_pu_nminus1
    return {
        "loading": float(np.nanmax(np.concatenate(over_rating))),
        "vm_pu": float(max(too_low.max(), too_high.max())),
    }
