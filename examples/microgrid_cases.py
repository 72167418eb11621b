"""Cases 1 to 3 of Masoudi and Abdi (2020): one hour of a microgrid whose load and price are uncertain."""

import argparse
import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd

import ppdispatch as ppd

TONNES_PER_LB = 0.45359237e-3
# The paper's Table 3: each of two prices with each of three loads.
SCENARIOS = ppd.Scenarios(
    {
        ("ext_grid", "price_per_mwh"): pd.DataFrame({0: np.repeat([200.0, 1200.0], 3)}, range(1, 7)),
        ("load", "p_mw"): pd.DataFrame({0: np.tile([0.040, 0.0525, 0.110], 2)}, range(1, 7)),
    },
    weights=np.outer([0.75, 0.25], [0.3, 0.4, 0.3]).ravel(),
)


def row(units_mw: pd.Series, grid_mw: float, cost: float) -> list[float]:
    return [*(1e3 * units_mw), 1e3 * grid_mw, cost]


def main(argv: Sequence[str] | None = None) -> tuple[pd.DataFrame, pd.DataFrame]:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cap-lb", type=float, default=25.0, help="the cap on the hour's emissions")
    args = parser.parse_args(argv)
    warnings.filterwarnings("ignore", "Up to .* is (shed|spilled)", ppd.DispatchWarning)  # the tables show both

    net = ppd.networks.microgrid()
    certain = ppd.run_opf(net, grid="copperplate")
    # The paper's schedule leaves a surplus in two scenarios, so it holds only if spilling is free.
    settings = {"grid": "copperplate", "scenarios": SCENARIOS, "spill_cost_per_mwh": 0.0}
    staged = ppd.run_two_stage(net, perfect_information=True, **settings)
    capped = ppd.run_two_stage(net, emission_cap=args.cap_lb * TONNES_PER_LB, **settings)

    rows = {
        "1: deterministic": row(certain["gen", "p_mw"].iloc[0], certain["ext_grid", "p_mw"].iat[0, 0], certain.cost)
    }
    for name, result in {
        "2: solve each, then average": staged.perfect_information,
        "3: two-stage": staged.real_time,
        f"3, under a cap of {args.cap_lb:g} lb": capped.real_time,
    }.items():
        rows[name] = row(result.mean(("gen", "p_mw")), result.mean(("ext_grid", "p_mw"))[0], result.mean("cost"))
    cases = pd.DataFrame(rows, ["turbine_kw", "fuel_cell_kw", "battery_kw", "grid_kw", "cost"]).T

    columns = {
        "averaged_imbalance_kw": staged.averaged_imbalance_mw,
        "two_stage_spilled_kw": staged.real_time["spilled_mw"],
        "two_stage_unserved_kw": staged.real_time["unserved_mw"],
        "capped_unserved_kw": capped.real_time["unserved_mw"],
    }
    balance = 1e3 * pd.DataFrame(columns)
    print(*((table.round(2) + 0.0).to_string() for table in (cases, balance)), sep="\n\n")
    return cases, balance


if __name__ == "__main__":
    main()
