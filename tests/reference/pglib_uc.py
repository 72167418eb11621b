"""A check of a schedule against a pglib-uc instance's own rules, and its cost. It reads the file's plain dict.

The rules are those of pglib-uc's MODEL.tex. Steps are hours, and ramps are on the output above the minimum.
"""

import numpy as np

TOLERANCE_MW = 1e-4


def check(instance, on, power, reserve, renewable_power):
    """The list of faults, and the total cost.

    The arrays have a row for each step and a column for each unit, in the file's order. `power` is a thermal unit's
    whole output, its minimum included.
    """
    steps = instance["time_periods"]
    thermal, renewable = instance["thermal_generators"], instance["renewable_generators"]
    on, power, reserve = (as_table(values, steps, len(thermal)) for values in (on, power, reserve))
    renewable_power = as_table(renewable_power, steps, len(renewable))

    faults = system_faults(instance, power, reserve, renewable_power)
    cost = 0.0
    for column, (name, unit) in enumerate(thermal.items()):
        is_on = on[:, column] > 0.5
        found = [
            *broken("is neither on nor off", np.abs(on[:, column] - is_on)),
            *state_faults(unit, is_on),
            *output_faults(unit, is_on, power[:, column], reserve[:, column]),
            *ramp_faults(unit, is_on, power[:, column], reserve[:, column]),
        ]
        faults += [f"{name} {fault}" for fault in found]
        cost += production_cost(unit, is_on, power[:, column]) + start_cost(unit, is_on)
    for column, (name, unit) in enumerate(renewable.items()):
        faults += broken(f"{name} is below its minimum", unit["power_output_minimum"] - renewable_power[:, column])
        faults += broken(f"{name} is above its maximum", renewable_power[:, column] - unit["power_output_maximum"])
    return faults, cost


def as_table(values, steps, units):
    table = np.asarray(values, dtype=float)
    if units == 0 and table.size == 0:
        return np.zeros((steps, 0))
    if table.shape != (steps, units):
        raise ValueError(f"An array has the shape {table.shape}, but there are {steps} steps and {units} units.")
    return table


def broken(rule, excess):
    """A fault for each step whose excess is above the tolerance, or is NaN."""
    steps = np.flatnonzero(~(excess <= TOLERANCE_MW))
    return [f"{rule} in step {step}, by {excess[step]:.6g}" for step in steps]


def system_faults(instance, power, reserve, renewable_power):
    """The sum of all power is the demand, and the sum of the reserves is at least the requirement."""
    surplus = power.sum(axis=1) + renewable_power.sum(axis=1) - instance["demand"]
    shortfall = instance["reserves"] - reserve.sum(axis=1)
    return broken("the demand is missed", np.abs(surplus)) + broken("the reserve is short", shortfall)


def changes(unit, is_on):
    """For each start or stop: its step, whether it is a start, and the hours that the state before it lasted."""
    was_on = bool(unit["unit_on_t0"])
    hours = unit["time_up_t0"] if was_on else unit["time_down_t0"]
    for step, now_on in enumerate(is_on):
        if now_on != was_on:
            yield step, now_on, hours
            was_on, hours = now_on, 0
        hours += 1


def state_faults(unit, is_on):
    """A unit that must run is on, and a state lasts its minimum time."""
    faults = []
    if unit["must_run"]:
        faults += [f"must run, but is off in step {step}" for step in np.flatnonzero(~is_on)]
    for step, is_start, hours in changes(unit, is_on):
        least = unit["time_down_minimum"] if is_start else unit["time_up_minimum"]
        if hours < least:
            faults.append(f"{'starts' if is_start else 'stops'} in step {step}, after {hours} of at least {least} h")
    return faults


def output_faults(unit, is_on, power, reserve):
    """P_min * on <= P and P + r <= P_max * on; P + r keeps the start and stop limits in the first and last hour on."""
    faults = [
        *broken("holds a negative reserve", -reserve),
        *broken("is below its minimum", unit["power_output_minimum"] * is_on - power),
        *broken("is above its maximum", power + reserve - unit["power_output_maximum"] * is_on),
    ]
    for step, is_start, _ in changes(unit, is_on):
        if is_start:
            excess = power[step] + reserve[step] - unit["ramp_startup_limit"]
        else:
            last = power[step - 1] + reserve[step - 1] if step else unit["power_output_t0"]
            excess = last - unit["ramp_shutdown_limit"]
        if excess > TOLERANCE_MW:
            faults.append(f"{'starts' if is_start else 'stops'} in step {step} with {excess:.6g} MW too much")
    return faults


def ramp_faults(unit, is_on, power, reserve):
    """With p the output above the minimum, which is zero while off: p_t + r_t - p_(t-1) <= RU, p_(t-1) - p_t <= RD"""
    minimum = unit["power_output_minimum"]
    above_minimum = power - minimum * is_on
    at_first = unit["unit_on_t0"] * (unit["power_output_t0"] - minimum)
    rise = np.diff(above_minimum, prepend=at_first)
    return [
        *broken("ramps up too fast", rise + reserve - unit["ramp_up_limit"]),
        *broken("ramps down too fast", -rise - unit["ramp_down_limit"]),
    ]


def production_cost(unit, is_on, power):
    points = unit["piecewise_production"]
    by_step = np.interp(power, [point["mw"] for point in points], [point["cost"] for point in points])
    return float(by_step[is_on].sum())


def start_cost(unit, is_on):
    """Each start is in the coldest category whose lag has passed."""
    cost = 0.0
    for _, is_start, hours_off in changes(unit, is_on):
        if is_start:
            reached = [category for category in unit["startup"] if category["lag"] <= hours_off]
            cost += (reached or unit["startup"][:1])[-1]["cost"]
    return cost
