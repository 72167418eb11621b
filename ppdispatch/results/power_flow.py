"""Power flows with probabilities, and the limits that they break."""

from typing import Any

import numpy as np
import pandas as pd

from ppdispatch.arrays import Ints
from ppdispatch.errors import InputError
from ppdispatch.results.data import ResultData
from ppdispatch.results.export.text import Section
from ppdispatch.results.limits import stated_limits
from ppdispatch.results.probabilistic import ProbabilisticResult
from ppdispatch.results.tables.readout import LOSSES

VIOLATED = "violated"  # a total: 1 in a row that breaks any limit
NOT_CONVERGED = ("power_flow", "", "", "converged")  # its `et`, `element`, `name` and `limit`

_LIMITS_SHOWN = 10


class PowerFlowResult(ProbabilisticResult):
    """A row for each scenario whose power flow converged. `failed` lists the others, which count as violations."""

    _kind = "power_flow"

    def __init__(
        self, data: ResultData, weights: pd.Series, replicate: Ints, failed: pd.DataFrame, limits: pd.DataFrame
    ) -> None:
        """`limits` has a row for each that the net states, as in `exceedance`, and with its `bound`."""
        super().__init__(data, weights, replicate, failed)
        self._limits = limits

    def _fields(self) -> dict[str, Any]:
        return {"weights": self.weights, "replicate": self._replicate, "failed": self.failed, "limits": self._limits}

    def _tables(self) -> dict[str, pd.DataFrame]:
        return {"failed": self.failed} | ({"exceedance": self.exceedance()} if self._weighting.is_sampled else {})

    def _plots(self) -> list[str]:
        distribution, *bands = super()._plots()
        return [*bands, distribution]

    def _sections(self) -> list[Section]:
        data = self._data
        weighting = self._weighting
        count = len(self) + len(self.failed)
        title = f"Probabilistic power flow ({data.settings['grid']}, {weighting.method}, {count:,} scenarios)"
        if weighting.is_sampled:
            sections = risk_sections(self, title)
        else:
            sections = [(title, "Point estimates give no probabilities of violations.")]
        if weighting.has_mean:
            totals = pd.DataFrame({key: self[key] for key in (*data.shown_totals(), LOSSES)})
            sections.append(("", weighting.summary(totals).T))
        sections += self._remark_on_lost_load()
        return sections + ([("", weighting.left_out())] if len(self.failed) else [])

    @property
    def violation_probability(self) -> float:
        """The probability that any limit is broken, or that the power flow does not converge."""
        self._weighting.require_samples("probabilities")
        lost = self.failed.probability.sum()
        return float(np.clip(lost + (1 - lost) * (self.weights.to_numpy() @ self._data.array(VIOLATED)), 0.0, 1.0))

    def exceedance(self) -> pd.DataFrame:
        """Each limit that is ever broken, the likeliest first: `et`, `element`, `name` and `limit` (its column).

        `probability` is that of breaking it, and `worst` the farthest value, in the column's unit. Power flows that do
        not converge have a row of their own, whose limit is "converged".
        """
        self._weighting.require_samples("probabilities")
        table = self._limits[self._limits.probability > 0].drop(columns="bound")
        if len(self.failed):
            rows = [*table.itertuples(index=False), (*NOT_CONVERGED, self.failed.probability.sum(), np.nan)]
            table = pd.DataFrame(rows, columns=table.columns)
        return table.sort_values("probability", ascending=False, kind="stable", ignore_index=True)

    def binding(self) -> pd.DataFrame:
        """A power flow enforces no limit, so none binds."""
        raise InputError("A power flow enforces no limit, so none binds; .exceedance() lists those that are broken.")


def risk_sections(flows: PowerFlowResult, title: str) -> list[Section]:
    """How likely a violation is, and the likeliest."""
    broken = flows.exceedance()
    sections: list[Section] = [(title, f"Probability that any limit is broken: {flows.violation_probability:.4g}")]
    if len(broken):
        heading = f"The {_LIMITS_SHOWN} likeliest of {len(broken):,}" if len(broken) > _LIMITS_SHOWN else ""
        sections.append((heading, broken.head(_LIMITS_SHOWN)))
    if len(flows) and not stated_limits(flows).limit.str.endswith(("_vm_pu", "loading_percent")).any():
        sections.append(("", "The net states no min_vm_pu, max_vm_pu or max_loading_percent, so none is counted."))
    return sections
