"""A stack of operating points: what every study returns."""

import html
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ppdispatch.arguments import suggestion
from ppdispatch.arrays import Floats, Ints, Labels
from ppdispatch.errors import InputError, ResultKeyError
from ppdispatch.grid.points import Key, Points
from ppdispatch.grid.readout import Readout
from ppdispatch.grid.system import System
from ppdispatch.grid.writing import write_setpoints
from ppdispatch.schema import check_net

Section = tuple[str, pd.DataFrame | str]
TOTALS: tuple[str, ...] = (
    "generation_cost",
    "adjustment_cost",
    "emission_cost",
    "wear_cost",
    "switching_cost",
    "lost_load_cost",
)
TOTALS += ("spill_cost", "emission", "life_cycle_emission", "unserved_mw", "spilled_mw")
_MOST_ROWS = 90  # of a printed table


@dataclass(frozen=True)
class Stack:
    """Arrays by key (see `Readout`), with the labels of their rows and columns. No net is needed to read it."""

    values: Mapping[Key, Floats]
    rows: pd.Index
    elements: dict[str, Ints]
    names: dict[str, Labels]
    settings: dict[str, Any] = field(default_factory=dict)

    @staticmethod
    def of(
        system: System, points: Points | Mapping[Key, Floats], rows: pd.Index | None = None, **settings: Any
    ) -> "Stack":
        values = Readout(system, points) if isinstance(points, Points) else points
        rows = pd.RangeIndex(len(points)) if rows is None else rows
        stated = {
            name: value
            for name, value in vars(system.settings).items()
            if name not in ("options", "hours", "cleanest_of_equals")
        }
        stated |= {"flow_limit": system.flow_limit, **settings}
        return Stack(values, rows, system.catalogue.index, system.catalogue.names, stated)


def is_public(key: Key) -> bool:
    return isinstance(key, str) or len(key) == 2


def unknown_key(key: object, known: list[Key]) -> ResultKeyError:
    table = key[0] if isinstance(key, tuple) and key else None
    near = [k for k in known if (k[0] if isinstance(k, tuple) else None) == table]
    if isinstance(key, tuple) and not near:
        return ResultKeyError(
            f"The result has no {key!r}: the net has no {table}, or it was not kept. See result.keys()."
        )
    word = key[-1] if isinstance(key, tuple) else key
    hint = suggestion(word, [k[-1] if isinstance(k, tuple) else k for k in near])
    return ResultKeyError(f"The result has no {key!r}.{hint} See result.keys().")


class Result:
    """`result["cost"]` is a Series with a value for each row, and `result["gen", "p_mw"]` a DataFrame with a column
    for each element, in pandapower's signs. `keys()` lists what there is."""

    def __init__(self, stack: Stack) -> None:
        self._stack = stack

    @property
    def index(self) -> pd.Index:
        """The labels of the rows."""
        return self._stack.rows

    def keys(self) -> list[Key]:
        return [key for key in self._stack.values if is_public(key)]

    def __len__(self) -> int:
        return len(self.index)

    def __iter__(self) -> Any:
        return iter(self.keys())

    def __contains__(self, key: object) -> bool:
        try:
            return key in self._stack.values and is_public(key)  # type: ignore[arg-type]
        except TypeError:
            return False

    def __getitem__(self, key: Key) -> Any:
        values = self._array(key)
        if values.ndim == 1:
            return pd.Series(values, self.index, name=key, copy=True)
        return pd.DataFrame(values, self.index, self._stack.elements[key[0]], copy=True)

    def apply(self, net: pandapowerNet, row: Any = None) -> None:
        """Write a row's set-points to the net, so that `pp.runpp(net)` reproduces it. One row needs no label."""
        check_net(net)
        position, values = self._position(row), self._stack.values
        setpoints = {(key[1], key[2]): values[key][position] for key in values if key[0] == "setpoint"}
        if not setpoints:
            raise InputError("This result holds no set-points; run the study again without keep=.")
        write_setpoints(net, setpoints, self._stack.elements)

    def plot(
        self,
        kind: str | None = None,
        ax: Any = None,
        *,
        key: Key | None = None,
        net: pandapowerNet | None = None,
        row: Any = None,
    ) -> Any:
        """Draw on matplotlib axes, or on new ones, and return them. Without `kind`, the study's usual picture.

        The kinds are "schedule", "convergence", "distribution" (of `key`), "front", "dispatch", "risk", "voltage",
        "loading", and "network" (`net`, coloured by `key` in `row` or on average), where the study has them.
        """
        from ppdispatch.results.plots import plot  # matplotlib takes a while to import

        return plot(self, kind, ax, key=key, net=net, row=row)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole result to a file that `load_result` reads, in every later release too."""
        from ppdispatch.results.files import save_result  # which needs all kinds of result

        save_result(self, path)

    def report(
        self,
        folder: str | os.PathLike[str],
        *,
        title: str = "ppdispatch",
        net: pandapowerNet | None = None,
        remarks: Sequence[str] = (),
    ) -> None:
        """Write CSV tables, `report.html` and `result.zip` to a folder. With `net`, the page shows the network too."""
        from ppdispatch.results.report import write_report

        write_report(self, folder, title, net, list(remarks))

    def __repr__(self) -> str:
        parts = []
        for title, body in self._sections():
            text = body if isinstance(body, str) else formatted(body).to_string(max_rows=_MOST_ROWS)
            parts.append(f"{title}\n{text}".strip("\n"))
        return "\n\n".join(parts)

    def _repr_html_(self) -> str:
        return self._html(_MOST_ROWS)

    def _html(self, most_rows: int) -> str:
        parts = []
        for title, body in self._sections():
            parts.append(f"<h4>{html.escape(title)}</h4>" if title else "")
            parts.append(
                f"<p>{html.escape(body)}</p>"
                if isinstance(body, str)
                else formatted(body).to_html(max_rows=most_rows, border=0)
            )
        return "\n".join(parts)

    def _sections(self) -> list[Section]:
        """What is printed: titles, each with a table or a remark."""
        return [("", pd.DataFrame({key: self[key] for key in self._totals()}))]

    def _array(self, key: Key) -> Floats:
        if key not in self:
            raise unknown_key(key, self.keys())
        return self._stack.values[key]

    def _position(self, row: Any) -> int:
        if row is None and len(self) == 1:
            return 0
        try:
            position = self.index.get_loc(row)
        except (KeyError, TypeError, pd.errors.InvalidIndexError):
            position = None
        if not isinstance(position, int | np.integer):
            raise InputError(f"row is {row!r}; it must be one of the {len(self)} labels in result.index.")
        return int(position)

    def _totals(self) -> list[str]:
        """The cost and those of its parts, and other totals, that are not zero throughout."""
        size = {key: np.abs(np.nan_to_num(self._array(key))).max(initial=0) for key in TOTALS if key in self}
        noise = 1e-7 * size.get("generation_cost", 0.0)
        keys = [key for key in size if size[key] > noise * key.endswith("_cost")]
        keys = [key for key in keys if key != "generation_cost" or sum(k.endswith("_cost") for k in keys) > 1]
        return ["cost", *keys] if "cost" in self else keys

    def _by_unit(
        self, column: str = "p_mw", tables: tuple[str, ...] = ("ext_grid", "gen", "sgen", "storage")
    ) -> pd.DataFrame:
        """One column of the sources and storage units, with a readable label for each."""
        frames = [self[et, column].set_axis(self._labels(et), axis=1) for et in tables if (et, column) in self]
        return pd.concat(frames, axis=1) if frames else pd.DataFrame(index=self.index)

    def _labels(self, et: str) -> list[str]:
        pairs = zip(self._stack.elements[et], self._stack.names[et], strict=True)
        return [f"{et} {element}" + (f" ({name})" if name != "" else "") for element, name in pairs]


def formatted(frame: pd.DataFrame) -> pd.DataFrame:
    """Each column to about five digits of its greatest number."""

    def column(values: pd.Series) -> pd.Series:
        if values.dtype.kind != "f":
            return values
        greatest = np.abs(values[np.isfinite(values)].to_numpy()).max(initial=0)
        digits = int(np.clip(4 - np.floor(np.log10(greatest)), 2, 6)) if greatest > 1e-6 else 2
        return values.map(lambda value: "" if np.isnan(value) else f"{round(value, digits) + 0.0:,.{digits}f}")

    return frame.apply(column) if frame.size else frame


class OpfResult(Result):
    """One operating point."""

    @property
    def cost(self) -> float:
        """The total cost per hour."""
        return float(self._array("cost")[0])

    @property
    def emission(self) -> float:
        """Tonnes of CO₂ per hour."""
        return float(self._array("emission")[0])

    def _sections(self) -> list[Section]:
        units = pd.DataFrame({column: self._by_unit(column).iloc[0] for column in ("p_mw", "q_mvar")})
        totals = pd.DataFrame({key: self._array(key) for key in self._totals()}, ["per hour"])
        return [(f"Optimal power flow ({self._stack.settings['grid']})", units.dropna(axis=1, how="all")), ("", totals)]
