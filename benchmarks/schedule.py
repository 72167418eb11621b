"""Schedules of the hybrid nets, scenarios from history, and reading a long file. All series are synthetic."""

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
    run(ac, microgrid, reduction, reading)
