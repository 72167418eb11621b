"""Dispatch of pandapower networks under uncertainty. The names in `__all__` are the public ones."""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

# pandapower takes seconds to import, so each name is loaded when it is first used.
_HOMES = {
    "elements.curves": ("PvModule", "pv_power", "wind_power"),
    "elements.emission": ("set_emission",),
    "elements.vpp": ("create_interruptible_load", "create_vpp", "set_interval"),
    "profiles.reading": ("read_time_series",),
    "studies.schedule": ("run_schedule",),
    "elements.plants": ("create_battery", "create_pv", "create_wind", "set_adjustment_cost"),
    "elements.uncertainty": ("create_uncertainty", "set_correlation"),
    "errors": ("DispatchError", "DispatchWarning", "InfeasibleError", "InputError", "SolverError"),
    "networks.matpower": ("read_matpower",),
    "results.base": ("Result",),
    "profiles.making": ("make_profiles",),
    "search.annealing": ("Annealing",),
    "search.immune": ("MOIA",),
    "studies.adequacy": ("run_adequacy",),
    "studies.dispatch": ("run_probabilistic_dispatch",),
    "studies.pareto": ("run_pareto",),
    "studies.rolling": ("run_rolling",),
    "uncertainty.history": ("scenarios_from_history",),
    "uncertainty.reduction": ("reduce_scenarios",),
    "uncertainty.states": ("discrete_beta",),
    "results.files": ("load_result",),
    "studies.evaluation": ("evaluate_schedule",),
    "studies.opf": ("run_opf",),
    "studies.probabilistic": ("run_probabilistic_opf",),
    "studies.two_stage": ("run_two_stage",),
    "uncertainty.distributions": ("Mixture", "Recorded", "Truncated"),
    "uncertainty.drawing": ("draw_scenarios",),
    "uncertainty.scenarios": ("Scenarios",),
}
_HOME = {name: module for module, names in _HOMES.items() for name in names}
__all__ = sorted([*_HOME, "networks"])


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'ppdispatch' has no attribute {name!r}")
    module = import_module(f"ppdispatch.{_HOME.get(name, name)}")
    globals()[name] = getattr(module, name) if name in _HOME else module
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
