"""Expected values of the probabilistic dispatch, beside Tables 2, 4, 6 and 7 of Osório et al. (2015)."""

import argparse
from collections.abc import Sequence

import pandas as pd

import ppdispatch as ppd

# The figures of Osório et al. (2015), rounded: by their Monte Carlo simulation, and by their own method.
TABLE_2 = {
    "paper, Monte Carlo": [185.789, 243.892, 218.905, 107.158, 88.606, 47.612, 159.023],
    "paper": [184.989, 244.178, 219.191, 107.362, 88.752, 47.487, 159.189],
}
TABLE_4 = {"paper": [176.313, 157.271, 76.610, 65.233, 35.149]}
TABLE_6 = {
    "paper, Monte Carlo": [432.29, 432.25, 117.74, 117.87, 125.96, 39.96, 31.08, 22.84, 20.06, 15.73, 24.05, 30736.44],
    "paper": [432.03, 431.39, 117.38, 117.38, 115.71, 23.88, 22.46, 10.10, 10.10, 10.10, 106.07, 31313.85],
}
TABLE_7 = {
    "paper, Monte Carlo": [220.91, 454.77, 454.08, 130.42, 130.42, 128.63, 26.49, 24.95, 10.21, 10.21, 10.21, 31087.15],
    "paper": [220.88, 454.77, 454.10, 130.42, 130.42, 128.30, 26.67, 24.95, 10.21, 10.21, 10.21, 31087.76],
}


def by_unit(means: pd.Series) -> pd.Series:
    return means.rename(lambda gen: f"unit {gen + 1}")


def expected(result: ppd.Result, per_mw: float = 1.0) -> pd.Series:
    powers = {
        "wind": result.mean(("sgen", "p_mw"))[0],
        **by_unit(result.mean(("gen", "p_mw"))),
        "unserved": result.mean("unserved_mw"),
    }
    return pd.Series({name: per_mw * mw for name, mw in powers.items()} | {"fuel cost": result.mean("generation_cost")})


def main(argv: Sequence[str] | None = None) -> dict[int, pd.DataFrame]:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--states", type=int, default=3501, help="of the wind")
    args = parser.parse_args(argv)

    island = ppd.run_probabilistic_dispatch(ppd.networks.island_5_unit(), outages="none", states=args.states)
    net = ppd.networks.thermal_10_unit()
    ten = {
        outages: expected(ppd.run_probabilistic_dispatch(net, outages=outages, states=args.states))
        for outages in ("none", "convolution", "redispatch")
    }
    with_outages = {f"ours, {outages}": ten[outages].drop("wind") for outages in ("convolution", "redispatch")}

    tables = {}
    for number, title, printed, ours in (
        (2, "five units, in kW and $/h", TABLE_2, {"ours": expected(island, 1e3).drop("unserved")}),
        (4, "their CO2, in kg/h", TABLE_4, {"ours": 1e3 * by_unit(island.mean(("gen", "co2_t_per_h")))}),
        (6, "ten units with outages, in MW and $/h", TABLE_6, with_outages),
        (7, "ten units without outages, in MW and $/h", TABLE_7, {"ours": ten["none"].drop("unserved")}),
    ):
        tables[number] = pd.DataFrame(printed | ours)
        print(f"Table {number}: {title}", tables[number].to_string(float_format="{:,.2f}".format), "", sep="\n")
    return tables


if __name__ == "__main__":
    main()
