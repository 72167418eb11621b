"""The parameters of operating points: all that may differ between scenarios and steps, with a row for each."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ppdispatch.arrays import Bools, Floats, Ints

UNLIMITED = 1e8  # converters write 1e9 MW for "no limit"

# What one step leaves to the next, by name. Each component keeps its own items.
State = dict[str, Floats]
PREVIOUS_P = "previous_p"  # the one that all share: by unit, in MW, and NaN where it is not known

# Items of `Conditions.more` that the network reads. Without them, it is as the net has it.
TAP_POS = "tap_pos"  # (rows, taps); NaN for a tap that is a decision
BRANCH_IN_SERVICE = "branch_in_service"  # (rows, branches): 1 or 0
MAX_LOADING = "max_loading_percent"  # (rows, branches); infinite for no limit
# Those that come with branch outages which may part the grid.
REFERENCE = "reference"  # (rows, nodes): the node that holds the angle of each one's part; `DEAD` where that is dark
CUT_OFF = "cut_off_mw"  # (rows, units): the demand in dark parts

FORECAST = "forecast"  # with imbalance costs, by (rows, units): what would be available without them
BELOW_MINIMUM = "below_minimum"  # with commitment, by (rows, units): whether less than `min_p_mw` is available
# Those that a given commitment has, by (rows, units). Without them, it is a decision.
ON = "on"  # 1 or 0
MOST_ON_RAMP = "most_on_ramp"  # the MW that a start or stop ramp allows; infinite in other steps


@dataclass(frozen=True)
class Conditions:
    """Arrays of (rows, units), in MW, Mvar and per MWh. A unit whose power is given has equal bounds."""

    p_min: Floats  # the tightest of all limits that hold within the row
    p_max: Floats
    q_min: Floats
    q_max: Floats
    price: Floats
    in_service: Floats  # 0 in an outage
    minimum: Floats  # min_p_mw, or what takes its place
    available: Floats  # max_p_mw, or what takes its place

    step: Ints  # by row: its place among the steps of the study
    more: dict[str, np.ndarray]  # by name, each with a row for each row: what single components and links read

    movable: Bools  # by unit: P is a decision
    fixed: Bools  # by unit: P is never the dispatch's to choose, not even a day ahead
    state: State  # before the first step

    def __len__(self) -> int:
        return len(self.step)

    def __getitem__(self, rows: Any) -> "Conditions":
        return self._each_array(lambda values: values[rows])

    def seen_as(self, count: int) -> "Conditions":
        """A single row as this many, without a copy. The arrays cannot be written to."""
        return self._each_array(lambda values: np.broadcast_to(values, (count, *values.shape[1:])))

    def _each_array(self, changed: Callable[[np.ndarray], np.ndarray]) -> "Conditions":
        """These conditions with a function applied to all that is by row."""
        return Conditions(
            p_min=changed(self.p_min),
            p_max=changed(self.p_max),
            q_min=changed(self.q_min),
            q_max=changed(self.q_max),
            price=changed(self.price),
            in_service=changed(self.in_service),
            minimum=changed(self.minimum),
            available=changed(self.available),
            step=changed(self.step),
            more={name: changed(values) for name, values in self.more.items()},
            movable=self.movable,
            fixed=self.fixed,
            state=self.state,
        )

    def repeated(self, count: int) -> "Conditions":
        """All rows, `count` times over."""
        return self[np.tile(np.arange(len(self)), count)]

    def having(self, name: str, values: np.ndarray) -> "Conditions":
        """These conditions with one more parameter. A vector serves for all rows."""
        by_row = values if values.ndim > 1 else values[None].repeat(len(self), axis=0)
        return replace(self, more=self.more | {name: by_row})

    def holding(self, units: Ints, power: Floats | float) -> "Conditions":
        """These conditions with some units held at the given power, whatever their limits."""
        p_min = self.p_min.copy()
        p_max = self.p_max.copy()
        p_min[:, units] = p_max[:, units] = power
        movable = self.movable.copy()
        movable[units] = False
        return replace(self, p_min=p_min, p_max=p_max, movable=movable)

    def range_in_row(self, units: Ints) -> tuple[Floats, Floats]:
        """The least and the most that some units could give, whatever came before, under a given commitment too."""
        least = self.minimum[:, units]
        most = self.available[:, units]
        if ON not in self.more:
            return least, most
        is_on = self.more[ON][:, units] > 0
        return np.where(is_on, least, 0.0), np.where(is_on, np.minimum(most, self.more[MOST_ON_RAMP][:, units]), 0.0)

    def with_outages(self, in_service: Floats) -> "Conditions":
        """These conditions with the units out where `in_service` (rows, units) is zero. Those give nothing."""

        def stopped(power: Floats) -> Floats:
            return np.where(in_service, power, 0.0)

        return replace(
            self,
            p_min=stopped(self.p_min),
            p_max=stopped(self.p_max),
            q_min=stopped(self.q_min),
            q_max=stopped(self.q_max),
            minimum=stopped(self.minimum),
            available=stopped(self.available),
            in_service=in_service,
        )
