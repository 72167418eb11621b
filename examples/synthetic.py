"""Seeded synthetic series, and a feeder, for the examples. Nothing here was measured."""

import numpy as np
import pandapower as pp
import pandas as pd
from scipy.signal import lfilter

Profiles = dict[tuple[str, str], pd.DataFrame]


def minute_day(seed: int, days: int = 1) -> Profiles:
    """Load, wind and sun for `storage_7_unit`, by the minute.

    The series starts `seed` days after 1 June 2024, so that `minute_day(0, days=n)` is a history for `minute_day(n)`.
    """
    rng = np.random.default_rng(seed)
    times = pd.date_range(pd.Timestamp("2024-06-01") + pd.Timedelta(days=seed), periods=1440 * days, freq="min")
    hour = np.arange(len(times)) / 60
    load = 450 - 90 * np.cos((hour - 3) * np.pi / 12) + _noise(rng, len(times), 0.95, 6)
    wind = np.maximum(8 + _noise(rng, len(times), 0.95, 2), 0)
    sun = _clear_sky(hour) * np.clip(0.8 + _noise(rng, len(times), 0.9, 0.2), 0, 1)
    return {
        ("load", "p_mw"): pd.DataFrame({0: load}, times),
        ("sgen", "wind_speed_m_s"): pd.DataFrame({0: wind}, times),
        ("sgen", "irradiance_w_m2"): pd.DataFrame({1: sun}, times),
    }


def hourly_market(seed: int, times: pd.DatetimeIndex) -> pd.DataFrame:
    """A `load_factor` and a `price_factor` for each hour. Both are near 1 on average, and rise and fall together."""
    rng, hour = np.random.default_rng(seed), times.hour.to_numpy()
    shape = -0.8 * np.cos((hour - 2) * np.pi / 12) - 0.4 * np.cos((hour - 2) * np.pi / 6)
    load = 1 + 0.2 * shape + _noise(rng, len(times), 0.9, 0.05)
    price = 1 + 2.5 * (load - 1) + _noise(rng, len(times), 0.8, 0.15)
    return pd.DataFrame({"load_factor": load, "price_factor": price}, times)


def hourly_weather(seed: int, times: pd.DatetimeIndex) -> pd.DataFrame:
    """`wind_speed` in m/s, `ghi` in W/m² and `temp_air` in °C, as pvlib names them."""
    rng, hour = np.random.default_rng(seed), times.hour.to_numpy() + 0.5
    columns = {
        "wind_speed": np.maximum(6 + _noise(rng, len(times), 0.9, 2.5), 0),
        "ghi": _clear_sky(hour) * np.clip(0.7 + _noise(rng, len(times), 0.9, 0.25), 0.1, 1),
        "temp_air": 18 - 6 * np.cos((hour - 3) * np.pi / 12) + _noise(rng, len(times), 0.95, 2),
    }
    return pd.DataFrame(columns, times)


def sunny_feeder(seed: int, days: int = 30) -> tuple[pp.pandapowerNet, Profiles, pd.Series]:
    """A 20 kV feeder with two loads and a PV plant at its end, their hourly powers, and the plant's per MW."""
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 20, min_vm_pu=0.95, max_vm_pu=1.05)
    pp.create_ext_grid(net, 0, 1.02)
    pp.create_lines(net, [0, 1], [1, 2], 8.0, "NA2XS2Y 1x150 RM/25 12/20 kV", max_loading_percent=100)
    pp.create_loads(net, [1, 2], 0.5)
    pp.create_sgen(net, 2, 7.0, sn_mva=7.0, name="PV")
    times = pd.date_range("2024-06-01", periods=24 * days, freq="h")
    sun = hourly_weather(seed, times).ghi / 1000
    load = 0.5 * hourly_market(seed + 1, times).load_factor
    return net, {("load", "p_mw"): pd.DataFrame({0: load, 1: load}), ("sgen", "p_mw"): pd.DataFrame({0: 7 * sun})}, sun


def _clear_sky(hour: np.ndarray) -> np.ndarray:
    return np.maximum(900 * np.sin((hour - 6) * np.pi / 12), 0)


def _noise(rng: np.random.Generator, steps: int, memory: float, spread: float) -> np.ndarray:
    """An autoregressive series: `memory` is the correlation of neighbouring steps, `spread` the standard deviation."""
    return lfilter([spread * np.sqrt(1 - memory**2)], [1, -memory], rng.standard_normal(steps))
