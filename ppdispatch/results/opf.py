"""One operating point."""

import math

import pandas as pd

from ppdispatch.results.base import SearchedResult
from ppdispatch.results.export.text import Section
from ppdispatch.results.gap import remark_on_gap


class OpfResult(SearchedResult):
    """One operating point."""

    _kind = "opf"

    def _plots(self) -> list[str]:
        return ["schedule", *super()._plots()]

    def _sections(self) -> list[Section]:
        data = self._data
        units = pd.DataFrame({column: data.by_unit(column).iloc[0] for column in ("p_mw", "q_mvar")})
        totals = pd.DataFrame({key: data.array(key) for key in data.shown_totals()}, ["per hour"])
        title = f"Optimal power flow ({data.settings['grid']})"
        if data.has_commitment:
            units["on"] = data.by_unit("on").iloc[0]
        return [(title, units.dropna(axis=1, how="all")), ("", totals), *self._remarks()]

    def _remarks(self) -> list[Section]:
        data = self._data
        if self.history is not None:
            evaluations = self.history.evaluations.max()
            text = f"This is the best of {evaluations:,} candidates of {data.settings['search']}; a better may exist."
            return [("", text)]
        has_choices = data.has_commitment or data.has_pieces
        return remark_on_gap(data, self.gap) if has_choices and not math.isnan(self.gap) else []

    @property
    def cost(self) -> float:
        """The total cost per hour."""
        return float(self._data.array("cost")[0])

    @property
    def gap(self) -> float:
        """The share by which other whole-numbered choices, or other pieces, might be cheaper; NaN for a search."""
        return self._data.settings.get("gap") or 0.0

    @property
    def emission(self) -> float:
        """Tonnes of CO₂ per hour."""
        return float(self._data.array("emission")[0])
