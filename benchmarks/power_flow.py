"""The probabilistic power flow against lightsim2grid and a loop over runpp, and its rows against runpp's."""

import copy
import functools
import sys
from pathlib import Path

from common import pn, pp, ppd, run, timed, with_peak_gb  # isort: skip

import numpy as np
import pandas as pd
from scipy import stats

sys.path.append(str(Path(__file__).parent.parent / "tests"))
from power_flows import in_scenario, solved  # noqa: E402

CASES = {30: (pn.case30, 0.05, 50_000), 118: (pn.case118, 0.05, 20_000), 300: (pn.case300, 0.02, 10_000)}
CASES[1354] = (pn.case1354pegase, 0.02, 4_000)
VOLTAGES = [("bus", "vm_pu"), ("bus", "va_degree")]
BUNDLED = (
    *("case4gs", "case5", "case6ww", "case9", "case11_iwamoto", "case14", "case24_ieee_rts", "case30", "case_ieee30"),
    *("case33bw", "case39", "case57", "case89pegase", "case118", "case145", "case_illinois200", "case300"),
    *("case1354pegase", "case1888rte", "case2848rte", "case2869pegase", "case3120sp", "case6470rte", "case6495rte"),
    *("case6515rte", "case9241pegase", "GBnetwork", "GBreducednetwork", "iceland", "example_simple"),
    *("example_multivoltage", "create_cigre_network_hv", "create_cigre_network_mv", "create_cigre_network_lv"),
    *("mv_oberrhein", "lv_schutterwald", "simple_four_bus_system", "simple_mv_open_ring_net", "panda_four_load_branch"),
    *("create_kerber_dorfnetz", "create_dickert_lv_network", "create_synthetic_voltage_control_lv_network"),
)
SIMBENCH = ("1-LV-rural1--2-sw", "1-MV-rural--2-sw", "1-HV-urban--2-sw", "1-EHV-mixed--2-sw")


def _net(buses: int) -> pp.pandapowerNet:
    make, spread, _ = CASES[buses]
    net = make()
    ppd.create_uncertainty(net, net.load.index, "load", stats.norm(1, spread))
    return net


def _lightsim(net: pp.pandapowerNet, factors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The voltages, and which converged. Each starts from the net's own power flow, as ours do."""
    from lightsim2grid.injectionSweep import InjectionSweepCPP
    from lightsim2grid.network import init_from_pandapower

    model = init_from_pandapower(net)
    start = model.ac_pf(model.dc_pf(np.ones(model.total_bus(), complex), 10, 1e-8), 10, 1e-8)
    sweep = InjectionSweepCPP(model)
    sweep.modify_load_p(np.ascontiguousarray(factors * net.load.p_mw.to_numpy()))
    sweep.modify_load_q(np.ascontiguousarray(factors * net.load.q_mvar.to_numpy()))
    sweep.compute(start, 10, 1e-8)
    return sweep.get_voltages()[:, : len(net.bus)].copy(), np.array(sweep.converged_mask())


def _runpp_loop(net: pp.pandapowerNet, factors: np.ndarray) -> tuple[float, np.ndarray]:
    """The median time of a call, and the voltages. The first call warms up."""
    twin, times, voltages = copy.deepcopy(net), [], []
    for factor in factors:
        twin.load[["p_mw", "q_mvar"]] = net.load[["p_mw", "q_mvar"]].mul(factor, axis=0)
        times.append(timed(lambda: pp.runpp(twin, lightsim2grid=False))[0])
        voltages.append(twin.res_bus.vm_pu.to_numpy())
    return float(np.median(times[1:])), np.array(voltages)


def _with_voltages(net: pp.pandapowerNet, keep: list | None, **options) -> np.ndarray:
    return ppd.run_probabilistic_power_flow(net, keep=keep, **options)["bus", "vm_pu"].to_numpy()


def speed() -> None:
    """per power flow on one core, set-up included; ours includes the drawing, the peers' does not"""
    for buses, (_, _, samples) in CASES.items():
        net, options = _net(buses), {"method": "monte_carlo", "samples": samples}
        factors = ppd.draw_scenarios(net, **options).values["load", "factor"].to_numpy()
        calls = {
            "ours": functools.partial(_with_voltages, net, VOLTAGES, **options),
            "all": functools.partial(_with_voltages, net, None, **options),
            "peer": functools.partial(_lightsim, net, factors),
        }
        answers = {name: call() for name, call in calls.items()}
        turns = pd.DataFrame([{name: timed(call)[0] for name, call in calls.items()} for _ in range(5)]) / samples
        ours, with_all, peer = turns.median()
        loop, exact = _runpp_loop(net, factors[:30])
        peer_vm, peer_converged = answers["peer"]
        ratios = turns.peer / turns.ours
        print(
            f"{buses} buses, {samples} samples: {1e6 * ours:.1f} us against lightsim2grid's {1e6 * peer:.1f}, "
            f"{peer / ours:.1f} times ({ratios.min():.1f} to {ratios.max():.1f} in five turns); all columns kept "
            f"{1e6 * with_all:.1f} us, {peer / with_all:.1f} times; {loop / ours:.0f} times runpp. "
            f"Voltages from runpp's: ours {np.abs(answers['ours'][:30] - exact).max():.0e}, "
            f"lightsim2grid's {np.abs(np.abs(peer_vm[:30]) - exact).max():.0e}. "
            f"Converged: {len(answers['ours'])}, {peer_converged.sum()}"
        )


def _many(samples: int, keep: list | None) -> float:
    net = _net(30)
    ppd.run_probabilistic_power_flow(net, samples=64)
    return timed(lambda: ppd.run_probabilistic_power_flow(net, samples=samples, keep=keep).mean(("bus", "vm_pu")))[0]


def scale() -> None:
    """time and peak memory of a million samples on 30 buses, with the mean of the voltages"""
    for name, keep in (("all columns", None), ("voltages", VOLTAGES)):
        seconds, peak = with_peak_gb(_many, 1_000_000, keep)
        print(f"{name}: {seconds:.1f} s, {peak:.2f} GB")


def _distance(net: pp.pandapowerNet, scenarios: ppd.Scenarios, **options) -> str:
    """The greatest between our complex voltages and runpp's."""
    result = ppd.run_probabilistic_power_flow(net, scenarios=scenarios, **options)
    distances = []
    for row in scenarios.weights.index:
        try:
            theirs = solved(in_scenario(net, scenarios, row), **options).res_bus
        except (pp.LoadflowNotConverged, NotImplementedError):  # runpp refuses a distributed slack on islands
            continue
        if row not in result.index:
            return "ONLY RUNPP CONVERGES"
        ours = result["bus", "vm_pu"].loc[row] * np.exp(1j * np.deg2rad(result["bus", "va_degree"].loc[row]))
        distances.append(np.abs(ours - theirs.vm_pu * np.exp(1j * np.deg2rad(theirs.va_degree))).max())
    return f"{max(distances):.0e}" if distances else f"runpp has none, and we have {len(result)}"


def rows() -> None:
    """three scenarios of each net, in pu from runpp: plain, with enforce_q_lims, and with distributed_slack"""
    import simbench

    for name in (*BUNDLED, *SIMBENCH):
        if name in SIMBENCH:
            net = simbench.get_simbench_net(name)
            year = simbench.get_absolute_values(net, profiles_instead_of_study_cases=True)
            scenarios = ppd.Scenarios({key: frame.iloc[[100, 17_000, 30_000]] for key, frame in year.items()})
            del net["profiles"]
        else:
            net = getattr(pn, name)()
            factors = np.random.default_rng(0).normal(1, 0.02, (3, len(net.load)))
            scenarios = ppd.Scenarios({("load", "factor"): pd.DataFrame(factors, columns=net.load.index)})
        options = ({}, {"enforce_q_lims": True}, {"distributed_slack": True})
        print(f"{name}: {'; '.join(_distance(net, scenarios, **each) for each in options)}", flush=True)


if __name__ == "__main__":
    run(speed, scale, rows)
