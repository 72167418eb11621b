"""What N-1 security costs on the 39-bus New England system, and how often random outages lose load there."""

import argparse
import warnings
from collections.abc import Sequence
from typing import Any

import pandapower as pp
import pandapower.networks as pn
import pandas as pd

import ppdispatch as ppd

# Ours, since the case has none.
RAMP_MW_PER_H = 120.0
EMERGENCY_VM_PU = (0.9, 1.1)
BRANCH_OUTAGE_RATE = 0.002
GEN_OUTAGE_RATE = 0.04
LOST_LOAD_COST = 1000.0


def main(argv: Sequence[str] | None = None) -> tuple[pd.DataFrame, pd.DataFrame]:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--grid", default="dc", choices=("dc", "ac"))
    parser.add_argument("--emergency", type=float, default=115.0, help="the loading allowed after an outage, in %%")
    parser.add_argument("--samples", type=int, default=8192)
    parser.add_argument("--plot", metavar="FILE", help="save a picture of the worst loadings")
    args = parser.parse_args(argv)
    warnings.filterwarnings("ignore", category=ppd.DispatchWarning)  # of islands and lost load, which the tables show

    net = pn.case39()
    net.line["max_loading_percent_nminus1"] = net.trafo["max_loading_percent_nminus1"] = args.emergency
    net.bus[["min_vm_pu_nminus1", "max_vm_pu_nminus1"]] = EMERGENCY_VM_PU
    net.gen["ramp_up_mw_per_h"] = net.gen["ramp_down_mw_per_h"] = RAMP_MW_PER_H

    settings = {"grid": args.grid, "contingencies": _securable(net, args.grid)}
    results = {"preventive": ppd.run_opf(net, **settings)}
    for minutes in (5, 15, 60):
        results[f"corrective, {minutes} min"] = ppd.run_opf(
            net, security="corrective", response_min=minutes, **settings
        )
    costs = pd.DataFrame({name: _summary(result) for name, result in results.items()}).T
    print(f"\nThe secure dispatch, per hour\n{costs.to_string(float_format='{:,.0f}'.format)}")
    if args.plot:
        results["preventive"].plot("security").figure.savefig(args.plot, bbox_inches="tight")

    risks = _risks(net, args.grid, args.samples)
    print(f"\nRandom outages, each met by an OPF\n{risks.to_string(float_format='{:.4f}'.format)}")
    return costs, risks


def _securable(net: pp.pandapowerNet, grid: str) -> Any:
    """All branches but those that are in the way."""
    try:
        ppd.run_opf(net, grid=grid, contingencies="all")
    except ppd.InfeasibleError as error:
        worst = error.violations.drop_duplicates("contingency").drop(columns="name")
        print(f"In the way of a secure dispatch\n{worst.to_string(index=False, float_format='{:.1f}'.format)}")
        return error.securable
    return "all"


def _summary(result: Any) -> dict[str, float]:
    status = result.contingencies.status
    return {"cost": result.cost, "security_cost": result.security_cost, "binding_outages": (status == "binding").sum()}


def _risks(net: pp.pandapowerNet, grid: str, samples: int) -> pd.DataFrame:
    rows = {}
    for name, gens_fail, branches_fail in (("units", 1, 0), ("branches", 0, 1), ("both", 1, 1)):
        net.gen["forced_outage_rate"] = gens_fail * GEN_OUTAGE_RATE
        net.line["forced_outage_rate"] = net.trafo["forced_outage_rate"] = branches_fail * BRANCH_OUTAGE_RATE
        result = ppd.run_probabilistic_opf(
            net, grid=grid, samples=samples, outages=True, lost_load_cost_per_mwh=LOST_LOAD_COST, keep=[]
        )
        rows[name] = {"lolp": result.lolp, "unserved_mw": result.mean("unserved_mw")}
    return pd.DataFrame(rows).T


if __name__ == "__main__":
    main()
