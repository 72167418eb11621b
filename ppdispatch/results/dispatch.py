"""Whole distributions from discrete states, and adequacy indices."""

from typing import Any

import numpy as np
import pandas as pd

from ppdispatch.arguments import whole
from ppdispatch.arrays import Floats, Ints
from ppdispatch.grid.points import Key
from ppdispatch.results.base import Result, Section, Stack
from ppdispatch.results.probabilistic import ProbabilisticResult
from ppdispatch.uncertainty import statistics


class DispatchResult(ProbabilisticResult):
    """A row for each state."""

    @property
    def lolp(self) -> float:
        """The probability that load is lost."""
        return float(self.weights.to_numpy() @ (self._array("unserved_mw") > 0))

    @property
    def error_bound(self) -> float:
        """How far a probability such as `lolp` can be off because not all states are dispatched (95 % confidence)."""
        return self._stack.settings["error_bound"]

    def pdf(self, key: Key, bins: int = 1500) -> Any:
        """The probability of each of `bins` evenly spaced values: a Series, or a column for each element."""
        self._needs_scenarios()
        values = self._array(key)
        low, high = np.nanmin(values), np.nanmax(values)
        grid = np.linspace(low, high, whole("bins", bins, 2) if high > low else 1)
        place = (
            np.rint(np.nan_to_num(values - low) / ((high - low) or 1.0) * (len(grid) - 1))
            .astype(np.int64)
            .reshape(len(values), -1)
        )
        mass = np.array([np.bincount(column, self.weights.to_numpy(), len(grid)) for column in place.T]).T
        index = pd.Index(grid, name=key if isinstance(key, str) else key[-1])
        if values.ndim == 1:
            return pd.Series(mass[:, 0], index, name="probability")
        return pd.DataFrame(np.where(np.isnan(values[0]), np.nan, mass), index, self._stack.elements[key[0]])

    @staticmethod
    def _error(values: Floats, weights: Floats, replicate: Ints) -> Floats:
        """Only the sampled outage states have a standard error."""
        if not (sampled := replicate >= 0).any():
            return np.zeros(values.shape[1:])
        share = weights[sampled].sum()
        return share * statistics.standard_error(values[sampled], weights[sampled] / share, replicate[sampled])

    def _sections(self) -> list[Section]:
        bound = f" (within {self.error_bound:.2g})" if self.error_bound else ""
        return [*super()._sections(), ("", f"Loss-of-load probability: {self.lolp:.5g}{bound}")]


class AdequacyResult(Result):
    """A row for each step, with its "lolp" and its expected "unserved_mw".

    `capacity_table` has a row for each amount of capacity that can be out: what is then available, its probability,
    and the probability of that much or more.
    """

    def __init__(self, stack: Stack, capacity_table: pd.DataFrame) -> None:
        super().__init__(stack)
        self.capacity_table = capacity_table

    @property
    def lole_h(self) -> float:
        """The expected hours with loss of load, over all steps."""
        return float(self._array("lolp") @ self._array("duration_h"))

    @property
    def eens_mwh(self) -> float:
        """The expected energy not served, over all steps."""
        return float(self._array("unserved_mw") @ self._array("duration_h"))

    def _sections(self) -> list[Section]:
        hours, capacity = self._array("duration_h").sum(), self.capacity_table.available_mw.max()
        title = f"Adequacy over {hours:,g} h, with {capacity:,g} MW of capacity"
        return [
            (
                title,
                pd.DataFrame(
                    {
                        "lole_h": [self.lole_h],
                        "eens_mwh": [self.eens_mwh],
                        "peak_load_mw": [self._array("load_mw").max()],
                    },
                    [""],
                ),
            )
        ]
