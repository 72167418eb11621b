"""The keywords that all studies share."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from ppdispatch.arguments import choice, flag, number
from ppdispatch.errors import InputError

GRIDS = ("ac", "dc", "copperplate")
ByPollutant = float | Mapping[str, float] | None


@dataclass(frozen=True)
class Settings:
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
    cleanest_of_equals: bool = False  # whether emission decides among the points of least cost
    hours: tuple[float, ...] | None = None  # of each step, over a horizon
    options: Mapping[str, Any] = field(default_factory=dict)  # pandapower's

    def __post_init__(self) -> None:
        choice("grid", self.grid, GRIDS)
        choice("objective", self.objective, ("cost", "emission"))
        number("duration_h", self.duration_h, 0, above=True)
        if self.optimize_taps is not None and flag("optimize_taps", self.optimize_taps) and self.grid != "ac":
            raise InputError(f"optimize_taps needs grid='ac'; on grid={self.grid!r} taps keep their positions.")
        for name in ("lost_load_cost_per_mwh", "spill_cost_per_mwh"):
            if getattr(self, name) is not None:
                number(name, getattr(self, name), 0)
        for name in ("emission_price", "emission_cap", "total_emission_cap"):
            given = getattr(self, name)
            amounts = given if isinstance(given, Mapping) else {} if given is None else {"co2": given}
            checked = {pollutant: number(name, value, 0) for pollutant, value in amounts.items()}
            object.__setattr__(
                self, name, {key: value for key, value in checked.items() if value or name != "emission_price"}
            )

    @staticmethod
    def among(arguments: Mapping[str, Any], **more: Any) -> "Settings":
        """The settings among a study's arguments."""
        return Settings(
            **{item.name: arguments[item.name] for item in fields(Settings) if item.name in arguments} | more
        )

    def stated(self) -> dict[str, Any]:
        """Those that a user states, by name."""
        internal = ("options", "hours", "cleanest_of_equals")
        return {item.name: getattr(self, item.name) for item in fields(self) if item.name not in internal}

    @property
    def ranked(self) -> bool:
        """Whether a second goal decides among the points that are best by the first."""
        return self.objective == "emission" or self.cleanest_of_equals

    @property
    def capped(self) -> list[str]:
        return list(self.emission_cap | self.total_emission_cap)
