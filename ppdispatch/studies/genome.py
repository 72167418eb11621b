"""A schedule as genes, and a warm OPF that completes each candidate.

A gene is a tap position, or the power wished of a unit whose schedule changes what is paid. The OPF finds the
cheapest feasible operating point with a quadratic price on leaving the wishes. So a candidate always balances and
keeps the limits, and its voltage set-points are the best for it.
"""

import numpy as np

from ppdispatch.arrays import Floats
from ppdispatch.grid.points import Points
from ppdispatch.model.program import Cases
from ppdispatch.model.scale import Scale
from ppdispatch.model.two_stage import Completion, Risk
from ppdispatch.results.statistics import risk_adjusted
from ppdispatch.search.genetic import Genes
from ppdispatch.studies.batch import Batch, Outcome
from ppdispatch.studies.market import Study

# The price on leaving a wish by the unit's whole range, as a multiple of a typical price. Plants and held units
# keep to their genes; the others give way, and so share what is left in their merit order.
_FIRM, _YIELDING = 30.0, 1.0


class Genome:
    def __init__(self, study: Study, risk: Risk) -> None:
        self.study, self.risk = study, risk
        system, forecast, start = study.system, study.forecast, study.conventional
        self.units = np.flatnonzero(study.market.coupled & (forecast.p_max > forecast.p_min).any(axis=0))
        demand = np.abs(forecast.p_max[:, ~forecast.movable]).sum(axis=1).max() or Scale.of(system, forecast).mva
        now = start.p[:, self.units]
        lower, upper = np.maximum(forecast.p_min[:, self.units], now - demand), np.minimum(forecast.p_max[:, self.units], now + demand)
        width = (upper - lower).max(axis=0)
        firm = (np.isfinite(system.rated) | study.inputs.varying | ~system.adjustable)[self.units]
        stiffness = np.where(firm, _FIRM, _YIELDING)
        bid = np.zeros((2, len(system.units)))
        bid[1, self.units] = stiffness * Scale.of(system, forecast).price / width / 2
        self.completion = Completion(system, forecast, bid)
        margin, taps = width / stiffness, system.taps  # a wish beyond a limit presses the unit against it

        def both(powers: Floats, positions: Floats | float) -> Floats:
            return np.append(np.broadcast_to(powers, now.shape), np.broadcast_to(positions, len(taps)))

        self.genes = Genes(
            lower=both(lower - margin, taps.lowest),
            upper=both(upper + margin, taps.highest),
            start=both(now, start.tap[0]),
            whole=both(0 * now, 1.0) > 0,
            step=both(width / 4, 2.0),
            weight=both(np.where(firm, 1 / max(firm.sum(), 1), 0.5 / max((~firm).sum(), 1)) / len(now), 0.2 / max(len(taps), 1)),
        )
        self.completion.operation.start_at(start)
        self._day_ahead = Batch(self.completion, self._cases(self.genes.start[None]), corners=True)
        self._real_time = study.batch(start)
        self._scenarios = study.inputs.conditions()

    def schedules(self, x: Floats) -> Outcome:
        """The candidates' operating points. One that the warm solver cannot complete counts as infeasible."""
        return self._day_ahead.solve(self._cases(x), fall_back=False)

    def fitness(self, x: Floats) -> tuple[Floats, Floats]:
        """Each candidate's expected total cost, and the probability of the scenarios that it cannot meet."""
        workers, weights = self.study.workers, self.study.scenarios.weights.to_numpy()
        size = max(1, min(-(-len(x) // workers.count), self._real_time.solver.chunk // len(weights)))
        parts = workers.map(self._evaluate, ((x[first : first + size],) for first in range(0, len(x), size)))
        totals = np.concatenate(list(parts))
        violation = np.where(np.isnan(totals).all(axis=1), 2.0, np.isnan(totals) @ weights)
        return risk_adjusted(np.nan_to_num(totals).T, weights, self.risk.weight, self.risk.level), violation

    def _evaluate(self, x: Floats) -> Floats:
        """The total cost (candidates, scenarios); NaN where there is no solution."""
        study, ahead = self.study, self.schedules(x)
        count, steps = len(study.scenarios), study.steps
        totals = np.full((len(x), count), np.nan)
        if ahead.solved.any():
            assert isinstance(ahead.values, Points)
            rows = np.arange(len(ahead.values)).reshape(-1, 1, steps).repeat(count, axis=1).ravel()
            conditions = self._scenarios[np.tile(np.arange(count * steps), ahead.solved.sum())]
            later = self._real_time.solve(study.recourse.cases(conditions, ahead.values[rows]), fall_back=False)
            found = np.full(len(later.solved), np.nan)
            found[later.solved] = later.total("cost").reshape(-1, steps).sum(axis=1)
            totals[ahead.solved] = found.reshape(-1, count)
        return totals

    def _cases(self, x: Floats) -> Cases:
        taps = len(self.study.system.taps)
        wish = np.zeros((len(x), self.study.steps, len(self.study.system.units)))
        wish[:, :, self.units] = x[:, : x.shape[1] - taps].reshape(len(x), self.study.steps, -1)
        return self.completion.cases(wish, x[:, x.shape[1] - taps :])
