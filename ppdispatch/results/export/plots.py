"""Pictures of results. Each function draws on the axes that it is given."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ppdispatch.arguments import choice
from ppdispatch.arrays import Floats
from ppdispatch.errors import InputError
from ppdispatch.points.points import Key
from ppdispatch.results.data import data_of
from ppdispatch.results.export.bands import draw_loadings, draw_voltages
from ppdispatch.results.export.look import BLUE, COLOURS, axis_label, plain
from ppdispatch.results.export.map import RISK, draw_network, draw_risks
from ppdispatch.results.export.outages import draw_security
from ppdispatch.results.export.searches import draw_convergence, draw_front
from ppdispatch.results.export.timetable import draw_timetable
from ppdispatch.results.limits import counts_limits, with_spread
from ppdispatch.results.tables.readout import LOSSES
from ppdispatch.results.weighting import has_weights, weighting_of
from ppdispatch.uncertainty import statistics

_PALE = 0.45  # the opacity of the colours when they are used a second time
_MOST_BARS = 16
_BAR_SPACE = 0.8  # the share of a unit's row that its bars fill
_BINS = 50
_MOST_FILLED_STEPS = 500  # more are drawn as a line
# A histogram's scale is logarithmic if one bin holds more than this, and would hide several others.
_DOMINANT_MASS = 0.5
_SEVERAL_BINS = 5
_RAREST = 1e-4  # the probability in each tail that a histogram puts in its outer bins


def plot(result: Any, kinds: list[str], kind: str | None, ax: Axes | None, **options: Any) -> Axes:
    """Draw one of the `kinds` of picture that the result declares, by default the first, or its network."""
    kind = choice("kind", kinds[0] if kind is None else kind, [*kinds, "network"])
    if not len(result):
        raise InputError("The result has no rows to draw.")
    options = {name: value for name, value in options.items() if value is not None}
    allowed = {"distribution": {"key"}, "network": {"key", "net", "row"}}.get(kind, set())
    if unused := set(options) - allowed:
        raise InputError(f"The picture {kind!r} takes no {' or '.join(sorted(unused))}.")
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=(8, 6 if kind == "network" else 4.8), layout="constrained")[1]
    _DRAW[kind](result, ax, **options)
    ax.spines[["top"]].set_visible(False)
    return ax


def _schedule(result: Any, ax: Axes) -> None:
    """A bar for each unit, beside that of the conventional schedule if there is one."""
    conventional = getattr(result, "conventional", None)
    over_time = "duration_h" in result
    compared = {"two-stage": result, "conventional": conventional} if conventional is not None else {"dispatch": result}
    table = pd.DataFrame({name: data_of(each).scheduled() for name, each in compared.items()})
    table[table.index.str.startswith("storage")] *= -1
    title = "Schedule by unit"
    if len(table) > _MOST_BARS:
        title = f"The {_MOST_BARS} of {len(table)} units that {'differ' if conventional else 'give'} most"
        size = table.diff(axis=1).iloc[:, -1].abs() if conventional is not None else table.iloc[:, 0].abs()
        table = table.loc[size.nlargest(_MOST_BARS).index]
    height = _BAR_SPACE / table.shape[1]
    for k, (name, values) in enumerate(table.items()):
        centres = np.arange(len(table)) + height * (k + 0.5) - _BAR_SPACE / 2
        ax.barh(centres, values, height, label=name, color=COLOURS[k])
    ax.set_yticks(range(len(table)), [plain(label) for label in table.index])
    ax.invert_yaxis()
    ax.set(xlabel="energy given (MWh)" if over_time else "power given (MW)", title=title)
    if conventional is not None:
        ax.legend()


def _distribution(result: Any, ax: Axes, key: Key | None = None) -> None:
    """Histograms of a key, in the result or in its checks. By default of the cost or, without one, the losses."""
    result = with_spread(result)
    if key is None:
        key = "cost" if "cost" in result else LOSSES
    if has_weights(result):
        sources = {"": result}
    else:
        checks = {"two-stage": result.check, "conventional": getattr(result.conventional, "check", None)}
        sources = {name: check for name, check in checks.items() if check is not None and len(check)}
    curves = _weighted_columns(sources, key)
    is_sampled = weighting_of(next(iter(sources.values()))).is_sampled
    edges = _bin_edges(list(curves.values()))
    for colour, (label, (values, weights)) in zip(COLOURS, curves.items(), strict=False):
        if is_sampled:
            mass = np.histogram(np.clip(values, edges[0], edges[-1]), edges, weights=weights)[0]
            ax.stairs(mass, edges, color=colour, fill=len(curves) == 1, linewidth=1.6, label=plain(label))
            if mass.max() > _DOMINANT_MASS and np.count_nonzero(mass > 0) > _SEVERAL_BINS:
                ax.set_yscale("log")
        else:
            ax.vlines(values, 0, weights, color=colour, label=plain(label))
    ax.ticklabel_format(axis="x", useOffset=False, style="plain")
    ax.xaxis.set_major_locator(MaxNLocator(6))
    ax.set(
        xlabel=axis_label(key),
        ylabel="probability of the bin" if is_sampled else "weight of the point",
        title="Distribution" if is_sampled else "Estimate points",
    )
    if len(curves) > 1:
        ax.legend()


def _weighted_columns(sources: dict[str, Any], key: Key) -> dict[str, tuple[Floats, Floats]]:
    """Values and weights, by label. Of a key by element, those elements that vary most."""
    curves: dict[str, tuple[Floats, Floats]] = {}
    for name, source in sources.items():
        values = source[key]
        weights = weighting_of(source).row_weights
        if values.ndim == 1:
            columns = {name: values}
        else:
            columns = values.loc[:, values.std().nlargest(len(COLOURS)).index].add_prefix(f"{name} {key[0]} ")
        curves |= {label.strip(): (column.to_numpy(), weights / weights.sum()) for label, column in columns.items()}
    return curves


def _bin_edges(curves: list[tuple[Floats, Floats]]) -> Floats:
    """Even bins over all but the rarest values."""

    def quantiles(level: float) -> list[Floats]:
        return [
            statistics.quantile(values, np.abs(weights) / np.abs(weights).sum(), level) for values, weights in curves
        ]

    low = np.nanmin(quantiles(_RAREST))
    high = np.nanmax(quantiles(1 - _RAREST))
    return np.linspace(low, high, _BINS + 1) if high > low else np.array([low - 0.5, low + 0.5])


def _edges(result: Any, ax: Axes) -> Any:
    """The steps' starts and the last one's end, with the time axis set up for them."""
    hours = data_of(result).array("duration_h")
    if not isinstance(result.index, pd.DatetimeIndex):
        ax.set_xlabel("time (h)")
        return np.append(0, np.cumsum(hours))
    locator = dates.AutoDateLocator(tz=result.index.tz)
    ax.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator, tz=result.index.tz))
    ax.set_xlabel("time")
    return dates.date2num(result.index.append(result.index[-1:] + pd.Timedelta(hours=hours[-1])).to_pydatetime())


def _dispatch(result: Any, ax: Axes) -> None:
    """The units' outputs stacked over time, with the load and the batteries' mean charge."""
    edges = _edges(result, ax)
    has_storage = ("storage", "p_mw") in result
    _stack(ax, edges, _outputs(result, has_storage))
    if ("load", "p_mw") in result:
        ax.stairs(result["load", "p_mw"].sum(axis=1), edges, baseline=None, color="black", linewidth=1.2, label="load")
    ax.set(ylabel="power (MW)", title="Dispatch", xlim=edges[[0, -1]], ylim=(None, 1.05 * ax.get_ylim()[1]))
    handles = ax.get_legend_handles_labels()[0]
    if has_storage and result["storage", "soc_percent"].notna().any(axis=None):
        twin = ax.twinx()
        mean_soc = result["storage", "soc_percent"].mean(axis=1)
        handles += twin.plot(edges[1:], mean_soc, "--", color="black", linewidth=1.6, label="state of charge")
        twin.set(ylabel="mean state of charge (%)", ylim=(0, 102))
    ax.legend(handles=handles, loc="upper center", bbox_to_anchor=(0.5, -0.15), ncols=4, fontsize=8, frameon=False)


def _outputs(result: Any, has_storage: bool) -> pd.DataFrame:
    """The MW given by each unit or, if the colours would run out, by each table. All storage is one column."""
    outputs = data_of(result).by_unit(tables=("ext_grid", "gen", "sgen"))
    colours_left = 2 * len(COLOURS)
    if has_storage:
        colours_left -= 1
    if outputs.shape[1] > colours_left:
        names = {"ext_grid": "external grids", "gen": "gens", "sgen": "sgens"}
        totals = {name: result[et, "p_mw"].sum(axis=1) for et, name in names.items() if (et, "p_mw") in result}
        outputs = pd.DataFrame(totals)
    if has_storage:
        outputs["storage"] = -result["storage", "p_mw"].sum(axis=1)
    return outputs


def _stack(ax: Axes, edges: Any, outputs: pd.DataFrame) -> None:
    """Stack what the units give upward from zero, and what they take downward."""
    above = np.zeros(len(outputs))
    below = np.zeros(len(outputs))
    pale = [(colour, _PALE) for colour in COLOURS]
    for colour, (name, power) in zip([*COLOURS, *pale], outputs.items(), strict=False):
        for base, part, label in ((above, power.clip(lower=0), plain(name)), (below, power.clip(upper=0), None)):
            ax.stairs(base + part, edges, baseline=base.copy(), fill=True, color=colour, linewidth=0, label=label)
            base += part.to_numpy()


def _commitment(result: Any, ax: Axes) -> None:
    draw_timetable(result, ax, _edges(result, ax))


def _risk(result: Any, ax: Axes) -> None:
    ax.stairs(result["lolp"], _edges(result, ax), color=BLUE, fill=len(result) < _MOST_FILLED_STEPS)
    ax.set(ylabel="probability of lost load", title="Risk by step")


def _network(result: Any, ax: Axes, key: Key | None = None, **options: Any) -> None:
    """By default the nodal prices. A search, or the least emission, gives none; then the voltages or the powers.

    For power flows, and a plan that they check, the default is the risk.
    """
    flows = with_spread(result)
    if counts_limits(flows) and (key == RISK or (key is None and options.get("row") is None)):
        draw_risks(flows, ax, **options)
        return
    if key is None:
        columns = ("lam_p", "vm_pu", "p_mw") if data_of(result).settings["grid"] == "ac" else ("lam_p", "p_mw")
        present = [("bus", column) for column in columns if ("bus", column) in result]
        with_values = (candidate for candidate in present if result[candidate].notna().any(axis=None))
        key = next(with_values, ("bus", "lam_p"))
    draw_network(result, ax, key, axis_label(key), **options)


_DRAW: dict[str, Callable[..., None]] = {
    "schedule": _schedule,
    "convergence": draw_convergence,
    "distribution": _distribution,
    "voltage": draw_voltages,
    "loading": draw_loadings,
    "security": draw_security,
    "front": draw_front,
    "dispatch": _dispatch,
    "commitment": _commitment,
    "risk": _risk,
    "network": _network,
}
