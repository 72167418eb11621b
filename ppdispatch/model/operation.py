"""A stack of operating points in a program: the grid, its units, and what they cost.

Rows are scenarios, time steps or both. Nothing here links one row to another, but for the taps that they share.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from ppdispatch.arrays import Floats, Ints
from ppdispatch.equations import voltage_factor
from ppdispatch.grid.conditions import Conditions
from ppdispatch.grid.limits import tightest
from ppdispatch.grid.points import Key, Points
from ppdispatch.grid.system import System
from ppdispatch.model import costs
from ppdispatch.model.costs import Charge
from ppdispatch.model.network import add_network
from ppdispatch.model.program import Cases, Program
from ppdispatch.model.scale import Scale
from ppdispatch.model.taps import TapVariables

_TRACE = 1e-7  # shed or spilled power below this, in the solver's units, is the interior point's own offset


def _served(power: Any, shed: Any) -> tuple[Any]:
    return (power * (1 - shed),)


def _served_at_voltage(power: Any, shed: Any, v: Any, current_share: Any, impedance_share: Any) -> tuple[Any]:
    return (_served(power, shed)[0] * voltage_factor(v, current_share, impedance_share),)


class Operation:
    """Index arrays of (rows, units) or (rows, nodes) into a program's `z`.

    With `must_balance`, no load is shed and nothing is spilled, whatever their prices.
    """

    def __init__(
        self, program: Program, system: System, conditions: Conditions, scale: Scale, taps: TapVariables, *, must_balance: bool = False
    ) -> None:
        self.program, self.system, self.scale, self.taps, self.movable = program, system, scale, taps, conditions.movable
        units, settings, live = system.units, system.settings, ~system.cut_off
        program.points += len(conditions)
        self.nodes = add_network(program, system, scale, len(conditions), taps)
        may_shed = settings.lost_load_cost_per_mwh is not None and not must_balance
        self.sheddable = np.flatnonzero((units.kind == "load") & ~conditions.movable & live & may_shed)
        self.spilling = self._spilling() if settings.spill_cost_per_mwh is not None and not must_balance else np.empty(0, np.int64)

        p_bounds, q_bounds, price, available, shed_bounds = self._bounds(conditions)
        gives = (live & (units.kind != "xward_source")).astype(float)
        ac, reach = self.nodes.q_balance is not None, np.abs(p_bounds[1][:, ~self.movable]).sum(axis=1).max() + 1
        self.p = program.variables(*p_bounds, _middle(*p_bounds, reach), free=self.movable, give=gives, setpoint=~units.controls_p)
        q_free = units.controls_q & (q_bounds[0] != q_bounds[1]).any(axis=0)
        self.q = program.variables(*q_bounds, 0.0, free=q_free, give=gives * ac, setpoint=~units.controls_q)
        self.price, self.available = program.constants(price[0]), program.constants(available[0])
        self.shed = program.variables(*shed_bounds)
        self.spill = program.variables(np.zeros((len(conditions), len(self.spilling))), np.inf)
        self._add_injections()
        self._add_couplings()

    def cases(self, conditions: Conditions) -> Cases:
        """Other conditions, as cases of this operation: as many of their rows make a case as it has itself."""
        index = np.hstack([self.p, self.q, self.price, self.available, self.shed]).ravel()
        lower, upper = (np.hstack(bounds).reshape(-1, len(index)) for bounds in zip(*self._bounds(conditions), strict=True))
        return Cases(index, lower, upper)

    def start_at(self, points: Points) -> None:
        """Start each scenario from a schedule, which keeps a local solver on that branch of the power flow."""
        mva = self.scale.mva
        for index, values in ((self.nodes.vm, points.vm), (self.nodes.va, points.va), (self.p, points.p / mva), (self.q, points.q / mva)):
            self.program.start[index] = np.nan_to_num(self.repeat(values))

    def repeat(self, rows: Any) -> Any:
        """A schedule's rows, repeated for each scenario."""
        return np.tile(rows, (len(self.p) // len(rows), 1))

    def running_charges(self, paid: "Operation | Paid | None" = None) -> list[Charge]:
        """The cost of the units' power, or of the power that they are `paid` for, and of what is shed or spilled."""
        program, system, scale, settings = self.program, self.system, self.scale, self.system.settings
        paid = paid or self
        charges = costs.curve_charges(program, system.costs.p, scale, self.repeat(paid.p), self.price)
        if system.grid == "ac":
            charges += costs.curve_charges(program, system.costs.q, scale, self.repeat(paid.q))
        lost_load, spill = settings.lost_load_cost_per_mwh or 0.0, settings.spill_cost_per_mwh or 0.0
        charges.append(Charge(costs.bilinear_charge, (self.p[:, self.sheddable], self.shed), lost_load / scale.price))
        return [*charges, Charge(costs.linear_charge, (self.spill,), spill / scale.price)]

    def points(self, z: Floats, multipliers: Floats, weight: Floats | float = 1.0, paid: "Operation | Paid | None" = None) -> Points:
        """The solved points, for one solution or several. `weight` is each row's share in the objective."""
        system, scale, settings = self.system, self.scale, self.system.settings
        z, multipliers, paid = np.atleast_2d(z), np.atleast_2d(multipliers), paid or self

        def read(index: Ints, source: Floats = z) -> Floats:
            return source[:, self.repeat(index)].reshape(len(z) * len(self.p), index.shape[-1])

        p, q, price = read(self.p) * scale.mva, read(self.q) * scale.mva, read(self.price) * scale.price
        generation = costs.curve_cost(system.costs.p, read(paid.p) * scale.mva, price)
        if system.grid == "ac":
            generation += costs.curve_cost(system.costs.q, read(paid.q) * scale.mva)
        else:
            q[:, system.units.controls_q] = np.nan
        by_unit = {"available_mw": read(self.available) * scale.mva}
        totals: dict[Key, Floats] = {"generation_cost": generation.sum(axis=1), "adjustment_cost": np.zeros(len(p))}
        shed, spilled = np.zeros_like(p), np.zeros_like(p)
        shed[:, self.sheddable], spilled[:, self.spilling] = _without_traces(read(self.shed)), _without_traces(read(self.spill)) * scale.mva
        unserved = np.maximum(p, 0) * (shed + system.cut_off)
        for name, cost, power, rate, possible in (
            ("unserved_mw", "lost_load_cost", unserved, settings.lost_load_cost_per_mwh, len(self.sheddable) or system.cut_off.any()),
            ("spilled_mw", "spill_cost", spilled, settings.spill_cost_per_mwh, len(self.spilling)),
        ):
            by_unit |= {name: power} if possible else {}
            totals[name] = power.sum(axis=1)
            totals[cost] = totals[name] * (rate or 0.0)
        per_mwh = scale.price / np.reshape(weight, (-1, 1))
        price_p = read(self.nodes.p_balance, multipliers) * per_mwh
        price_q = 0 * price_p if self.nodes.q_balance is None else read(self.nodes.q_balance, multipliers) * per_mwh
        tap = np.repeat(self.taps.positions(z), len(self.p), axis=0)
        points = Points(read(self.nodes.vm), read(self.nodes.va), price_p, price_q, p * (1 - shed), q * (1 - shed), tap, by_unit, totals)
        return with_costs(points)

    def _bounds(self, conditions: Conditions) -> list[tuple[Floats, Floats]]:
        mva, price = self.scale.mva, conditions.price / self.scale.price
        q_bounds = (conditions.q_min / mva, conditions.q_max / mva)
        if self.system.grid != "ac":
            q_bounds = (np.where(self.system.units.controls_q, 0.0, q_bounds[0]),) * 2
        most = (conditions.p_max[:, self.sheddable] > 0).astype(float)
        available = conditions.available / mva
        return [(conditions.p_min / mva, conditions.p_max / mva), q_bounds, (price, price), (available, available), (0 * most, most)]

    def _spilling(self) -> Ints:
        """One source in each balance stands for all that is spilled there."""
        units = self.system.units
        sources = np.concatenate([units.of(kind) for kind in ("gen", "sgen", "storage", "ext_grid")])
        return sources[np.unique(self.nodes.p_balance[0, units.node[sources]], return_index=True)[1]]

    def _add_injections(self) -> None:
        program, units, dependence = self.program, self.system.units, self.system.voltage_dependence
        shed = np.full(self.p.shape, program.constants(0.0))
        shed[:, self.sheddable] = self.shed
        live, sheds = ~self.system.cut_off, np.isin(np.arange(len(units)), self.sheddable)
        for power, balance, shares in ((self.p, self.nodes.p_balance, dependence[:2]), (self.q, self.nodes.q_balance, dependence[2:])):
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


class Paid:
    """A schedule that is data in a program."""

    def __init__(self, program: Program, shape: tuple[int, ...]) -> None:
        self.p, self.q = program.constants(np.zeros((2, *shape)))


def with_costs(points: Points, **parts: Floats) -> Points:
    """The points with some parts of their cost replaced, and `cost` as the sum of all parts."""
    totals: dict[Key, Floats] = {**points.totals, **parts}
    totals["cost"] = np.sum([value for key, value in totals.items() if str(key).endswith("_cost")], axis=0)
    return replace(points, totals=totals)


def _middle(lower: Floats, upper: Floats, reach: float) -> Floats:
    """The middle of a range, as far as it lies within `reach` of zero."""
    return (np.clip(-reach, lower, upper) + np.clip(reach, lower, upper)) / 2 * (np.isfinite(lower) & np.isfinite(upper))


def _without_traces(values: Floats) -> Floats:
    return np.where(values > _TRACE, values, 0.0)
