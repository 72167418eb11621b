"""Probabilistic dispatch against a loop through a QP solver, and on many units."""

from common import pp, ppd, run, timed, warm_up, with_peak_gb  # isort: skip

import casadi as ca
import numpy as np


def loop() -> None:
    """3,501 wind states and 7 previous states of ten units with ramps, against HiGHS on 300 of the dispatches"""
    warm_up()
    net, ramp = ppd.networks.thermal_10_unit(), 40.0
    net.gen["ramp_up_mw_per_h"] = net.gen["ramp_down_mw_per_h"] = ramp
    first = ppd.run_probabilistic_dispatch(net, outages="none")
    options = {"outages": "none", "previous": first, "previous_states": 7}
    seconds, result = timed(lambda: ppd.run_probabilistic_dispatch(net, **options), 9)

    # The peer gets the same dispatches, from one previous state, and its model is built once.
    before, cost = first.mean(("gen", "p_mw")), net.poly_cost.set_index("element").loc[net.gen.index]
    one = ppd.run_probabilistic_dispatch(net, outages="none", previous={("gen", "p_mw"): before.to_dict()})
    rows = one.index[np.flatnonzero(one["unserved_mw"] + one["sgen", "curtailed_mw"][0] < 1e-9)]
    rows = rows[:: len(rows) // 300]
    p = ca.MX.sym("p", len(net.gen))
    fuel = (
        ca.dot(cost.cp1_eur_per_mw.to_numpy(), p) + ca.dot(cost.cp2_eur_per_mw2.to_numpy(), p**2) + cost.cp0_eur.sum()
    )
    solver = ca.qpsol("peer", "highs", {"x": p, "f": fuel, "g": ca.sum1(p)}, {"highs": {"output_flag": False}})
    bounds = {"lbx": np.maximum(net.gen.min_p_mw, before - ramp), "ubx": np.minimum(net.gen.max_p_mw, before + ramp)}
    bounds = {name: bound.to_numpy() for name, bound in bounds.items()}
    demand = (1600 - one["sgen", "available_mw"][0][rows]).to_numpy()
    theirs, costs = timed(lambda: [float(solver(lbg=d, ubg=d, **bounds)["f"]) for d in demand])
    print(
        f"{len(result)} dispatches in {1e3 * seconds:.1f} ms; the peer takes {1e3 * theirs / len(rows):.2f} ms each: "
        f"{theirs / len(rows) * len(result) / seconds:.0f} times; "
        f"costs within {np.abs(one['generation_cost'][rows] / costs - 1).max():.1e}"
    )


def _outages(copies: int) -> tuple[float, float, float, float]:
    warm_up()
    net = ppd.networks.thermal_10_unit()
    units, costs = net.gen.copy(), net.poly_cost.query("et == 'gen'").copy()
    for _ in range(copies - 1):
        for (_, unit), cost in zip(units.iterrows(), costs.itertuples(), strict=True):
            limits = unit[["min_p_mw", "max_p_mw", "forced_outage_rate"]]
            gen = pp.create_gen(net, 0, 0, controllable=True, **limits)
            pp.create_poly_cost(
                net, gen, "gen", cost.cp1_eur_per_mw, cost.cp0_eur, cp2_eur_per_mw2=cost.cp2_eur_per_mw2
            )
    net.load["p_mw"] += 1500 * (copies - 1)
    seconds, result = timed(lambda: ppd.run_probabilistic_dispatch(net))
    return seconds, result.lolp, result.error_bound, ppd.run_adequacy(net).lole_h


def outages() -> None:
    """the ten units, and ten copies of them; the exact probability is the capacity table's"""
    for copies in (1, 10):
        (seconds, lolp, bound, exact), peak = with_peak_gb(_outages, copies)
        print(f"{10 * copies} units: {seconds:.1f} s, {peak:.2f} GB, LOLP {lolp:.5f} ± {bound:.1e} (exact {exact:.5f})")


if __name__ == "__main__":
    run(loop, outages)
