"""One small net with every feature, and each study on it."""

import copy
import functools

import numpy as np
import pandapower as pp
import pandas as pd
from conftest import add_line, empty_net
from scipy import stats

import ppdispatch as ppd

TIMES = pd.date_range("2024-03-31", periods=3, freq="h", tz="Europe/Berlin")
PROFILES = {("load", "p_mw"): pd.DataFrame({0: [45.0, 85, 75]}, TIMES)}
STUDIES = {
    "opf": lambda net, **more: ppd.run_opf(net, **more),
    "probabilistic": lambda net, **more: ppd.run_probabilistic_opf(net, samples=16, **more),
    "two_stage": lambda net, **more: ppd.run_two_stage(net, check_samples=256, **more),
    "ga": lambda net, **more: ppd.run_two_stage(net, search="ga", population=12, generations=12, **more),
    "two_stage_day": lambda net, **more: ppd.run_two_stage(net, profiles=PROFILES, check_samples=256, **more),
    "pareto": lambda net, **more: ppd.run_pareto(net, points=3, **more),
    "pareto_day": lambda net, **more: ppd.run_pareto(net, points=3, profiles=PROFILES, **more),
    "moia": lambda net, **more: ppd.run_pareto(net, search="moia", points=6, evaluations=120, **more),
    "schedule": lambda net, **more: ppd.run_schedule(net, PROFILES, **more),
    "rolling": lambda net, **more: ppd.run_rolling(net, PROFILES, horizon=2, forecast="perfect", **more),
    "dispatch": lambda net, **more: ppd.run_probabilistic_dispatch(net, states=5, **more),
    "adequacy": lambda net, **more: ppd.run_adequacy(net, PROFILES, states=5, **more),
}
WITHOUT_GRID = ("dispatch", "adequacy")


def small_net(battery=True, vpp=True, correlated=True):
    return copy.deepcopy(_small_net(battery, vpp, correlated))


@functools.cache
def _small_net(battery, vpp, correlated):
    net = empty_net()
    pp.create_buses(net, 3, 110, min_vm_pu=0.95, max_vm_pu=1.05)
    for a, b in ((0, 1), (1, 2), (0, 2)):
        add_line(net, a, b, mva=90, r_ohm=0.5, x_ohm=3)
    for bus, name, price, rate in ((0, "=coal()", 20, 1.0), (1, "<b>gas</b> $1 $2", 35, 0.4)):
        gen = pp.create_gen(net, bus, 0, name=name, slack=bus == 0, min_p_mw=0, max_p_mw=100, controllable=True)
        pp.create_poly_cost(net, gen, "gen", price, cp2_eur_per_mw2=0.05)
        ppd.set_emission(net, gen, "gen", t_per_mwh=rate)
        ppd.set_adjustment_cost(net, gen, "gen", per_mwh=1, per_mw2h=0.1)
    net.gen["forced_outage_rate"] = [0.0, 0.02]
    ppd.create_uncertainty(net, pp.create_load(net, 2, 70, 10), "load", stats.norm(1, 0.03), name="demand")
    wind = ppd.create_wind(net, 2, 20, p_mw=10)
    ppd.create_uncertainty(net, wind, "sgen", stats.beta(3, 3, 0.7, 0.6), name="wind")
    if battery:
        ppd.create_battery(net, 2, 5, 10, charge_efficiency=0.98, wear_cost_per_mwh=0.1)
    if vpp:
        offer = ppd.create_interruptible_load(net, 2, 8, cost_per_mwh=45, cost_per_mw2h=0.1)
        ppd.create_vpp(net, "pool", {"sgen": offer}, delivery_probability=0.3, reserve_mw=4)
        ppd.set_interval(net, offer, "sgen", 6, 8, degree=0.5)
    if correlated:
        ppd.set_correlation(net, "demand", "wind", -0.4)
    return net


def expected(result, key):
    """The mean over a result's rows, by their weights if they have any."""
    result = getattr(result, "real_time", result)
    return float(np.mean(result.mean(key) if hasattr(result, "weights") else result[key]))
