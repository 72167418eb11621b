"""Solved points, held against everything that they must keep, and costed. It is to results what a block is to programs.

A measurement sees the reported powers and voltages and the study's inputs, and never a solver's rows. The same one
gives a result's costs, the limits that bind, the verification of an answer, and the diagnosis where there is none.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ppdispatch.arrays import Bools, Floats, Ints
from ppdispatch.grid.conditions import Conditions
from ppdispatch.grid.system import System
from ppdispatch.model.room import Room
from ppdispatch.model.rows import Rows
from ppdispatch.model.scale import Scale
from ppdispatch.points.flows import Flows
from ppdispatch.points.points import LimitId, Points

# As shares of a quantity's usual size.
BINDS_WITHIN = 1e-4
VERIFIED_WITHIN = 1e-5  # ten times what a solver may leave
HAS_NO_VALUE = ", whose formula has no value there,"  # the end of `what` in the law of a user's formula


@dataclass(frozen=True)
class Limit:
    """How far each point is beyond one column's limits: `excess` is (points, elements), and NaN for no limit."""

    id: LimitId
    excess: Floats
    size: Any  # the usual size of the quantity, in the unit of the excess
    bound: Any = np.nan  # the limit itself, in the column's unit
    per: Any = 1.0  # units of the column for each unit of the excess
    reported_at: Bools | None = None  # for a limit on several points together: the one at which a diagnosis lists it
    on_expectation: bool = False  # whether it holds for the mean over the scenarios

    @property
    def sign(self) -> float:
        """1 if the column is an upper limit, and -1 if it is a lower one."""
        return -1.0 if self.id.column.startswith(("min_", "lower")) else 1.0


@dataclass(frozen=True)
class Law:
    """What no user could relax, such as the balance of power: `error` (points, ...) must not be above zero."""

    what: str
    error: Floats
    size: float


class Measurement:
    """Components add their costs, limits and laws. The points may be those of several cases, one after the other."""

    def __init__(self, system: System, scale: Scale, rows: Rows, conditions: Conditions, points: Points) -> None:
        self.system = system
        self.scale = scale
        self.rows = rows
        self.conditions = conditions
        self.points = points
        self.flows = Flows(system, points)
        self.limits: list[Limit] = []
        self.laws: list[Law] = []
        self.room = Room()
        self.zero = np.zeros(len(points))
        self.costs: dict[str, Floats] = {"generation_cost": self.zero, "adjustment_cost": self.zero}
        self.optimised_cost = self.zero  # the sum of the costs as the objective has them

    @property
    def hours(self) -> Floats:
        """The lengths of one scenario's steps, as a column: it broadcasts with (scenarios, steps, elements)."""
        return self.system.hours[: self.rows.steps, None]

    @cached_property
    def is_last_step(self) -> Bools:
        """By point."""
        return np.arange(len(self.points)) % self.rows.steps == self.rows.steps - 1

    @cached_property
    def p_before_shedding(self) -> Floats:
        unserved = self.points.by_unit.get("unserved_mw")
        if unserved is None:
            return self.points.p
        return self.points.p + (unserved * ~self.system.cut_off if self.system.cut_off.any() else unserved)

    def cost(self, key: str, amount: Floats, *, optimised: Floats | None = None) -> None:
        """Add to a part of the cost, per hour. `optimised` is the amount in the objective, where that differs."""
        self.costs[key] = self.costs[key] + amount if key in self.costs else amount
        self.optimised_cost = self.optimised_cost + (amount if optimised is None else optimised)

    def limit(self, space: str, at: Ints | list[str], column: str, excess: Floats, size: Any, **options: Any) -> None:
        """Add one column's limits on the elements `at` of a `space`. See `Limit` and `LimitId`."""
        if len(at):
            places = tuple(at.tolist() if isinstance(at, np.ndarray) else at)
            self.limits.append(Limit(LimitId(space, column, places), excess, size, **options))

    def law(self, what: str, error: Floats, size: float) -> None:
        """Add a law. `what` completes "... is off by", and NaN breaks it."""
        if error.size:
            self.laws.append(Law(what, error, size))

    def finish(self) -> None:
        """Put the costs, and which limits bind, into the points."""
        others = dict(self.points.totals)
        self.points.totals.clear()
        self.points.totals["cost"] = sum(self.costs.values(), self.zero)
        self.points.totals.update({**self.costs})
        self.points.totals.update(others)
        binding: dict[LimitId, Bools] = {}
        for limit in self.limits:
            binds = limit.excess > -BINDS_WITHIN * limit.size
            binding[limit.id] = binds | binding[limit.id] if limit.id in binding else binds
        self.points.binding.update(binding)
