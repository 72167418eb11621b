"""Rolling dispatch of storage_7_unit over a synthetic day of minutes, ten minutes ahead."""

from common import pp, ppd, run, timed, warm_up, with_peak_gb  # isort: skip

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
    """the neural forecast, its training included, three scenarios, and all of the batteries' integer features"""
    for steps in (240, 1440):
        (seconds, gap), peak = with_peak_gb(_day, steps)
        print(f"{steps} steps: {seconds:.0f} s, {peak:.2f} GB, widest gap {gap:.1e}")


def window() -> None:
    """seven units with ramps and two plain batteries, with perfect forecasts, against PyPSA's rolling horizon"""
    from pypsa_case import to_pypsa

    warm_up()
    net = ppd.networks.storage_7_unit()
    pp.toolbox.drop_elements(net, "sgen", net.sgen.index), pp.toolbox.drop_elements(net, "storage", net.storage.index)
    for _ in range(2):
        ppd.create_battery(net, 0, 40, 200, charge_efficiency=0.95, discharge_efficiency=0.95)
    load = minute_day(1)["load", "p_mw"]
    ours = timed(lambda: ppd.run_rolling(net, {("load", "p_mw"): load}, horizon=10, grid="dc", forecast="perfect"))[0]
    peer = to_pypsa(net, load.iloc[:30], hours=1 / 60)
    options = {"horizon": 10, "overlap": 9, "solver_name": "highs", "log_to_console": False}
    theirs = timed(lambda: peer.optimize.optimize_with_rolling_horizon(**options))[0]
    ours, theirs = ours / len(load), theirs / 30
    print(f"{1e3 * ours:.2f} ms a window against {1e3 * theirs:.0f} ms, {theirs / ours:.0f} times")


def annealing() -> None:
    """twenty minutes of the evening, with the paper's settings, against the direct search"""
    net, options = ppd.networks.storage_7_unit(), OPTIONS | {"history": minute_day(0)}
    (quick, direct), (slow, annealed) = (
        timed(lambda search=search: ppd.run_rolling(net, _stretch(1080, 20), search=search, **options))
        for search in ("direct", "anneal")
    )
    print(f"{annealed.total_cost / direct.total_cost - 1:+.3%} in {slow:.0f} s, against {quick:.1f} s")


if __name__ == "__main__":
    run(day, window, annealing)
