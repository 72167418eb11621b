"""The component: room that units keep free at every operating point, and do not deliver."""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from ppdispatch.arrays import Bools, Floats, Ints, Labels
from ppdispatch.components.commitment.capacity import UP_RESERVE
from ppdispatch.components.component import Component, ResultReaders, Source
from ppdispatch.components.reserves import limits
from ppdispatch.components.reserves.products import Product, offer_columns, read_products
from ppdispatch.components.user.terms import UserTerms
from ppdispatch.grid.conditions import Conditions, State
from ppdispatch.grid.system import System
from ppdispatch.model.block import Block, Quantity, Relief, values_at
from ppdispatch.model.costs import CostTerm, Role, linear
from ppdispatch.model.measurement import Measurement
from ppdispatch.model.parameters import Bounds
from ppdispatch.model.room import ABOVE, PREVIOUS_ROOM_ABOVE, SIDES, Kept, Room
from ppdispatch.points.columns import ResultColumns
from ppdispatch.points.points import Points
from ppdispatch.schema import UNIT_TABLES

RESERVE = "reserve"  # as a table of profiles and results
STATED_MW = "mw"  # in `conditions.more`, by (rows, reserves)
# Keys of a result, and of `points.by_element`.
RESERVE_PRICE = (RESERVE, "price_per_mw_h")
REQUIRED = (RESERVE, "required_mw")
SHORTFALL = (RESERVE, "shortfall_mw")
SHORTFALL_WEIGHT = 0.5  # of a MW that is shed, so that a reserve gives way first, whatever the losses

_LOADS = ("load", "motor", "asymmetric_load")
_ELASTICITY = 10.0  # a diagnosis names a reserve before a unit's range, and after a minimum time
_LEAST_PRICE = 1e-4  # in typical prices: what keeps a shortfall that is free from being greater than it need be
_TRACE = 1e-7  # a shortfall below this, in the solver's units, is the interior point's own offset


class _Built(NamedTuple):
    """By reserve's name: the entries (rows, units that offer it). The others are (rows, reserves)."""

    held: dict[str, Ints]
    requirement: Ints
    shortfall: Ints
    needed: list[CostTerm]  # linear ones, whose sum is what must be held


@dataclass(frozen=True)
class Reserves(Component):
    """The sum of what the units hold >= mw + share_of_load * load, for each reserve; cost = price * what is held"""

    title = "an operating reserve"

    products: tuple[Product, ...]

    @classmethod
    def read(cls, source: Source) -> Self:
        return cls(read_products(source))

    def is_active(self, system: System) -> bool:
        return bool(self.products) and not system.settings.is_power_flow

    def tables(self) -> dict[str, Labels]:
        return {RESERVE: np.array([product.name for product in self.products], dtype=object)} if self.products else {}

    def varying_columns_of_tables(self) -> dict[tuple[str, str], Floats]:
        return {(RESERVE, STATED_MW): np.array([product.mw for product in self.products])}

    @property
    def offering(self) -> Ints:
        """The units with any offer."""
        return np.unique(np.concatenate([np.empty(0, dtype=np.int64), *(product.units for product in self.products)]))

    def _shortfall_prices(self, system: System) -> Floats:
        """By reserve, per MW and hour; NaN for one that is firm."""
        settings = system.settings
        stated = np.array([product.shortfall_price for product in self.products])
        if settings.must_balance or not (settings.has_scenarios or settings.is_rolling):
            return np.nan * stated
        if settings.lost_load_cost_per_mwh is None or settings.is_rolling:
            return stated
        return np.where(np.isnan(stated), SHORTFALL_WEIGHT * settings.lost_load_cost_per_mwh, stated)

    # From step to step.

    def links_steps(self, system: System, decided: Bools) -> str:
        from_storage = limits.batteries_among(system, self.offering)
        if len(from_storage):
            return f"{system.units.names(system.units.of('storage')[from_storage])}, by the charge for its reserve"
        ramped = limits.ramped_for_reserves(system, self.products)
        return f"{system.units.names(ramped)}, by the ramp for its reserve" if len(ramped) else ""

    def state_after(self, system: System, state: State, points: Points, hours: Floats) -> State:
        above = self._room_at(system, points[-1:]).total(np.arange(len(system.units)), ABOVE)
        return {PREVIOUS_ROOM_ABOVE: np.broadcast_to(above, (1, len(system.units)))[0]}

    # What is required.

    @property
    def _shares(self) -> Floats:
        return np.array([product.share_of_load for product in self.products])

    def _required_of_given(self, system: System, conditions: Conditions) -> Floats:
        """(rows, reserves): the MW that are required without the loads whose power is a decision."""
        is_given = _is_load(system) & conditions.fixed
        load = np.maximum(conditions.p_max[:, is_given].sum(axis=1, keepdims=True), 0)
        return np.maximum(conditions.more[STATED_MW], 0) + self._shares * load

    def _required(self, system: System, conditions: Conditions, points: Points) -> Floats:
        is_chosen = _is_load(system) & ~conditions.fixed
        of_chosen = self._shares * points.p[:, is_chosen].sum(axis=1, keepdims=True)
        return np.maximum(self._required_of_given(system, conditions) + of_chosen, 0)

    def _is_idle(self, system: System, conditions: Conditions) -> Bools:
        """(rows, reserves): where nothing is required, whatever the dispatch."""
        follows_decisions = (self._shares > 0) & (_is_load(system) & ~conditions.fixed).any()
        return (self._required_of_given(system, conditions) == 0) & ~follows_decisions

    # In a program.

    def build(self, block: Block) -> None:
        held = {product.name: self._add_offers(block, k) for k, product in enumerate(self.products)}
        for product in self.products:
            block.room.parts += _kept(block.system, product, held[product.name])
        for side in SIDES:
            limits.add_range(block, side)
            limits.add_charge(block, side)
        limits.add_deadlines(block, self.products, held)
        built = block.built[Reserves] = self._add_requirements(block, held)
        is_up = np.array([product.direction > 0 for product in self.products])
        block.built[UP_RESERVE] = [replace(term, factor=term.factor * is_up) for term in built.needed]

    def _add_offers(self, block: Block, place: int) -> Ints:
        """0 <= held <= max_mw, for each unit that offers one reserve"""
        system = block.system
        product = self.products[place]
        sides = limits.sides_of(system, product)
        mva = block.scale.mva

        def bounds(given: Conditions) -> Bounds:
            most = np.minimum(product.most, limits.widest_room(given, product.units, sides, mva))
            return np.zeros(most.shape), np.where(self._is_idle(system, given)[:, [place]], 0.0, most / mva)

        return block.parameters.variables(bounds)

    def _add_requirements(self, block: Block, held: dict[str, Ints]) -> _Built:
        """The sum of what is held >= mw + share_of_load * load - shortfall. Where that is zero, it is moved aside."""
        program = block.program
        system = block.system
        mva = block.scale.mva

        def of_given(given: Conditions) -> Floats:
            return self._required_of_given(system, given) / mva - self._is_idle(system, given)

        shortfall = self._add_shortfall(block)
        needed = [CostTerm(linear, (block.parameters.data(of_given),)), CostTerm(linear, (shortfall,), -1.0)]
        is_chosen = _is_load(system) & ~block.conditions.fixed
        if is_chosen.any() and self._shares.any():
            chosen_load = block.sum_of([(1.0, power) for power in block.p[:, is_chosen].T])
            needed.append(CostTerm(linear, (np.tile(chosen_load[:, None], len(self.products)),), self._shares))

        rows = program.constraints(np.zeros(shortfall.shape), np.inf, elasticity=_ELASTICITY)
        for k, product in enumerate(self.products):
            program.add_linear(rows[:, [k]], 1.0, held[product.name])
        for term in needed:
            program.add_linear(rows, -term.factor, *term.inputs)
        return _Built(held, rows, shortfall, needed)

    def _add_shortfall(self, block: Block) -> Ints:
        """0 <= shortfall, and a constant zero for a reserve that is firm"""
        may_fall_short = ~np.isnan(self._shortfall_prices(block.system))
        nothing = np.zeros((len(block.rows), len(self.products)))
        shortfall = block.program.variables(nothing, np.where(may_fall_short, np.inf, 0.0), free=may_fall_short)
        if may_fall_short.any():
            variables = shortfall[:, may_fall_short]
            block.relief[RESERVE] = Relief(CostTerm(linear, (variables,), SHORTFALL_WEIGHT), variables)
        return shortfall

    def add_costs(self, block: Block) -> None:
        built = block.built[Reserves]
        for product in self.products:
            at = np.flatnonzero(product.price)
            held = built.held[product.name][:, at]
            block.costs.append(CostTerm(linear, (held,), product.price[at] / block.scale.price))
        if RESERVE in block.relief:
            prices = np.nan_to_num(self._shortfall_prices(block.system)) / block.scale.price
            block.costs.append(CostTerm(linear, (built.shortfall,), prices))
            block.costs.append(CostTerm(linear, (built.shortfall[:, prices == 0],), _LEAST_PRICE, Role.STEERING))

    def quantity(self, block: Block, et: str, column: str, row: int) -> Quantity | None:
        for product in self.products:
            if column == product.column and et in UNIT_TABLES:
                offers = product.units == block.system.units.find(et, row)
                if not offers.any():
                    return Quantity(block.constant(0.0, (len(block.rows),)), 1.0)
                return Quantity(block.built[Reserves].held[product.name][:, offers.argmax()], block.scale.mva)
        return None

    # In a result.

    def extract(self, block: Block, z: Floats, multipliers: Floats, points: Points) -> None:
        built = block.built[Reserves]
        mva = block.scale.mva
        for product in self.products:
            held = points.by_unit[product.column] = np.zeros(points.p.shape)
            held[:, product.units] = values_at(z, built.held[product.name]) * mva
        if RESERVE in block.relief:
            shortfall = values_at(z, built.shortfall)
            points.by_element[SHORTFALL] = np.where(shortfall > _TRACE, shortfall * mva, 0.0)
        price = -block.prices_of(built.requirement, multipliers, block.rows.weight)  # of a lower bound
        points.by_element[RESERVE_PRICE] = np.maximum(price, 0)

    def measure(self, measurement: Measurement) -> None:
        system = measurement.system
        points = measurement.points
        mva = measurement.scale.mva
        required = points.by_element[REQUIRED] = self._required(system, measurement.conditions, points)
        self._release_surplus(system, points, required)
        held = np.column_stack([points.by_unit[product.column].sum(axis=1) for product in self.products])
        shortfall = points.by_element.get(SHORTFALL, np.zeros(held.shape))
        lacking = np.where(required > 0, required - held - shortfall, -np.inf)
        measurement.limit(RESERVE, np.arange(len(self.products)), STATED_MW, lacking, mva, bound=required)

        cost = shortfall @ np.nan_to_num(self._shortfall_prices(system))
        for product in self.products:
            of_offers = points.by_unit[product.column][:, product.units]
            cost = cost + of_offers @ product.price
            measurement.law("a reserve below zero, in MW,", -of_offers, mva)
            at = np.flatnonzero(np.isfinite(product.most))
            _, column = offer_columns(product.name)
            excess = (of_offers - product.most)[:, at]
            measurement.limit("unit", product.units[at], column.name, excess, mva, bound=product.most[at])
        measurement.cost("reserve_cost", cost)

        measurement.room.parts += self._room_at(system, points).parts
        limits.measure_range(measurement)
        limits.measure_deadlines(measurement, self.products)
        limits.measure_charge(measurement)

    def _release_surplus(self, system: System, points: Points, required: Floats) -> None:
        """A solver may hold any amount that is free. Only what is required is kept, unless a formula names it."""
        for k, product in enumerate(self.products):
            if system[UserTerms].names_column(product.column):
                continue
            held = points.by_unit[product.column]
            free = product.units[product.price == 0]
            of_free = held[:, free].sum(axis=1)
            surplus = np.clip(held.sum(axis=1) - required[:, k], 0, np.maximum(of_free, 0))
            held[:, free] *= 1 - np.divide(surplus, of_free, out=np.zeros(len(held)), where=surplus > 0)[:, None]

    def _room_at(self, system: System, points: Points) -> Room:
        by_product = (_kept(system, each, points.by_unit[each.column][:, each.units]) for each in self.products)
        return Room([part for parts in by_product for part in parts])

    def result_columns(self, columns: ResultColumns) -> ResultReaders:
        if not self.is_active(columns.system):
            return {}
        points = columns.points
        nothing = np.broadcast_to(0.0, points.p.shape)
        return {
            (et, product.column): partial(columns.by_element, et, points.by_unit.get(product.column, nothing))
            for product in self.products
            for et in UNIT_TABLES
            if et in columns.catalogue.index
        }


def _is_load(system: System) -> Bools:
    return np.isin(system.units.kind, _LOADS) & ~system.cut_off


def _kept(system: System, product: Product, amounts: np.ndarray) -> list[Kept]:
    """One reserve's room on each side. `amounts` are (rows, units that offer it)."""
    sides = limits.sides_of(system, product)
    uses_ramp = bool(np.isnan(product.within_h))
    return [
        Kept(product.units[sides == side], side, uses_ramp, amounts[:, sides == side])
        for side in SIDES
        if side in sides
    ]
