"""Set-points that keep the limits with a stated probability."""

from typing import Any

import numpy as np
import pandas as pd

from ppdispatch.grid.controls import CURTAILED, PARTICIPATION
from ppdispatch.results.data import ResultData, data_of
from ppdispatch.results.export.text import Section
from ppdispatch.results.opf import OpfResult
from ppdispatch.results.power_flow import PowerFlowResult, risk_sections


class ChanceResult(OpfResult):
    """The row is the plan at the forecast. `deterministic` is the optimum without margins.

    `check` holds the plan's power flows in fresh scenarios. `binding` lists the limits whose margins bind too.
    """

    _kind = "chance"

    def __init__(self, data: ResultData, deterministic: OpfResult, check: PowerFlowResult, expected: pd.Series) -> None:
        """`expected` has the means of the cost and the emission."""
        super().__init__(data)
        self.deterministic = deterministic
        self.check = check
        self._expected = expected

    def _fields(self) -> dict[str, Any]:
        return {"deterministic": self.deterministic, "check": self.check, "expected": self._expected}

    def _tables(self) -> dict[str, pd.DataFrame]:
        return {"check.exceedance": self.check.exceedance(), "check.failed": self.check.failed}

    def _plots(self) -> list[str]:
        return [*super()._plots(), "distribution"]

    def _sections(self) -> list[Section]:
        data = self._data
        settings = data.settings
        of_what = "any limit" if settings["joint"] else "each limit"
        title = f"Chance-constrained OPF ({settings['grid']}, a risk of {settings['risk']:g} for {of_what})"
        costs = {
            "expected": self.cost,
            "at the forecast": self["cost"].iloc[0],
            "deterministic": self.deterministic.cost,
            "price of safety": self.price_of_safety,
        }
        units = {"p_mw": data.by_unit().iloc[0], "deterministic p_mw": data_of(self.deterministic).by_unit().iloc[0]}
        for column in (PARTICIPATION.name, CURTAILED.name):
            values = data.by_unit(column).iloc[0]
            if np.nan_to_num(values).any():
                units[column] = values
        count = len(self.check) + len(self.check.failed)
        return [
            (title, pd.DataFrame(costs, ["cost per hour"])),
            *risk_sections(self.check, f"Check on {count:,} fresh power flows"),
            ("Set-points", pd.DataFrame(units, units["p_mw"].index)),
        ]

    @property
    def cost(self) -> float:
        """The expected cost per hour. `result["cost"]` is that at the forecast."""
        return float(self._expected["cost"])

    @property
    def emission(self) -> float:
        """The expected tonnes of CO₂ per hour."""
        return float(self._expected["emission"])

    @property
    def price_of_safety(self) -> float:
        """What the plan costs more per hour than the deterministic optimum, both at the forecast."""
        return super().cost - self.deterministic.cost
