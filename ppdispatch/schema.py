"""What all code that reads or changes a net shares: how a column of ours is declared, and the net's format."""

import math
import re
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import pandapower
from pandapower import pandapowerNet

from ppdispatch.arguments import choice
from ppdispatch.errors import InputError
from ppdispatch.versions import check_pandapower

check_pandapower(pandapower.__version__)  # here, since all that reads or changes a net imports this module

FIRST_FORMAT = 1  # of our columns and tables on a net
NEWEST_FORMAT = 2  # that this release reads, and that its new columns have
UNIT_TABLES = ("ext_grid", "gen", "sgen", "load", "storage")
BRANCH_TABLES = ("line", "trafo", "trafo3w", "impedance")
# The columns of True and False that a dispatch depends on.
FLAGS = (
    *("in_service", "closed", "controllable", "slack", "reactive_capability_curve"),
    *("tap_dependency_table", "step_dependency_table", "tap_at_star_point", "adjustable", "tap_controllable"),
    *("committable", "exceeds_rating"),
)


@dataclass(frozen=True)
class Column:
    """A column that ppdispatch adds to some of pandapower's `tables`. It is declared in the file that reads it.

    An empty cell means `default`. Numbers lie from `low` to `high`; with `above` not at `low`, and with `below` not at
    `high`. `format` is the net's format from which the column exists: writing it marks the net, so that an older
    release refuses the net, and does not ignore the column.
    """

    name: str
    tables: tuple[str, ...]
    meaning: str
    default: float = math.nan
    low: float = -math.inf
    high: float = math.inf
    above: bool = False
    below: bool = False
    format: int = FIRST_FORMAT


def flag_default(et: str, column: str) -> bool:
    """What an empty cell means in a column of True and False."""
    if column == "controllable":
        return et == "gen"
    if column == "adjustable":
        return et != "storage"
    return column in ("in_service", "closed", "current_source")


def segments_from_text(text: str) -> list[list[float]]:
    """The `points` of a `pwl_cost`, of which a spreadsheet keeps only the printed form. Else a `ValueError`."""
    plain = re.sub(r"np\.\w+\(([^()]*)\)", r"\1", text)  # as NumPy prints its numbers in a list
    inner = re.compile(r"[\[(]([^\[\]()]*)[\])]")
    rows = [re.split(r"[,;\s]+", row.strip(" ,")) for row in inner.findall(plain)]
    try:
        if rows and all(len(row) == 3 for row in rows) and not re.search(r"\d", inner.sub("", plain)):
            return [[float(word) for word in row] for row in rows]
    except ValueError:
        pass
    raise ValueError("it must be segments such as [[0, 2.5, 10], [2.5, 10, 30]], with decimal points")


def check_net(net: object) -> None:
    """Refuse what is no net, or a net from a newer release."""
    if not isinstance(net, pandapowerNet):
        raise InputError(f"net is a {type(net).__name__}; it must be a pandapower net.")
    if net.get("ppdispatch_format", FIRST_FORMAT) > NEWEST_FORMAT:
        raise InputError(
            f"This net is in ppdispatch's format {net['ppdispatch_format']}, and this release reads up to "
            f"{NEWEST_FORMAT}. Upgrade ppdispatch."
        )


def mark_format(net: pandapowerNet, needed: int) -> None:
    """Note that only a release which reads this format may take the net."""
    net["ppdispatch_format"] = max(net.get("ppdispatch_format", needed), needed)


def check_elements(net: pandapowerNet, elements: Any, et: str, tables: tuple[str, ...] = UNIT_TABLES) -> list[int]:
    """One index or several, as a list, if the table has them all."""
    check_net(net)
    choice("et", et, tables)
    indices = list(elements) if np.iterable(elements) and not isinstance(elements, str) else [elements]
    if not indices:
        raise InputError(f"No element was given; name at least one index of net.{et}.")
    for index in indices:
        if not isinstance(index, Integral) or index not in net[et].index:
            raise InputError(f"There is no {et} {index}; use an index of net.{et}.")
    return [int(index) for index in dict.fromkeys(indices)]
