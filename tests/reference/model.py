"""The constraints and costs of docs/model.md on DC and on a copper plate: a function for each.

An `Operation` is the system's course through one future. A schedule is one operation. The two-stage problem is one
at the forecast, and one in real time for each scenario.
"""

from dataclasses import dataclass, field
from itertools import pairwise
from math import inf

from .case import ABOVE, BELOW, SHORTFALL_WEIGHT, Case
from .commitment import add_commitment, add_start_and_stop_ramps, ramp_release, start_and_stop_cost
from .inputs import Future
from .program import Linear, Program, total
from .reserves import add_energy_for_reserves, add_reserves, held
from .security import add_contingencies


@dataclass(eq=False)
class Step:
    """The variables of one step. Those of units are by name."""

    number: int
    hours: float
    states: dict
    lines_out: frozenset = frozenset()
    power: dict = field(default_factory=dict)  # in the unit's own sign, before any shedding
    on: dict = field(default_factory=dict)  # a binary, and zero while out; 1 for a unit that cannot be off
    reserve: dict = field(default_factory=dict)  # by the reserve's column, and then by name
    charge_before: dict = field(default_factory=dict)
    injection: dict = field(default_factory=dict)  # by bus, without the lines' flows
    inflow: dict = field(default_factory=dict)  # from the lines, by bus
    angle: dict = field(default_factory=dict)  # by bus
    spilled_at: dict = field(default_factory=dict)  # by bus
    storage_cost: dict = field(default_factory=dict)  # wear and switching, per hour
    unserved: Linear = field(default_factory=Linear)
    spilled: Linear = field(default_factory=Linear)
    shortfall: Linear = field(default_factory=Linear)  # of reserves
    reserve_cost: Linear = field(default_factory=Linear)
    emission: Linear = field(default_factory=Linear)
    cost: Linear = field(default_factory=Linear)

    @property
    def relief(self):
        return self.unserved + self.spilled + SHORTFALL_WEIGHT * self.shortfall


@dataclass(eq=False)
class Operation:
    program: Program
    case: Case
    future: Future
    steps: list
    statuses: dict  # of the units that may be off, by name
    schedule: "Operation | None" = None  # what this operation is the real time of

    def total(self, rate):
        """The sum of h_t * rate(step)."""
        return total(self.case.duration(step.number) * rate(step) for step in self.steps)

    def scheduled(self, step):
        return self.schedule.steps[step.number]


def add_operation(
    program, case, future, *, schedule=None, may_shed_and_spill=True, may_restart=False, is_scenario=False
):
    """The model, in each step of a future. With a `schedule`, it is the real time of docs/two-stage.md.

    Only in a scenario may reserves fall short.
    """
    steps = [
        Step(number, case.hours[number], future.states[number], future.lines_out[number]) for number in future.steps
    ]
    statuses = schedule.statuses if schedule else add_commitment(program, case, future)
    operation = Operation(program, case, future, steps, statuses, schedule)

    for step in steps:
        add_power_limits(operation, step)
        add_reserves(operation, step, is_scenario)
        for unit in case.committable_units():
            highest_power = step.power[unit.name] + held(step, unit, case.reserves_of(unit, ABOVE))
            add_start_and_stop_ramps(operation, step, unit, highest_power)
        add_connection_limits(operation, step)
        add_dc_lines(operation, step)
        add_cut_off_load(operation, step)
        if may_shed_and_spill:
            add_lost_load(operation, step)
            add_spill(operation, step)
        if case.grid == "dc":
            add_dc_power_flow(operation, step)
        add_power_balance(operation, step)

    for unit in case.energised_units():
        add_ramp_limits(operation, unit, may_restart)
        if schedule and unit.is_first_stage:
            add_non_anticipativity(operation, unit)
        elif unit.battery:
            add_battery(operation, unit)
        for step in steps if unit.battery else []:
            add_energy_for_reserves(operation, step, unit)

    add_users_constraints(operation)
    for step in steps:
        add_contingencies(program, case, step)
        step.emission = total(emission(operation, step, unit) for unit in case.energised_units())
        step.cost = cost(operation, step)
    return operation


# Units


def add_power_limits(operation, step):
    """min(P_min, A) * u <= P <= A * u. A fixed unit is at its set-point, and one that is out at zero."""
    step.injection = {bus: Linear() for bus in operation.case.energised_buses()}
    for unit in operation.case.energised_units():
        power = operation.program.variable(*finite_limits(operation, step, unit))
        step.power[unit.name] = power
        step.on[unit.name] = 1.0
        if unit.commitment:
            state = step.states[unit.name]
            on = step.on[unit.name] = operation.statuses[unit.name].on[step.number] * float(state.in_service)
            operation.program.require(power >= state.lower * on)
            operation.program.require(power <= state.upper * on)
        step.injection[unit.bus] += unit.sign * power


def finite_limits(operation, step, unit):
    """The least and the most power, whether it is on or off."""
    state = step.states[unit.name]
    if unit.commitment:
        return min(state.lower, 0.0), max(state.upper, 0.0)
    return operation.program.finite(state.lower), operation.program.finite(state.upper)


def add_connection_limits(operation, step):
    """|P_plant - sum of P_battery| <= max_connection_mw, also if all reserves in one direction are called"""
    case = operation.case
    for connection in case.connections:
        for joint_power in joint_powers(case, step, connection):
            operation.program.require_between(-connection.max_connection_mw, joint_power, connection.max_connection_mw)


def joint_powers(case, step, connection):
    """What the members feed in with their down reserves called, and with their up reserves called."""
    members = [unit for unit in case.energised_units() if unit.name in connection.members]
    fed = sum(unit.sign * step.power[unit.name] for unit in members)
    down = sum(held(step, unit, case.reserves_of(unit, -unit.sign)) for unit in members)
    up = sum(held(step, unit, case.reserves_of(unit, unit.sign)) for unit in members)
    return fed - down, fed + up


def add_users_constraints(operation):
    """lower <= f <= upper in each step, or for the sum of h * f over the steps"""
    for formula in operation.case.formulas:
        values = [formula.at(step) for step in operation.steps]
        if formula.over == "horizon":
            values = [total(step.hours * value for step, value in zip(operation.steps, values, strict=True))]
        for value in [] if formula.is_cost else values:
            operation.program.require_between(formula.bounds[0], value, formula.bounds[1])


# Grid


def add_dc_lines(operation, step):
    """delivered = taken * (1 - loss_percent / 100) - loss_mw, with 0 <= taken <= max_p_mw"""
    case = operation.case
    for line in case.energised(case.dc_lines).values():
        taken = operation.program.variable(0.0, line.max_p_mw)
        step.injection[line.from_bus] -= taken
        step.injection[line.to_bus] += line.delivered(taken)


def add_dc_power_flow(operation, step):
    """P_ij = (theta_i - theta_j) / x_ij, with |P_ij| <= the line's limit and one angle held in each island

    Angles are in radians times the base power, so that they scale as powers do.
    """
    program, case = operation.program, operation.case
    angle = step.angle = {bus: program.variable() for bus in case.energised_buses()}
    step.inflow = {bus: Linear() for bus in angle}
    for island in case.energised_islands():
        program.require(angle[min(island)] == 0)
    for line in case.lines_without(step.lines_out).values():
        flow = program.variable(-line.limit_mw, line.limit_mw)
        program.require(line.x_pu * flow == angle[line.from_bus] - angle[line.to_bus])
        step.inflow[line.from_bus] -= flow
        step.inflow[line.to_bus] += flow


def add_power_balance(operation, step):
    """What is fed in sums to zero: at each bus on DC, and in each island on a copper plate."""
    for buses in operation.case.balances():
        operation.program.require(total(step.injection[bus] + step.inflow.get(bus, 0.0) for bus in buses) == 0)


# Lost load and spill


def add_cut_off_load(operation, step):
    """Fixed load in an island that is not energised is unserved, and so is that in a part that has gone dark."""
    for load in operation.case.cut_off_loads():
        step.unserved += step.states[load.name].upper
    for load in operation.case.fixed_loads():
        if step.states[load.name].is_dark:
            step.injection[load.bus] += step.states[load.name].upper
            step.unserved += step.states[load.name].upper


def add_lost_load(operation, step):
    """0 <= shed <= P, for each fixed load"""
    case = operation.case
    if case.lost_load_cost_per_mwh is None:
        return
    for load in case.fixed_loads():
        if load.bus in step.injection and not step.states[load.name].is_dark:
            shed = operation.program.variable(0.0, step.states[load.name].upper)
            step.injection[load.bus] += shed
            step.unserved += shed


def add_spill(operation, step):
    """0 <= spilled, at each bus that has a unit other than a load"""
    case = operation.case
    if case.spill_cost_per_mwh is None:
        return
    for bus in {unit.bus for unit in case.energised_units() if unit.et != "load"}:
        spilled = step.spilled_at[bus] = operation.program.variable(lower=0.0)
        step.injection[bus] -= spilled
        step.spilled += spilled


# Ramps


def add_ramp_limits(operation, unit, may_restart):
    """Between two steps in which it is on, from P_0 = previous_p_mw, and with the reserves that have no time:

    P_t + R+ - P_(t-1) <= greatest rise
    P_(t-1) - P_t + R- <= greatest fall
    """
    case = operation.case
    states = [step.states[unit.name] for step in operation.steps]
    hours = [step.hours for step in operation.steps]
    for side in case.ramp_sides(unit, is_real_time=bool(operation.schedule)):
        before = unit.ramps_from
        for step, most in zip(operation.steps, greatest_moves(unit, side, states, hours, may_restart), strict=True):
            if before is not None:
                reserved = held(step, unit, case.reserves_against_ramp(unit, side))
                move = side * (step.power[unit.name] - before) + reserved
                operation.program.require(move <= most + ramp_release(operation, step, unit))
            before = step.power[unit.name]


def greatest_moves(unit, side, states, hours, may_restart=False):
    return greatest_falls(unit, states, hours) if side == BELOW else greatest_rises(unit, states, hours, may_restart)


def greatest_falls(unit, states, hours):
    """R_down * h_t + Y_t for each step, where the limit yields by Y_t to what is available:

    F_t = L_(t-1) - R_down * h_t
    Y_t = max(F_t - A_t, 0)
    L_t = min(max(F_t, P_min), A_t)
    """
    lowest = -inf if unit.ramps_from is None else unit.ramps_from
    charge = unit.battery.start_mwh if unit.battery else None
    falls = []
    for state, duration in zip(states, hours, strict=True):
        minimum, available = limits_at_charge(unit, state, charge, duration)
        fastest = lowest - unit.ramp_down_mw_per_h * duration
        falls.append(unit.ramp_down_mw_per_h * duration + max(fastest - available, 0))
        lowest = min(max(fastest, minimum), available)
        if unit.battery:
            charge = unit.battery.charge_after(charge, lowest, duration)
    return falls


def greatest_rises(unit, states, hours, may_restart=False):
    """The mirror image of `greatest_falls`, but the limit yields only to a minimum of zero or less.

    With `may_restart`, as in a probabilistic dispatch, it yields to any minimum.
    """
    highest = inf if unit.ramps_from is None else unit.ramps_from
    charge = unit.battery.start_mwh if unit.battery else None
    rises = []
    for state, duration in zip(states, hours, strict=True):
        minimum, available = limits_at_charge(unit, state, charge, duration)
        fastest = highest + unit.ramp_up_mw_per_h * duration
        yielded = minimum - fastest if fastest < minimum and (minimum <= 0 or may_restart) else 0.0
        rises.append(unit.ramp_up_mw_per_h * duration + yielded)
        highest = max(min(fastest, available), minimum)
        if unit.battery:
            charge = unit.battery.charge_after(charge, highest, duration)
    return rises


def limits_at_charge(unit, state, charge, hours):
    """A unit's limits. For a battery, the room and the charge that are left count too."""
    battery = unit.battery
    if not battery:
        return state.lower, state.upper
    left = battery.kept(hours) * charge
    to_empty = battery.power_to_store(min(battery.lowest_mwh, charge) - left, hours)
    to_full = battery.power_to_store(max(battery.highest_mwh, charge) - left, hours)
    return max(state.lower, to_empty), min(state.upper, to_full)


# Storage


@dataclass(eq=False)
class BatteryStep:
    step: Step
    charging: Linear
    discharging: Linear
    is_charging: Linear  # the direction, which an idle battery has too
    most_in: float
    most_out: float


def add_battery(operation, unit):
    flows = [add_one_direction(operation, step, unit) for step in operation.steps]
    add_stored_energy(operation, unit, flows)
    for flow in flows:
        add_minimum_power(operation, unit, flow)
    for flow, switch in zip(flows, switching_costs(operation, unit, flows), strict=True):
        wear = unit.battery.wear_cost_per_mwh * (flow.charging + flow.discharging)
        flow.step.storage_cost[unit.name] = wear + switch / flow.step.hours


def add_one_direction(operation, step, unit):
    """P = charging - discharging, and a battery does not do both at once:

    charging <= most_in * is_charging
    discharging <= most_out * (1 - is_charging)
    """
    program, battery = operation.program, unit.battery
    state = step.states[unit.name]
    most_in = limits_at_charge(unit, state, battery.lowest_mwh, step.hours)[1]
    most_out = -limits_at_charge(unit, state, battery.highest_mwh, step.hours)[0]
    charging = program.variable(lower=0.0)
    discharging = program.variable(lower=0.0)
    is_charging = program.binary()
    program.require(step.power[unit.name] == charging - discharging)
    program.require(charging <= max(most_in, 0) * is_charging)
    program.require(discharging <= max(most_out, 0) * (1 - is_charging))
    return BatteryStep(step, charging, discharging, is_charging, most_in, most_out)


def add_stored_energy(operation, unit, flows):
    """e_t = (1 - s / 100)^(h_t / 24) * e_(t-1) + h_t * (eta_c * charging - discharging / eta_d), within its range

    A horizon ends at the end charge or above.
    """
    battery = unit.battery
    charge = battery.start_mwh
    for flow in flows:
        hours = flow.step.hours
        flow.step.charge_before[unit.name] = charge
        stored = hours * (battery.efficiency_in * flow.charging - flow.discharging / battery.efficiency_out)
        charge = battery.kept(hours) * charge + stored
        operation.program.require_between(battery.lowest_mwh, charge, battery.highest_mwh)
    if operation.case.is_horizon:
        operation.program.require(charge >= battery.end_mwh)


def add_minimum_power(operation, unit, flow):
    """min_running_mw * is_running <= charging + discharging <= most * is_running"""
    if not unit.battery.min_running_mw:
        return
    is_running = operation.program.binary()
    throughput = flow.charging + flow.discharging
    operation.program.require(throughput >= unit.battery.min_running_mw * is_running)
    operation.program.require(throughput <= max(flow.most_in, flow.most_out) * is_running)


def switching_costs(operation, unit, flows):
    """switching_cost * |is_charging_t - is_charging_(t-1)| for each step

    The direction before the first step is that of `previous_p_mw`. It is free where that is empty or zero.
    """
    directions = [flow.is_charging for flow in flows]
    first = float(unit.previous_p_mw > 0) if unit.previous_p_mw else directions[0]
    changes = [unit.battery.switching_cost * (now - before) for before, now in pairwise([first, *directions])]
    return [operation.program.maximum(change, -change) for change in changes]


# Real time


def add_non_anticipativity(operation, unit):
    """A unit that is not adjustable gives y = min(x, A), and a battery y = x. One that is out gives nothing."""
    for step in operation.steps:
        scheduled = operation.scheduled(step)
        if step.states[unit.name].is_dark:
            continue
        if unit.et == "storage":
            operation.program.require(step.power[unit.name] == scheduled.power[unit.name])
            step.storage_cost[unit.name] = scheduled.storage_cost.get(unit.name, 0.0)
            step.charge_before[unit.name] = scheduled.charge_before.get(unit.name)
        elif step.states[unit.name].in_service:
            add_schedule_or_available(operation, step, unit)


def add_schedule_or_available(operation, step, unit):
    """y = min(x, A), beside the power limit y <= A:

    y <= x
    y >= x - (x_max - A) * is_short
    y >= A - (A - x_min) * (1 - is_short)
    """
    program = operation.program
    given = step.power[unit.name]
    scheduled = operation.scheduled(step).power[unit.name]
    available = step.states[unit.name].upper
    least, most = finite_limits(operation, operation.scheduled(step), unit)
    if available >= most:
        program.require(given == scheduled)
        return
    is_short = program.binary()
    program.require(given <= scheduled)
    program.require(given >= scheduled - (most - available) * is_short)
    program.require(given >= available - max(available - least, 0) * (1 - is_short))


def adjustment_cost(operation, step, unit):
    """a * |d| + b * d^2, with the deviation d = y - x"""
    if not (operation.schedule and unit.bid):
        return 0.0
    deviation = step.power[unit.name] - operation.scheduled(step).power[unit.name]
    return operation.program.polynomial(unit.bid, operation.program.maximum(deviation, -deviation))


# Emissions


def emission(operation, step, unit):
    """E = alpha * u + beta * P + gamma * P^2, where exports and charging count as P = 0"""
    if not (unit.emission and step.states[unit.name].in_service):
        return 0.0
    return operation.program.polynomial(unit.emission, power_given(operation, step, unit), step.on[unit.name])


def power_given(operation, step, unit):
    """given = max(fed, 0). Where more of it would emit less, a binary keeps it from growing:

    given <= most * is_giving
    given <= fed - least * (1 - is_giving)
    """
    program = operation.program
    fed = unit.sign * step.power[unit.name]
    least, most = sorted(unit.sign * bound for bound in finite_limits(operation, step, unit))
    if least >= 0:
        return fed
    if most <= 0:
        return 0.0
    given = program.maximum(fed, 0.0)
    if unit.emission.linear < 0:
        is_giving = program.binary()
        program.require(given <= most * is_giving)
        program.require(given <= fed - least * (1 - is_giving))
    return given


def add_emission_caps(program, case, operations):
    """E_t <= emission_cap and the sum of h_t * E_t <= total_emission_cap, in the mean over the operations' futures"""
    expected = {number: Linear() for number in case.steps}
    for operation in operations:
        for step in operation.steps:
            expected[step.number] += operation.future.weight * step.emission
    if case.emission_cap is not None:
        for rate in expected.values():
            program.require(rate <= case.emission_cap)
    if case.total_emission_cap is not None:
        program.require(total(case.hours[number] * expected[number] for number in expected) <= case.total_emission_cap)


# Costs


def cost(operation, step):
    """C = units' costs, bids, starts and reserves + wear and switching + prices of emissions, lost load and spill"""
    case = operation.case
    return (
        total(unit_cost(operation, step, unit) for unit in case.energised_units())
        + total(adjustment_cost(operation, step, unit) for unit in case.energised_units())
        + start_and_stop_cost(operation, step)
        + step.reserve_cost
        + total(step.storage_cost.values())
        + total(formula.at(step) for formula in case.formulas if formula.is_cost)
        + case.emission_price * step.emission
        + (case.lost_load_cost_per_mwh or 0.0) * step.unserved
        + (case.spill_cost_per_mwh or 0.0) * step.spilled
    )


def unit_cost(operation, step, unit):
    """c(P) + (import price - selling price) * max(-P, 0), at this step's prices

    P is what the unit gives, or under `settlement="schedule"` its schedule, which is paid even if it is out.
    """
    program = operation.program
    state = step.states[unit.name]
    if operation.schedule and operation.case.settlement == "schedule":
        paid_on = operation.scheduled(step)
    elif state.in_service:
        paid_on = step
    else:
        return 0.0
    power, on = paid_on.power[unit.name], paid_on.on[unit.name]
    paid = program.maximum(*(program.polynomial(curve, power, on) for curve in state.cost_curves))
    if state.export_discount:
        paid += state.export_discount * program.maximum(-power, 0.0)
    return paid
