"""A stack of operating points in a program: the grid and its units, linked over time.

Rows are scenarios, or steps, or the steps of each scenario in turn. They share their taps.
"""

from typing import Any

import numpy as np

from ppdispatch.arrays import Bools, Floats, Ints
from ppdispatch.equations import voltage_factor
from ppdispatch.grid.conditions import Conditions
from ppdispatch.grid.limits import tightest
from ppdispatch.grid.points import Points
from ppdispatch.grid.system import System
from ppdispatch.model.network import add_network
from ppdispatch.model.one_way import OneWay
from ppdispatch.model.program import OBJECTIVE, Cases, Program
from ppdispatch.model.ramps import Ramps
from ppdispatch.model.scale import Scale, farthest_power
from ppdispatch.model.state import State
from ppdispatch.model.storage import Batteries
from ppdispatch.model.taps import TapVariables

_TRACE = 1e-7  # shed or spilled power below this, in the solver's units, is the interior point's own offset
_NOBODY: Ints = np.empty(0, dtype=np.int64)


def _served(power: Any, shed: Any) -> tuple[Any]:
    return (power * (1 - shed),)


def _served_at_voltage(power: Any, shed: Any, v: Any, current_share: Any, impedance_share: Any) -> tuple[Any]:
    return (_served(power, shed)[0] * voltage_factor(v, current_share, impedance_share),)


def _sharing_price(q: Any) -> tuple[Any]:
    return (1e-8 * q * q,)


class Operation:
    """Index arrays of (rows, units) or (rows, nodes) into a program's `z`.

    With `must_balance`, no load is shed and nothing is spilled, whatever their prices. `tied` are units, and the
    entries (rows, those units) of a schedule that are their power. `step` is each row's step; where it is given,
    rows stand alone, and neither ramps nor stored energy link them.
    """

    def __init__(
        self,
        program: Program,
        system: System,
        conditions: Conditions,
        scale: Scale,
        taps: TapVariables,
        *,
        must_balance: bool = False,
        tied: tuple[Ints, Ints] | None = None,
        step: Ints | None = None,
    ) -> None:
        self.program, self.system, self.scale, self.taps = program, system, scale, taps
        units, settings, live, rows = system.units, system.settings, ~system.cut_off, len(conditions)
        self.steps = len(system.hours) if step is None else 1  # that are linked
        self.step = np.arange(rows) % self.steps if step is None else step
        self.decided = conditions.movable & ~np.isin(np.arange(len(units)), _NOBODY if tied is None else tied[0])
        self.conditions = conditions
        program.points += rows
        self.nodes = add_network(program, system, scale, rows, taps)
        may_shed = settings.lost_load_cost_per_mwh is not None and not must_balance
        self.sheddable = np.flatnonzero((units.kind == "load") & conditions.fixed & live & may_shed)
        self.spilling = self._spilling() if settings.spill_cost_per_mwh is not None and not must_balance else _NOBODY
        self._two_priced, self.failing = np.flatnonzero(system.costs.two_priced), np.flatnonzero(system.outage_rate)
        self._with_minimum = np.flatnonzero(conditions.varied.minimum)

        p_bounds, q_bounds, shed_bounds, *data = self._bounds(conditions)
        gives = (live & (units.kind != "xward_source")).astype(float)
        ac, reach = self.nodes.q_balance is not None, np.abs(p_bounds[1][:, ~conditions.movable]).sum(axis=1).max() + 1
        self.p = program.variables(
            *p_bounds, _middle(*p_bounds, reach), free=self.decided, give=gives, setpoint=~units.controls_p
        )
        q_free = units.controls_q & (q_bounds[0] != q_bounds[1]).any(axis=0)
        self.q = program.variables(*q_bounds, 0.0, free=q_free, give=gives * ac, setpoint=~units.controls_q)
        self.shed = program.variables(*shed_bounds)
        entries = [program.constants(values) for values, _ in data]
        self.price, self.available, self._minimum, spread, running, self.cut_off = entries
        self._varying = np.hstack([self.p, self.q, self.shed, *entries]).ravel()
        self.spread, self.running = (np.full(self.p.shape, program.constants(usual)) for usual in (0.0, 1.0))
        self.spread[:, self._two_priced], self.running[:, self.failing] = spread, running
        self.spill = program.variables(np.zeros((rows, len(self.spilling))), np.inf)
        if tied is not None:
            self.p[:, tied[0]] = tied[1]
        self._add_injections()
        self._add_couplings()
        self._add_reactive_sharing()
        linked = self.decided & (step is None)
        by_step = self.p.reshape(-1, self.steps, len(units))
        self.ramps = Ramps(program, system, scale, conditions, by_step, linked)
        self.batteries = Batteries(program, system, scale, conditions, by_step, linked)
        self._one_way: dict[bytes, tuple[Ints, OneWay]] = {}

    @property
    def relief(self) -> Ints:
        return np.append(self.shed, self.spill)

    def cases(self, conditions: Conditions, state: State | None = None) -> Cases:
        """Other conditions, as cases of this operation: as many of their rows make a case as it has itself.

        With `state`, they start from there.
        """
        bounds = zip(*self._bounds(conditions), strict=True)
        parts = [
            Cases(self._varying, *(np.concatenate(side, axis=1).reshape(-1, len(self._varying)) for side in bounds))
        ]
        if len(self.ramps.units):
            parts.append(self.ramps.cases(conditions, state or State.of(self.system)))
        if len(self.batteries.with_binaries):
            parts.append(self.batteries.cases(conditions))
        parts += [ways.cases(self._greatest_powers(conditions, at)) for at, ways in self._one_way.values()]
        if state is not None:
            parts += [Cases.holding(self.ramps.previous, state.p / self.scale.mva), self.batteries.state(state)]
        return Cases.side_by_side(parts)

    @property
    def may_take(self) -> Bools:
        """The units that take power from the grid, in these conditions or in any others of the same inputs."""
        units, conditions = self.system.units, self.conditions
        is_plant = units.controls_p & (units.kind != "ext_grid")  # its available power is never below zero
        may_turn = conditions.varied.minimum | (conditions.varied.power & ~is_plant)
        return (units.sign < 0) | (np.minimum(conditions.p_min, conditions.minimum) < 0).any(axis=0) | may_turn

    def one_way(self, at: Ints) -> OneWay:
        """The powers of these units, each in one direction at a time by a whole-numbered choice."""
        if at.tobytes() not in self._one_way:
            ways = OneWay(self.program, self.p[:, at], self._greatest_powers(self.conditions, at)[0])
            self.program.choices.append(ways)
            self._one_way[at.tobytes()] = at, ways
        return self._one_way[at.tobytes()][1]

    def _greatest_powers(self, conditions: Conditions, at: Ints) -> Floats:
        """(cases, 2, units): how far each unit's power can go above zero, and below."""
        limits = np.stack([conditions.available[:, at], -conditions.minimum[:, at]], axis=1)
        most = limits.reshape(-1, len(self.p), 2, len(at)).max(axis=1)
        return np.minimum(most, farthest_power(self.system, conditions)) / self.scale.mva

    def start_at(self, points: Points) -> None:
        """Start each scenario from a schedule, which keeps a local solver on that branch of the power flow."""
        mva, rows = self.scale.mva, np.minimum(self.step, len(points) - 1)
        for index, values in (
            (self.nodes.vm, points.vm),
            (self.nodes.va, points.va),
            (self.p, points.p / mva),
            (self.q, points.q / mva),
        ):
            self.program.start[index] = np.nan_to_num(values[rows])

    def read(self, z: Floats, index: Ints) -> Floats:
        """The values at `index` (rows, elements), with the rows of one solution after those of another."""
        return np.atleast_2d(z)[:, index].reshape(len(np.atleast_2d(z)) * len(index), index.shape[1])

    def points(self, z: Floats, multipliers: Floats, weight: Floats | float = 1.0) -> Points:
        """The solved points, without their costs. `weight` is each row's share in the objective."""
        system, scale, nodes = self.system, self.scale, self.nodes
        p, q = self.read(z, self.p) * scale.mva, self.read(z, self.q) * scale.mva
        if system.grid != "ac":
            q[:, system.units.controls_q] = np.nan
        shed, spilled = np.zeros_like(p), np.zeros_like(p)
        shed[:, self.sheddable] = _without_traces(self.read(z, self.shed))
        spilled[:, self.spilling] = _without_traces(self.read(z, self.spill)) * scale.mva
        by_unit = {"available_mw": self.read(z, self.available) * scale.mva, **self._over_time(np.atleast_2d(z), p)}
        if len(self.sheddable) or system.cut_off.any():
            by_unit["unserved_mw"] = np.maximum(p, 0) * (shed + system.cut_off)
        if len(self._with_minimum):
            by_unit["minimum_mw"] = np.full(p.shape, np.nan)
            by_unit["minimum_mw"][:, self._with_minimum] = self.read(z, self._minimum) * scale.mva
        if len(self.spilling):
            by_unit["spilled_mw"] = spilled
        if len(self.failing):
            by_unit["running"] = self.read(z, self.running)
        with np.errstate(divide="ignore"):
            per_mwh = scale.price / np.resize(np.where(weight, weight, np.nan), len(p))[:, None]
        price_p = self.read(multipliers, nodes.p_balance) * per_mwh
        price_q = 0 * price_p if nodes.q_balance is None else self.read(multipliers, nodes.q_balance) * per_mwh
        tap = np.repeat(self.taps.positions(np.atleast_2d(z)), len(self.p), axis=0)
        return Points(
            self.read(z, nodes.vm),
            self.read(z, nodes.va),
            price_p,
            price_q,
            p * (1 - shed),
            q * (1 - shed),
            tap,
            by_unit,
            {},
        )

    def _over_time(self, z: Floats, p: Floats) -> dict[str, Floats]:
        """Each unit's charge at the step's end and, over a horizon, its ramp and its charge at the very end."""
        storage, mva, found = self.system.storage, self.scale.mva, {}
        p = p.reshape(len(z), len(self.p) // self.steps, self.steps, p.shape[1])
        # A step that stands alone in a horizon knows nothing of what came before it.
        hours = self.system.hours[: self.steps, None] if self.steps == len(self.system.hours) else np.nan
        energy = np.full(p.shape, np.nan)
        gained = np.cumsum(hours * storage.stored(p[..., storage.unit]), axis=2)
        energy[..., storage.unit] = z[:, None, None, self.batteries.initial] * mva + gained
        if len(storage.unit):
            found["energy"] = energy
        if self.system.settings.hours is not None:
            first = np.broadcast_to(z[:, None, None, self.ramps.previous] * mva, p[:, :, :1].shape)
            ramped = self.ramps.units
            change = np.diff(p, axis=2, prepend=first)[..., ramped] + z[:, self.ramps.yielded] * mva
            found["ramp"] = np.full(p.shape, np.nan)
            found["ramp"][..., ramped] = change / hours
            found["end_energy"] = np.where(np.arange(self.steps)[:, None] == len(self.system.hours) - 1, energy, np.nan)
        return {name: values.reshape(-1, p.shape[3]) for name, values in found.items()}

    def _bounds(self, conditions: Conditions) -> list[tuple[Floats, Floats]]:
        mva, price = self.scale.mva, self.scale.price
        q_bounds = (conditions.q_min / mva, conditions.q_max / mva)
        if self.system.grid != "ac":
            q_bounds = (np.where(self.system.units.controls_q, 0.0, q_bounds[0]),) * 2
        most = (conditions.p_max[:, self.sheddable] > 0).astype(float)
        data = (
            conditions.price / price,
            conditions.available / mva,
            conditions.minimum[:, self._with_minimum] / mva,
            np.maximum(conditions.spread[:, self._two_priced], 0) / price,
            conditions.running[:, self.failing],
            np.maximum(conditions.p_max[:, self.system.cut_off], 0) / mva,
        )
        return [(conditions.p_min / mva, conditions.p_max / mva), q_bounds, (0 * most, most), *((d, d) for d in data)]

    def _spilling(self) -> Ints:
        """One source in each balance stands for all that is spilled there."""
        units = self.system.units
        sources = np.concatenate([units.of(kind) for kind in ("gen", "sgen", "storage", "ext_grid")])
        sources = sources[np.argsort(self.system.outage_rate[sources] != 0, kind="stable")]  # one that is never out
        return sources[np.unique(self.nodes.p_balance[0, units.node[sources]], return_index=True)[1]]

    def _add_injections(self) -> None:
        program, units, dependence = self.program, self.system.units, self.system.voltage_dependence
        shed = np.full(self.p.shape, program.constants(0.0))
        shed[:, self.sheddable] = self.shed
        live, sheds = ~self.system.cut_off, np.isin(np.arange(len(units)), self.sheddable)
        for power, balance, shares in (
            (self.p, self.nodes.p_balance, dependence[:2]),
            (self.q, self.nodes.q_balance, dependence[2:]),
        ):
            if balance is None:
                continue
            rows, depends = balance[:, units.node], shares.any(axis=0)
            at = live & ~sheds & ~depends
            program.add_linear(rows[:, at], -units.sign[at], power[:, at])
            at = sheds & ~depends
            program.add(_served, (power[:, at], shed[:, at]), (rows[:, at],))
            at = live & depends
            inputs = (power[:, at], shed[:, at], self.nodes.vm[:, units.node[at]], *program.constants(shares[:, at]))
            program.add(_served_at_voltage, inputs, (rows[:, at],))
        program.add_linear(self.nodes.p_balance[:, units.node[self.spilling]], 1.0, self.spill)

    def _add_couplings(self) -> None:
        program, links, connections = self.program, self.system.links, self.system.connections
        per_row = np.ones((len(self.p), 1)) / self.scale.mva
        rows = program.constraints(links.loss_mw * per_row, links.loss_mw * per_row)
        program.add_linear(rows, 1.0, self.p[:, links.receiver])
        program.add_linear(rows, links.efficiency, self.p[:, links.sender])
        lower, upper = tightest(self.system.limits, "connection", len(connections.plant))
        rows = program.constraints(lower * per_row, upper * per_row, give=1.0)
        sign = self.system.units.sign[connections.member]
        program.add_linear(rows[:, connections.group], sign, self.p[:, connections.member])

    def _add_reactive_sharing(self) -> None:
        """Units at one node whose Q has no limits could trade any amount of it. A trace of a price shares it evenly."""
        if self.nodes.q_balance is None:
            return
        units, conditions = self.system.units, self.conditions
        unlimited = np.flatnonzero((np.isinf(conditions.q_min) | np.isinf(conditions.q_max)).any(axis=0))
        shared = unlimited[np.bincount(units.node[unlimited])[units.node[unlimited]] > 1]
        self.program.add(_sharing_price, (self.q[:, shared],), (np.array(OBJECTIVE),))


def _middle(lower: Floats, upper: Floats, reach: float) -> Floats:
    """The middle of a range, as far as it lies within `reach` of zero."""
    return (
        (np.clip(-reach, lower, upper) + np.clip(reach, lower, upper)) / 2 * (np.isfinite(lower) & np.isfinite(upper))
    )


def _without_traces(values: Floats) -> Floats:
    return np.where(values > _TRACE, values, 0.0)
