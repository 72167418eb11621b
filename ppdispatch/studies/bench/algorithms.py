"""The argument `search`: a name, or an algorithm of pymoo's. pymoo takes a while to import, so that waits."""

from importlib import import_module
from typing import Any

from ppdispatch.arguments import choice
from ppdispatch.errors import InputError

# By name: the module and the class.
_NAMED = {
    "ga": ("pymoo.algorithms.soo.nonconvex.ga", "GA"),
    "de": ("pymoo.algorithms.soo.nonconvex.de", "DE"),
    "pso": ("pymoo.algorithms.soo.nonconvex.pso", "PSO"),
    "nsga2": ("pymoo.algorithms.moo.nsga2", "NSGA2"),
    "moia": ("ppdispatch.search.immune", "MOIA"),
}


def check_search(search: Any, names: tuple[str, ...]) -> None:
    """Refuse what is neither one of these names nor an algorithm."""
    if isinstance(search, type) and hasattr(search, "ask"):
        raise InputError(f"search is the class {search.__name__}; it must be an algorithm, as {search.__name__}() is.")
    if isinstance(search, str) or not hasattr(search, "ask"):
        choice("search", search, names)


def algorithm_of(search: Any, population: int) -> Any:
    """The algorithm itself, or that of this name with pymoo's defaults."""
    if not isinstance(search, str):
        return search
    module, name = _NAMED[search]
    return getattr(import_module(module), name)(pop_size=population)


def name_of(search: Any) -> str:
    """For a result's settings."""
    return search if isinstance(search, str) else type(search).__name__


def has_one_objective(algorithm: Any) -> bool:
    """By the nearest of pymoo's own algorithms among its ancestors."""
    families = (kind.__module__.split(".")[:3] for kind in type(algorithm).__mro__)
    known = (family[2] for family in families if family[:2] == ["pymoo", "algorithms"] and family[2:] != ["base"])
    return next(known, "") == "soo"
