"""Voltages and loadings by element: their spread over a result's rows and, of power flows, their limits."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ppdispatch.results.data import data_of
from ppdispatch.results.export.look import BLUE, RED, SKY
from ppdispatch.results.limits import counts_limits, stated_limits, with_spread
from ppdispatch.results.weighting import has_weights, quantile_at, weighting_of

_MOST_LABELS = 50  # elements that can be named along an axis
_MOST_LEVEL_LABELS = 30  # and whose numbers fit without being turned


def draw_voltages(result: Any, ax: Axes) -> None:
    result = with_spread(result)
    limits = [_bounds(result, "bus", column) for column in ("min_vm_pu", "max_vm_pu")]
    _band(result, ax, result["bus", "vm_pu"], limits, "voltage (pu)", "buses")


def draw_loadings(result: Any, ax: Axes) -> None:
    result = with_spread(result)
    tables = [et for et in ("line", "trafo", "trafo3w") if (et, "loading_percent") in result]
    frame = pd.concat([result[et, "loading_percent"].add_prefix(f"{et} ") for et in tables], axis=1)
    settings = data_of(result).settings
    limits = []
    if settings.get("flow_limit") == "current" or settings["grid"] == "dc":  # a limit on MVA has another scale
        limits = [pd.concat([_bounds(result, et, "max_loading_percent").add_prefix(f"{et} ") for et in tables])]
    _band(result, ax, frame, limits, "loading by current (%)", "branches")


def _bounds(result: Any, et: str, column: str) -> pd.Series:
    """By element that has this limit."""
    limits = stated_limits(result)
    return limits[(limits.et == et) & (limits.limit == column)].set_index("element").bound.astype(float)


def _band(result: Any, ax: Axes, frame: pd.DataFrame, limits: list[pd.Series], label: str, title: str) -> None:
    """Each element's median over the rows, within a band."""
    frame = frame.dropna(axis=1, how="all")
    values = frame.to_numpy()
    is_sampled = has_weights(result) and weighting_of(result).is_sampled
    if is_sampled:
        weighting = weighting_of(result)
        sample = (values, weighting.row_weights / weighting.row_weights.sum(), np.arange(len(values)))
        low, middle, high = (weighting.of(quantile_at(q), *sample) for q in (0.05, 0.5, 0.95))
    else:
        low, middle, high = np.nanquantile(values, [0, 0.5, 1], axis=0)
    order = np.argsort(middle, kind="stable")
    place = np.arange(len(middle))

    def shade(lower: np.ndarray, upper: np.ndarray, alpha: float, name: str) -> None:
        ax.fill_between(place, lower[order], upper[order], step="mid", color=SKY, alpha=alpha, linewidth=0, label=name)

    if is_sampled and counts_limits(result):  # its violations lie in the tails
        shade(np.nanmin(values, axis=0), np.nanmax(values, axis=0), 0.25, "range over the rows")
    if len(result) > 1:
        shade(low, high, 0.6, "5 to 95 %" if is_sampled else "range over the rows")
    is_labelled = len(place) <= _MOST_LABELS
    ax.plot(place, middle[order], "o", color=BLUE, markersize=4 if is_labelled else 1.5, label="median")
    for count, bound in enumerate(bound for bound in limits if len(bound)):
        in_order = bound.reindex(frame.columns[order])
        ax.hlines(in_order, place - 0.5, place + 0.5, color=RED, label="" if count else "limit")
    if is_labelled:
        upright = len(place) > _MOST_LEVEL_LABELS or isinstance(frame.columns[0], str)
        ax.set_xticks(place, frame.columns[order], rotation=90 if upright else 0, fontsize=8)
    ax.set(xlabel=f"{title}, in rising order", ylabel=label, title=label.partition(" (")[0].capitalize())
    if len(result) > 1:
        ax.legend()
