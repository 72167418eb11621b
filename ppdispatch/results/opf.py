"""One operating point."""

import pandas as pd

from ppdispatch.results.base import OptimisedResult
from ppdispatch.results.export.text import Section
from ppdispatch.results.gap import remark_on_gap


class OpfResult(OptimisedResult):
    """One operating point."""

    _kind = "opf"

    def _plots(self) -> list[str]:
        return ["schedule", *super()._plots()]

    def _sections(self) -> list[Section]:
        data = self._data
        units = pd.DataFrame({column: data.by_unit(column).iloc[0] for column in ("p_mw", "q_mvar")})
        totals = pd.DataFrame({key: data.array(key) for key in data.shown_totals()}, ["per hour"])
        title = f"Optimal power flow ({data.settings['grid']})"
        if not data.has_commitment:
            return [(title, units.dropna(axis=1, how="all")), ("", totals)]
        units["on"] = data.by_unit("on").iloc[0]
        return [(title, units.dropna(axis=1, how="all")), ("", totals), *remark_on_gap(data, self.gap)]

    @property
    def cost(self) -> float:
        """The total cost per hour."""
        return float(self._data.array("cost")[0])

    @property
    def gap(self) -> float:
        """The share by which other whole-numbered choices might be cheaper."""
        return self._data.settings.get("gap") or 0.0

    @property
    def emission(self) -> float:
        """Tonnes of CO₂ per hour."""
        return float(self._data.array("emission")[0])
