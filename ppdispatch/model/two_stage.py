"""A schedule fixed a day ahead, and its adjustment in real time."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ppdispatch.arrays import Bools, Floats, Ints
from ppdispatch.grid.conditions import Conditions
from ppdispatch.grid.points import Points
from ppdispatch.grid.system import System
from ppdispatch.grid.violations import violation_table, violations
from ppdispatch.model import costs
from ppdispatch.model.accounts import Accounts, Paid
from ppdispatch.model.costs import Charge, charge, linear_charge
from ppdispatch.model.emission import Caps
from ppdispatch.model.goals import FIRST, SECOND, Goals
from ppdispatch.model.held import add_deliveries, delivering
from ppdispatch.model.operation import Operation
from ppdispatch.model.program import Cases, Program
from ppdispatch.model.scale import Scale
from ppdispatch.model.taps import TapVariables

_TIE_BREAK = 1e-6  # the weight of the schedule's own cost, where that is not what is paid


@dataclass(frozen=True)
class Market:
    """What ties real time to the schedule."""

    pays_schedule: bool
    movable: Bools
    held: Ints  # the units that may not leave their schedule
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


def _real_time_goals(market: Market, accounts: Accounts, schedule: Ints) -> dict[int, list[Charge]]:
    bids = costs.bid_charges(accounts.program, market.bid, accounts.scale, accounts.operation.p, schedule)
    return accounts.goals(bids)


def _with_bids(market: Market, accounts: Accounts, z: Floats, points: Points, schedule: Ints) -> Points:
    operation = accounts.operation
    deviation = (operation.read(z, operation.p) - operation.read(z, schedule)) * accounts.scale.mva
    return accounts.settle(z, points, adjustment_cost=costs.bid_cost(market.bid, deviation))


class TwoStage:
    """The schedule and all scenarios in one program. `weight` is the probability of each row of the scenarios.

    With `step`, each row is a scenario of that step alone. Without it, each scenario has a row for every step.
    """

    def __init__(
        self,
        system: System,
        market: Market,
        forecast: Conditions,
        scenarios: Conditions,
        weight: Floats,
        step: Ints | None,
        risk: Risk,
    ) -> None:
        self.system = system
        self.market = market
        self.forecast = forecast
        self.scenarios = scenarios
        self.weight = weight
        self.program = program = Program()
        self.scale = scale = Scale.of(system, forecast)
        self.taps = TapVariables(program, system.taps, scale, free=True)
        self.day_ahead = Operation(program, system, forecast, scale, self.taps, must_balance=True)
        ahead, steps = Accounts(self.day_ahead), np.arange(len(scenarios)) % len(forecast) if step is None else step
        self._schedule = schedule = ahead.paid[steps]
        held = market.held
        delivered = add_deliveries(program, system, scale, forecast, scenarios, steps, held, self.day_ahead.p[:, held])
        self.real_time = Operation(program, system, scenarios, scale, self.taps, tied=(held, delivered), step=step)
        self._ahead = ahead
        self._later = Accounts(self.real_time, schedule if market.pays_schedule else None)

        # The objective is scaled so that each scenario weighs about as much as a single OPF does.
        self.size = len(scenarios) / len(forecast)
        self._hours = system.hours / system.hours.mean()
        self._goals = Goals(program, ranked=system.settings.ranked)
        self._later.avoid_relief(self._goals, self.size * weight * self._hours[steps])
        for rank, charges in _real_time_goals(market, self._later, schedule.p).items():
            self._add_risk_measure(rank, charges, risk)
        self._add_day_ahead_costs()
        emitted = {name: self._later.emission(name) for name in system.settings.capped}
        self.caps = Caps(program, system, scale, emitted, steps, weight)

    def _add_risk_measure(self, rank: int, charges: list[Charge], risk: Risk) -> None:
        """(1 - weight) * mean + weight * CVaR of each scenario's total. After Rockafellar and Uryasev:

        CVaR = least over a threshold of: threshold + mean(max(total - threshold, 0)) / (1 - level)
        """
        program, steps = self.program, len(self.forecast)
        hours = self._hours[self.real_time.step]
        self._goals.add(rank, charges, self.size * (1 - risk.weight) * self.weight * hours)
        if not risk.weight:
            return
        chance = self.weight[::steps]
        threshold = program.variables(np.full(1, -np.inf), np.inf)
        beyond = program.variables(np.zeros(len(chance)), np.inf)
        rows = program.constraints(-np.inf, np.zeros(len(chance)))
        charge(program, charges, np.repeat(rows, steps), hours)
        program.add_linear(rows, -1.0, threshold)
        program.add_linear(rows, -1.0, beyond)
        cvar = [Charge(linear_charge, (threshold,)), Charge(linear_charge, (beyond,), chance / (1 - risk.level))]
        self._goals.add(rank, cvar, self.size * risk.weight)

    def _add_day_ahead_costs(self) -> None:
        """A held battery turns when its schedule does. Otherwise, the schedule's own cost only breaks ties."""
        system, batteries = self.system, self.day_ahead.batteries
        rank = SECOND if system.settings.objective == "emission" else FIRST
        is_held = np.isin(system.storage.unit[batteries.with_binaries[batteries.switching]], self.market.held)
        charges = [turns.times(np.where(is_held, 1.0, _TIE_BREAK)) for turns in batteries.charges]
        if not self.market.pays_schedule:
            charges += [item.times(_TIE_BREAK) for item in self._ahead.costs()]
        self._goals.add(rank, charges, self.size * self._hours)

    def start_at(self, schedule: Points) -> None:
        self.real_time.start_at(schedule)
        self.day_ahead.start_at(schedule)
        self.taps.start_at(self.program, schedule.tap[0])

    def schedule(self, z: Floats, multipliers: Floats) -> Points:
        """The day-ahead points. Their prices are those of one more MW in the forecast and in every scenario."""
        points = self._ahead.settle(z, self.day_ahead.points(z, multipliers, self.size * self._hours))
        later = self.real_time.points(z, multipliers, self.size * self._hours[self.real_time.step])
        prices = {name: getattr(points, name) + self._by_step(getattr(later, name)) for name in ("price_p", "price_q")}
        return replace(points, **prices, totals=points.totals | self.caps.shadow_prices(multipliers, self.size))

    def scenario_points(self, z: Floats, multipliers: Floats) -> Points:
        points = self.real_time.points(z, multipliers, self.size * self.weight * self._hours[self.real_time.step])
        return _with_bids(self.market, self._later, z, points, self._schedule.p)

    def violations(self, z: Floats) -> pd.DataFrame:
        """The column `row` is a row of the scenarios or, if negative, a step of the schedule counted from its end."""
        ahead = violations(self.system, self.day_ahead.points(z, self.program.row_give), self.forecast)
        later = self.scenario_points(z, self.program.row_give)
        expected = {key: self._by_step(self.weight * values) for key, values in later.totals.items()}
        caps = violation_table(self.system, self.caps.broken(expected))
        parts = [
            *(part.assign(row=part.row - len(self.forecast)) for part in (caps, ahead)),
            violations(self.system, later, self.scenarios),
        ]
        return pd.concat([part for part in parts if len(part)] or parts[-1:], ignore_index=True)

    def _by_step(self, values: Floats) -> Floats:
        total = np.zeros((len(self.forecast), *values.shape[1:]))
        np.add.at(total, self.real_time.step, values)
        return total


class Recourse:
    """One scenario's real-time OPF, in which the schedule is data. With `alone`, it is that of any one step.

    A cap on expected emissions cannot hold in a single scenario. Its shadow price steers each one instead.
    """

    def __init__(self, system: System, market: Market, forecast: Conditions, *, alone: bool) -> None:
        self.system, self.market, self.program = system, market, Program()
        self.scale = Scale.of(system, forecast)
        self.taps = TapVariables(self.program, system.taps, self.scale, free=False)
        held, step = (forecast[:1], np.zeros(1, dtype=np.int64)) if alone else (forecast, None)
        self.operation = Operation(
            self.program, system, held.holding(market.held, 0.0), self.scale, self.taps, step=step
        )
        self.schedule = Paid(*self.program.constants(np.zeros((3, *self.operation.p.shape))))
        self.accounts = Accounts(self.operation, self.schedule if market.pays_schedule else None)
        self._weight = np.ones(1) if alone else system.hours / system.hours.mean()
        goals = Goals(self.program, ranked=system.settings.ranked)
        self.accounts.avoid_relief(goals, self._weight)
        for rank, charges in _real_time_goals(market, self.accounts, self.schedule.p).items():
            goals.add(rank, charges, self._weight)
        self._steering = {name: self.program.constants(np.zeros((len(held), 1))) for name in system.settings.capped}
        for name, price in self._steering.items():
            emitted = self.accounts.emission(name)
            goals.add(FIRST, [replace(emitted, inputs=(emitted.inputs[0], price, *emitted.inputs[2:]))], self._weight)

    def cases(self, conditions: Conditions, schedule: Points) -> Cases:
        """The scenarios, each row of them under the same row of `schedule`."""
        energy = schedule.p - schedule.by_unit.get("reserve_mw", 0.0)
        held = self.market.held
        cases = self.operation.cases(delivering(self.system, self.scale, conditions, held, schedule.p[:, held]))
        powers = np.nan_to_num(np.hstack([schedule.p, schedule.q, energy])) / self.scale.mva
        cases |= Cases.holding(np.hstack([self.schedule.p, self.schedule.q, self.schedule.energy]), powers)
        for name, entries in self._steering.items():
            price = schedule.totals.get(("emission_shadow_price", name), np.zeros(len(schedule)))
            cases |= Cases.holding(entries, np.nan_to_num(price) * self.accounts.price_factor(name))
        return cases | self.taps.cases(schedule.tap[:: len(self._weight)])

    def points(self, z: Floats, multipliers: Floats) -> Points:
        return _with_bids(
            self.market, self.accounts, z, self.operation.points(z, multipliers, self._weight), self.schedule.p
        )
