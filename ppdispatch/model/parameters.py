"""The entries of a program whose values or bounds follow from its conditions, and so may differ between cases."""

from collections.abc import Callable
from typing import Any

from ppdispatch.arrays import Floats, Ints
from ppdispatch.grid.conditions import Conditions
from ppdispatch.model.cases import Cases
from ppdispatch.model.program import Program

Bounds = tuple[Floats, Floats]


class Parameters:
    """Each entry comes with the function that reads it, so one statement serves the program and all of its cases.

    A function is given the conditions of one case or of several, one after the other, and returns its array once for
    each. One that reads only `conditions.state` returns it once for all; unless the block `restarts` from other
    states, it is then read only once.
    """

    def __init__(self, program: Program, conditions: Conditions, *, restarts: bool) -> None:
        self._program = program
        self._conditions = conditions
        self.restarts = restarts
        self._readers: list[tuple[Ints, Callable[[Conditions], Bounds]]] = []

    def data(self, read: Callable[[Conditions], Floats], *, of_state: bool = False) -> Ints:
        """Entries that hold what `read` gives."""

        def both_bounds(conditions: Conditions) -> Bounds:
            values = read(conditions)
            return values, values

        return self.variables(both_bounds, start=read(self._conditions), free=False, of_state=of_state)

    def variables(self, bounds: Callable[[Conditions], Bounds], *, of_state: bool = False, **options: Any) -> Ints:
        """Variables within what `bounds` gives. The options are those of `Program.variables`."""
        entries = self._program.variables(*bounds(self._conditions), **options)
        if entries.size and (self.restarts or not of_state):
            self._readers.append((entries, bounds))
        return entries

    def cases(self, conditions: Conditions) -> list[Cases]:
        """Other conditions, as cases of the program: a part for each set of entries."""
        return [Cases.bounding(entries, *bounds(conditions)) for entries, bounds in self._readers]
