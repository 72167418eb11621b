"""Adequacy indices."""

from typing import Any

import pandas as pd

from ppdispatch.results.base import Result
from ppdispatch.results.data import ResultData
from ppdispatch.results.export.text import Section


class AdequacyResult(Result):
    """A row for each step, with its "lolp" and its expected "unserved_mw".

    `capacity_table` has a row for each amount of capacity that can be out: what is then available, its probability,
    and the probability of that much or more.
    """

    _kind = "adequacy"

    def __init__(self, data: ResultData, capacity_table: pd.DataFrame) -> None:
        super().__init__(data)
        self.capacity_table = capacity_table

    def _fields(self) -> dict[str, Any]:
        return {"capacity_table": self.capacity_table}

    def _plots(self) -> list[str]:
        return ["risk"]

    def _sections(self) -> list[Section]:
        hours = self._data.array("duration_h").sum()
        capacity = self.capacity_table.available_mw.max()
        indices = {"lole_h": self.lole_h, "eens_mwh": self.eens_mwh, "peak_load_mw": self._data.array("load_mw").max()}
        return [(f"Adequacy over {hours:,g} h, with {capacity:,g} MW of capacity", pd.DataFrame(indices, [""]))]

    @property
    def lole_h(self) -> float:
        """The expected hours with loss of load, over all steps."""
        return float(self._data.amounts("lolp").sum())

    @property
    def eens_mwh(self) -> float:
        """The expected energy not served, over all steps."""
        return float(self._data.amounts("unserved_mw").sum())
