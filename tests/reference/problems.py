"""A schedule and the two-stage extensive form, made of the pieces in `model.py`, and how they are solved."""

from dataclasses import dataclass, replace
from math import sqrt

from . import inputs
from .commitment import add_maintenance
from .model import add_emission_caps, add_operation
from .program import Infeasible, Program, total

# The objectives of each `objective=`, in their order. Relief is lost load, spill and half of any shortfall.
ORDERS = {"cost": ("cost",), "emission": ("relief", "emission", "cost")}

REACHES = (30, 1e3, 3e4)  # what stands in for no limit, in units of the largest unit's size
SLACK = 1e-8  # by how much of its size an earlier objective may grow for a later one
SAME = 1e-6  # of an objective's size


class Unbounded(Exception):
    pass


@dataclass(eq=False)
class Problem:
    objectives: dict
    schedule: object  # the operation whose powers are the decision


@dataclass
class Optimum:
    """Each objective's least value, in their order."""

    values: dict
    sizes: dict  # what errors are measured against
    doubts: dict  # by how much a value may be too low for the slack on the objectives before it
    powers: list | None = None  # one optimal schedule: for each step, by name
    unserved_mw: list | None = None  # what that leaves unserved in each step
    commitment: dict | None = None  # and when its units are on: lists by step, by (name, "on")


def schedule_problem(program, case, future, **rules):
    """min the sum of h_t * C_t, for one future that is known"""
    operation = add_operation(program, case, replace(future, weight=1.0), **rules)
    add_emission_caps(program, case, [operation])
    objectives = {
        "relief": operation.total(lambda step: step.relief),
        "emission": operation.total(lambda step: step.emission),
        "cost": operation.total(lambda step: step.cost),
    }
    return Problem(objectives, operation)


def two_stage_problem(program, case):
    """min (1 - kappa) * the expected cost + kappa * its CVaR, over a schedule and the real time of each scenario"""
    schedule = add_operation(program, case, inputs.forecast(case), may_shed_and_spill=False)
    real_time = [
        add_operation(program, case, future, schedule=schedule, is_scenario=True) for future in inputs.futures(case)
    ]
    add_emission_caps(program, case, real_time)
    objectives = {
        "relief": expectation(real_time, lambda step: step.relief),
        "emission": risk_measure(program, case, real_time, lambda step: step.emission),
        "cost": risk_measure(program, case, real_time, lambda step: step.cost),
    }
    return Problem(objectives, schedule)


def expectation(operations, rate):
    return total(operation.future.weight * operation.total(rate) for operation in operations)


def risk_measure(program, case, operations, rate):
    """(1 - kappa) * E[C] + kappa * CVaR, with CVaR = min over v of v + E[max(C - v, 0)] / (1 - alpha)"""
    if not case.risk_weight:
        return expectation(operations, rate)
    value_at_risk = program.variable()
    expected_excess = total(
        operation.future.weight * program.maximum(operation.total(rate) - value_at_risk, 0.0)
        for operation in operations
    )
    cvar = value_at_risk + expected_excess / (1 - case.cvar_level)
    return (1 - case.risk_weight) * expectation(operations, rate) + case.risk_weight * cvar


def add_given_decisions(program, schedule, given):
    """x = the given power, for lists by step by the unit's name. Those by (name, "on") give its commitment."""
    for key, values in given.items():
        is_power = isinstance(key, str)
        decisions = [step.power[key] for step in schedule.steps] if is_power else schedule.statuses[key[0]].on
        for decision, value in zip(decisions, values, strict=True):
            program.require(decision == value)


def solve_schedule(case, future=None, *, order=None, given=None, most_emission=None, **rules):
    """The optimum for one future, by default the forecast. Raises `Infeasible` or `Unbounded`."""
    future = future or inputs.forecast(case)
    return solve(case, lambda program: schedule_problem(program, case, future, **rules), order, given, most_emission)


def solve_two_stage(case, *, order=None, given=None, most_emission=None):
    """The optimum over all scenarios. Raises `Infeasible` or `Unbounded`."""
    return solve(case, lambda program: two_stage_problem(program, case), order, given, most_emission)


def solve(case, formulate, order, given, most_emission):
    """Limits that are absent are set far out, and then farther. An optimum that keeps falling is unbounded."""
    order = order or ORDERS[case.objective]

    def attempt(reach, slack):
        program = new_program(case, reach)
        problem = formulate(program)
        add_given_decisions(program, problem.schedule, given or {})
        add_maintenance(problem.schedule, given or {})
        if most_emission is not None:
            program.require(problem.objectives["emission"] <= most_emission)
        return minimise_in_order(program, case, problem, order, slack), program.used_reach

    reach = REACHES[0]
    optimum, used_reach = attempt(reach, SLACK)
    if used_reach:
        for farther in REACHES[1:]:
            candidate, _ = attempt(farther, SLACK)
            if not is_better(candidate, optimum):
                break
            reach, optimum = farther, candidate
        else:
            raise Unbounded

    if len(order) > 1:
        # A value falls with the slack, at worst as its square root. What ten times the slack takes off is then
        # twice what the slack itself has taken.
        looser, _ = attempt(reach, 10 * SLACK)
        optimum.doubts = {name: abs(optimum.values[name] - looser.values[name]) for name in order}
    return optimum


def new_program(case, reach):
    return Program(scale=sqrt(case.smallest_mw * case.largest_mw), reach=reach * case.largest_mw)


def is_better(candidate, optimum):
    return any(candidate.values[name] < value - SAME * optimum.sizes[name] for name, value in optimum.values.items())


def minimise_in_order(program, case, problem, order, slack):
    """Lexicographic: each objective is minimised, and then held at its least value."""
    values, sizes = {}, {}
    for name in order:
        objective = problem.objectives[name]
        try:
            solution = program.minimise(objective)
        except Infeasible as error:
            if values:
                raise RuntimeError(f"The reference lost its solution before it minimised the {name}.") from error
            raise
        values[name] = solution(objective)
        sizes[name] = solution.gross(objective) + typical_size(case, name)
        program.require(objective <= values[name] + slack * (abs(values[name]) + typical_size(case, name)))
    powers = [{name: solution(power) for name, power in step.power.items()} for step in problem.schedule.steps]
    unserved_mw = [solution(step.unserved) for step in problem.schedule.steps]
    statuses = problem.schedule.statuses
    commitment = {(name, "on"): [round(solution(on)) for on in status.on] for name, status in statuses.items()}
    return Optimum(values, sizes, dict.fromkeys(order, 0.0), powers, unserved_mw, commitment)


def typical_size(case, objective):
    """The size of an objective that happens to be zero: the loads' energy, at a middling price or intensity."""
    energy = case.smallest_mw * sum(case.duration(step) for step in case.steps)
    if objective == "relief":
        return energy
    if objective == "emission":
        rates = [unit.emission.linear for unit in case.units if unit.emission]
    else:
        rates = [inputs.state_of(unit, {}).cost_curves[0].linear for unit in case.units]
    rates = sorted(abs(rate) for rate in rates if rate) or [1.0]
    return energy * rates[len(rates) // 2]
