"""Operating points over time."""

import numpy as np
import pandas as pd

from ppdispatch.errors import listing
from ppdispatch.results.base import Result, Section, Stack


class ScheduleResult(Result):
    """A row for each step. Costs and emissions are per hour, and `result["duration_h"]` is each step's length."""

    @property
    def total_cost(self) -> float:
        return self._over_time("cost")

    @property
    def total_emission(self) -> float:
        """Tonnes of CO₂."""
        return self._over_time("emission")

    @property
    def gap(self) -> float:
        """The share by which other choices of when batteries run might be cheaper (in a rolling run: in any window)."""
        return float(self._array("gap").max(initial=0))

    def _over_time(self, key: str) -> float:
        return float(self._array(key) @ self._array("duration_h"))

    def _sections(self) -> list[Section]:
        units, hours = self._by_unit(), self._array("duration_h")
        table = pd.DataFrame({"energy_mwh": units.T @ hours, "min_mw": units.min(), "max_mw": units.max()})
        if len(self) and ("storage", "soc_percent") in self:
            table["end_soc_percent"] = self._by_unit("soc_percent", ("storage",)).iloc[-1]
        totals = pd.DataFrame(
            {key.replace("_mw", "_mwh"): [self._over_time(key)] for key in self._totals()}, ["in all"]
        )
        title = f"Schedule of {len(self)} steps, {np.round(hours.sum(), 4):g} h ({self._stack.settings['grid']})"
        gap = [("", f"The batteries' choices are within {self.gap:.2g} of the best.")] if self.gap > 1e-6 else []
        return [(title, table), ("", totals), *gap]


class RollingResult(ScheduleResult):
    """The steps as they were realised.

    `forecast_error` is the root-mean-square error of the forecast and of persistence on held-out history, by lead,
    in terms of power or price; None without history.
    """

    def __init__(self, stack: Stack, forecast_error: pd.DataFrame | None) -> None:
        super().__init__(stack)
        self.forecast_error = forecast_error

    @property
    def finished(self) -> bool:
        return len(self) == self._stack.settings["steps"]

    def _sections(self) -> list[Section]:
        steps = self._stack.settings["steps"]
        left = f"The run stopped after {len(self)} of {steps} steps; pass this as resume= to go on."
        remarks = [self._missed_end_charges(), "" if self.finished else left]
        return super()._sections() + [("", remark) for remark in remarks if remark]

    def _missed_end_charges(self) -> str:
        """A remark, or nothing."""
        if not len(self) or ("storage", "missed_end_mwh") not in self:
            return ""
        missed = self["storage", "missed_end_mwh"].iloc[-1]
        if not (missed > 0).any():
            return ""
        return (
            f"storage {listing(missed.index[missed > 0])} ends {missed.sum():.4g} MWh below its end charge "
            "(end_soc_percent): in the steps that were left, it could not get there without shedding load. "
            "See 'missed_end_mwh'."
        )
