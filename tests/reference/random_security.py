"""Contingencies for a random case that is otherwise complete.

The draws keep clear of what docs/security.md refuses, and of what it leaves open.
"""

from dataclasses import replace
from math import inf

from .case import Line, Polynomial, Security
from .problems import Unbounded, solve_schedule
from .program import Infeasible
from .random_units import add_unit, draw_ramp, random_cost
from .security import applied_slacks, splits

EMERGENCY_COLUMNS = ("max_loading_percent_nminus1", "max_loading_nminus1_percent")
SHARE_OF_DULL_CASES = 0.12  # that are kept, of those in which security does not matter


def draw_security(dice, case):
    draw_meshes(dice, case)
    draw_ratings(dice, case)
    for _ in range(dice.choice((0, 1, 1, 2))):
        draw_standby_unit(dice, case)
    if case.lost_load_cost_per_mwh is None and dice.chance(0.4):
        case.lost_load_cost_per_mwh = dice.number(300, 3000)

    security = case.security = Security([])
    if dice.chance(0.5):
        draw_corrective_moves(dice, case)
    if dice.chance(0.35) or needs_given_participation(case):
        draw_participation(dice, case)
    lines = [f"line {index}" for index in case.energised(case.lines)] if case.grid == "dc" else []
    lines = [name for name in lines if not splits(case, name)]
    units = [unit.name for unit in case.energised_units() if may_fail(case, unit)]
    if lines and dice.chance(0.3):
        security.is_all = True
        security.contingencies = lines
    else:
        security.contingencies = some_of(dice, lines) + some_of(dice, units) or lines[:1] + units[:1]
    if any(spill_is_open(case, case.unit(name)) for name in security.contingencies if name in units):
        case.spill_cost_per_mwh = None


def is_worth_running(dice, case):
    return bool(case.security.contingencies) and (dice.chance(SHARE_OF_DULL_CASES) or does_security_matter(case))


def does_security_matter(case):
    """At the forecast, it has a price or cannot be had."""
    try:
        plain = solve_schedule(replace(case, security=None), order=("cost",))
    except (Infeasible, Unbounded):
        return False
    try:
        secure = solve_schedule(case, order=("cost",))
    except Infeasible:
        return True
    return secure.values["cost"] > plain.values["cost"] + 1e-3 * plain.sizes["cost"]


def some_of(dice, names):
    return sorted(dice.sample(names, min(len(names), dice.choice((0, 1, 2, 3)))))


def draw_meshes(dice, case):
    for island in case.islands():
        for _ in range(dice.randint(1, 3) if len(island) > 1 else 0):
            case.lines.append(Line(*dice.sample(sorted(island), 2), x_pu=dice.number(0.01, 0.06)))


def draw_ratings(dice, case):
    for line in case.lines:
        if dice.chance(0.5):
            line.limit_mw = dice.number(0.2, 0.9, case.smallest_mw)
        if dice.chance(0.35):
            line.emergency_mw = dice.number(0.9, 1.5, line.limit_mw if line.limit_mw < inf else 0.5 * case.smallest_mw)
            line.emergency_column = dice.choice(EMERGENCY_COLUMNS)


def draw_standby_unit(dice, case):
    """A gen beside a load, so that there is more often a way to be secure."""
    buses = [unit.bus for unit in case.energised_units() if unit.et == "load"]
    unit = add_unit(dice, case, "gen", dice.choice(buses or [0]), min_p_mw=0.0)
    unit.max_p_mw = dice.number(0.4, 1.5, case.smallest_mw)
    unit.cost = random_cost(dice, case.smallest_mw)
    if any(other.emission for other in case.units):
        unit.emission = Polynomial(linear=dice.intensity())
    if case.settlement == "schedule":
        unit.bid = Polynomial(linear=dice.number(1, 80))


def draw_corrective_moves(dice, case):
    """Ramps make the response time matter. With a set of scenarios for each step, they would link the steps."""
    case.security.mode = "corrective"
    case.security.response_min = dice.choice((5.0, 15.0, 15.0, 40.0))
    for unit in case.units if case.scenario_kind != "by step" else []:
        if unit.controllable and not unit.has_ramp and not unit.commitment and dice.chance(0.5):
            draw_ramp(dice, case, unit)
            unit.previous_p_mw = None
        if unit.battery and dice.chance(0.5):
            unit.adjustable = True
            unit.bid = unit.bid or (Polynomial(linear=dice.number(1, 80)) if case.settlement == "schedule" else None)


def needs_given_participation(case):
    """A slack that may be off beside another is refused, and the manual gives no rule for a slack that is out."""
    for island in case.energised_islands():
        slacks = [unit for unit in case.units if unit.is_slack and unit.bus in island]
        if len(slacks) > 1 and any(unit.commitment for unit in slacks):
            return True
        if any((unit.name, "in_service") in case.varied_keys() for unit in slacks):
            return True
    return False


def draw_participation(dice, case):
    case.security.participation = "given"
    for unit in case.units:
        if unit.is_slack or (unit.et == "gen" and not case.is_fixed(unit) and dice.chance(0.7)):
            unit.participation = dice.choice((1.0, 1.0, dice.number(0.2, 3)))


def may_fail(case, unit):
    """Another unit in its island must be there to respond."""
    island = next(island for island in case.islands() if unit.bus in island)
    others = [other for other in case.units if other.bus in island and other is not unit]
    if case.security.participation == "given":
        return unit.et != "load" and any(other.participation for other in others)
    return unit.et != "load" and any(other in others for other in applied_slacks(case, island))


def spill_is_open(case, unit):
    """Whether its balance has another unit, since the manual does not say on which one spill is booked."""
    buses = next(buses for buses in case.balances() if unit.bus in buses)
    return any(other.bus in buses and other.et != "load" and other is not unit for other in case.units)
