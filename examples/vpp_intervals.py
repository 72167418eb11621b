"""The interval cases of Hua et al. (2018): least cost and compromise, in $/h and t/h, by probability degree."""

import argparse
from collections.abc import Sequence

import pandas as pd

import ppdispatch as ppd

# The degrees of the load, the VPP's generators and its interruptible load. At 0.5, a value is its interval's middle.
CASES = {
    "1": (0.0, 1.0, 1.0),
    "2": (0.5, 1.0, 1.0),
    "3": (1.0, 1.0, 1.0),
    "4": (1.0, 0.5, 0.5),
    "5": (1.0, 0.0, 0.0),
    "6": (0.8, 0.7, 0.6),
    "deterministic": (0.5, 0.5, 0.5),
}


def main(argv: Sequence[str] | None = None) -> pd.DataFrame:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--grid", choices=["ac", "dc", "copperplate"], default="ac")
    parser.add_argument("--search", choices=["epsilon", "moia", "nsga2"], default="epsilon")
    parser.add_argument("--points", type=int, default=51, help="on each front")
    args = parser.parse_args(argv)

    rows = {}
    for case, (load, generator, interruptible) in CASES.items():
        net = ppd.networks.ieee30_vpp(load_degree=load, generator_degree=generator, interruptible_degree=interruptible)
        if case == "deterministic":
            net.vpp["reserve_mw"] = 0.0  # a demand that is certain needs no reserve
        result = ppd.run_pareto(net, grid=args.grid, search=args.search, points=args.points)
        cheapest, compromise = result.front.iloc[0], result.front.loc[result.compromise]
        rows[case] = {
            ("", "degrees"): f"{load:g}, {generator:g}, {interruptible:g}",
            ("least cost", "cost"): cheapest.cost,
            ("least cost", "emission"): cheapest.emission,
            ("compromise", "cost"): compromise.cost,
            ("compromise", "emission"): compromise.emission,
        }
    table = pd.DataFrame.from_dict(rows, orient="index")
    print(table.to_string(float_format="{:#.5g}".format))
    return table


if __name__ == "__main__":
    main()
