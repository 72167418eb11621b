"""Checks of the reserves that a result reports. Their part in ramps and connections is checked in `audit.py`."""

from math import inf

from .case import ABOVE, BELOW
from .reserves import energised_loads, held, response_limits
from .rows import TOLERANCE, require_between, require_close


def check_reserves(case, future, step, point, is_scenario):
    check_offers(case, point)
    for unit in case.energised_units():
        if unit.offers:
            check_headroom(case, future.states[step][unit.name], unit, point)
    for reserve in case.reserves:
        check_requirement(case, reserve, future, step, point, is_scenario)


def check_offers(case, point):
    energised = case.energised_units()
    for reserve in case.reserves:
        for unit in case.units:
            most = unit.offers[reserve.name].max_mw if reserve.name in unit.offers and unit in energised else 0.0
            what = f"row {point.label}: the reserve {reserve.name} of {unit.name}"
            require_between(what, 0, held(point, unit, [reserve]), most, point.tolerance_mw)


def called_powers(case, unit, point):
    """The unit's power if all its reserves below it are called, and if all those above it are."""
    return [point.power[unit.name] + side * held(point, unit, case.reserves_of(unit, side)) for side in (BELOW, ABOVE)]


def check_headroom(case, state, unit, point):
    lower, upper = state.limits(point.on[unit.name])
    for power in called_powers(case, unit, point):
        what = f"row {point.label}: the power of {unit.name}, with its reserves called,"
        require_between(what, lower, power, upper, point.tolerance_mw)
    for due, most in response_limits(case, unit):
        what = f"row {point.label}: what {unit.name} holds of {[reserve.name for reserve in due]}"
        require_between(what, 0, held(point, unit, due), most, point.tolerance_mw)


def check_requirement(case, reserve, future, step, point, is_scenario):
    load = sum(point.power[unit.name] for unit in energised_loads(case, future.states[step]))
    required = future.reserve_mw[step][reserve.name] + reserve.share_of_load * load
    shortfall = point.shortfall.get(reserve.name, 0.0)
    supplied = sum(point.reserve[reserve.column].values())
    may_fall_short = is_scenario and case.shortfall_price(reserve) is not None
    what = f"row {point.label}: the reserve {reserve.name}"
    require_close(f"{what} that is required", point.required[reserve.name], required, point.tolerance_mw)
    require_between(f"{what} that is short", 0, shortfall, inf if may_fall_short else 0.0, point.tolerance_mw)
    require_between(f"{what} that is held", required - shortfall, supplied, inf, point.tolerance_mw)


def check_energy_for_reserves(case, unit, point, charge, hours, tolerance_mwh):
    """From the `charge` with which the step begins."""
    battery = unit.battery
    for power in called_powers(case, unit, point):
        what = f"row {point.label}: the charge of {unit.name}, with its reserves called,"
        after = battery.charge_after(charge, power, hours)
        require_between(what, battery.lowest_mwh, after, battery.highest_mwh, tolerance_mwh)


def checked_reserve_cost(case, point):
    """The cost per hour of the offers and of any shortfall, which the row must report."""
    cost = 0.0
    for reserve in case.reserves:
        cost += (case.shortfall_price(reserve) or 0.0) * point.shortfall.get(reserve.name, 0.0)
        for unit in case.units:
            if offer := unit.offers.get(reserve.name):
                cost += offer.cost_per_mw_h * held(point, unit, [reserve])
    reported = point.totals.get("reserve_cost", 0.0)
    require_close(f"row {point.label}: reserve_cost", reported, cost, TOLERANCE * (cost + 10 * case.smallest_mw))
    return cost
