"""One window of a rolling dispatch: a few steps in a few scenarios, with a value on the charge that is left."""

from dataclasses import dataclass, replace
from enum import Enum
from typing import Any

import numpy as np

from ppdispatch.arrays import Floats, Ints
from ppdispatch.components.load_shedding import SHED, SPILL
from ppdispatch.components.storage import END_ENERGY, ENERGY, Storage
from ppdispatch.equations import quadratic
from ppdispatch.grid.conditions import Conditions, State
from ppdispatch.grid.system import System
from ppdispatch.model.cases import Cases
from ppdispatch.model.costs import CostTerm, bilinear, split
from ppdispatch.model.goals import FIRST
from ppdispatch.model.links import within
from ppdispatch.model.measurement import Measurement
from ppdispatch.model.rows import Rows
from ppdispatch.model.scale import Scale, farthest_power
from ppdispatch.problems.problem import Problem
from ppdispatch.problems.verification import Faults, point_faults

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
    terminal: TerminalValue
    # (2, scenarios but the first, batteries): whether it may first take less, or more, than in the first scenario
    leeway: Floats | float = 0.0
    set_points: Floats | float = np.nan  # of the first step; NaN where a battery has none
    penalty: float = 0.0  # the price, in typical prices, of a missing MWh; leaving a set-point is dearer still
    most_relief: Floats | None = None  # in the first step

    @property
    def state(self) -> State:
        return self.conditions.state


class Window(Problem):
    """The batteries' first step is the same in all scenarios, but for their leeway. `batteries` are their units."""

    def __init__(
        self, system: System, scale: Scale, base: Task, batteries: Ints, probability: Floats, mode: Mode
    ) -> None:
        self.mode = mode
        self.batteries = batteries
        super().__init__(system, scale, self.conditions_of(base))
        block = self.add_block(system, self.conditions, Rows.in_sequence(system, probability), restarts=True)
        self.minimise(block)
        self.steps = block.rows.steps
        shedding_first = sorted(block.relief, key=lambda kind: kind != SHED)
        self.first_relief = np.concatenate(
            [batteries[:0], *(block.relief[kind].variables[0] for kind in shedding_first)]
        )
        if mode is not Mode.HELD:
            self._add_common_first_step()
            self._add_terminal_value(probability)
        if mode is Mode.YIELDING:
            self._add_yielding(probability)
        if mode is Mode.YIELDING and not system.settings.ranked:
            self._add_priority_of_now()

    def _add_common_first_step(self) -> None:
        """p[scenario, 0] = p[first scenario, 0] + leeway"""
        first = self.block.p[:: self.steps, self.batteries]
        self._leeway = self.program.variables(np.zeros(first[1:].shape), 0.0)
        within(self.program, first[1:], first[0], self._leeway)

    def _add_terminal_value(self, probability: Floats) -> None:
        """The expected `_terminal_cost` of the charge after the last step."""
        stored = self.block.built[Storage]
        self._followed = stored.batteries
        self._left = stored.energy[:, -1]
        capacity = self.system[Storage].capacity[self._followed] / self.scale.mva
        surplus = self.program.variables(np.zeros(self._left.shape), 2 * capacity)
        self._value = self.program.constants(np.zeros((4, len(self._followed))))
        self.goals.add(FIRST, [CostTerm(_terminal_cost, (self._left, surplus, *self._value))], probability)

    def _add_yielding(self, probability: Floats) -> None:
        """energy at the end + missing >= least, and p[0] - set_point = above - below"""
        program = self.program
        self._least = program.constants(np.zeros(len(self._followed)))
        self._set_point = program.constants(np.zeros(len(self.batteries)))
        self._missing_price = program.constants(np.zeros(1))
        self._leaving_price = program.constants(np.zeros(len(self.batteries)))
        missing = program.variables(np.zeros(self._left.shape), np.inf)
        rows = program.constraints(np.zeros(missing.shape), np.inf)
        program.add_linear(rows, 1.0, self._left)
        program.add_linear(rows, 1.0, missing)
        program.add_linear(rows, -1.0, self._least)
        self.goals.add(FIRST, [CostTerm(bilinear, (self._missing_price, missing))], probability)
        for part in split(program, self.block.p[:1, self.batteries], self._set_point):
            self.goals.add(FIRST, [CostTerm(bilinear, (self._leaving_price, part))])

    def _add_priority_of_now(self) -> None:
        """Relief now counts more than relief that is only forecast.

        A lossy battery that spills one MWh now could take more than one later, so spill counts that much more still.
        """
        settings = self.system.settings
        rows = self.block.rows
        more = {
            SHED: _NOW_FIRST * (settings.lost_load_cost_per_mwh or 0.0),
            SPILL: ((1 + _NOW_FIRST) / self.system[Storage].round_trip.min() - 1)
            * (settings.spill_cost_per_mwh or 0.0),
        }
        relief = self.block.relief
        dearer = [relief[kind].amount.times(price / self.scale.price) for kind, price in more.items() if kind in relief]
        self.goals.add(FIRST, dearer, np.where(rows.step == 0, rows.weight, 0.0))

    @property
    def money(self) -> float:
        """The cost of one unit of the objective."""
        return self.scale.cost * self.system.hours.mean()

    def conditions_of(self, task: Task) -> Conditions:
        """A task's conditions, with the least charge as a limit if this mode keeps it."""
        least = task.terminal.least if self.mode is Mode.FREE else np.full(len(task.terminal.least), -np.inf)
        return replace(task.conditions, state=task.state | {END_ENERGY: least})

    def task_data(self, task: Task) -> Cases:
        """What a task sets beyond its conditions."""
        parts = []
        if self.mode is not Mode.HELD:
            parts.append(self._terminal_data(task))
        if self.mode is not Mode.HELD and self._leeway.size:
            parts.append(self._leeway_bounds(task))
        if self.mode is Mode.YIELDING:
            parts += [self._yielding_data(task), self._first_relief_bounds(task)]
        return Cases.side_by_side(parts)

    def point_faults(self, measurement: Measurement) -> Faults:
        """Only the first step comes to pass. In the others, held batteries follow a plan made on a forecast."""
        return point_faults(measurement, slice(1))

    def _leeway_bounds(self, task: Task) -> Cases:
        """Where there is leeway, it is more than a battery's power can differ between any two rows."""
        conditions = task.conditions
        swing = conditions.p_max[:, self.batteries].max(axis=0) - conditions.p_min[:, self.batteries].min(axis=0)
        if np.isinf(swing).any():
            swing = np.minimum(swing, farthest_power(self.system, conditions))
        less, more = np.broadcast_to(task.leeway, (2, *self._leeway.shape)) * (swing / self.scale.mva + 1)
        return Cases.bounding(self._leeway, -less, more)

    def _terminal_data(self, task: Task) -> Cases:
        """Only the change of the charge's value counts, so that a relative gap is a share of the window's own cost."""
        terminal = task.terminal
        mva = self.scale.mva
        constant = -terminal.cost(task.state[ENERGY])
        coefficients = [constant, terminal.linear * mva, terminal.square * mva**2, terminal.least_price * mva]
        return Cases.holding(self._value, np.array(coefficients)[:, self._followed] / self.money)

    def _yielding_data(self, task: Task) -> Cases:
        storage = self.system[Storage]
        hours = self.system.hours
        mva = self.scale.mva
        set_points = np.broadcast_to(task.set_points, len(self.batteries))
        drawn_per_mw = hours[0] / storage.given_per_mwh_drawn[np.isin(storage.unit, self.batteries)]
        leaving = np.where(np.isnan(set_points), 0.0, 2 * task.penalty * drawn_per_mw)
        prices = np.maximum(np.append(task.penalty, leaving) / hours.mean(), _NO_PRICE)
        least = task.terminal.least[self._followed]
        index = np.concatenate([self._least, self._set_point, self._missing_price, self._leaving_price])
        return Cases.holding(index, np.concatenate([least / mva, np.nan_to_num(set_points) / mva, prices]))

    def _first_relief_bounds(self, task: Task) -> Cases:
        has_load = task.conditions.p_max[0, self.block.may_shed] > 0
        most = np.append(has_load, np.full(len(self.first_relief) - len(has_load), np.inf))
        if task.most_relief is not None:
            most = np.minimum(most, task.most_relief)
        return Cases.bounding(self.first_relief, np.zeros(len(most)), most)
