"""Branch and bound on a small program's own relaxation, where no linear model can be trusted to choose."""

import heapq
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ppdispatch.arrays import Floats
from ppdispatch.model.program import Program
from ppdispatch.model.solution import Solution
from ppdispatch.solve.indicators.fixing import Fixing
from ppdispatch.solve.indicators.master import capacities
from ppdispatch.solve.indicators.perspective import with_perspectives
from ppdispatch.solve.single import attempt

_WHOLE = 1e-4  # an interior point leaves a relaxed indicator this near to its bound
_FEW_INDICATORS = 16  # over several steps; with more, a few nodes would settle nothing
_MOST_NODES = 100
_MOST_WORK = 30_000  # nodes times free variables


def nodes_for(program: Program) -> int:
    """How many the program is worth; zero if it is no case for a tree."""
    entries = program.indicators.entries
    if len(entries) > 1 and entries.size > _FEW_INDICATORS:
        return 0
    return min(_MOST_NODES, _MOST_WORK // int(program.free.sum()))


@dataclass(order=True)
class _Node:
    """`values` are NaN for the indicators that are open, and `z` is the relaxed optimum."""

    objective: float
    values: Floats = field(compare=False)
    z: Floats = field(compare=False)


class Tree:
    """The open node of the lowest objective gives the `bound`. From it, the search goes down by the cheaper child."""

    def __init__(self, program: Program, relaxed: Solution) -> None:
        self._entries = program.indicators.entries
        self._weight = capacities(program)
        self._fixing = Fixing(program)
        self._open = [_Node(relaxed.objective, np.full(self._entries.shape, np.nan), relaxed.z)]
        self.bound = relaxed.objective

    def search(self, nodes: int, enough: Callable[[float], bool], on_whole: Callable[[Floats], object]) -> None:
        """Until a bound is `enough`, or so many nodes are solved. `on_whole` is given each point that is whole."""
        while self._open:
            self.bound = self._open[0].objective
            if enough(self.bound) or nodes <= 0:
                return
            below = [heapq.heappop(self._open)]
            while below and nodes > 0 and not enough(below[0].objective):
                node = below.pop(0)
                self._keep_open(below)
                below = self._children(node, on_whole)
                nodes -= 2
            self._keep_open(below)
        self.bound = np.inf

    def _keep_open(self, nodes: list[_Node]) -> None:
        for node in nodes:
            heapq.heappush(self._open, node)

    def _children(self, node: _Node, on_whole: Callable[[Floats], object]) -> list[_Node]:
        """Those whose relaxation finds a solution, the cheaper first. A whole node has none."""
        on = node.z[self._entries]
        fraction = np.where(np.isnan(node.values), np.abs(on - np.rint(on)), 0.0)
        if fraction.max() <= _WHOLE:
            on_whole(node.z)
            return []
        place = np.argmax(np.where(fraction > _WHOLE, fraction * (self._weight + _WHOLE), 0.0))
        children = (self._child(node, int(place), value) for value in (0.0, 1.0))
        return sorted(child for child in children if child is not None)

    def _child(self, parent: _Node, place: int, value: float) -> _Node | None:
        values = parent.values.copy()
        values.flat[place] = value
        program = self._fixing.at(values)
        if program is None:
            return None
        program.start = parent.z.copy()
        found = attempt(with_perspectives(program))
        return _Node(max(found.objective, parent.objective), values, found.z) if found.solved else None
