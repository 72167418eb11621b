"""A check that a result's reported powers survive each outage: the rows of `security.py`, with those powers in them."""

from math import radians

from .model import Step
from .problems import new_program
from .program import Infeasible, Linear
from .rows import injections
from .security import After, add_outage, splits

REACH = 30  # in units of the largest unit's size
MARGIN = 3  # in units of a row's tolerance


def check_security(case, future, points):
    """Returns the lines' flows for each (row's label, outage). After corrective moves they are not unique."""
    flows = {}
    for row, number in enumerate(future.steps if case.security else []):
        point = points[row]
        step = step_of(case, future, number, point, points[row - 1] if row else None)
        for name in case.security.contingencies:
            if not splits(case, name, step.lines_out):
                flows[point.label, name] = flows_after(case, step, point, name)
    return flows


def flows_after(case, step, point, name):
    program = new_program(case, REACH)
    after = add_outage(After(program, case, step, name, MARGIN * point.tolerance_mw))
    program.variable(0.0, 0.0)  # HiGHS does not solve a program that is empty
    try:
        solution = program.minimise(Linear())
    except Infeasible:
        raise AssertionError(f"row {point.label} does not survive the outage of {name}") from None
    return {index: solution(flow) for index, flow in after.flow.items()}


def step_of(case, future, number, point, point_before):
    """A step of the model that has the row's numbers for its variables."""
    step = Step(number, case.hours[number], future.states[number], future.lines_out[number])
    step.power = point.power
    step.on = point.on
    step.injection = injections(case, point)
    step.angle = {bus: radians(angle) * case.largest_mw for bus, angle in point.angle_degree.items()}
    for unit in case.energised_units():
        step.spilled_at[unit.bus] = step.spilled_at.get(unit.bus, 0.0) + point.spilled[unit.name]
        if unit.battery:
            soc_percent = point_before.soc_percent[unit.name] if point_before else unit.battery.soc_percent
            step.charge_before[unit.name] = unit.battery.max_e_mwh * soc_percent / 100
    return step
