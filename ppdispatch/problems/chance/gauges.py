"""What limits are on, as quantities both of solved points and of a program.

A margin is measured around the last plan. A gauge says by how much a new plan moves toward each limit from there.
"""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import scipy.sparse as sp

from ppdispatch import equations as eq
from ppdispatch.arrays import Floats, Ints
from ppdispatch.components.connection import MAX_CONNECTION, Connection
from ppdispatch.components.ramps.ramp_limits import RAMP_DOWN, RAMP_UP
from ppdispatch.components.user.terms import VALUE, UserTerms
from ppdispatch.grid.limits import MAX_ANGLE, MIN_ANGLE
from ppdispatch.grid.system import System
from ppdispatch.model.block import Block
from ppdispatch.model.costs import add_terms
from ppdispatch.points.flows import Flows
from ppdispatch.points.points import LimitId, Points

LOADING = "max_loading_percent"
TWO_WAY = (LOADING, MAX_CONNECTION.name)  # these limit a flow in either direction

# By column: the field of `Points` that it limits, and 1 if the limit comes nearer as that rises.
_ON_ONE_VALUE = {
    "min_vm_pu": ("vm", -1),
    "max_vm_pu": ("vm", 1),
    "min_p_mw": ("p", -1),
    "max_p_mw": ("p", 1),
    RAMP_DOWN.name: ("p", -1),
    RAMP_UP.name: ("p", 1),
    "min_q_mvar": ("q", -1),
    "max_q_mvar": ("q", 1),
    **{f"min_q_{end}_mvar": ("q", 1) for end in ("from", "to")},  # a DC line's terminal counts what it takes
    **{f"max_q_{end}_mvar": ("q", -1) for end in ("from", "to")},
}


class Gauge(Protocol):
    """Of some limits of one column, in shares of that quantity's usual size."""

    def at(self, points: Points) -> Floats:
        """(points, limits): the excess, but for a constant."""

    def keep(self, block: Block, last: Points, margin: Ints) -> None:
        """Add, for the variables `margin`: the gauge - its value at the `last` plan + margin <= 0"""


@dataclass(frozen=True)
class LinearGauge:
    """`matrix` is (limits, the places in one `field` of the points)."""

    field: str
    matrix: sp.csr_matrix

    def at(self, points: Points) -> Floats:
        return (self.matrix @ getattr(points, self.field).T).T

    def keep(self, block: Block, last: Points, margin: Ints) -> None:
        entries = {"vm": block.nodes.vm, "va": block.nodes.va, "p": block.p, "q": block.q}[self.field][0]
        unit = block.scale.mva if self.field in ("p", "q") else 1.0
        rows = block.program.constraints(-np.inf, self.at(last)[0])
        terms = self.matrix.tocoo()
        block.program.add_linear(rows[terms.row], unit * terms.data, entries[terms.col])
        block.program.add_linear(rows, 1.0, margin)


@dataclass(frozen=True)
class PowersGauge:
    """`matrix` is (limits, all units' P and then their Q)."""

    matrix: Floats

    def at(self, points: Points) -> Floats:
        return np.hstack([points.p, points.q]) @ self.matrix.T

    def keep(self, block: Block, last: Points, margin: Ints) -> None:
        rows = block.program.constraints(-np.inf, self.at(last)[0])
        row, column = np.nonzero(self.matrix)
        entries = np.append(block.p[0], block.q[0])
        block.program.add_linear(rows[row], block.scale.mva * self.matrix[row, column], entries[column])
        block.program.add_linear(rows, 1.0, margin)


@dataclass(frozen=True)
class FormulaGauge:
    """Of a user's constraints, each times its `factor`."""

    constraints: Ints
    factor: Floats

    def at(self, points: Points) -> Floats:
        return points.by_element[VALUE][:, self.constraints] * self.factor

    def keep(self, block: Block, last: Points, margin: Ints) -> None:
        rows = block.program.constraints(-np.inf, self.at(last)[0])
        for row, place, factor in zip(rows, self.constraints, self.factor, strict=True):
            add_terms(block.program, [block.system[UserTerms].value_of(block, place)], row, factor)
        block.program.add_linear(rows, 1.0, margin)


def _as_limited(p: Any, q: Any, v: Any, charging: Any, by_power: Any) -> tuple[Any, Any]:
    """The flow into a branch's end as its limit counts it: a current or, if `by_power` is 1, an apparent power."""
    in_phase, ahead = eq.limited_current(v, (p / v, -q / v), charging)
    factor = 1 + by_power * (v - 1)
    return in_phase * factor, ahead * factor


def _half_square_at_risk(p: Any, q: Any, v: Any, charging: Any, by_power: Any, *data: Any) -> tuple[Any]:
    per_rating, margin, offset_0, offset_1, direction_0, direction_1 = data
    flow_0, flow_1 = _as_limited(p, q, v, charging, by_power)
    first = flow_0 * per_rating + offset_0 + margin * direction_0
    second = flow_1 * per_rating + offset_1 + margin * direction_1
    return ((first * first + second * second) / 2,)


@dataclass(frozen=True)
class AcFlowGauge:
    """A flow is a phasor, and the scenarios that load a branch most may have another direction than the forecast's.

    So the gauge is the flow's part along `heavy` (ends, parts, branches), which is that of such scenarios. Flows are
    in shares of the rating.
    """

    system: System
    branches: Ints
    limit: Floats
    heavy: Floats

    @staticmethod
    def of(system: System, branches: Ints, points: Points, is_heavy: np.ndarray) -> "AcFlowGauge":
        """`is_heavy` (points, branches) marks the points that load each branch most."""
        heavy = (_phasors(system, branches, points) * is_heavy).sum(axis=2) / is_heavy.sum(axis=0)
        return AcFlowGauge(system, branches, system.branch_limits.max_loading_percent[branches] / 100, heavy)

    @property
    def _length(self) -> Floats:
        """(ends, branches)"""
        return np.linalg.norm(self.heavy, axis=1)

    @property
    def _direction(self) -> Floats:
        length = self._length[:, None]
        return np.where(length > 0, self.heavy / np.where(length > 0, length, 1.0), [[1.0], [0.0]])

    def at(self, points: Points) -> Floats:
        along = np.einsum("eknb,ekb->enb", _phasors(self.system, self.branches, points), self._direction)
        return np.where(self._length[0] >= self._length[1], along[0], along[1])

    def keep(self, block: Block, last: Points, margin: Ints) -> None:
        """At both ends:

        |flow - the last plan's + (limit - what this end carries less + margin) * direction| <= limit
        """
        program = block.program
        system = self.system
        mva = block.scale.mva
        length = self._length
        at_limit = self._direction * (self.limit - (length.max(axis=0) - length))[:, None]
        offset = at_limit - _phasors(system, self.branches, last)[:, :, 0]
        flows = np.array([block.flows_into(branch) for branch in self.branches])[..., 0]  # (branches, P or Q, ends)
        for end in (0, 1):
            voltage = block.nodes.vm[0, system.network.ends[end, self.branches]]
            charging, by_power, per_rating, *where = program.constants(
                [
                    system.network.charging[end, self.branches] / mva,
                    system.limits_power[self.branches],
                    mva / system.rating[end, self.branches],
                    *offset[end],
                    *self._direction[end],
                ]
            )
            inputs = (flows[:, 0, end], flows[:, 1, end], voltage, charging, by_power, per_rating, margin, *where)
            program.add(_half_square_at_risk, inputs, (program.constraints(-np.inf, self.limit**2 / 2),))


def _phasors(system: System, branches: Ints, points: Points) -> Floats:
    """(ends, parts, points, branches), in shares of the rating."""
    flows = Flows(system, points)
    found = []
    for end in (0, 1):
        p, q, v = (values[end][:, branches] for values in (flows.p, flows.q, flows.end_voltage))
        parts = _as_limited(p, q, v, system.network.charging[end, branches], system.limits_power[branches])
        found.append(np.array(parts) / system.rating[end, branches])
    return np.array(found)


def plain_gauge(system: System, limit: LimitId, size: float, q_sharing: sp.csr_matrix) -> Gauge | None:
    """That of any limits but AC flows; for those that are `TWO_WAY`, forward. None if a scenario cannot move them.

    `q_sharing` (units, units) says how each unit's Q in a power flow follows from those of a plan.
    """
    at = np.array(limit.at)
    if limit.space == "constraint":
        constraints = system[UserTerms].constraints
        hours = np.array([system.hours[0] if constraints[place].over_horizon else 1.0 for place in at])
        return FormulaGauge(at, (1 if limit.column == "upper" else -1) * hours / size)
    if limit.space == "branch":
        return LinearGauge("va", _across_branches(system, limit.column, at) / size)
    if limit.column == MAX_CONNECTION.name:
        return LinearGauge("p", system[Connection].joint_power(len(system.units))[at] / size)
    if limit.column not in _ON_ONE_VALUE:
        return None
    field, sign = _ON_ONE_VALUE[limit.column]
    if field == "vm":
        nodes = (system.network.node_of_bus if limit.space == "bus" else system.units.node)[at]
        return LinearGauge(field, _picking(nodes, system.network.size) * (sign / size))
    picked = q_sharing[at] if field == "q" else _picking(at, len(system.units))
    return LinearGauge(field, picked * (sign / size))


def _across_branches(system: System, column: str, branches: Ints) -> sp.csr_matrix:
    """(branches, nodes): the angle in degrees or, on DC, the loading in percent, as a function of the nodes' angles."""
    network = system.network
    if column in (MIN_ANGLE.name, MAX_ANGLE.name):
        per_rad = np.full(len(branches), np.rad2deg(1.0 if column == MAX_ANGLE.name else -1.0))
    else:
        per_rad = 100 * network.ports.susceptance[branches] / system.rating[:, branches].min(axis=0)
    from_node, to_node = network.ends[:, branches]
    return sp.diags(per_rad) @ (_picking(from_node, network.size) - _picking(to_node, network.size))


def _picking(places: Ints, count: int) -> sp.csr_matrix:
    return sp.csr_matrix((np.ones(len(places)), (np.arange(len(places)), places)), shape=(len(places), count))
