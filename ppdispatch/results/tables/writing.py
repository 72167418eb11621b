"""The only changes that ppdispatch makes to a solved net: its result tables and, on request, its set-points."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ppdispatch.arrays import Floats, Ints
from ppdispatch.errors import InputError, listing
from ppdispatch.grid.controls import CURTAILED, PARTICIPATION
from ppdispatch.grid.conversion import result_columns
from ppdispatch.grid.table import INTERVALS, Table
from ppdispatch.points.points import Key
from ppdispatch.schema import FLAGS, mark_format

_WHERE_KNOWN = ("lam_p", "lam_q", "r_ohm_per_km")  # the last is of lines whose temperature counts
_OURS = {column.name: column for column in (PARTICIPATION, CURTAILED)}  # set-points that a net may lack
_CARBON = ("marginal_co2_t_per_mwh", "co2_t_per_mwh", "co2_footprint_t_per_h")


def write_results(net: pandapowerNet, values: Mapping[Key, Floats] | None, row: int = 0) -> None:
    """Fill `net.res_*` from one point. With no values, mark the net as unsolved and leave no older result behind."""
    carbon = values is not None and ("bus", _CARBON[0]) in values
    for et, names in result_columns(net).items():
        table = f"res_{et}"
        if not len(net[et]):
            net[table] = net[table].iloc[:0] if len(net.get(table, ())) else net.get(table, pd.DataFrame(columns=names))
        elif values is None:
            net[table] = pd.DataFrame(np.nan, net[et].index.copy(), names)
        else:
            names = names + [name for name in (*_WHERE_KNOWN, *(_CARBON if carbon else ())) if (et, name) in values]
            net[table] = pd.DataFrame(
                np.array([values[et, name][row] for name in names]).T, net[et].index.copy(), names
            )
    net["OPF_converged"] = values is not None
    net["converged"] = False
    net["res_cost"] = np.nan if values is None else float(values["cost"][row])


def write_setpoints(net: pandapowerNet, setpoints: Mapping[tuple[str, str], Floats], index: Mapping[str, Ints]) -> None:
    """Write set-points by table and column. Powers are the scaled ones; NaN leaves a cell as it is."""
    for et in {et for et, _ in setpoints}:
        if (lost := np.setdiff1d(index[et], net[et].index)).size:
            raise InputError(f"This net has no {et} {listing(lost)}; apply the result to the net that it was made of.")
    if ("load", "p_mw") in setpoints:
        _take_factors_out_of_intervals(net, index["load"][~np.isnan(setpoints["load", "p_mw"])])
    scalings_first = sorted(setpoints.items(), key=lambda item: item[0][1] != "scaling")
    for (et, column), values in scalings_first:
        table = net[et]
        known = ~np.isnan(values)
        if column in _OURS and known.any():
            table[column] = table[column].astype(float) if column in table else float(_OURS[column].default)
            mark_format(net, _OURS[column].format)
        elif column in _OURS:
            continue
        elements = index[et][known]
        values = values[known]
        if column in ("p_mw", "q_mvar") and "scaling" in table:
            switched_off = elements[(table.scaling.loc[elements].to_numpy() == 0) & (values != 0)]
            table.loc[switched_off, [name for name in ("p_mw", "q_mvar") if name in table]] = 0.0
            table.loc[switched_off, "scaling"] = 1.0
            scaling = table.scaling.loc[elements].to_numpy()
            elements = elements[scaling != 0]
            values = values[scaling != 0] / scaling[scaling != 0]
        old = table[column].loc[elements].to_numpy(dtype=float, na_value=np.nan)
        changed = ~np.isclose(old, values, rtol=1e-13, atol=0)
        if changed.any():
            table[column] = Table(net, et).flags(column).copy() if column in FLAGS else table[column].astype(float)
            table.loc[elements[changed], column] = values[changed].astype(table[column].dtype)


def _take_factors_out_of_intervals(net: pandapowerNet, loads: Ints) -> None:
    """These loads get powers that include the factor which their interval picks, so it must now pick 1."""
    picked = pd.Series(Table(net, "load").interval("factor"), net.load.index).loc[loads]
    picked = picked[picked > 0]
    if len(picked):
        lower, upper, _ = INTERVALS["factor"]
        for end in (lower.name, upper.name):
            net.load[end] = net.load[end].astype(float) / picked.reindex(net.load.index, fill_value=1.0)
