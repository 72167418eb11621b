"""Operating reserves by the rules of docs/commitment.md: a function for each.

R+ and R- are the sums of a unit's reserves above and below its `p_mw`. The rows that reserves share with power, which
are those of ramps and connections, are in `model.py`.
"""

from math import inf

from .case import ABOVE, BELOW
from .program import total


def add_reserves(operation, step, is_scenario):
    add_offers(operation, step)
    for unit in operation.case.energised_units():
        if unit.offers:
            add_headroom(operation, step, unit)
            add_response_times(operation, step, unit)
    for reserve in operation.case.reserves:
        add_requirement(operation, step, reserve, is_scenario)


def held(step, unit, reserves):
    """The sum of what the unit holds of these reserves, in a step of the model or a row of a result."""
    return sum(step.reserve[reserve.column][unit.name] for reserve in reserves)


def add_offers(operation, step):
    """0 <= r <= max_mw, at cost_per_mw_h"""
    for reserve in operation.case.reserves:
        step.reserve[reserve.column] = {}
        for unit in operation.case.energised_units():
            if offer := unit.offers.get(reserve.name):
                amount = operation.program.variable(0.0, offer.max_mw)
                step.reserve[reserve.column][unit.name] = amount
                step.reserve_cost += offer.cost_per_mw_h * amount


def add_headroom(operation, step, unit):
    """P_min * u <= P - R- and P + R+ <= A * u"""
    case, state = operation.case, step.states[unit.name]
    power, on = step.power[unit.name], step.on[unit.name]
    if state.upper < inf:
        operation.program.require(power + held(step, unit, case.reserves_of(unit, ABOVE)) <= state.upper * on)
    if state.lower > -inf:
        operation.program.require(power - held(step, unit, case.reserves_of(unit, BELOW)) >= state.lower * on)


def response_limits(case, unit):
    """For each side and time: the reserves that are due within it, and the MW that the unit ramps in it."""
    for side in (ABOVE, BELOW):
        timed = [reserve for reserve in case.reserves_of(unit, side) if reserve.within_min is not None]
        for minutes in sorted({reserve.within_min for reserve in timed}):
            due = [reserve for reserve in timed if reserve.within_min <= minutes]
            yield due, unit.ramp_toward(side) * minutes / 60


def add_response_times(operation, step, unit):
    """The reserves on one side that are due within m minutes sum to no more than R * m / 60."""
    for due, most in response_limits(operation.case, unit):
        operation.program.require_between(0.0, held(step, unit, due), most)


def energised_loads(case, states):
    return [unit for unit in case.energised_units() if unit.et == "load" and not states[unit.name].is_dark]


def add_requirement(operation, step, reserve, is_scenario):
    """The sum of r + shortfall >= mw + share_of_load * load, with the load before any shedding"""
    case = operation.case
    load = total(step.power[unit.name] for unit in energised_loads(case, step.states))
    supplied = total(step.reserve[reserve.column].values())
    if is_scenario and case.shortfall_price(reserve) is not None:
        shortfall = operation.program.variable(lower=0.0)
        supplied += shortfall
        step.shortfall += shortfall
        step.reserve_cost += case.shortfall_price(reserve) * shortfall
    required = operation.future.reserve_mw[step.number][reserve.name] + reserve.share_of_load * load
    operation.program.require(supplied >= required)


def add_energy_for_reserves(operation, step, unit):
    """The charge would stay in range after the whole step at P + R+, and at P - R-.

    A power p stores h * min(eta_c * p, p / eta_d). Only charging can overfill, so with the charge e that is kept:

    e + h * eta_c * (P + R+) <= highest
    e + h * eta_c * (P - R-) >= lowest, and e + h * (P - R-) / eta_d >= lowest
    """
    if not unit.offers or step.states[unit.name].is_dark:
        return
    program, case, battery = operation.program, operation.case, unit.battery
    kept = battery.kept(step.hours) * step.charge_before[unit.name]
    highest_power = step.power[unit.name] + held(step, unit, case.reserves_of(unit, ABOVE))
    lowest_power = step.power[unit.name] - held(step, unit, case.reserves_of(unit, BELOW))
    program.require(kept + step.hours * battery.efficiency_in * highest_power <= battery.highest_mwh)
    for factor in (battery.efficiency_in, 1 / battery.efficiency_out):
        program.require(kept + step.hours * factor * lowest_power >= battery.lowest_mwh)
