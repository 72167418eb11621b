"""Batteries in a program: charge over time, and the whole-numbered choices of direction and of running at all."""

from typing import Any

import numpy as np

from ppdispatch.arrays import Bools, Floats, Ints
from ppdispatch.equations import stored_rate
from ppdispatch.grid.conditions import Conditions
from ppdispatch.grid.system import System
from ppdispatch.model.costs import Charge, linear_charge, split
from ppdispatch.model.one_way import OneWay, negative_product
from ppdispatch.model.program import TOLERANCE, Cases, Program
from ppdispatch.model.scale import Scale, farthest_power
from ppdispatch.model.state import State, before

_HALF, _NEARLY_ALL = 0.5, 0.999  # shares of its minimum power from which a rounded battery runs


def _stored(hours: Any, charging: Any, discharging: Any, *efficiencies: Any) -> tuple[Any]:
    return (hours * stored_rate(charging, discharging, *efficiencies),)


def _turn_charge(weight: Any, turn: Any, counts: Any) -> tuple[Any]:
    return linear_charge(weight * (counts + 1e-6), turn)  # a turn that is free must still not grow without end


class Batteries:
    """The batteries that an operation decides. Index arrays are (scenarios, steps, batteries).

    `linked` are those whose charge runs from step to step, and `with_binaries` those that must choose a direction.
    Of the latter, `switching` are those that pay for a change of direction.
    """

    def __init__(
        self, program: Program, system: System, scale: Scale, conditions: Conditions, p: Ints, decided: Bools
    ) -> None:
        storage = system.storage
        self._system = system
        self._scale = scale
        self._hours = system.hours[: p.shape[1], None]
        self._rows = len(conditions)

        is_decision = decided[storage.unit]
        tracks_energy = np.isfinite(storage.energy) & (system.settings.hours is not None)
        lossy = storage.charge_efficiency * storage.discharge_efficiency < 1
        could_burn_energy = tracks_energy & lossy  # by charging and discharging at once
        needs_binary = could_burn_energy | (storage.switching_cost > 0) | (storage.min_running > 0)
        self.linked = np.flatnonzero(is_decision & tracks_energy)
        self.with_binaries = np.flatnonzero(is_decision & needs_binary)
        self.switching = np.flatnonzero(storage.switching_cost[self.with_binaries] > 0)

        self._p = p[..., storage.unit[self.with_binaries]]
        self._least = storage.min_running[self.with_binaries] / scale.mva
        self._ways = OneWay(program, self._p, self._greatest_powers(conditions)[0])
        self.running = self._add_minimum_power(program)
        state = State.of(system)
        self.initial = program.constants(state.energy / scale.mva)
        self.last = program.constants(state.direction)
        self._origin = program.constants(_origin(state))
        self._turns, self.charges = self._add_turns(program)
        self.energy, self.balance = self._add_energy(program, p[..., storage.unit])
        if len(self.with_binaries):
            program.choices.append(self)

    def cases(self, conditions: Conditions) -> Cases:
        return self._ways.cases(self._greatest_powers(conditions))

    def state(self, state: State) -> Cases:
        """Another start."""
        index = np.concatenate([self.initial, self.last, self._origin.ravel()])
        return Cases.holding(index, [state.energy / self._scale.mva, state.direction, *_origin(state)])

    def widest_swing(self, conditions: Conditions) -> Floats:
        """By storage unit, in the solver's units: more than its power can differ between any two of these rows."""
        units = self._system.storage.unit
        swing = conditions.p_max[:, units].max(axis=0) - conditions.p_min[:, units].min(axis=0)
        if np.isinf(swing).any():
            swing = np.minimum(swing, farthest_power(self._system, conditions))
        return swing / self._scale.mva + 1

    def _greatest_powers(self, conditions: Conditions) -> Floats:
        """(cases, 2, batteries): the most that each can take and give in any row, by its limits and its capacity."""
        storage, units = self._system.storage, self._system.storage.unit[self.with_binaries]
        capacity = np.where(np.isfinite(storage.energy), storage.capacity, np.inf)
        by_capacity = (capacity / storage.charge_efficiency)[self.with_binaries] / self._hours.min()
        limits = np.stack([conditions.p_max[:, units], -conditions.p_min[:, units]], axis=1)
        by_limits = limits.reshape(len(conditions) // self._rows, self._rows, 2, len(units)).max(axis=1)
        most = np.minimum(by_limits, by_capacity)
        if np.isinf(most).any():
            most = np.minimum(most, farthest_power(self._system, conditions))
        return most / self._scale.mva

    def _add_minimum_power(self, program: Program) -> Ints:
        """A battery is idle, or runs at its least power or more.

        least * running <= charging + discharging <= (most_in + most_out) * running
        """
        ways, has_minimum = self._ways, self._least > 0
        running = program.variables(np.broadcast_to(~has_minimum, self._p.shape), 1.0, 0.5, free=has_minimum)
        switch = running[..., has_minimum]
        below, above = ways.new_rows(program, switch.shape), ways.new_rows(program, switch.shape)
        for power, most in zip((ways.forward, ways.backward), ways.most, strict=True):
            program.add_linear(below, -1.0, power[..., has_minimum])
            program.add_linear(above, 1.0, power[..., has_minimum])
            program.add(negative_product, (most[has_minimum], switch), (above,))
        program.add_linear(below, self._least[has_minimum], switch)
        return running

    def _add_turns(self, program: Program) -> tuple[Ints, list[Charge]]:
        """Each change of direction is paid for. The first is free if the battery had no direction before.

        direction - direction_before = turn_to_charging - turn_to_discharging
        """
        paying = self.with_binaries[self.switching]
        direction = self._ways.direction[..., self.switching]
        first_direction, had_direction = self._origin[:, paying]
        turns = np.array(split(program, direction, before(first_direction, direction)))
        counts = before(had_direction, np.full(direction.shape, program.constants(1.0)))
        per_hour = self._system.storage.switching_cost[paying] / self._hours / self._scale.cost
        by_row = (self._rows, len(paying))
        price = np.broadcast_to(per_hour, direction.shape).reshape(by_row)
        return turns, [Charge(_turn_charge, (turn.reshape(by_row), counts.reshape(by_row)), price) for turn in turns]

    def _add_energy(self, program: Program, p: Ints) -> tuple[Ints, Ints]:
        """The charge at each step's end, within its range, and at the last at or above the end charge.

        energy = energy_before + hours * (charge_efficiency * charging - discharging / discharge_efficiency)
        """
        system, storage, mva = self._system, self._system.storage, self._scale.mva
        units = storage.unit[self.linked]
        lowest, highest = (bound[units] / mva for bound in system.bounds("energy"))
        lowest = np.broadcast_to(lowest, (*p.shape[:2], len(units))).copy()
        lowest[:, -1] = np.maximum(lowest[:, -1], system.bounds("end_energy")[0][units] / mva)
        energy = program.variables(lowest, highest, storage.energy[self.linked] / mva, give=1.0)

        # Without losses, the signed power serves as the charging.
        charging, discharging = p.copy(), np.full(p.shape, program.constants(0.0))
        charging[..., self.with_binaries] = self._ways.forward
        discharging[..., self.with_binaries] = self._ways.backward
        efficiencies = program.constants([storage.charge_efficiency, storage.discharge_efficiency])[:, self.linked]
        rows = program.constraints(np.zeros(energy.shape), 0)
        program.add_linear(rows, -1.0, energy)
        program.add_linear(rows, 1.0, before(self.initial[self.linked], energy))
        powers = (charging[..., self.linked], discharging[..., self.linked])
        program.add(_stored, (program.constants(self._hours), *powers, *efficiencies), (rows,))
        return energy, rows

    # What the search for whole-numbered choices needs: see `Choices`.

    @property
    def integers(self) -> Ints:
        return np.append(self._ways.direction, self.running)

    def whole_sums(self, z: Floats) -> list[Ints]:
        """Each paying battery's number of turns, in each scenario."""
        first_paid = (z[self.last[self.with_binaries[self.switching]]] == 0).astype(int)
        by_scenario = self._turns.swapaxes(0, 1)
        return [turns[:, first:, k].ravel() for turns in by_scenario for k, first in enumerate(first_paid)]

    def is_decided(self, z: Floats) -> Bools:
        power = z[:, self._ways.forward] + z[:, self._ways.backward]
        direction = z[:, self._ways.direction]
        wrong = (power > TOLERANCE) & (power < self._least - TOLERANCE)
        wrong[..., self.switching] |= (power * np.minimum(direction, 1 - direction))[..., self.switching] > TOLERANCE
        return self._ways.is_decided(z) & ~wrong.any(axis=(1, 2, 3))

    def roundings(self, z: Floats) -> list[Floats]:
        """The nearest choices, and two others.

        A relaxed battery turns at a fraction of the price, so the second idles where it would pay for a turn. One
        that is nearly full has no room to round up, so the third rounds down.
        """
        p = z[self._p]
        last = z[self.last[self.with_binaries]]
        onward = p.copy()
        onward[..., self.switching] *= (p * last >= 0)[..., self.switching]
        return [
            self._rounded(p, last, _HALF),
            self._rounded(onward, last, _HALF),
            self._rounded(p, last, _NEARLY_ALL),
        ]

    def _rounded(self, p: Floats, last: Floats, from_share: float) -> Floats:
        """The choices nearest to these powers. An idle battery keeps its direction.

        A power below the minimum is owed to the next steps, so that half of it all the time becomes all of it half
        of the time: it runs once it owes `from_share` of the minimum.
        """
        running = np.zeros(p.shape, dtype=bool)
        owed = np.zeros(p[:, 0].shape)
        for step in range(p.shape[1]):
            way = np.sign(p[:, step])
            target = p[:, step] + owed
            running[:, step] = (way * p[:, step] > TOLERANCE) & (way * target > from_share * self._least)
            owed = target - running[:, step] * way * np.maximum(way * target, self._least)
        signs = np.sign(p) * running
        first = np.take_along_axis(signs, running.argmax(axis=1)[:, None], axis=1)[:, 0]
        last = np.where(last != 0, last, first)
        for step in range(p.shape[1]):
            signs[:, step] = last = np.where(signs[:, step], signs[:, step], last)
        return np.append(signs > 0, running | (self._least == 0)).astype(float)

    def open(self) -> Cases:
        ones = np.ones((1, self.running.size))
        always_running = np.broadcast_to(self._least == 0, self.running.shape).reshape(ones.shape)
        choices = Cases(self.integers, np.hstack([0 * ones, always_running]), np.hstack([ones, ones]))
        return choices | self._ways.bounds(ones, ones, 0.0, decided=False)

    def fixed(self, choices: Floats) -> Cases:
        direction, running = np.split(choices[None], 2, axis=1)
        powers = self._ways.bounds(direction * running, (1 - direction) * running, self._least, decided=True)
        return Cases.holding(self.integers, choices) | powers


def _origin(state: State) -> Floats:
    """The direction before the first step, from 0 to 1, and whether there was one."""
    return np.array([(1 + state.direction) / 2, np.abs(state.direction)])
