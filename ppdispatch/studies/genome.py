"""A schedule as genes, and a warm OPF that completes each candidate.

A gene is a tap position, the power wished of a unit, or the price by which real time is steered under an emission
cap. The OPF finds the cheapest feasible operating point with a quadratic price on leaving the wishes. So a candidate
always balances and keeps the limits, and its voltage set-points are the best for it.
"""

from dataclasses import replace

import numpy as np

from ppdispatch.arrays import Bools, Floats
from ppdispatch.errors import InputError
from ppdispatch.grid.conditions import Conditions
from ppdispatch.grid.emissions import keys
from ppdispatch.grid.points import Key, Points
from ppdispatch.grid.system import System
from ppdispatch.model.emission import typical_intensity
from ppdispatch.model.opf import Opf
from ppdispatch.model.program import Cases
from ppdispatch.model.scale import Scale
from ppdispatch.search.genetic import Genes
from ppdispatch.studies.batch import Batch, Outcome
from ppdispatch.studies.market import Study

# The price on leaving a wish by the unit's whole range, as a multiple of a typical price. Firm units keep to their
# genes; the others give way, and so share what is left in their merit order.
_FIRM, _YIELDING = 30.0, 1.0
_STEERING = 8.0  # a steering gene g is the price (exp(g) - 1) / 20, in typical costs per tonne


class Genome:
    """Genes for the `chosen` units in each step, for the taps, and for the steering price of each capped pollutant."""

    def __init__(
        self, system: System, forecast: Conditions, start: Points, chosen: Bools, firm: Bools, steered: list[str]
    ) -> None:
        storage = system.storage
        if (
            whole := storage.unit[(storage.switching_cost + storage.min_running > 0) & forecast.movable[storage.unit]]
        ).size:
            raise InputError(
                f"{system.units.names(whole)} has a switching cost or a minimum power, "
                "which only a direct search models."
            )
        self.units = np.flatnonzero(chosen & (forecast.p_max > forecast.p_min).any(axis=0))
        scale, now, firm, taps = Scale.of(system, forecast), start.p[:, self.units], firm[self.units], system.taps
        demand = np.abs(forecast.p_max[:, ~forecast.movable]).sum(axis=1).max() or scale.mva
        lower = np.maximum(forecast.p_min[:, self.units], now - demand)
        upper = np.minimum(forecast.p_max[:, self.units], now + demand)
        width, stiffness = (upper - lower).max(axis=0), np.where(firm, _FIRM, _YIELDING)
        pull = np.zeros((2, len(system.units)))
        pull[1, self.units] = stiffness * scale.price / width / 2
        self._model = Opf(
            system.having(emission_cap=None, total_emission_cap=None),
            forecast,
            free_taps=False,
            must_balance=True,
            pull=pull,
        )
        self._model.operation.start_at(start)
        self._per_tonne = {
            name: scale.price / typical_intensity(system.emissions[name], scale) / 20 for name in steered
        }
        prices = [
            np.log1p(start.totals.get(("emission_shadow_price", name), np.zeros(1)).mean() / unit)
            for name, unit in self._per_tonne.items()
        ]

        def genes(powers: Floats | float, positions: Floats | float, steering: Floats | list[float] | float) -> Floats:
            parts = ((powers, now.shape), (positions, len(taps)), (steering, len(steered)))
            return np.concatenate([np.broadcast_to(value, shape).ravel() for value, shape in parts])

        margin = width / stiffness  # a wish beyond a limit presses the unit against it
        often = np.where(firm, 1 / max(firm.sum(), 1), 0.5 / max((~firm).sum(), 1)) / len(now)
        self.genes = Genes(
            lower=genes(lower - margin, taps.lowest, 0.0),
            upper=genes(upper + margin, taps.highest, _STEERING),
            start=genes(now, start.tap[0], prices),
            whole=genes(0.0, 1.0, 0.0) > 0,
            step=genes(width / 4, 2.0, 1.0),
            weight=genes(often, 0.2 / max(len(taps), 1), 0.3),
        )
        self.batch = Batch(self._model, self._cases(self.genes.start[None]), corners=True)

    def schedules(self, x: Floats) -> Outcome:
        """The candidates' operating points. One that the warm solver cannot complete counts as infeasible."""
        outcome = self.batch.solve(self._cases(x), fall_back=False)
        steering = np.expm1(x[outcome.solved, x.shape[1] - len(self._per_tonne) :]).repeat(
            len(self._model.weight), axis=0
        )
        prices = {
            key: gene * unit
            for gene, (name, unit) in zip(steering.T, self._per_tonne.items(), strict=True)
            for key in keys("emission_shadow_price", name)
        }
        return replace(outcome, values=replace(outcome.values, totals=outcome.values.totals | prices))

    def _cases(self, x: Floats) -> Cases:
        model = self._model
        powers, positions, _ = np.split(
            x, np.cumsum([len(model.weight) * len(self.units), len(model.taps.taps)]), axis=1
        )
        wish = np.zeros((len(x), *model.wish.shape))
        wish[:, :, self.units] = powers.reshape(len(x), len(model.weight), len(self.units)) / model.scale.mva
        return Cases.holding(model.wish, wish) | model.taps.cases(positions)


class Trial:
    """Puts candidates through a real-time OPF in each scenario."""

    def __init__(self, study: Study, chosen: Bools, firm: Bools) -> None:
        self.study, self._futures = study, study.used
        self.genome = Genome(
            study.system, study.forecast, study.conventional, chosen, firm, study.system.settings.capped
        )
        self._batch, self._scenarios = study.recourse(study.conventional, study.used), study.used.inputs.conditions()

    def run(self, x: Floats, wanted: list[Key]) -> Floats:
        """The wanted totals per hour (keys, candidates, rows of the scenarios); NaN where there is no solution."""
        workers = self.study.workers
        size = max(1, min(-(-len(x) // workers.count), self._batch.solver.chunk // len(self._futures)))
        tasks = ((x[first : first + size], wanted) for first in range(0, len(x), size))
        return np.concatenate(list(workers.map(self._run, tasks)), axis=1)

    def expected(self, totals: Floats) -> Floats:
        """The expectation (..., steps) of totals (..., rows of the scenarios)."""
        futures = self._futures
        return np.nan_to_num(totals) @ (
            futures.row_weights[:, None] * (futures.step[:, None] == np.arange(len(self.study.forecast)))
        )

    def unmet(self, totals: Floats) -> Floats:
        """Each candidate's share of scenarios without a solution; 2 if the candidate itself has none."""
        failed = np.isnan(totals[0])
        return np.where(failed.all(axis=1), 2.0, failed.mean(axis=1))

    def _run(self, x: Floats, wanted: list[Key]) -> Floats:
        futures, ahead = self._futures, self.genome.schedules(x)
        rows, count = len(futures.step), int(ahead.solved.sum())
        totals = np.full((len(wanted), len(x), rows), np.nan)
        if count:
            schedule = ahead.values[(len(self.study.forecast) * np.arange(count)[:, None] + futures.step).ravel()]
            later = self._batch.solve(
                self._batch.model.cases(self._scenarios[np.tile(np.arange(rows), count)], schedule), fall_back=False
            )
            found = np.full((len(wanted), count * rows), np.nan)
            found[:, np.repeat(later.solved, futures.rows_per_case)] = [later.total(key) for key in wanted]
            totals[:, ahead.solved] = found.reshape(len(wanted), count, rows)
        return totals
