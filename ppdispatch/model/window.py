"""One window of a rolling dispatch: a few steps in a few scenarios, with a value on the charge that is left."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ppdispatch.arrays import Floats
from ppdispatch.equations import quadratic
from ppdispatch.grid.conditions import Conditions
from ppdispatch.grid.limits import tightest
from ppdispatch.grid.points import Points
from ppdispatch.grid.system import System
from ppdispatch.grid.violations import violation_table, violations
from ppdispatch.model.accounts import Accounts
from ppdispatch.model.costs import charge, quadratic_charge
from ppdispatch.model.emission import Caps
from ppdispatch.model.operation import Operation
from ppdispatch.model.program import OBJECTIVE, Cases, Program
from ppdispatch.model.scale import Scale
from ppdispatch.model.taps import TapVariables


@dataclass(frozen=True)
class State:
    """What a step leaves to the next."""

    p: Floats  # by unit
    energy: Floats  # by storage unit
    direction: Floats


@dataclass(frozen=True)
class Outlook:
    """What the time after the window asks of each storage unit's charge at its end, in MWh."""

    least: Floats
    most: Floats
    linear: Floats  # with `square`, the cost of that charge
    square: Floats

    def cost(self, energy: Floats) -> Floats:
        return np.nansum(quadratic(energy, 0, self.linear, self.square), axis=-1)


class Window:
    """The batteries' first step is the same in all scenarios. If they are `held`, their powers are data."""

    def __init__(self, system: System, conditions: Conditions, weights: Floats, scale: Scale, *, held: bool) -> None:
        self.system, self.scale, self.program = system, scale, Program()
        program, storage, steps = self.program, system.storage, len(system.hours)
        self.units = storage.unit[conditions.movable[storage.unit]]
        self.taps = TapVariables(program, system.taps, scale, free=False)
        self.operation = operation = Operation(
            program, system, conditions.holding(self.units, 0.0) if held else conditions, scale, self.taps
        )
        self.batteries, self.accounts = [operation.batteries], Accounts(operation)
        chance = np.repeat(weights, steps)
        self._weight = chance * (system.hours / system.hours.mean())[operation.step]
        charge(program, self.accounts.charges(), OBJECTIVE, self._weight)
        self.caps = Caps(
            program,
            system,
            scale,
            {name: self.accounts.emission(name) for name in system.settings.capped},
            operation.step,
            chance,
        )
        first = operation.p[::steps, self.units[: 0 if held else None]]
        rows = program.constraints(np.zeros(first[1:].shape), 0)
        program.add_linear(rows, 1.0, first[1:])
        program.add_linear(rows, -1.0, first[0])
        self._left = operation.batteries.energy[:, -1]
        self._value = program.constants(np.zeros((3, len(operation.batteries.linked))))
        inputs = (program.constants(weights[:, None]), self._left, *self._value)
        program.add(quadratic_charge, inputs, (np.array(OBJECTIVE),))
        self._range = [bound[storage.unit] for bound in tightest(system.limits, "energy", len(system.units))]

    @property
    def money(self) -> float:
        """The cost of one unit of the objective."""
        return self.scale.cost * self.system.hours.mean()

    def cases(self, conditions: Conditions, state: State, outlook: Outlook, tap: Floats) -> Cases:
        operation = self.operation
        storage = self.system.storage
        mva = self.scale.mva
        linked = self.operation.batteries.linked
        index = np.concatenate([operation.previous, self.accounts.wear_price, self._value.ravel()])
        # Only the change of the charge's value counts, so that a relative gap is a share of the window's own cost.
        at_start = quadratic(state.energy, 0, outlook.linear, outlook.square)
        value = np.array([-at_start, outlook.linear * mva, outlook.square * mva**2])[:, linked] / self.money
        data = np.concatenate([state.p / mva, storage.wear_price(state.energy) / self.scale.price, value.ravel()])
        bounds = np.maximum(outlook.least, self._range[0]), np.minimum(outlook.most, self._range[1])
        left = Cases(self._left.ravel(), *(np.tile(bound[linked] / mva, (1, len(self._left))) for bound in bounds))
        fixed = (
            Cases.holding(index, data)
            | operation.batteries.state(state.energy, state.direction)
            | left
            | self.taps.cases(tap[None])
        )
        return operation.cases(conditions) | fixed

    def points(self, z: Floats, multipliers: Floats) -> Points:
        return self.accounts.settle(z, self.operation.points(z, multipliers, self._weight))

    def violations(self, z: Floats, conditions: Conditions, outlook: Outlook) -> pd.DataFrame:
        """The column `row` is a step of the window."""
        points, system, storage = self.points(z, self.program.row_give), self.system, self.system.storage
        steps = len(system.hours)
        short = (
            (outlook.least - points.by_unit["energy"][steps - 1 :: steps, storage.unit]).max(axis=0)
            if len(storage.unit)
            else outlook.least
        )
        more = [
            (
                steps - 1,
                "storage",
                system.units.element[storage.unit[k]],
                "end_soc_percent",
                100 * short[k] / storage.capacity[k],
            )
            for k in np.flatnonzero(short > 1e-6)
        ]
        more += self.caps.broken({key: values[:steps] for key, values in points.totals.items()})
        parts = [violation_table(system, more), violations(system, points, conditions)]
        found = pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)
        return found.assign(row=found.row % steps).drop_duplicates(["row", "et", "element", "limit"], ignore_index=True)
