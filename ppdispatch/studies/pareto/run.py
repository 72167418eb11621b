"""The front of cost against emission."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet
from scipy.interpolate import PchipInterpolator

from ppdispatch.arguments import choice, whole
from ppdispatch.arrays import Floats
from ppdispatch.components.commitment.unit_commitment import Commitment
from ppdispatch.components.emissions import Emissions
from ppdispatch.errors import DispatchError, InputError, SolverError, warn
from ppdispatch.grid.settings import ByPollutant, Settings
from ppdispatch.inputs.reading import check_components, read_forecast
from ppdispatch.inputs.values import Inputs
from ppdispatch.points.points import Points
from ppdispatch.problems.risk import NEUTRAL
from ppdispatch.results.data import ResultData
from ppdispatch.results.pareto import ParetoResult
from ppdispatch.search.front import front
from ppdispatch.solve.watch import OutOfTime, current, overtime, searching_for, watched
from ppdispatch.solve.workers import Workers
from ppdispatch.studies.arguments import AnyScenarios, Contingencies, Extra, Profiles
from ppdispatch.studies.memory import check_memory, program_gb
from ppdispatch.studies.pareto.tradeoffs import FRONT_CAP, Deterministic, SinglePeriod, Stochastic
from ppdispatch.studies.remarks import remark_on, remark_on_costs
from ppdispatch.studies.two_stage.run import check_for_optimising
from ppdispatch.studies.two_stage.study import Sampling, read_study

_SAME = 1e-6  # ends that differ by less than this share are one point
_SHARE_OF_ENDS = 0.25  # of a time limit, for the whole-numbered choices of both
_LOST_LOAD_COST = 10_000.0  # per MWh in real time, as in `run_two_stage`


@watched
def run_pareto(
    net: pandapowerNet,
    *,
    grid: str = "ac",
    search: Any = "epsilon",
    points: int = 21,
    evaluations: int = 10_000,
    method: str | None = None,
    samples: int = 32,
    scenarios: AnyScenarios = None,
    profiles: Profiles | None = None,
    settlement: str | None = None,
    emission_price: ByPollutant = 0.0,
    emission_cap: ByPollutant = None,
    gap: float | None = None,
    flow_limit: str | None = None,
    optimize_taps: bool | None = None,
    duration_h: float | None = None,
    lost_load_cost_per_mwh: float | None = None,
    spill_cost_per_mwh: float | None = None,
    contingencies: Contingencies = None,
    security: str = "preventive",
    response_min: float = 15.0,
    participation: str = "slack",
    extra: Extra = None,
    seed: int = 0,
    n_jobs: int = 1,
    max_memory_gb: float | None = None,
    time_limit_s: float | None = None,
    progress: bool | None = None,
    **options: Any,
) -> ParetoResult:
    """Find the operating points at which cost cannot fall unless CO₂ rises. The net is not changed.

    Args:
        search: "epsilon" for the exact front, evenly spread. "moia" (the immune algorithm), "nsga2", or any pymoo
            algorithm object search for it with `evaluations` candidates.
        points: the number of points; a search may find fewer.
        method: with this, or with `scenarios`, the points are two-stage schedules, as in `run_two_stage`. Load is
            then shed in real time at 10,000 per MWh, unless you give another price.
        profiles: with these, the points are schedules over time, as in `run_schedule`.
        emission_cap: needs search="epsilon". A cap on CO₂ cuts off the front's cheap end.
        time_limit_s: at this time, the front as far as it is known is returned, with a warning.

    The other arguments are those of `run_opf` and `run_two_stage`.
    """
    whole("points", points, 2)
    whole("evaluations", evaluations, 1)
    whole("seed", seed, 0)
    if isinstance(search, str | type) or not hasattr(search, "ask"):
        choice("search", search, ("epsilon", "moia", "nsga2"))
    workers = Workers(n_jobs, progress)
    settings = Settings(
        grid=grid,
        emission_price=emission_price,
        emission_cap=emission_cap,
        flow_limit=flow_limit,
        optimize_taps=optimize_taps,
        lost_load_cost_per_mwh=lost_load_cost_per_mwh,
        spill_cost_per_mwh=spill_cost_per_mwh,
        contingencies=contingencies,
        security=security,
        response_min=response_min,
        participation=participation,
        gap=gap,
        options=options,
    )
    if method is not None or scenarios is not None:
        if lost_load_cost_per_mwh is None:
            settings = replace(settings, lost_load_cost_per_mwh=_LOST_LOAD_COST)
        sampling = Sampling(method or "2pem", samples, scenarios, seed, is_checked=False)
        study = read_study(
            net,
            settings,
            sampling,
            workers,
            profiles=profiles,
            settlement=settlement,
            duration_h=duration_h,
            extra=extra,
            max_memory_gb=max_memory_gb,
            in_one_program=search == "epsilon",
        )
        check_for_optimising(study.used, NEUTRAL)
        tradeoff: Deterministic = Stochastic(study)
    elif settlement is not None:
        raise InputError("settlement is that of a two-stage schedule; give method or scenarios too.")
    else:
        tradeoff = _deterministic(*read_forecast(net, profiles, settings, duration_h, extra), max_memory_gb)
    system = tradeoff.system
    system[Emissions].require("co2", "A front")
    if system.settings.capped and search != "epsilon":
        raise InputError("emission_cap needs search='epsilon'; the evolutionary searches do not model it.")
    if search != "epsilon":
        system[Commitment].refuse("an evolutionary search", "search='epsilon'")
    found = (
        _exact(tradeoff, points, workers)
        if search == "epsilon"
        else _evolved(tradeoff, search, points, evaluations, seed, workers)
    )

    rows = pd.RangeIndex(len(found) // len(system.hours), name="point")
    if len(rows) == 1:
        warn("The cheapest operating point is also the cleanest, so the front is that one point.")
    rows = (
        rows if tradeoff.times is None else pd.MultiIndex.from_product([rows, tradeoff.times], names=["point", "time"])
    )
    result = ParetoResult(
        ResultData.of(
            system, found, rows, search=search if isinstance(search, str) else type(search).__name__, seed=seed
        )
    )
    remark_on(system, result, "rows of the front")
    return result


def _deterministic(inputs: Inputs, times: pd.Index | None, max_memory_gb: float | None) -> Deterministic:
    steps = len(inputs)
    check_memory(f"{steps:,} steps in one program", program_gb(inputs.system, steps), max_memory_gb, "Use fewer steps")
    check_components(inputs)
    remark_on_costs(inputs.system)
    is_one_batch = times is None and not inputs.system.units.committable.any()
    kind = SinglePeriod if is_one_batch else Deterministic
    return kind(inputs.system, inputs.conditions(), times)


def _exact(tradeoff: Deterministic, count: int, workers: Workers) -> Points:
    """The ε-constraint method. Each round lays the caps evenly along the front as far as it is known."""
    with searching_for(_SHARE_OF_ENDS):
        cheapest, cleanest = tradeoff.ends
    known = np.vstack([tradeoff.totals(end) for end in tradeoff.ends])
    span = np.abs(known[1] - known[0])
    if (span <= _SAME * np.abs(known).max(axis=0)).any():
        return cheapest if span[1] <= _SAME * abs(known[0, 1]) else cleanest
    rounds = [min(count, 10), count, count] if tradeoff.is_quick else [min(count, 7), count]
    traced: list[Points] = []
    last_round = 0  # where it starts among those
    try:
        with workers.bar(len(rounds), "Exact front", "rounds") as bar:
            for size in rounds if count > 2 else ():
                caps = _even_caps(np.vstack([known, *map(tradeoff.totals, traced)]), span, size)
                last_round = len(traced)
                for point in tradeoff.at_caps(caps):
                    traced.append(point)  # one by one, so that they outlast the time limit
                bar.update()
    except OutOfTime:
        last_round = 0
        warn(f"The time limit ({current().limit_in_words}) left the front with fewer points, or less even ones.")
    return _undominated(tradeoff, _stacked([cheapest, *traced[last_round:], cleanest]), count)


def _even_caps(known: Floats, span: Floats, size: int) -> Floats:
    """The caps of `size` points, less both ends. `known` are costs and emissions, with those of the ends first."""
    ordered = known[np.argsort(-known[:, 1])]
    along = np.append(0, np.cumsum(np.linalg.norm(np.diff(ordered / span, axis=0), axis=1)))
    apart = np.append(True, np.diff(along) > _SAME)
    caps = PchipInterpolator(along[apart], ordered[apart, 1])(np.linspace(0, along[-1], size)[1:-1])
    if len(known) == 2:  # a smooth front is a parabola at its clean end
        return known[1, 1] + (caps - known[1, 1]) ** 2 / span[1]
    return caps


def _stacked(found: list[Points]) -> Points:
    """The points of a front, without what only the caps that traced it have added."""
    shared = set.intersection(*(set(points.totals) for points in found))
    stacked = Points.stack(found)
    totals = {key: values for key, values in stacked.totals.items() if key in shared}
    binding = {limit: binds for limit, binds in stacked.binding.items() if limit.column != FRONT_CAP}
    return replace(stacked, totals=totals, binding=binding)


def _evolved(tradeoff: Deterministic, search: Any, count: int, evaluations: int, seed: int, workers: Workers) -> Points:
    """The front that an evolutionary algorithm finds."""
    from pymoo.algorithms.moo.nsga2 import NSGA2  # pymoo takes a while to import
    from pymoo.core.problem import Problem

    from ppdispatch.search.immune import MOIA

    with searching_for(_SHARE_OF_ENDS):
        genes = tradeoff.encoding.genes
    if not len(genes.start):
        return tradeoff.ends[0]

    class Dispatch(Problem):
        """Cost and emission of the candidates. One that cannot be completed breaks the constraint."""

        def _evaluate(self, x: Floats, out: dict[str, Any], *args: Any, **kwargs: Any) -> None:
            points, solved = tradeoff.candidates(genes.repaired(x), verify=False)
            out["F"] = np.full((len(x), 2), 1e20)
            out["G"] = np.where(solved, 0.0, 1.0)
            out["F"][solved] = tradeoff.totals(points)
            bar.update(len(x))

    algorithm = {"moia": MOIA, "nsga2": NSGA2}[search](pop_size=count) if isinstance(search, str) else search
    with workers.bar(evaluations, "Searching the front", "candidates") as bar:
        problem = Dispatch(n_var=len(genes.start), n_obj=2, n_ieq_constr=1, xl=genes.lower, xu=genes.upper)
        with _unfit_refused(algorithm):
            best = _best_genes(problem, algorithm, evaluations, seed)
    if best is None:
        raise SolverError(
            "The search found no feasible point. search='epsilon' finds the front, or names the limits in the way."
        )
    with overtime():
        points, is_verified = tradeoff.candidates(genes.repaired(np.atleast_2d(best)), verify=True)
    if not is_verified.any():
        raise SolverError("The search found no point that passed verification.")
    if not is_verified.all():
        warn(f"{(~is_verified).sum()} points that the search found failed verification, and are left out.")
    return _undominated(tradeoff, points, count)


def _best_genes(problem: Any, algorithm: Any, evaluations: int, seed: int) -> Floats | None:
    """Those of the feasible members of the algorithm's front: at its end, or when the time is up."""
    from pymoo.optimize import minimize  # pymoo takes a while to import

    latest: list[Any] = []  # the algorithm, once it has a generation

    def note(running: Any) -> None:
        latest[:] = [running]
        if algorithm.callback is not None:
            algorithm.callback(running)

    try:
        return minimize(problem, algorithm, ("n_eval", evaluations), seed=seed, callback=note).X
    except OutOfTime:
        best = latest[0].result().X if latest else None
        if best is None:
            raise
        done = latest[0].evaluator.n_eval
        limit = current().limit_in_words
        warn(f"The time limit ({limit}) ended the search after {done:,} of {evaluations:,} evaluations.")
        return best


@contextmanager
def _unfit_refused(algorithm: Any) -> Iterator[None]:
    """pymoo's algorithms do not say which problems they take. One that does not fit fails somewhere within."""
    name = type(algorithm).__name__
    needs = "two objectives, a constraint and real variables, as NSGA2 and SMSEMOA do"
    if type(algorithm).__module__.startswith("pymoo.algorithms.soo"):
        raise InputError(f"search is pymoo's {name}, which has one objective. It must take {needs}.")
    try:
        yield
    except (DispatchError, OutOfTime):
        raise
    except Exception as error:
        raise InputError(
            f"search is {name}, which failed on this problem ({error!r}). It must take {needs}."
        ) from error


def _undominated(tradeoff: Deterministic, points: Points, count: int) -> Points:
    steps = len(tradeoff.system.hours)
    totals = tradeoff.totals(points)
    kept = front(totals, count)
    # Several caps that lead to one commitment can give one point, but for the solver's tolerance.
    is_new = (np.abs(np.diff(totals[kept], axis=0)) > _SAME * np.ptp(totals[kept], axis=0)).any(axis=1)
    kept = kept[np.append(is_new, True)] if tradeoff.system.units.committable.any() else kept
    return points[(steps * kept[:, None] + np.arange(steps)).ravel()]
