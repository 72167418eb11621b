"""numba's compiler, with a cache wherever one can be written."""

from collections.abc import Callable
from typing import Any

from numba import njit


def compiler(**options: Any) -> Callable[[Any], Any]:
    """A decorator that compiles a function, which then runs without Python's lock.

    Where neither the installation nor the home can be written, as in many containers, each process compiles anew.
    """
    options |= {"nogil": True, "error_model": "numpy"}

    def compile_function(function: Any) -> Any:
        try:
            return njit(cache=True, **options)(function)
        except RuntimeError:  # numba found no folder for its cache
            return njit(cache=False, **options)(function)

    return compile_function
