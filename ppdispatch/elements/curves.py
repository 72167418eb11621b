"""Power curves: plain functions of arrays."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from pandapower import pandapowerNet

from ppdispatch.arrays import Floats
from ppdispatch.errors import InputError, listing


def wind_power(
    wind_speed_m_s: ArrayLike,
    rated_mw: float = 1.0,
    *,
    cut_in_m_s: float = 3.0,
    rated_m_s: float = 12.0,
    cut_out_m_s: float = 25.0,
) -> Floats:
    """A wind plant's available power in MW: linear from cut-in to rated speed, then flat until cut-out.

    Reddy (2016), eq. 24.
    """
    speed = np.asarray(wind_speed_m_s, dtype=float)
    return rated_mw * np.clip((speed - cut_in_m_s) / (rated_m_s - cut_in_m_s), 0, 1) * (speed <= cut_out_m_s)


def pv_power(
    irradiance_w_m2: ArrayLike, rated_mw: float = 1.0, *, standard_w_m2: float = 1000.0, knee_w_m2: float = 150.0
) -> Floats:
    """A PV plant's available power in MW: quadratic below the knee, linear above it, and at most the rating.

    Reddy (2016), eq. 35.
    """
    sun = np.clip(np.asarray(irradiance_w_m2, dtype=float), 0, standard_w_m2)
    return rated_mw * sun / standard_w_m2 * (np.minimum(sun / knee_w_m2, 1) if knee_w_m2 else 1)


@dataclass(frozen=True)
class Curve:
    """A plant's available power for each MW of its rating, as a function of the weather."""

    function: Callable[..., Floats]
    parameters: tuple[tuple[str, float], ...]

    def __call__(self, weather: ArrayLike) -> Floats:
        return self.function(weather, **dict(self.parameters))


WEATHER: dict[str, tuple[Callable[..., Floats], tuple[str, ...]]] = {
    "wind_speed_m_s": (wind_power, ("cut_in_m_s", "rated_m_s", "cut_out_m_s")),
    "irradiance_w_m2": (pv_power, ("standard_w_m2", "knee_w_m2")),
}


def plant_curve(net: pandapowerNet, et: str, element: int, weather: str) -> tuple[Curve, float]:
    """The curve that a plant's columns describe, and its rating."""
    function, names = WEATHER[weather]
    row = net[et].loc[element].dropna()
    if missing := [name for name in ("rated_mw", *names) if name not in row]:
        raise InputError(f"{et} {element} has no {listing(missing)}, so no power curve for {weather}; make it with create_wind or create_pv.")
    return Curve(function, tuple((name, float(row[name])) for name in names)), float(row["rated_mw"])
