"""What may come after a schedule is fixed: scenarios laid over the forecast's steps."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ppdispatch.arrays import Floats, Ints
from ppdispatch.errors import InputError
from ppdispatch.grid.conditions import Change, Inputs
from ppdispatch.grid.inputs import read_inputs
from ppdispatch.profiles.frames import Frames
from ppdispatch.uncertainty.scenarios import Scenarios, check_scenarios, origin, spans_time


@dataclass(frozen=True)
class Futures:
    """Cases with their weights. A case is a whole horizon or, if `by_step`, one step that stands alone."""

    inputs: Inputs
    step: Ints  # of each row
    weights: pd.Series
    method: str
    replicate: Ints
    by_step: bool

    def __len__(self) -> int:
        return len(self.weights)

    @property
    def rows_per_case(self) -> int:
        return len(self.step) // len(self)

    @property
    def row_weights(self) -> Floats:
        return np.repeat(self.weights.to_numpy(), self.rows_per_case)


def lay_out(net: pandapowerNet, forecast: Inputs, times: pd.Index | None, scenarios: Any, name: str) -> Futures:
    """`scenarios` override the forecast's profiles, and factors multiply them."""
    steps = len(forecast)
    if _is_set_by_step(scenarios):
        frames, weights = _stacked(scenarios, times, name)
        step = np.repeat(np.arange(steps), [len(own) for own in scenarios.values()])
        inputs = forecast.take(step).then(read_inputs(net, forecast.system, frames, len(step), name))
        return Futures(inputs, step, weights, "given", np.arange(len(step)), by_step=True)
    (method, replicate), count = origin(check_scenarios(name, scenarios)), len(scenarios)
    step = np.tile(np.arange(steps), count)
    if spans_time(scenarios):
        rows = next(iter(scenarios.values.values())).index
        _check_times(rows.get_level_values(1)[: len(rows) // count], times, name)
        own = read_inputs(net, forecast.system, scenarios.values, len(step), name)
    else:  # one value for the whole horizon
        own = read_inputs(net, forecast.system, scenarios.values, count, name).take(np.repeat(np.arange(count), steps))
        own.changes = [part for change in own.changes for part in _relative(change, forecast, name)]
    return Futures(forecast.take(step).then(own), step, scenarios.weights, method, replicate, by_step=False)


def mean_profiles(scenarios: Any) -> Frames | None:
    """The forecast that scenarios over time imply, or None if they have no time."""
    if isinstance(scenarios, Scenarios) and spans_time(scenarios):
        weights, means = scenarios.weights.to_numpy(), {}
        for key, frame in scenarios.values.items():
            mean = np.tensordot(weights, frame.to_numpy().reshape(len(weights), -1, frame.shape[1]), 1)
            means[key] = pd.DataFrame(mean, frame.index[: len(mean)].get_level_values(1), frame.columns)
        return {key: frame for key, frame in means.items() if key[1] != "factor"} or None
    if _is_set_by_step(scenarios):
        frames, weights = _stacked(scenarios, pd.Index(list(scenarios)), "scenarios")
        means = {
            key: frame.mul(weights.to_numpy(), axis=0).groupby(level=1, sort=False).sum()
            for key, frame in frames.items()
        }
        return {key: frame for key, frame in means.items() if key[1] != "factor"} or None
    return None


def _is_set_by_step(scenarios: Any) -> bool:
    sets = scenarios.values() if isinstance(scenarios, Mapping) else ()
    return len(sets) > 0 and all(isinstance(own, Scenarios) for own in sets)


def _stacked(sets: Mapping[Any, Scenarios], times: pd.Index | None, name: str) -> tuple[Frames, pd.Series]:
    _check_times(pd.Index(list(sets)), times, name)
    first = next(iter(sets.values()))
    shape = {key: list(frame.columns) for key, frame in first.values.items()}
    for time, own in sets.items():
        if (
            spans_time(own)
            or origin(own)[0] == "2m+1"
            or {key: list(frame.columns) for key, frame in own.values.items()} != shape
        ):
            raise InputError(
                f"{name}[{time}] must be scenarios of one step, with the keys and elements of the first step's."
            )
    weights = pd.concat({time: own.weights for time, own in sets.items()}, names=["time", "scenario"]).swaplevel()
    return {
        key: pd.DataFrame(np.vstack([own.values[key] for own in sets.values()]), weights.index, shape[key])
        for key in shape
    }, weights


def _check_times(own: pd.Index, times: pd.Index | None, name: str) -> None:
    if times is None:
        raise InputError(f"The {name} span time, so they need profiles as their forecast.")
    if not own.equals(times):
        ours, theirs = next(
            ((a, b) for a, b in zip([*own, "nothing"], [*times, "nothing"], strict=False) if str(a) != str(b)),
            (own.dtype, times.dtype),
        )
        raise InputError(f"The {name} have the time {ours} where the profiles have {theirs}; give them the same steps.")


def _relative(change: Change, forecast: Inputs, name: str) -> list[Change]:
    """One drawn power for a whole horizon would flatten a profile. It becomes a factor on that profile instead."""
    profiled = np.isin(change.units, [unit for own in forecast.changes if own.what == "p" for unit in own.units]) & (
        change.what == "p"
    )
    if not profiled.any():
        return [change]
    usual = forecast.forecast().available[0, change.units[profiled]]
    if not usual.all():
        raise InputError(
            f"{forecast.system.units.names(change.units[profiled][usual == 0])} has a profile, "
            f"so the {name} can only scale it, "
            "by their share of the net's own power; that is zero. Use variable='factor'."
        )
    rest = replace(change, units=change.units[~profiled], values=change.values[:, ~profiled])
    return [rest, Change("factor", change.units[profiled], change.values[:, profiled] / usual)]
