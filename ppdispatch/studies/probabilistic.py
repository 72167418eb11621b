"""The probabilistic optimal power flow: an OPF in each scenario."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ppdispatch.arguments import choice, flag, number, whole
from ppdispatch.arrays import Floats
from ppdispatch.errors import InfeasibleError, InputError, SolverError, warn
from ppdispatch.grid.conditions import Inputs
from ppdispatch.grid.inputs import read_inputs
from ppdispatch.grid.points import Key
from ppdispatch.grid.settings import ByPollutant, Settings
from ppdispatch.grid.system import System, read_system
from ppdispatch.grid.violations import FIELDS
from ppdispatch.model.opf import Opf
from ppdispatch.results.data import is_public, unknown_key
from ppdispatch.results.probabilistic import ProbabilisticResult
from ppdispatch.results.tables.readout import Readout
from ppdispatch.solve.workers import Workers
from ppdispatch.studies.batch import Batch, Outcome, known_cases, probabilistic_result
from ppdispatch.studies.remarks import remark_on, remark_on_costs
from ppdispatch.studies.solving import solve, start_without_relief
from ppdispatch.uncertainty.drawing import METHODS, Randomness, Sampler, replicates
from ppdispatch.uncertainty.scenarios import POINT_ESTIMATES, Scenarios, check_scenarios, joined, origin, spans_time
from ppdispatch.uncertainty.statistics import standard_error

_FIRST_ROUND = 256  # of sampling that may stop early; each later round doubles the count


def run_probabilistic_opf(
    net: pandapowerNet,
    *,
    grid: str = "ac",
    method: str = "sobol",
    samples: int = 1024,
    scenarios: Scenarios | None = None,
    target_stderr: float | None = None,
    keep: Sequence[Key] | None = None,
    max_memory_gb: float = 4.0,
    diagnose: bool = False,
    outages: bool = False,
    objective: str = "cost",
    emission_price: ByPollutant = 0.0,
    emission_cap: ByPollutant = None,
    flow_limit: str | None = None,
    optimize_taps: bool | None = None,
    duration_h: float = 1.0,
    lost_load_cost_per_mwh: float | None = None,
    spill_cost_per_mwh: float | None = None,
    seed: int = 0,
    n_jobs: int = 1,
    progress: bool | None = None,
    **options: Any,
) -> ProbabilisticResult:
    """Solve an OPF in each scenario of the net's uncertainty. The net is not changed.

    Args:
        method: "2pem" or "2m+1" (point estimates), or `samples` of "monte_carlo", "lhs" or "sobol". Your own
            `scenarios` take their place.
        target_stderr: stop sampling once the mean cost's standard error is this low. `samples` is then the most.
        keep: the keys to keep beside the totals, to save memory; "binding" keeps what `.binding()` needs.
        max_memory_gb: a request that would need more is refused.
        diagnose: whether to find, for each scenario without a solution, the limits in the way.
        outages: whether each gen and sgen is out at random, by its `forced_outage_rate`. Needs a method that samples.
        emission_cap: holds in each scenario.
        optimize_taps: as in `run_opf`. Taps are chosen at the forecast, and stay there in all scenarios.
        n_jobs: the number of workers. Results do not depend on it.
        progress: whether to show progress. By default it is shown on a terminal.

    The other arguments are those of `run_opf`.
    """
    system, workers = read_system(net, Settings.among(locals())), Workers(n_jobs, progress)
    flag("diagnose", diagnose), whole("seed", seed, 0), whole("samples", samples, 1)
    sampled = choice("method", method, METHODS) not in POINT_ESTIMATES and scenarios is None
    if target_stderr is not None and not (sampled and number("target_stderr", target_stderr, 0, above=True)):
        raise InputError("target_stderr needs a method that samples: 'monte_carlo', 'lhs' or 'sobol'.")
    if flag("outages", outages) and not sampled:
        raise InputError(
            "outages needs a method that samples. In your own scenarios, give ('gen', 'in_service') as 0 or 1."
        )
    kept, floats = _kept(system, keep)
    count = samples if sampled else 1 if scenarios is None else len(check_scenarios("scenarios", scenarios))
    _check_memory(count, floats, max_memory_gb)

    drawn, parts, batch = [], [], None
    with workers.bar(count, "Probabilistic OPF", "scenarios") as bar:
        for batch_of in (
            [scenarios]
            if scenarios is not None
            else _rounds(net, method, samples, seed, outages, target_stderr is not None)
        ):
            if spans_time(batch_of):
                raise InputError(
                    "These scenarios span time, and a probabilistic OPF has one step. Use run_two_stage(profiles=...)."
                )
            inputs = read_inputs(net, system, batch_of.values, len(batch_of), "scenarios")
            if batch is None:
                system = inputs.system
                remark_on_costs(system)
                model, tap = Opf(system, inputs.forecast(), free_taps=False), _taps(inputs)
                start_without_relief(model, model.taps.fixed(model.program, tap))
                batch = Batch(
                    model,
                    model.cases(inputs.forecast(), tap),
                    corners=outages or len(model.operation.relief) > 0,
                    keep=kept,
                )
            drawn.append((batch_of, inputs))
            tasks = ((model, inputs.take(rows), tap) for rows in batch.chunks(len(inputs), 1, workers))
            parts += batch.run(known_cases, tasks, workers, bar)
            used = joined([scenarios for scenarios, _ in drawn])
            if target_stderr is not None and (error := _cost_error(parts, used)) <= target_stderr:
                break
        else:
            if target_stderr is not None:
                warn(
                    f"After all {samples} samples the standard error is {error:.3g}, above target_stderr; "
                    "allow more samples."
                )
    result = probabilistic_result(
        system, Outcome.join(parts), used.weights, origin(used)[1], method=origin(used)[0], seed=seed
    )
    if diagnose:
        _diagnose(result, drawn, tap, workers)
    remark_on(system, result, "scenarios")
    return result


def _rounds(
    net: pandapowerNet, method: str, samples: int, seed: int, outages: bool, may_stop: bool
) -> Iterator[Scenarios]:
    randomness = Randomness(net, outages)
    if not randomness.variables:
        warn("The net has no uncertainty, so every scenario is the forecast. Add some with create_uncertainty.")
    if not may_stop:
        yield randomness.draw(method, samples, seed)
        return
    sampler, done = Sampler(randomness, method, replicates(samples), seed), 0
    while done < samples:
        count = min(max(done, _FIRST_ROUND), samples - done)
        yield sampler.next(count)
        done += count


def _taps(inputs: Inputs) -> Floats:
    """The best positions at the forecast or, where that has no solution, the net's own."""
    taps = inputs.system.taps
    if not len(taps):
        return taps.present
    model = Opf(inputs.system, inputs.forecast())
    try:
        return np.rint(model.taps.positions(solve(model).z))
    except (InfeasibleError, SolverError):
        warn("The forecast has no solution at which to choose the taps, so they keep their positions.")
        return taps.present


def _kept(system: System, keep: Sequence[Key] | None) -> tuple[list[Key] | None, int]:
    """The keys to keep, and how many numbers each scenario then takes."""
    model = Opf(system, Inputs(system).forecast(), free_taps=False)
    example = model.points(
        np.clip(model.program.start, model.program.lower, model.program.upper), model.program.row_give
    )
    drawn = 2 * len(system.units)
    if keep is None:
        arrays = [*vars(example).values(), *example.by_unit.values(), *example.totals.values()]
        return None, drawn + 2 * sum(array.size for array in arrays if isinstance(array, np.ndarray))
    readout = Readout(system, example)
    public = [key for key in readout if is_public(key)]
    keys: list[Key] = list(example.totals)
    for key in [keep] if isinstance(keep, str) or (isinstance(keep, tuple) and keep in public) else keep:
        if key != "binding" and key not in public:
            raise unknown_key(key, public)
        keys += [key for key in readout if key[0] == "binds"] if key == "binding" else [key]
    keys = list(dict.fromkeys(keys))
    sizes = (1 if key in example.totals else len(system.catalogue.index[key[-2]]) for key in keys)
    return keys, drawn + 2 * sum(sizes)


def _check_memory(count: int, floats: int, max_memory_gb: float) -> None:
    needed = count * floats * 8 / 1e9
    if needed > number("max_memory_gb", max_memory_gb, 0, above=True):
        raise InputError(
            f"{count:,} scenarios would need about {needed:,.1f} GB, and max_memory_gb is {max_memory_gb:g}. "
            "Keep fewer columns (keep=['cost']), draw fewer samples, or raise max_memory_gb."
        )


def _cost_error(parts: list[Outcome], scenarios: Scenarios) -> float:
    costs = np.concatenate([part.total("cost") for part in parts])
    solved = np.concatenate([part.solved for part in parts])
    return (
        float(standard_error(costs, np.full(len(costs), 1 / len(costs)), origin(scenarios)[1][solved]))
        if len(costs)
        else np.nan
    )


def _diagnose(
    result: ProbabilisticResult, drawn: list[tuple[Scenarios, Inputs]], tap: Floats, workers: Workers
) -> None:
    labels = result.failed.index
    tasks = [
        (inputs.take([row]), tap)
        for scenarios, inputs in drawn
        for row in np.flatnonzero(scenarios.weights.index.isin(labels))
    ]
    reasons: list[str] = []
    tables: dict[Any, pd.DataFrame] = {}
    with workers.bar(len(tasks), "Diagnosis", "scenarios") as bar:
        for label, (reason, violations) in zip(labels, workers.map(_reason, tasks), strict=True):
            reasons.append(reason)
            tables |= {} if violations is None else {label: violations}
            bar.update()
    result.failed["reason"] = pd.Series(reasons, labels, object)
    empty = pd.DataFrame(columns=["scenario", *FIELDS[1:]])
    result.violations = (
        pd.concat(tables, names=["scenario"]).reset_index(level=0).reset_index(drop=True) if tables else empty
    )


def _reason(inputs: Inputs, tap: Floats) -> tuple[str, pd.DataFrame | None]:
    model = Opf(inputs.system, inputs.conditions(), free_taps=False)
    try:
        solve(model, model.taps.fixed(model.program, tap))
    except InfeasibleError as error:
        return str(error), error.violations
    except SolverError as error:
        return str(error), None
    return "A longer search does find a solution; solve this scenario with run_opf.", None
