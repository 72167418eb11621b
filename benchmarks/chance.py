"""The chance-constrained OPF: how well it meets its risk in other samples, and its time in units of one runopp call."""

import copy
import sys
from pathlib import Path

from common import pn, pp, ppd, run, runopp_seconds, timed  # isort: skip

import numpy as np
from scipy import stats

sys.path.append(str(Path(__file__).parent.parent / "tests"))
from cones import costs_beside_cones, random_case  # noqa: E402

RISKS = (0.1, 0.05, 0.01)
FRESH = 20_000


def _case39() -> pp.pandapowerNet:
    net = pn.case39()
    ppd.create_uncertainty(net, net.load.index, "load", stats.norm(1, 0.03))
    return net


NETS = {"ieee30_hybrid": ppd.networks.ieee30_hybrid, "case39": _case39, "ieee300_hybrid": ppd.networks.ieee300_hybrid}


def _fresh_risk(net: pp.pandapowerNet, plan: ppd.Result, joint: bool) -> float:
    """In plain Monte Carlo samples of another seed. A power flow without a solution counts against every limit."""
    net = copy.deepcopy(net)
    plan.apply(net)
    options = {"method": "monte_carlo", "samples": FRESH, "seed": 99, "keep": []}
    flows = ppd.run_probabilistic_power_flow(net, participation="given", **options)
    if joint:
        return flows.violation_probability
    of_limits = flows.exceedance().query("limit != 'converged'")
    return flows.failed.probability.sum() + of_limits.probability.to_numpy().max(initial=0)


def risks() -> None:
    """the frequency of the worst limit, or of any, in 20,000 fresh AC power flows, as a multiple of the risk"""
    for name, make in NETS.items():
        net = make()
        for risk, joint in (*((risk, False) for risk in RISKS), (0.05, True)):
            plan = ppd.run_chance_constrained_opf(net, risk=risk, joint=joint)
            print(
                f"{name}, {risk}{' jointly' if joint else ''}: {_fresh_risk(net, plan, joint) / risk:.2f}; "
                f"expected cost {plan.cost:,.2f}; price of safety {plan.price_of_safety:,.3f} "
                f"on {plan.deterministic.cost:,.2f}",
                flush=True,
            )


def cones() -> None:
    """300 random nets on DC with normal loads, against the cone program at 1.05 and at 0.85 times the risk"""
    least, cost, most = np.array([costs_beside_cones(*random_case(seed)) for seed in range(300)]).T
    disagreeing = np.flatnonzero((cost < least) | (cost > most))
    print(f"{np.isfinite(cost).sum()} have a plan, and {np.isinf(cost).sum()} none; these disagree: {disagreeing}")


def speed() -> None:
    """ieee300_hybrid with its check, for five seeds"""
    net = ppd.networks.ieee300_hybrid()
    ppd.run_chance_constrained_opf(net, samples=256)
    for risk in RISKS:
        units = []
        for seed in range(5):
            seconds, _ = timed(lambda: ppd.run_chance_constrained_opf(net, risk=risk, seed=seed))  # noqa: B023
            units.append(seconds / runopp_seconds(ppd.networks.ieee300(), 3))  # the machine's speed drifts
        print(f"risk {risk}: {', '.join(f'{each:.1f}' for each in units)} units", flush=True)


if __name__ == "__main__":
    run(risks, cones, speed)
