"""What a rolling dispatch knows ahead: forecasts of each window, and of the whole run."""

from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ppdispatch.arguments import choice
from ppdispatch.arrays import Bools, Floats
from ppdispatch.errors import InputError
from ppdispatch.grid.conditions import UNLIMITED, Conditions, Inputs
from ppdispatch.grid.inputs import read_inputs
from ppdispatch.profiles.frames import Frames, check_frames
from ppdispatch.profiles.steps import check_profiles, step_hours
from ppdispatch.uncertainty import forecasts
from ppdispatch.uncertainty.forecasts import Errors

_NO_LIMIT = 10 * UNLIMITED  # stands for an infinite limit, of which no mean or error can be taken


class Forecaster:
    """Forecasts as *series*: arrays of (steps, columns) of powers and prices, a column for each profile and unit."""

    def __init__(
        self, net: pandapowerNet, actual: Inputs, profiles: Any, forecast: Any, history: Any, horizon: int, seed: int
    ) -> None:
        self._net = net
        self._actual = actual
        self._frames, self._times = check_profiles(profiles)
        if not callable(forecast):
            choice("forecast", forecast, ("perfect", "persistence", "neural"))
        self.perfect = forecast == "perfect"
        self.series = _series(actual)
        sizes = [len(change.units) for change in actual.changes]
        self._groups = np.split(np.arange(self.series.shape[1]), np.cumsum(sizes)[:-1])  # each profile's columns

        self.history: Frames | None = None
        self._earlier = self.series[:0]
        if history is not None and not self.perfect:
            self._read_history(history, forecast == "neural", horizon)
        elif forecast == "neural":
            least = forecasts.least_history(horizon, True)
            raise InputError(f"forecast='neural' needs history of at least {least} steps to train on.")
        self._whole = np.vstack([self._earlier, self.series])
        self._floor = np.where((self._earlier >= 0).all(axis=0), 0.0, -np.inf)
        self._strain = _strain(actual)
        self._forecast = self._method(forecast, horizon, seed)

        self._errors: Errors | None = None
        self.error_table: pd.DataFrame | None = None
        if len(self._earlier):
            first_untrained = len(forecasts.training_part(self._earlier)) if forecast == "neural" else 1
            self._errors = self._measured(self._forecast, first_untrained, horizon)
            self.error_table = self._error_table(self._errors, first_untrained, horizon)
        self.weights = np.ones(1) if self._errors is None else forecasts.LEVEL_WEIGHTS

    def _method(self, forecast: Any, horizon: int, seed: int) -> forecasts.Forecaster:
        if callable(forecast):
            return self._users(forecast)
        if forecast != "neural":
            return forecasts.persistence
        training = forecasts.training_part(self._earlier)
        network = forecasts.Neural(np.where(_has_no_limit(training), 0.0, training), self._groups, horizon, seed)

        def neural(past: Floats, steps: int) -> Floats:
            """A limit that comes and goes is no series to learn, so it stays as it last was."""
            recent = past[-forecasts.LAGS :]
            persists = _has_no_limit(training) | _has_no_limit(recent)
            return np.where(persists, recent[-1], network(np.where(persists, 0.0, recent), steps))

        return neural

    def _measured(self, method: forecasts.Forecaster, first: int, horizon: int) -> Errors:
        errors = Errors.measured(method, self._earlier, first, horizon)
        has_errors = ~_has_no_limit(self._earlier)
        return Errors(errors.mean * has_errors, errors.spread * has_errors)

    def _error_table(self, errors: Errors, first: int, horizon: int) -> pd.DataFrame:
        changes, units = self._actual.changes, self._actual.system.units
        methods = {"forecast": errors, "persistence": self._measured(forecasts.persistence, first, horizon)}
        keys = [change.key for change in changes]
        columns: dict[tuple[str, str], Floats] = {}
        for change, own in zip(changes, self._groups, strict=False):
            label = f"{change.key} ({units.names(change.units)})" if keys.count(change.key) > 1 else change.key
            columns |= {(label, name): measured.rms(own) for name, measured in methods.items()}
        return pd.DataFrame(columns, pd.RangeIndex(1, horizon + 1, name="lead"))

    def scenarios(self, step: int, steps: int) -> Floats:
        """(scenarios, steps, columns), the likeliest first. Only a perfect forecast reads the series from `step` on."""
        if self.perfect:
            return self.series[None, step : step + steps]
        past = self._whole[: len(self._earlier) + step]
        forecast = self._forecast(past, steps) if len(past) else np.tile(_own_values(self._actual), (steps, 1))
        if self._errors is None:
            return forecast[None]
        return np.maximum(self._errors.scenarios(forecast, self._strain), self._floor)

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
    series = np.hstack([np.empty((len(inputs), 0)), *(change.values for change in inputs.changes)])
    return np.clip(series, -_NO_LIMIT, _NO_LIMIT)


def _has_no_limit(series: Floats) -> Bools:
    return np.abs(series).max(axis=0, initial=0) >= UNLIMITED


def _own_values(inputs: Inputs) -> Floats:
    """The net's own values, as one row of a series."""
    columns = [np.empty(0)]
    for change in inputs.changes:
        is_factor = change.what == "factor"
        columns.append(np.ones(len(change.units)) if is_factor else inputs.own(change.what)[change.units])
    own = np.concatenate(columns)
    return np.clip(own, -_NO_LIMIT, _NO_LIMIT)


def _strain(inputs: Inputs) -> Floats:
    """By column, the way that makes the dispatch harder: +1 for more load or higher prices, -1 for less supply."""
    columns = [np.empty(0)]
    for change in inputs.changes:
        is_price = change.what in ("price", "sell")
        columns.append(np.ones(len(change.units)) if is_price else -inputs.system.units.sign[change.units])
    return np.concatenate(columns)
