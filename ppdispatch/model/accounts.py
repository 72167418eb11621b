"""What an operation costs and emits: as charges in its program, and exactly, at solved points."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ppdispatch.arrays import Floats, Ints
from ppdispatch.grid.emissions import Emissions, keys
from ppdispatch.grid.points import Key, Points
from ppdispatch.grid.system import System
from ppdispatch.model import costs
from ppdispatch.model.costs import Charge, bilinear_charge, linear_charge
from ppdispatch.model.emission import emission_charge, typical_intensity
from ppdispatch.model.goals import FIRST, SECOND, Goals
from ppdispatch.model.operation import Operation

_FREE_SPILL = 1e-4  # the least price of spill, so that curtailment comes first
_TIGHT = 1e-7  # keeps the two parts of a split from growing together where their price is zero


@dataclass(frozen=True)
class Paid:
    """Entries (rows, units) of the powers that are paid for. `energy` is `p` less what is sold as reserve."""

    p: Ints
    q: Ints
    energy: Ints

    def __getitem__(self, rows: Ints) -> "Paid":
        return Paid(self.p[rows], self.q[rows], self.energy[rows])


def _saved_when_out(weight: Any, running: Any) -> tuple[Any]:
    return (weight * (running - 1),)


class Accounts:
    """The units are paid for their own power, or for that of a schedule."""

    def __init__(self, operation: Operation, schedule: Paid | None = None) -> None:
        self.operation = operation
        self.program = operation.program
        self.system = operation.system
        self.scale = operation.scale
        self.paid = schedule or Paid(operation.p, operation.q, self._sell_reserve())
        self._pays_schedule = schedule is not None
        storage = self.system.storage
        self.wear_price = self.program.constants(storage.wear_price(storage.energy) / self.scale.price)
        self._emission: dict[str, Charge] = {}

    def goals(self, more: list[Charge] | None = None) -> dict[int, list[Charge]]:
        """What is minimised, by rank, for each row and per hour. `more` are further costs."""
        settings, cost = self.system.settings, self.costs() + (more or [])
        if settings.objective == "emission":
            return {FIRST: [self.emission("co2")], SECOND: cost}
        return {FIRST: cost, SECOND: [self.emission("co2")]} if settings.cleanest_of_equals else {FIRST: cost}

    def costs(self) -> list[Charge]:
        """The parts of what `settle` reports as the cost."""
        operation, settings, price = self.operation, self.system.settings, self.scale.price
        charges = self._unit_charges() + operation.batteries.charges
        charges += [
            self.emission(name).times(self.price_factor(name) * rate) for name, rate in settings.emission_price.items()
        ]
        shed, spill = self.relief()
        lost_load_price = (settings.lost_load_cost_per_mwh or 0.0) / price
        spill_price = max((settings.spill_cost_per_mwh or 0.0) / price, _FREE_SPILL)
        cut_off = Charge(linear_charge, (operation.cut_off,))
        return [*charges, shed.times(lost_load_price), cut_off.times(lost_load_price), spill.times(spill_price)]

    def relief(self) -> list[Charge]:
        """The power that is shed, and that which is spilled."""
        operation = self.operation
        shed = Charge(bilinear_charge, (operation.p[:, operation.sheddable], operation.shed))
        return [shed, Charge(linear_charge, (operation.spill,))]

    def avoid_relief(self, goals: Goals, weight: Floats) -> None:
        """Shedding load is no way to emit less, so where emission is minimised, relief comes before it."""
        if self.system.settings.objective == "emission":
            goals.avoid(self.relief(), weight, [self.operation.shed, self.operation.spill])

    def emission(self, pollutant: str) -> Charge:
        if pollutant not in self._emission:
            emissions = self.system.emissions[pollutant]
            given = self._power_given(emissions)[:, emissions.sources]
            running = self.operation.running[:, emissions.sources]
            self._emission[pollutant] = emission_charge(self.program, emissions, self.scale, given, running)
        return self._emission[pollutant]

    def _power_given(self, emissions: Emissions) -> Ints:
        """Entries (rows, units) of `max(power given, 0)`.

        Where emissions rise with it, a cap or a price presses it down to that. Elsewhere it needs a binary.
        """
        operation, given = self.operation, self.operation.p.copy()
        two_way = np.isin(np.arange(given.shape[1]), emissions.sources) & operation.may_take
        at = np.flatnonzero(two_way & ~emissions.may_fall)
        given[:, at] = np.where(emissions.sign[at] > 0, *costs.split(self.program, operation.p[:, at]))
        if (at := np.flatnonzero(two_way & emissions.may_fall)).size:
            ways = operation.one_way(at)
            given[:, at] = np.where(emissions.sign[at] > 0, ways.forward, ways.backward)
        return given

    def price_factor(self, pollutant: str) -> float:
        """What turns a price per tonne into a weight on `emission`."""
        return typical_intensity(self.system.emissions[pollutant], self.scale) / self.scale.price

    def settle(self, z: Floats, points: Points, **more: Floats) -> Points:
        """The points with their costs and emissions."""
        operation, system, scale = self.operation, self.system, self.scale
        p, energy = (operation.read(z, index) * scale.mva for index in (self.paid.p, self.paid.energy))
        price, spread = (operation.read(z, index) * scale.price for index in (operation.price, operation.spread))
        running = points.by_unit.get("running", 1.0)
        generation = costs.curve_cost(system.costs.p, p, price) + spread * np.maximum(-p, 0)
        if len(sellers := system.vpps.seller):
            uncalled = costs.curve_cost(system.costs.p, energy, price)[:, sellers]
            generation[:, sellers] += (1 - system.vpps.probability) * (uncalled - generation[:, sellers])
            points = replace(points, by_unit=points.by_unit | {"reserve_mw": np.maximum(p - energy, 0) * running})
        if system.grid == "ac":
            generation += costs.curve_cost(system.costs.q, operation.read(z, self.paid.q) * scale.mva)
        parts = {
            "generation_cost": (generation if self._pays_schedule else generation * running).sum(axis=1),
            **self._battery_costs(np.atleast_2d(z), points),
            **more,
        }
        if system.settings.objective == "emission":  # the multipliers are then no prices
            points = replace(points, price_p=np.nan * points.price_p, price_q=np.nan * points.price_q)
        return with_totals(system, points, parts)

    def _unit_charges(self) -> list[Charge]:
        program, system, scale, paid, operation = self.program, self.system, self.scale, self.paid, self.operation
        called = np.ones(len(system.units))
        called[system.vpps.seller] = system.vpps.probability
        charges = costs.curve_charges(program, system.costs.p, scale, paid.p, operation.price, called)
        charges += costs.curve_charges(program, system.costs.p, scale, paid.energy, operation.price, 1 - called)
        if system.grid == "ac":
            charges += costs.curve_charges(program, system.costs.q, scale, paid.q)
        if not self._pays_schedule:
            charges.append(self._outage_charge())
        at = np.flatnonzero(system.costs.two_priced)
        exported = costs.split(program, paid.p[:, at])[1]
        charges += [
            Charge(bilinear_charge, (operation.spread[:, at], exported)),
            Charge(linear_charge, (exported,), _TIGHT),
        ]
        at = np.flatnonzero(system.storage.wear_cost)
        for part in costs.split(program, operation.p[:, system.storage.unit[at]]):
            charges += [Charge(bilinear_charge, (self.wear_price[at], part)), Charge(linear_charge, (part,), _TIGHT)]
        return charges

    def _outage_charge(self) -> Charge:
        """A unit that is out is not paid even the cost that its curves have at zero."""
        system, operation = self.system, self.operation
        nothing = np.zeros((1, len(system.units)))
        at_zero = costs.curve_cost(system.costs.p, nothing)[0]
        if system.grid == "ac":
            at_zero += costs.curve_cost(system.costs.q, nothing)[0]
        at = operation.failing[at_zero[operation.failing] != 0]
        return Charge(_saved_when_out, (operation.running[:, at],), at_zero[at] / self.scale.cost)

    def _battery_costs(self, z: Floats, points: Points) -> dict[str, Floats]:
        storage, operation = self.system.storage, self.operation
        if not (storage.wear_cost.any() or storage.switching_cost.any()):
            return {}
        p, hours = points.p[:, storage.unit], np.resize(self.system.hours[operation.step], len(points))
        at_start = points.by_unit["energy"][:, storage.unit] - hours[:, None] * storage.stored(p)
        by_step = p.reshape(len(z), len(operation.p) // operation.steps, operation.steps, p.shape[1])
        switching = storage.switching(by_step, z[:, None, operation.batteries.last]).ravel() / hours
        return {"wear_cost": (storage.wear_price(at_start) * np.abs(p)).sum(axis=1), "switching_cost": switching}

    def _sell_reserve(self) -> Ints:
        """Reserve is the part of a seller's power that is not energy; each pool takes at most its requirement."""
        program, vpps, p = self.program, self.system.vpps, self.operation.p
        energy = p.copy()
        energy[:, vpps.seller] = sold = program.variables(np.zeros((len(p), len(vpps.seller))), np.inf)
        pools, pool = np.unique(vpps.pool, return_inverse=True)
        pooled = program.constraints(-np.inf, np.tile(vpps.requirement[pools] / self.scale.mva, (len(p), 1)))
        for rows in (program.constraints(np.zeros(sold.shape), np.inf), pooled[:, pool]):
            program.add_linear(rows, 1.0, p[:, vpps.seller])
            program.add_linear(rows, -1.0, sold)
        if len(vpps.names) in pools:
            loads = np.flatnonzero(vpps.load_share)
            program.add_linear(pooled[:, -1:], -vpps.load_share[loads], p[:, loads])
        return energy


def with_totals(system: System, points: Points, parts: dict[str, Floats]) -> Points:
    """The points with the given parts of their cost, the parts that follow from their powers, and the sums."""
    settings, none = system.settings, np.zeros(len(points))
    each = np.ones(len(system.units))
    amounts = {
        name: points.by_unit[name] @ each if name in points.by_unit else none for name in ("unserved_mw", "spilled_mw")
    }
    emitted: dict[Key, Floats] = {"emission": none}
    for name, emissions in system.emissions.items():
        emitted |= dict.fromkeys(
            keys("emission", name), emissions.rates(points.p, points.by_unit.get("running", 1.0)) @ each
        )
        if emissions.life_cycle.any():
            emitted |= dict.fromkeys(
                keys("life_cycle_emission", name), emissions.given(points.p) @ emissions.life_cycle
            )
    parts = {"generation_cost": none, "adjustment_cost": none, **parts}
    parts["emission_cost"] = sum(
        (price * emitted["emission", name] for name, price in settings.emission_price.items()), none
    )
    parts["lost_load_cost"] = amounts["unserved_mw"] * (settings.lost_load_cost_per_mwh or 0.0)
    parts["spill_cost"] = amounts["spilled_mw"] * (settings.spill_cost_per_mwh or 0.0)
    totals: dict[Key, Floats] = {"cost": sum(parts.values(), none)}
    totals.update(parts | amounts)
    return replace(points, totals=totals | emitted)
