"""A day-ahead schedule, with what it is expected to cost."""

import numpy as np
import pandas as pd

from ppdispatch.arrays import Floats
from ppdispatch.grid.points import Key
from ppdispatch.results import statistics
from ppdispatch.results.base import Result, Section, Stack
from ppdispatch.results.probabilistic import ProbabilisticResult


class TwoStageResult(Result):
    """The rows are the schedule.

    `real_time` holds the scenarios that the costs come from, and `check` fresh ones (or None). `conventional` is
    the same for the cheapest dispatch at the forecast, and `history` has a row for each generation of a GA.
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

    @property
    def generation_cost(self) -> float:
        """What the units are expected to be paid for energy: on their schedules, or on what they deliver."""
        return self._expected(self.real_time, "generation_cost")

    @property
    def adjustment_cost(self) -> float:
        """The expected bids on deviations from the schedule."""
        return self._expected(self.real_time, "adjustment_cost")

    @property
    def total_cost(self) -> float:
        """The expected cost with all its parts, lost load too: per hour for one step, and in all for a horizon."""
        return self._expected(self.real_time, "cost")

    def _over_time(self, result: ProbabilisticResult, key: Key) -> Floats:
        """Each scenario's total."""
        hours = self._array("duration_h") if "duration_h" in self else np.ones(1)
        return result._by_scenario(key) @ hours

    def _expected(self, result: ProbabilisticResult, key: Key) -> float:
        return float(statistics.mean(self._over_time(result, key), result.weights.to_numpy())) if result._has_mean else np.nan

    def _check_error(self) -> float:
        if self.check is None or not self.check._has_mean:
            return np.nan
        return float(statistics.standard_error(self._over_time(self.check, "cost"), self.check.weights.to_numpy(), self.check._replicate))

    def _sections(self) -> list[Section]:
        settings = self._stack.settings
        both = {"two-stage": self, "conventional": self.conventional} if self.conventional else {"schedule": self}
        if "duration_h" in self:
            title, units = "in MWh", {name: r._by_unit().T @ r["duration_h"] for name, r in both.items()}
        else:
            title, units = "in MW", {name: r._by_unit().iloc[0] for name, r in both.items()}
        how = ", ".join(f"{name}={settings[name]}" for name in ("grid", "search", "settlement") if name in settings)
        sections: list[Section] = [(f"Day-ahead schedule {title} ({how})", pd.DataFrame(units))]
        for stage, heading in (("real_time", "Expected over the {} scenarios used ({})"), ("check", "Check on {} fresh scenarios ({})")):
            results = {name: getattr(r, stage) for name, r in both.items()}
            first = getattr(self, stage)
            if first is None:
                continue
            shown = {key for r in results.values() for key in r._totals()} | {"generation_cost", "adjustment_cost"}
            keys = [key for key in first.keys() if key in shown and key not in ("cost", "duration_h")]  # noqa: SIM118
            keys = [k for k in keys if k.endswith("_cost")] + ["cost"] + [k for k in keys if not k.endswith("_cost")]
            table = pd.DataFrame({name: {key: both[name]._expected(r, key) for key in keys} for name, r in results.items()})
            table = table.rename(index={"cost": "total_cost"} | ({"unserved_mw": "unserved_mwh", "spilled_mw": "spilled_mwh"} if "duration_h" in self else {}))
            if stage == "check":
                table.loc["standard error of the total"] = [r._check_error() for r in both.values()]
            sections.append((heading.format(len(first.weights) + len(first.failed), first._method), table))
            sections += [("", f"{name}: {r._left_out()}") for name, r in results.items() if len(r.failed)]
        return sections
