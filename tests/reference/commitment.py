"""Unit commitment by the rules of docs/commitment.md, in the plainest textbook form.

There is one binary u_t for each unit and step, and a big M wherever a rule holds only in some states. Nothing is
tightened, so that this shares no inequality with the product. u_t - u_(t-1) is 1 at a start, and -1 at a stop.
"""

from dataclasses import dataclass

from .program import Linear, linear, total


@dataclass(eq=False)
class Status:
    """A unit's binaries over the whole horizon. Real time shares those of its schedule."""

    on: list
    on_before: list  # u_(t-1)
    costs: list  # of each step's start or stop

    def change(self, step):
        return self.on[step] - self.on_before[step]


def add_commitment(program, case, future):
    """The status of each unit that may be off, by name."""
    first = future.states[future.steps[0]]
    return {
        unit.name: add_status(program, case, unit, first[unit.name].is_below_minimum)
        for unit in case.committable_units()
    }


def add_maintenance(operation, given):
    """u_t = 0 where less than the minimum is available, unless the commitment is given"""
    for name, status in operation.statuses.items():
        for step in operation.steps if (name, "on") not in given else []:
            if step.states[name].is_below_minimum:
                operation.program.require(status.on[step.number] == 0)


def add_status(program, case, unit, is_out_at_first):
    on = [program.binary() for _ in case.steps]
    previous_on_h = unit.commitment.previous_on_h
    first = on[0] if previous_on_h is None else linear(previous_on_h > 0)
    status = Status(on, [first, *on[:-1]], costs=[])
    add_minimum_times(program, case, unit.commitment, status)
    has_tripped = is_out_at_first and previous_on_h is not None and previous_on_h > 0
    if not has_tripped:
        add_first_state(program, case, unit, status)
    for step in case.steps:
        stop_cost = program.maximum(-unit.commitment.stop_cost * status.change(step), 0.0)
        status.costs.append(start_cost(program, case, unit.commitment, status, step) + stop_cost)
    return status


def add_minimum_times(program, case, rules, status):
    """For each step t after a step s:

    u_t >= u_s - u_(s-1)        if T_t - T_s < min_up_h
    1 - u_t >= u_(s-1) - u_s    if T_t - T_s < min_down_h
    """
    for step in case.steps:
        for later in case.steps[step + 1 :]:
            hours = case.begins(later) - case.begins(step)
            if hours < rules.min_up_h:
                program.require(status.on[later] >= status.change(step))
            if hours < rules.min_down_h:
                program.require(1 - status.on[later] >= -status.change(step))


def add_first_state(program, case, unit, status):
    """The state before the first step lasts its minimum time, and a unit above its stop ramp cannot stop at once."""
    rules = unit.commitment
    if rules.previous_on_h is None:
        return
    was_on = rules.previous_on_h > 0
    least_h = rules.min_up_h if was_on else rules.min_down_h
    for step in case.steps:
        if abs(rules.previous_on_h) + case.begins(step) < least_h:
            program.require(status.on[step] == float(was_on))
    if was_on and unit.previous_p_mw is not None and unit.previous_p_mw > rules.stop_ramp_mw:
        program.require(status.on[0] == 1)


def start_cost(program, case, rules, status, step):
    """The greatest of K * (u_t - the u_s of the steps that ended within H hours), for each cost K from H hours off"""
    bounds = [0.0, rules.start_cost(0) * status.change(step)]
    for hours_off, cost in rules.start_costs.items():
        recent = [status.on[s] for s in range(step) if case.begins(step) - case.begins(s + 1) < hours_off]
        if rules.previous_on_h is not None and case.begins(step) + max(-rules.previous_on_h, 0) < hours_off:
            recent.append(1.0)  # it last ran before the first step, and recently enough
        bounds.append(cost * (status.change(step) - total(recent)))
    return program.maximum(*bounds)


def add_start_and_stop_ramps(operation, step, unit, highest_power):
    """With the power and its up reserves Q_t <= A:

    Q_t <= start_ramp_mw + (A - start_ramp_mw) * (1 - (u_t - u_(t-1)))
    Q_t <= stop_ramp_mw + (A - stop_ramp_mw) * (1 - (u_t - u_(t+1))), but for the last step
    """
    status = operation.statuses[unit.name]
    available = step.states[unit.name].upper
    limits = [(unit.commitment.start_ramp_mw, status.change(step.number))]
    if step.number + 1 in operation.case.steps:
        limits.append((unit.commitment.stop_ramp_mw, -status.change(step.number + 1)))
    for most, applies in limits:
        if most < available:
            operation.program.require(highest_power <= most + (available - most) * (1 - applies))


def ramp_release(operation, step, unit):
    """M * (2 - u_t - u_(t-1)), which frees a ramp unless the unit is on in both steps"""
    if unit.name not in operation.statuses:
        return Linear()
    status = operation.statuses[unit.name]
    states = [each.states[unit.name] for each in operation.steps]
    sizes = [abs(limit) for state in states for limit in (state.lower, state.upper)]
    big_m = max(*sizes, abs(unit.previous_p_mw or 0.0))
    return big_m * (2 - status.on[step.number] - status.on_before[step.number])


def start_and_stop_cost(operation, step):
    """Per hour. It is paid even for a unit that then fails."""
    return total(status.costs[step.number] for status in operation.statuses.values()) / step.hours
