"""N-1 security by the rules of docs/security.md, in the plainest textbook form.

Each step has a whole copy of the network for each outage. Nothing is screened, and there are no distribution factors.
"""

from dataclasses import dataclass, field
from math import inf

from .case import Case, element_of
from .program import Linear, Program, linear, total


@dataclass(eq=False)
class After:
    """A step after one outage."""

    program: Program
    case: Case
    before: object  # the step
    failed: str
    margin_mw: float = 0.0  # by which each limit is widened, to check reported powers
    power: dict = field(default_factory=dict)  # by name, in the unit's own sign
    angle: dict = field(default_factory=dict)  # by bus
    flow: dict = field(default_factory=dict)  # by the line's index

    @property
    def lines_out(self):
        et, index = element_of(self.failed)
        return self.before.lines_out | ({index} if et == "line" else set())

    def units_left(self, buses):
        units = [unit for unit in self.case.units if unit.bus in buses and unit.name != self.failed]
        return [unit for unit in units if self.before.states[unit.name].in_service]

    def keep_between(self, lower, expression, upper):
        self.program.require_between(lower - self.margin_mw, expression, upper + self.margin_mw)


def splits(case, name, lines_out=frozenset()):
    """Whether the outage parts two buses, while these lines are out already."""
    et, index = element_of(name)
    return et == "line" and len(case.islands(lines_out | {index})) > len(case.islands(lines_out))


def add_contingencies(program, case, step):
    """One that splits the grid in this step is left out."""
    for name in case.security.contingencies if case.security else []:
        if not splits(case, name, step.lines_out):
            add_outage(After(program, case, step, name))


def add_outage(after):
    """P_after = P + response + move, and the unit that fails gives nothing."""
    case = after.case
    after.power = {unit.name: linear(after.before.power[unit.name]) for unit in case.energised_units()}
    if after.failed in after.power:
        after.power[after.failed] = Linear()
    if case.grid == "dc":
        after.angle = {bus: after.program.variable() for bus in case.energised_buses()}

    for island in case.energised_islands():
        if case.security.participation == "given":
            add_given_response(after, island)
        else:
            add_slacks_response(after, island)
        for unit in after.units_left(island):
            if case.security.mode == "corrective" and unit.controllable and unit.adjustable:
                add_move(after, unit)
            add_power_limits(after, unit)
    add_connection_limits(after)
    add_power_flow(after)
    return after


def applied_slacks(case, island):
    """The slacks that `apply` leaves: the ext_grids, and unless those are at several buses, the gens beside them.

    Without an ext_grid, they are the slack gens at the first such bus. On a copper plate all stay.
    """
    slacks = sorted((unit for unit in case.units if unit.is_slack and unit.bus in island), key=lambda unit: unit.bus)
    buses = {unit.bus for unit in [unit for unit in slacks if unit.et == "ext_grid"] or slacks[:1]}
    if case.grid == "copperplate":
        return slacks
    return [unit for unit in slacks if unit.et == "ext_grid" or {unit.bus} == buses]


def add_slacks_response(after, island):
    """Each slack holds its angle, and those that share a balance take even shares of what that needs."""
    slacks = [unit for unit in after.units_left(island) if unit in applied_slacks(after.case, island)]
    for buses in after.case.balances():
        sharing = [unit for unit in slacks if unit.bus in buses]
        if not sharing:
            continue
        share = after.program.variable()
        for unit in sharing:
            after.power[unit.name] += share
        if after.case.grid == "dc":
            bus = sharing[0].bus
            after.program.require(after.angle[bus] == after.before.angle[bus])


def add_given_response(after, island):
    """response = alpha * Delta for a unit that runs. For one that may be off, |response - alpha * Delta| <= M * (1 - u)

    Its power limits then keep it at zero while it is off.
    """
    program = after.program
    delta = program.variable()
    units = [unit for unit in after.units_left(island) if unit.participation]
    for unit in units:
        response = unit.participation * delta
        if unit.commitment:
            big_m = program.finite(inf) * unit.participation / min(other.participation for other in units)
            release = program.variable()
            program.require(release <= big_m * (1 - after.before.on[unit.name]))
            program.require(release >= -big_m * (1 - after.before.on[unit.name]))
            response += release
        after.power[unit.name] += response


def add_move(after, unit):
    """-R_down * tau / 60 <= move <= R_up * tau / 60"""
    hours = after.case.security.response_min / 60
    after.power[unit.name] += after.program.variable(-unit.ramp_down_mw_per_h * hours, unit.ramp_up_mw_per_h * hours)
    if unit.battery:
        add_energy_for_move(after, unit)


def add_energy_for_move(after, unit):
    """The charge stays in range after the whole step at the new power p, which stores h * min(eta_c * p, p / eta_d)."""
    battery, hours = unit.battery, after.before.hours
    kept = battery.kept(hours) * after.before.charge_before[unit.name]
    power = after.power[unit.name]
    after.keep_between(-inf, (kept - battery.highest_mwh) / hours + battery.efficiency_in * power, 0.0)
    for factor in (battery.efficiency_in, 1 / battery.efficiency_out):
        after.keep_between(0.0, (kept - battery.lowest_mwh) / hours + factor * power, inf)


def add_power_limits(after, unit):
    """min(P_min, A) * u <= P_after <= A * u"""
    state = after.before.states[unit.name]
    power, on = after.power[unit.name], after.before.on[unit.name]
    if state.lower > -inf:
        after.keep_between(0.0, power - state.lower * on, inf)
    if state.upper < inf:
        after.keep_between(-inf, power - state.upper * on, 0.0)


def add_connection_limits(after):
    for connection in after.case.connections:
        members = [unit for unit in after.case.energised_units() if unit.name in connection.members]
        joint_power = total(unit.sign * after.power[unit.name] for unit in members)
        after.keep_between(-connection.max_connection_mw, joint_power, connection.max_connection_mw)


def add_power_flow(after):
    """The balances and the lines that are left, with their emergency ratings. Shedding and DC lines stay."""
    program, case, before = after.program, after.case, after.before
    injection = dict(before.injection)
    for unit in case.energised_units():
        injection[unit.bus] += unit.sign * (after.power[unit.name] - before.power[unit.name])
        if unit.name == after.failed:  # where there is spill, a unit that may fail is the only one to book it on
            injection[unit.bus] += before.spilled_at.get(unit.bus, 0.0)

    lines = case.lines_without(after.lines_out) if case.grid == "dc" else {}
    for index, line in lines.items():
        flow = after.flow[index] = program.variable()
        after.keep_between(-line.limit_after_mw, flow, line.limit_after_mw)
        program.require(line.x_pu * flow == after.angle[line.from_bus] - after.angle[line.to_bus])
        injection[line.from_bus] -= flow
        injection[line.to_bus] += flow
    for buses in case.balances():
        after.keep_between(0.0, total(injection[bus] for bus in buses), 0.0)
