"""The plain description of a case. Names, units and signs are those of docs/columns.md."""

from dataclasses import dataclass, field
from math import inf

NO_LIMIT_MW = 1e8  # a limit of this size or more is none
SHORTFALL_SHARE = 0.5  # of the price of lost load, at which a scenario gives up a reserve by default
SHORTFALL_WEIGHT = 0.5  # of a shortfall beside lost load and spill, in the first goal of `objective="emission"`
ABOVE, BELOW = 1, -1  # the sides of a unit's own `p_mw`


@dataclass
class Polynomial:
    """constant + linear * P + square * P^2"""

    constant: float = 0.0
    linear: float = 0.0
    square: float = 0.0

    def __call__(self, power):
        return self.constant + self.linear * power + self.square * power**2


@dataclass
class Piecewise:
    """A convex cost of segments (from MW, to MW, price).

    As in pandapower, the first segment's line passes through the origin. The outer segments go on without end.
    """

    segments: list

    def lines(self):
        """The cost is the greatest of these lines."""
        lines = [Polynomial(linear=self.segments[0][2])]
        for start, _, price in self.segments[1:]:
            lines.append(Polynomial(constant=lines[-1](start) - price * start, linear=price))
        return lines


@dataclass
class Battery:
    max_e_mwh: float
    soc_percent: float = 50.0
    min_e_mwh: float = 0.0
    max_soc_percent: float = 100.0
    end_soc_percent: float | None = None
    charge_efficiency: float = 1.0
    discharge_efficiency: float = 1.0
    inverter_efficiency: float = 1.0
    self_discharge_percent_per_day: float = 0.0
    wear_cost_per_mwh: float = 0.0
    switching_cost: float = 0.0
    min_running_mw: float = 0.0

    @property
    def start_mwh(self):
        return self.max_e_mwh * self.soc_percent / 100

    @property
    def end_mwh(self):
        if self.end_soc_percent is None:
            return self.start_mwh
        return self.max_e_mwh * self.end_soc_percent / 100

    @property
    def lowest_mwh(self):
        """A battery that starts outside its range may go no further."""
        return min(self.min_e_mwh, self.start_mwh)

    @property
    def highest_mwh(self):
        return max(self.max_e_mwh * self.max_soc_percent / 100, self.start_mwh)

    @property
    def efficiency_in(self):
        return self.charge_efficiency * self.inverter_efficiency

    @property
    def efficiency_out(self):
        return self.discharge_efficiency * self.inverter_efficiency

    def kept(self, hours):
        """The share of the charge that self-discharge leaves."""
        return (1 - self.self_discharge_percent_per_day / 100) ** (hours / 24)

    def charge_after(self, charge, power, hours):
        return self.kept(hours) * charge + self.stored(power, hours)

    def stored(self, power, hours):
        """The MWh that the power adds to the charge."""
        if power > 0:
            return hours * power * self.efficiency_in
        return hours * power / self.efficiency_out

    def power_to_store(self, energy, hours):
        """The inverse of `stored`."""
        if energy > 0:
            return energy / self.efficiency_in / hours
        return energy * self.efficiency_out / hours


@dataclass
class Commitment:
    min_up_h: float = 0.0
    min_down_h: float = 0.0
    start_costs: dict = field(default_factory=lambda: {0.0: 0.0})  # by the hours off from which each applies
    stop_cost: float = 0.0
    start_ramp_mw: float = inf
    stop_ramp_mw: float = inf
    previous_on_h: float | None = None

    def start_cost(self, hours_off):
        """The first cost also applies to shorter times."""
        reached = [hours for hours in self.start_costs if hours <= hours_off]
        return self.start_costs[max(reached, default=min(self.start_costs))]


@dataclass
class Reserve:
    name: str
    mw: float = 0.0
    share_of_load: float = 0.0
    direction: str = "up"
    within_min: float | None = None
    shortfall_cost_per_mw_h: float | None = None

    @property
    def column(self):
        return f"reserve_{self.name}_mw"


@dataclass
class Offer:
    cost_per_mw_h: float = 0.0
    max_mw: float = inf


@dataclass
class Unit:
    et: str
    index: int
    bus: int = 0
    controllable: bool = True
    slack: bool = False  # for a gen; an ext_grid always is one
    p_mw: float = 0.0
    scaling: float = 1.0
    min_p_mw: float | None = None
    max_p_mw: float | None = None
    rated_mw: float | None = None  # makes an sgen a plant
    battery: Battery | None = None
    cost: Polynomial | Piecewise | None = None
    sell_price_per_mwh: float | None = None
    emission: Polynomial | None = None
    ramp_up_mw_per_h: float = inf
    ramp_down_mw_per_h: float = inf
    previous_p_mw: float | None = None
    adjustable: bool = True
    bid: Polynomial | None = None  # of the deviation's size
    forced_outage_rate: float = 0.0
    participation: float = 0.0
    q_mvar: float = 0.0  # on AC only
    max_q_mvar: float | None = None  # either way; on AC only
    commitment: Commitment | None = None  # lets it be off
    offers: dict = field(default_factory=dict)  # by the reserve's name

    @property
    def name(self):
        return f"{self.et} {self.index}"

    @property
    def sign(self):
        """What the unit feeds in for each MW of its own `p_mw`."""
        return -1 if self.et in ("load", "storage") else 1

    @property
    def is_slack(self):
        return self.et == "ext_grid" or self.slack

    @property
    def is_plant(self):
        return self.rated_mw is not None

    @property
    def has_ramp(self):
        return self.ramp_up_mw_per_h < inf or self.ramp_down_mw_per_h < inf

    def ramp_toward(self, side):
        return self.ramp_up_mw_per_h if side == ABOVE else self.ramp_down_mw_per_h

    @property
    def ramps_from(self):
        """The power from which the first step ramps, or None. A unit that was off, or may have been, has none."""
        if not self.commitment:
            return self.previous_p_mw
        if self.commitment.previous_on_h is None:
            return self.previous_p_mw or None
        return self.previous_p_mw if self.commitment.previous_on_h > 0 else None

    def side_of(self, reserve):
        """An up reserve is room to feed in more, which for a battery or a load is below its `p_mw`."""
        return self.sign * (ABOVE if reserve.direction == "up" else BELOW)

    @property
    def is_first_stage(self):
        """Its power is a decision that real time cannot change."""
        return self.controllable and not self.adjustable


@dataclass
class Line:
    from_bus: int
    to_bus: int
    x_pu: float = 0.05  # on the case's `largest_mw`
    r_pu: float = 0.0
    limit_mw: float = inf
    emergency_mw: float | None = None  # after a contingency
    emergency_column: str = "max_loading_percent_nminus1"

    @property
    def limit_after_mw(self):
        return self.limit_mw if self.emergency_mw is None else self.emergency_mw


@dataclass
class DcLine:
    from_bus: int
    to_bus: int
    max_p_mw: float
    loss_percent: float = 0.0
    loss_mw: float = 0.0

    def delivered(self, taken):
        return taken * (1 - self.loss_percent / 100) - self.loss_mw


@dataclass
class Connection:
    """A plant and the batteries behind it, by name."""

    members: list
    max_connection_mw: float


@dataclass
class Scenario:
    """Values by (unit's name, column): numbers, or lists by step for a whole day."""

    weight: float
    values: dict


@dataclass
class Recorded:
    """An uncertain input with a few recorded values."""

    unit: str
    variable: str
    values: list
    weights: list


@dataclass
class Formula:
    """A user's own: a sum of coefficients times a column, by name. It is a cost per hour unless it has bounds."""

    coefficients: dict
    lower: float | None = None
    upper: float | None = None
    over: str = "step"
    column: str = "p_mw"  # or "on", or a reserve's

    @property
    def is_cost(self):
        return self.lower is None and self.upper is None

    @property
    def bounds(self):
        return (-inf if self.lower is None else self.lower, inf if self.upper is None else self.upper)

    def value(self, by_name):
        return sum(coefficient * by_name[name] for name, coefficient in self.coefficients.items())

    def at(self, step):
        """Its value in a step of the model, or in a row of a result."""
        return self.value({"p_mw": step.power, "on": step.on, **step.reserve}[self.column])


@dataclass
class Security:
    contingencies: list  # by name, such as "line 3" or "gen 0"
    is_all: bool = False  # they are asked for as "all"
    mode: str = "preventive"
    response_min: float = 15.0
    participation: str = "slack"


@dataclass
class Case:
    units: list
    buses: int = 1
    lines: list = field(default_factory=list)
    dc_lines: list = field(default_factory=list)
    connections: list = field(default_factory=list)
    formulas: list = field(default_factory=list)
    reserves: list = field(default_factory=list)
    grid: str = "copperplate"
    security: Security | None = None

    smallest_mw: float = 1.0  # the size of the loads
    largest_mw: float = 1.0  # the size of the largest unit

    hours: list = field(default_factory=lambda: [1.0])
    is_horizon: bool = False
    profiles: dict = field(default_factory=dict)  # lists by step, by (unit's, line's or reserve's name, column)

    scenario_kind: str | None = None  # "without time", "whole days" or "by step"
    scenarios: list = field(default_factory=list)  # "by step": a list of scenarios for each step
    recorded: list = field(default_factory=list)

    objective: str = "cost"
    emission_price: float = 0.0
    emission_cap: float | None = None
    total_emission_cap: float | None = None
    lost_load_cost_per_mwh: float | None = None
    spill_cost_per_mwh: float | None = None
    settlement: str = "delivery"
    risk_weight: float = 0.0
    cvar_level: float = 0.95

    @property
    def steps(self):
        return range(len(self.hours))

    def unit(self, name):
        return next(unit for unit in self.units if unit.name == name)

    def begins(self, step):
        """T_t, in hours from the start."""
        return sum(self.hours[:step])

    def duration(self, step):
        """What a step's rates are multiplied by in a total. A single step's totals are per hour."""
        return self.hours[step] if self.is_horizon else 1.0

    def lines_without(self, lines_out):
        """The energised lines by index, but for those with these indices."""
        return {index: line for index, line in self.energised(self.lines).items() if index not in lines_out}

    def islands(self, lines_out=()):
        """Sets of buses that lines join. DC lines join none."""
        islands = [{bus} for bus in range(self.buses)]
        for line in (line for index, line in enumerate(self.lines) if index not in lines_out):
            joined = [island for island in islands if island & {line.from_bus, line.to_bus}]
            islands = [island for island in islands if island not in joined] + [set().union(*joined)]
        return islands

    def energised_islands(self):
        feeding = {unit.bus for unit in self.units if unit.is_slack}
        if self.grid == "copperplate":
            feeding |= {unit.bus for unit in self.units if unit.controllable and unit.et != "load"}
        return [island for island in self.islands() if island & feeding]

    def energised_buses(self):
        return set().union(*self.energised_islands())

    def balances(self):
        """The sets of buses that each have one balance of power."""
        if self.grid == "copperplate":
            return self.energised_islands()
        return [{bus} for bus in self.energised_buses()]

    def energised_units(self):
        buses = self.energised_buses()
        return [unit for unit in self.units if unit.bus in buses]

    def committable_units(self):
        return [unit for unit in self.energised_units() if unit.commitment]

    def reserves_of(self, unit, side):
        """The reserves that the unit offers on one side of its `p_mw`."""
        return [reserve for reserve in self.reserves if reserve.name in unit.offers and unit.side_of(reserve) == side]

    def shortfall_price(self, reserve):
        """At which a scenario may give up the reserve. None if it is firm even there."""
        if reserve.shortfall_cost_per_mw_h is None and self.lost_load_cost_per_mwh is not None:
            return SHORTFALL_SHARE * self.lost_load_cost_per_mwh
        return reserve.shortfall_cost_per_mw_h

    def reserves_against_ramp(self, unit, side):
        return [reserve for reserve in self.reserves_of(unit, side) if reserve.within_min is None]

    def ramp_sides(self, unit, is_real_time):
        """Where its ramps hold. One that is not adjustable keeps in real time those that a reserve counts against."""
        sides = [side for side in (ABOVE, BELOW) if unit.controllable and unit.ramp_toward(side) < inf]
        if is_real_time and unit.is_first_stage:
            return [side for side in sides if self.reserves_against_ramp(unit, side)]
        return sides

    def energised(self, branches):
        """The lines or DC lines with both ends energised, by index."""
        buses = self.energised_buses()
        return {index: line for index, line in enumerate(branches) if {line.from_bus, line.to_bus} <= buses}

    def all_scenarios(self):
        return sum(self.scenarios, []) if self.scenario_kind == "by step" else self.scenarios

    def varied_keys(self):
        """Each (unit's name, column) that a profile, a scenario or an uncertain input gives."""
        keys = set(self.profiles).union(*(scenario.values for scenario in self.all_scenarios()))
        return keys | {(recorded.unit, recorded.variable) for recorded in self.recorded}

    def is_fixed(self, unit):
        """Its power is no decision, or its limits are equal, nothing varies them and it cannot be off."""
        if not unit.controllable:
            return True
        if unit.commitment:
            return False
        limits = {(unit.name, column) for column in ("p_mw", "factor", "min_p_mw", "max_p_mw")}
        return unit.min_p_mw is not None and unit.min_p_mw == unit.max_p_mw and not limits & self.varied_keys()

    def fixed_loads(self):
        return [unit for unit in self.units if unit.et == "load" and self.is_fixed(unit)]

    def cut_off_loads(self):
        buses = self.energised_buses()
        return [load for load in self.fixed_loads() if load.bus not in buses and not load.controllable]


def element_of(name):
    """The table and the index of a name such as "line 3"."""
    et, index = name.split()
    return et, int(index)


def describe(value):
    """A case as Python source, with an item to a line and without the fields that have their default."""
    if not hasattr(value, "__dataclass_fields__"):
        return repr(value)
    fields = value.__dataclass_fields__.values()
    given = {item.name: getattr(value, item.name) for item in fields if getattr(value, item.name) != item.default}
    given = {name: item for name, item in given.items() if item not in ([], {})}
    if not isinstance(value, Case):
        return f"{type(value).__name__}({', '.join(f'{name}={describe(item)}' for name, item in given.items())})"

    lines = []
    for name, item in given.items():
        if isinstance(item, dict):
            lines += [f"{name}={{", *(f"    {key}: {values}," for key, values in item.items()), "},"]
        elif isinstance(item, list) and name != "hours":
            lines += [f"{name}=[", *(f"    {describe(member)}," for member in item), "],"]
        else:
            lines.append(f"{name}={item!r},")
    return "Case(\n" + "".join(f"    {line}\n" for line in lines) + ")"
