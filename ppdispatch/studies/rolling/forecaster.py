"""What a rolling dispatch knows ahead: forecasts of each window, and of the whole run."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ppdispatch.arguments import choice
from ppdispatch.arrays import Bools, Floats, Ints
from ppdispatch.errors import InputError
from ppdispatch.grid.conditions import UNLIMITED, Conditions
from ppdispatch.grid.system import POWERS
from ppdispatch.inputs.reading import read_inputs
from ppdispatch.inputs.values import Inputs
from ppdispatch.profiles.frames import Frames, check_frames
from ppdispatch.profiles.steps import check_profiles, step_hours
from ppdispatch.uncertainty import forecasts
from ppdispatch.uncertainty.forecasts import Errors

_NO_LIMIT = 10 * UNLIMITED  # stands for an infinite limit, of which no mean or error can be taken


@dataclass(frozen=True)
class _Profiles:
    """What really comes, and how other profiles like it are read as *series*: arrays of (steps, columns) of powers and
    prices, with a column for each profile and unit."""

    net: pandapowerNet
    inputs: Inputs
    frames: Frames
    times: pd.Index

    @cached_property
    def groups(self) -> list[Ints]:
        """Each profile's columns."""
        sizes = [len(change.units) for change in self.inputs.changes]
        return np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])

    def read(self, frames: Any, name: str) -> Floats:
        """Other profiles with the same keys and elements, as a series."""
        frames = check_frames(frames, name)
        if _elements(frames) != _elements(self.frames):
            raise InputError(f"{name} must have the keys and elements of the profiles: {list(self.frames)}.")
        frames = {key: frames[key][frame.columns] for key, frame in self.frames.items()}
        step = np.zeros(len(next(iter(frames.values()))), dtype=np.int64)
        return _series(read_inputs(self.net, self.inputs.system, frames, step, name))


@dataclass(frozen=True)
class _History:
    """Earlier profiles, as frames and as a series."""

    frames: Frames
    times: pd.Index
    series: Floats


class Forecaster:
    """Forecasts of windows, as series. Without a `method` they are perfect; without `errors` there is one scenario."""

    def __init__(
        self,
        actual: _Profiles,
        history: _History | None,
        method: forecasts.Forecaster | None,
        errors: Errors | None = None,
        error_table: pd.DataFrame | None = None,
    ) -> None:
        self._actual = actual
        self._history = history
        self._method = method
        self._errors = errors
        self.error_table = error_table
        self.perfect = method is None
        self.series = _series(actual.inputs)
        self.weights = np.ones(1) if errors is None else forecasts.LEVEL_WEIGHTS
        self._earlier = self.series[:0] if history is None else history.series
        self._whole = np.vstack([self._earlier, self.series])
        self._floor = np.where((self._earlier >= 0).all(axis=0), 0.0, -np.inf)
        self._strain = _strain(actual.inputs)

    def scenarios(self, step: int, steps: int) -> Floats:
        """(scenarios, steps, columns), the likeliest first. Only a perfect forecast reads the series from `step` on."""
        if self._method is None:
            return self.series[None, step : step + steps]
        past = self._whole[: len(self._earlier) + step]
        forecast = self._method(past, steps) if len(past) else np.tile(_values_of_net(self._actual.inputs), (steps, 1))
        if self._errors is None:
            return forecast[None]
        return np.maximum(self._errors.scenarios(forecast, self._strain), self._floor)

    def conditions(self, series: Floats, first: int) -> Conditions:
        """Those of scenarios that start at the step `first`."""
        scenarios, steps, columns = series.shape
        rows = series.reshape(scenarios * steps, columns)
        step = first + np.arange(scenarios * steps) % steps
        return self._actual.inputs.having([rows[:, group] for group in self._actual.groups], step).conditions()

    def expected_run(self, day_ahead: Any) -> Conditions | None:
        """A forecast of the whole run: the user's, the true one if that is known, or the history's usual day."""
        if day_ahead is not None:
            series: Floats | None = self._read_day_ahead(day_ahead)
        else:
            series = self.series if self.perfect else self._usual_day()
        return None if series is None else self.conditions(series[None], 0)

    def _read_day_ahead(self, day_ahead: Any) -> Floats:
        series = self._actual.read(day_ahead, "day_ahead")
        if len(series) != len(self.series):
            raise InputError(f"day_ahead has {len(series)} steps, and the profiles {len(self.series)}.")
        return series

    def _usual_day(self) -> Floats | None:
        """The history's mean at each of the run's times of day, if it has them all."""
        times = self._actual.times
        history = self._history
        if history is None or not (isinstance(times, pd.DatetimeIndex) and isinstance(history.times, pd.DatetimeIndex)):
            return None
        usual = pd.DataFrame(history.series).groupby(history.times.time).mean().reindex(times.time).to_numpy()
        return None if np.isnan(usual).any() else usual


def read_forecaster(
    net: pandapowerNet, inputs: Inputs, profiles: Any, forecast: Any, history: Any, horizon: int, seed: int
) -> Forecaster:
    """Check the arguments, train the forecast if it needs that, and measure its errors on the history."""
    actual = _Profiles(net, inputs, *check_profiles(profiles, net=net))
    if not callable(forecast) and choice("forecast", forecast, ("perfect", "persistence", "neural")) == "perfect":
        return Forecaster(actual, None, None)
    is_trained = forecast == "neural"
    if history is None and is_trained:
        least = forecasts.least_history(horizon, True)
        raise InputError(f"forecast='neural' needs history of at least {least} steps to train on.")
    earlier = None if history is None else _read_history(actual, history, is_trained, horizon)
    method = _users_method(actual, earlier, forecast) if callable(forecast) else forecasts.persistence
    if earlier is None:
        return Forecaster(actual, None, method)

    first_untrained = 1
    if is_trained:
        training = forecasts.training_part(earlier.series)
        method = _neural_method(training, actual.groups, horizon, seed)
        first_untrained = len(training)
    errors = _measured(method, earlier.series, first_untrained, horizon)
    of_persistence = _measured(forecasts.persistence, earlier.series, first_untrained, horizon)
    table = _error_table(actual, {"forecast": errors, "persistence": of_persistence}, horizon)
    return Forecaster(actual, earlier, method, errors, table)


def _read_history(actual: _Profiles, history: Any, is_trained: bool, horizon: int) -> _History:
    frames, times = check_profiles(history, "history", actual.net)
    least = forecasts.least_history(horizon, is_trained)
    if len(times) < least:
        raise InputError(
            f"history has {len(times)} steps, too few for this forecast and a horizon of {horizon}; it needs {least}."
        )
    then = np.median(step_hours(times, None))
    now = np.median(step_hours(actual.times, None))
    if len(actual.times) > 1 and not np.isclose(then, now):
        raise InputError(f"history has steps of {then:g} h, and the profiles of {now:g} h; resample it.")
    return _History(frames, times, actual.read(frames, "history"))


def _neural_method(training: Floats, groups: list[Ints], horizon: int, seed: int) -> forecasts.Forecaster:
    network = forecasts.Neural(np.where(_has_no_limit(training), 0.0, training), groups, horizon, seed)

    def neural(past: Floats, steps: int) -> Floats:
        """A limit that comes and goes is no series to learn, so it stays as it last was."""
        recent = past[-forecasts.LAGS :]
        persists = _has_no_limit(training) | _has_no_limit(recent)
        return np.where(persists, recent[-1], network(np.where(persists, 0.0, recent), steps))

    return neural


def _users_method(actual: _Profiles, history: _History | None, forecast: Any) -> forecasts.Forecaster:
    """A user's function of frames, as one of series. It is given copies of the past alone."""
    frames = actual.frames
    if history is not None:
        frames = {key: pd.concat([history.frames[key], frame]) for key, frame in frames.items()}
    times = next(iter(frames.values())).index

    def method(past: Floats, steps: int) -> Floats:
        coming = times[len(past) : len(past) + steps]
        name = f"The forecast from {coming[0]}"
        so_far = {key: frame.iloc[: len(past)].copy() for key, frame in frames.items()}
        series = actual.read(forecast(so_far, coming), name)
        if len(series) != steps:
            raise InputError(f"{name} has the wrong shape: {len(series)} rows, for {steps} steps.")
        return series

    return method


def _measured(method: forecasts.Forecaster, history: Floats, first: int, horizon: int) -> Errors:
    """A method's errors on the history from the step `first` on."""
    errors = Errors.measured(method, history, first, horizon)
    has_errors = ~_has_no_limit(history)
    return Errors(errors.mean * has_errors, errors.spread * has_errors)


def _error_table(actual: _Profiles, methods: dict[str, Errors], horizon: int) -> pd.DataFrame:
    """The root-mean-square error by lead, for each profile and method."""
    changes = actual.inputs.changes
    keys = [change.key for change in changes]
    columns: dict[tuple[str, str], Floats] = {}
    for change, group in zip(changes, actual.groups, strict=False):
        is_ambiguous = keys.count(change.key) > 1
        label = f"{change.key} ({actual.inputs.system.units.names(change.units)})" if is_ambiguous else change.key
        columns |= {(label, name): errors.rms(group) for name, errors in methods.items()}
    return pd.DataFrame(columns, pd.RangeIndex(1, horizon + 1, name="lead"))


def _elements(frames: Frames) -> dict[tuple[str, str], set[int]]:
    return {key: set(frame.columns) for key, frame in frames.items()}


def _series(inputs: Inputs) -> Floats:
    series = np.hstack([np.empty((len(inputs), 0)), *(change.values for change in inputs.changes)])
    return np.clip(series, -_NO_LIMIT, _NO_LIMIT)


def _has_no_limit(series: Floats) -> Bools:
    return np.abs(series).max(axis=0, initial=0) >= UNLIMITED


def _values_of_net(inputs: Inputs) -> Floats:
    """The net's own values, as one row of a series."""
    columns = [np.empty(0)]
    for change in inputs.changes:
        is_factor = change.what == "factor"
        columns.append(np.ones(len(change.units)) if is_factor else inputs.of_net(change.what)[change.units])
    return np.clip(np.concatenate(columns), -_NO_LIMIT, _NO_LIMIT)


def _strain(inputs: Inputs) -> Floats:
    """By column, the way that makes the dispatch harder: +1 for more load or higher prices, -1 for less supply."""
    columns = [np.empty(0)]
    for change in inputs.changes:
        is_price = change.what not in POWERS
        columns.append(np.ones(len(change.units)) if is_price else -inputs.system.units.sign[change.units])
    return np.concatenate(columns)
