"""Forecasts of a few steps, and the scenarios that their errors give (Rahmani-andebili and Venayagamoorthy).

Series are arrays of (steps, columns). A forecaster maps the series so far, and a number of steps, to those steps.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ppdispatch.arrays import Floats, Ints

Forecaster = Callable[[Floats, int], Floats]

LEVELS = np.array([0.0, -2.0, 2.0])  # of the three scenarios, in standard deviations of the error
LEVEL_WEIGHTS = np.array([0.6826, 0.1587, 0.1587])  # a normal error's chance to be within one, below and above
LAGS = 10  # past steps that the network sees
_HIDDEN = 4  # neurons
_TRAINING_SHARE = 0.7  # of the history; the rest measures the errors
_MOST_EXAMPLES = 600  # bounds the time of training
_MOST_ORIGINS = 500  # bounds the time of measuring the errors
_START_SPREAD = 0.1  # of the first weights: small, so that tanh starts where it is steep
_MOST_EVALUATIONS = 40  # in one training
_TRAINING_TOLERANCE = 1e-5  # training ends when the loss falls by a smaller share
_DECAY = 2.0  # the weight of the squared parameters beside that of the scaled errors


def persistence(past: Floats, steps: int) -> Floats:
    """The forecast that the last value stays."""
    return np.repeat(past[-1:], steps, axis=0)


def least_history(horizon: int, trained: bool) -> int:
    """The steps that are needed to measure errors on held-out data and, if the forecaster is `trained`, to train it."""
    return 5 * (LAGS + horizon) if trained else 2 * horizon + 8


def training_part(history: Floats) -> Floats:
    return history[: int(_TRAINING_SHARE * len(history))]


@dataclass(frozen=True)
class Errors:
    """What came less what was forecast, by lead and column."""

    mean: Floats
    spread: Floats

    @staticmethod
    def measured(forecaster: Forecaster, history: Floats, first: int, horizon: int) -> "Errors":
        """The errors of forecasts of `horizon` steps, made at evenly spread steps of the history from `first` on."""
        origins = np.unique(np.linspace(first, len(history) - horizon, _MOST_ORIGINS).astype(int))
        errors = np.array(
            [history[origin : origin + horizon] - forecaster(history[:origin], horizon) for origin in origins]
        )
        return Errors(errors.mean(axis=0), errors.std(axis=0))

    def rms(self, columns: Ints) -> Floats:
        """The root mean square error of these columns together, by lead."""
        return np.sqrt((self.mean**2 + self.spread**2)[:, columns].mean(axis=1))

    def scenarios(self, forecast: Floats, strain: Floats) -> Floats:
        """(3, steps, columns), the middle level first. `strain` is +1 or -1: the harder way for each column."""
        steps = len(forecast)
        return forecast + self.mean[:steps] + LEVELS[:, None, None] * strain * self.spread[:steps]


class Neural:
    """For each group of like columns, a network of one hidden layer that forecasts the change from the last value."""

    def __init__(self, training: Floats, groups: list[Ints], horizon: int, seed: int) -> None:
        self._groups = groups
        self._horizon = horizon
        usual_change = np.diff(training, axis=0).std(axis=0)
        self._step = np.where(usual_change > 0, usual_change, 1.0)
        self._growth = np.sqrt(np.arange(1, horizon + 1))  # of a random walk's change with the lead
        self._weights = self._trained_weights(training, np.random.default_rng(seed))

    def __call__(self, past: Floats, steps: int) -> Floats:
        features = self._features(past[-LAGS:].T)
        scaled_change = np.zeros((past.shape[1], self._horizon))
        for columns, weights in zip(self._groups, self._weights, strict=True):
            scaled_change[columns] = _forward(weights, features[columns])[0]
        change = scaled_change * self._step[:, None] * self._growth
        return past[-1] + change.T[:steps]

    def _trained_weights(self, training: Floats, rng: np.random.Generator) -> list[Floats]:
        """The weights of each group's network. Every window of every column of the group is an example."""
        windows = sliding_window_view(training, LAGS + self._horizon, axis=0)
        features = self._features(windows[..., :LAGS])
        changes = windows[..., LAGS:] - windows[..., LAGS - 1 : LAGS]
        scaled_changes = changes / self._step[:, None] / self._growth
        weights = []
        for columns in self._groups:
            examples = features[:, columns].reshape(-1, LAGS - 1)
            targets = scaled_changes[:, columns].reshape(-1, self._horizon)
            weights.append(_train(examples, targets, rng))
        return weights

    def _features(self, lags: Floats) -> Floats:
        """From (..., columns, lags): the last changes. A level would only teach it the training day's own shape."""
        return np.diff(lags) / self._step[:, None]


def _forward(weights: Floats, features: Floats) -> tuple[Floats, Floats, Floats]:
    """The outputs, the hidden layer, and the output layer's weights."""
    first, second = np.split(weights, [_HIDDEN * (LAGS - 1)])
    hidden = np.tanh(features @ first.reshape(LAGS - 1, _HIDDEN))
    second = second.reshape(_HIDDEN, -1)
    return hidden @ second, hidden, second


def _train(features: Floats, targets: Floats, rng: np.random.Generator) -> Floats:
    """Levenberg-Marquardt on the squared errors and the squared weights."""
    from scipy.optimize import least_squares

    chosen = rng.permutation(len(features))[:_MOST_EXAMPLES]
    features = features[chosen]
    targets = targets[chosen]
    leads = targets.shape[1]
    start = _START_SPREAD * rng.standard_normal(_HIDDEN * (LAGS - 1 + leads))
    decay = _DECAY * np.sqrt(leads)

    def residuals(weights: Floats) -> Floats:
        return np.append(_forward(weights, features)[0] - targets, decay * weights)

    def jacobian(weights: Floats) -> Floats:
        _, hidden, second = _forward(weights, features)
        by_first = np.einsum("ni,nh,ho->noih", features, 1 - hidden**2, second).reshape(targets.size, -1)
        by_second = np.einsum("nh,op->nohp", hidden, np.eye(leads)).reshape(targets.size, -1)
        return np.vstack([np.hstack([by_first, by_second]), decay * np.eye(len(weights))])

    return least_squares(
        residuals, start, jacobian, method="lm", max_nfev=_MOST_EVALUATIONS, ftol=_TRAINING_TOLERANCE
    ).x
