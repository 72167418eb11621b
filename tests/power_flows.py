"""Scenarios through pandapower's own power flow, one at a time."""

import copy

import numpy as np
import pandapower as pp

TABLES = ("bus", "line", "trafo", "trafo3w", "impedance", "ext_grid", "gen", "sgen", "load", "storage", "dcline")


def in_scenario(net, scenarios, row):
    """A copy of the net with one scenario's values."""
    twin = copy.deepcopy(net)
    for (et, column), frame in sorted(scenarios.values.items(), key=lambda item: item[0][1] == "factor"):
        values = frame.loc[row]
        if column == "factor":
            for name in {"p_mw", "q_mvar"} & set(twin[et]):
                twin[et].loc[values.index, name] *= values
        else:
            twin[et].loc[values.index, column] = values.astype(bool) if column == "in_service" else values
    return twin


def solved(net, grid="ac", **options):
    if grid == "dc":
        pp.rundcpp(net, **options)
    else:
        tolerance = 1e-9 / net.sn_mva if net.bus.vn_kv.max() < 200 else 1e-7 / net.sn_mva
        pp.runpp(net, tolerance_mva=tolerance, max_iteration=30, numba=False, lightsim2grid=False, **options)
    return net


def assert_row_equals(result, row, net, tables=TABLES):
    """One row against the result tables of a solved net: voltages to 1e-8 pu, and all other columns."""
    is_dc = not net._options["ac"]
    for et in tables:
        for column in net[f"res_{et}"] if len(net[et]) else ():
            if is_dc and not column.startswith(("p", "va")):  # pandapower fills these in from the voltage set-points
                continue
            ours, theirs = result[et, column].loc[row].to_numpy(), net[f"res_{et}"][column].to_numpy(float)
            if column.startswith("va"):
                ours = theirs + (ours - theirs + 180) % 360 - 180
            known = ~np.isnan(theirs)
            tolerance = 1e-8 if column.startswith("vm") else 1e-5
            np.testing.assert_allclose(ours[known], theirs[known], 1e-9, tolerance, err_msg=f"{et} {column}")
