"""Nets with units that may be off."""

import numpy as np
import pandapower.networks as pn
import pandas as pd
from conftest import one_bus, values

import ppdispatch as ppd


def coal_and_gas(coal=None, gas=None, load_mw=100.0):
    """Coal gives 60 to 200 MW at 400 + 20 P, and gas 20 to 100 MW at 100 + 45 P. The dicts are their commitment."""
    net = one_bus(load_mw, (60, 200, 20, 0), (20, 100, 45, 0))
    net.poly_cost["cp0_eur"] = [400.0, 100.0]
    for gen, rules in enumerate((coal, gas)):
        ppd.set_commitment(net, gen, "gen", **(rules or {}))
    return net


def coal_cost(mw):
    return 400 + 20 * mw


def gas_cost(mw):
    return 100 + 45 * mw


def load(*mw, hours=None):
    """A profile of load 0, whose steps begin at these hours."""
    (frame,) = values(("load", "p_mw"), _0=list(mw)).values()
    return {("load", "p_mw"): frame if hours is None else frame.set_axis(hours)}


def on(result, gen):
    return result["gen", "on"][gen].tolist()


def kazarlis_day(copies=1):
    net = ppd.networks.kazarlis(copies)
    return net, {("load", "factor"): net.load_profile.set_axis([0], axis=1)}


def committed_day(buses, lowest=0.6):
    """The 118- or 300-bus system with synthetic commitment data, and Kazarlis's day from this share of its load."""
    net = pn.case118() if buses == 118 else ppd.networks.ieee300()
    for gen, rating in net.gen.max_p_mw.items():
        net.gen.loc[gen, "min_p_mw"] = 0.3 * rating
        net.poly_cost.loc[(net.poly_cost.et == "gen") & (net.poly_cost.element == gen), "cp0_eur"] = 3 * rating
        least_h = 2 + rating // 200
        starts = {0: 10 * rating, 6: 20 * rating}
        ppd.set_commitment(net, gen, "gen", min_up_h=least_h, min_down_h=least_h, start_cost=starts, previous_on_h=8)
    ppd.set_reserve_offer(net, net.gen.index, "gen", ppd.create_reserve(net, "spinning", share_of_load=0.05))
    shape = ppd.networks.kazarlis().load_profile.factor
    factor = np.interp(shape, (shape.min(), 1), (lowest, 1))
    return net, {("load", "factor"): pd.DataFrame(dict.fromkeys(net.load.index, factor))}
