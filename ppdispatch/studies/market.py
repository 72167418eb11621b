"""What the two-stage studies share: the scenarios, the market's rules, and the costing of a schedule."""

from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ppdispatch.arguments import choice, whole
from ppdispatch.arrays import Bools
from ppdispatch.errors import InfeasibleError, InputError, warn
from ppdispatch.grid.conditions import Inputs
from ppdispatch.grid.points import Points
from ppdispatch.grid.settings import Settings
from ppdispatch.grid.system import read_system
from ppdispatch.model.program import Cases
from ppdispatch.model.two_stage import Market, Recourse
from ppdispatch.results.data import ResultData, data_of
from ppdispatch.results.probabilistic import ProbabilisticResult
from ppdispatch.results.two_stage import TwoStageResult
from ppdispatch.results.weighting import weighting_of
from ppdispatch.schema import UNIT_TABLES
from ppdispatch.solve.workers import Workers
from ppdispatch.studies.batch import Batch, Outcome, probabilistic_result
from ppdispatch.studies.futures import Futures, lay_out, mean_profiles
from ppdispatch.studies.remarks import remark_on, remark_on_costs
from ppdispatch.studies.schedule import optimum, over_time, read_horizon
from ppdispatch.uncertainty.drawing import METHODS, Randomness

_FAR_ERRORS, _FAR_SHARE = 3, 1e-3  # an estimate is far from its check if beyond both: standard errors, and share
_MORE_SCENARIOS = {
    "2pem": "use more, for example with method='sobol'",
    "2m+1": "use more, for example with method='sobol'",
    "given": "give more scenarios",
}


def read_forecast(net: pandapowerNet, arguments: Mapping[str, Any]) -> tuple[Inputs, pd.Index | None]:
    """The net for one step or, with profiles or with scenarios that span time, over those steps."""
    profiles = arguments["profiles"] if arguments["profiles"] is not None else mean_profiles(arguments["scenarios"])
    if profiles is not None:
        return read_horizon(net, profiles, arguments)
    hours = 1.0 if arguments["duration_h"] is None else arguments["duration_h"]
    system = read_system(net, Settings.among(arguments, duration_h=hours))
    return Inputs(system), None


class Study:
    """A net under a market's rules, from a study's arguments. All input is checked here, before any solve."""

    def __init__(self, net: pandapowerNet, arguments: Mapping[str, Any]) -> None:
        self.workers = Workers(arguments["n_jobs"], arguments["progress"])
        self.seed = whole("seed", arguments["seed"], 0)
        profiles, self.times = read_forecast(net, arguments)
        stated = net.get("settlement", "delivery") if arguments["settlement"] is None else arguments["settlement"]
        self.settlement = choice("settlement", stated, ("delivery", "schedule"))
        sets = []
        for name, scenarios in zip(("scenarios", "check scenarios"), self._draw(net, arguments), strict=True):
            if scenarios is not None:
                sets.append(lay_out(net, profiles, self.times, scenarios, name))
                profiles = Inputs(sets[-1].inputs.system, profiles.changes, len(profiles), sets[-1].inputs.varied)
        # One model serves the forecast and all sets, so each must know of what the others price and vary.
        self.system = profiles.system
        sets = [
            replace(own, inputs=Inputs(self.system, own.inputs.changes, len(own.inputs), profiles.varied))
            for own in sets
        ]
        self.used = sets[0]
        self.check = sets[1] if len(sets) > 1 else None
        self.forecast = profiles.conditions()
        if (dearer := (self.forecast.spread < 0).any(axis=0)).any():
            warn(
                f"{self.system.units.names(dearer)}: at the forecast, sell_price_per_mwh is above the price of "
                "imports, so exports earn only that price there. The scenarios have their own prices."
            )
        self.market = self._market(profiles.varying)
        if any(futures.by_step for futures in sets):
            self._check_steps_stand_alone()
        remark_on_costs(self.system)

    def having(self, **settings: Any) -> "Study":
        """This study with other prices, caps or objective."""
        other = copy(self)
        other.system = self.system.having(**settings)
        vars(other).pop("conventional", None)
        return other

    def _draw(self, net: pandapowerNet, arguments: Mapping[str, Any]) -> tuple[Any, Any]:
        method = choice("method", arguments["method"], METHODS)
        samples = whole("samples", arguments["samples"], 1)
        check = arguments.get("check_scenarios")
        if arguments["scenarios"] is not None:
            return arguments["scenarios"], check
        randomness = Randomness(net)
        # One design spreads a few scenarios more evenly than many small ones; the check gives the error.
        used = randomness.draw(method, samples, self.seed, replicated=samples >= 256)
        if check is None and "check_samples" in arguments:
            count = whole("check_samples", arguments["check_samples"], 256)
            check = randomness.draw(randomness.evenest_method, count, self.seed, stream=1)
        return used, check

    def _market(self, varying: Bools) -> Market:
        system, movable = self.system, self.forecast.movable
        units, pays_schedule = system.units, self.settlement == "schedule"
        held = movable & ~system.adjustable
        bid = np.nan_to_num(system.bid) * ~system.cut_off
        plant = np.isfinite(system.rated) | (varying & (units.kind == "sgen"))
        free_of_charge = movable & ~held & ~plant & np.isin(units.kind, UNIT_TABLES) & np.isnan(system.bid).all(axis=0)
        if pays_schedule and free_of_charge.any():
            raise InputError(
                f"{units.names(free_of_charge)}: adjustable but without a bid, "
                "so under settlement='schedule' its energy "
                "would be free in real time. Call set_adjustment_cost, or set adjustable to False."
            )
        may_fall_short = (varying & (units.kind != "storage")) | (system.outage_rate != 0)
        bid[:, (held & ~may_fall_short) | (self.forecast.fixed & ~varying & (system.outage_rate == 0))] = 0.0
        return Market(pays_schedule, movable, np.flatnonzero(held), bid)

    def _check_steps_stand_alone(self) -> None:
        system, storage = self.system, self.system.storage
        has_ramp = np.isfinite(system.bounds("ramp")).any(axis=0)
        adjusted = (has_ramp | (system.units.kind == "storage")) & self.market.movable & system.adjustable
        has_weights = np.array([weights is not None for weights in storage.wear_weights], dtype=bool)
        remembering = storage.unit[(storage.switching_cost > 0) | has_weights]
        for linked, how, mend in (
            (np.flatnonzero(adjusted), "a ramp or its charge", "Give whole days, or set adjustable to False."),
            (remembering, "its switching cost or wear weights", "Give whole days."),
        ):
            if len(linked):
                raise InputError(
                    f"{system.units.names(linked)} links one step to the next in real time, by {how}, "
                    f"and a set of scenarios for each step cannot say what follows what. {mend}"
                )

    @cached_property
    def conventional(self) -> Points:
        """The best dispatch at the forecast."""
        try:
            return optimum(self.system, self.forecast, self.times, must_balance=True)
        except InfeasibleError:
            if not self.system.settings.capped:
                raise
        uncapped = self.system.having(emission_cap=None, total_emission_cap=None)
        points = optimum(uncapped, self.forecast, self.times, must_balance=True)
        warn(
            "The forecast alone cannot keep the emission cap, so the conventional schedule is made without it. "
            "The cap holds for the expected emissions of the two-stage schedule."
        )
        return points

    def recourse(self, schedule: Points, futures: Futures) -> Batch:
        model = Recourse(self.system, self.market, self.forecast, alone=futures.by_step)
        model.operation.start_at(schedule)
        rows = slice(futures.rows_per_case)
        return Batch(model, model.cases(self.forecast[rows], schedule[rows]), corners=True)

    def real_time(self, schedule: Points, futures: Futures, batch: Batch | None = None) -> ProbabilisticResult:
        """A real-time OPF in each scenario."""
        batch = batch or self.recourse(schedule, futures)
        chunks = batch.chunks(len(futures), futures.rows_per_case, self.workers)
        tasks = ((batch.model, futures.inputs.take(rows), schedule, futures.step[rows]) for rows in chunks)
        with self.workers.bar(len(futures), "Real-time OPFs", "scenarios") as bar:
            return self.result_of(futures, Outcome.join(batch.run(_recourse_cases, tasks, self.workers, bar)))

    def result_of(self, futures: Futures, outcome: Outcome) -> ProbabilisticResult:
        if self.times is not None:
            hours = self.system.hours[futures.step[np.repeat(outcome.solved, futures.rows_per_case)]]
            outcome = replace(
                outcome, values=replace(outcome.values, totals=outcome.values.totals | {"duration_h": hours})
            )
        times = None if futures.by_step else self.times
        return probabilistic_result(
            self.system, outcome, futures.weights, futures.replicate, times, method=futures.method, seed=self.seed
        )

    def assess(self, schedule: Points, known: Points | None = None, **settings: Any) -> TwoStageResult:
        """Cost a schedule in the scenarios used, unless their points are `known`, and in those of the check."""
        batch = self.recourse(schedule, self.used) if known is None else None
        everything = np.ones(len(self.used), dtype=bool)
        used = (
            self.real_time(schedule, self.used, batch)
            if known is None
            else self.result_of(self.used, Outcome(known, everything, ~everything))
        )
        check = (
            None
            if self.check is None
            else self.real_time(schedule, self.check, batch if self.check.by_step == self.used.by_step else None)
        )
        stack = ResultData.of(
            self.system,
            over_time(self.system, schedule),
            self.times,
            settlement=self.settlement,
            seed=self.seed,
            **settings,
        )
        return TwoStageResult(stack, used, check)

    def remark(self, result: TwoStageResult) -> None:
        rows = "scenarios" if self.times is None else "steps of the scenarios"
        remark_on(self.system, result.real_time, f"{rows} used")
        if result.check is None:
            return
        remark_on(self.system, result.check, f"{rows} of the check")
        estimate = result.total_cost
        checked = weighting_of(result.check).expected_total("cost")
        error = weighting_of(result.check).total_error("cost")
        if abs(estimate - checked) > max(_FAR_ERRORS * error, _FAR_SHARE * abs(checked), 1e-6):
            warn(
                f"The estimated total, {estimate:,.2f}, is far from the {checked:,.2f} ± {error:.2g} of the check on "
                "fresh scenarios: the scenarios used are too few to stand for the rest. Trust .check, or "
                f"{_MORE_SCENARIOS.get(self.used.method, 'raise samples')}."
            )
        self._remark_on_caps(result.check)

    def _remark_on_caps(self, check: ProbabilisticResult) -> None:
        if not weighting_of(check).has_mean:
            return
        settings = self.system.settings
        for name in settings.capped:
            emitted = data_of(check).array(("emission", name))
            by_step = np.array([weights @ emitted[rows] for rows, weights, _ in weighting_of(check).by_step()])
            hours = self.system.hours if len(by_step) == len(self.system.hours) else np.nan
            for amount, cap, unit, argument in (
                (by_step.max(), settings.emission_cap.get(name), "t/h", "emission_cap"),
                (np.sum(by_step * hours), settings.total_emission_cap.get(name), "t", "total_emission_cap"),
            ):
                if cap is not None and amount > cap * (1 + _FAR_SHARE) + 1e-9:
                    warn(
                        f"In the check, the expected {name} emission reaches {amount:.5g} {unit}, "
                        f"above the {argument} of {cap:g}."
                    )


def _recourse_cases(model: Recourse, inputs: Inputs, schedule: Points, step: Any) -> Cases:
    return model.cases(inputs.conditions(), schedule[step])
