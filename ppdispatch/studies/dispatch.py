"""Probabilistic economic dispatch with outages (Osório et al. 2015)."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ppdispatch.arguments import choice, number, whole
from ppdispatch.arrays import Floats
from ppdispatch.errors import InputError, listing, warn
from ppdispatch.grid.conditions import Conditions, Inputs
from ppdispatch.grid.inputs import read_inputs
from ppdispatch.grid.settings import ByPollutant, Settings
from ppdispatch.grid.system import System, read_system
from ppdispatch.grid.table import Tables
from ppdispatch.model.opf import Opf
from ppdispatch.results.base import Result
from ppdispatch.results.dispatch import DispatchResult
from ppdispatch.results.pareto import ParetoResult
from ppdispatch.results.probabilistic import ProbabilisticResult
from ppdispatch.results.weighting import weighting_of
from ppdispatch.schema import UNIT_TABLES
from ppdispatch.solve.plate import Rows, beyond_merit_order, concave_units, dispatch_rows
from ppdispatch.solve.workers import Workers
from ppdispatch.studies.batch import Batch, Outcome, probabilistic_result
from ppdispatch.studies.remarks import remark_on_costs
from ppdispatch.uncertainty import states as discrete
from ppdispatch.uncertainty.drawing import Randomness

_MOST_ROWS = 400_000
_MOST_CELLS = 12_000_000  # rows times units
_MOST_SOLVES = 100_000  # rows for the batch solver


def run_probabilistic_dispatch(
    net: pandapowerNet,
    *,
    outages: str = "redispatch",
    states: int | None = None,
    outage_states: int = 16_384,
    previous: Result | Mapping[tuple[str, str], Any] | None = None,
    previous_states: int = 32,
    previous_method: str = "joint",
    objective: str = "cost",
    emission_price: ByPollutant = 0.0,
    emission_cap: ByPollutant = None,
    duration_h: float = 1.0,
    lost_load_cost_per_mwh: float = 10_000.0,
    spill_cost_per_mwh: float = 0.0,
    seed: int = 0,
) -> DispatchResult:
    """Dispatch every state of the net's uncertainty and outages, on a copper plate. The net is not changed.

    Args:
        outages: "none"; "redispatch", where the other units take up the loss within their ramps; or "convolution",
            the paper's way, where a failed unit's whole rating counts as unserved.
        states: of each uncertain input. The default is 3,501, or fewer for several inputs.
        outage_states: beyond this many, the likeliest are taken and the rest are sampled; see `.error_bound`.
        previous: the step before, from which ramps start: its result (over time, the last step), or
            `{("gen", "p_mw"): {0: 40.0}}`. The default
            is the net's `previous_p_mw`.
        previous_states: the number of states by which a previous result is represented. `previous_method` is
            "joint", or the paper's "quantiles".
        spill_cost_per_mwh: the price of the dump load.

    The other arguments are those of `run_opf`.
    """
    number("lost_load_cost_per_mwh", lost_load_cost_per_mwh)
    number("spill_cost_per_mwh", spill_cost_per_mwh)
    system = read_system(net, Settings.among(locals(), grid="copperplate"))
    choice("outages", outages, ("none", "convolution", "redispatch"))
    choice("previous_method", previous_method, ("joint", "quantiles"))
    rng = np.random.default_rng(whole("seed", seed, 0))
    unramped = replace(system, limits=[limit for limit in system.limits if not limit.column.startswith("ramp")])
    scenarios = discrete.input_states(Randomness(net), states)
    inputs = read_inputs(net, unramped, scenarios.values, len(scenarios), "states")
    system, conditions = inputs.system, inputs.conditions()
    remark_on_costs(system)

    floor, ceiling, chance = _reach(
        net, inputs, previous, whole("previous_states", previous_states, 1), previous_method
    )
    failures = discrete.outage_states(
        system.outage_rate * (outages != "none"), whole("outage_states", outage_states, 4), rng
    )
    outage, before = (index.ravel() for index in np.indices((len(failures.out), len(chance))))
    beyond = beyond_merit_order(system, conditions)
    most = _MOST_SOLVES if beyond else min(_MOST_ROWS, _MOST_CELLS // len(system.units))
    cases = failures.probability[outage] * chance[before]
    case, state, weights, thinning = discrete.pair(cases, scenarios.weights.to_numpy(), most, rng)
    rows = Rows(state, case, failures.out[outage], floor[before], ceiling[before])
    if beyond:
        outcome = _by_batch_solver(system, conditions, rows, beyond, outages)
    else:
        if outages == "convolution" and (boundless := failures.out.any(axis=0) & np.isinf(conditions.p_max[0])).any():
            raise InputError(
                f"{system.units.names(boundless)} has no max_p_mw, which outages='convolution' counts as unserved. "
                "Give it one, or use 'redispatch'."
            )
        points, solved = dispatch_rows(system, conditions, rows, redispatch=outages != "convolution")
        outcome = Outcome(points, solved, np.zeros_like(solved))

    # Hoeffding's bound: the sampled states' and the thinned cases' errors are independent, and each is bounded.
    sampled = failures.sampled[outage]
    bound = np.sqrt(
        np.log(2 / 0.05)
        / 2
        * ((failures.probability[failures.sampled] ** 2).sum() + ((cases * thinning)[~sampled] ** 2).sum())
    )
    labelled = pd.Series(weights, pd.RangeIndex(len(weights), name="state"), name="weight")
    stated = {"method": "states", "outages": outages, "seed": seed, "error_bound": float(bound)}
    result = probabilistic_result(
        system, outcome, labelled, np.where(sampled, outage, -1)[case], kind=DispatchResult, **stated
    )
    if len(result.failed):
        warn(weighting_of(result).left_out())
    return result


def _reach(net: pandapowerNet, inputs: Inputs, previous: Any, count: int, method: str) -> tuple[Floats, Floats, Floats]:
    """The least and the most (previous states, units) that ramps allow, and those states' probabilities."""
    system, units = inputs.system, inputs.system.units
    down, up = (
        np.nan_to_num(units.column(Tables(net), f"ramp_{way}_mw_per_h"), nan=np.inf) * system.settings.duration_h
        for way in ("down", "up")
    )
    ramped = units.controls_p & np.isfinite(np.minimum(down, up))
    outputs, weights = system.previous[None].copy(), np.ones(1)
    if previous is not None:
        if not ramped.any():
            warn("previous has no effect: no unit has a ramp limit.")
        outputs, weights = _previous_outputs(system, previous, ramped)
    if len(weights) > 1:
        own, outputs = outputs[:, ramped], np.full((count, len(units)), np.nan)
        width = np.abs(units.p[units.kind == "load"]).sum() / 1499 or 1.0  # the paper's 1,500 bins
        own, weights = (
            discrete.joint_states(own, weights, count)
            if method == "joint"
            else discrete.quantile_states(own, weights, count, width)
        )
        outputs = outputs[: len(weights)]
        outputs[:, ramped] = own
    outputs = np.where(ramped, outputs, np.nan)
    unknown = np.isnan(outputs)
    return np.where(unknown, -np.inf, outputs - down), np.where(unknown, np.inf, outputs + up), weights


def _previous_outputs(system: System, previous: Any, ramped: np.ndarray) -> tuple[Floats, Floats]:
    if isinstance(previous, Result):
        if not len(previous) or (isinstance(previous, ParetoResult) and len(previous.front) > 1):
            raise InputError("previous must end in one operating point, or in a distribution; give it as a dict.")
        weights = np.ones(1)
        rows: Any = slice(-1, None)
        if isinstance(previous, ProbabilisticResult):
            weighting_of(previous).require_samples("previous states")
            if ramped.any():
                weighting_of(previous).require_mean()
                rows, weights, _ = weighting_of(previous).by_step()[-1]
        frames = {et: previous[et, "p_mw"].iloc[rows] for et in set(system.units.kind[ramped])}
    elif isinstance(previous, Mapping) and all(
        isinstance(key, tuple) and key[0] in UNIT_TABLES and key[1:] == ("p_mw",) and hasattr(own, "items")
        for key, own in previous.items()
    ):
        weights = np.ones(1)
        frames = {
            key[0]: pd.DataFrame([{k: number(f"previous[{key}]", v) for k, v in dict(own).items()}])
            for key, own in previous.items()
        }
    else:
        raise InputError("previous must be a result, or a dict such as {('gen', 'p_mw'): {0: 40.0}}.")
    outputs = np.tile(system.previous, (len(weights), 1))
    for et, frame in frames.items():
        if len(unknown := frame.columns.difference(system.catalogue.index.get(et, []))):
            raise InputError(f"previous names {et} {listing(unknown)}, which is not in the net.")
        at = system.units.of(et)[np.isin(system.units.element[system.units.of(et)], frame.columns)]
        outputs[:, at] = frame[system.units.element[at]]
    return outputs, weights


def _by_batch_solver(system: System, conditions: Conditions, rows: Rows, beyond: str, outages: str) -> Outcome:
    """For what the merit order does not model: an OPF in each state."""
    if (concave := concave_units(system, conditions)).any():
        raise InputError(
            f"{system.units.names(concave)} has a concave cost, "
            f"whose global optimum cannot be found together with {beyond}."
        )
    if outages == "convolution":
        raise InputError(f"outages='convolution' cannot be combined with {beyond}; use 'redispatch'.")

    def state(at: slice) -> Conditions:
        own, case = conditions[rows.state[at]], rows.case[at]
        # A unit that was out, or below its minimum, may always come back to that minimum.
        p_min, p_max = (np.clip(reach[case], own.p_min, own.p_max) for reach in (rows.floor, rows.ceiling))
        running = ~rows.out[case]
        powers = {"p_min": p_min, "p_max": p_max, "minimum": own.minimum, "available": own.available}
        stopped: dict[str, Any] = {name: np.where(running, power, 0.0) for name, power in powers.items()}
        return replace(own, **stopped, running=running.astype(float))

    model, workers = Opf(system, conditions[len(conditions) // 2 :][:1], free_taps=False), Workers()
    batch = Batch(model, model.cases(model.conditions, system.taps.present), corners=True)
    tasks = ((state(at), system.taps.present) for at in batch.chunks(len(rows.case), 1, workers))
    with workers.bar(len(rows.case), "Probabilistic dispatch", "states") as bar:
        return Outcome.join(batch.run(model.cases, tasks, workers, bar))
