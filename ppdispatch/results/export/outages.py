"""The worst loading after any outage."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ppdispatch.components.security.security import EMERGENCY, WORST_LOADING
from ppdispatch.results.data import ResultData, data_of
from ppdispatch.results.export.look import BLUE, RED, SKY
from ppdispatch.schema import BRANCH_TABLES

_MOST_BRANCHES = 25


def draw_security(result: Any, ax: Axes) -> None:
    """A bar for each of the branches that come nearest to their limits, with the worst over the result's rows."""
    data = data_of(result)
    table = pd.concat([_loadings(data, et) for et in BRANCH_TABLES if (EMERGENCY, et, "limit") in data.values])
    table = table[table.after > 0]
    limit = table.limit.replace(np.inf, np.nan)
    nearness = (table.after / limit).round(4).fillna(-1.0)
    shown = table.iloc[np.lexsort((-table.after, -nearness))[:_MOST_BRANCHES]]
    place = np.arange(len(shown))
    ax.barh(place, shown.after, 0.8, color=SKY, label="worst after an outage")
    ax.barh(place, shown.before, 0.35, color=BLUE, label="without an outage")
    if limit[shown.index].notna().any():
        ax.vlines(limit[shown.index], place - 0.5, place + 0.5, color=RED, linewidth=2, label="limit after an outage")
    ax.set_yticks(place, shown.index, fontsize=8)
    ax.invert_yaxis()
    some = f": {len(shown)} of {len(table):,} branches" if len(table) > len(shown) else ""
    ax.set(xlabel="loading (%)", title=f"Worst loading after any outage{some}")
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.12), ncols=3, fontsize=8, frameon=False)


def _loadings(data: ResultData, et: str) -> pd.DataFrame:
    keys = {"after": (et, WORST_LOADING), "before": (EMERGENCY, et, "before"), "limit": (EMERGENCY, et, "limit")}
    labels = [f"{et} {element}" for element in data.elements[et]]
    return pd.DataFrame({name: np.fmax.reduce(data.values[key]) for name, key in keys.items()}, labels)
