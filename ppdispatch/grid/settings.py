"""The keywords that all studies share."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from ppdispatch.arguments import choice, flag, number
from ppdispatch.errors import InputError

GRIDS = ("ac", "dc", "copperplate")
# What may be minimised, with its key in a result.
OBJECTIVE_KEYS = {
    "cost": "cost",
    "emission": "emission",
    "losses": "losses_mw",
    "voltage_deviation": "voltage_deviation",
}
ByPollutant = float | Mapping[str, float] | None
_INTERNAL = {"internal": True}


@dataclass(frozen=True)
class Settings:
    """What a study asks of the model: the grid, the objective, prices and caps. They are checked when they are made."""

    grid: str = "ac"
    objective: str = "cost"
    emission_price: Any = None  # these three become dicts by pollutant
    emission_cap: Any = None
    total_emission_cap: Any = None
    flow_limit: str | None = None
    optimize_taps: bool | None = None
    duration_h: float = 1.0
    lost_load_cost_per_mwh: float | None = None
    spill_cost_per_mwh: float | None = None

    # The outages to survive, as given, and how. A result lists these only where there are any.
    contingencies: Any = field(default=None, metadata=_INTERNAL)
    security: str = field(default="preventive", metadata=_INTERNAL)
    response_min: float = field(default=15.0, metadata=_INTERNAL)
    participation: str = field(default="slack", metadata=_INTERNAL)
    # At which a search for whole values may stop; None for the default. See `System.gap`.
    gap: float | None = field(default=None, metadata=_INTERNAL)
    # Whether the points are scenarios of what may come, in which a reserve gives way before load is shed.
    has_scenarios: bool = field(default=False, metadata=_INTERNAL)
    # Whether they come to pass step by step, so that a reserve with a price for that may give way too.
    is_rolling: bool = field(default=False, metadata=_INTERNAL)
    # The length of each step, over a horizon.
    hours: tuple[float, ...] | None = field(default=None, metadata=_INTERNAL)
    # The objective that decides among the points that are best by the first. By default, that is the cost.
    tie_break: str | None = field(default=None, metadata=_INTERNAL)
    # Those that a front or a search looks at; and by objective, a cap on its mean over the steps and scenarios.
    objectives: tuple[str, ...] = field(default=(), metadata=_INTERNAL)
    objective_caps: Mapping[str, float] = field(default_factory=dict, metadata=_INTERNAL)
    # Whether shedding and spill are ruled out, whatever their prices.
    must_balance: bool = field(default=False, metadata=_INTERNAL)
    # Whether real time pays the units for their schedule, and not for what they deliver.
    pays_schedule: bool = field(default=False, metadata=_INTERNAL)
    # Whether units keep their set-points, so that limits are only counted and costs are not needed.
    is_power_flow: bool = field(default=False, metadata=_INTERNAL)
    # Whether all that a node takes depends on its voltage as its loads do on average, as in `pp.runpp`.
    dependence_by_node: bool = field(default=False, metadata=_INTERNAL)
    # pandapower's own keywords.
    options: Mapping[str, Any] = field(default_factory=dict, metadata=_INTERNAL)

    def __post_init__(self) -> None:
        choice("grid", self.grid, GRIDS)
        self._check_objectives()
        number("duration_h", self.duration_h, 0, above=True)
        self._check_security()
        if self.gap is not None:
            number("gap", self.gap, 0, 1)
        if self.optimize_taps is not None and flag("optimize_taps", self.optimize_taps) and self.grid != "ac":
            raise InputError(f"optimize_taps needs grid='ac'; on grid={self.grid!r} taps keep their positions.")
        for name in ("lost_load_cost_per_mwh", "spill_cost_per_mwh"):
            if getattr(self, name) is not None:
                number(name, getattr(self, name), 0)
        for name in ("emission_price", "emission_cap", "total_emission_cap"):
            object.__setattr__(self, name, _by_pollutant(name, getattr(self, name)))

    def _check_objectives(self) -> None:
        choice("objective", self.objective, tuple(OBJECTIVE_KEYS))
        for name in ("losses", "voltage_deviation") if self.grid != "ac" else ():
            if name in self.objectives_in_use:
                raise InputError(f"The objective {name!r} needs grid='ac'; grid={self.grid!r} does not model that.")

    def _check_security(self) -> None:
        is_corrective = choice("security", self.security, ("preventive", "corrective")) == "corrective"
        is_given = choice("participation", self.participation, ("slack", "given")) == "given"
        has_own_time = number("response_min", self.response_min, 0) != Settings.response_min
        if self.contingencies is None and (is_corrective or is_given or has_own_time):
            raise InputError("security, response_min and participation say how outages are met; give contingencies.")
        if has_own_time and not is_corrective:
            raise InputError("response_min is the time that units have to move, which needs security='corrective'.")

    def stated(self) -> dict[str, Any]:
        """Those that a user states, by name."""
        stated = {item.name: getattr(self, item.name) for item in fields(self) if not item.metadata}
        if self.contingencies is not None:
            stated |= {"security": self.security, "participation": self.participation}
        if self.security == "corrective":
            stated["response_min"] = self.response_min
        return stated

    @property
    def over_horizon(self) -> bool:
        return self.hours is not None

    @property
    def ranked(self) -> bool:
        """Whether a second goal decides among the points that are best by the first."""
        return len(self.goals) > 1

    @property
    def goals(self) -> tuple[str, ...]:
        """The objectives that are minimised, in order."""
        return tuple(dict.fromkeys((self.objective, self.tie_break or "cost")))

    @property
    def objectives_in_use(self) -> set[str]:
        return {*self.goals, *self.objectives}

    @property
    def capped(self) -> list[str]:
        """The pollutants that have a cap of either kind."""
        return list(self.emission_cap | self.total_emission_cap)


def checked_objectives(given: Any, least: int, most: int) -> tuple[str, ...]:
    """The argument `objectives`."""
    names = (given,) if isinstance(given, str) or not isinstance(given, Iterable) else tuple(given)
    for name in names:
        choice("An objective", name, tuple(OBJECTIVE_KEYS))
    if not least <= len(names) <= most or len(set(names)) < len(names):
        raise InputError(f"objectives is {given!r}; it must name from {least} to {most} different ones.")
    return names


def _by_pollutant(name: str, given: ByPollutant) -> dict[str, float]:
    """A plain number is for CO₂. A price of zero is no price, but a cap of zero is a cap."""
    if given is None:
        return {}
    amounts = given if isinstance(given, Mapping) else {"co2": given}
    checked = {pollutant: number(name, amount, 0) for pollutant, amount in amounts.items()}
    return {pollutant: amount for pollutant, amount in checked.items() if amount or name != "emission_price"}
