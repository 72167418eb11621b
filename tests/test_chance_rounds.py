"""Nets on which the chance-constrained OPF's rounds could swing, stall or end far from the optimum."""

import copy

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest
from conftest import empty_net
from scipy import optimize, stats

import ppdispatch as ppd

run = ppd.run_chance_constrained_opf


def ring():
    """Five buses, whose first line from the cheap source is full."""
    net = empty_net(100)
    pp.create_buses(net, 5, 110, min_vm_pu=0.97, max_vm_pu=1.05)
    for ends in ((0, 1), (1, 2), (2, 3), (3, 4), (4, 0), (1, 3)):
        pp.create_line(net, *ends, 25, "184-AL1/30-ST1A 110.0", max_loading_percent=40)
    pp.create_ext_grid(net, 0, 1.02, min_p_mw=-50, max_p_mw=200, min_q_mvar=-80, max_q_mvar=80)
    pp.create_poly_cost(net, 0, "ext_grid", 20, cp2_eur_per_mw2=0.02)
    for bus, price, square in ((2, 30, 0.1), (4, 35, 0.05)):
        gen = pp.create_gen(net, bus, 20, min_p_mw=5, max_p_mw=90, min_q_mvar=-25, max_q_mvar=25, controllable=True)
        pp.create_poly_cost(net, gen, "gen", price, cp2_eur_per_mw2=square)
    for bus, p_mw in ((1, 40), (3, 60), (2, 25)):
        pp.create_load(net, bus, p_mw, p_mw / 4)
    pp.create_sgen(net, 3, 15, 2)
    return net


def test_a_flow_whose_response_is_cancelled_still_meets_its_risk():
    net = ring()
    ppd.create_uncertainty(net, 1, "load", stats.norm(1, 0.1))
    plan = run(net)
    assert 0 < plan.check.exceedance().probability.max() < 0.06
    net.gen["participation"] = [0.9, 0.0]
    net.ext_grid["participation"] = 0.1
    assert plan.cost < run(net, participation="given").cost


def test_taps_are_rounded_the_way_that_leaves_room_for_the_margins():
    net = ring()
    low, middle, lowest = (pp.create_bus(net, kv, min_vm_pu=0.95, max_vm_pu=1.06) for kv in (20, 20, 10))
    pp.create_transformer(net, 3, low, "25 MVA 110/20 kV", max_loading_percent=70, tap_pos=2)
    pp.create_transformer3w(net, 1, middle, lowest, "63/25/38 MVA 110/20/10 kV", max_loading_percent=45, tap_pos=-1)
    pp.create_loads(net, [low, middle, lowest], [13, 9, 6], [5, 2, 2])
    wind = ppd.create_wind(net, 1, 30, wind_speed_m_s=8)
    ppd.create_uncertainty(net, wind, "sgen", stats.weibull_min(4, scale=9), variable="wind_speed_m_s")
    ppd.create_uncertainty(net, net.load.index, "load", stats.norm(1, 0.1))
    chosen = run(net, optimize_taps=True)
    net.trafo.tap_pos = 0
    assert chosen.cost < 1.002 * run(net).cost


def line_flows_per_mw(net):
    """By pandapower: the flows without any gen, and their change for 1 MW of each source and of each load."""
    net = copy.deepcopy(net)
    net.gen.p_mw = 0.0

    def flows(et="gen", element=0, more_mw=0.0):
        net[et].loc[element, "p_mw"] += more_mw
        pp.rundcpp(net)
        net[et].loc[element, "p_mw"] -= more_mw
        return net.res_line.p_from_mw.to_numpy().copy()

    base = flows()
    of_gens, of_loads = ([flows(et, each, 1.0) - base for each in net[et].index] for et in ("gen", "load"))
    return base, np.transpose([0 * base, *of_gens]), np.transpose(of_loads)


def cone_optimum(net, spread, risk):
    """The expected cost on DC for independent normal loads, by the cone program of Bienstock, Chertkov and Harnett."""
    base, of_sources, of_loads = line_flows_per_mw(net)
    rating = np.sqrt(3) * net.line.max_i_ka.to_numpy() * net.bus.vn_kv[net.line.from_bus].to_numpy()
    limit = rating * net.line.max_loading_percent.to_numpy() / 100
    costs = net.poly_cost.sort_values(["et", "element"])
    least, most = (np.append(net.ext_grid[column], net.gen[column]) for column in ("min_p_mw", "max_p_mw"))
    demand = net.load.p_mw.sum()
    sigma = spread * net.load.p_mw.to_numpy()
    imbalance = np.linalg.norm(sigma)
    z = stats.norm.isf(risk)

    def cost(x):
        p, participation = np.split(x, 2)
        square = (demand * p) ** 2 + (imbalance * participation) ** 2
        return costs.cp1_eur_per_mw @ (demand * p) + costs.cp2_eur_per_mw2 @ square

    def room(x):
        p, participation = np.split(x, 2)
        flow = base + of_sources @ (demand * p)
        margin = z * np.linalg.norm((of_loads + (of_sources @ participation)[:, None]) * sigma, axis=1)
        reserve = z * imbalance * participation
        of_lines = [limit - flow - margin, limit + flow - margin]
        return np.concatenate([*of_lines, most - demand * p - reserve, demand * p - reserve - least]) / demand

    start = np.tile(most / most.sum(), 2)
    rules = [{"type": "ineq", "fun": room}, {"type": "eq", "fun": lambda x: x.reshape(2, -1).sum(axis=1) - 1}]
    bounds = [(0, 1)] * len(start)
    found = optimize.minimize(lambda x: cost(x) / cost(start), start, bounds=bounds, constraints=rules, tol=1e-10)
    assert found.success
    return cost(found.x)


def test_a_margin_that_is_dear_to_fit_costs_what_the_cone_program_says():
    net = pn.case30()
    net.line.max_loading_percent = 85.0
    ppd.create_uncertainty(net, net.load.index, "load", stats.norm(1, 0.1))
    plan = run(net, grid="dc")
    assert cone_optimum(net, 0.1, 0.053) < plan.cost < cone_optimum(net, 0.1, 0.045)
    assert plan.check.exceedance().probability[0] == pytest.approx(0.05, abs=0.005)
