"""Scenarios as measured power flows."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ppdispatch.arrays import Bools, Floats
from ppdispatch.errors import InputError
from ppdispatch.grid.conditions import BRANCH_IN_SERVICE, Conditions
from ppdispatch.grid.islands import with_references
from ppdispatch.inputs.setpoints import given_powers
from ppdispatch.inputs.values import Inputs
from ppdispatch.model.measurement import HAS_NO_VALUE, Measurement
from ppdispatch.model.network.measure import balances
from ppdispatch.model.rows import Rows
from ppdispatch.model.scale import Scale
from ppdispatch.points.points import Points
from ppdispatch.power_flow.solver import FlowSolver, FlowState
from ppdispatch.problems.verification import measure

# A chunk of rows should fit the processor's cache, and yet be worth Python's own time.
_CELLS_AT_ONCE = 200_000
_LEAST_ROWS = 64
_MOST_ROWS = 4096


class Solved(NamedTuple):
    """The state and the measurement are those of the rows that converged."""

    state: FlowState
    measurement: Measurement
    converged: Bools


class PowerFlows:
    """Solves scenarios, and measures them as any other answer is measured. No limit is enforced."""

    def __init__(self, solver: FlowSolver) -> None:
        self.solver = solver
        self.system = solver.system
        self.scale = Scale.of(self.system, Inputs(self.system).forecast())
        self._rows = Rows.in_sequence(self.system)

    def chunks(self, count: int) -> Iterator[slice]:
        """They depend on the net alone, so that sums over them do not depend on the workers."""
        cells = max(self.system.network.ends.shape[1], len(self.system.units))
        size = int(np.clip(_CELLS_AT_ONCE // cells, _LEAST_ROWS, _MOST_ROWS))
        return (slice(first, min(first + size, count)) for first in range(0, count, size))

    def solve(self, inputs: Inputs) -> Solved:
        return self.solve_at(*self._given(inputs))

    def solve_at(self, conditions: Conditions, p: Floats, q: Floats) -> Solved:
        """A row counts as converged only if its reported voltages and powers balance."""
        state, converged = self.solver.solve(p, q, conditions.in_service, conditions.more)
        while True:
            rows = slice(None) if converged.all() else converged
            solved = state[rows]
            measurement = self._measure(conditions[rows], p[rows], q[rows], solved, with_network=True)
            is_balanced = balances(measurement)
            if is_balanced.all():
                _check_formulas(measurement)
                return Solved(solved, measurement, converged)
            converged[np.flatnonzero(converged)[~is_balanced]] = False

    def points(self, inputs: Inputs, state: FlowState) -> Points:
        """The points of scenarios that have been solved."""
        return self._measure(*self._given(inputs), state, with_network=False).points

    def _given(self, inputs: Inputs) -> tuple[Conditions, Floats, Floats]:
        controls = self.solver.controls
        conditions, p, q = given_powers(inputs, controls)
        if BRANCH_IN_SERVICE in conditions.more:
            reference = self.solver.references(conditions.more[BRANCH_IN_SERVICE], conditions.in_service)
            conditions = with_references(self.system, conditions, reference, p)
            p, q = (np.where(conditions.in_service, power, 0.0) for power in (p, q))
        if self.solver.enforce_q_lims:
            sgens = self.system.units.of("sgen")
            q[:, sgens] = np.clip(q[:, sgens], *controls.q_range[:, sgens]) * conditions.in_service[:, sgens]
        return conditions, p, q

    def _measure(
        self, conditions: Conditions, p: Floats, q: Floats, state: FlowState, *, with_network: bool
    ) -> Measurement:
        points = points_at(self.solver, conditions, p, q, state)
        # Nothing holds a unit within a range, so the laws of an optimum that say so have nothing to find.
        conditions = replace(conditions, p_min=points.p, p_max=points.p)
        return measure(self.system, self.scale, self._rows, conditions, points, with_network=with_network)


def points_at(solver: FlowSolver, conditions: Conditions, p: Floats, q: Floats, state: FlowState) -> Points:
    """Those of solved power flows, with the powers that they were given."""
    system = solver.system
    p = p.copy(order="K")
    p[:, solver.balancing.units] = state.balancing_p
    q = q.copy(order="K")
    q[:, solver.reactive.units] = state.holding_q
    no_prices = np.broadcast_to(np.nan, state.va.shape)
    points = Points(
        vm=state.vm if system.grid == "ac" else np.broadcast_to(1.0, state.va.shape),
        va=state.va,
        price_p=no_prices,
        price_q=no_prices,
        p=p,
        q=q if system.grid == "ac" else np.where(system.units.controls_q, np.nan, q),
        tap=np.broadcast_to(solver.controls.tap, (len(p), len(system.taps))),
        by_unit={"available_mw": conditions.available, "reserve_mw": np.broadcast_to(0.0, p.shape)},
    )
    if system.varies("in_service").any() or system.may_split:
        points.by_unit["in_service"] = conditions.in_service
    return points.with_branch_outages(conditions)


def _check_formulas(measurement: Measurement) -> None:
    """Where a user's formula has no value, its limit is neither kept nor broken, so no probability can be given."""
    for law in measurement.laws:
        if law.what.endswith(HAS_NO_VALUE) and law.error.any():
            raise InputError(
                f"The formula of {law.what.removesuffix(HAS_NO_VALUE)} has no finite value in some scenarios. "
                "A power flow enforces no bounds, so write one that is defined for all inputs."
            )
