"""One window of a rolling dispatch: a few steps in a few scenarios, with a value on the charge that is left."""

from dataclasses import dataclass
from enum import Enum
from typing import Any

import numpy as np
import pandas as pd

from ppdispatch.arrays import Floats
from ppdispatch.equations import quadratic
from ppdispatch.grid.conditions import Conditions
from ppdispatch.grid.points import Points
from ppdispatch.grid.system import System
from ppdispatch.grid.violations import violation_table, violations
from ppdispatch.model.accounts import Accounts
from ppdispatch.model.costs import Charge, bilinear_charge, split
from ppdispatch.model.emission import Caps
from ppdispatch.model.goals import FIRST, Goals
from ppdispatch.model.operation import Operation
from ppdispatch.model.program import Cases, Program
from ppdispatch.model.scale import Scale
from ppdispatch.model.state import State
from ppdispatch.model.taps import TapVariables

_NOW_FIRST = 0.01  # the share by which relief in the first step counts more
_NO_PRICE = 1e-6  # keeps a variable that costs nothing from running away


class Mode(Enum):
    """What a window does with the batteries."""

    HELD = "their powers are data"
    FREE = "it decides them, and keeps the least charge at its end"
    YIELDING = "it decides them, and pays for leaving their set-points and for missing the least charge"


@dataclass(frozen=True)
class TerminalValue:
    """What the time after the window asks of each storage unit's charge at its end, in MWh.

    One more MWh is worth `price` at the charge `level`. It is worth `2 * square` less for each MWh above that, and as
    much more for each below, but never less than `least_price`.
    """

    least: Floats
    level: Floats
    price: Floats
    square: Floats
    least_price: Floats

    @staticmethod
    def none(least: Floats) -> "TerminalValue":
        return TerminalValue(least, *np.zeros((4, len(least))))

    @property
    def linear(self) -> Floats:
        return -self.price - 2 * self.square * self.level

    def cost(self, energy: Floats) -> Floats:
        """By storage unit, and up to a constant."""
        falls_for = np.divide(self.price - self.least_price, 2 * self.square, out=0 * self.price, where=self.square > 0)
        surplus = np.maximum(energy - self.level - falls_for, 0)
        return _terminal_cost(1.0, energy, surplus, 0.0, self.linear, self.square, self.least_price)[0]


def _terminal_cost(
    weight: Any, energy: Any, surplus: Any, constant: Any, linear: Any, square: Any, least_price: Any
) -> tuple[Any]:
    """`surplus` is the part of the charge that is worth only the least price."""
    return (weight * (quadratic(energy - surplus, constant, linear, square) - least_price * surplus),)


@dataclass(frozen=True)
class Task:
    """The data of one solve of a window. Arrays by battery are for those that are decisions."""

    conditions: Conditions
    state: State
    terminal: TerminalValue
    tap: Floats
    # (2, scenarios but the first, batteries): whether it may first take less, or more, than in the first scenario
    leeway: Floats | float = 0.0
    set_points: Floats | float = np.nan  # of the first step; NaN where a battery has none
    insistence: float = 0.0  # the price, in typical prices, of a missing MWh; leaving a set-point is dearer still
    most_relief: Floats | None = None  # in the first step


class Window:
    """The batteries' first step is the same in all scenarios, but for their leeway."""

    def __init__(self, system: System, conditions: Conditions, weights: Floats, scale: Scale, mode: Mode) -> None:
        self.system = system
        self.scale = scale
        self.mode = mode
        self.program = program = Program()
        self.steps = len(system.hours)
        self.units = system.storage.unit[conditions.movable[system.storage.unit]]
        self.taps = TapVariables(program, system.taps, scale, free=False)
        if mode is Mode.HELD:
            conditions = conditions.holding(self.units, 0.0)
        self.operation = Operation(program, system, conditions, scale, self.taps)
        self.accounts = Accounts(self.operation)
        chance = np.repeat(weights, self.steps)
        self._weight = chance * (system.hours / system.hours.mean())[self.operation.step]
        self._goals = Goals(program, ranked=system.settings.ranked)
        self.accounts.avoid_relief(self._goals, self._weight)
        for rank, charges in self.accounts.goals().items():
            self._goals.add(rank, charges, self._weight)
        emitted = {name: self.accounts.emission(name) for name in system.settings.capped}
        self.caps = Caps(program, system, scale, emitted, self.operation.step, chance)
        self.first_relief = np.append(self.operation.shed[0], self.operation.spill[0])
        if mode is not Mode.HELD:
            self._add_common_first_step()
            self._add_terminal_value(weights)
        if mode is Mode.YIELDING:
            self._add_yielding(weights)

    def _add_common_first_step(self) -> None:
        """p[scenario, 0] = p[first scenario, 0] + leeway"""
        first = self.operation.p[:: self.steps, self.units]
        self._leeway = self.program.variables(np.zeros(first[1:].shape), 0.0)
        rows = self.program.constraints(np.zeros(first[1:].shape), 0)
        for sign, entries in ((1.0, first[1:]), (-1.0, first[0]), (-1.0, self._leeway)):
            self.program.add_linear(rows, sign, entries)

    def _add_terminal_value(self, weights: Floats) -> None:
        batteries = self.operation.batteries
        self._left = batteries.energy[:, -1]
        capacity = self.system.storage.capacity[batteries.linked] / self.scale.mva
        surplus = self.program.variables(np.zeros(self._left.shape), 2 * capacity)
        self._value = self.program.constants(np.zeros((4, len(batteries.linked))))
        self._goals.add(FIRST, [Charge(_terminal_cost, (self._left, surplus, *self._value))], weights)

    def _add_yielding(self, weights: Floats) -> None:
        """energy at the end + missing >= least, and p[0] - set_point = above - below"""
        program = self.program
        self._least = program.constants(np.zeros(self._left.shape[1]))
        self._set_point = program.constants(np.zeros(len(self.units)))
        self._missing_price = program.constants(np.zeros(1))
        self._leaving_price = program.constants(np.zeros(len(self.units)))
        missing = program.variables(np.zeros(self._left.shape), np.inf)
        rows = program.constraints(np.zeros(missing.shape), np.inf)
        for sign, entries in ((1.0, self._left), (1.0, missing), (-1.0, self._least)):
            program.add_linear(rows, sign, entries)
        self._goals.add(FIRST, [Charge(bilinear_charge, (self._missing_price, missing))], weights)
        for part in split(program, self.operation.p[:1, self.units], self._set_point):
            self._goals.add(FIRST, [Charge(bilinear_charge, (self._leaving_price, part))])

        if not self.system.settings.ranked:
            self._add_priority_of_now()

    def _add_priority_of_now(self) -> None:
        """Relief now counts more than relief that is only forecast.

        A lossy battery that spills one MWh now could take more than one later, so spill counts that much more still.
        """
        settings, storage = self.system.settings, self.system.storage
        round_trip = (storage.charge_efficiency * storage.discharge_efficiency).min()
        shed, spill = self.accounts.relief()
        dearer = [
            shed.times(_NOW_FIRST * (settings.lost_load_cost_per_mwh or 0.0)),
            spill.times(((1 + _NOW_FIRST) / round_trip - 1) * (settings.spill_cost_per_mwh or 0.0)),
        ]
        self._goals.add(FIRST, dearer, self._weight * (self.operation.step == 0) / self.scale.price)

    @property
    def money(self) -> float:
        """The cost of one unit of the objective."""
        return self.scale.cost * self.system.hours.mean()

    def cases(self, task: Task) -> Cases:
        wear_price = self.system.storage.wear_price(task.state.energy) / self.scale.price
        parts = [
            self.operation.cases(task.conditions, task.state),
            Cases.holding(self.accounts.wear_price, wear_price),
        ]
        if len(task.tap):
            parts.append(self.taps.cases(task.tap[None]))
        if self.mode is not Mode.HELD:
            parts += self._terminal_data(task)
        if self.mode is not Mode.HELD and self._leeway.size:
            parts.append(self._leeway_bounds(task))
        if self.mode is Mode.YIELDING:
            return Cases.side_by_side([*parts, self._yielding_data(task)]) | self._first_relief_bounds(task)
        return Cases.side_by_side(parts)

    def _leeway_bounds(self, task: Task) -> Cases:
        less, more = np.broadcast_to(task.leeway, (2, *self._leeway.shape)).reshape(2, 1, self._leeway.size)
        widest = self.operation.batteries.widest_swing(task.conditions)[np.isin(self.system.storage.unit, self.units)]
        swing = np.tile(widest, len(self._leeway))
        return Cases(self._leeway.ravel(), -less * swing, more * swing)

    def _terminal_data(self, task: Task) -> list[Cases]:
        terminal, mva, linked = task.terminal, self.scale.mva, self.operation.batteries.linked
        # Only the change of the charge's value counts, so that a relative gap is a share of the window's own cost.
        coefficients = [
            -terminal.cost(task.state.energy),
            terminal.linear * mva,
            terminal.square * mva**2,
            terminal.least_price * mva,
        ]
        units = self.system.storage.unit[linked]
        lowest, highest = (bound[units] for bound in self.system.bounds("energy"))
        if self.mode is Mode.FREE:
            lowest = np.maximum(lowest, terminal.least[linked])
        lower, upper = (np.tile(bound / mva, (1, len(self._left))) for bound in (lowest, highest))
        value = np.array(coefficients)[:, linked] / self.money
        return [Cases.holding(self._value, value), Cases(self._left.ravel(), lower, upper)]

    def _yielding_data(self, task: Task) -> Cases:
        storage, hours, mva = self.system.storage, self.system.hours, self.scale.mva
        set_points = np.broadcast_to(task.set_points, len(self.units))
        efficiency = storage.discharge_efficiency[np.isin(storage.unit, self.units)]
        leaving = np.where(np.isnan(set_points), 0.0, 2 * task.insistence * hours[0] / efficiency)
        prices = np.maximum(np.append(task.insistence, leaving) / hours.mean(), _NO_PRICE)
        least = task.terminal.least[self.operation.batteries.linked]
        index = np.concatenate([self._least, self._set_point, self._missing_price, self._leaving_price])
        return Cases.holding(index, np.concatenate([least / mva, np.nan_to_num(set_points) / mva, prices]))

    def _first_relief_bounds(self, task: Task) -> Cases:
        has_load = task.conditions.p_max[0, self.operation.sheddable] > 0
        most = np.append(has_load, np.full(len(self.operation.spilling), np.inf))
        if task.most_relief is not None:
            most = np.minimum(most, task.most_relief)
        return Cases(self.first_relief, np.zeros((1, len(most))), most[None])

    def points(self, z: Floats, multipliers: Floats) -> Points:
        return self.accounts.settle(z, self.operation.points(z, multipliers, self._weight))

    def violations(self, z: Floats, conditions: Conditions) -> pd.DataFrame:
        """Of a window with one scenario. The column `row` is its step."""
        points = self.points(z, self.program.row_give)
        parts = [
            violation_table(self.system, self.caps.broken(points.totals)),
            violations(self.system, points, conditions),
        ]
        return pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)
