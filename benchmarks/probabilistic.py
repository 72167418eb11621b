"""The probabilistic OPF against a loop over runopp, and the estimators against each other."""

import copy

from common import from_matpower, pn, pp, ppd, run, timed, warm_up, with_peak_gb  # isort: skip

import numpy as np
from scipy import stats

from ppdispatch.grid.settings import Settings
from ppdispatch.inputs.reading import read_scenarios
from ppdispatch.inputs.system import read_system
from ppdispatch.model.solution import Solutions
from ppdispatch.problems.opf import Opf
from ppdispatch.results.data import data_of
from ppdispatch.solve.ipopt import WARM, Ipopt

CASES = {30: (pn.case30, 0.05, 5000), 118: (pn.case118, 0.05, 2000), 300: (ppd.networks.ieee300, 0.02, 1500)}
CASES[1354] = (lambda: from_matpower("case1354pegase"), 0.02, 200)


def _net(buses: int) -> pp.pandapowerNet:
    make, spread, _ = CASES[buses]
    net = make()
    ppd.create_uncertainty(net, net.load.index, "load", stats.norm(1, spread))
    return net


def _runopp_loop(net: pp.pandapowerNet, factors: np.ndarray) -> tuple[np.ndarray, dict[int, float]]:
    """The seconds and costs of the samples that converge, since a failure takes runopp longer. The first warms up."""
    twin, times, costs = copy.deepcopy(net), [], {}
    for row, factor in enumerate(factors):
        twin.load[["p_mw", "q_mvar"]] = net.load[["p_mw", "q_mvar"]].mul(factor, axis=0)
        try:
            times.append(timed(lambda: pp.runopp(twin))[0])
        except pp.OPFNotConverged:
            continue
        costs[row] = twin.res_cost
    return np.array(times[1:]), costs


def speed() -> None:
    """per sample on one core, drawing, set-up and results included; the peers run on the first samples"""
    warm_up()
    for buses, (_, _, samples) in CASES.items():
        net, options = _net(buses), {"method": "monte_carlo", "samples": samples}
        seconds, result = timed(lambda: ppd.run_probabilistic_opf(net, **options), 5)  # noqa: B023
        scenarios, ours = ppd.draw_scenarios(net, **options), seconds / samples
        calls, peer_costs = _runopp_loop(
            net, scenarios.values["load", "factor"].to_numpy()[: 50 if buses < 1000 else 6]
        )
        theirs = np.median(calls)
        apart = max(abs(result["cost"][row] / cost - 1) for row, cost in peer_costs.items())

        inputs = read_scenarios(net, read_system(net, Settings()), scenarios, "scenarios")
        model = Opf(inputs.system, inputs.forecast())
        conditions = inputs.conditions()
        cases = model.cases(conditions)
        cold, warm, subset = (
            Ipopt(model.program),
            Ipopt(model.program, **WARM),
            result.index[: 40 if buses < 1000 else 8],
        )
        base, programs = cold.solve(model.program), [model.program.case(cases, row) for row in subset]
        by_warm = timed(lambda: [warm.solve(program, base) for program in programs])[0] / len(subset)  # noqa: B023
        costs = [
            model.answer(Solutions.of(cold.solve(program)), conditions[[row]]).points.totals["cost"][0]
            for row, program in zip(subset, programs, strict=True)
        ]
        failed = result.failed.index[:40]
        solvable = sum(cold.solve(model.program.case(cases, row)).solved for row in failed)
        limits = result.binding().query("et in ('bus', 'line', 'trafo')")
        print(
            f"{buses} buses, {samples} samples: {1e3 * ours:.3f} ms against {1e3 * theirs:.0f} ms, "
            f"{theirs / ours:.0f} times runopp ({len(calls)} calls, whose quartiles give "
            f"{np.quantile(calls, 0.25) / ours:.0f} and {np.quantile(calls, 0.75) / ours:.0f}; "
            f"costs within {apart:.0e}) and {by_warm / ours:.1f} times warm Ipopt; "
            f"{data_of(result).settings['solved_by_ipopt'] / samples:.2%} fell back; "
            f"costs within {np.abs(result['cost'][subset] / costs - 1).max():.1e} of cold Ipopt's; "
            f"{len(limits)} branch and voltage limits bind; {len(result.failed)} have no solution "
            f"(cold Ipopt solves {solvable} of the first {len(failed)})"
        )


def workers() -> None:
    """two workers against one"""
    warm_up()
    for buses, samples in ((30, 50_000), (300, 20_000)):
        net = _net(buses)
        one, two = (
            timed(lambda: ppd.run_probabilistic_opf(net, method="monte_carlo", samples=samples, n_jobs=n), 3)[0]  # noqa: B023
            for n in (1, 2)
        )
        print(f"{buses} buses, {samples} samples: {one:.2f} s and {two:.2f} s, {one / two:.2f} times")


def _many(samples: int) -> float:
    net = _net(30)
    ppd.run_probabilistic_opf(net, samples=64)
    return timed(lambda: ppd.run_probabilistic_opf(net, samples=samples).mean(("bus", "vm_pu")))[0]


def scale() -> None:
    """time and peak memory on 30 buses, with all columns kept"""
    for samples in (10_000, 100_000):
        seconds, peak = with_peak_gb(_many, samples)
        print(f"{samples} samples: {seconds:.2f} s, {peak:.2f} GB")


def estimators() -> None:
    """errors of the cost's mean and spread against 100,000 Sobol samples (root mean square of 5 seeds)"""
    warm_up()
    for name in ("ieee30_hybrid", "ieee300_hybrid"):
        net, options = getattr(ppd.networks, name)(), {"keep": ["cost"], "lost_load_cost_per_mwh": 10_000}
        truth = ppd.run_probabilistic_opf(net, samples=100_000, seed=99, n_jobs=2, **options)
        exact = np.array([truth.mean("cost"), truth.std("cost")])
        print(
            f"{name}: mean {exact[0]:.3f} ± {truth.stderr('cost'):.2g}, std {exact[1]:.3f}, {len(truth.failed)} failed"
        )
        sampled = [(method, samples) for method in ("monte_carlo", "lhs", "sobol") for samples in (1024,)]
        for method, samples in [("2pem", 1), ("2m+1", 1), *sampled]:
            runs = [
                timed(lambda: ppd.run_probabilistic_opf(net, method=method, samples=samples, seed=seed, **options))  # noqa: B023
                for seed in range(5 if samples > 1 else 1)
            ]
            errors = np.sqrt(np.mean([([r.mean("cost"), r.std("cost")] / exact - 1) ** 2 for _, r in runs], axis=0))
            print(f"  {method}: {len(runs[0][1])} OPFs, {runs[-1][0]:.2f} s, mean {errors[0]:.1e}, std {errors[1]:.1e}")


if __name__ == "__main__":
    run(speed, workers, scale, estimators)
