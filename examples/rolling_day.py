"""A day of dispatch by the minute, after Rahmani-andebili and Venayagamoorthy, against two other ways to run it."""

import argparse
import math
from collections.abc import Sequence

import pandas as pd
from pandapower import pandapowerNet
from synthetic import Profiles, minute_day

import ppdispatch as ppd


def negative_load_net() -> pandapowerNet:
    """Wind and PV give all that they have, and there are no batteries."""
    net = ppd.networks.storage_7_unit()
    net.sgen["controllable"], net.storage["in_service"] = False, False
    return net


def part(profiles: Profiles, rows: slice) -> Profiles:
    return {key: frame.iloc[rows] for key, frame in profiles.items()}


def measures(result: ppd.Result) -> dict[str, float]:
    thermal = result["gen", "p_mw"]
    return {
        "cost": result.total_cost,
        "emission_t": result.total_emission,
        "thermal_moves_mw": thermal.diff().abs().sum().sum(),
        "thermal_range_mw": thermal.sum(axis=1).max() - thermal.sum(axis=1).min(),
        "unserved_mwh": result["unserved_mw"] @ result["duration_h"],
    }


def main(argv: Sequence[str] | None = None) -> tuple[pd.DataFrame, pd.DataFrame]:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--file", help="history, then the day, with columns such as load.0.p_mw")
    parser.add_argument("--history", type=int, default=2880, help="steps of history")
    parser.add_argument("--steps", type=int, default=1440, help="steps to dispatch")
    parser.add_argument("--horizon", type=int, default=10, help="steps in a window")
    parser.add_argument("--emission-price", type=float, default=10.0, help="in $/t")
    args = parser.parse_args(argv)

    net = ppd.networks.storage_7_unit()
    if args.file:
        series = ppd.make_profiles(net, ppd.read_time_series(args.file))
    else:
        series = minute_day(0, days=math.ceil((args.history + args.steps) / 1440))
    if len(next(iter(series.values()))) < args.history + args.steps:
        parser.error("the file has fewer rows than --history and --steps together")
    print(f"Load, wind and sun: {args.file or 'synthetic'}")
    history, day = part(series, slice(args.history)), part(series, slice(args.history, args.history + args.steps))

    settings = {"grid": "copperplate", "emission_price": args.emission_price, "horizon": args.horizon}
    results = {
        "negative load": ppd.run_rolling(negative_load_net(), day, **settings),
        "rolling, neural": ppd.run_rolling(net, day, forecast="neural", history=history, **settings),
        "perfect foresight": ppd.run_rolling(net, day, forecast="perfect", **settings),
    }
    table = pd.DataFrame({name: measures(result) for name, result in results.items()}).T
    table.insert(1, "saving_percent", 100 * (1 - table.cost / table.cost["negative load"]))
    errors = results["rolling, neural"].forecast_error

    print("", table.to_string(float_format="{:,.2f}".format), sep="\n")
    print("\nRoot-mean-square error on held-out history, in MW", errors.round(3).to_string(), sep="\n")
    return table, errors


if __name__ == "__main__":
    main()
