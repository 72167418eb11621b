"""Valve points against their known optima, and `OpfProblem` beside a loop over `runpp`. Times are CPU seconds."""

import copy
import functools
import itertools
import sys
import time
from pathlib import Path

from common import pn, pp, ppd, run, timed  # isort: skip

import numpy as np
import pandas as pd

sys.path.append(str(Path(__file__).parent.parent / "tests"))
from candidates import by_runpp  # noqa: E402

# Units, MW and $/h. Pedroso, Kubo and Viana (2014) prove the last three.
OPTIMA = ((3, 850, 8234.0717), (13, 1800, 17_963.8292), (13, 2520, 24_169.9177), (40, 10_500, 121_412.5355))
TIME_TO_FIND_S = 10
POPULATION = 50

cpu_timed = functools.partial(timed, clock=time.process_time)


def valve_points() -> None:
    """the four known optima: the time to prove each at the default gap, and what a limit of 10 s gives"""
    ppd.run_opf(ppd.networks.valve_point(3))
    for units, load_mw, optimum in OPTIMA:
        net = ppd.networks.valve_point(units)
        net.load["p_mw"] = float(load_mw)
        seconds, result = cpu_timed(functools.partial(ppd.run_opf, net, grid="copperplate"))
        early = ppd.run_opf(net, grid="copperplate", time_limit_s=TIME_TO_FIND_S)
        print(
            f"{units} units, {load_mw} MW: {result.cost:.4f}, off by {result.cost / optimum - 1:.0e}; "
            f"gap {result.gap:.1e} in {seconds:.1f} s; after {TIME_TO_FIND_S} s, off by {early.cost / optimum - 1:.0e}",
            flush=True,
        )


def horizon() -> None:
    """13 and 40 units over a synthetic day, with ramps of a fifth of each rating"""
    shape = 0.85 + 0.15 * np.sin(np.arange(24) * np.pi / 12)
    for units in (13, 40):
        net = ppd.networks.valve_point(units)
        net.gen["ramp_up_mw_per_h"] = net.gen["ramp_down_mw_per_h"] = net.gen.max_p_mw / 5
        profiles = {("load", "factor"): pd.DataFrame({0: shape})}
        seconds, result = cpu_timed(functools.partial(ppd.run_schedule, net, profiles, grid="copperplate"))
        print(f"{units} units: {result.total_cost:,.0f} at a gap of {result.gap:.1e} in {seconds:.0f} s", flush=True)


def _loop_over_runpp(net: pp.pandapowerNet, problem: ppd.OpfProblem, population: np.ndarray) -> None:
    """Set-points and power flows alone, without objectives or limits."""
    groups = problem.variables.groupby(["et", "column"]).element
    places = [(et, column, elements.to_numpy(), elements.index) for (et, column), elements in groups]
    for x in population:
        for et, column, elements, at in places:
            net[et].loc[elements, column] = np.rint(x[at]) if column == "tap_pos" else x[at]
        pp.runpp(net, lightsim2grid=False)


def evaluator() -> None:
    """populations of 50 on 30 buses, with all four objectives"""
    objectives = ("cost", "emission", "losses", "voltage_deviation")
    for make in (ppd.networks.ieee30_emission, ppd.networks.ieee30_hybrid, ppd.networks.ieee30_wind_solar):
        net = make()
        net["flow_limit"] = "current"  # as `loading_percent` is
        problem = ppd.OpfProblem(net, objectives=objectives)
        if "surplus_per_mwh" in net.sgen:  # such a plant's limit is its rating
            net.sgen["max_p_mw"] = net.sgen.rated_mw
        population = np.random.default_rng(0).uniform(problem.xl, problem.xu, (POPULATION, problem.n_var))
        values, violations = problem.evaluate(population)
        replays = [by_runpp(net, problem, x, lightsim2grid=False, tolerance_mva=1e-10) for x in population]
        expected = np.array([[totals[name] for name in objectives] for totals, _ in replays])
        compared = slice(1 if "surplus_per_mwh" in net.sgen else 0, None)  # the tests hold that cost to quadrature
        excess = np.array([each for _, each in replays]) / problem.constraints["size"].to_numpy()

        turns = []
        for _ in range(7):
            ours = cpu_timed(lambda: [problem.evaluate(population) for _ in range(100)])[0] / 100  # noqa: B023
            turns.append((ours, cpu_timed(functools.partial(_loop_over_runpp, net, problem, population))[0]))
        ours, theirs = np.transpose(turns)
        print(
            f"{net.name}, {problem.n_var} variables: {1e6 * np.median(ours) / POPULATION:.0f} µs for each, "
            f"{np.median(theirs / ours):.0f} times runpp ({min(theirs / ours):.0f} to {max(theirs / ours):.0f}); "
            f"objectives differ by {np.abs(values / expected - 1)[:, compared].max():.0e}, "
            f"violations by {np.nanmax(np.abs(violations - excess)):.0e}",
            flush=True,
        )


def feeder() -> None:
    """the least losses of case33bw with two generators, against a grid through runpp that closes in"""
    net = pn.case33bw()
    for bus in (12, 29):
        pp.create_sgen(net, bus, 0, controllable=True, min_p_mw=0, max_p_mw=2, min_q_mvar=0, max_q_mvar=0)
    result = ppd.run_opf(copy.deepcopy(net), objective="losses")

    def losses(p_mw: np.ndarray) -> float:
        net.sgen["p_mw"] = p_mw
        pp.runpp(net, lightsim2grid=False, tolerance_mva=1e-10)
        return net.res_line.pl_mw.sum()

    best = np.ones(2)
    for reach in (1, 0.2, 0.04, 0.008, 0.0016):
        steps = np.linspace(-reach, reach, 11)
        best = min((best + shift for shift in itertools.product(steps, steps)), key=losses)
    print(f"ours {1e3 * result['losses_mw'].item():.5f} kW at {result['sgen', 'p_mw'].to_numpy().round(4)} MW")
    print(f"the grid {1e3 * losses(best):.5f} kW at {best.round(4)} MW")


if __name__ == "__main__":
    run(valve_points, horizon, evaluator, feeder)
