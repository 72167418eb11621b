"""Rolling dispatch, on synthetic days."""

import copy
from functools import partial

from common import pp, ppd, run, timed, warm_up, with_peak_gb  # isort: skip

import numpy as np
import pandas as pd
from synthetic import minute_day

OPTIONS = {"horizon": 10, "grid": "copperplate", "emission_price": 10}


def _stretch(first: int, steps: int) -> dict:
    return {key: frame.iloc[first : first + steps] for key, frame in minute_day(1).items()}


def _day(steps: int) -> tuple[float, float]:
    warm_up()
    net, options = ppd.networks.storage_7_unit(), OPTIONS | {"forecast": "neural", "history": minute_day(0)}
    seconds, result = timed(lambda: ppd.run_rolling(net, _stretch(0, steps), **options))
    return seconds, result.gap


def day() -> None:
    """minutes on storage_7_unit: the neural forecast with its training, three scenarios, all integer features"""
    for steps in (240, 1440):
        (seconds, gap), peak = with_peak_gb(_day, steps)
        print(f"{steps} steps: {seconds:.0f} s, {peak:.2f} GB, widest gap {gap:.1e}")


def window() -> None:
    """seven units with ramps and perfect forecasts, against PyPSA's rolling horizon on the day's first hour

    There are no batteries, since PyPSA puts no value on the charge that a window leaves: the answers would differ.
    """
    from pypsa_case import to_pypsa

    net = ppd.networks.storage_7_unit()
    pp.toolbox.drop_elements(net, "sgen", net.sgen.index)
    pp.toolbox.drop_elements(net, "storage", net.storage.index)
    load = minute_day(1)["load", "p_mw"]

    def ours(steps: int) -> ppd.Result:
        return ppd.run_rolling(net, {("load", "p_mw"): load[:steps]}, horizon=10, grid="dc", forecast="perfect")

    def theirs(steps: int) -> tuple[float, np.ndarray]:
        peer = to_pypsa(net, load.iloc[:steps], hours=1 / 60)
        options = {"horizon": 10, "overlap": 9, "solver_name": "highs", "log_to_console": False}
        seconds = timed(lambda: peer.optimize.optimize_with_rolling_horizon(**options))[0]
        return seconds, peer.generators_t.p.to_numpy()

    ours(12), theirs(12)
    seconds, result = timed(lambda: ours(len(load)), 3)
    peer_seconds, p = theirs(60)
    constant, linear, square = net.poly_cost[["cp0_eur", "cp1_eur_per_mw", "cp2_eur_per_mw2"]].to_numpy().T
    same_windows = slice(50)
    peer_cost = (constant + linear * p + square * p**2)[same_windows].sum()
    each, peer_each = seconds / len(load), peer_seconds / 60
    print(
        f"{1e3 * each:.2g} ms a window against {1e3 * peer_each:.0f} ms, {peer_each / each:.0f} times; "
        f"costs differ by {abs(result['cost'].iloc[same_windows].sum() / peer_cost - 1):.0e}"
    )


def annealing() -> None:
    """a day of hours on storage_7_unit, six ahead: each search's share of what the batteries can save"""
    net, options = ppd.networks.storage_7_unit(), {"grid": "copperplate", "emission_price": 10}
    day = {key: frame.resample("h").mean() for key, frame in minute_day(1).items()}
    idle = copy.deepcopy(net)
    idle.storage["in_service"] = False
    without = ppd.run_schedule(idle, day, **options).total_cost
    possible = without - ppd.run_schedule(net, day, **options).total_cost
    print(f"with the whole day known, the batteries save {possible:,.0f}, or {possible / without:.2%}")
    for search, seeds in (("direct", 1), ("anneal", 3)):
        runs = [
            timed(
                partial(ppd.run_rolling, net, day, horizon=6, forecast="perfect", search=search, seed=seed, **options)
            )
            for seed in range(seeds)
        ]
        shares = [(without - result.total_cost) / possible for _, result in runs]
        print(f"{search}: {min(shares):.1%} to {max(shares):.1%} of that, {runs[-1][0] / 24:.2g} s a window")


def _island(seed: int, adjustable: bool) -> tuple[pp.pandapowerNet, dict, dict]:
    """A diesel set that just covers the load, PV and a battery; a synthetic cloudy day, and the five before it."""
    net = pp.create_empty_network()
    bus = pp.create_bus(net, 20)
    pp.create_poly_cost(net, pp.create_ext_grid(net, bus, min_p_mw=0, max_p_mw=1), "ext_grid", 300)
    pp.create_load(net, bus, 1)
    pv = ppd.create_pv(net, bus, 8)
    ppd.create_battery(net, bus, 4, 20, charge_efficiency=0.95, adjustable=adjustable)
    times = pd.date_range("2024-06-01", periods=6 * 24, freq="h")
    clear = 8 * np.sin((times.hour.to_numpy() - 6) / 12 * np.pi).clip(0)
    sun = pd.DataFrame({pv: clear * np.random.default_rng(seed).uniform(0.2, 1, len(times))}, times)
    return net, {("sgen", "p_mw"): sun[-24:]}, {("sgen", "p_mw"): sun[:-24]}


def island() -> None:
    """persistence, six hours ahead, on 20 cloudy days: the saving against no battery, and against perfect foresight"""
    for adjustable in (False, True):
        days = []
        for seed in range(20):
            net, today, history = _island(seed, adjustable)
            result = ppd.run_rolling(net, today, grid="copperplate", horizon=6, history=history)
            without = 300 * (1 - today["sgen", "p_mw"][0]).clip(lower=0).sum()
            best = ppd.run_schedule(net, today, grid="copperplate").total_cost
            missed = result["storage", "missed_end_mwh"].sum().sum()
            days.append((without - result.total_cost, without - best, result["unserved_mw"].sum(), missed))
        saved, possible, shed, missed = np.array(days).T
        print(
            f"adjustable={adjustable}: {saved.mean() / possible.mean():.0%} of perfect foresight's saving, "
            f"{(saved / possible).min():.0%} on the worst day; {shed.sum():.2g} MWh shed; "
            f"{(missed > 0).sum()} days miss the end charge"
        )


if __name__ == "__main__":
    run(day, window, annealing, island)
