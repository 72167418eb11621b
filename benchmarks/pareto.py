"""Fronts: the searches against the exact one, by hypervolume (normalised, reference point 1.1)."""

from common import ppd, run, timed, unit, warm_up  # isort: skip

import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.indicators.hv import HV
from pymoo.optimize import minimize
from pymoo.problems import get_problem


def _share(front: np.ndarray, exact: np.ndarray) -> float:
    volume, low, span = HV(ref_point=np.full(2, 1.1)), exact.min(axis=0), np.ptp(exact, axis=0)
    return volume((front - low) / span) / volume((exact - low) / span)


def searches() -> None:
    """ieee30_emission on AC: 50 points, 10,000 evaluations, five seeds"""
    warm_up()
    net = ppd.networks.ieee30_emission()
    exact = ppd.run_pareto(net, points=50).front.to_numpy()
    for search in ("moia", "nsga2"):
        runs = [timed(lambda: ppd.run_pareto(net, search=search, points=50, seed=seed)) for seed in range(5)]  # noqa: B023
        shares = [_share(result.front.to_numpy(), exact) for _, result in runs]
        print(
            f"{search}: {min(shares):.2%} to {max(shares):.2%}, at most {max(s for s, _ in runs) / unit(30):.1f} units"
        )


def zdt() -> None:
    """50 points, 25,000 evaluations, five seeds, against pymoo's exact fronts"""
    for name in ("zdt1", "zdt2", "zdt3"):
        problem = get_problem(name)
        for algorithm in (ppd.MOIA(pop_size=50), NSGA2(pop_size=50)):
            fronts = [minimize(problem, algorithm, ("n_eval", 25_000), seed=seed).F for seed in range(5)]
            shares = [_share(front, problem.pareto_front()) for front in fronts]
            print(f"{name}, {type(algorithm).__name__}: {min(shares):.1%} to {max(shares):.1%}")


def exact() -> None:
    """50 points on ieee300_hybrid"""
    warm_up()
    net = ppd.networks.ieee300_hybrid()
    seconds, result = timed(lambda: ppd.run_pareto(net, points=50), 3)
    print(f"{len(result)} points in {seconds:.2f} s, {seconds / unit(300):.2f} units")


if __name__ == "__main__":
    run(searches, zdt, exact)
