"""The limits that scenarios come near, each with the side from which they do."""

from dataclasses import dataclass, replace

import numpy as np

from ppdispatch.arrays import Bools, Floats, Ints
from ppdispatch.model.measurement import VERIFIED_WITHIN, Measurement
from ppdispatch.points.points import LimitId
from ppdispatch.power_flow.flows import PowerFlows
from ppdispatch.problems.chance.gauges import LOADING, TWO_WAY, AcFlowGauge, Gauge, LinearGauge, plain_gauge

_NEAR = 0.02  # of a quantity's usual size, beyond the spread of its values
_HEAVY_SHARE = 0.1  # of the scenarios: those that load a branch most say the direction of its flow


@dataclass(frozen=True)
class Sides:
    """Some of one column's limits. A flow's limit has two sides, and `direction` is then 1 or -1, and otherwise 0."""

    limit: int  # among those of a measurement
    direction: int
    columns: Ints  # among that one's elements

    def id(self, measurement: Measurement) -> LimitId:
        whole = measurement.limits[self.limit].id
        return whole._replace(at=tuple(whole.at[column] for column in self.columns))

    def excess(self, flows: PowerFlows, measurement: Measurement) -> Floats:
        """(points, sides), in shares of the usual size. A flow the other way counts as negative."""
        limit = measurement.limits[self.limit]
        excess = limit.excess[:, self.columns]
        if self.direction:
            bound = np.broadcast_to(limit.bound, limit.excess.shape)[:, self.columns]
            is_this_way = self.direction * self._forward(flows, measurement) >= 0
            excess = np.where(is_this_way, excess, -excess - 2 * bound)
        return excess / limit.size

    def unit(self, measurement: Measurement) -> Floats:
        """By side: the usual size, in the unit of the limit's column."""
        limit = measurement.limits[self.limit]
        return np.broadcast_to(limit.size * limit.per, limit.excess.shape)[0, self.columns]

    def gauge(self, flows: PowerFlows, measurement: Measurement) -> Gauge | None:
        """`measurement` is that of some scenarios."""
        limit_id = self.id(measurement)
        if limit_id.column == LOADING and flows.system.grid == "ac":
            excess = self.excess(flows, measurement)
            is_heavy = excess >= np.quantile(excess, 1 - _HEAVY_SHARE, axis=0)
            return AcFlowGauge.of(flows.system, np.array(limit_id.at), measurement.points, is_heavy)
        gauge = self._plain_gauge(flows, measurement)
        if isinstance(gauge, LinearGauge) and self.direction < 0:
            return replace(gauge, matrix=-gauge.matrix)
        return gauge

    def _plain_gauge(self, flows: PowerFlows, measurement: Measurement) -> Gauge | None:
        size = measurement.limits[self.limit].size
        return plain_gauge(flows.system, self.id(measurement), size, flows.solver.reactive.by_plan)

    def _forward(self, flows: PowerFlows, measurement: Measurement) -> Floats:
        limit_id = self.id(measurement)
        if limit_id.column == LOADING:
            return measurement.flows.p[0][:, list(limit_id.at)]
        gauge = self._plain_gauge(flows, measurement)
        assert gauge is not None
        return gauge.at(measurement.points)


class WatchList:
    """Once a side is on the list, it stays. The others have no margin, and hold at the forecast alone."""

    def __init__(self, example: Measurement, responding: Ints) -> None:
        """From the start, it has the limits on the power of the units that may be `responding`."""
        self._all = [
            Sides(place, direction, np.arange(len(limit.id.at)))
            for place, limit in enumerate(example.limits)
            for direction in ((1, -1) if limit.id.column in TWO_WAY else (0,))
        ]
        self._first_column = np.cumsum([0, *(len(limit.id.at) for limit in example.limits)])
        self._is_watched = [np.zeros(len(sides.columns), dtype=bool) for sides in self._all]
        for sides, is_watched in zip(self._all, self._is_watched, strict=True):
            limit = example.limits[sides.limit]
            if limit.id.column in ("min_p_mw", "max_p_mw"):
                is_watched |= np.isin(limit.id.at, responding) & np.isfinite(limit.excess).all(axis=0)

    def extend(self, flows: PowerFlows, measurement: Measurement, is_broken: Bools) -> None:
        """Add the sides that these points come near, and those of the limits that `is_broken` marks among all."""
        for sides, is_watched in zip(self._all, self._is_watched, strict=True):
            with np.errstate(invalid="ignore"):  # where there is no limit
                excess = sides.excess(flows, measurement)
                greatest = excess.max(axis=0)
                spread = greatest - excess.min(axis=0)
            is_near = (spread > VERIFIED_WITHIN) & (greatest > -spread - _NEAR)
            wanted = (is_near | is_broken[self.columns(sides)]) & np.isfinite(spread)
            if wanted.any() and sides.gauge(flows, measurement) is not None:
                is_watched |= wanted

    def sides(self) -> list[Sides]:
        pairs = zip(self._all, self._is_watched, strict=True)
        return [replace(sides, columns=np.flatnonzero(watched)) for sides, watched in pairs if watched.any()]

    def columns(self, sides: Sides) -> Ints:
        """Their places among the elements of all limits of a measurement."""
        return self._first_column[sides.limit] + sides.columns

    def places(self) -> Ints:
        """For each side that is watched, in order: a number that it keeps as the list grows."""
        return np.flatnonzero(np.concatenate([np.empty(0, dtype=bool), *self._is_watched]))

    def __len__(self) -> int:
        """The number of sides that there are."""
        return sum(len(watched) for watched in self._is_watched)
