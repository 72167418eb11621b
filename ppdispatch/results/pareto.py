"""A front of cost against emission, or of other objectives."""

from typing import Any

import numpy as np
import pandas as pd

from ppdispatch.components.security.security import SECURITY_COST
from ppdispatch.results.base import SearchedResult
from ppdispatch.results.export.text import Section

_BEST_BY = {"cost": "cheapest", "emission": "cleanest", "losses_mw": "least losses", "voltage_deviation": "flattest"}


class ParetoResult(SearchedResult):
    """A row for each point, from the cheapest on, if cost is an objective; over a horizon, for each `(point, time)`.

    For a two-stage schedule, the rows are schedules, and the objectives are the expected ones.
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
        ends = [(_BEST_BY[key], front[key].idxmin()) for key in _BEST_BY if key in front]
        labels, points = zip(ends[0], ("compromise", self.compromise), *ends[1:], strict=True)
        marked = front.loc[list(points)].reset_index()
        title = f"Front of {len(front)} points (grid={settings['grid']}, search={settings['search']})"
        return [(title, front), ("", marked.set_axis(list(labels)))]

    @property
    def front(self) -> pd.DataFrame:
        """Each point's objectives, by their keys: per hour, or summed over the hours of a horizon."""
        keys = self._data.objectives if "objectives" in self._data.settings else ["cost", "emission"]
        by_row = pd.DataFrame({key: self._data.amounts(key) for key in keys}, self.index)
        return by_row.groupby(level=0).sum()

    @property
    def compromise(self) -> Any:
        """The point whose smaller improvement on the worst, as a share of each objective's range, is greatest."""
        front = self.front
        improvement = (front.max() - front) / (front.max() - front.min()).replace(0, np.nan)
        return int(improvement.fillna(1.0).min(axis=1).idxmax())
