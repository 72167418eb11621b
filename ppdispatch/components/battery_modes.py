"""A battery's modes: it charges, discharges or is idle. It may have a least power, and pay for each switch."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ppdispatch.arrays import Bools, Floats, Ints
from ppdispatch.components.component import Component, Source
from ppdispatch.components.storage import BOTH_WAYS, Storage
from ppdispatch.grid.conditions import Conditions, State
from ppdispatch.grid.system import System
from ppdispatch.model.block import Block
from ppdispatch.model.cases import Cases
from ppdispatch.model.costs import CostTerm, Role, split
from ppdispatch.model.measurement import Measurement
from ppdispatch.model.one_way import OneWay, add_one_way
from ppdispatch.model.program import Program, negative_product
from ppdispatch.model.rounding import TOLERANCE, Rounding
from ppdispatch.model.rows import before
from ppdispatch.points.points import Points
from ppdispatch.schema import Column

SWITCHING_COST = Column("switching_cost", ("storage",), "Cost of each change of direction", default=0, low=0)
MIN_RUNNING = Column("min_running_mw", ("storage",), "Least power, either way, unless it is idle", default=0, low=0)

DIRECTION = "direction"  # in the state, by battery: +1 since it last charged, -1 since it last discharged, else 0
_IDLE = 1e-6  # of its capacity per hour: below this power, a battery counts as idle
_WHOLE_DIRECTION = 5e-6  # a relaxed direction this near to 0 or 1 costs what a whole one does
_FREE_SWITCH = 1e-6  # the share of its price that keeps a switch that is free from growing without end
# Shares of its least power from which a rounded battery runs.
_HALF = 0.5
_NEARLY_ALL = 0.999


def _switch_cost(price: Any, switch: Any, is_paid: Any) -> tuple[Any]:
    return (price * (is_paid + _FREE_SWITCH) * switch,)


@dataclass(frozen=True)
class BatteryModes(Component):
    """Arrays are by battery. A lossy one needs modes over a horizon too, or it would burn energy by going both ways."""

    title = "a battery's switching cost or least power"
    columns = (SWITCHING_COST, MIN_RUNNING)

    unit: Ints
    switching_cost: Floats
    min_running: Floats

    @classmethod
    def read(cls, source: Source) -> Self:
        table = source.tables["storage"]
        unit = source.units.of("storage")
        least = table.read(MIN_RUNNING)
        greatest = np.abs(table.limits("min_p_mw", "max_p_mw", False)).max(axis=0)
        table.refuse(least > greatest, "min_running_mw is above its greatest power; lower it")
        rows = source.units.row[unit]
        return cls(unit, table.read(SWITCHING_COST)[rows], least[rows])

    @property
    def is_stated(self) -> Bools:
        """The batteries that have a switching cost or a least power."""
        return (self.switching_cost > 0) | (self.min_running > 0)

    def is_active(self, system: System) -> bool:
        return bool(self.is_stated.any() or (system.settings.over_horizon and (system[Storage].round_trip < 1).any()))

    def links_steps(self, system: System, decided: Bools) -> str:
        paying = self.unit[self.switching_cost > 0]
        return f"{system.units.names(paying)}, by its switching cost" if len(paying) else ""

    def initial_state(self, source: Source) -> State:
        return {DIRECTION: np.sign(np.nan_to_num(source.previous_p[self.unit]))}

    def state_after(self, system: System, state: State, points: Points, hours: Floats) -> State:
        return {DIRECTION: self._directions(system, points.p[:, self.unit], state)[-1]}

    def switching(self, system: System, p: Floats, state: State) -> Floats:
        """(..., steps, batteries): what each pays for a change of direction, at the powers `p` of that shape."""
        directions = self._directions(system, p, state)
        return (directions[..., 1:, :] * directions[..., :-1, :] < 0) * self.switching_cost

    def _directions(self, system: System, p: Floats, state: State) -> Floats:
        """The direction before the first step, and after each. An idle battery keeps the one that it had."""
        is_running = np.abs(p) > _idle_power(system)
        signs = np.empty((*p.shape[:-2], p.shape[-2] + 1, p.shape[-1]))
        signs[..., 0, :] = state[DIRECTION]
        signs[..., 1:, :] = np.sign(p) * is_running
        last_run = np.maximum.accumulate(np.where(signs != 0, np.arange(signs.shape[-2])[:, None], 0), axis=-2)
        return np.take_along_axis(signs, last_run, axis=-2)

    def build(self, block: Block) -> None:
        """p = charging - discharging, one way at a time; a battery that runs keeps its least power, and pays to switch.

        A lossy battery needs the one way even without such columns, or it could burn energy by doing both at once.
        """
        storage = block.system[Storage]
        is_decision = block.conditions.movable[self.unit] & block.rows.linked
        could_burn_energy = storage.followed(block) & (storage.round_trip < 1)
        batteries = np.flatnonzero(could_burn_energy | (is_decision & self.is_stated))
        if not len(batteries):
            return
        units = self.unit[batteries]
        # No step takes or gives more than would fill the whole capacity.
        capacity = np.where(np.isfinite(storage.energy), storage.capacity, np.inf)
        most = (capacity / storage.stored_per_mwh_taken)[batteries] / block.hours.min()

        def ranges(given: Conditions) -> tuple[Floats, Floats]:
            return np.maximum(given.p_min[:, units], -most), np.minimum(given.p_max[:, units], most)

        p = block.rows.by_step(block.p[:, units])
        ways = add_one_way(block, p, ranges)
        both_ways = np.array([block.p[:, self.unit], block.constant(0.0, (len(block.rows), len(self.unit)))])
        both_ways[:, :, batteries] = np.reshape([ways.forward, ways.backward], (2, len(block.rows), -1))
        block.built[BOTH_WAYS] = both_ways

        least = self.min_running[batteries] / block.scale.mva
        active = _add_least_power(block.program, ways, least)
        last = block.parameters.data(lambda given: given.state[DIRECTION][batteries], of_state=True)
        pays = self.switching_cost[batteries] > 0
        switches = self._add_switches(block, batteries[pays], ways.direction[..., pays])
        idle = _idle_power(block.system)[batteries] / block.scale.mva
        block.program.add_rounding(_ModeRounding(p, ways, active, least, idle, last, pays, switches))

    def _add_switches(self, block: Block, batteries: Ints, direction: Ints) -> Ints:
        """Each change of direction is paid for. The first is free if the battery had no direction before.

        direction - direction before = switch to charging - switch to discharging
        """
        first = block.parameters.data(lambda given: (1 + given.state[DIRECTION][batteries]) / 2, of_state=True)
        had_one = block.parameters.data(lambda given: np.abs(given.state[DIRECTION][batteries]), of_state=True)
        switches = np.array(split(block.program, direction, before(first, direction)))
        by_row = (len(block.rows), len(batteries))
        is_paid = before(had_one, block.constant(1.0, direction.shape)).reshape(by_row)
        per_hour = self.switching_cost[batteries] / block.hours / block.scale.cost
        price = np.broadcast_to(per_hour, direction.shape).reshape(by_row)
        # A rounded battery may be given a direction in which it then stays idle, which no result counts.
        terms = [CostTerm(_switch_cost, (way.reshape(by_row), is_paid), price, Role.UPPER_BOUND) for way in switches]
        block.built[BatteryModes] = self.unit[batteries], terms
        return switches

    def switching_terms(self, block: Block) -> tuple[Ints, list[CostTerm]]:
        """The units that pay for switches in a block, and those costs."""
        return block.built.get(BatteryModes, (self.unit[:0], []))

    def add_costs(self, block: Block) -> None:
        block.costs += self.switching_terms(block)[1]

    def measure(self, measurement: Measurement) -> None:
        conditions = measurement.conditions
        p = measurement.points.p[:, self.unit]
        if self.min_running.any():
            in_between = np.minimum(np.abs(p), self.min_running - np.abs(p))[:, ~conditions.fixed[self.unit]]
            measurement.law("a battery's min_running_mw", in_between, measurement.scale.mva)
        if self.switching_cost.any():
            paid = self.switching(measurement.system, measurement.rows.by_step(p), conditions.state) / measurement.hours
            paid = paid.reshape(p.shape)
            is_decision = conditions.movable[self.unit] & measurement.rows.linked
            measurement.cost("wear_cost", measurement.zero)  # a result has both keys, or neither
            measurement.cost("switching_cost", paid.sum(axis=1), optimised=paid @ is_decision)


def _idle_power(system: System) -> Floats:
    """By battery, in MW: up to this, it counts as idle."""
    capacity = system[Storage].capacity
    return _IDLE * np.where(np.isnan(capacity), 1.0, capacity)


def _add_least_power(program: Program, ways: OneWay, least: Floats) -> Ints:
    """A battery is idle, or runs at its least power or more. Returns the integers that say which.

    least * active <= charging + discharging <= (most_in + most_out) * active
    """
    has_least = least > 0
    always = np.broadcast_to(~has_least, ways.forward.shape)
    active = program.variables(always, 1.0, 0.5, free=has_least, integer=True)
    chosen = active[..., has_least]
    below = ways.new_rows(program, chosen.shape)
    above = ways.new_rows(program, chosen.shape)
    for power, most in zip((ways.forward, ways.backward), ways.most, strict=True):
        program.add_linear(below, -1.0, power[..., has_least])
        program.add_linear(above, 1.0, power[..., has_least])
        program.add(negative_product, (most[has_least], chosen), (above,))
    program.add_linear(below, least[has_least], chosen)
    return active


class _ModeRounding(Rounding):
    """Directions, and then whether each battery is active. Entries are (scenarios, steps, batteries)."""

    obstacle = "Only a battery that gives and takes at once, or runs below its least power, would do. "

    def __init__(
        self, p: Ints, ways: OneWay, active: Ints, least: Floats, idle: Floats, last: Ints, pays: Bools, switches: Ints
    ) -> None:
        lower = np.append(np.zeros(p.size), np.broadcast_to(least == 0, p.shape))
        super().__init__(np.append(ways.direction, active), lower, np.ones(len(lower)))
        self._p = p
        self._ways = ways
        self._least = least
        self._idle = idle
        self._last = last  # the direction before the first step
        self._pays = pays
        self._switches = switches  # (2, scenarios, steps, those that pay)

    def whole_sums(self, z: Floats) -> list[Ints]:
        """Each paying battery's number of paid switches, in each scenario."""
        first_paid = np.where(z[self._last[self._pays]] == 0, 1, 0)
        by_scenario = self._switches.swapaxes(0, 1)
        return [switches[:, first:, k].ravel() for switches in by_scenario for k, first in enumerate(first_paid)]

    def is_decided(self, z: Floats) -> Bools:
        p = z[:, self._p]
        power = np.abs(p)
        below_least = (power > TOLERANCE) & (power < self._least - TOLERANCE)
        # However little a battery runs, it has paid for its whole direction only if that is whole.
        unpaid = np.abs(z[:, self._ways.direction] - (p > 0))
        switches_in_part = self._pays & (power > self._idle) & (unpaid > _WHOLE_DIRECTION)
        return ~self._ways.flows_both_ways(z) & ~(below_least | switches_in_part).any(axis=(1, 2, 3))

    def candidates(self, z: Floats) -> list[Floats]:
        """The nearest modes, and two others.

        A relaxed battery switches at a fraction of the price, so the second idles where it would pay for a switch.
        One that is nearly full has no room to round up, so the third rounds down.
        """
        p = z[self._p]
        last = z[self._last]
        onward = np.where(self._pays & (p * last < 0), 0.0, p)
        return [self._modes(p, last, _HALF), self._modes(onward, last, _HALF), self._modes(p, last, _NEARLY_ALL)]

    def _modes(self, p: Floats, last: Floats, from_share: float) -> Floats:
        """The modes nearest to these powers. An idle battery keeps its direction.

        A power below the least is owed to the next steps, so that half of it all the time becomes all of it half of
        the time: the battery runs once it owes `from_share` of its least power.
        """
        active = np.zeros(p.shape, dtype=bool)
        owed = np.zeros(p[:, 0].shape)
        for step in range(p.shape[1]):
            way = np.sign(p[:, step])
            target = p[:, step] + owed
            active[:, step] = (way * p[:, step] > TOLERANCE) & (way * target > from_share * self._least)
            owed = target - active[:, step] * way * np.maximum(way * target, self._least)
        signs = np.sign(p) * active
        first = np.take_along_axis(signs, active.argmax(axis=1)[:, None], axis=1)[:, 0]
        last = np.where(last != 0, last, first)
        for step in range(p.shape[1]):
            signs[:, step] = last = np.where(signs[:, step], signs[:, step], last)
        return np.append(signs > 0, active | (self._least == 0)).astype(float)

    def relaxed(self) -> Cases:
        both_open = np.ones(self._p.size)
        return Cases.side_by_side([super().relaxed(), self._ways.bounds(both_open, both_open, 0.0, decided=False)])

    def fixed(self, values: Floats) -> Cases:
        charges, active = np.split(values, 2)
        powers = self._ways.bounds(charges * active, (1 - charges) * active, self._least, decided=True)
        return Cases.side_by_side([super().fixed(values), powers])
