"""What a unit's reserves must fit into: its range, what it ramps within their time, and a battery's charge."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ppdispatch.arrays import Floats, Ints
from ppdispatch.components.ramp_rates import RAMP_DOWN, RAMP_UP
from ppdispatch.components.ramps.ramp_limits import Ramps
from ppdispatch.components.reserves.products import Product
from ppdispatch.components.storage import ENERGY, MAX_SOC, Storage
from ppdispatch.grid.conditions import ON, UNLIMITED, Conditions
from ppdispatch.grid.system import System
from ppdispatch.model.block import Block
from ppdispatch.model.measurement import Measurement
from ppdispatch.model.program import product as times
from ppdispatch.model.room import ABOVE, BELOW, SIDES
from ppdispatch.model.rows import before
from ppdispatch.model.scale import farthest_power

_LEEWAY = 1e-7  # in the solver's units; a full battery that keeps its schedule would else leave its row no interior
_NO_ROOM = 1e-9  # of a typical power


def sides_of(system: System, product: Product) -> Floats:
    """By unit that offers it: the side of its `p_mw` on which it keeps the room. A battery feeds in more below."""
    return product.direction * system.units.sign[product.units]


def widest_room(conditions: Conditions, units: Ints, side: Floats | float, mva: float) -> Floats:
    """(rows, those units): the most MW that each could keep free, at the far end of its range."""
    least, most = conditions.range_in_row(units)
    room = np.where(side == ABOVE, most - conditions.p_min[:, units], conditions.p_max[:, units] - least)
    return np.where(room > _NO_ROOM * mva, room, 0.0)


# The range.


def add_range(block: Block, side: float) -> None:
    """p + reserve above <= available, or minimum <= p - reserve below

    `Commitment` has these rows for the units whose status it decides.
    """
    system = block.system
    mva = block.scale.mva
    everyone = np.arange(len(system.units))
    is_decided = system.units.committable & block.decides_commitment
    stated = system.units.max_p if side == ABOVE else -system.units.min_p
    may_have_limit = (stated < UNLIMITED) | system.varies("p", "min_p", "factor") | system.may_fail
    units = np.flatnonzero(block.room.holders(everyone, side) & ~is_decided & may_have_limit)

    def end_of_range(given: Conditions) -> Floats:
        least, most = given.range_in_row(units)
        return most if side == ABOVE else -least

    def limit(given: Conditions) -> Floats:
        """Where the bounds leave no room, the row would leave no interior, and is moved aside."""
        end = end_of_range(given)
        if (end >= UNLIMITED).any():
            end = np.minimum(end, farthest_power(system, given))
        return end / mva + (widest_room(given, units, side, mva) == 0)

    rows = block.program.constraints(-np.inf, np.zeros((len(block.rows), len(units))), elasticity=1.0)
    side_if_limited = block.parameters.data(lambda given: np.where(end_of_range(given) < UNLIMITED, side, 0.0))
    block.program.add(times, (side_if_limited, block.p[:, units]), (rows,))
    block.room.add_to(block.program, rows, units, side)
    block.program.add_linear(rows, -1.0, block.parameters.data(limit))


def measure_range(measurement: Measurement) -> None:
    """A unit that is off, or out, holds none."""
    points = measurement.points
    everyone = np.arange(points.p.shape[1])
    conditions = measurement.conditions
    is_running = conditions.in_service * points.by_unit.get(ON, 1.0) > 0
    mva = measurement.scale.mva
    for side, column, limit in ((ABOVE, "max_p_mw", conditions.available), (BELOW, "min_p_mw", conditions.minimum)):
        units = np.flatnonzero(measurement.room.holders(everyone, side))
        room = measurement.room.total(units, side)
        excess = np.where(is_running[:, units], side * (points.p - limit)[:, units] + room, -np.inf)
        measurement.limit("unit", units, column, excess, mva, bound=limit[:, units])
        measurement.law(
            "the reserve of a unit that does not run, in MW,", np.where(is_running[:, units], 0.0, room), mva
        )


# The time.


class _Deadline(NamedTuple):
    """The units with a ramp on one side, what they ramp by a reserve's time, and all reserves that are due by then."""

    side: float
    units: Ints
    hours: float
    rate: Floats
    due: list[Product]


def _deadlines(system: System, products: tuple[Product, ...]) -> Iterator[_Deadline]:
    ramps = system[Ramps]
    for product in products:
        due = [each for each in products if each.direction == product.direction and each.within_h <= product.within_h]
        for side, rate in ((ABOVE, ramps.up), (BELOW, ramps.down)):
            units = product.units[(sides_of(system, product) == side) & np.isfinite(rate[product.units])]
            if due and len(units):
                yield _Deadline(side, units, product.within_h, rate[units], due)


def ramped_for_reserves(system: System, products: tuple[Product, ...]) -> Ints:
    """The units with a ramp against which a reserve counts, since it has no time of its own."""
    offering = [product.units for product in products if np.isnan(product.within_h)]
    units = np.unique(np.concatenate([np.empty(0, dtype=np.int64), *offering]))
    return units[system[Ramps].is_limited[units]]


def add_deadlines(block: Block, products: tuple[Product, ...], held: dict[str, Ints]) -> None:
    """The sum of the reserves that are due within a time <= the ramp * that time. `held` are entries, by name."""
    for _, units, hours, rate, due in _deadlines(block.system, products):
        most = np.tile(rate * hours / block.scale.mva, (len(block.rows), 1))
        rows = block.program.constraints(-np.inf, most)
        for product in due:
            _, of_rows, of_product = np.intersect1d(units, product.units, return_indices=True)
            block.program.add_linear(rows[:, of_rows], 1.0, held[product.name][:, of_product])


def measure_deadlines(measurement: Measurement, products: tuple[Product, ...]) -> None:
    for side, units, hours, rate, due in _deadlines(measurement.system, products):
        held = sum(measurement.points.by_unit[product.column][:, units] for product in due)
        column = RAMP_UP if side == ABOVE else RAMP_DOWN
        excess = held - rate * hours
        measurement.limit("unit", units, column.name, excess, measurement.scale.mva, bound=rate, per=1 / hours)


# A battery's charge.


def batteries_among(system: System, units: Ints) -> Ints:
    """The places, among the batteries, of those of these units whose charge is known."""
    storage = system[Storage]
    return np.flatnonzero(np.isin(storage.unit, units) & np.isfinite(storage.energy))


def add_charge(block: Block, side: float) -> None:
    """lowest <= the charge after a whole step at p - reserve below, and that at p + reserve above <= highest

    The charge gains less for each MW taken than it loses for each MW given, so it is the lesser of two lines. That of
    charging matters below only where self-discharge can take an idle battery under its floor.
    """
    program = block.program
    storage = block.system[Storage]
    mva = block.scale.mva
    batteries = batteries_among(block.system, storage.unit[block.room.holders(storage.unit, side)])
    if not (len(batteries) and block.rows.linked):
        return
    units = storage.unit[batteries]
    hours = block.system.hours[block.rows.step][:, None]
    energy = storage.energy_before(block, batteries)
    kept = storage.energy_after(1.0, 0.0, hours)[:, batteries]
    per_mw_taken = storage.energy_after(0.0, 1.0, hours)[:, batteries]
    per_mw_given = -storage.energy_after(0.0, -1.0, hours)[:, batteries]

    def end_of_range(given: Conditions) -> Floats:
        lowest, highest = storage.energy_range(given.state[ENERGY])
        return (highest if side == ABOVE else lowest)[batteries] / mva

    limit = block.parameters.data(end_of_range, of_state=True)
    lines = [per_mw_taken] if side == ABOVE else [per_mw_given, *([per_mw_taken] if (kept < 1).any() else [])]
    for per_mw in lines:
        rows = program.constraints(-np.inf, np.full(energy.shape, _LEEWAY), elasticity=1.0)
        program.add_linear(rows, side, block.p[:, units])
        block.room.add_to(program, rows, units, side)
        program.add_linear(rows, side * kept / per_mw, energy)
        program.add_linear(rows, -side / per_mw, limit)


def measure_charge(measurement: Measurement) -> None:
    storage = measurement.system[Storage]
    rows = measurement.rows
    if not (len(storage.unit) and rows.linked):
        return
    start = measurement.conditions.state[ENERGY]
    energy = before(start, rows.by_step(measurement.points.by_unit["energy"][:, storage.unit]))
    lowest, highest = storage.energy_range(start)
    percent = 100 / np.maximum(storage.capacity, 1e-12)
    for side in SIDES:
        at = batteries_among(measurement.system, storage.unit[measurement.room.holders(storage.unit, side)])
        called = measurement.points.p[:, storage.unit] + side * measurement.room.total(storage.unit, side)
        after = storage.energy_after(energy, rows.by_step(called), measurement.hours).reshape(called.shape)
        column, end, per = (MAX_SOC.name, highest, percent[at]) if side == ABOVE else ("min_e_mwh", lowest, 1.0)
        excess = side * (after - end)[:, at]
        measurement.limit("unit", storage.unit[at], column, excess, measurement.scale.mva, bound=end[at] * per, per=per)
