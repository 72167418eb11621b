"""Operating points with probabilities."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ppdispatch.arguments import number
from ppdispatch.arrays import Floats, Ints
from ppdispatch.errors import InputError, warn
from ppdispatch.grid.points import Key
from ppdispatch.results.base import Result, Section, Stack
from ppdispatch.uncertainty import statistics
from ppdispatch.uncertainty.scenarios import POINT_ESTIMATES

Statistic = Callable[[Floats, Floats, Ints], Floats]  # of values, weights and replicates


class ProbabilisticResult(Result):
    """A row for each scenario that has a solution (and for each step, if scenarios span time).

    `weights` are those scenarios' probabilities, scaled to sum to one. `failed` lists the others, each with its
    `probability` and, if a diagnosis was asked for, its `reason`; `violations` then holds the limits in the way.
    A statistic is a number for a key like "cost", and a Series by element for a key like ("bus", "vm_pu"). Over
    time it has a row for each step.
    """

    def __init__(
        self,
        stack: Stack,
        weights: pd.Series,
        replicate: Ints,
        failed: pd.DataFrame,
        violations: pd.DataFrame | None = None,
    ) -> None:
        super().__init__(stack)
        self.weights, self.failed, self.violations = weights, failed, violations
        self._replicate = replicate

    @property
    def total_cost(self) -> float:
        """The expected cost: per hour for one step, and in all for a horizon."""
        self._needs_scenarios()
        return self._expected_total("cost")

    @property
    def total_cost_stderr(self) -> float:
        self._needs_samples("standard error")
        self._needs_scenarios()
        return self._total_error("cost")

    def mean(self, key: Key) -> Any:
        return self._statistic(key, lambda values, weights, _: statistics.mean(values, weights))

    def std(self, key: Key) -> Any:
        """The standard deviation. It is NaN where the negative weight of "2m+1" makes the variance negative."""

        def deviation(values: Floats, weights: Floats, _: Ints) -> Floats:
            variance = statistics.variance(values, weights)
            if (negative := variance < -1e-12 * (1 + statistics.mean(values, weights) ** 2)).any():
                warn(f"The points of '2m+1' give {key!r} a negative variance, so it is NaN there. Use method='sobol'.")
            return np.where(negative, np.nan, np.sqrt(np.maximum(variance, 0)))

        return self._statistic(key, deviation)

    def quantile(self, key: Key, q: Any) -> Any:
        """The least value that is not exceeded with the probability `q`. For a list, a row for each."""
        self._needs_samples("quantiles")
        if np.iterable(q):
            found = {level: self.quantile(key, level) for level in q}
            if all(isinstance(value, float) for value in found.values()):
                return pd.Series(found, name=key)
            return pd.DataFrame(found).T if all(value.ndim == 1 for value in found.values()) else pd.concat(found)
        level = number("q", q, 0, 1)
        return self._statistic(key, lambda values, weights, _: statistics.quantile(values, weights, level))

    def cvar(self, key: Key, level: float = 0.95) -> Any:
        """The conditional value at risk: the mean of the highest `1 - level` of the probability."""
        self._needs_samples("CVaR")
        number("level", level, 0, 1 - 1e-9)
        return self._statistic(key, lambda values, weights, _: statistics.cvar(values, weights, level))

    def stderr(self, key: Key) -> Any:
        """The standard error of the mean.

        For "sobol" and "lhs" it comes from independent replicates of the design. Your own scenarios count as
        independent draws.
        """
        self._needs_samples("standard error")
        return self._statistic(key, self._error)

    def binding(self) -> pd.DataFrame:
        """Each limit that ever binds, with the probability that it does (over time: in its likeliest step)."""
        self._needs_samples("probabilities")
        self._needs_scenarios()
        stack, found = self._stack, []
        if not any(key[0] in ("setpoint", "binds") for key in stack.values):
            raise InputError("This result does not hold which limits bind; add 'binding' to keep=.")
        for key in stack.values:
            if key[0] == "binds":
                binds = np.nan_to_num(stack.values[key])
                probability = np.minimum(
                    np.max([weights @ binds[rows] for rows, weights, _ in self._steps()], axis=0), 1.0
                )
                found += [
                    (key[1], stack.elements[key[1]][k], stack.names[key[1]][k], key[2], probability[k])
                    for k in np.flatnonzero(probability)
                ]
        frame = pd.DataFrame(found, columns=["et", "element", "name", "limit", "probability"])
        return frame.sort_values("probability", ascending=False, kind="stable", ignore_index=True)

    @staticmethod
    def _error(values: Floats, weights: Floats, replicate: Ints) -> Floats:
        return statistics.standard_error(values, weights, replicate)

    @property
    def _method(self) -> str:
        return self._stack.settings["method"]

    @property
    def _row_weights(self) -> Floats:
        return self.weights.to_numpy().repeat(len(self) // len(self.weights))

    @property
    def _has_mean(self) -> bool:
        return len(self) > 0 and not (self._method in POINT_ESTIMATES and len(self.failed))

    def _left_out(self) -> str:
        total = len(self.failed) + len(self.weights)
        return (
            f"{len(self.failed)} of {total} scenarios, with a probability of {self.failed.probability.sum():.3g}, "
            "have no solution. They are listed in .failed, and the statistics leave them out."
        )

    def _needs_samples(self, what: str) -> None:
        if self._method in POINT_ESTIMATES:
            raise InputError(
                f"The points of {self._method!r} match a few moments, and give no {what}. Use method='sobol'."
            )

    def _needs_scenarios(self) -> None:
        if not self._has_mean:
            why = "a point estimate needs all of its points" if len(self) else "none is left"
            raise InputError(
                f"There are no statistics: {len(self.failed)} scenarios have no solution (see .failed), and {why}."
            )
        if len(self.failed):
            warn(self._left_out())

    def _steps(self) -> list[tuple[Any, Floats, Ints]]:
        """Each step's rows, with their weights and replicates."""
        weights = self.weights.to_numpy()
        if not isinstance(self.weights.index, pd.MultiIndex):
            count = len(self) // max(len(weights), 1)
            return [(slice(step, None, count), weights, self._replicate) for step in range(count)]
        step = pd.factorize(self.index.get_level_values(1))[0]
        return [
            (rows, weights[rows], self._replicate[rows])
            for rows in (np.flatnonzero(step == k) for k in range(step.max() + 1))
        ]

    def _statistic(self, key: Key, function: Statistic) -> Any:
        self._needs_scenarios()
        values = self._array(key)
        found = np.array([function(values[rows], weights, replicate) for rows, weights, replicate in self._steps()])
        elements = self._stack.elements[key[0]] if found.ndim == 2 else None
        if not isinstance(self.index, pd.MultiIndex):
            return float(found[0]) if elements is None else pd.Series(found[0], elements, name=key)
        times = self.index.unique(level=1)
        return pd.Series(found, times, name=key) if elements is None else pd.DataFrame(found, times, elements)

    def _amounts(self, key: Key) -> Floats:
        """Each row's total: per hour for a single step, and for its length over a horizon."""
        return self._array(key) * (self._array("duration_h") if "duration_h" in self else 1.0)

    def _totals_by_scenario(self, key: Key) -> Floats:
        return self._amounts(key).reshape(len(self.weights), -1).sum(axis=1)

    def _expected_total(self, key: Key) -> float:
        return float(self._totals_by_scenario(key) @ self.weights.to_numpy()) if self._has_mean else np.nan

    def _total_error(self, key: Key) -> float:
        if not self._has_mean:
            return np.nan
        whole = [(slice(None), self.weights.to_numpy(), self._replicate)]
        parts = self._steps() if isinstance(self.weights.index, pd.MultiIndex) else whole
        totals = self._totals_by_scenario(key)
        return float(np.linalg.norm([self._error(totals[rows, None], *rest) for rows, *rest in parts]))

    def _sections(self) -> list[Section]:
        title = (
            f"Probabilistic result ({self._stack.settings['grid']}, {self._method}, {len(self.weights):,} scenarios)"
        )
        remarks: list[Section] = [("", self._left_out())] if len(self.failed) else []
        if not self._has_mean:
            return [(title, "No statistics."), *remarks]
        if isinstance(self.index, pd.MultiIndex):
            totals = pd.DataFrame({key: [self._expected_total(key)] for key in self._totals()}, ["expected in all"])
            return [(title, totals.rename(columns=lambda key: key.replace("_mw", "_mwh"))), *remarks]
        totals = self._summary(pd.DataFrame({key: self[key] for key in self._totals()}))
        sections: list[Section] = [(title, totals.T)]
        units = self._by_unit()
        if units.shape[1]:  # keep= may have left them out
            sections.append(("Power in MW", self._summary(units)))
        return sections + remarks

    def _summary(self, frame: pd.DataFrame) -> pd.DataFrame:
        values, weights = frame.to_numpy(), self.weights.to_numpy()
        table = {
            "mean": statistics.mean(values, weights),
            "std": np.sqrt(np.maximum(statistics.variance(values, weights), 0)),
        }
        if self._method not in POINT_ESTIMATES:
            table |= {f"{q:.0%}": statistics.quantile(values, weights, q) for q in (0.05, 0.5, 0.95)}
            table["stderr"] = self._error(values, weights, self._replicate)
        return pd.DataFrame(table, frame.columns)
