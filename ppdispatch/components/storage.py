"""Stored energy: how a battery's charge follows its power, and the range that it keeps to.

`_energy_after` is the one equation. The program's rows, the measure, and all that other code asks of a charge follow
from it.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np

from ppdispatch.arrays import Bools, Floats, Ints
from ppdispatch.components.component import Component, ResultReaders, Source
from ppdispatch.errors import listing, warn
from ppdispatch.grid.conditions import Conditions, State
from ppdispatch.grid.system import System
from ppdispatch.grid.table import Table
from ppdispatch.model.block import Block, Quantity
from ppdispatch.model.measurement import BINDS_WITHIN, Measurement
from ppdispatch.model.one_way import split_exactly
from ppdispatch.model.rows import Rows, before
from ppdispatch.points.columns import ResultColumns
from ppdispatch.points.points import Points
from ppdispatch.schema import FIRST_FORMAT, Column

_TABLES = ("storage",)
_SHARE: dict[str, Any] = {"default": 1, "low": 0, "high": 1, "above": True}
CHARGE_EFFICIENCY = Column("charge_efficiency", _TABLES, "Share of the charging power that is stored", **_SHARE)
DISCHARGE_EFFICIENCY = Column("discharge_efficiency", _TABLES, "Share of the energy drawn that is given", **_SHARE)
INVERTER_EFFICIENCY = Column("inverter_efficiency", _TABLES, "Multiplies both efficiencies", **_SHARE)
MAX_SOC = Column("max_soc_percent", _TABLES, "Highest state of charge", default=100, low=0, high=100)
END_SOC = Column("end_soc_percent", _TABLES, "Least charge at a horizon's end (empty: its first)", low=0, high=100)
SELF_DISCHARGE = Column(
    "self_discharge_percent_per_day",
    _TABLES,
    "Share of its charge that an idle battery loses in 24 hours",
    default=0,
    low=0,
    high=100,
    below=True,
    format=2,
)
# SimBench's columns. They count where ours are empty.
SIMBENCH_EFFICIENCY = Column(
    "efficiency_percent",
    _TABLES,
    "Of charging, and of discharging; up to 1 a share",
    default=1,
    low=0,
    high=100,
    above=True,
)
SIMBENCH_SELF_DISCHARGE = replace(SELF_DISCHARGE, name="self-discharge_percent_per_day", format=FIRST_FORMAT)
_HOURS_PER_DAY = 24

# Items of the state, by battery, in MWh.
ENERGY = "energy"
END_ENERGY = "end_energy"  # the least after the last step; minus infinity for none
# In `block.built`: entries (2, rows, batteries) of the charging and the discharging, where they are kept apart.
BOTH_WAYS = "charging and discharging"


def _energy_after(
    energy: Any,
    charging: Any,
    discharging: Any,
    hours: Any,
    charge_efficiency: Any,
    discharge_efficiency: Any,
    kept_per_day: Any,
) -> tuple[Any]:
    """The charge after a step. It takes symbols or arrays, and must be linear in the first three arguments.

    The arguments after `hours` are `Storage._data`.
    """
    kept = kept_per_day ** (hours / _HOURS_PER_DAY)
    return (kept * energy + hours * (charge_efficiency * charging - discharging / discharge_efficiency),)


def _simbench_efficiency(table: Table) -> Floats:
    """By row, as a share."""
    lacks_ours = np.isnan(table.read(CHARGE_EFFICIENCY, np.nan) + table.read(DISCHARGE_EFFICIENCY, np.nan))
    stated = table.checking(lacks_ours).read(SIMBENCH_EFFICIENCY)
    return np.where(stated > 1, stated / 100, stated)


def _simbench_self_discharge(table: Table, energy: Floats) -> Floats:
    """By row. SimBench's limits allow no charging, and with a leak no schedule could then keep the charge."""
    table = table.checking(np.isnan(table.read(SELF_DISCHARGE, np.nan)))
    percent = table.read(SIMBENCH_SELF_DISCHARGE)
    if not percent.any():
        return percent
    cannot_refill = table.flags("controllable") & (table.numbers("max_p_mw", np.inf) <= 0) & (energy > 0)
    ignored = cannot_refill & (percent > 0) & table.in_service
    if ignored.any():
        warn(
            f"storage {listing(table.index[ignored])}: {SIMBENCH_SELF_DISCHARGE.name} is ignored, since max_p_mw "
            "allows no charging to make up for it."
        )
    return np.where(cannot_refill, 0.0, percent)


@dataclass(frozen=True)
class StoredEnergy:
    """Of the `batteries` whose charge a block follows, by (scenarios, steps, those): its entries, and its rows."""

    batteries: Ints
    energy: Ints
    balance: Ints


@dataclass(frozen=True)
class Storage(Component):
    """Arrays are by battery. Energies are in MWh, and NaN where the charge is not known; a positive power charges."""

    title = "stored energy"
    columns = (
        CHARGE_EFFICIENCY,
        DISCHARGE_EFFICIENCY,
        INVERTER_EFFICIENCY,
        MAX_SOC,
        END_SOC,
        SELF_DISCHARGE,
        SIMBENCH_EFFICIENCY,
        SIMBENCH_SELF_DISCHARGE,
    )

    unit: Ints
    capacity: Floats
    energy: Floats  # at the study's start
    lowest: Floats
    highest: Floats
    end: Floats
    charge_efficiency: Floats
    discharge_efficiency: Floats
    kept_per_day: Floats  # the share of the charge that self-discharge leaves

    @classmethod
    def read(cls, source: Source) -> Self:
        """Percentages become MWh, and the inverter's efficiency joins those of charging and discharging."""
        table = source.tables["storage"]
        unit = source.units.of("storage")
        rows = source.units.row[unit]
        soc_percent = table.numbers("soc_percent", np.nan, 0, 100)
        capacity = table.numbers("max_e_mwh", np.nan, low=0)
        energy = capacity * soc_percent / 100
        lowest = table.numbers("min_e_mwh", 0.0)
        highest = capacity * table.read(MAX_SOC) / 100
        end = capacity * table.read(END_SOC) / 100
        table.refuse(lowest > highest, "min_e_mwh is above what max_e_mwh and max_soc_percent allow; lower it")
        table.refuse(end > highest, "end_soc_percent is above max_soc_percent; lower it")
        unknown = unit[np.isnan(energy[rows]) & source.units.controls_p[unit]]
        if len(unknown):
            warn(f"{source.units.names(unknown)}: soc_percent or max_e_mwh is not set, so stored energy sets no limit.")
        inverter = table.read(INVERTER_EFFICIENCY)
        one_way = _simbench_efficiency(table)
        return cls(
            unit=unit,
            capacity=capacity[rows],
            energy=energy[rows],
            lowest=lowest[rows],
            highest=highest[rows],
            end=np.where(np.isnan(end + energy), energy, end)[rows],
            charge_efficiency=(table.read(CHARGE_EFFICIENCY, one_way) * inverter)[rows],
            discharge_efficiency=(table.read(DISCHARGE_EFFICIENCY, one_way) * inverter)[rows],
            kept_per_day=1 - table.read(SELF_DISCHARGE, _simbench_self_discharge(table, energy))[rows] / 100,
        )

    @property
    def _data(self) -> tuple[Floats, ...]:
        return self.charge_efficiency, self.discharge_efficiency, self.kept_per_day

    # The equation, and its inverses. Arrays are (..., batteries).

    def energy_after(self, energy: Floats | float, p: Floats | float, hours: Floats | float) -> Floats:
        """The charge after a step at the power `p`."""
        return _energy_after(energy, np.maximum(p, 0), np.maximum(-p, 0), hours, *self._data)[0]

    def power_to_reach(self, target: Floats, energy: Floats | float, hours: Floats | float) -> Floats:
        """The power that takes the charge from `energy` to `target` in one step."""
        lacking = target - self.energy_after(energy, 0.0, hours)
        return lacking / np.where(lacking > 0, self.energy_after(0.0, 1.0, hours), -self.energy_after(0.0, -1.0, hours))

    def energy_needed(self, target: Floats, p: Floats, hours: Floats | float) -> Floats:
        """The charge from which a step at the power `p` ends at `target`."""
        return (target - self.energy_after(0.0, p, hours)) / self.energy_after(1.0, 0.0, hours)

    def trajectory(self, energy: Floats | float, p: Floats, hours: Floats) -> Floats:
        """The charge after each step, for `p` of (..., steps, batteries) and `hours` of (steps,)."""
        kept = self.energy_after(1.0, 0.0, hours[:, None])
        charge = self.energy_after(0.0, p, hours[:, None])
        for step in range(len(hours)):
            charge[..., step, :] += kept[step] * energy
            energy = charge[..., step, :]
        return charge

    def energy_range(self, energy: Floats) -> tuple[Floats, Floats]:
        """The range of the charge. A battery that starts outside may stay there, but goes no further."""
        lowest = np.minimum(np.minimum(self.lowest, self.energy), energy)
        highest = np.maximum(np.maximum(self.highest, self.energy), energy)
        return lowest, highest

    def power_range(self, energy: Floats, hours: float) -> tuple[Floats, Floats]:
        """The powers that empty and fill each battery within one step."""
        lowest, highest = self.energy_range(energy)
        return self.power_to_reach(lowest, energy, hours), self.power_to_reach(highest, energy, hours)

    @property
    def stored_per_mwh_taken(self) -> Floats:
        return self.charge_efficiency

    @property
    def given_per_mwh_drawn(self) -> Floats:
        return self.discharge_efficiency

    @property
    def round_trip(self) -> Floats:
        """The share of the energy taken that can be given back."""
        return self.charge_efficiency * self.discharge_efficiency

    # The component.

    def is_active(self, system: System) -> bool:
        return len(self.unit) > 0

    def narrow(self, system: System, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        to_empty = np.full(len(system.units), np.nan)
        to_full = to_empty.copy()
        to_empty[self.unit], to_full[self.unit] = self.power_range(system.state[ENERGY], system.hours[0])
        is_decision = system.units.controls_p
        return np.where(is_decision, np.fmax(lower, to_empty), lower), np.where(
            is_decision, np.fmin(upper, to_full), upper
        )

    def greatest_power(self, system: System) -> float:
        return float(np.nansum(self.capacity / self.charge_efficiency) / system.hours.min())

    def links_steps(self, system: System, decided: Bools) -> str:
        linked = self.unit[decided[self.unit]]
        return f"{system.units.names(linked)}, by its charge" if len(linked) else ""

    def initial_state(self, source: Source) -> State:
        no_end = np.full(len(self.unit), -np.inf)
        return {ENERGY: self.energy, END_ENERGY: self.end if source.settings.over_horizon else no_end}

    def state_after(self, system: System, state: State, points: Points, hours: Floats) -> State:
        return {ENERGY: self.trajectory(state[ENERGY], points.p[:, self.unit], hours)[-1]}

    def followed(self, block: Block) -> Bools:
        """The batteries whose charge runs from step to step in a block. In a single step, `narrow` has done all."""
        over_time = block.system.settings.over_horizon and block.rows.linked
        return block.conditions.movable[self.unit] & np.isfinite(self.energy) & over_time

    def build(self, block: Block) -> None:
        """lowest <= energy <= highest after each step, and energy >= end after the last"""
        batteries = np.flatnonzero(self.followed(block))
        shape = (len(block.rows) // block.rows.steps, block.rows.steps, len(batteries))
        mva = block.scale.mva

        def bounds(conditions: Conditions) -> tuple[Floats, Floats]:
            lowest, highest = self.energy_range(conditions.state[ENERGY])
            lower = np.full(shape, lowest[batteries])
            lower[:, -1] = np.maximum(lowest, conditions.state[END_ENERGY])[batteries]
            if block.system.may_split:
                is_stranded = self._is_stranded(block.rows, conditions)[..., batteries]
                lower = np.where(is_stranded, np.minimum(lowest[batteries], 0.0) - mva, lower[0])
            return lower / mva, np.full(lower.shape, highest[batteries] / mva)

        start = self.energy[batteries] / mva
        energy = block.parameters.variables(bounds, start=start, elasticity=1.0, of_state=not block.system.may_split)
        # Without losses, the signed power serves as the charging.
        p = block.p[:, self.unit]
        charging, discharging = block.built.get(BOTH_WAYS, (p, block.constant(0.0, p.shape)))
        balance = self._add_balance(block, batteries, energy, charging[:, batteries], discharging[:, batteries])
        block.built[Storage] = StoredEnergy(batteries, energy, balance)

    def _is_stranded(self, rows: Rows, conditions: Conditions) -> Bools:
        """By (scenarios, 1, batteries): whether outages cut it off in all steps, so that it cannot help its charge."""
        return (rows.by_step(conditions.in_service[:, self.unit]) == 0).all(axis=1, keepdims=True)

    def _add_balance(self, block: Block, batteries: Ints, energy: Ints, charging: Ints, discharging: Ints) -> Ints:
        """energy = _energy_after(energy before, charging, discharging, hours, ...)"""
        program = block.program
        mva = block.scale.mva
        initial = block.parameters.data(lambda given: given.state[ENERGY][batteries] / mva, of_state=True)
        powers = [block.rows.by_step(power) for power in (charging, discharging)]
        data = [program.constants(values[batteries]) for values in self._data]
        rows = program.constraints(np.zeros(energy.shape), 0)
        program.add_linear(rows, -1.0, energy)
        program.add(_energy_after, (before(initial, energy), *powers, program.constants(block.hours), *data), (rows,))
        return rows

    def quantity(self, block: Block, et: str, column: str, row: int) -> Quantity | None:
        unit = block.system.units.find(et, row) if (et, column) == ("storage", "soc_percent") else None
        if unit is None:
            return None
        battery = int(np.searchsorted(self.unit, unit))
        if not (block.rows.linked and self.capacity[battery] > 0 and np.isfinite(self.energy[battery])):
            return None
        return Quantity(self._energy_entries(block, battery), 100 * block.scale.mva / self.capacity[battery])

    def with_known_charge(self, units: Ints) -> Ints:
        """The batteries among these units whose charge sets a limit."""
        return np.flatnonzero(np.isin(self.unit, units) & np.isfinite(self.energy))

    def add_range_of_one_step(self, block: Block, batteries: Ints, energy: Ints) -> None:
        """Each row's power, kept for its step from the charge `energy` (rows, those batteries), leaves that in range.

        The charge after it is the lesser of two lines in p: one with each efficiency.
        """
        program = block.program
        units = self.unit[batteries]
        lowest, highest = (end[batteries] / block.scale.mva for end in self.energy_range(self.energy))
        floor = block.parameters.data(lambda given: lowest * given.in_service[:, units])
        hours = block.system.hours[block.conditions.step, None]
        kept = self.energy_after(1.0, 0.0, hours)[:, batteries]
        above_floor = program.constraints(np.zeros((2, *energy.shape)), np.inf)
        program.add_linear(above_floor, -1.0, floor)
        below_highest = program.constraints(-np.inf, np.broadcast_to(highest, energy.shape))
        for rows, direction in ((above_floor[0], 1.0), (above_floor[1], -1.0), (below_highest, 1.0)):
            program.add_linear(rows, kept, energy)
            program.add_linear(
                rows, direction * self.energy_after(0.0, direction, hours)[:, batteries], block.p[:, units]
            )

    def range_in_each_step(
        self, system: System, rows: Rows, conditions: Conditions, points: Points
    ) -> tuple[Floats, Floats]:
        """The same at measured points: the powers (rows, batteries) that would empty and fill each in its step."""
        energy = before(conditions.state[ENERGY], rows.by_step(points.by_unit["energy"][:, self.unit]))
        hours = system.hours[: rows.steps, None]
        to_empty, to_full = (self.power_to_reach(end, energy, hours) for end in self.energy_range(self.energy))
        return to_empty.reshape(len(points), len(self.unit)), to_full.reshape(len(points), len(self.unit))

    def energy_before(self, block: Block, batteries: Ints) -> Ints:
        """Entries (rows, those batteries) of the charge at which each row's step begins."""
        mva = block.scale.mva
        initial = block.parameters.data(lambda given: given.state[ENERGY][batteries] / mva, of_state=True)
        if block.rows.steps == 1:
            return np.tile(initial, (len(block.rows), 1))
        after = np.column_stack([self._energy_entries(block, battery) for battery in batteries.tolist()])
        return before(initial, block.rows.by_step(after)).reshape(after.shape)

    def _energy_entries(self, block: Block, battery: int) -> Ints:
        """One battery's charge after each row's step, whoever decides its power."""
        unit = self.unit[[battery]]
        stored = block.built[Storage]
        if battery in stored.batteries:
            return stored.energy[..., stored.batteries == battery].ravel()
        if block.tie is not None and unit[0] in block.tie.units:
            return self._energy_entries(block.tie.source, battery)[block.rows.step]
        if not block.conditions.movable[unit[0]]:
            read = partial(self._given_energy, block.rows.steps, block.hours[:, 0])
            mva = block.scale.mva
            return block.parameters.data(lambda given: read(given)[:, battery] / mva)
        charging = block.p[:, unit]
        discharging = block.constant(0.0, charging.shape)
        if self.round_trip[battery] < 1:
            ways = split_exactly(block, unit)
            charging = ways.forward
            discharging = ways.backward
        energy = block.rows.by_step(block.program.variables(np.full(charging.shape, -np.inf), np.inf))
        self._add_balance(block, np.array([battery]), energy, charging, discharging)
        return energy.ravel()

    def _given_energy(self, steps: int, hours: Floats, conditions: Conditions) -> Floats:
        """(rows, batteries): the charge of those whose power is given."""
        p = np.where(conditions.movable, 0.0, conditions.p_max)[:, self.unit].reshape(-1, steps, len(self.unit))
        return self.trajectory(conditions.state[ENERGY], p, hours).reshape(len(conditions), -1)

    def measure(self, measurement: Measurement) -> None:
        """The charge that the reported powers lead to: lowest <= charge <= highest, and end <= the last charge."""
        system = measurement.system
        conditions = measurement.conditions
        points = measurement.points
        points.by_unit["energy"] = np.full(points.p.shape, np.nan)
        if not measurement.rows.linked:  # a step that stands alone knows nothing of what came before it
            return
        start = conditions.state[ENERGY]
        hours = measurement.hours[:, 0]
        p = measurement.rows.by_step(points.p[:, self.unit])
        energy = self.trajectory(start, p, hours).reshape(len(points), len(self.unit))
        points.by_unit["energy"][:, self.unit] = energy

        is_dispatched = (
            (~conditions.fixed | conditions.movable) if system.settings.over_horizon else system.units.controls_p
        )
        at = np.flatnonzero(is_dispatched[self.unit] & np.isfinite(self.energy))
        lowest, highest = self.energy_range(start)
        # A battery that is held idle cannot help what it loses by itself.
        lowest = np.where(
            conditions.movable[self.unit], lowest, np.minimum(lowest, self.energy_after(start, 0.0, hours[0]))
        )
        if system.may_split:
            is_stranded = self._is_stranded(measurement.rows, conditions).repeat(len(hours), axis=1)
            energy = np.where(is_stranded.reshape(energy.shape), np.nan, energy)
        size = measurement.scale.mva
        percent = 100 / np.maximum(self.capacity[at], 1e-12)
        measurement.limit("unit", self.unit[at], "min_e_mwh", (lowest - energy)[:, at], size, bound=lowest[at])
        overfull = (energy - highest)[:, at]
        measurement.limit("unit", self.unit[at], MAX_SOC.name, overfull, size, bound=highest[at] * percent, per=percent)
        if system.settings.over_horizon:
            short = np.where(measurement.is_last_step[:, None], conditions.state[END_ENERGY] - energy, -np.inf)
            measurement.limit("unit", self.unit[at], END_SOC.name, short[:, at], size, per=percent)

    def follow_charge(self, system: System, points: Points) -> None:
        """Put the charge after each step into the points of a horizon, whose steps were measured each alone."""
        if len(self.unit):
            charge = self.trajectory(system.state[ENERGY], points.p[:, self.unit], system.hours)
            points.by_unit["energy"][:, self.unit] = charge

    def with_end_binding(self, points: Points, mva: float, *, ends_run: bool) -> Points:
        """For one step of a longer run: the end charge binds by the run's own end, and not by that of a window."""
        end = np.full(points.p.shape, -np.inf)
        end[:, self.unit] = self.end if ends_run else -np.inf
        at_end = points.by_unit["energy"] < end + BINDS_WITHIN * mva
        ends = {limit: at_end[:, list(limit.at)] for limit in points.binding if limit.column == END_SOC.name}
        return replace(points, binding=points.binding | ends)

    def result_columns(self, columns: ResultColumns) -> ResultReaders:
        def state_of_charge() -> Floats:
            capacity = np.full(len(columns.system.units), np.nan)
            capacity[self.unit] = np.where(self.capacity, self.capacity, np.nan)
            energy = columns.points.by_unit.get("energy", np.nan * columns.points.p)
            return columns.by_element("storage", 100 * energy / capacity, np.nan)

        return {("storage", "soc_percent"): state_of_charge} if "storage" in columns.catalogue.index else {}
