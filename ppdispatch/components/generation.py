"""The units' own limits and costs: pandapower's `min_p_mw` to `max_q_mvar`, `poly_cost` and `pwl_cost`."""

from typing import Any

import numpy as np

from ppdispatch.arrays import Floats, Ints, row_sums
from ppdispatch.components.commitment.unit_commitment import Commitment
from ppdispatch.components.component import Component, ResultReaders
from ppdispatch.equations import quadratic
from ppdispatch.grid.conditions import ON
from ppdispatch.grid.costs import Curves
from ppdispatch.model.block import Block, Quantity
from ppdispatch.model.costs import CostTerm, bilinear, linear, polynomial
from ppdispatch.model.measurement import Measurement
from ppdispatch.points.columns import ResultColumns

# In real time, in `conditions.more`, by (rows, units): what was scheduled a day ahead.
SCHEDULED_P = "scheduled_p"
SCHEDULED_Q = "scheduled_q"


def _saved_when_out(weight: Any, in_service: Any, on: Any) -> tuple[Any]:
    return (weight * on * (in_service - 1),)


def _saved_when_off(weight: Any, on: Any) -> tuple[Any]:
    return (weight * (on - 1),)


class Generation(Component):
    """Each unit keeps its range, and is paid for its power or, if the settlement says so, for its schedule."""

    title = "the units' costs"

    def add_costs(self, block: Block) -> None:
        costs = block.system.costs
        block.costs += curve_terms(block, costs.p, block.paid.p, block.paid_share, block.price)
        if block.system.grid == "ac":
            block.costs += curve_terms(block, costs.q, block.paid.q, np.ones(len(block.paid_share)))
        if not block.pays_schedule and block.system.may_fail.any():
            block.costs.append(_outage_term(block))

    def quantity(self, block: Block, et: str, column: str, row: int) -> Quantity | None:
        if (et, column) != ("sgen", "curtailed_mw"):
            return None
        unit = block.system.units.find(et, row)
        if unit is None or not np.isnan(block.system.units.forecast[unit]):
            return Quantity(block.constant(0.0, (len(block.rows),)), 1.0)
        mva = block.scale.mva
        available = block.parameters.data(lambda given: given.available[:, unit] / mva)
        return Quantity(block.sum_of([(1.0, available), (-1.0, block.p[:, unit])]), mva)

    def measure(self, measurement: Measurement) -> None:
        _measure_active_power(measurement)
        costs = measurement.system.costs
        cost = curve_cost(costs.p, paid_power(measurement), measurement.conditions.price)
        if measurement.system.grid == "ac":
            _measure_reactive_power(measurement)
            q = (
                measurement.conditions.more[SCHEDULED_Q]
                if pays_schedule(measurement)
                else q_before_shedding(measurement)
            )
            cost += curve_cost(costs.q, q)
        measurement.cost("generation_cost", sum_paid(measurement, cost))

    def result_columns(self, columns: ResultColumns) -> ResultReaders:
        def curtailed() -> Floats:
            """A plant with an imbalance cost has a schedule, and no curtailment."""
            unused = np.maximum(columns.points.by_unit["available_mw"] - columns.points.p, 0)
            return columns.by_element("sgen", np.where(np.isnan(columns.system.units.forecast), unused, 0.0))

        return {("sgen", "curtailed_mw"): curtailed} if "sgen" in columns.catalogue.index else {}


def curve_terms(block: Block, curves: Curves, power: Ints, share: Floats, price: Ints | None = None) -> list[CostTerm]:
    """Each unit's `share` of its curve at `power` (rows, units). `price` takes the linear coefficient's place.

    cost = constant * on + price * p + square * p**2 + the highest of its lines
    """
    program = block.program
    scale = block.scale
    per_unit = curves.polynomial * np.array([[1], [scale.mva], [scale.mva**2]]) / scale.cost
    constant, slope, square = program.constants(per_unit)
    slope = slope if price is None else price
    counts = curves.priced & (share > 0)
    is_curved = per_unit[::2].any(axis=0)
    at = np.flatnonzero(counts & ~is_curved)
    terms = [CostTerm(bilinear, (power[:, at], slope[..., at]), share[at])]
    at = np.flatnonzero(counts & is_curved)
    terms.append(CostTerm(polynomial, (power[:, at], constant[at], slope[..., at], square[at]), share[at]))

    at = np.flatnonzero(counts & block.system.units.committable & (per_unit[0] != 0))
    if len(at):
        terms.append(CostTerm(_saved_when_off, (block.on[:, at],), share[at] * per_unit[0, at]))

    is_paid = share[curves.line_unit] > 0
    may_be_off = block.system.units.committable[curves.line_unit]
    if (is_paid & ~may_be_off).any():
        terms.append(_highest_line(block, curves, np.flatnonzero(is_paid & ~may_be_off), power, share))
    if (is_paid & may_be_off).any():
        terms += _highest_line_while_on(block, curves, np.flatnonzero(is_paid & may_be_off), power, share)
    return terms


def _highest_line(block: Block, curves: Curves, lines: Ints, power: Ints, share: Floats) -> CostTerm:
    """highest >= intercept + slope * p, for each of a unit's lines"""
    program = block.program
    scale = block.scale
    owners, owner_of_line = np.unique(curves.line_unit[lines], return_inverse=True)
    highest = program.variables(np.full((len(power), len(owners)), -np.inf), np.inf)
    above = program.constraints(np.tile(curves.line_intercept[lines] / scale.cost, (len(power), 1)), np.inf)
    program.add_linear(above, 1.0, highest[:, owner_of_line])
    program.add_linear(above, -curves.line_slope[lines] / scale.price, power[:, curves.line_unit[lines]])
    return CostTerm(linear, (highest,), share[owners])


def _highest_line_while_on(block: Block, curves: Curves, lines: Ints, power: Ints, share: Floats) -> list[CostTerm]:
    """The first line, and what the others add to that. For a unit that is off, the simplex method then has no work.

    highest = first line + more, with more >= 0 and more >= line - first line, where line = intercept * on + slope * p
    """
    program = block.program
    intercept = curves.line_intercept / block.scale.cost
    slope = curves.line_slope / block.scale.price
    owners, places = np.unique(curves.line_unit[lines], return_index=True)
    first = lines[places]
    others = np.delete(lines, places)
    unit = curves.line_unit[others]
    their_first = first[np.searchsorted(owners, unit)]
    bent, of_line = np.unique(unit, return_inverse=True)

    more = program.variables(np.zeros((len(power), len(bent))), np.inf)
    above = program.constraints(np.zeros((len(power), len(others))), np.inf)
    program.add_linear(above, 1.0, more[:, of_line])
    program.add_linear(above, intercept[their_first] - intercept[others], block.on[:, unit])
    program.add_linear(above, slope[their_first] - slope[others], power[:, unit])
    if block.decides_commitment and curves is block.system.costs.p:
        block.system[Commitment].tighten_lines(block, above, others)
    return [
        CostTerm(linear, (block.on[:, owners],), share[owners] * intercept[first]),
        CostTerm(linear, (power[:, owners],), share[owners] * slope[first]),
        CostTerm(linear, (more,), share[bent]),
    ]


def curve_cost(curves: Curves, power: Floats, price: Floats | None = None) -> Floats:
    """The same in money: each unit's cost per hour at `power` (rows, units), in MW or Mvar."""
    constant, slope, square = curves.polynomial
    if not (curves.priced.any() or len(curves.line_unit)):
        return np.zeros(power.shape)
    cost = quadratic(power, constant, slope if price is None else price, square)
    for unit in np.unique(curves.line_unit) if len(curves.line_unit) else ():
        lines = curves.line_unit == unit
        cost[:, unit] += (curves.line_intercept[lines] + curves.line_slope[lines] * power[:, [unit]]).max(axis=1)
    return cost


def _outage_term(block: Block) -> CostTerm:
    """A unit that is out is not paid even the cost that its curves have at zero."""
    system = block.system
    nothing = np.zeros((1, len(system.units)))
    at_zero = curve_cost(system.costs.p, nothing)[0]
    if system.grid == "ac":
        at_zero += curve_cost(system.costs.q, nothing)[0]
    at = np.flatnonzero(system.may_fail & (at_zero != 0))
    return CostTerm(_saved_when_out, (block.in_service[:, at], block.on[:, at]), at_zero[at] / block.scale.cost)


def pays_schedule(measurement: Measurement) -> bool:
    return measurement.system.settings.pays_schedule and SCHEDULED_P in measurement.conditions.more


def paid_power(measurement: Measurement) -> Floats:
    """The active powers that the costs are of. A load's own cost does not fall when it is shed."""
    return measurement.conditions.more[SCHEDULED_P] if pays_schedule(measurement) else measurement.p_before_shedding


def sum_paid(measurement: Measurement, cost: Floats) -> Floats:
    """The sum of costs (rows, units) over the units that are paid: those that run, or were scheduled to."""
    is_paid = measurement.points.by_unit.get(ON if pays_schedule(measurement) else "in_service")
    if is_paid is not None:
        cost = cost * is_paid
    return row_sums(cost)


def served_share(measurement: Measurement) -> Floats | float:
    """Of each unit's power: what is not shed."""
    demanded = measurement.p_before_shedding
    if demanded is measurement.points.p:
        return 1.0
    return np.divide(measurement.points.p, demanded, out=np.ones(demanded.shape), where=demanded != 0)


def q_before_shedding(measurement: Measurement) -> Floats:
    """A load is shed at its power factor."""
    served = served_share(measurement)
    return np.where(served == 1, measurement.points.q, measurement.conditions.q_max)


def _measure_active_power(measurement: Measurement) -> None:
    """minimum <= p <= available. A unit whose power is given, or held, is at that power."""
    conditions = measurement.conditions
    mva = measurement.scale.mva
    p = measurement.p_before_shedding
    error = _unless_off(measurement, np.maximum(conditions.p_min - p, p - conditions.p_max), p)
    measurement.law("a unit's active power, in MW,", error, mva)
    at = np.flatnonzero(measurement.system.units.controls_p)
    decided = p[:, at]
    least = conditions.minimum[:, at]
    most = conditions.available[:, at]
    _limit_in_service(measurement, at, "min_p_mw", least - decided, least)
    _limit_in_service(measurement, at, "max_p_mw", decided - most, most)


def _measure_reactive_power(measurement: Measurement) -> None:
    conditions = measurement.conditions
    units = measurement.system.units
    q = measurement.points.q
    served = served_share(measurement)
    error = _unless_off(measurement, np.maximum(conditions.q_min * served - q, q - conditions.q_max * served), q)
    measurement.law("a unit's reactive power, in Mvar,", error, measurement.scale.mva)
    at = np.flatnonzero(units.controls_q & (units.kind != "dcline") & (units.kind != "dcline_to"))
    least = conditions.q_min[:, at]
    most = conditions.q_max[:, at]
    _limit_in_service(measurement, at, "min_q_mvar", least - q[:, at], least)
    _limit_in_service(measurement, at, "max_q_mvar", q[:, at] - most, most)


def _unless_off(measurement: Measurement, error: Floats, power: Floats) -> Floats:
    """For a unit that is off, any power is an error."""
    on = measurement.points.by_unit.get(ON)
    return error if on is None else np.where(on > 0, error, np.abs(power))


def _limit_in_service(measurement: Measurement, at: Ints, column: str, excess: Floats, bound: Floats) -> None:
    """The limits of a unit that is out do not bind."""
    if "in_service" in measurement.points.by_unit:
        np.copyto(excess, -np.inf, where=measurement.points.by_unit["in_service"][:, at] == 0)
    measurement.limit("unit", at, column, excess, measurement.scale.mva, bound=bound)
