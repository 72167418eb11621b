"""A candidate of an `OpfProblem` through `pp.runpp`, with its objectives and limits taken from the net's tables."""

import numpy as np
import pandapower as pp


def by_runpp(net, problem, x, **options):
    """Its objectives by name, and the excess of each constraint; NaN for a limit that pandapower does not know.

    The candidate's set-points are written to the net. Valve points and imbalance costs are left out.
    """
    for variable, value in zip(problem.variables.itertuples(), x, strict=True):
        net[variable.et].at[variable.element, variable.column] = round(value) if variable.column == "tap_pos" else value
    pp.runpp(net, **options)
    return objectives(net), np.array([excess(net, *row) for row in problem.constraints.to_numpy()[:, :3]])


def objectives(net):
    cost = 0.0
    for row in net.poly_cost.itertuples():
        p = net[f"res_{row.et}"].p_mw[row.element]
        cost += row.cp0_eur + row.cp1_eur_per_mw * p + row.cp2_eur_per_mw2 * p**2
    emission = 0.0
    for et in ("ext_grid", "gen"):
        p = net[f"res_{et}"].p_mw.clip(lower=0)
        curve = net[et].filter(like="emission_co2_").rename(columns=lambda name: name.removeprefix("emission_co2_"))
        if len(curve.columns):
            exponential = curve.exp_t_per_h * np.exp(curve.exp_per_mw * p)
            emission += (curve.t_per_h + curve.t_per_mwh * p + curve.t_per_mw2h * p**2 + exponential).sum()
    return {
        "cost": cost,
        "emission": emission,
        "losses": sum(net[f"res_{et}"].pl_mw.sum() for et in ("line", "trafo", "impedance", "dcline")),
        "voltage_deviation": (net.res_bus.vm_pu.drop([*net.gen.bus, *net.ext_grid.bus]) - 1).abs().sum(),
    }


def excess(net, et, element, limit):
    column = limit[4:]
    if column not in net.get(f"res_{et}", ()) or limit not in net[et]:
        return np.nan
    value = net[f"res_{et}"].at[element, column]
    if et == "dcline" and column.startswith("q_"):  # its results count what it takes, and its limits what it gives
        value = -value
    return (value - net[et].at[element, limit]) * (1 if limit.startswith("max_") else -1)
