"""The argument `contingencies`, as the branches and units that each outage takes away."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from ppdispatch.arguments import suggestion
from ppdispatch.arrays import Bools, Ints, Labels
from ppdispatch.components.component import Source
from ppdispatch.errors import InputError, listing, warn
from ppdispatch.grid.network import DEAD, Network
from ppdispatch.grid.topology import bridges, count_parts, has_bus, parts
from ppdispatch.schema import BRANCH_TABLES

NO_OUTAGE = -1  # in place of an outage's number
_FAILING_UNITS = ("ext_grid", "gen", "sgen", "storage")
_CAN_FAIL = (*BRANCH_TABLES, *_FAILING_UNITS)
_MOST_WINDINGS = 3
_FORM = "'all', or a dict such as {'line': {'index': [3, 7]}, 'gen': {'index': [2]}}"


@dataclass(frozen=True)
class Outages:
    """By outage. `DEAD` stands where it has no unit, or fewer branches than a three-winding transformer."""

    label: Labels  # such as "line 3"
    branches: Ints  # (outages, 3)
    unit: Ints
    splits: Bools  # these are listed, and left out

    def __len__(self) -> int:
        return len(self.label)

    @property
    def secured(self) -> Ints:
        """The numbers of those that are not left out."""
        return np.flatnonzero(~self.splits)

    def units_out(self, outage: Ints, count: int) -> Bools:
        """(those outages, all `count` units)"""
        return np.append(self.unit, DEAD)[outage, None] == np.arange(count)

    def branches_out(self, outage: Ints, count: int) -> Bools:
        """(those outages, all `count` branches)"""
        return _flags(np.vstack([self.branches, np.full(_MOST_WINDINGS, DEAD)])[outage], count)


def label_of(et: str, element: int) -> str:
    return f"{et} {element}"


def element_of(label: str) -> tuple[str, int]:
    """The inverse of `label_of`."""
    et, element = label.split()
    return et, int(element)


def as_cases(labels: list[str]) -> dict[str, dict[str, list[int]]]:
    """In the form of the argument."""
    cases: dict[str, dict[str, list[int]]] = {}
    for et, element in map(element_of, labels):
        cases.setdefault(et, {"index": []})["index"].append(element)
    return cases


def read_outages(source: Source) -> Outages:
    """Outages that split the grid are refused if they are named, and otherwise warned of."""
    given = source.settings.contingencies
    is_all = isinstance(given, str) and given == "all"
    rows = _all_branches(source) if is_all else _named(source, {} if given is None else given)
    labels = [label_of(et, source.tables[et].index[row]) for et, row in rows]
    branches = np.full((len(rows), _MOST_WINDINGS), DEAD)
    unit = np.full(len(rows), DEAD)
    for outage, (et, row) in enumerate(rows):
        if et in BRANCH_TABLES:
            windings = source.network.sets[et].branch[:, row]
            branches[outage, : len(windings)] = windings
        elif (found := source.units.find(et, row)) is not None:
            unit[outage] = found
    outages = Outages(np.array(labels, dtype=object), branches, unit, _splitting(source.network, branches))
    _check(outages, is_all=is_all)
    return outages


def _check(outages: Outages, *, is_all: bool) -> None:
    is_dead = (outages.branches == DEAD).all(axis=1) & (outages.unit == DEAD)
    if is_dead.any():
        raise InputError(
            f"contingencies names {listing(outages.label[is_dead])}, which is not energised; leave it out."
        )
    splitting = listing(outages.label[outages.splits])
    if splitting and not is_all:
        raise InputError(
            f"contingencies names {splitting}, whose loss splits the grid. Leave it out, or study its islands as a "
            "scenario with in_service 0."
        )
    if splitting:
        warn(
            f"{outages.splits.sum()} of {len(outages)} outages split the grid, and are left out: {splitting}. "
            "They have the status 'splits' in .contingencies."
        )
    if is_all and not len(outages):
        warn("contingencies='all' is every branch, and the net has none in service. Name units to secure their loss.")


def _refuse_on_copper_plate(source: Source, what: str) -> None:
    if source.settings.grid == "copperplate":
        raise InputError(
            f"contingencies has {what}, but a copper plate has no branches. Use grid='dc' or 'ac', or name only units."
        )


def _all_branches(source: Source) -> list[tuple[str, int]]:
    """Tables and rows."""
    _refuse_on_copper_plate(source, "every branch")
    sets = source.network.sets
    live = {et: np.flatnonzero((sets[et].branch != DEAD).any(axis=0)) for et in BRANCH_TABLES if et in sets}
    return [(et, row) for et, rows in live.items() for row in rows.tolist()]


def _named(source: Source, given: Any) -> list[tuple[str, int]]:
    """Tables and rows, each once."""
    if not isinstance(given, Mapping):
        raise InputError(f"contingencies is {given!r}; it must be {_FORM}.")
    found = []
    for et, cases in given.items():
        if et not in _CAN_FAIL:
            raise InputError(
                f"contingencies has the table {et!r}, which cannot fail; those that can are {listing(_CAN_FAIL)}."
                f"{suggestion(et, _CAN_FAIL)}"
            )
        elements = cases["index"] if isinstance(cases, Mapping) and set(cases) == {"index"} else None
        if elements is None or isinstance(elements, str) or not np.iterable(elements):
            raise InputError(f"contingencies[{et!r}] is {cases!r}; contingencies must be {_FORM}.")
        found += [(et, row) for row in _rows(source, et, list(elements))]
    return found


def _rows(source: Source, et: str, elements: list[Any]) -> list[int]:
    table = source.tables[et]
    if elements and et in BRANCH_TABLES:
        _refuse_on_copper_plate(source, f"{et} {listing(elements)}")
    row_of = {element: row for row, element in enumerate(table.index.tolist())}
    if odd := [each for each in elements if isinstance(each, bool) or not isinstance(each, Integral)]:
        raise InputError(f"contingencies names {et} {listing(map(repr, odd))}; an index must be an integer.")
    if unknown := [each for each in elements if each not in row_of]:
        raise InputError(f"contingencies names {et} {listing(unknown)}, which is not in the net.")
    rows = [row_of[element] for element in dict.fromkeys(elements)]
    out = [table.index[row] for row in rows if not table.in_service[row]]
    if out:
        raise InputError(f"contingencies names {et} {listing(out)}, which is out of service already; leave it out.")
    return rows


def _splitting(network: Network, branches: Ints) -> Bools:
    """By outage: whether it parts two buses."""
    if (branches == DEAD).all():
        return np.zeros(len(branches), dtype=bool)
    parts_buses = bridges(network) & has_bus(network)[network.ends].all(axis=0)
    splits = np.append(parts_buses, False)[branches[:, 0]]
    has_several = (branches[:, 1:] != DEAD).any(axis=1)
    part = parts(network, ~_flags(branches[has_several], network.ends.shape[1]))
    splits[has_several] = count_parts(network, part) > network.island.max() + 1
    return splits


def _flags(branches: Ints, count: int) -> Bools:
    """Each row's branches as flags on all `count`."""
    flags = np.zeros((len(branches), count + 1), dtype=bool)  # the last column takes those that are DEAD
    np.put_along_axis(flags, branches, True, axis=1)
    return flags[:, :-1]
