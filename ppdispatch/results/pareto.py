"""A front of cost against emission."""

from typing import Any

import numpy as np
import pandas as pd

from ppdispatch.components.security.security import SECURITY_COST
from ppdispatch.results.base import OptimisedResult
from ppdispatch.results.export.text import Section


class ParetoResult(OptimisedResult):
    """A row for each point, from the cheapest to the cleanest; over a horizon, for each `(point, time)`.

    For a two-stage schedule, the rows are schedules, and costs and emissions are the expected ones.
    """

    _kind = "pareto"

    def _plots(self) -> list[str]:
        return ["front", *super()._plots()]

    def _tables(self) -> dict[str, pd.DataFrame]:
        return super()._tables() | {"front": self.front}

    def _security_cost(self) -> pd.Series:
        """By point."""
        return pd.Series(self._data.amounts(SECURITY_COST), self.index, name=SECURITY_COST).groupby(level=0).sum()

    def _security_cost_shown(self) -> float:
        """It differs from point to point."""
        return np.nan

    def _sections(self) -> list[Section]:
        front = self.front
        settings = self._data.settings
        marked = front.loc[[front.index[0], self.compromise, front.index[-1]]].reset_index()
        title = f"Front of {len(front)} points (grid={settings['grid']}, search={settings['search']})"
        return [(title, front), ("", marked.set_axis(["cheapest", "compromise", "cleanest"]))]

    @property
    def front(self) -> pd.DataFrame:
        """Each point's `cost` and `emission`: per hour, or in all over a horizon."""
        by_row = pd.DataFrame({key: self._data.amounts(key) for key in ("cost", "emission")}, self.index)
        return by_row.groupby(level=0).sum()

    @property
    def compromise(self) -> Any:
        """The point whose smaller improvement on the worst, as a share of each objective's range, is greatest."""
        front = self.front
        improvement = (front.max() - front) / (front.max() - front.min()).replace(0, np.nan)
        return int(improvement.fillna(1.0).min(axis=1).idxmax())
