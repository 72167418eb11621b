"""The share of each study's time that goes into verifying its answers."""

import time
from collections.abc import Callable
from typing import Any

from common import pn, ppd, run, warm_up  # isort: skip

import numpy as np
import pandas as pd
from scipy import stats

from ppdispatch.problems import problem, verification, window
from ppdispatch.studies.dispatch import economic_dispatch

spent = [0.0]


def _clocked(function: Callable[..., Any]) -> Callable[..., Any]:
    def clocked(*arguments: Any, **options: Any) -> Any:
        start = time.process_time()
        try:
            return function(*arguments, **options)
        finally:
            spent[0] += time.process_time() - start

    return clocked


def _with_uncertain_loads(net: Any, spread: float) -> Any:
    ppd.create_uncertainty(net, net.load.index, "load", stats.norm(1, spread))
    return net


def studies() -> dict[str, Callable[[], Any]]:
    """The jobs of the other benchmarks, some of them shortened. The profiles are synthetic."""
    nets = ppd.networks
    small = _with_uncertain_loads(pn.case30(), 0.05)
    large = _with_uncertain_loads(nets.ieee300(), 0.02)
    hybrid = nets.ieee30_hybrid()
    large_hybrid = nets.ieee300_hybrid()
    emitting = nets.ieee30_emission()
    ten_units = nets.thermal_10_unit()
    stores = nets.storage_7_unit()
    no_stores = nets.storage_7_unit()
    no_stores.storage["in_service"] = False
    day = pd.DataFrame(np.outer(0.9 + 0.08 * np.sin(np.arange(24) / 4), np.ones(len(large_hybrid.load))))
    minutes = pd.date_range("2024-06-01", periods=240, freq="min")
    load = {("load", "p_mw"): pd.DataFrame({0: 450 + 100 * np.sin(np.arange(240) / 9)}, minutes)}
    return {
        "one OPF, 300 buses": lambda: ppd.run_opf(large),
        "probabilistic OPF, 30 buses": lambda: ppd.run_probabilistic_opf(small, method="monte_carlo", samples=5000),
        "probabilistic OPF, 300 buses": lambda: ppd.run_probabilistic_opf(large, method="monte_carlo", samples=1500),
        "two stages, direct, 300 buses": lambda: ppd.run_two_stage(large_hybrid),
        "two stages, GA, 30 buses": lambda: ppd.run_two_stage(hybrid, search="ga"),
        "immune search, 30 buses": lambda: ppd.run_pareto(emitting, search="moia", points=50, evaluations=5000),
        "AC schedule, 300 buses, 24 steps": lambda: ppd.run_schedule(large_hybrid, {("load", "factor"): day}),
        "dispatch, no outages": lambda: ppd.run_probabilistic_dispatch(ten_units, outages="none"),
        "dispatch, all outages": lambda: ppd.run_probabilistic_dispatch(ten_units),
        "rolling, batteries": lambda: ppd.run_rolling(stores, load, grid="copperplate", horizon=10),
        "rolling, no batteries": lambda: ppd.run_rolling(no_stores, load, grid="copperplate", horizon=10),
    }


def share() -> None:
    """CPU time in the measurement and its checks. That includes costing the points, so it is an upper bound"""
    for module in (problem, economic_dispatch):
        module.measure = _clocked(verification.measure)
    for module in (problem, window, economic_dispatch):
        module.point_faults = _clocked(verification.point_faults)
    problem.Problem._objective_faults = _clocked(problem.Problem._objective_faults)
    warm_up()
    for name, study in studies().items():
        study()
        spent[0] = 0.0
        start = time.process_time()
        for _ in range(3):
            study()
        seconds = time.process_time() - start
        print(f"{name}: {seconds / 3:.3f} s, of which {spent[0] / seconds:.1%}", flush=True)


if __name__ == "__main__":
    run(share)
