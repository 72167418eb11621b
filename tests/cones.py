"""The chance-constrained OPF on DC with normal loads, as a cone program that shares no code with the package."""

import copy

import numpy as np
import pandapower as pp
from scipy import optimize, stats

import ppdispatch as ppd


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
    """The expected cost on DC for independent normal loads, after Bienstock, Chertkov and Harnett; or infinity."""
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
    return cost(found.x) if found.success else np.inf


def random_case(seed):
    """A net of up to 11 buses whose lines are about as full as they may be, its loads' spread, and a risk."""
    rng = np.random.default_rng(seed)
    size = rng.integers(4, 12)
    others = np.arange(1, size)
    net = pp.create_empty_network(sn_mva=100)
    pp.create_buses(net, size, 110, min_vm_pu=0.96, max_vm_pu=1.05)
    tree = [(rng.integers(bus), bus) for bus in others]
    loops = [rng.choice(size, 2, replace=False) for _ in range(rng.integers(size // 2 + 1))]
    for ends in tree + loops:
        pp.create_line(net, *ends, rng.uniform(5, 30), "184-AL1/30-ST1A 110.0")
    pp.create_ext_grid(net, 0, 1.02, min_p_mw=0, max_p_mw=300)
    pp.create_poly_cost(net, 0, "ext_grid", 20, cp2_eur_per_mw2=0.02)
    for bus in rng.choice(others, rng.integers(2, min(size, 6)), replace=False):
        gen = pp.create_gen(net, bus, 0, min_p_mw=0, max_p_mw=rng.uniform(30, 90), controllable=True)
        pp.create_poly_cost(net, gen, "gen", rng.uniform(22, 45), cp2_eur_per_mw2=rng.uniform(0.01, 0.2))
    loaded = rng.choice(others, rng.integers(1, size), replace=False)
    pp.create_loads(net, loaded, rng.uniform(8, 35, len(loaded)))
    free = ppd.run_opf(net, grid="dc")["line", "loading_percent"].iloc[0]
    net.line["max_loading_percent"] = np.maximum(
        free * rng.uniform(0.75, 1.6, len(free)), rng.uniform(12, 30, len(free))
    )
    return net, rng.choice([0.05, 0.1, 0.15]), rng.choice([0.1, 0.05, 0.02])


def costs_beside_cones(net, spread, risk):
    """The study's cost between the cone's at a slightly higher and a lower risk, since the study samples."""
    ppd.create_uncertainty(net, net.load.index, "load", stats.norm(1, spread))
    try:
        cost = ppd.run_chance_constrained_opf(net, grid="dc", risk=risk).cost
    except ppd.InfeasibleError:
        cost = np.inf
    return 0.9995 * cone_optimum(net, spread, 1.05 * risk), cost, 1.0005 * cone_optimum(net, spread, 0.85 * risk)
