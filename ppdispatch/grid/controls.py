"""The set-points that a power flow holds, as `pp.runpp` reads them, and who takes up its imbalance."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ppdispatch.arrays import Bools, Floats, Ints
from ppdispatch.errors import InputError
from ppdispatch.grid.table import Tables
from ppdispatch.grid.units import KINDS, Units
from ppdispatch.schema import Column

PARTICIPATION = Column(
    "participation",
    ("ext_grid", "gen"),
    "Its share of a power flow's imbalance",
    default=0,
    low=0,
    below=True,
    format=2,
)
CURTAILED = Column(
    "curtailed_percent",
    ("gen", "sgen"),
    "What an uncertain plant holds back in a power flow, of what is available",
    default=0,
    low=0,
    high=100,
    format=2,
)

# By kind of unit: the column with the voltage that it holds.
VOLTAGE_COLUMNS = {
    "ext_grid": "vm_pu",
    "gen": "vm_pu",
    "xward_source": "vm_pu",
    "dcline": "vm_from_pu",
    "dcline_to": "vm_to_pu",
}
_SAME_VM = 1e-5  # as a share; `pp.runpp` lets set-points at one bus differ by this


@dataclass(frozen=True)
class Controls:
    """By unit, with pandapower's signs."""

    p: Floats  # in MW; for a slack, the power from which it responds
    q: Floats
    vm: Floats  # NaN unless it holds its node's voltage
    va: Floats  # in rad; NaN unless it is a slack
    slack_weight: Floats
    participation: Floats
    given_share: Floats  # of what an uncertain plant has available
    q_range: Floats  # (2, units): what `enforce_q_lims` keeps it within
    tap: Floats  # by tap that is a decision

    @property
    def is_slack(self) -> Bools:
        return ~np.isnan(self.va)

    @property
    def holders(self) -> Ints:
        """The units that hold a voltage."""
        return np.flatnonzero(~np.isnan(self.vm))


def read_controls(tables: Tables, units: Units, *, is_ac: bool, with_angles: bool) -> Controls:
    """A DC line's `p_mw` stands at its from end, as it is in the net."""

    def by_unit(kind: str, column: str, default: float | None = None, **bounds: Any) -> Floats:
        return tables[KINDS[kind][0]].numbers(column, default, **bounds)[units.row[units.of(kind)]]

    p = units.p.copy()
    p[units.of("dcline")] = by_unit("dcline", "p_mw")
    vm = np.full(len(units), np.nan)
    for kind, column in VOLTAGE_COLUMNS.items() if is_ac else ():
        vm[units.of(kind)] = by_unit(kind, column, low=0, above=True)

    va = np.full(len(units), np.nan)
    va[units.of("ext_grid")] = np.deg2rad(by_unit("ext_grid", "va_degree")) * with_angles
    gens = units.of("gen")
    va[gens[tables["gen"].flags("slack")[units.row[gens]]]] = 0.0

    slack_weight = np.zeros(len(units))
    for et in ("ext_grid", "gen", "xward"):
        slack_weight[units.of(et)] = by_unit(et, "slack_weight", 0.0)

    q_range = np.array([units.min_q, units.max_q])
    sgens = units.of("sgen")
    if len(sgens):
        stated = np.array([by_unit("sgen", "min_q_mvar", -np.inf), by_unit("sgen", "max_q_mvar", np.inf)])
        q_range[:, sgens] = np.sort(np.where(np.isinf(stated), stated, np.nan_to_num(stated) * units.scaling[sgens]), 0)
    return Controls(
        p=p,
        q=units.q,
        vm=vm,
        va=va,
        slack_weight=slack_weight,
        participation=np.nan_to_num(units.column(tables, PARTICIPATION)),
        given_share=1 - np.nan_to_num(units.column(tables, CURTAILED)) / 100,
        q_range=q_range,
        tap=np.empty(0),
    )


def check_voltages_agree(units: Units, controls: Controls) -> None:
    """All units that hold one node's voltage have the same set-point."""
    holders = controls.holders
    nodes = units.node[holders]
    of_node = np.zeros(units.node.max() + 1)
    of_node[nodes] = controls.vm[holders]
    differs = ~np.isclose(controls.vm[holders], of_node[nodes], rtol=_SAME_VM)
    if differs.any():
        at_odds = holders[np.isin(nodes, nodes[differs])]
        raise InputError(f"{units.names(at_odds)}: vm_pu differs at one bus; make them equal.")
