"""The columns of `set_commitment`, read and checked."""

import json
from dataclasses import dataclass
from typing import Self

import numpy as np

from ppdispatch.arrays import Bools, Floats, Ints
from ppdispatch.components.component import Source
from ppdispatch.components.ramp_rates import RAMP_DOWN, RAMP_UP, read_rates
from ppdispatch.errors import InputError, listing, warn
from ppdispatch.grid.conditions import UNLIMITED
from ppdispatch.grid.table import Table
from ppdispatch.schema import Column

TABLES = ("ext_grid", "gen", "sgen")
COMMITTABLE = Column("committable", TABLES, "Whether it may be off", format=2)
MIN_UP = Column("min_up_h", TABLES, "Least time on after a start", default=0, low=0, format=2)
MIN_DOWN = Column("min_down_h", TABLES, "Least time off after a stop", default=0, low=0, format=2)
START_COST = Column("start_cost", TABLES, "Cost of a start", default=0, low=0, below=True, format=2)
COLD_START_COSTS = Column(
    "cold_start_costs", TABLES, "What takes its place from some hours off, as `[[hours, cost], ...]`", format=2
)
STOP_COST = Column("stop_cost", TABLES, "Cost of a stop", default=0, low=0, below=True, format=2)
START_RAMP = Column("start_ramp_mw", TABLES, "Most power in its first step on", default=np.inf, low=0, format=2)
STOP_RAMP = Column("stop_ramp_mw", TABLES, "Most power in its last step on", default=np.inf, low=0, format=2)
PREVIOUS_ON = Column("previous_on_h", TABLES, "Hours on before the first step; negative for hours off", format=2)
COLUMNS = (COMMITTABLE, MIN_UP, MIN_DOWN, START_COST, COLD_START_COSTS, STOP_COST, START_RAMP, STOP_RAMP, PREVIOUS_ON)

SAME_TIME = 1e-6  # hours; sums of steps such as a third of an hour are not exact
FALLING_START_COSTS = "start costs must not fall with the hours off"


@dataclass(frozen=True)
class Rules:
    """By unit that may be off. The ramps are infinite where there is no limit."""

    unit: Ints
    min_up: Floats
    min_down: Floats
    cold_from: Floats  # (kinds of start, units): the hours off from which each applies; infinite if a unit lacks it
    start_costs: Floats  # (kinds of start, units), rising
    stop_cost: Floats
    start_ramp: Floats
    stop_ramp: Floats
    ramp_up: Floats  # MW/h
    ramp_down: Floats
    previous_on: Floats  # hours, negative for off; NaN where the first state is free

    @classmethod
    def read(cls, source: Source) -> Self:
        units = source.units
        is_committable = np.zeros(len(units), dtype=bool)
        starts: dict[int, Floats] = {}
        for et in TABLES:
            table = source.tables[et]
            of_table = units.of(et)
            is_committable[of_table] = _committable(table)[units.row[of_table]]
            chosen = of_table[is_committable[of_table]]
            if len(chosen):
                check_rows(table.checking(table.flags(COMMITTABLE.name)))
                starts |= dict(zip(chosen.tolist(), _start_costs(table, units.row[chosen]), strict=True))
        unit = np.flatnonzero(is_committable)

        def values(column: Column) -> Floats:
            return units.column(source.tables, column)[unit] if len(unit) else np.empty(0)

        cold_from, start_costs = _side_by_side([starts[k] for k in unit.tolist()])
        return cls(
            unit=unit,
            min_up=values(MIN_UP),
            min_down=values(MIN_DOWN),
            cold_from=cold_from,
            start_costs=start_costs,
            stop_cost=values(STOP_COST),
            start_ramp=values(START_RAMP),
            stop_ramp=values(STOP_RAMP),
            ramp_up=read_rates(source, RAMP_UP)[unit] if len(unit) else np.empty(0),
            ramp_down=read_rates(source, RAMP_DOWN)[unit] if len(unit) else np.empty(0),
            previous_on=values(PREVIOUS_ON),
        )

    def start_cost_after(self, hours_off: Floats, at: Ints | slice = slice(None)) -> Floats:
        """The cost of a start after `hours_off` (..., the units `at`), which may be infinite."""
        cost = np.zeros(hours_off.shape)
        for cold_from, of_kind in zip(self.cold_from[:, at], self.start_costs[:, at], strict=True):
            cost = np.where(hours_off >= cold_from - SAME_TIME, of_kind, cost)
        return cost


def check_rows(table: Table) -> None:
    """Refuse the rows that cannot be committed as they are. `set_commitment` asks this before it writes."""
    if table.et != "ext_grid":
        table.refuse(~table.flags("controllable"), "a unit that may be off must be controllable; set that to True")
    least, most = table.limits("min_p_mw", "max_p_mw")
    table.refuse(most >= UNLIMITED, "a unit that may be off needs a finite max_p_mw; give it one")
    table.refuse(least <= -UNLIMITED, "a unit that may be off needs a finite min_p_mw; give it one, such as 0")
    hours = table.read(PREVIOUS_ON)
    table.refuse(hours == 0, "previous_on_h is 0; it must be the hours on, or minus the hours off, or empty")
    has_power = np.nan_to_num(table.numbers("previous_p_mw", np.nan)) != 0
    table.refuse((hours < 0) & has_power, "previous_on_h says that it is off, but previous_p_mw is not 0; mend one")


def _committable(table: Table) -> Bools:
    """By row. Warns where the other columns are set without it."""
    is_committable = table.flags(COMMITTABLE.name)
    stated = [column.name for column in COLUMNS[1:] if column.name in table]
    if stated:
        is_unmarked = table.frame[COMMITTABLE.name].isna().to_numpy() if COMMITTABLE.name in table else True
        is_ignored = table.frame[stated].notna().to_numpy() & (is_unmarked & table.in_service)[:, None]
        if is_ignored.any():
            warn(
                f"{table.et} {listing(table.index[is_ignored.any(axis=1)])}: "
                f"{listing(np.array(stated)[is_ignored.any(axis=0)])} is ignored, since committable is not set. "
                "Call set_commitment."
            )
    return is_committable


def _start_costs(table: Table, rows: Ints) -> list[Floats]:
    """For each of the rows: its hours off and its costs, as (2, kinds of start). The first is from zero hours."""
    hot = table.read(START_COST)
    texts = table.words(COLD_START_COSTS.name)
    found = []
    for row in rows:
        where = f"{table.et} {table.index[row]}"
        pairs = np.vstack([[0.0, hot[row]], _pairs(texts[row], where)])
        if (np.diff(pairs[:, 1]) < 0).any():
            raise InputError(f"{where}: {FALLING_START_COSTS}; mend start_cost or cold_start_costs.")
        found.append(pairs.T)
    return found


def _pairs(text: str, where: str) -> Floats:
    try:
        pairs = np.array(sorted(json.loads(text or "[]")), dtype=float)
        if not pairs.size:
            return np.empty((0, 2))
        if pairs.ndim == 2 and pairs.shape[1] == 2 and np.isfinite(pairs).all() and (pairs >= 0).all():
            return pairs
    except (TypeError, ValueError):
        pass
    raise InputError(f"{where}: cold_start_costs must be JSON such as [[8, 900], [24, 1500]]: hours off, and cost.")


def _side_by_side(starts: list[Floats]) -> tuple[Floats, Floats]:
    """A unit with fewer kinds of start than others repeats its coldest."""
    kinds = max((of_unit.shape[1] for of_unit in starts), default=1)
    cold_from = np.full((kinds, len(starts)), np.inf)
    costs = np.empty((kinds, len(starts)))
    for k, (hours, of_kinds) in enumerate(starts):
        cold_from[: len(hours), k] = hours
        costs[:, k] = of_kinds[-1]
        costs[: len(hours), k] = of_kinds
    return cold_from, costs
