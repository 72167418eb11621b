"""A day of the virtual power plant of Hua et al. (2018), in their sixth case: the compromise of cost and emission."""

import argparse
from collections.abc import Sequence

import pandas as pd
from synthetic import hourly_market

import ppdispatch as ppd


def main(argv: Sequence[str] | None = None) -> tuple[pd.DataFrame, pd.DataFrame]:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--load", nargs=2, metavar=("FILE", "COLUMN"), help="a demand series; its first day is used")
    parser.add_argument("--grid", choices=["ac", "dc", "copperplate"], default="ac")
    parser.add_argument("--points", type=int, default=21, help="on the front")
    parser.add_argument("--step", default="1h", help="the length of a step")
    args = parser.parse_args(argv)

    if args.load:
        series, column = ppd.read_time_series(args.load[0]), args.load[1]
        series = series[series.index < series.index[0] + pd.Timedelta(days=1)]
    else:
        series, column = hourly_market(0, pd.date_range("2024-06-01", periods=24, freq="h")), "load_factor"
    print(f"Demand: {args.load[0] if args.load else 'synthetic'}, scaled so that its peak is the network's load")

    net = ppd.networks.ieee30_vpp(load_degree=0.8, generator_degree=0.7, interruptible_degree=0.6)
    profiles = ppd.make_profiles(net, series, {"load.*.factor": (column, "peak")}, step=args.step)
    # The storage links the steps, so each point of the front is a whole day.
    result = ppd.run_pareto(net, profiles=profiles, grid=args.grid, points=args.points)

    points = result.front.loc[[0, result.compromise, len(result.front) - 1]]
    points.index = ["cheapest", "compromise", "cleanest"]
    columns = {
        "load_mw": result["load", "p_mw"].sum(axis=1),
        "thermal_mw": result["ext_grid", "p_mw"].sum(axis=1) + result["gen", "p_mw"].sum(axis=1),
        "vpp_mw": result["vpp", "p_mw"].sum(axis=1),
        "reserve_mw": result["vpp", "reserve_mw"].sum(axis=1),
        "soc_percent": result["storage", "soc_percent"][0],
        "cost": result["cost"],
        "emission": result["emission"],
    }
    day = pd.DataFrame(columns).loc[result.compromise]
    print("\nThe day in all, in $ and t", points.round({"cost": 2, "emission": 4}).to_string(), sep="\n")
    shown = day.set_axis(day.index.strftime("%H:%M")).round(dict.fromkeys(day, 1) | {"emission": 4})
    print("\nThe compromise, in $/h and t/h", shown.to_string(), sep="\n")
    return points, day


if __name__ == "__main__":
    main()
