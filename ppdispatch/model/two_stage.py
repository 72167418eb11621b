"""A schedule fixed a day ahead, and its adjustment in real time."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ppdispatch.arrays import Bools, Floats, Ints
from ppdispatch.grid.conditions import Conditions
from ppdispatch.grid.points import Points
from ppdispatch.grid.system import System
from ppdispatch.grid.violations import violations
from ppdispatch.model import costs
from ppdispatch.model.costs import Charge, charge
from ppdispatch.model.operation import Operation, Paid, with_costs
from ppdispatch.model.program import OBJECTIVE, Cases, Program
from ppdispatch.model.scale import Scale
from ppdispatch.model.taps import TapVariables

_TIE_BREAK = 1e-6  # the weight of the schedule's own cost, where that is not what is paid


@dataclass(frozen=True)
class Market:
    """What ties real time to the schedule."""

    pays_schedule: bool
    movable: Bools
    held: Ints  # the units that may not leave their schedule
    capped: Ints  # those of them whose available power is uncertain
    bid: Floats  # (2, units), zero where there is none

    @property
    def coupled(self) -> Bools:
        """The units whose schedule changes what is paid."""
        tied = self.bid.any(axis=0) | np.isin(np.arange(len(self.movable)), self.held) | self.pays_schedule
        return self.movable & tied


@dataclass(frozen=True)
class Risk:
    """The objective is `(1 - weight)` times the mean, plus `weight` times the CVaR at `level`."""

    weight: float = 0.0
    level: float = 0.95


def _smooth_minimum(p: Any, schedule: Any, available: Any, rounding: Any) -> tuple[Any]:
    """Zero where `p` is the lesser of the two, with the corner rounded."""
    return (p - (schedule + available - ((schedule - available) ** 2 + rounding**2).sqrt()) / 2,)


def _real_time_charges(market: Market, operation: Operation, schedule: Operation | Paid) -> list[Charge]:
    charges = operation.running_charges(schedule if market.pays_schedule else None)
    return charges + costs.bid_charges(operation.program, market.bid, operation.scale, operation.p, operation.repeat(schedule.p))


class TwoStage:
    """The schedule and all scenarios in one program."""

    def __init__(self, system: System, market: Market, forecast: Conditions, scenarios: Conditions, weights: Floats, risk: Risk) -> None:
        self.system, self.forecast, self.scenarios, self.weights = system, forecast, scenarios, weights
        self.program = program = Program()
        scale = Scale.of(system, forecast)
        self.taps = TapVariables(program, system.taps, scale, free=True)
        self.day_ahead = Operation(program, system, forecast, scale, self.taps, must_balance=True)
        self.real_time = real_time = Operation(program, system, scenarios.freeing(market.held), scale, self.taps)
        schedule, steps = real_time.repeat(self.day_ahead.p), len(forecast)

        certain = np.setdiff1d(market.held, market.capped)
        rows = program.constraints(np.zeros((len(scenarios), len(certain))), 0)
        program.add_linear(rows, 1.0, real_time.p[:, certain])
        program.add_linear(rows, -1.0, schedule[:, certain])
        self.rounding = program.constants(np.full(len(market.capped), 0.02))
        inputs = [index[:, market.capped] for index in (real_time.p, schedule, real_time.available)]
        program.add(_smooth_minimum, [*inputs, self.rounding], (program.constraints(np.zeros(inputs[0].shape), 0),))

        # The objective is scaled so that each scenario weighs about as much as a single OPF does.
        self.size = size = float(len(weights))
        charges = _real_time_charges(market, real_time, self.day_ahead)
        charge(program, charges, OBJECTIVE, size * (1 - risk.weight) * np.repeat(weights, steps))
        if risk.weight:
            # Rockafellar and Uryasev: the CVaR is the least, over a threshold, of it plus the mean cost beyond it.
            threshold, beyond = program.variables(-np.inf, np.inf), program.variables(0 * weights, np.inf)
            rows = program.constraints(-np.inf, 0 * weights)
            charge(program, charges, np.repeat(rows, steps))
            program.add_linear(rows, -1.0, threshold)
            program.add_linear(rows, -1.0, beyond)
            program.add_linear(OBJECTIVE, size * risk.weight, threshold)
            program.add_linear(OBJECTIVE, size * risk.weight * weights / (1 - risk.level), beyond)
        if not market.pays_schedule:
            charge(program, self.day_ahead.running_charges(), OBJECTIVE, size * _TIE_BREAK)

    def start_at(self, schedule: Points) -> None:
        self.day_ahead.start_at(schedule)
        self.real_time.start_at(schedule)
        self.taps.start_at(self.program, schedule.tap[0])

    def schedule(self, z: Floats, multipliers: Floats) -> Points:
        """The day-ahead points. Their prices are those of one more MW in the forecast and in every scenario."""
        points, later = (stage.points(z, multipliers, self.size) for stage in (self.day_ahead, self.real_time))
        prices = {
            name: getattr(points, name) + getattr(later, name).reshape(len(self.weights), len(points), -1).sum(axis=0)
            for name in ("price_p", "price_q")
        }
        return replace(points, **prices)

    def violations(self, z: Floats) -> pd.DataFrame:
        """The column `scenario` is a position, and -1 for the schedule."""
        stages = ((self.day_ahead, self.forecast), (self.real_time, self.scenarios))
        ahead, later = (violations(self.system, stage.points(z, 0 * self.program.row_give), given) for stage, given in stages)
        found = pd.concat([ahead.assign(row=ahead.row - len(self.forecast)), later], ignore_index=True) if len(ahead) else later
        return found.assign(row=found.row // len(self.forecast)).rename(columns={"row": "scenario"})


class Recourse:
    """One scenario's real-time OPF, in which the schedule is data."""

    def __init__(self, system: System, market: Market, forecast: Conditions) -> None:
        self.system, self.market, self.program = system, market, Program()
        self.scale = Scale.of(system, forecast)
        self.taps = TapVariables(self.program, system.taps, self.scale, free=False)
        self.operation = Operation(self.program, system, forecast.holding(market.held, 0.0), self.scale, self.taps)
        self.schedule = Paid(self.program, self.operation.p.shape)
        charge(self.program, _real_time_charges(market, self.operation, self.schedule), OBJECTIVE)

    def cases(self, conditions: Conditions, schedule: Points) -> Cases:
        """The scenarios, under one schedule or under one for each."""
        steps = len(self.schedule.p)
        p, q, tap = (np.tile(values, (len(conditions) // len(schedule), 1)) for values in (schedule.p, schedule.q, schedule.tap))
        index = np.hstack([self.schedule.p, self.schedule.q]).ravel()
        powers = np.nan_to_num(np.hstack([p, q])).reshape(-1, len(index)) / self.scale.mva
        held = conditions.holding(self.market.held, p[:, self.market.held])
        return self.operation.cases(held) | Cases(index, powers, powers) | self.taps.cases(tap[::steps])

    def points(self, z: Floats, multipliers: Floats) -> Points:
        points = self.operation.points(z, multipliers, paid=self.schedule if self.market.pays_schedule else None)
        deviation = points.p - np.atleast_2d(z)[:, self.schedule.p].reshape(points.p.shape) * self.scale.mva
        return with_costs(points, adjustment_cost=costs.bid_cost(self.market.bid, deviation))


class Completion:
    """A whole operating point near a wished schedule: the cheapest one, with a price on leaving the wish.

    With `bid` (2, units) as that price, a linear one keeps a feasible wish exactly, and a quadratic one gives way.
    """

    def __init__(self, system: System, forecast: Conditions, bid: Floats, *, free_taps: bool = False) -> None:
        self.system, self.forecast, self.program = system, forecast, Program()
        self.scale = Scale.of(system, forecast)
        self.taps = TapVariables(self.program, system.taps, self.scale, free=free_taps)
        self.operation = Operation(self.program, system, forecast, self.scale, self.taps, must_balance=True)
        self.wish = self.program.constants(np.zeros(self.operation.p.shape))
        charges = costs.bid_charges(self.program, bid, self.scale, self.operation.p, self.wish)
        charge(self.program, self.operation.running_charges() + charges, OBJECTIVE)

    def cases(self, wish: Floats, tap: Floats) -> Cases:
        """`wish` is in MW, by case, step and unit."""
        values = wish.reshape(len(tap), -1) / self.scale.mva
        return Cases(self.wish.ravel(), values, values) | self.taps.cases(tap)

    def points(self, z: Floats, multipliers: Floats) -> Points:
        """The points have no nodal prices: the wish distorts them."""
        return self.operation.points(z, np.nan * multipliers)

    def violations(self, z: Floats) -> pd.DataFrame:
        return violations(self.system, self.points(z, self.program.row_give), self.forecast).drop(columns="row")
