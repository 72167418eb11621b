"""A day-ahead schedule, with what it is expected to cost."""

import math
from typing import Any

import pandas as pd

from ppdispatch.errors import InputError
from ppdispatch.results.base import OptimisedResult
from ppdispatch.results.data import SHOWN_TOTALS, ResultData, data_of
from ppdispatch.results.export.text import Section
from ppdispatch.results.gap import remark_on_gap
from ppdispatch.results.probabilistic import ProbabilisticResult
from ppdispatch.results.weighting import Weighting, weighting_of


class TwoStageResult(OptimisedResult):
    """The rows are the schedule.

    `real_time` holds the scenarios that the costs come from, and `check` fresh ones (or None). `conventional` is
    the same for the cheapest dispatch at the forecast, and `history` has a row for each generation of a search.

    On request, `perfect_information` holds each scenario solved as if it were known, and `averaged_imbalance_mw`
    the surplus (or, if negative, the shortfall) that the mean of those dispatches would leave in each.
    """

    _kind = "two_stage"

    def __init__(
        self,
        data: ResultData,
        real_time: ProbabilisticResult,
        check: ProbabilisticResult | None,
        conventional: "TwoStageResult | None" = None,
        history: pd.DataFrame | None = None,
        perfect_information: ProbabilisticResult | None = None,
        averaged_imbalance_mw: pd.Series | None = None,
    ) -> None:
        super().__init__(data)
        self.real_time = real_time
        self.check = check
        self.conventional = conventional
        self.history = history
        self.perfect_information = perfect_information
        self.averaged_imbalance_mw = averaged_imbalance_mw

    def _fields(self) -> dict[str, Any]:
        return {
            "real_time": self.real_time,
            "check": self.check,
            "conventional": self.conventional,
            "history": self.history,
            "perfect_information": self.perfect_information,
            "averaged_imbalance_mw": self.averaged_imbalance_mw,
        }

    def _plots(self) -> list[str]:
        kinds = ["schedule"]
        if self.history is not None and len(self.history):
            kinds.append("convergence")
        if self._data.over_time:
            kinds += ["dispatch", "commitment"] if self._data.has_commitment else ["dispatch"]
        if self.check is not None and len(self.check):
            kinds.append("distribution")
        return kinds + super()._plots()

    def _sections(self) -> list[Section]:
        compared = {"two-stage": self, "conventional": self.conventional} if self.conventional else {"schedule": self}
        sections = [self._schedule_section(compared)]
        if (self._data.has_commitment or self._data.has_pieces) and not math.isnan(self.gap):
            sections += remark_on_gap(self._data, self.gap)
        if self.fell_back:
            sections.append(("", "This is the conventional schedule: the search found no better one."))
        used = {name: weighting_of(result.real_time) for name, result in compared.items()}
        sections += self._cost_sections("Expected over the {} scenarios used ({})", used, with_error=False)
        if self.check is not None:
            fresh = {name: weighting_of(result.check) for name, result in compared.items()}
            sections += self._cost_sections("Check on {} fresh scenarios ({})", fresh, with_error=True)
        if self.perfect_information is not None:
            values = {
                "stochastic solution": self.value_of_stochastic_solution,
                "perfect information": self.value_of_perfect_information,
            }
            sections.append(("", pd.DataFrame(values, ["value of"])))
        return sections

    @property
    def generation_cost(self) -> float:
        """What the units are expected to be paid for energy: on their schedules, or on what they deliver."""
        return weighting_of(self.real_time).expected_total("generation_cost")

    @property
    def adjustment_cost(self) -> float:
        """The expected bids on deviations from the schedule."""
        return weighting_of(self.real_time).expected_total("adjustment_cost")

    @property
    def total_cost(self) -> float:
        """The expected cost with all its parts, lost load too: per hour for one step, and in all for a horizon."""
        return weighting_of(self.real_time).expected_total("cost")

    @property
    def gap(self) -> float:
        """The share by which other whole-numbered choices might be cheaper; NaN where no bound is known."""
        settings = self._data.settings
        if settings.get("search") != "direct" or settings.get("out_of_time"):
            return float("nan")
        # A result that an earlier release saved has its gap only as a key, and only over a horizon.
        return settings.get("gap") or (float(self._data.array("gap").max()) if "gap" in self else 0.0)

    @property
    def fell_back(self) -> bool:
        """Whether this is the conventional schedule, because the search found no better one."""
        return self._data.settings.get("fell_back", False)

    @property
    def value_of_stochastic_solution(self) -> float:
        """What the conventional schedule is expected to cost more; infinite if it alone fails in some scenarios."""
        if self.conventional is not None and len(self.conventional.real_time.failed) and not len(self.real_time.failed):
            return math.inf
        return (self.conventional or self).total_cost - self.total_cost

    @property
    def value_of_perfect_information(self) -> float:
        """What would be saved if each scenario were known a day ahead."""
        if self.perfect_information is None:
            raise InputError("This result has no such value; run run_two_stage with perfect_information=True.")
        return self.total_cost - weighting_of(self.perfect_information).expected_total("cost")

    def _schedule_section(self, compared: "dict[str, TwoStageResult]") -> Section:
        settings = self._data.settings
        how = ", ".join(f"{name}={settings[name]}" for name in ("grid", "search", "settlement") if name in settings)
        table = pd.DataFrame({name: data_of(result).scheduled() for name, result in compared.items()})
        return f"Day-ahead schedule in {'MWh' if self._data.over_time else 'MW'} ({how})", table

    def _cost_sections(self, heading: str, compared: dict[str, Weighting], *, with_error: bool) -> list[Section]:
        """The expected totals of each schedule in one set of scenarios, and remarks on those that failed."""
        shown = {"generation_cost", "adjustment_cost"}.union(*(each.data.shown_totals() for each in compared.values()))
        parts = [key for key in SHOWN_TOTALS if key in shown and key.endswith("_cost")]
        amounts = [key for key in SHOWN_TOTALS if key in shown and key not in parts]
        titles = {key: key for key in parts} | {"cost": "total_cost"}
        titles |= {key: key.replace("_mw", "_mwh") if self._data.over_time else key for key in amounts}
        table = pd.DataFrame(
            {name: {titles[key]: each.expected_total(key) for key in titles} for name, each in compared.items()}
        )
        if with_error:
            table.loc["standard error of the total"] = [each.total_error("cost") for each in compared.values()]
        first = next(iter(compared.values()))
        sections: list[Section] = [(heading.format(len(first.weights) + len(first.failed), first.method), table)]
        return sections + [("", f"{name}: {each.left_out()}") for name, each in compared.items() if len(each.failed)]
