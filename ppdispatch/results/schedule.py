"""Operating points over time."""

from typing import Any

import numpy as np
import pandas as pd

from ppdispatch.errors import listing
from ppdispatch.results.base import OptimisedResult
from ppdispatch.results.data import ResultData
from ppdispatch.results.export.text import Section
from ppdispatch.results.gap import remark_on_gap


class ScheduleResult(OptimisedResult):
    """A row for each step. Costs and emissions are per hour, and `result["duration_h"]` is each step's length."""

    _kind = "schedule"

    def _plots(self) -> list[str]:
        return ["dispatch", *(["commitment"] if self._data.has_commitment else []), *super()._plots()]

    def _sections(self) -> list[Section]:
        data = self._data
        units = data.by_unit()
        hours = data.array("duration_h")
        table = pd.DataFrame({"energy_mwh": units.T @ hours, "min_mw": units.min(), "max_mw": units.max()})
        if len(self) and ("storage", "soc_percent") in self:
            table["end_soc_percent"] = data.by_unit("soc_percent", ("storage",)).iloc[-1]
        totals = {key.replace("_mw", "_mwh"): [self._in_all(key)] for key in data.shown_totals()}
        title = f"Schedule of {len(self)} steps, {np.round(hours.sum(), 4):g} h ({data.settings['grid']})"
        sections: list[Section] = [(title, table), ("", pd.DataFrame(totals, ["in all"]))]
        if data.has_commitment:
            table["hours_on"] = data.by_unit("on").T @ hours
        return sections + remark_on_gap(data, self.gap)

    @property
    def total_cost(self) -> float:
        """The cost of all steps."""
        return self._in_all("cost")

    @property
    def total_emission(self) -> float:
        """Tonnes of CO₂."""
        return self._in_all("emission")

    @property
    def gap(self) -> float:
        """The share by which other choices of when units and batteries run might be cheaper, in any one solve."""
        return float(self._data.array("gap").max(initial=0))

    def _in_all(self, key: str) -> float:
        return float(self._data.amounts(key).sum())


class RollingResult(ScheduleResult):
    """The steps as they were realised.

    `forecast_error` is the root-mean-square error of the forecast and of persistence on held-out history, by lead,
    in terms of power or price; None without history.
    """

    _kind = "rolling"

    def __init__(self, data: ResultData, forecast_error: pd.DataFrame | None) -> None:
        super().__init__(data)
        self.forecast_error = forecast_error

    def _fields(self) -> dict[str, Any]:
        return {"forecast_error": self.forecast_error}

    def _sections(self) -> list[Section]:
        sections = super()._sections()
        if missed := missed_end_charges(self):
            sections.append(("", missed))
        if not self.finished:
            steps = self._data.settings["steps"]
            sections.append(("", f"The run stopped after {len(self)} of {steps} steps; pass this as resume= to go on."))
        return sections

    @property
    def finished(self) -> bool:
        """Whether it has all steps of its profiles."""
        return len(self) == self._data.settings["steps"]


def missed_end_charges(result: RollingResult) -> str:
    """A remark on the batteries that end below their end charge, or nothing."""
    if not len(result) or ("storage", "missed_end_mwh") not in result:
        return ""
    missed = result["storage", "missed_end_mwh"].iloc[-1]
    if not (missed > 0).any():
        return ""
    return (
        f"storage {listing(missed.index[missed > 0])} ends {missed.sum():.4g} MWh below its end charge "
        "(end_soc_percent): in the steps that were left, it could not get there without shedding load. "
        "See 'missed_end_mwh'."
    )
