"""A microgrid scheduled from a month of its history, after Masoudi and Abdi (2020), and the day that then came."""

import argparse
import warnings
from collections.abc import Sequence
from importlib.resources import files
from importlib.util import find_spec

import pandas as pd
from pandapower import pandapowerNet
from synthetic import Profiles, hourly_market, hourly_weather

import ppdispatch as ppd

FEEDS = {
    "load.0.p_mw": ("load_kw", "kW"),
    "ext_grid.0.price_per_mwh": "price_per_mwh",
    "sgen.0.wind_speed_m_s": "wind_speed",
    "sgen.1.irradiance_w_m2": "ghi",
    "sgen.1.air_temperature_c": "temp_air",
}


def weather_series(path: str | None, synthetic: bool) -> tuple[pd.DataFrame, str]:
    if path:
        return ppd.read_time_series(path), path
    if synthetic or not find_spec("pvlib"):
        return hourly_weather(0, pd.date_range("1990-05-01", "1990-06-30 23:00", freq="h")), "synthetic"
    from pvlib.iotools import read_tmy3

    year = read_tmy3(files("pvlib") / "data" / "723170TYA.CSV", coerce_year=1990)[0]
    hours = year.shift(-1, freq="h")  # TMY3 stamps the end of each hour
    return hours.loc["1990-05":"1990-06"], "NREL's TMY3 for Greensboro, North Carolina, from pvlib"


def recorded_days(net: pandapowerNet, args: argparse.Namespace) -> tuple[Profiles, Profiles]:
    """The history, and the day after it."""
    weather, source = weather_series(args.weather, args.synthetic)
    if args.market:
        market = ppd.read_time_series(args.market, tz=weather.index.tz)
    else:
        factors = hourly_market(1, weather.index)
        market = pd.DataFrame({"load_kw": 66 * factors.load_factor, "price_per_mwh": 450 * factors.price_factor})
    print(f"Weather: {source}. Load and price: {args.market or 'synthetic'}.")

    table = weather.join(market, how="inner")
    day = pd.factorize(table.index.date)[0]
    if day.max(initial=-1) < args.days:
        raise SystemExit(f"Weather, load and price must share {args.days + 1} days; lower --days.")
    history, actual = (ppd.make_profiles(net, table[rows], FEEDS) for rows in (day < args.days, day == args.days))
    return history, actual


def unserved_kwh(result: ppd.Result) -> float:
    return 1e3 * result.real_time.mean("unserved_mw") @ result["duration_h"]


def main(argv: Sequence[str] | None = None) -> tuple[pd.DataFrame, pd.DataFrame]:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--weather", metavar="FILE", help="with the columns wind_speed, ghi and temp_air")
    parser.add_argument("--market", metavar="FILE", help="with the columns load_kw and price_per_mwh")
    parser.add_argument("--synthetic", action="store_true", help="use synthetic weather even if pvlib is installed")
    parser.add_argument("--days", type=int, default=31, help="of history")
    parser.add_argument("--keep", type=int, default=10, help="scenarios after the reduction")
    parser.add_argument("--points", type=int, default=7, help="on the front")
    args = parser.parse_args(argv)
    warnings.filterwarnings("ignore", "Up to .* is (shed|spilled)", ppd.DispatchWarning)  # the tables show lost load

    net = ppd.networks.microgrid(recharging=True)
    history, actual = recorded_days(net, args)
    days = ppd.scenarios_from_history(history)
    kept = ppd.reduce_scenarios(days, args.keep)
    forecast = {key: frame.groupby(level="time").mean() for key, frame in days.values.items()}
    settings = {"grid": "copperplate", "profiles": forecast, "spill_cost_per_mwh": 0.0}
    result = ppd.run_two_stage(net, scenarios=kept, perfect_information=True, **settings)

    rows = {}
    for name, schedule in {"conventional": result.conventional, "two-stage": result}.items():
        month = ppd.evaluate_schedule(net, schedule, scenarios=days, **settings)
        came = ppd.evaluate_schedule(net, schedule, actual=actual, **settings)
        rows[name] = {
            "kept_days": schedule.total_cost,
            "all_days": month.total_cost,
            "next_day": came.total_cost,
            "all_days_unserved_kwh": unserved_kwh(month),
            "next_day_unserved_kwh": unserved_kwh(came),
        }
    rows["perfect information"] = {
        "kept_days": result.total_cost - result.value_of_perfect_information,
        "next_day": ppd.run_schedule(net, actual, grid="copperplate", spill_cost_per_mwh=0.0).total_cost,
    }
    costs = pd.DataFrame.from_dict(rows, orient="index")
    front = ppd.run_pareto(net, scenarios=kept, points=args.points, **settings).front

    plan = 1e3 * result["gen", "p_mw"].set_axis(["turbine", "fuel cell"], axis=1)
    plan["battery"], plan["grid"] = -1e3 * result["storage", "p_mw"][0], 1e3 * result["ext_grid", "p_mw"][0]
    plan = plan.set_axis(plan.index.strftime("%H:%M")).round(1) + 0.0
    print("\nThe day-ahead schedule: what each source gives, in kW", plan.to_string(), sep="\n")
    print("\nThe cost of a day, in $, and its lost load", costs.round(2).to_string(na_rep=""), sep="\n")
    print(f"\nValue of the stochastic solution: ${result.value_of_stochastic_solution:.2f}")
    print(f"Value of perfect information: ${result.value_of_perfect_information:.2f}")
    print("\nThe front, in expected $ and t a day", front.round({"cost": 2, "emission": 4}).to_string(), sep="\n")
    return costs, front


if __name__ == "__main__":
    main()
