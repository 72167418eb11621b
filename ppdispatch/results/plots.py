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
from ppdispatch.grid.points import Key
from ppdispatch.results.base import Result
from ppdispatch.results.dispatch import AdequacyResult
from ppdispatch.results.map import draw_network
from ppdispatch.results.pareto import ParetoResult
from ppdispatch.results.probabilistic import ProbabilisticResult
from ppdispatch.results.schedule import ScheduleResult
from ppdispatch.results.two_stage import TwoStageResult
from ppdispatch.uncertainty import statistics
from ppdispatch.uncertainty.scenarios import POINT_ESTIMATES

# Okabe and Ito's colours, which the colour-blind can tell apart.
BLUE, ORANGE, SKY = "#0072B2", "#E69F00", "#56B4E9"
COLOURS = (BLUE, ORANGE, "#009E73", "#D55E00", SKY, "#CC79A7", "#F0E442", "#999999")
_MOST_BARS = 16
_UNITS = {
    "_t_per_mwh": "t/MWh",
    "_t_per_h": "t/h",
    "_mw": "MW",
    "_mvar": "Mvar",
    "_pu": "pu",
    "_percent": "%",
    "_degree": "°",
    "_ka": "kA",
}
_UNITS |= {"cost": "per hour", "emission": "t/h", "lam_p": "per MWh", "lam_q": "per Mvarh"}


def kinds(result: Result) -> list[str]:
    """The pictures that a result has without further arguments, the usual one first."""
    grid = result._stack.settings["grid"]
    bands = ["voltage"] * (grid == "ac" and ("bus", "vm_pu") in result) + ["loading"] * (
        grid != "copperplate" and ("line", "loading_percent") in result
    )
    if isinstance(result, AdequacyResult):
        return ["risk"]
    if isinstance(result, ProbabilisticResult):
        return ["distribution", *bands]
    if isinstance(result, ParetoResult):
        return ["front", *bands]
    if isinstance(result, TwoStageResult):
        searched = result.history is not None and len(result.history) > 0
        return [
            "schedule",
            *["convergence"] * searched,
            *["dispatch"] * ("duration_h" in result),
            *["distribution"] * (result.check is not None and len(result.check) > 0),
            *bands,
        ]
    return ["dispatch" if isinstance(result, ScheduleResult) else "schedule", *bands]


def plot(result: Result, kind: str | None, ax: Axes | None, **options: Any) -> Axes:
    kind = choice("kind", kinds(result)[0] if kind is None else kind, [*kinds(result), "network"])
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


def _plain(text: str) -> str:
    return text.replace("$", r"\$")  # two dollars in a name would start mathematics


def _title(key: Key) -> str:
    """A key as an axis label, with its unit."""
    words = [key] if isinstance(key, str) else list(key)
    name = words[0] if words[0].endswith("emission") else words[-1]
    suffix, unit = next(((suffix, unit) for suffix, unit in _UNITS.items() if name.endswith(suffix)), ("", ""))
    text = " ".join(words).removesuffix(suffix if suffix.startswith("_") else "").replace("_", " ")
    return f"{text} ({unit})" if unit else text


def _schedule(result: Result, ax: Axes) -> None:
    conventional = getattr(result, "conventional", None)
    over_time = "duration_h" in result
    both = {"two-stage": result, "conventional": conventional} if conventional is not None else {"dispatch": result}
    table = pd.DataFrame(
        {name: r._by_unit().T @ r["duration_h"] if over_time else r._by_unit().iloc[0] for name, r in both.items()}
    )
    table[table.index.str.startswith("storage")] *= -1
    count, title = len(table), "Schedule by unit"
    if count > _MOST_BARS:
        size = table.diff(axis=1).iloc[:, -1].abs() if conventional is not None else table.iloc[:, 0].abs()
        table, title = (
            table.loc[size.nlargest(_MOST_BARS).index],
            f"The {_MOST_BARS} of {count} units that {'differ' if conventional else 'give'} most",
        )
    height = 0.8 / table.shape[1]
    for k, (name, values) in enumerate(table.items()):
        ax.barh(np.arange(len(table)) + height * (k + 0.5) - 0.4, values, height, label=name, color=COLOURS[k])
    ax.set_yticks(range(len(table)), [_plain(label) for label in table.index])
    ax.invert_yaxis()
    ax.set(xlabel="energy given (MWh)" if over_time else "power given (MW)", title=title)
    if conventional is not None:
        ax.legend()


def _convergence(result: Any, ax: Axes) -> None:
    history, objective = result.history, result._stack.settings["objective"]
    ax.plot(history.index, history["mean"], color=SKY, label="mean of the population")
    ax.plot(history.index, history.best, color=BLUE, label="best")
    if (
        objective == "cost"
        and not result._stack.settings["risk_weight"]
        and np.isfinite(result.conventional.total_cost)
    ):
        ax.axhline(result.conventional.total_cost, color=ORANGE, linestyle="--", label="conventional")
    ax.ticklabel_format(useOffset=False, style="plain")
    ax.set(
        xlabel="generation",
        ylabel=f"expected {_title(objective)}".replace("per hour", "in all" if "duration_h" in result else "per hour"),
        title="Genetic search",
    )
    ax.legend()


def _distribution(result: Any, ax: Axes, key: Key = "cost") -> None:
    sources: dict[str, Any]
    if isinstance(result, TwoStageResult):
        checks = {"two-stage": result.check, "conventional": getattr(result.conventional, "check", None)}
        sources = {name: check for name, check in checks.items() if check is not None and len(check)}
    else:
        sources = {"": result}
    curves: dict[str, tuple[Floats, Floats]] = {}
    for name, source in sources.items():
        values = source[key]
        weights = source._row_weights
        columns = (
            {name: values}
            if values.ndim == 1
            else values.loc[:, values.std().nlargest(len(COLOURS)).index].add_prefix(f"{name} {key[0]} ")
        )
        curves |= {label.strip(): (column.to_numpy(), weights / weights.sum()) for label, column in columns.items()}
    points = next(iter(sources.values()))._method in POINT_ESTIMATES
    low, high = (
        f([statistics.quantile(v, np.abs(w) / np.abs(w).sum(), q) for v, w in curves.values()])
        for f, q in ((np.nanmin, 1e-4), (np.nanmax, 1 - 1e-4))
    )
    edges = np.linspace(low, high, 51) if high > low else np.array([low - 0.5, low + 0.5])
    for colour, (label, (values, weights)) in zip(COLOURS, curves.items(), strict=False):
        if points:
            ax.vlines(values, 0, weights, color=colour, label=_plain(label))
        else:
            mass = np.histogram(np.clip(values, edges[0], edges[-1]), edges, weights=weights)[0]
            ax.stairs(mass, edges, color=colour, fill=len(curves) == 1, linewidth=1.6, label=_plain(label))
            if mass.max() > 0.5 and (mass > 0).sum() > 5:
                ax.set_yscale("log")
    ax.ticklabel_format(axis="x", useOffset=False, style="plain")
    ax.xaxis.set_major_locator(MaxNLocator(6))
    ax.set(
        xlabel=_title(key),
        ylabel="weight of the point" if points else "probability of the bin",
        title="Estimate points" if points else "Distribution",
    )
    if len(curves) > 1:
        ax.legend()


def _band(result: Result, ax: Axes, frame: pd.DataFrame, label: str, title: str) -> None:
    frame = frame.dropna(axis=1, how="all")
    values = frame.to_numpy()
    if isinstance(result, ProbabilisticResult) and result._method not in POINT_ESTIMATES:
        weights = result._row_weights
        low, middle, high = (statistics.quantile(values, weights / weights.sum(), q) for q in (0.05, 0.5, 0.95))
        names = ("5 to 95 %", "median")
    else:
        (low, middle, high), names = np.quantile(values, [0, 0.5, 1], axis=0), ("range over the rows", "median")
    order, place = np.argsort(middle, kind="stable"), np.arange(len(middle))
    if len(result) > 1:
        ax.fill_between(place, low[order], high[order], step="mid", color=SKY, alpha=0.6, linewidth=0, label=names[0])
    ax.plot(place, middle[order], "o", color=BLUE, markersize=4 if len(place) <= 50 else 1.5, label=names[1])
    if len(place) <= 50:
        ax.set_xticks(
            place,
            frame.columns[order],
            rotation=90 if len(place) > 30 or isinstance(frame.columns[0], str) else 0,
            fontsize=8,
        )
    ax.set(xlabel=f"{title}, in rising order", ylabel=label, title=label.partition(" (")[0].capitalize())
    if len(result) > 1:
        ax.legend()


def _voltage(result: Result, ax: Axes) -> None:
    _band(result, ax, result["bus", "vm_pu"], "voltage (pu)", "buses")


def _loading(result: Result, ax: Axes) -> None:
    tables = [et for et in ("line", "trafo", "trafo3w") if (et, "loading_percent") in result]
    frame = pd.concat([result[et, "loading_percent"].add_prefix(f"{et} ") for et in tables], axis=1)
    _band(result, ax, frame, "loading by current (%)", "branches")


def _front(result: Any, ax: Axes) -> None:
    front, whole = result.front, "duration_h" in result
    ax.plot(front.cost, front.emission, "o-", color=BLUE, markersize=4, linewidth=1, label="front")
    ax.plot(
        *front.loc[result.compromise], "*", color=ORANGE, markersize=18, markeredgecolor="black", label="compromise"
    )
    ax.ticklabel_format(useOffset=False, style="plain")
    ax.set(
        xlabel="cost (in all)" if whole else "cost (per hour)",
        ylabel="CO₂ (t)" if whole else "CO₂ (t/h)",
        title="Cost against emission",
    )
    ax.legend()


def _edges(result: Result, ax: Axes) -> Any:
    """The steps' starts and the last one's end, with the time axis set up for them."""
    hours = result._array("duration_h")
    if not isinstance(result.index, pd.DatetimeIndex):
        ax.set_xlabel("time (h)")
        return np.append(0, np.cumsum(hours))
    locator = dates.AutoDateLocator(tz=result.index.tz)
    ax.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator, tz=result.index.tz))
    ax.set_xlabel("time")
    return dates.date2num(result.index.append(result.index[-1:] + pd.Timedelta(hours=hours[-1])).to_pydatetime())


def _dispatch(result: Result, ax: Axes) -> None:
    edges, given = _edges(result, ax), result._by_unit(tables=("ext_grid", "gen", "sgen"))
    stores = ("storage", "p_mw") in result
    if given.shape[1] + stores > 2 * len(COLOURS):
        names = {"ext_grid": "external grids", "gen": "gens", "sgen": "sgens"}
        given = pd.DataFrame(
            {name: result[et, "p_mw"].sum(axis=1) for et, name in names.items() if (et, "p_mw") in result}
        )
    if stores:
        given["storage"] = -result["storage", "p_mw"].sum(axis=1)
    above, below = np.zeros((2, len(result)))
    pale = [(colour, 0.45) for colour in COLOURS]
    for colour, (name, power) in zip([*COLOURS, *pale], given.items(), strict=False):
        for base, part, label in ((above, power.clip(lower=0), _plain(name)), (below, power.clip(upper=0), None)):
            ax.stairs(base + part, edges, baseline=base.copy(), fill=True, color=colour, linewidth=0, label=label)
            base += part.to_numpy()
    if ("load", "p_mw") in result:
        ax.stairs(result["load", "p_mw"].sum(axis=1), edges, baseline=None, color="black", linewidth=1.2, label="load")
    ax.set(ylabel="power (MW)", title="Dispatch", xlim=edges[[0, -1]], ylim=(None, 1.05 * ax.get_ylim()[1]))
    handles = ax.get_legend_handles_labels()[0]
    if stores and result["storage", "soc_percent"].notna().any(axis=None):
        twin = ax.twinx()
        handles += twin.plot(
            edges[1:],
            result["storage", "soc_percent"].mean(axis=1),
            "--",
            color="black",
            linewidth=1.6,
            label="state of charge",
        )
        twin.set(ylabel="mean state of charge (%)", ylim=(0, 102))
    ax.legend(handles=handles, loc="upper center", bbox_to_anchor=(0.5, -0.15), ncols=4, fontsize=8, frameon=False)


def _risk(result: Result, ax: Axes) -> None:
    ax.stairs(result["lolp"], _edges(result, ax), color=BLUE, fill=len(result) < 500)
    ax.set(ylabel="probability of lost load", title="Risk by step")


def _network(result: Result, ax: Axes, key: Key | None = None, **options: Any) -> None:
    """By default the nodal prices. A search, or the least emission, gives none; then the voltages or the powers."""
    if key is None:
        columns = ("lam_p", "vm_pu", "p_mw") if result._stack.settings["grid"] == "ac" else ("lam_p", "p_mw")
        held = [("bus", column) for column in columns if ("bus", column) in result]
        key = next((own for own in held if result[own].notna().any(axis=None)), ("bus", "lam_p"))
    draw_network(result, ax, key, _title(key), **options)


_DRAW: dict[str, Callable[..., None]] = {
    "schedule": _schedule,
    "convergence": _convergence,
    "distribution": _distribution,
    "voltage": _voltage,
    "loading": _loading,
    "front": _front,
    "dispatch": _dispatch,
    "risk": _risk,
    "network": _network,
}
