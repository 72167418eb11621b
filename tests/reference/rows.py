"""The rows of a result as plain values, and the assertions that the checks make on them."""

from collections import defaultdict
from dataclasses import dataclass, field

TOLERANCE = 1e-5  # of the size of what is compared


@dataclass
class Point:
    """One row of a result. Values of units are by name."""

    label: object
    power: dict  # in the unit's own sign, before any shedding
    unserved: dict
    spilled: dict
    soc_percent: dict
    dc_line_taken: dict  # by index
    line_flow: dict
    angle_degree: dict
    totals: dict
    tolerance_mw: float
    on: dict = field(default_factory=lambda: defaultdict(lambda: 1))
    failed_while_on: frozenset = frozenset()  # units that are committed but out, which a row does not tell
    reserve: dict = field(default_factory=dict)  # by the reserve's column, and then by name
    required: dict = field(default_factory=dict)  # by the reserve's name
    shortfall: dict = field(default_factory=dict)


def require(condition, message):
    if not condition:
        raise AssertionError(message)


def require_close(what, reported, expected, tolerance):
    require(abs(reported - expected) <= tolerance, f"{what} is {reported:.9g}, but should be {expected:.9g}")


def require_between(what, lower, value, upper, tolerance):
    require(lower - tolerance <= value <= upper + tolerance, f"{what} is {value:.9g}, outside {lower:.9g}..{upper:.9g}")


def first_that_passes(check, candidates):
    """What the check returns for the first candidate that passes it. If none does, the first one's error is raised."""
    errors = []
    for candidate in candidates:
        try:
            return check(candidate)
        except AssertionError as error:
            errors.append(error)
    raise errors[0]


def injections(case, point):
    """What units and DC lines feed in at each bus."""
    injection = dict.fromkeys(case.energised_buses(), 0.0)
    for unit in case.energised_units():
        injection[unit.bus] += unit.sign * point.power[unit.name] + point.unserved[unit.name] - point.spilled[unit.name]
    for index, line in case.energised(case.dc_lines).items():
        injection[line.from_bus] -= point.dc_line_taken[index]
        injection[line.to_bus] += line.delivered(point.dc_line_taken[index])
    return injection


def read_points(case, result):
    """The result's rows, by label."""
    tables = {key: result[key] for key in needed_keys(case, result)}
    return {label: read_point(case, tables, row, label) for row, label in enumerate(result.index)}


def needed_keys(case, result):
    totals = ("cost", "emission", "unserved_mw", "spilled_mw", "start_cost", "reserve_cost")
    columns = ("p_mw", "unserved_mw", "spilled_mw", "soc_percent", "p_from_mw", "va_degree")
    columns += ("on", "required_mw", "shortfall_mw", *(reserve.column for reserve in case.reserves))
    keys = result.keys()
    return [key for key in keys if key in totals or (isinstance(key, tuple) and key[1] in columns)]


def read_point(case, tables, row, label):
    def by_element(et, column):
        return tables[et, column].iloc[row].to_dict() if (et, column) in tables else {}

    def by_name(column):
        found = {et: by_element(et, column) for et in {unit.et for unit in case.units}}
        return {unit.name: found[unit.et].get(unit.index, 0.0) for unit in case.units}

    unserved = by_name("unserved_mw")
    power = {name: served + unserved[name] for name, served in by_name("p_mw").items()}
    return Point(
        label=label,
        power=power,
        unserved=unserved,
        spilled=by_name("spilled_mw"),
        soc_percent=by_name("soc_percent"),
        dc_line_taken=by_element("dcline", "p_from_mw"),
        line_flow=by_element("line", "p_from_mw"),
        angle_degree=by_element("bus", "va_degree"),
        totals={key: table.iloc[row] for key, table in tables.items() if isinstance(key, str)},
        tolerance_mw=TOLERANCE * max(case.smallest_mw, *map(abs, power.values())),
        on={unit.name: by_element(unit.et, "on").get(unit.index, 0) if unit.commitment else 1 for unit in case.units},
        reserve={reserve.column: by_name(reserve.column) for reserve in case.reserves},
        required=by_element("reserve", "required_mw"),
        shortfall=by_element("reserve", "shortfall_mw"),
    )
