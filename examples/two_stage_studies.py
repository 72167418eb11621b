"""The studies of Reddy (2016): the conventional schedule against the two-stage one, in $/h."""

import argparse
import warnings
from collections.abc import Sequence

import pandas as pd

import ppdispatch as ppd

NETWORKS = {30: ppd.networks.ieee30_hybrid, 300: ppd.networks.ieee300_hybrid}
# By buses and study: the shares by which wind and sun, and load, may miss their forecasts.
BANDS = {
    30: {"1": (0, 0), "2a": (0.2, 0), "2b": (0.3, 0), "3": (0, 0.05), "4a": (0.2, 0.05), "4b": (0.3, 0.05)},
    300: {"1": (0, 0), "2a": (0.2, 0)},
}


def costs(result: ppd.Result) -> dict[str, float]:
    return {
        "generation": result.generation_cost,
        "adjustment": result.adjustment_cost,
        "total": result.total_cost,
        "check": result.check.mean("cost"),
        "stderr": result.check.stderr("cost"),
    }


def main(argv: Sequence[str] | None = None) -> pd.DataFrame:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--buses", type=int, nargs="+", choices=list(BANDS), default=list(BANDS))
    parser.add_argument("--studies", nargs="+", choices=list(BANDS[30]), default=list(BANDS[30]))
    parser.add_argument("--search", choices=["direct", "ga"], default="direct")
    parser.add_argument("--generations", type=int, default=100, help="of the GA")
    parser.add_argument("--method", choices=["2pem", "sobol"], default="2pem", help="how scenarios are drawn")
    args = parser.parse_args(argv)
    chosen = [(buses, study) for buses in args.buses for study in args.studies if study in BANDS[buses]]
    if not chosen:
        parser.error(f"the 300-bus system has only the studies {' and '.join(BANDS[300])}")
    warnings.filterwarnings("ignore", "The estimated total", ppd.DispatchWarning)  # the table shows the check

    rows = {}
    for buses, study in chosen:
        weather, load = BANDS[buses][study]
        net = NETWORKS[buses](wind_band=weather, pv_band=weather, load_band=load)
        result = ppd.run_two_stage(net, search=args.search, generations=args.generations, method=args.method)
        rows[buses, study, "conventional"] = costs(result.conventional)
        rows[buses, study, "two-stage"] = costs(result)
    table = pd.DataFrame(rows).T.rename_axis(["buses", "study", "schedule"])
    print(table.to_string(float_format="{:,.2f}".format))
    return table


if __name__ == "__main__":
    main()
