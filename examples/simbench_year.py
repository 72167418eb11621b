"""A year of a SimBench grid: its overvoltages, the curtailment that cures them, and the PV that each bus can host."""

import argparse
import copy
from collections.abc import Sequence
from importlib.util import find_spec

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower import pandapowerNet
from synthetic import Profiles, sunny_feeder

import ppdispatch as ppd

HOURS_IN_A_YEAR = 8784  # SimBench's is a leap year
PLANTS = ("sgen", "p_mw")
_MOST_MW = 1024.0  # a bus that hosts this counts as having no limit
_PRECISION = 0.01  # of a hosting capacity, as a share of it
_LEAST_MW = 0.01


def grid_and_year(code: str) -> tuple[pandapowerNet, Profiles, pd.Series]:
    """The net, its powers in each step, and the power of a PV plant per MW of its rating."""
    if code == "synthetic" or not find_spec("simbench"):
        print("Grid and profiles: synthetic")
        return sunny_feeder(0)
    import simbench

    print(f"Grid and profiles: SimBench's {code}")
    net = simbench.get_simbench_net(code)
    year = simbench.get_absolute_values(net, profiles_instead_of_study_cases=True)
    sun = net.profiles["renewables"].filter(regex="^PV").iloc[:, 0]
    del net["profiles"]
    year[PLANTS] = year[PLANTS].clip(lower=0)  # in a few steps, a wind plant takes a trace of power
    return net, {key: frame for key, frame in year.items() if frame.size}, sun


def power_flows(net: pandapowerNet, year: Profiles) -> ppd.Result:
    return ppd.run_probabilistic_power_flow(net, scenarios=ppd.Scenarios(year), keep=[PLANTS])


def with_curtailable_plants(net: pandapowerNet, year: Profiles) -> pandapowerNet:
    """A copy at the year's means, as its forecast. Each MWh that a plant does not give is bought from the grid."""
    net = copy.deepcopy(net)
    for (et, column), frame in year.items():
        net[et].loc[frame.columns, column] = frame.mean()
    net.sgen = net.sgen.assign(controllable=True, min_p_mw=0.0, max_p_mw=net.sgen.p_mw, min_q_mvar=0.0, max_q_mvar=0.0)
    for grid in net.ext_grid.index:
        pp.create_poly_cost(net, grid, "ext_grid", 1.0)
    return net


def curtailment(net: pandapowerNet, year: Profiles, free: ppd.Result, risk: float) -> tuple:
    """Two cures, compared with the `free` power flows, and the net with the first of them."""
    net = with_curtailable_plants(net, year)
    available = free.mean(PLANTS).sum()

    # A fixed share of each plant's power needs no measurement, and no link to a control room.
    cured = copy.deepcopy(net)
    ppd.run_chance_constrained_opf(net, scenarios=ppd.Scenarios(year), risk=risk, joint=True).apply(cured)
    fixed = power_flows(cured, year)

    # An OPF in each step that breaks a limit curtails no more than it must.
    steps = free.index[free["violated"] > 0]
    needed = ppd.Scenarios({key: frame.loc[steps] for key, frame in year.items()})
    optimal = ppd.run_probabilistic_opf(net, scenarios=needed, keep=[PLANTS])
    lost_mw = (year[PLANTS].loc[optimal.index] - optimal[PLANTS]).to_numpy().sum() / len(free)

    cures = {
        "none": (free.violation_probability, 0.0),
        "fixed shares": (fixed.violation_probability, available - fixed.mean(PLANTS).sum()),
        "an OPF in each step": (len(optimal.failed) / len(free), lost_mw),
    }
    table = HOURS_IN_A_YEAR * pd.DataFrame(cures, ["violated_h", "curtailed_mwh"]).T
    return table.assign(curtailed_percent=100 * table.curtailed_mwh / (HOURS_IN_A_YEAR * available)), cured


def hosting_capacity(net: pandapowerNet, year: Profiles, sun: pd.Series, bus: int, risk: float) -> float:
    """The greatest rating of one more PV plant at which any limit is broken in at most that share of the steps."""
    net = copy.deepcopy(net)
    plant = ppd.create_pv(net, bus, _MOST_MW, p_mw=0.0)

    def hosts(rating: float) -> bool:
        plants = year[PLANTS].join((rating * sun).rename(plant))
        return power_flows(net, year | {PLANTS: plants}).violation_probability <= risk

    least, most = 0.0, 1.0
    while hosts(most):
        if most >= _MOST_MW:
            return np.inf
        least, most = most, 2 * most
    while most - least > max(_PRECISION * least, _LEAST_MW):
        middle = (least + most) / 2
        least, most = (middle, most) if hosts(middle) else (least, middle)
    return least


def main(argv: Sequence[str] | None = None) -> tuple[pd.DataFrame, pd.DataFrame, pd.Series]:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--grid", default="1-MV-rural--0-sw", help="a SimBench code, or synthetic")
    parser.add_argument("--risk", type=float, default=0.01, help="the share of the year that the cure leaves violated")
    parser.add_argument("--hosting-risk", type=float, default=0.02, help="and that with one more PV plant")
    parser.add_argument("--every", type=int, default=7, help="the hosting capacity takes one of this many steps")
    args = parser.parse_args(argv)
    net, year, sun = grid_and_year(args.grid)

    free = power_flows(net, year)
    broken = free.exceedance()
    print(f"\nWithout control\n{broken.head().round(4).to_string()}")
    cures, cured = curtailment(net, year, free, args.risk)
    print(f"\n{cures.round(2).to_string()}")
    shares = cured.sgen.loc[cured.sgen.curtailed_percent > 0.05, ["name", "bus", "sn_mva", "curtailed_percent"]]
    print(f"\nThe fixed shares\n{shares.round(2).to_string()}")

    some = {key: frame.iloc[:: args.every] for key, frame in year.items()}
    buses = np.unique(net.load.bus)
    hosted = pd.Series({bus: hosting_capacity(cured, some, sun, bus, args.hosting_risk) for bus in buses}, name="MW")
    print(f"\nMore PV in MW that a bus can host then, at a risk of {args.hosting_risk:g}")
    print(hosted.sort_values().round(2).to_frame().T.to_string(max_cols=12))
    return broken, cures, hosted


if __name__ == "__main__":
    main()
