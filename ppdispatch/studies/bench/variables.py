"""The set-points that a search chooses: powers but the slack's, voltages, controllable Q, and taps."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ppdispatch.arrays import Floats, Ints
from ppdispatch.components.dcline import DcLines
from ppdispatch.errors import InputError, listing
from ppdispatch.grid.conditions import Conditions
from ppdispatch.grid.controls import VOLTAGE_COLUMNS, Controls
from ppdispatch.grid.system import System
from ppdispatch.grid.units import KINDS
from ppdispatch.schema import UNIT_TABLES


class Setpoints(NamedTuple):
    """With a row for each candidate. The first three are by unit."""

    p: Floats
    q: Floats
    vm: Floats
    tap: Floats


@dataclass(frozen=True)
class Variables:
    """`controls` has the set-points that are no variables. The `table` has a row for each of the others, in order."""

    controls: Controls
    dc_lines: DcLines
    p_units: Ints
    p_sign: Floats  # of the column, by the unit's power: -1 for a DC line that flows backward
    holders: Ints  # the units whose voltage is a variable,
    voltage_of_holder: Ints  # and which one that is, since those at one node share it
    q_units: Ints
    table: pd.DataFrame  # et, element, column, lower, upper
    tap_range: Floats

    def setpoints(self, x: Floats) -> Setpoints:
        """A tap takes the nearest of its positions."""
        counts = [len(self.p_units), self.voltage_of_holder.max(initial=-1) + 1, len(self.q_units)]
        of_p, of_vm, of_q, of_taps = np.split(x, np.cumsum(counts), axis=1)
        p, q, vm = (np.tile(values, (len(x), 1)) for values in (self.controls.p, self.controls.q, self.controls.vm))
        p[:, self.p_units] = self.p_sign * of_p
        p[:, self.dc_lines.receiver] = self.dc_lines.taken_by_receivers(p[:, self.dc_lines.sender])
        vm[:, self.holders] = of_vm[:, self.voltage_of_holder]
        q[:, self.q_units] = of_q
        return Setpoints(p, q, vm, np.clip(np.rint(of_taps), *self.tap_range))


def read_variables(system: System, forecast: Conditions, of_net: Controls) -> Variables:
    """Those of one step. A set-point whose range is one value is none."""
    units = system.units
    taps = system.taps
    dc_lines = system[DcLines]
    of_net = _with_one_slack_in_each_island(system, of_net)
    is_fixed_slack = of_net.is_slack & ~units.controls_p
    if is_fixed_slack.any():
        raise InputError(
            f"{units.names(is_fixed_slack)}: a slack takes what a candidate leaves, so it must be controllable."
        )

    p_min, p_max = forecast.p_min[0], forecast.p_max[0]
    is_chosen = units.controls_p & ~of_net.is_slack & (p_min < p_max)
    is_chosen[dc_lines.receiver] = False
    p_units = np.flatnonzero(is_chosen)
    p_sign = np.where(units.kind[p_units] == "dcline_to", -1.0, 1.0)

    q_min, q_max = forecast.q_min[0], forecast.q_max[0]
    q_units = np.flatnonzero(units.controls_q & np.isnan(of_net.vm) & (q_min < q_max) & (system.grid == "ac"))

    vm_min, vm_max = (limit[units.node] for limit in system.voltage_limits.by_node(system.network, units))
    holders = of_net.holders[(vm_min < vm_max)[of_net.holders]]
    _, first, voltage_of_holder = np.unique(units.node[holders], return_index=True, return_inverse=True)
    leaders = holders[first]

    def of_units(at: Ints, column: str | list[str], lower: Floats, upper: Floats) -> pd.DataFrame:
        tables = [KINDS[kind][0] for kind in units.kind[at]]
        return _rows(tables, units.element[at], column, lower, upper)

    tap_elements = [system.catalogue.index[et][row] for et, row in zip(taps.et, taps.row, strict=True)]
    parts = [
        of_units(p_units, "p_mw", *np.sort(p_sign * np.array([p_min, p_max])[:, p_units], axis=0)),
        of_units(leaders, [VOLTAGE_COLUMNS[kind] for kind in units.kind[leaders]], vm_min[leaders], vm_max[leaders]),
        of_units(q_units, "q_mvar", q_min[q_units], q_max[q_units]),
        _rows(list(taps.et), np.array(tap_elements, dtype=np.int64), "tap_pos", taps.lowest, taps.highest),
    ]
    table = pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)
    _refuse_open_ranges(table)

    controls = replace(
        of_net,
        p=np.clip(of_net.p, p_min, p_max),
        q=np.clip(of_net.q, q_min, q_max) if system.grid == "ac" else of_net.q,
        vm=np.clip(of_net.vm, vm_min, vm_max),
        tap=taps.present,
    )
    tap_range = np.array([taps.lowest, taps.highest])
    return Variables(controls, dc_lines, p_units, p_sign, holders, voltage_of_holder, q_units, table, tap_range)


def _with_one_slack_in_each_island(system: System, controls: Controls) -> Controls:
    """As in an OPF, only the reference holds its angle, and the power of any other slack is a decision."""
    network = system.network
    units = system.units
    at = np.flatnonzero(controls.is_slack | (units.controls_p & np.isin(units.kind, UNIT_TABLES)))
    is_elsewhere = ~np.isin(units.node[at], network.reference)
    at = at[np.lexsort((~units.controls_p[at], is_elsewhere, ~controls.is_slack[at]))]
    islands, first = np.unique(network.island[units.node[at]], return_index=True)
    va = np.full(len(units), np.nan)
    va[at[first]] = network.reference_angle[islands]
    return replace(controls, va=va)


def _rows(et: list[str], element: Ints, column: str | list[str], lower: Floats, upper: Floats) -> pd.DataFrame:
    return pd.DataFrame({"et": et, "element": element, "column": column, "lower": lower, "upper": upper})


def _refuse_open_ranges(table: pd.DataFrame) -> None:
    is_open = ~np.isfinite(table.lower + table.upper.where(np.isfinite(table.upper)))
    if is_open.any():
        names = [f"the {row.column} of {row.et} {row.element}" for row in table[is_open].itertuples()]
        raise InputError(
            f"A search needs a range for each variable, and {listing(names)} has none. Give it both limits; "
            "those of a voltage are its bus's min_vm_pu and max_vm_pu."
        )
