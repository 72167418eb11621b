"""Pictures of a search: how it converged, and the front that it found."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ppdispatch.results.data import data_of
from ppdispatch.results.export.look import BLUE, ORANGE, SKY, axis_label, plain

# By key: its name in a title, and its labels for one step and for a horizon.
_AXES = {
    "cost": ("cost", "cost (per hour)", "cost (in all)"),
    "emission": ("emission", "CO₂ (t/h)", "CO₂ (t)"),
    "losses_mw": ("losses", "losses (MW)", "losses (MWh)"),
    "voltage_deviation": ("voltage deviation", "voltage deviation (pu)", "voltage deviation (pu h)"),
}


def draw_convergence(result: Any, ax: Axes) -> None:
    """The best and the mean fitness, or a front's hypervolume: by generation for our GA, and else by evaluations."""
    history = result.history
    search = data_of(result).settings["search"]
    is_own_ga = search == "ga" and hasattr(result, "conventional")
    x = history.index if is_own_ga else history.evaluations
    if "hypervolume" in history:
        ax.plot(x, history.hypervolume, color=BLUE, label="front")
        label = "hypervolume, of the scaled objectives"
    else:
        ax.plot(x, history["mean"], color=SKY, label="mean of the population")
        ax.plot(x, history.best, color=BLUE, label="best")
        label = _draw_beside_fitness(result, ax)
    ax.ticklabel_format(useOffset=False, style="plain")
    title = "Genetic search" if is_own_ga else f"Search by {plain(search)}"
    ax.set(xlabel="generation" if is_own_ga else "evaluations", ylabel=label, title=title)
    ax.legend()


def _draw_beside_fitness(result: Any, ax: Axes) -> str:
    """The conventional schedule's, where there is one to compare. Returns the label of the axis."""
    data = data_of(result)
    (key,) = data.objectives
    if not hasattr(result, "conventional"):
        return axis_label(key)
    if key == "cost" and not data.settings["risk_weight"] and np.isfinite(result.conventional.total_cost):
        ax.axhline(result.conventional.total_cost, color=ORANGE, linestyle="--", label="conventional")
    return f"expected {_AXES[key][2] if data.over_time else axis_label(key)}"


def draw_front(result: Any, ax: Axes) -> None:
    """With a star at the compromise. A third objective is the colour of the points."""
    front = result.front
    labels = [_AXES[key][2 if "duration_h" in result else 1] for key in front]
    x, y, *third = front.to_numpy().T
    if third:
        dots = ax.scatter(x, y, c=third[0], cmap="viridis", label="front", zorder=3)
        ax.figure.colorbar(dots, ax=ax, label=labels[2])
    else:
        ax.plot(x, y, "o-", color=BLUE, markersize=4, linewidth=1, label="front")
    compromise = front.loc[result.compromise].iloc[:2]
    ax.plot(*compromise, "*", color=ORANGE, markersize=18, markeredgecolor="black", label="compromise")
    ax.ticklabel_format(useOffset=False, style="plain")
    first, *others = (_AXES[key][0] for key in front)
    ax.set(xlabel=labels[0], ylabel=labels[1], title=f"{first.capitalize()} against {' and '.join(others)}")
    ax.legend()
