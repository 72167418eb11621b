"""Fronts: the searches against the exact one.

The immune algorithm and SMS-EMOA both thin their fronts by hypervolume, so that score favours them. IGD+, the mean
distance by which a front falls short of the exact one's points, is a score that none of them uses.
"""

from common import ppd, run, timed, unit, warm_up  # isort: skip

import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.algorithms.moo.sms import SMSEMOA
from pymoo.indicators.hv import HV
from pymoo.indicators.igd_plus import IGDPlus
from pymoo.optimize import minimize
from pymoo.problems import get_problem

ALGORITHMS = (ppd.MOIA, NSGA2, SMSEMOA)


def _scores(fronts: list[np.ndarray], exact: np.ndarray) -> str:
    """Both on normalised objectives; the hypervolume's reference point is 1.1."""
    low, span = exact.min(axis=0), np.ptp(exact, axis=0)
    exact, fronts = (exact - low) / span, [(front - low) / span for front in fronts]
    volume, distance = HV(ref_point=np.full(2, 1.1)), IGDPlus(exact)
    shares = [volume(front) / volume(exact) for front in fronts]
    return f"hypervolume {min(shares):.1%} to {max(shares):.1%}, IGD+ {np.mean([distance(f) for f in fronts]):.4f}"


def searches() -> None:
    """ieee30_emission on AC: 50 points, 10,000 evaluations, five seeds"""
    warm_up()
    net = ppd.networks.ieee30_emission()
    exact = ppd.run_pareto(net, points=50).front.to_numpy()
    for algorithm in ALGORITHMS:
        search = algorithm(pop_size=50)
        runs = [timed(lambda: ppd.run_pareto(net, search=search, points=50, seed=seed)) for seed in range(5)]  # noqa: B023
        scores = _scores([result.front.to_numpy() for _, result in runs], exact)
        print(f"{algorithm.__name__}: {scores}, at most {max(s for s, _ in runs) / unit(30):.1f} units")


def zdt() -> None:
    """50 points, 25,000 evaluations, five seeds, against pymoo's exact fronts"""
    for name in ("zdt1", "zdt2", "zdt3"):
        problem = get_problem(name)
        for algorithm in ALGORITHMS:
            fronts = [minimize(problem, algorithm(pop_size=50), ("n_eval", 25_000), seed=seed).F for seed in range(5)]
            print(f"{name}, {algorithm.__name__}: {_scores(fronts, problem.pareto_front())}")


def exact() -> None:
    """50 points on ieee300_hybrid"""
    warm_up()
    net = ppd.networks.ieee300_hybrid()
    seconds, result = timed(lambda: ppd.run_pareto(net, points=50), 3)
    print(f"{len(result)} points in {seconds:.2f} s, {seconds / unit(300):.2f} units")


if __name__ == "__main__":
    run(searches, zdt, exact)
