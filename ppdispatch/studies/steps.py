"""A horizon's steps as a batch, each by itself: the answer where nothing links them, and else a quick check."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ppdispatch.arrays import Bools, Ints
from ppdispatch.components.battery_modes import BatteryModes
from ppdispatch.components.battery_wear import BatteryWear
from ppdispatch.components.component import active
from ppdispatch.components.connection import Connection
from ppdispatch.components.dcline import DcLines
from ppdispatch.components.emission_caps import EmissionCaps
from ppdispatch.components.emissions import Emissions
from ppdispatch.components.export_price import ExportPrice
from ppdispatch.components.generation import Generation
from ppdispatch.components.imbalance.imbalance_cost import Imbalance
from ppdispatch.components.islands import Islands
from ppdispatch.components.load_shedding import LoadShedding
from ppdispatch.components.market import Market
from ppdispatch.components.objectives import GridObjectives
from ppdispatch.components.prohibited_zones import ProhibitedZones
from ppdispatch.components.ramps.ramp_limits import Ramps
from ppdispatch.components.reserves.operating_reserves import Reserves
from ppdispatch.components.security.security import Security
from ppdispatch.components.storage import Storage
from ppdispatch.components.user.terms import UserTerms
from ppdispatch.components.valve_points import ValvePoints
from ppdispatch.components.vpp import VirtualPowerPlants
from ppdispatch.errors import InfeasibleError, warn
from ppdispatch.grid.conditions import Conditions
from ppdispatch.grid.system import System
from ppdispatch.model.scale import Scale
from ppdispatch.points.points import Points
from ppdispatch.problems.opf import Opf
from ppdispatch.problems.problem import over_time
from ppdispatch.problems.violations import SEVERITY
from ppdispatch.solve.relaxation import CLEARLY_SOME
from ppdispatch.solve.watch import searching_for, under, without_progress_line
from ppdispatch.solve.workers import Workers
from ppdispatch.studies.batch import Outcome
from ppdispatch.studies.infeasibility import infeasible
from ppdispatch.studies.remarks import remark_on_rejections, remark_on_time_limit
from ppdispatch.studies.security.batch import batch_of
from ppdispatch.studies.solving import by_step, optimum_or_violations, start_without_relief, ties_unbroken
from ppdispatch.studies.verified import Violated

ConditionsOf = Callable[[Any], Conditions]  # of some steps, so that those of a year need not all be held at once

# What a batch of steps honours, as long as none of them says that it links the steps.
_ALLOWED = (
    BatteryModes,
    BatteryWear,
    Connection,
    DcLines,
    EmissionCaps,
    Emissions,
    ExportPrice,
    Generation,
    GridObjectives,
    Imbalance,
    Islands,
    LoadShedding,
    Market,
    ProhibitedZones,
    Ramps,
    Reserves,
    Security,
    Storage,
    UserTerms,
    ValvePoints,
    VirtualPowerPlants,
)
_LEAST_STEPS = 8
_LEAST_SIZE = 1000  # steps times nodes and units, from which a batch is worth its set-up
_SAMPLED_STEPS = 256  # from which the typical step and the solver's units are chosen
_STEPS_PER_DIAGNOSIS = 256
_FAIL_ALONE = (
    "Some steps fail even by themselves, with batteries at full power and no ramps. "
    "Once those are mended, the links between the steps may ask for more. "
)


def runs_as_batch(system: System, movable: Bools) -> bool:
    """Whether each step is a problem of its own, and the horizon is long or has pieces to choose among."""
    steps = len(system.hours)
    is_long = steps >= _LEAST_STEPS and steps * (system.network.size + len(system.units)) >= _LEAST_SIZE
    if not (is_long or (steps > 1 and system.units.has_pieces.any())):
        return False
    if system.settings.total_emission_cap or system.settings.objective_caps:
        return False
    return all(isinstance(each, _ALLOWED) and not each.links_steps(system, movable) for each in active(system))


def step_by_step(system: System, conditions_of: ConditionsOf, times: pd.Index, workers: Workers) -> Points:
    """The best points of steps that nothing links."""
    problem = _typical_step(system, conditions_of, len(times))
    if system.units.has_pieces.any():
        return _by_a_search_each(problem, conditions_of, times, workers)
    # A step that the kernel fails on is taken up below. One at which it fails only on a second goal would not be.
    batch = batch_of(problem, corners=True, careful=system.settings.ranked)
    tasks = ((steps,) for steps in batch.chunks(len(times), 1, workers))
    with workers.bar(len(times), "Schedule", "steps") as bar:
        outcome = Outcome.join(batch.run(conditions_of, tasks, workers, bar))
    points = outcome.values
    failed = np.flatnonzero(~outcome.solved)
    if len(failed):
        others, others_gap = _solve_or_diagnose(problem, conditions_of, failed, times)
        points = Points.stack([points, others])[np.argsort(np.append(np.flatnonzero(outcome.solved), failed))]
        outcome = replace(outcome, gap=max(outcome.gap, others_gap))
    remark_on_rejections(outcome.rejected, 0, "steps")
    if outcome.tied:
        warn(ties_unbroken(system, f" in {outcome.tied} steps"))
    system[Storage].follow_charge(system, points)
    return over_time(system, points, outcome.gap)


def _by_a_search_each(problem: Opf, conditions_of: ConditionsOf, times: pd.Index, workers: Workers) -> Points:
    """The kernel cannot choose among pieces."""
    steps = np.arange(len(times))
    with workers.bar(len(times), "Schedule", "steps") as bar, under(without_progress_line()):
        points, gap = _one_by_one(problem, conditions_of, steps, times, [], bar.update)
    problem.system[Storage].follow_charge(problem.system, points)
    return over_time(problem.system, points, gap)


def check_each_step(system: System, conditions: Conditions, times: pd.Index) -> None:
    """Raise if some linked steps have no solution even without their links."""
    from ppdispatch.solve.batch.solver import FAR, BatchSolver  # numba takes a while to import

    unlinked = system.having(total_emission_cap=None).with_component(system[UserTerms].of_single_steps())
    problem = _typical_step(unlinked, conditions.__getitem__, len(times))
    if not _suits_kernel(problem):
        return
    solver = BatchSolver(problem.program, problem.cases(problem.conditions), FAR)
    chunks = (conditions[first : first + solver.chunk] for first in range(0, len(times), solver.chunk))
    solved = np.concatenate([solver.solve(problem.cases(chunk), fall_back=False).solved for chunk in chunks])
    tables, _ = _clear_violations(problem, conditions.__getitem__, np.flatnonzero(~solved))
    if tables:
        raise _infeasible_steps(system, tables, times, _FAIL_ALONE)


def _suits_kernel(problem: Opf) -> bool:
    from ppdispatch.solve.batch.tape import can_evaluate  # numba takes a while to import

    return can_evaluate(problem.program)


def _typical_step(system: System, conditions_of: ConditionsOf, steps: int) -> Opf:
    """The problem of any one step, set up for that with the median balance of given and available power."""
    sample = conditions_of(np.unique(np.linspace(0, steps - 1, _SAMPLED_STEPS).astype(np.int64)))
    surplus = np.nan_to_num(sample.p_max, posinf=0.0) @ system.units.sign
    median = np.argsort(surplus, kind="stable")[len(surplus) // 2]
    problem = Opf(system, sample[[median]], alone=True, scale=Scale.of(system, sample))
    start_without_relief(problem)
    return problem


def _solve_or_diagnose(problem: Opf, conditions_of: ConditionsOf, steps: Ints, times: pd.Index) -> tuple[Points, float]:
    """Of the steps that the batch has not solved: their points and widest gap, or the error that names all limits."""
    tables, in_doubt = _clear_violations(problem, conditions_of, steps)
    return _one_by_one(problem, conditions_of, in_doubt, times, tables, lambda: None)


def _one_by_one(
    problem: Opf,
    conditions_of: ConditionsOf,
    steps: Ints,
    times: pd.Index,
    tables: list[pd.DataFrame],
    on_step: Callable[[], object],
) -> tuple[Points, float]:
    """The same, where other steps are known to break these `tables` of limits. Each gets its share of the time."""
    solved = []
    remark = ""
    for done, step in enumerate(steps):
        try:
            with searching_for(1 / (len(steps) - done + 1)):
                solved.append(optimum_or_violations(problem, conditions_of([step]), remarks_on_time=False))
        except Violated as verdict:
            tables = [*tables, verdict.violations.assign(row=step)]
            remark = remark or verdict.remark
        on_step()
    if tables:
        raise _infeasible_steps(problem.system, tables, times, remark)
    gap = max(each.solution.gap for each in solved)
    if any(each.solution.is_cut_short for each in solved):
        remark_on_time_limit(gap)
    return Points.stack([each.points for each in solved]), gap


def _clear_violations(problem: Opf, conditions_of: ConditionsOf, steps: Ints) -> tuple[list[pd.DataFrame], Ints]:
    """Tables of the limits that these steps cannot keep, found as a batch; and the steps that are still in doubt."""
    from ppdispatch.solve.batch.relaxing import CaseRelaxer  # numba takes a while to import

    if not len(steps) or not _suits_kernel(problem):
        return [], steps
    relaxer = CaseRelaxer(problem.program)
    tables = []
    in_doubt = []
    for first in range(0, len(steps), _STEPS_PER_DIAGNOSIS):
        some = steps[first : first + _STEPS_PER_DIAGNOSIS]
        conditions = conditions_of(some)
        z, largest = relaxer.solve(problem.cases(conditions))
        is_clear = largest > CLEARLY_SOME
        in_doubt.append(some[~is_clear])
        if is_clear.any():
            table = problem.violations(z[is_clear], conditions[is_clear])
            tables.append(table.assign(row=some[is_clear][table.row.to_numpy(int)]))
    return tables, np.concatenate(in_doubt)


def _infeasible_steps(system: System, tables: list[pd.DataFrame], times: pd.Index, remark: str) -> InfeasibleError:
    worst_first = pd.concat(tables).sort_values(SEVERITY, ascending=False, kind="stable", ignore_index=True)
    return infeasible(system, by_step(times)(worst_first), remark)
