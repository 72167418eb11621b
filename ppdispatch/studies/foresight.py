"""What a rolling dispatch knows ahead: forecasts of its window, and an outlook for the batteries beyond it."""

from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ppdispatch.arguments import choice
from ppdispatch.arrays import Floats
from ppdispatch.errors import InputError
from ppdispatch.grid.conditions import Conditions, Inputs
from ppdispatch.grid.inputs import read_inputs
from ppdispatch.grid.points import Points
from ppdispatch.model.opf import Opf
from ppdispatch.model.window import Outlook, State
from ppdispatch.profiles.frames import Frames, check_frames
from ppdispatch.profiles.steps import check_profiles, step_hours
from ppdispatch.solve.attempt import attempt
from ppdispatch.uncertainty import forecasts
from ppdispatch.uncertainty.forecasts import Errors

_RESERVE = 0.5  # the share of its power with which a battery must be able to reach its end charge
_SWING = 0.2  # a price this share away from the usual one is worth half a battery's range


class Foresight:
    """Forecasts in terms of power and price, a column for each profile that reaches a unit."""

    def __init__(
        self, net: pandapowerNet, actual: Inputs, profiles: Any, forecast: Any, history: Any, horizon: int, seed: int
    ) -> None:
        self._net, self._actual, (self._frames, self._times) = net, actual, check_profiles(profiles)
        self.perfect = (
            not callable(forecast) and choice("forecast", forecast, ("perfect", "persistence", "neural")) == "perfect"
        )
        self.series, changes, units = _series(actual), actual.changes, actual.system.units
        self._groups = np.split(
            np.arange(self.series.shape[1]), np.cumsum([len(change.units) for change in changes])[:-1]
        )
        self._strain = np.concatenate(
            [
                np.empty(0),
                *(-units.sign[c.units] if c.what not in ("price", "sell") else 0 * c.units + 1.0 for c in changes),
            ]
        )
        self._own = np.concatenate(
            [
                np.empty(0),
                *(np.ones(len(c.units)) if c.what == "factor" else actual.own(c.what)[c.units] for c in changes),
            ]
        )
        self.history: Frames | None = None
        self._earlier, self._errors, self.error_table = self.series[:0], None, None
        if history is not None and not self.perfect:
            self._read_history(history, forecast == "neural", horizon)
        elif forecast == "neural":
            least = forecasts.least_history(horizon, True)
            raise InputError(f"forecast='neural' needs history of at least {least} steps to train on.")
        self._whole = np.vstack([self._earlier, self.series])
        self._floor = np.where((self._earlier >= 0).all(axis=0), 0.0, -np.inf)
        self._forecaster: forecasts.Forecaster = self._users(forecast) if callable(forecast) else forecasts.persistence
        if forecast == "neural":
            self._forecaster = forecasts.Neural(forecasts.training_part(self._earlier), self._groups, horizon, seed)
        if len(self._earlier):
            first = len(forecasts.training_part(self._earlier)) if forecast == "neural" else 1
            self._errors, plain = (
                Errors.measured(f, self._earlier, first, horizon) for f in (self._forecaster, forecasts.persistence)
            )
            keys = [change.key for change in changes]
            labels = [f"{c.key} ({units.names(c.units)})" if keys.count(c.key) > 1 else c.key for c in changes]
            columns = {
                (label, name): e.rms(own)
                for label, own in zip(labels, self._groups, strict=False)
                for name, e in (("forecast", self._errors), ("persistence", plain))
            }
            self.error_table = pd.DataFrame(columns, pd.RangeIndex(1, horizon + 1, name="lead"))
        self.weights = np.ones(1) if self._errors is None else forecasts.LEVEL_WEIGHTS

    def scenarios(self, step: int, steps: int) -> Floats:
        """(scenarios, steps, columns), the likeliest first. Only a perfect forecast reads the series from `step` on."""
        if self.perfect:
            return self.series[None, step : step + steps]
        past = self._whole[: len(self._earlier) + step]
        forecast = self._forecaster(past, steps) if len(past) else np.tile(self._own, (steps, 1))
        return (
            forecast[None]
            if self._errors is None
            else np.maximum(self._errors.scenarios(forecast, self._strain.astype(float)), self._floor)
        )

    def conditions(self, series: Floats) -> Conditions:
        rows = series.reshape(series.shape[0] * series.shape[1], series.shape[2])
        return self._actual.having([rows[:, own] for own in self._groups], len(rows)).conditions()

    def read(self, frames: Any, name: str) -> Floats:
        """Other profiles with the same keys and elements, as a series."""
        frames = check_frames(frames, name)
        if {key: set(frame.columns) for key, frame in frames.items()} != {
            key: set(frame.columns) for key, frame in self._frames.items()
        }:
            raise InputError(f"{name} must have the keys and elements of the profiles: {list(self._frames)}.")
        frames = {key: frames[key][frame.columns] for key, frame in self._frames.items()}
        return _series(read_inputs(self._net, self._actual.system, frames, len(next(iter(frames.values()))), name))

    def _read_history(self, history: Any, trained: bool, horizon: int) -> None:
        self.history, times = check_profiles(history, "history")
        if len(times) < (least := forecasts.least_history(horizon, trained)):
            raise InputError(
                f"history has {len(times)} steps, too few for this forecast and a horizon of {horizon}; "
                f"it needs {least}."
            )
        lengths = [np.median(step_hours(index, None)) for index in (times, self._times)]
        if len(self._times) > 1 and not np.isclose(lengths[0], lengths[1]):
            raise InputError(
                f"history has steps of {lengths[0]:g} h, and the profiles of {lengths[1]:g} h; resample it."
            )
        self._earlier = self.read(self.history, "history")

    def _users(self, forecast: Any) -> forecasts.Forecaster:
        frames = {
            key: frame if self.history is None else pd.concat([self.history[key], frame])
            for key, frame in self._frames.items()
        }
        times = next(iter(frames.values())).index

        def forecaster(past: Floats, steps: int) -> Floats:
            coming = times[len(past) : len(past) + steps]
            name = f"The forecast from {coming[0]}"
            series = self.read(
                forecast({key: frame.iloc[: len(past)].copy() for key, frame in frames.items()}, coming), name
            )
            if len(series) != steps:
                raise InputError(f"{name} has the wrong shape: {len(series)} rows, for {steps} steps.")
            return series

        return forecaster

    def expected_run(self, day_ahead: Any) -> Floats | None:
        """A series for the whole run: the user's, the true one if that is known, or the history's usual day."""
        if day_ahead is not None:
            if len(series := self.read(day_ahead, "day_ahead")) != len(self.series):
                raise InputError(f"day_ahead has {len(series)} steps, and the profiles {len(self.series)}.")
            return series
        times = [self._times] + ([] if self.history is None else [next(iter(self.history.values())).index])
        if len(times) == 1 or not all(isinstance(index, pd.DatetimeIndex) for index in times):
            return self.series if self.perfect else None
        usual = pd.DataFrame(self._earlier).groupby(times[1].time).mean().reindex(times[0].time).to_numpy()
        return None if np.isnan(usual).any() else usual


def _series(inputs: Inputs) -> Floats:
    return np.hstack([np.empty((len(inputs), 0)), *(change.values for change in inputs.changes)])


class Guide:
    """A window of a few steps would drain a battery. So the charge that it leaves has a value, and a level to keep to.

    Both come from a plan for the whole run if there is one. Otherwise the level is the charge at which the run must
    end, and the value is a guess at the usual price at the battery's bus: at first that of the first forecast, and
    more and more the median so far.
    """

    def __init__(self, inputs: Inputs, planned: Conditions | None) -> None:
        self._system = system = inputs.system
        storage, own = system.storage, inputs.forecast()
        self._after = np.append(np.cumsum(system.hours[::-1])[::-1][1:], 0.0)  # the hours left after each step
        self._up, self._down = (
            np.minimum(np.abs(storage.stored(p[0, storage.unit])), 1e3 * storage.capacity)
            for p in (own.p_max, own.p_min)
        )
        self._plan: tuple[Floats, Floats] | None = None
        if planned is not None and planned.movable[storage.unit].any():
            model = Opf(system, planned)
            if (solution := attempt(model.program)).solved:
                batteries, level, value = model.operation.batteries, *np.zeros((2, len(planned), len(storage.unit)))
                level[:, batteries.linked] = solution.z[batteries.energy[0]] * model.scale.mva
                value[:-1, batteries.linked] = (
                    -solution.multipliers[batteries.balance[0, 1:]] * model.scale.price * system.hours.mean()
                )
                self._plan = level, value

    def prices(self, points: Points) -> Floats:
        return points.price_p[:, self._system.units.node[self._system.storage.unit]]

    def _usual_price(self, prices: Floats) -> Floats:
        seen = np.nan_to_num(np.median(prices[min(1, len(prices) - 1) :], axis=0))
        plausible = (np.abs(prices[0]) < 3 * np.abs(seen)) & (np.abs(seen) < 3 * np.abs(prices[0]))
        return seen + np.where(plausible, prices[0] - seen, 0.0) * (1 - (len(prices) - 1) / len(self._after))

    def outlook(self, first: int, last: int, state: State, prices: Floats) -> Outlook:
        """For the window from step `first` to `last`. `prices` are that of the first forecast, and those so far."""
        storage, after, none = self._system.storage, self._after[last], np.zeros(len(state.energy))
        if not after:
            return Outlook(storage.end, none + np.inf, none, none)
        level, value = (
            (storage.end, self._usual_price(prices)) if self._plan is None else (part[last] for part in self._plan)
        )
        span = np.maximum(storage.highest - storage.lowest, 1e-9)
        hours = 0.99 * self._system.hours[first : last + 1].sum()
        square = (
            _SWING
            * np.abs(value)
            / span
            * np.maximum(1, span / np.maximum(self._up, 1e-9) / after)
            * (1 if self._plan is None else 5)
        )
        least = np.minimum(storage.end - _RESERVE * self._up * after, state.energy + self._up * hours)
        most = np.maximum(storage.end + _RESERVE * self._down * after, state.energy - self._down * hours)
        if self._plan is not None:  # the plan itself shows a way to the end
            least, most = np.minimum(least, level), np.maximum(most, level)
        return Outlook(least, most, -value - 2 * square * level, square)
