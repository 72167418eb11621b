"""N-1 security beside PyPSA, runopp and lightsim2grid, and its results under pandapower's `run_contingency`.

Times are CPU seconds on one core.
"""

import functools
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from common import pn, pp, ppd, run, timed, unit, with_peak_gb  # isort: skip

import horizon_jobs as jobs
import numpy as np
import pandas as pd
from horizon_jobs import Job

from ppdispatch.grid.settings import Settings
from ppdispatch.inputs.reading import inputs_of_net
from ppdispatch.inputs.system import read_system
from ppdispatch.problems.opf import Opf
from ppdispatch.problems.security.secured import NOTHING_DECIDED
from ppdispatch.studies.security.findings import Findings
from ppdispatch.studies.security.screening import Screening
from ppdispatch.studies.verified import verified_optimum

sys.path.append(str(Path(__file__).parent.parent / "tests"))
from contingency_analysis import with_emergency_limits, worst_excesses  # noqa: E402

LOST_LOAD_COST = 10_000.0  # PGLib's cases have no secure dispatch that serves all load
EMERGENCY_PERCENT = 130.0
BRANCH_TABLES = ("line", "trafo", "impedance")  # in the order of pandapower's conversion

cpu_timed = functools.partial(timed, clock=time.process_time)


def _job(case: str, steps: int, limit: str) -> Job:
    """A horizon of `horizon_jobs`, with the emergency rating in the column `limit`."""
    job = jobs.transmission(case, steps) | {"lost_load_cost_per_mwh": LOST_LOAD_COST}
    for et in BRANCH_TABLES:
        job["net"][et][limit] = EMERGENCY_PERCENT / 100 * job["net"][et].get("max_loading_percent", np.nan)
    return job


def _by_pypsa(job: Job, outages: pd.DataFrame) -> tuple[float, float]:
    """Its time to build and solve, and its cost."""
    from pypsa_case import to_pypsa

    net = job["net"]
    load = job["profiles"]["load", "p_mw"]
    peer = to_pypsa(net, load)
    sheddable = load.loc[:, (load > 0).all()]
    names = [f"shed {k}" for k in sheddable]
    buses = peer.loads.bus[[f"load {k}" for k in sheddable]].to_numpy()
    peer.add("Generator", names, bus=buses, p_nom=1.0, marginal_cost=LOST_LOAD_COST)
    peer.generators_t.p_max_pu[names] = sheddable.to_numpy()

    elements = [(et, element) for et in BRANCH_TABLES for element in net[et].index]
    branches = [f"branch {elements.index(outage)}" for outage in zip(outages.et, outages.element, strict=True)]
    lost = pd.MultiIndex.from_tuples(
        [("Line" if name in peer.lines.index else "Transformer", name) for name in branches]
    )
    options = {"solver_name": "highs", "solver_options": {"threads": 1}, "log_to_console": False}
    seconds, _ = cpu_timed(lambda: peer.optimize.optimize_security_constrained(branch_outages=lost, **options))
    return seconds, peer.objective


def _beside_pypsa(case: str, steps: int) -> str:
    job = _job(case, steps, "max_loading_percent")  # PyPSA has one rating, before and after an outage
    job["net"].trafo["shift_degree"] = 0.0  # which its optimum ignores
    ours, result = cpu_timed(lambda: ppd.run_schedule(**job, contingencies="all"), 5)
    outages = result.contingencies.query("status != 'splits'")
    theirs, cost = _by_pypsa(job, outages)
    return (
        f"{case}, {steps} steps, {len(outages)} outages: {ours:.3f} s against {theirs:.1f} s, "
        f"{theirs / ours:.0f} times; costs differ by {abs(result.total_cost / cost - 1):.0e}"
    )


def dc() -> None:
    """all outages that do not split the grid, beside PyPSA's optimize_security_constrained"""
    _beside_pypsa("case14_ieee", 1)
    for case, steps in (("case118_ieee", 1), ("case118_ieee", 6), ("case300_ieee", 1), ("case300_ieee", 6)):
        print(_beside_pypsa(case, steps), flush=True)


def _large_day() -> str:
    ppd.run_schedule(**_job("case118_ieee", 24, "max_loading_percent_nminus1"), contingencies="all")
    job = _job("case1354_pegase", 24, "max_loading_percent_nminus1")
    plain, _ = cpu_timed(lambda: ppd.run_schedule(**job), 3)
    secure, result = cpu_timed(lambda: ppd.run_schedule(**job, contingencies="all"), 3)
    count = result.contingencies.status.value_counts().to_dict()
    return f"{secure:.1f} s against {plain:.2f} s without, {secure / plain:.1f} times; {count}"


def large() -> None:
    """1,354 buses over 24 steps on DC, with and without all outages"""
    text, peak = with_peak_gb(_large_day)
    print(f"{text}; {peak:.2f} GB at the peak")


def _securable(net: pp.pandapowerNet) -> Any:
    """The argument `contingencies` with all branches that can be secured."""
    start = time.process_time()
    try:
        ppd.run_opf(net, contingencies="all")
    except ppd.InfeasibleError as error:
        print(f"  {error.violations.contingency.nunique()} named in {time.process_time() - start:.1f} s", flush=True)
        return error.securable
    return "all"


def ac() -> None:
    """preventive, on all outages that can be secured, and the applied result in run_contingency"""
    ppd.run_opf(with_emergency_limits(pn.case9()), contingencies="all")
    for name, make in (("30", pn.case30), ("118", pn.case118), ("300", ppd.networks.ieee300)):
        print(f"{name} buses")
        net = with_emergency_limits(make())
        contingencies = _securable(net)
        seconds, result = cpu_timed(functools.partial(ppd.run_opf, net, contingencies=contingencies), 3)
        in_units = f", {seconds / unit(300):.1f} runopp calls" if name == "300" else ""
        count = result.contingencies.status.value_counts().to_dict()
        print(f"  {count} in {seconds:.2f} s{in_units}; security costs {result.security_cost:.2f} of {result.cost:.2f}")
        print(f"  greatest excess in run_contingency: {worst_excesses(net, result)}", flush=True)


def _our_screening(net: pp.pandapowerNet) -> Callable[[], Findings]:
    """The first screening of a study, which no public call runs alone. It sets its solver up each time."""
    system = read_system(net, Settings(contingencies="all"))
    problem = Opf(system, inputs_of_net(system).forecast())
    (plain,) = verified_optimum(problem, None).measurements
    at_optimum = (plain.rows, plain.conditions, plain.points, NOTHING_DECIDED)
    return lambda: Screening(system, problem.scale).screen(*at_optimum)


def _their_screening(net: pp.pandapowerNet, outages: np.ndarray) -> Callable[[], np.ndarray]:
    """It finds voltages and currents, from the power flow before the outages, and returns the voltages."""
    from lightsim2grid.contingencyAnalysis import ContingencyAnalysisCPP
    from lightsim2grid.network import init_from_pandapower

    model = init_from_pandapower(net)
    start = model.ac_pf(model.dc_pf(np.ones(model.total_bus(), complex), 10, 1e-8), 10, 1e-8)

    def screen() -> np.ndarray:
        analysis = ContingencyAnalysisCPP(model)
        analysis.add_multiple_n1(outages.tolist())
        analysis.compute(start, 10, 1e-8)
        analysis.compute_flows()
        return np.abs(analysis.get_voltages()[:, : len(net.bus)])

    return screen


def screening() -> None:
    """the AC power flows of all outages that do not split the grid, at the plain optimum, beside lightsim2grid's"""
    for make in (pn.case30, pn.case118, ppd.networks.ieee300, pn.case1354pegase):
        net = make()
        if len(net.bus) > 1000:  # pandapower's copy of this case has no solution within its ratings
            net.line["max_loading_percent"] = net.trafo["max_loading_percent"] = 300.0
        ours = _our_screening(net)
        findings = ours()
        outages = np.flatnonzero(~np.isneginf(findings.severity[0]))
        ppd.run_opf(net).apply(net)
        theirs = _their_screening(net, outages)
        least_vm = theirs().min(axis=1)
        turns = pd.DataFrame([{"ours": cpu_timed(ours)[0], "theirs": cpu_timed(theirs)[0]} for _ in range(9)])
        ratios = turns.theirs / turns.ours
        converged = np.isfinite(findings.severity[0, outages])
        apart = np.abs(findings.by_outage["min_vm_pu"][0, outages] - least_vm)[converged & (least_vm > 0)]
        print(
            f"{len(net.bus)} buses, {len(outages)} outages: {1e3 * turns.ours.median():.1f} ms against "
            f"{1e3 * turns.theirs.median():.1f}, {ratios.median():.2f} times "
            f"({ratios.min():.2f} to {ratios.max():.2f}); "
            f"{converged.sum()} and {(least_vm > 0).sum()} converge; least voltages differ by {apart.max():.0e}"
        )


if __name__ == "__main__":
    run(dc, large, ac, screening)
