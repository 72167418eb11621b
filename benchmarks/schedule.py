"""Schedules over time, scenarios from history, and reading a long file. All series are synthetic."""

import tempfile
from pathlib import Path

from common import pp, ppd, run, timed, unit, warm_up, with_peak_gb  # isort: skip

import numpy as np
import pandas as pd


def _loads(net: pp.pandapowerNet, steps: int, minutes: int, low: float = 0.8) -> dict:
    times = pd.date_range("2024-01-01", periods=steps, freq=f"{minutes}min")
    wave = (1 - np.cos((np.arange(steps) * minutes / 60 - 4) * np.pi / 12)) / 2
    shape = low + (0.99 - low) * wave + np.random.default_rng(0).uniform(0, 0.01, steps)
    return {("load", c): pd.DataFrame(np.outer(shape, net.load[c]), times, net.load.index) for c in ("p_mw", "q_mvar")}


def dc() -> None:
    """300 buses, six batteries, ramps, linear costs, line limits that bind: against PyPSA on HiGHS"""
    from pypsa_case import to_pypsa

    warm_up()
    net, random = ppd.networks.ieee300(), np.random.default_rng(0)
    pp.toolbox.replace_ext_grid_by_gen(net, slack=True)
    net.gen["controllable"] = True
    net.poly_cost["cp1_eur_per_mw"], net.poly_cost["cp2_eur_per_mw2"] = random.uniform(15, 60, len(net.poly_cost)), 0.0
    net.gen["ramp_up_mw_per_h"] = net.gen["ramp_down_mw_per_h"] = 0.1 * net.gen.max_p_mw
    net.line["max_i_ka"] = 900 / (np.sqrt(3) * net.bus.vn_kv[net.line.from_bus].to_numpy())
    net.line["max_loading_percent"] = 100.0
    for bus in net.load.bus[net.load.p_mw.nlargest(6).index]:
        ppd.create_battery(net, bus, 100, 400, charge_efficiency=0.95, discharge_efficiency=0.95)
    for steps in (24, 168):
        profiles = _loads(net, steps, 60, low=0.65)
        ours, result = timed(lambda: ppd.run_schedule(net, profiles, grid="dc"), 3)  # noqa: B023
        peer = to_pypsa(net, profiles["load", "p_mw"])
        theirs = timed(lambda: peer.optimize(solver_name="highs", log_to_console=False, progress=False), 3)[0]  # noqa: B023
        congested = (result["line", "loading_percent"] > 99.99).any().sum()
        print(
            f"{steps} steps: {ours:.2f} s against {theirs:.2f} s, {theirs / ours:.1f} times; "
            f"costs differ by {abs(result.total_cost / peer.objective - 1):.1e}; {congested} lines bind"
        )


def _ac(buses: int, steps: int, minutes: int) -> float:
    net = getattr(ppd.networks, f"ieee{buses}_hybrid")()
    profiles = _loads(net, steps, minutes)
    return timed(lambda: ppd.run_schedule(net, profiles), 3)[0]


def ac() -> None:
    """the hybrid nets, with their batteries and taps"""
    warm_up()
    seconds = _ac(300, 24, 60)
    print(f"300 buses, 24 steps: {seconds:.2f} s, {seconds / unit(300):.1f} units")
    short, (long, peak) = _ac(30, 96, 15), with_peak_gb(_ac, 30, 960, 15)
    print(f"30 buses: 96 steps {short:.2f} s, 960 steps {long:.2f} s, {long / short:.1f} times; {peak:.2f} GB")


def microgrid() -> None:
    """ten values of each of four variables: 10,000 scenarios an hour, for 24 hours"""
    warm_up()
    times, random = pd.date_range("2024-05-01", periods=30 * 24, freq="h"), np.random.default_rng(0)
    ranges = {
        ("load", "p_mw", 0): (0.04, 0.1),
        ("ext_grid", "price_per_mwh", 0): (100, 900),
        ("sgen", "wind_speed_m_s", 0): (0, 14),
        ("sgen", "irradiance_w_m2", 1): (0, 900),
    }
    history = {
        key[:2]: pd.DataFrame({key[2]: random.uniform(*span, len(times))}, times) for key, span in ranges.items()
    }
    making, scenarios = timed(lambda: ppd.scenarios_from_history(history, by="variable", keep=10))
    net = ppd.networks.microgrid()
    seconds, result = timed(
        lambda: ppd.run_two_stage(net, grid="copperplate", scenarios=scenarios, spill_cost_per_mwh=0)
    )
    print(f"{len(result.real_time)} scenario-hours: {making:.1f} s to make, {seconds:.1f} s to schedule")


def _reduce(columns: int) -> float:
    scenarios = ppd.Scenarios({("load", "p_mw"): pd.DataFrame(np.random.default_rng(0).normal(size=(10_000, columns)))})
    return timed(lambda: ppd.reduce_scenarios(scenarios, 100))[0]


def reduction() -> None:
    """10,000 scenarios to 100"""
    for columns in (4, 96):
        seconds, peak = with_peak_gb(_reduce, columns)
        print(f"{columns} values each: {seconds:.1f} s, {peak:.2f} GB")


def reading() -> None:
    """a year of minutes in three columns, against pandas on the plain file"""
    times = pd.date_range("2023-01-01", periods=525_600, freq="min", name="time")
    table = pd.DataFrame(np.random.default_rng(0).uniform(0, 2000, (len(times), 3)).round(2), times, list("abc"))
    with tempfile.TemporaryDirectory() as name:
        plain, german, book = (Path(name) / file for file in ("plain.csv", "german.csv", "book.xlsx"))
        table.to_csv(plain), table.to_csv(german, sep=";", decimal=",", date_format="%d.%m.%Y %H:%M")
        table.to_excel(book)
        print(f"pandas.read_csv: {timed(lambda: pd.read_csv(plain, index_col=0, parse_dates=True))[0]:.1f} s")
        for path in (plain, german, book):
            seconds, read = timed(lambda path=path: ppd.read_time_series(path))
            print(f"{path.name}: {seconds:.1f} s, {'equal' if np.allclose(read, table) else 'DIFFERENT'}")


if __name__ == "__main__":
    run(dc, ac, microgrid, reduction, reading)
