"""The states of a probabilistic dispatch, and adequacy, by listing every combination (docs/dispatch.md)."""

from itertools import product
from math import prod

from . import inputs


def all_futures(case):
    """A future for each combination of the recorded inputs' values and of the units that are out."""
    choices = []
    for recorded in case.recorded:
        key = (recorded.unit, recorded.variable)
        pairs = zip(recorded.values, recorded.weights, strict=True)
        choices.append([(key, value, weight / sum(recorded.weights)) for value, weight in pairs])
    for unit in case.units:
        if unit.forced_outage_rate:
            key = (unit.name, "in_service")
            choices.append([(key, 1, 1 - unit.forced_outage_rate), (key, 0, unit.forced_outage_rate)])

    for label, combination in enumerate(product(*choices)):
        draws = {key: value for key, value, _ in combination}
        yield inputs.drawn_future(case, draws, prod(probability for _, _, probability in combination), label)


def shortfall(case, states):
    """max(L - A, 0), with the load L and the capacity A that is in service"""
    connection_limits = {link.members[0]: link.max_connection_mw for link in case.connections}
    missing = sum(line.loss_mw for line in case.dc_lines)
    for unit in case.units:
        state = states[unit.name]
        if unit.et == "storage" and unit.controllable:
            continue
        if unit.sign < 0:
            missing += state.lower
        else:
            missing -= min(state.upper, connection_limits.get(unit.name, state.upper))
    return max(missing, 0.0)


def adequacy(case):
    """For each step, the probability of lost load and the expected unserved MW."""
    lolp = [0.0 for _ in case.steps]
    unserved_mw = [0.0 for _ in case.steps]
    for future in all_futures(case):
        for step, states in future.states.items():
            missing = shortfall(case, states)
            if missing > 1e-9 * case.smallest_mw:  # more than rounding
                lolp[step] += future.weight
                unserved_mw[step] += future.weight * missing
    return lolp, unserved_mw
