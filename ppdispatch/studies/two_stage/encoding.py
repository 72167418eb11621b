"""A schedule as genes, a warm OPF that completes each candidate, and its fitness evaluation in real time.

A gene is a tap position, a unit's target power, or the price by which real time is steered under an emission cap. The
OPF finds the cheapest feasible operating point with a quadratic penalty on leaving the targets. So a candidate always
balances and keeps the limits, and its voltage set-points are the best for it.
"""

from dataclasses import replace

import numpy as np

from ppdispatch.arrays import Bools, Floats
from ppdispatch.components.battery_modes import BatteryModes
from ppdispatch.components.emissions import Emissions, keys
from ppdispatch.components.market import Market
from ppdispatch.components.security.security import Security
from ppdispatch.errors import InputError
from ppdispatch.grid.conditions import TAP_POS, Conditions
from ppdispatch.grid.system import System
from ppdispatch.model.scale import Scale
from ppdispatch.points.points import Key, Points
from ppdispatch.problems.opf import TARGET, TrackingOpf
from ppdispatch.search.genes import Genes
from ppdispatch.studies.batch import Outcome
from ppdispatch.studies.security.batch import batch_of
from ppdispatch.studies.two_stage.study import TwoStageStudy

# The price on leaving a target by the unit's whole range, as a multiple of a typical price. Firm units keep to their
# genes; the others give way, and so share what is left in their merit order.
_FIRM = 30.0
_YIELDING = 1.0
# A cap's gene g, from zero to this, is the price (exp(g) - 1) / 20, in typical costs per tonne.
_HIGHEST_PRICE_GENE = 8.0
_PRICE_DIVISOR = 20
_NO_SCHEDULE = 2.0  # the violation of a candidate that cannot be completed: worse than failing in every scenario


class Encoding:
    """Genes for the `chosen` units in each step, for the taps, and for the price of each `capped` pollutant."""

    def __init__(
        self, system: System, forecast: Conditions, start: Points, chosen: Bools, firm: Bools, capped: list[str]
    ) -> None:
        _refuse_battery_modes(system, forecast)
        scale = Scale.of(system, forecast)
        pollutants = system[Emissions].pollutants
        self._system = system
        self._forecast = forecast
        self._units = np.flatnonzero(chosen & (forecast.p_max > forecast.p_min).any(axis=0))
        self._per_tonne = {
            name: scale.price / pollutants[name].typical_intensity(scale) / _PRICE_DIVISOR for name in capped
        }
        self.genes, per_mw2h = self._genes(start, firm[self._units], scale)
        penalty = np.zeros((2, len(system.units)))
        penalty[1, self._units] = per_mw2h
        problem = TrackingOpf(system.without_caps(), self._conditions(self.genes.start[None]), penalty)
        problem.block.start_at(start)
        self._batch = batch_of(problem, corners=True)

    def _genes(self, start: Points, firm: Bools, scale: Scale) -> tuple[Genes, Floats]:
        """The genes' ranges and mutations, and each unit's penalty on the square of its distance from its target."""
        forecast = self._forecast
        taps = self._system.taps
        now = start.p[:, self._units]
        demand = np.abs(forecast.p_max[:, ~forecast.movable]).sum(axis=1).max() or scale.mva
        lower = np.maximum(forecast.p_min[:, self._units], now - demand)
        upper = np.minimum(forecast.p_max[:, self._units], now + demand)
        width = (upper - lower).max(axis=0)
        firmness = np.where(firm, _FIRM, _YIELDING)
        margin = width / firmness  # a target beyond a limit presses the unit against it
        how_often = np.where(firm, 1 / max(firm.sum(), 1), 0.5 / max((~firm).sum(), 1)) / len(now)
        prices_now = [
            np.log1p(start.totals.get(("emission_shadow_price", name), np.zeros(1)).mean() / unit)
            for name, unit in self._per_tonne.items()
        ]

        def joined(powers: Floats | float, positions: Floats | float, prices: list[float] | float) -> Floats:
            parts = ((powers, now.shape), (positions, len(taps)), (prices, len(self._per_tonne)))
            return np.concatenate([np.broadcast_to(value, shape).ravel() for value, shape in parts])

        genes = Genes(
            lower=joined(lower - margin, taps.lowest, 0.0),
            upper=joined(upper + margin, taps.highest, _HIGHEST_PRICE_GENE),
            start=joined(now, start.tap[0], prices_now),
            whole=joined(0.0, 1.0, 0.0) > 0,
            step=joined(width / 4, 2.0, 1.0),
            weight=joined(how_often, 0.2 / max(len(taps), 1), 0.3),
        )
        return genes, firmness * scale.price / width / 2

    def schedules(self, x: Floats, *, verify: bool) -> Outcome:
        """The candidates' operating points. One that the warm solver cannot complete counts as infeasible."""
        outcome = self._batch.candidates(self._conditions(x), verify=verify)
        price_genes = self._split(x)[2][outcome.solved].repeat(len(self._forecast), axis=0)
        totals = dict(outcome.values.totals)
        for gene, (name, unit) in zip(price_genes.T, self._per_tonne.items(), strict=True):
            totals.update(dict.fromkeys(keys("emission_shadow_price", name), np.expm1(gene) * unit))
        return replace(outcome, values=replace(outcome.values, totals=totals))

    def _split(self, x: Floats) -> list[Floats]:
        """The genes of the powers, of the taps, and of the prices."""
        return np.split(x, np.cumsum([len(self._forecast) * len(self._units), len(self._system.taps)]), axis=1)

    def _conditions(self, x: Floats) -> Conditions:
        powers, positions, _ = self._split(x)
        conditions = self._forecast.repeated(len(x))
        target = np.zeros(conditions.p_max.shape)
        target[:, self._units] = powers.reshape(len(conditions), len(self._units))
        return conditions.having(TARGET, target).having(TAP_POS, positions.repeat(len(self._forecast), axis=0))


def _refuse_battery_modes(system: System, forecast: Conditions) -> None:
    modes = system[BatteryModes]
    with_modes = modes.unit[modes.is_stated & forecast.movable[modes.unit]]
    if len(with_modes):
        raise InputError(
            f"{system.units.names(with_modes)} has a switching cost or a minimum power, "
            "which only a direct search models."
        )


class FitnessEvaluation:
    """Puts candidates through a real-time OPF in each scenario. The `firm` units keep closely to their genes."""

    def __init__(self, study: TwoStageStudy, firm: Bools) -> None:
        system = study.system
        coupled = system[Market].coupled(system, study.forecast)
        self.encoding = Encoding(system, study.forecast, study.conventional, coupled, firm, system.settings.capped)
        self._study = study
        self._batch = study.recourse(study.conventional, study.used)
        self._scenarios = study.used.inputs.conditions()

    def run(self, x: Floats, wanted: list[Key], *, verify: bool) -> dict[Key, Floats]:
        """The wanted totals per hour, by (candidates, rows of the scenarios); NaN where there is no solution."""
        workers = self._study.workers
        shares_program = self._study.system[Security].is_active(self._study.system)  # which grows as outages are met
        size = len(x) if shares_program else -(-len(x) // workers.count)
        tasks = ((x[first : first + size], wanted, verify) for first in range(0, len(x), size))
        return dict(zip(wanted, np.concatenate(list(workers.map(self._run, tasks)), axis=1), strict=True))

    def start_near(self, x: Floats) -> None:
        """Let each real-time OPF start from that of this candidate in the same scenario."""
        ahead = self.encoding.schedules(x[None], verify=False)
        if ahead.solved.all():
            guides = self._batch.problem.under(self._scenarios, ahead.values[self._study.used.step])
            self._batch.start_near(guides)

    def expected(self, totals: Floats) -> Floats:
        """The expectation (candidates, steps) of totals (candidates, rows of the scenarios)."""
        used = self._study.used
        is_of_step = used.step[:, None] == np.arange(len(self._study.forecast))
        return np.nan_to_num(totals) @ (used.row_weights[:, None] * is_of_step)

    @staticmethod
    def unmet(totals: dict[Key, Floats]) -> Floats:
        """Each candidate's share of scenarios without a solution."""
        failed = np.isnan(totals["cost"])
        return np.where(failed.all(axis=1), _NO_SCHEDULE, failed.mean(axis=1))

    def _run(self, x: Floats, wanted: list[Key], verify: bool) -> Floats:
        """By (wanted, candidates, rows of the scenarios)."""
        used = self._study.used
        steps = len(self._study.forecast)
        totals = np.full((len(wanted), len(x), len(used.step)), np.nan)
        ahead = self.encoding.schedules(x, verify=verify)
        candidates = np.flatnonzero(ahead.solved)
        at_once = max(1, self._batch.solver.chunk // len(used))
        for first in range(0, len(candidates), at_once):
            some = candidates[first : first + at_once]
            schedules = ahead.values[steps * first : steps * (first + len(some))]
            totals[:, some] = self._in_real_time(schedules, len(some), wanted, verify)
        return totals

    def _in_real_time(self, schedules: Points, count: int, wanted: list[Key], verify: bool) -> Floats:
        used = self._study.used
        by_row = schedules[(len(self._study.forecast) * np.arange(count)[:, None] + used.step).ravel()]
        conditions = self._batch.problem.under(self._scenarios.repeated(count), by_row)
        later = self._batch.candidates(conditions, verify=verify)
        totals = np.full((len(wanted), count * len(used.step)), np.nan)
        totals[:, np.repeat(later.solved, used.rows_per_case)] = [later.total(key) for key in wanted]
        return totals.reshape(len(wanted), count, -1)
