"""What every study does with its model: solve it, make its whole-numbered choices, or say why it has no solution."""

from collections.abc import Callable
from dataclasses import replace
from functools import reduce
from operator import or_
from typing import Protocol

import numpy as np
import pandas as pd

from ppdispatch.arrays import Floats
from ppdispatch.errors import InfeasibleError
from ppdispatch.grid.system import System
from ppdispatch.model.opf import Opf
from ppdispatch.model.program import Cases, Program
from ppdispatch.model.storage import Batteries
from ppdispatch.model.taps import TapVariables
from ppdispatch.solve.attempt import attempt
from ppdispatch.solve.ipopt import Solution
from ppdispatch.solve.relax import Infeasible, solve_or_relax

GAP = 1e-6  # at which the search for the batteries' choices stops
_SMALL = 500  # free variables of an AC program whose linear model is quick to search
_ROUNDS = 4  # of outer approximation
_ROUNDING_LOSS = 2e-3  # rounding all taps at once is accepted if it costs no more than this share
_SHOWN = 8

Labeller = Callable[[pd.DataFrame], pd.DataFrame]


class Discrete(Protocol):
    system: System
    program: Program
    batteries: list[Batteries]


class Model(Discrete, Protocol):
    taps: TapVariables

    def violations(self, z: Floats) -> pd.DataFrame: ...


def solve(model: Model, program: Program | None = None, *, label: Labeller | None = None, gap: float = GAP) -> Solution:
    """The model's optimum, with taps on real positions and each battery charging or discharging.

    `program` is the model's own with other bounds. `label` puts the user's labels on the rows of a diagnosis.
    """

    def optimum(program: Program, remark: str = "") -> Solution:
        outcome = solve_or_relax(program, attempt(program))
        if isinstance(outcome, Infeasible):
            found = model.violations(outcome.z)
            raise infeasible(model.system, label(found) if label else found, remark)
        return outcome

    program, taps = program or model.program, model.taps
    solution = optimum(program)
    if (program.free & (program.lower < program.upper))[taps.offset].any():
        nearest = taps.fixed(program, np.rint(taps.positions(solution.z)))
        solution = _round_taps(taps, program, nearest, solution) or optimum(
            nearest, "Taps between their positions would do, but no real positions were found. "
        )
        program = taps.fixed(program, np.rint(taps.positions(solution.z)))
    fixed = program
    decided = decide(model, program, solution, lambda choices: attempt(fixed.case(choices, 0), solution), gap)
    return decided or optimum(
        program.case(rounded(model, solution.z), 0),
        "Only a battery that charges and discharges at once, or runs below its minimum, would do. ",
    )


def _round_taps(taps: TapVariables, program: Program, nearest: Program, relaxed: Solution) -> Solution | None:
    def near_enough(solution: Solution) -> bool:
        return solution.solved and solution.objective - relaxed.objective <= _ROUNDING_LOSS * abs(relaxed.objective)

    found = [attempt(nearest, relaxed, briefly=True)]
    if not near_enough(found[0]):
        found.append(_dive(taps, program, relaxed))
    if not any(near_enough(solution) for solution in found):
        found.append(attempt(taps.fixed(program, taps.taps.present)))
    return min(
        (solution for solution in found if solution.solved), key=lambda solution: solution.objective, default=None
    )


def _dive(taps: TapVariables, program: Program, solution: Solution) -> Solution:
    """Fix the taps nearest to a position, let the others make up for it, and go on. After a failure, fix fewer."""
    fixed, count = np.full(len(taps.taps), np.nan), len(taps.taps)
    while (waiting := np.flatnonzero(np.isnan(fixed))).size:
        positions, count = taps.positions(solution.z), min(count, (len(waiting) + 1) // 2)
        nearest = np.rint(positions)
        chosen = waiting[np.argsort(np.abs(positions - nearest)[waiting], kind="stable")[:count]]
        for places in (nearest, nearest + np.sign(positions - nearest))[: 2 if count == 1 else 1]:
            trial = fixed.copy()
            trial[chosen] = places[chosen]
            if (found := attempt(taps.fixed(program, trial), solution, briefly=True, kernel=len(fixed) > 8)).solved:
                break
        if not found.solved and count == 1:
            return found
        fixed, solution, count = (trial, found, 2 * count) if found.solved else (fixed, solution, count // 2)
    return solution


def decide(
    model: Discrete, program: Program, relaxed: Solution, resolve: Callable[[Cases], Solution], gap: float
) -> Solution | None:
    """The best solution found with whole-numbered choices, and its gap. `resolve` solves with the choices fixed."""
    if all(batteries.is_decided(relaxed.z)[0] for batteries in model.batteries):
        return relaxed
    # A relaxed battery turns at a fraction of the price, and one that is nearly full has no room to round up.
    tried: dict[bytes, Solution] = {}
    for way in ((True, 0.5), (False, 0.5), (True, 0.999)):
        choices = rounded(model, relaxed.z, *way)
        if choices.upper.tobytes() not in tried and (way[1] == 0.5 or not next(iter(tried.values())).solved):
            tried[choices.upper.tobytes()] = resolve(choices)
    best = min(tried.values(), key=lambda found: found.objective if found.solved else np.inf)
    bound, outer = relaxed.objective, None

    def left() -> float:
        return max(best.objective - bound, 0.0) / max(abs(best.objective), 1.0) if best.solved else np.inf

    # On AC the linear model stands for the grid near the relaxed optimum alone: it may propose, but it bounds nothing.
    convex, turns = model.system.grid != "ac", [count for own in model.batteries for count in own.turns(relaxed.z)]
    coarse = bool(turns)  # the relaxation errs most in the number of turns, and that alone is quick to search
    thorough = convex or program.free.sum() <= _SMALL
    gap = gap if thorough else max(gap, _ROUNDING_LOSS)
    for _ in range(coarse + (_ROUNDS if thorough else 1)):
        if left() <= gap:
            break
        from ppdispatch.solve.integer import OuterApproximation

        outer = outer or OuterApproximation(program, relaxed.z)
        if best.solved:
            outer.add_tangents(best.z)
        whole = np.concatenate([own.choices[: 0 if coarse else None] for own in model.batteries])
        if (proposal := outer.solve(whole, turns, gap / 2)) is None:
            break
        z = proposal[0]
        other = resolve(rounded(model, z) if coarse else _choices(model, [z[own.choices] for own in model.batteries]))
        improved = other.solved and (not best.solved or other.objective < best.objective)
        raised = convex and proposal[1] > bound + gap * abs(bound) / 10
        best, bound = other if improved else best, proposal[1] if raised else bound
        if other.solved and not improved:
            outer.add_tangents(other.z)
        if not (improved or raised or coarse):
            break
        coarse = False
    return replace(best, gap=left()) if best.solved else None


def _choices(model: Discrete, choices: list[Floats] | list[None]) -> Cases:
    return reduce(or_, [batteries.decide(own) for batteries, own in zip(model.batteries, choices, strict=True)])


def rounded(model: Discrete, z: Floats, turning: bool = True, from_share: float = 0.5) -> Cases:
    return _choices(model, [batteries.rounded(z, turning, from_share) for batteries in model.batteries])


def undecided(model: Discrete) -> Cases:
    return _choices(model, [None] * len(model.batteries))


def start_without_relief(model: Opf, program: Program) -> None:
    """Start from the optimum that sheds and spills nothing, if there is one.

    With shedding allowed, an AC problem gains local optima that shed load for no need, and a flat start can end in one.
    """
    if model.system.grid == "ac" and len(model.operation.relief):
        strict = program.copy()
        strict.upper[model.operation.relief] = 0.0
        if (solution := attempt(strict, briefly=True)).solved:
            model.program.start = solution.z


def infeasible(system: System, violations: pd.DataFrame, remark: str = "") -> InfeasibleError:
    """The error that names the limits in the way. Columns before `et` say in which scenario or step."""
    lines, settings = [], system.settings
    for item in violations.head(_SHOWN).to_dict("records"):
        places = [] if item["limit"] == "total_emission_cap" else violations.columns[: violations.columns.get_loc("et")]
        where = "".join(f"{place} {item[place]}, " for place in places)
        name = f" ({item['name']})" if item["name"] != "" else ""
        lines.append(f"  {where}{item['et']} {item['element']}{name}: {item['limit']} by {item['excess']:.4g}")
        if item["et"] == "emission":
            lowest = getattr(settings, item["limit"])[item["element"]] + item["excess"]
            lines[-1] += (
                f"; the lowest that can be reached is {lowest:.6g} "
                f"{'t' if item['limit'].startswith('total') else 't/h'}"
            )
    if len(violations) > _SHOWN:
        lines.append(f"  and {len(violations) - _SHOWN} more, in .violations")
    notes = []
    if violations.limit.isin(["p_mw", "q_mvar"]).any():
        notes.append("Relaxing limits alone does not help: that much must be taken off each p_mw and q_mvar named.")
    if system.grid == "ac":
        notes.append("On AC this verdict is a local one: no start that was tried led to a solution.")
    if settings.lost_load_cost_per_mwh is None:
        notes.append("With lost_load_cost_per_mwh, load is shed at that price where that helps.")
    head = f"{remark}No operating point keeps all limits. The least relaxation that gives one:"
    return InfeasibleError("\n".join([head, *lines, " ".join(notes)]).strip(), violations)
