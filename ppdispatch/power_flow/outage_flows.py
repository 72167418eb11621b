"""The power flow after an outage, from the operating point before it, measured against the emergency limits."""

from dataclasses import replace

import numpy as np

from ppdispatch.arrays import Bools, Floats, Ints
from ppdispatch.components.connection import Connection
from ppdispatch.components.security.security import WEIGHT, Security
from ppdispatch.grid.conditions import BRANCH_IN_SERVICE, REFERENCE, Conditions
from ppdispatch.grid.network import DEAD
from ppdispatch.grid.system import System
from ppdispatch.model.measurement import Measurement
from ppdispatch.model.network.measure import balances, measure_network
from ppdispatch.model.rows import Rows
from ppdispatch.model.scale import Scale
from ppdispatch.points.points import Points
from ppdispatch.power_flow.network_flows import Held, NetworkFlows, Switching
from ppdispatch.solve.power_flow.cases import Shares

_Q_COLUMNS = {"dcline": "q_from_mvar", "dcline_to": "q_to_mvar"}  # the others have `q_mvar`


def without_failed_unit(system: System, before: Points, outage: Ints) -> Points:
    """The points' set-points, with nothing from the unit that each one's outage takes."""
    survives = ~system[Security].outages.units_out(outage, len(system.units))
    spilled = {name: before.by_unit[name] * survives for name in ("spilled_mw",) if name in before.by_unit}
    no_price = np.broadcast_to(np.nan, before.vm.shape)
    return Points(
        before.vm,
        before.va,
        no_price,
        no_price,
        before.p * survives,
        before.q * survives,
        before.tap,
        spilled,
    )


class OutageFlows:
    """All arguments have a row for each case. `after` are its conditions, and `before` is `without_failed_unit`."""

    def __init__(self, system: System, scale: Scale) -> None:
        self._response = system[Security].response
        self._system = system[Security].limits.on(system)
        self._scale = scale
        self._shares = Shares(system.units.node[self._response.units], self._response.reference)
        self._flows: dict[bytes, NetworkFlows] = {}  # for the taps' latest positions

    def measure(
        self, after: Conditions, before: Points, insist: Bools, moves: Floats | None = None
    ) -> tuple[Measurement, Bools]:
        """The points after the outages, and which of them have a power flow. The others' values mean nothing.

        Where one is to `insist`, a power flow that does not converge is tried again from another start.
        """
        response = self._response
        p = before.p.copy()
        if moves is not None:
            running = after.in_service[:, response.movers]
            p[:, response.movers] += running * np.clip(moves, -response.reach[0], response.reach[1])
        points = replace(before, vm=before.vm.copy(), va=before.va.copy(), p=p, q=before.q.copy())
        if self._system.grid == "copperplate":
            converged = self._balance_islands(after, points)
        else:
            converged = self._solve(after, points, insist)
        rows = Rows.alone(self._system, after.step, np.zeros(len(after)))
        measurement = Measurement(self._system, self._scale, rows, after, points.with_branch_outages(after))
        with np.errstate(invalid="ignore", over="ignore"):  # of a power flow that ran away
            measure_network(measurement, with_angles=False)
            self._measure_active_power(measurement)
            self._measure_reactive_power(measurement)
            if self._system[Connection].is_active(self._system):
                self._system[Connection].measure(measurement)
            return measurement, converged & balances(measurement)

    def _fed_in(self, points: Points) -> Floats:
        """Each unit's P, less the spill that is booked on it."""
        if "spilled_mw" not in points.by_unit:
            return points.p
        return points.p - self._system.units.sign * points.by_unit["spilled_mw"]

    def _balance_islands(self, after: Conditions, points: Points) -> Bools:
        """On a copper plate: those that respond share what each island lacks."""
        incidence = self._system.incidence
        island = self._response.island
        lacking = incidence.shunt_by_island - self._fed_in(points) @ incidence.units_by_island
        weight = after.more[WEIGHT]
        together = weight @ (island[:, None] == island)
        points.p[:, self._response.units] += lacking[:, island] * weight / np.where(together > 0, together, 1.0)
        return np.ones(len(after), dtype=bool)

    def _solve(self, after: Conditions, points: Points, insist: Bools) -> Bools:
        """Write the voltages, and the powers of the units that respond or hold a voltage, into the points."""
        system = self._system
        holders = self._response.holders
        running = after.in_service[:, holders] > 0
        holds_voltage = np.zeros(points.vm.shape[::-1], dtype=bool)
        np.logical_or.at(holds_voltage, system.units.node[holders], running.T)
        is_dark = after.more[REFERENCE] == DEAD if REFERENCE in after.more else np.zeros(points.vm.shape, dtype=bool)
        points.q[:, holders] = 0.0
        p = self._fed_in(points)
        q = np.nan_to_num(points.q)
        first = self._first_at_node(running)

        converged = np.zeros(len(after), dtype=bool)
        for rows in _runs_of_equal_rows(points.tap):
            flows = self._network_flows(points.tap[rows.start])
            held = Held(holds_voltage.T[rows], points.vm[rows], points.va[rows])
            switching = Switching(after.more[BRANCH_IN_SERVICE][rows] > 0, is_dark[rows])
            cases = flows.cases(p[rows], q[rows], after.more[WEIGHT][rows], held, switching)
            flows.solve(cases, is_near=True, insist=insist[rows])
            points.vm[rows] = cases.vm.T
            points.va[rows] = cases.va.T
            points.p[rows, self._response.units] += cases.shared_p.T
            of_node = cases.extra_q[system.units.node[holders]].T
            points.q[rows, holders] = np.where(first[rows], system.units.sign[holders] * of_node, 0.0)
            converged[rows] = cases.converged
        return converged

    def _network_flows(self, tap: Floats) -> NetworkFlows:
        key = tap.tobytes()
        flows = self._flows.get(key) or NetworkFlows(self._system, tap, self._shares)
        self._flows = {key: flows}
        return flows

    @property
    def _at_same_node(self) -> Bools:
        """(holders, holders)"""
        node = self._system.units.node[self._response.holders]
        return node[:, None] == node

    def _first_at_node(self, running: Bools) -> Bools:
        """By (rows, holders): the first that runs at each node. It stands for all of them."""
        return running & (running.astype(float) @ np.triu(self._at_same_node, 1) == 0)

    def _measure_active_power(self, measurement: Measurement) -> None:
        """p_min <= p <= p_max, for the units that respond or move"""
        after = measurement.conditions
        at = self._response.acting
        p = measurement.points.p[:, at]
        mva = self._scale.mva
        measurement.limit("unit", at, "min_p_mw", after.p_min[:, at] - p, mva)
        measurement.limit("unit", at, "max_p_mw", p - after.p_max[:, at], mva)

    def _measure_reactive_power(self, measurement: Measurement) -> None:
        """The sum of the least Q <= the Q fed in at a node <= the sum of the most, over its holders that run"""
        after = measurement.conditions
        holders = self._response.holders
        units = self._system.units
        sign = units.sign[holders]
        fed = sign * measurement.points.q[:, holders]
        ends = sign * np.array([after.q_min[:, holders], after.q_max[:, holders]])
        first = self._first_at_node(after.in_service[:, holders] > 0)
        column = np.array([_Q_COLUMNS.get(kind, "q_mvar") for kind in units.kind[holders]])
        for side, side_sign, limit in (("min", -1.0, ends.min(axis=0)), ("max", 1.0, ends.max(axis=0))):
            is_unlimited = np.isinf(limit) @ self._at_same_node.astype(float) > 0
            total = np.where(np.isinf(limit), 0.0, limit) @ self._at_same_node
            excess = np.where(first & ~is_unlimited, side_sign * (fed - total), -np.inf)
            for name in np.unique(column):
                measurement.limit(
                    "unit", holders[column == name], f"{side}_{name}", excess[:, column == name], self._scale.mva
                )


def _runs_of_equal_rows(values: Floats) -> list[slice]:
    if not len(values):
        return []
    starts = np.flatnonzero(np.append(True, (values[1:] != values[:-1]).any(axis=1))).tolist()
    return [slice(first, last) for first, last in zip(starts, [*starts[1:], len(values)], strict=True)]
