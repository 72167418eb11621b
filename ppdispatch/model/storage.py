"""Batteries in a program: charge over time, and the whole-numbered choices of direction and of running at all."""

from typing import Any

import numpy as np

from ppdispatch.arrays import Bools, Floats, Ints
from ppdispatch.equations import stored_rate
from ppdispatch.grid.conditions import Conditions
from ppdispatch.grid.limits import tightest
from ppdispatch.grid.system import System
from ppdispatch.model.costs import Charge, linear_charge, split
from ppdispatch.model.program import Cases, Program
from ppdispatch.model.scale import Scale

_TOLERANCE = 1e-6  # of power, in the solver's units


def _stored(hours: Any, charging: Any, discharging: Any, *efficiencies: Any) -> tuple[Any]:
    return (hours * stored_rate(charging, discharging, *efficiencies),)


class Batteries:
    """The batteries that an operation decides. Index arrays are (scenarios, steps, batteries).

    The program holds the convex hull of "charge or discharge", in which `direction` (1 for charging) and `running`
    may lie between 0 and 1. `decide` sets them, and with them the plain bounds that then hold.
    """

    def __init__(
        self,
        program: Program,
        system: System,
        scale: Scale,
        conditions: Conditions,
        p: Ints,
        decided: Bools,
        steps: int,
    ) -> None:
        storage, self._mva = system.storage, scale.mva
        p, hours = p.reshape(-1, steps, p.shape[1]), system.hours[:steps, None]
        mine, linked = decided[storage.unit], np.isfinite(storage.energy) & (system.settings.hours is not None)
        lossy = storage.charge_efficiency * storage.discharge_efficiency < 1
        self.moded = np.flatnonzero(
            mine & ((linked & lossy) | (storage.switching_cost > 0) | (storage.min_running > 0))
        )
        self.linked = np.flatnonzero(mine & linked)
        self._p = p[..., storage.unit[self.moded]]
        self.charging, self.discharging = split(program, self._p)
        self._add_modes(program, system, scale, conditions, hours)

        units, none = storage.unit[self.linked], program.constants(0.0)
        lower, upper = (bound[units] / scale.mva for bound in tightest(system.limits, "energy", p.shape[2]))
        lower = np.broadcast_to(lower, (*p.shape[:2], len(units))).copy()
        lower[:, -1] = np.maximum(lower[:, -1], tightest(system.limits, "end_energy", p.shape[2])[0][units] / scale.mva)
        self.initial = program.constants(storage.energy / scale.mva)
        self.energy = program.variables(lower, upper, storage.energy[self.linked] / scale.mva, give=1.0)
        self.balance = rows = program.constraints(np.zeros(self.energy.shape), 0)
        program.add_linear(rows, -1.0, self.energy)
        program.add_linear(rows, 1.0, before(self.initial[self.linked], self.energy))
        charging, discharging = p[..., storage.unit], np.full((*p.shape[:2], len(storage.unit)), none)
        charging[..., self.moded], discharging[..., self.moded] = self.charging, self.discharging
        data = program.constants([storage.charge_efficiency, storage.discharge_efficiency])[:, self.linked]
        program.add(
            _stored,
            (program.constants(hours), charging[..., self.linked], discharging[..., self.linked], *data),
            (rows,),
        )

    def _add_modes(self, program: Program, system: System, scale: Scale, conditions: Conditions, hours: Floats) -> None:
        storage, shape = system.storage, self._p.shape
        units = storage.unit[self.moded]
        room = np.nan_to_num(storage.capacity[self.moded], nan=1e4 * scale.mva) / hours.min()
        efficiency = storage.charge_efficiency[self.moded]
        most = np.minimum(
            [conditions.p_max[:, units].max(axis=0), -conditions.p_min[:, units].min(axis=0)], room / efficiency
        )
        most, self._least = np.maximum(most, 0) / scale.mva, storage.min_running[self.moded] / scale.mva
        self.direction = program.variables(np.zeros(shape), 1.0, 0.5)
        self.running = program.variables((self._least == 0) + np.zeros(shape), 1.0, 0.5, free=self._least > 0)
        # Once a choice is fixed, the rows of the hull would leave no interior, so this entry moves them aside.
        self._decided = program.constants(0.0)
        slack, gapped = most.max(axis=0, initial=0) + 1, self._least > 0
        hull: list[tuple[Any, Any, Any]] = [
            (..., 0.0, ((1.0, self.charging), (-most[0], self.direction))),
            (..., most[1], ((1.0, self.discharging), (most[1], self.direction))),
            (gapped, 0.0, ((1.0, self.charging), (1.0, self.discharging), (1 - slack, self.running))),
            (gapped, 0.0, ((-1.0, self.charging), (-1.0, self.discharging), (self._least, self.running))),
        ]
        for chosen, bound, terms in hull:
            pick = (slice(None), slice(None), chosen)
            rows = program.constraints(-np.inf, np.broadcast_to(bound, shape)[pick])
            for coefficient, variables in (*terms, (-10 * slack, np.broadcast_to(self._decided, shape))):
                program.add_linear(rows, np.broadcast_to(coefficient, shape)[pick], variables[pick])

        self.last = program.constants(np.sign(np.nan_to_num(system.previous[storage.unit])))
        self.switching = at = np.flatnonzero(storage.switching_cost[self.moded] > 0)
        self._origin = program.constants(
            np.array([(1 + program.lower[self.last]) / 2, np.abs(program.lower[self.last])])
        )
        origin, known = self._origin[:, self.moded[at]]
        self._turns = turns = np.array(split(program, self.direction[..., at], before(origin, self.direction[..., at])))
        counts = before(
            known, np.full(turns[0].shape, program.constants(1.0))
        )  # a first turn is free if none came before
        per_hour = np.broadcast_to(storage.switching_cost[self.moded[at]] / hours / scale.cost, counts.shape)
        flat = (shape[0] * shape[1], len(at))
        self.charges = [
            Charge(_turn_charge, (turn.reshape(flat), counts.reshape(flat)), per_hour.reshape(flat)) for turn in turns
        ]

    def turns(self, z: Floats) -> list[Ints]:
        """For each scenario and battery that pays for its turns, the entries whose sum is their number."""
        first = (z[self.last[self.moded[self.switching]]] == 0).astype(int)
        return [own[:, first[k] :, k].ravel() for own in self._turns.swapaxes(0, 1) for k in range(len(first))]

    @property
    def choices(self) -> Ints:
        return np.append(self.direction, self.running)

    def state(self, energy: Floats, last: Floats) -> Cases:
        """Another start: each storage unit's charge in MWh, and the sign of its last power."""
        return Cases.holding(
            np.concatenate([self.initial, self.last, self._origin.ravel()]),
            [energy / self._mva, last, (1 + last) / 2, np.abs(last)],
        )

    def is_decided(self, z: Floats) -> Bools:
        """For each solution, whether it is one that whole-numbered choices give at the same cost."""
        z = np.atleast_2d(z)
        charging, discharging, direction = z[:, self.charging], z[:, self.discharging], z[:, self.direction]
        power = charging + discharging
        wrong = (np.minimum(charging, discharging) > _TOLERANCE) | (
            (power > _TOLERANCE) & (power < self._least - _TOLERANCE)
        )
        wrong[..., self.switching] |= (power * np.minimum(direction, 1 - direction))[..., self.switching] > _TOLERANCE
        return ~np.asarray(wrong.any(axis=(1, 2, 3)))

    def rounded(self, z: Floats, turning: bool, from_share: float) -> Floats:
        """The choices nearest to a solution's powers. An idle battery keeps its direction.

        A power below the minimum is owed to the next steps, so that half of it all the time becomes all of it half
        of the time: it runs once it owes `from_share` of the minimum. Without `turning`, a battery that would pay
        for a turn idles instead.
        """
        p = z[self._p]
        if not turning:
            onward = p * z[self.last[self.moded]] >= 0
            p[..., self.switching] *= onward[..., self.switching]
        running, owed = np.zeros(p.shape, dtype=bool), np.zeros(p[:, 0].shape)
        for step in range(p.shape[1]):
            way, wish = np.sign(p[:, step]), p[:, step] + owed
            running[:, step] = (way * p[:, step] > _TOLERANCE) & (way * wish > from_share * self._least)
            owed = wish - running[:, step] * way * np.maximum(way * wish, self._least)
        signs = np.sign(p) * running
        first = np.take_along_axis(signs, running.argmax(axis=1)[:, None], axis=1)[:, 0]
        last = np.where(z[self.last[self.moded]] != 0, z[self.last[self.moded]], first)
        for step in range(p.shape[1]):
            signs[:, step] = last = np.where(signs[:, step], signs[:, step], last)
        return np.append(signs > 0, running | (self._least == 0)).astype(float)

    def decide(self, choices: Floats | None) -> Cases:
        """The bounds that fix the choices, for each row of them. None leaves them open."""
        index = np.concatenate([self.choices, self.charging.ravel(), self.discharging.ravel(), [self._decided]])
        least = np.broadcast_to(self._least, self._p.shape).ravel()
        if choices is None:
            zeros, ones = np.zeros(len(least)), np.ones(len(least))
            return Cases(
                index,
                np.concatenate([zeros, least == 0, zeros, zeros, [0]])[None],
                np.concatenate([ones, ones, ones * _BOUNDLESS, ones * _BOUNDLESS, [0]])[None],
            )
        choices = np.rint(np.atleast_2d(choices))
        direction, running = np.split(choices, 2, axis=1)
        ways, decided = np.hstack([direction * running, (1 - direction) * running]), np.ones((len(choices), 1))
        return Cases(
            index,
            np.hstack([choices, ways * np.tile(least, 2), decided]),
            np.hstack([choices, ways * _BOUNDLESS, decided]),
        )


_BOUNDLESS = 1e4  # finite, because all cases of a program must have the same bounds finite


def _turn_charge(weight: Any, turn: Any, counts: Any) -> tuple[Any]:
    return linear_charge(weight * (counts + 1e-6), turn)  # a turn that is free must still not grow without end


def before(first: Ints, values: Ints) -> Ints:
    """For (scenarios, steps, elements): each step's predecessor."""
    return np.concatenate([np.broadcast_to(first, values[:, :1].shape), values[:, :-1]], axis=1)
