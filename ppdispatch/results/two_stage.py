"""A day-ahead schedule, with what it is expected to cost."""

import pandas as pd

from ppdispatch.errors import InputError
from ppdispatch.results.base import TOTALS, Result, Section, Stack
from ppdispatch.results.probabilistic import ProbabilisticResult


class TwoStageResult(Result):
    """The rows are the schedule.

    `real_time` holds the scenarios that the costs come from, and `check` fresh ones (or None). `conventional` is
    the same for the cheapest dispatch at the forecast, and `history` has a row for each generation of a GA.

    On request, `perfect_information` holds each scenario solved as if it were known, and `averaged_imbalance_mw`
    the surplus (or, if negative, the shortfall) that the mean of those dispatches would leave in each.
    """

    def __init__(
        self,
        stack: Stack,
        real_time: ProbabilisticResult,
        check: ProbabilisticResult | None,
        conventional: "TwoStageResult | None" = None,
        history: pd.DataFrame | None = None,
    ) -> None:
        super().__init__(stack)
        self.real_time, self.check, self.conventional, self.history = real_time, check, conventional, history
        self.perfect_information: ProbabilisticResult | None = None
        self.averaged_imbalance_mw: pd.Series | None = None

    @property
    def generation_cost(self) -> float:
        """What the units are expected to be paid for energy: on their schedules, or on what they deliver."""
        return self.real_time._expected_total("generation_cost")

    @property
    def adjustment_cost(self) -> float:
        """The expected bids on deviations from the schedule."""
        return self.real_time._expected_total("adjustment_cost")

    @property
    def total_cost(self) -> float:
        """The expected cost with all its parts, lost load too: per hour for one step, and in all for a horizon."""
        return self.real_time._expected_total("cost")

    @property
    def fell_back(self) -> bool:
        """Whether this is the conventional schedule, because the search found no better one."""
        return self._stack.settings.get("fell_back", False)

    @property
    def value_of_stochastic_solution(self) -> float:
        """What the conventional schedule is expected to cost more."""
        return (self.conventional or self).total_cost - self.total_cost

    @property
    def value_of_perfect_information(self) -> float:
        """What would be saved if each scenario were known a day ahead."""
        if self.perfect_information is None:
            raise InputError("This result has no such value; run run_two_stage with perfect_information=True.")
        return self.total_cost - self.perfect_information._expected_total("cost")

    def _sections(self) -> list[Section]:
        settings = self._stack.settings
        both = {"two-stage": self, "conventional": self.conventional} if self.conventional else {"schedule": self}
        if "duration_h" in self:
            title, units = "in MWh", {name: r._by_unit().T @ r["duration_h"] for name, r in both.items()}
        else:
            title, units = "in MW", {name: r._by_unit().iloc[0] for name, r in both.items()}
        how = ", ".join(f"{name}={settings[name]}" for name in ("grid", "search", "settlement") if name in settings)
        sections: list[Section] = [(f"Day-ahead schedule {title} ({how})", pd.DataFrame(units))]
        if self.fell_back:
            sections.append(("", "This is the conventional schedule: the search found no better one."))
        for stage, heading in (
            ("real_time", "Expected over the {} scenarios used ({})"),
            ("check", "Check on {} fresh scenarios ({})"),
        ):
            results = {name: getattr(r, stage) for name, r in both.items()}
            first = getattr(self, stage)
            if first is None:
                continue
            shown = {key for r in results.values() for key in r._totals()} | {"generation_cost", "adjustment_cost"}
            keys = [key for key in TOTALS if key in shown]
            keys.insert(sum(key.endswith("_cost") for key in keys), "cost")
            table = pd.DataFrame({name: {key: r._expected_total(key) for key in keys} for name, r in results.items()})
            table = table.rename(
                index=lambda key: (
                    "total_cost" if key == "cost" else key.replace("_mw", "_mwh" if "duration_h" in self else "_mw")
                )
            )
            if stage == "check":
                table.loc["standard error of the total"] = [r._total_error("cost") for r in results.values()]
            sections.append((heading.format(len(first.weights) + len(first.failed), first._method), table))
            sections += [("", f"{name}: {r._left_out()}") for name, r in results.items() if len(r.failed)]
        if self.perfect_information is not None:
            values = {
                "stochastic solution": self.value_of_stochastic_solution,
                "perfect information": self.value_of_perfect_information,
            }
            sections.append(("", pd.DataFrame(values, ["value of"])))
        return sections
