"""What the two-stage studies share: the scenarios, the market's rules, and the costing of a schedule."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from pandapower import pandapowerNet

from ppdispatch.arguments import choice, whole
from ppdispatch.elements.columns import UNIT_TABLES
from ppdispatch.errors import InputError, warn
from ppdispatch.grid.conditions import Inputs
from ppdispatch.grid.inputs import read_inputs
from ppdispatch.grid.points import Points
from ppdispatch.grid.system import Settings, read_system
from ppdispatch.model.opf import Opf
from ppdispatch.model.two_stage import Market, Recourse
from ppdispatch.results.base import Stack
from ppdispatch.results.probabilistic import ProbabilisticResult
from ppdispatch.results.two_stage import TwoStageResult
from ppdispatch.solve.workers import Workers
from ppdispatch.studies.batch import Batch, Outcome, probabilistic_result
from ppdispatch.studies.remarks import remark_on, remark_on_costs
from ppdispatch.studies.solving import solve
from ppdispatch.uncertainty.drawing import METHODS, Randomness
from ppdispatch.uncertainty.scenarios import Scenarios, check_scenarios

_FAR_ERRORS, _FAR_SHARE = 3, 1e-3  # an estimate is far from its check if beyond both: standard errors, and share


@dataclass(frozen=True)
class Sampling:
    method: str
    samples: int
    scenarios: Scenarios | None
    check_samples: int
    check_scenarios: Scenarios | None
    seed: int

    def draw(self, net: pandapowerNet) -> tuple[Scenarios, Scenarios | None]:
        """The scenarios to use, and those to check on."""
        whole("seed", self.seed, 0)
        check = None if self.check_scenarios is None else check_scenarios("check_scenarios", self.check_scenarios)
        if self.scenarios is not None:
            choice("method", self.method, METHODS)
            return check_scenarios("scenarios", self.scenarios), check
        randomness = Randomness(net)
        # One design spreads a few scenarios more evenly than many small ones; the check gives the error.
        used = randomness.draw(self.method, self.samples, self.seed, replicated=self.samples >= 256)
        count = whole("check_samples", self.check_samples, 256)
        return used, check or randomness.draw("sobol", count, self.seed, stream=1)


class Study:
    """A net under a market's rules. All input is checked on construction, before any solve."""

    def __init__(self, net: pandapowerNet, settings: Settings, sampling: Sampling, settlement: str | None, workers: Workers) -> None:
        system = read_system(net, settings)
        self.settlement = choice("settlement", net.get("settlement", "delivery") if settlement is None else settlement, ("delivery", "schedule"))
        self.workers, self.seed = workers, sampling.seed
        self.scenarios, self.check = sampling.draw(net)
        sets = {"scenarios": self.scenarios, "check_scenarios": self.check}
        inputs = {}
        for name, scenarios in sets.items():
            if scenarios is not None:
                inputs[name] = read_inputs(net, system, scenarios.values, len(scenarios), name.replace("_", " "))
                system = inputs[name].system
        self.system, self.steps, self.times = system, 1, None
        self.inputs, self.check_inputs = inputs["scenarios"], inputs.get("check_scenarios")
        varying = np.any([given.varying for given in inputs.values()], axis=0)
        for given in inputs.values():
            given.movable |= varying & system.units.controls_p
        self.forecast = self.inputs.forecast()
        self.market = self._market(varying)
        remark_on_costs(system)

    def _market(self, varying: np.ndarray) -> Market:
        system, movable = self.system, self.forecast.movable
        units, pays_schedule = system.units, self.settlement == "schedule"
        held = movable & ~system.adjustable
        bid = np.nan_to_num(system.bid) * movable
        plant = np.isfinite(system.rated) | (varying & (units.kind == "sgen"))
        free_of_charge = movable & ~held & ~plant & np.isin(units.kind, UNIT_TABLES) & np.isnan(system.bid).all(axis=0)
        if pays_schedule and free_of_charge.any():
            raise InputError(
                f"{units.names(free_of_charge)}: adjustable but without a bid, so under settlement='schedule' its energy "
                "would be free in real time. Call set_adjustment_cost, or set adjustable to False."
            )
        bid[:, held & ~varying] = 0.0
        return Market(pays_schedule, movable, np.flatnonzero(held), np.flatnonzero(held & varying), bid)

    @cached_property
    def conventional(self) -> Points:
        """The cheapest dispatch at the forecast."""
        model = Opf(self.system, self.forecast, must_balance=True)
        solution = solve(model)
        return model.points(solution.z, solution.multipliers)

    @cached_property
    def recourse(self) -> Recourse:
        return Recourse(self.system, self.market, self.forecast)

    def batch(self, schedule: Points) -> Batch:
        self.recourse.operation.start_at(schedule)
        return Batch(self.recourse, self.recourse.cases(self.forecast, schedule), corners=True)

    def real_time(self, schedule: Points, batch: Batch, *, check: bool = False) -> ProbabilisticResult | None:
        scenarios, inputs = (self.check, self.check_inputs) if check else (self.scenarios, self.inputs)
        if scenarios is None or inputs is None:
            return None
        cases = partial(self.recourse.cases, schedule=schedule)
        with self.workers.bar(len(scenarios), "Real-time OPFs", "scenarios") as bar:
            outcome = Outcome.join(batch.scenarios(inputs, self.steps, cases, self.workers, bar))
        return probabilistic_result(self.system, outcome, scenarios, self.times, seed=self.seed)

    def assess(self, schedule: Points, *, check: bool = True, **settings: Any) -> TwoStageResult:
        """Cost a schedule: a real-time OPF in each scenario used, and in each of the check."""
        batch = self.batch(schedule)
        stack = Stack.of(self.system, schedule, self.times, settlement=self.settlement, seed=self.seed, **settings)
        used = self.real_time(schedule, batch)
        assert used is not None
        return TwoStageResult(stack, used, self.real_time(schedule, batch, check=True) if check else None)

    def remark(self, result: TwoStageResult) -> None:
        remark_on(self.system, result.real_time, "scenarios used")
        if result.check is None:
            return
        remark_on(self.system, result.check, "scenarios of the check")
        estimate, checked, error = result.total_cost, result._expected(result.check, "cost"), result._check_error()
        if abs(estimate - checked) > max(_FAR_ERRORS * error, _FAR_SHARE * abs(checked), 1e-6):
            warn(
                f"The estimated total, {estimate:,.2f}, is far from the {checked:,.2f} ± {error:.2g} of the check on fresh "
                "scenarios: the scenarios used are too few to stand for the rest. Trust .check, or use more, "
                "for example with method='sobol'."
            )
