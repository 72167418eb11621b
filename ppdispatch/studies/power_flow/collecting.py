"""Many scenarios through the power flow, a chunk at a time, into a result with little more than their voltages."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from ppdispatch.arrays import Bools, Floats, Ints
from ppdispatch.errors import warn
from ppdispatch.inputs.values import Inputs
from ppdispatch.points.points import Key, Points
from ppdispatch.power_flow.flows import PowerFlows
from ppdispatch.power_flow.solver import FlowState
from ppdispatch.power_flow.tally import LimitList, Tally
from ppdispatch.results.data import ResultData, is_public
from ppdispatch.results.power_flow import VIOLATED, PowerFlowResult
from ppdispatch.results.tables.readout import BINDS, BINDS_BY_NAME, LOSSES, Readout
from ppdispatch.solve.watch import OutOfTime, current
from ppdispatch.solve.workers import Workers
from ppdispatch.studies.arguments import keys_to_keep
from ppdispatch.uncertainty.scenarios import Scenarios, origin

_CHUNKS_IN_A_TASK = 4  # so that sending the grid to another process is worth it
_NO_PRICES = (("bus", "lam_p"), ("bus", "lam_q"))
_NOT_CONVERGED = "The power flow did not converge."
_NO_SLACK = "No unit that takes up the imbalance is in service."


@dataclass(frozen=True)
class _Chunk:
    """Of the rows that converged: their totals and the keys that are kept or, if all are, their state."""

    arrays: dict[Key, Floats]
    state: FlowState | None
    converged: Bools
    tally: Tally


def collect(
    flows: PowerFlows,
    inputs: Inputs,
    scenarios: Scenarios,
    workers: Workers,
    *,
    keep: Any = None,
    may_stop: bool = False,
    **settings: Any,
) -> PowerFlowResult:
    """The power flows of the scenarios, whose `inputs` are given. `settings` are listed in the result.

    `keep` are the keys to keep beside the totals. If it `may_stop`, those done by the time limit make the result.
    """
    example = flows.solve(inputs.take(slice(0))).measurement
    limits = LimitList(example)
    kept = None if keep is None else _kept_keys(flows, Readout(flows.system, example.points), keep)
    weights = scenarios.weights.to_numpy()
    chunks = list(flows.chunks(len(inputs)))
    groups = (chunks[first : first + _CHUNKS_IN_A_TASK] for first in range(0, len(chunks), _CHUNKS_IN_A_TASK))
    tasks = ((flows, limits, kept, [(inputs.take(rows), weights[rows]) for rows in group]) for group in groups)
    store = _Store(len(inputs), limits.nothing())
    try:
        with workers.bar(len(inputs), "Power flows", "scenarios") as bar:
            for chunk in chain.from_iterable(workers.map(_solve_chunks, tasks)):
                store.add(chunk)
                bar.update(len(chunk.converged))
    except OutOfTime:
        if not (may_stop and store.done):
            raise
        limit = current().limit_in_words
        warn(f"The time limit ({limit}) ended the run after {store.done:,} of {len(inputs):,} samples.")
    return _result(flows, inputs, scenarios, store, limits.table(store.tally), settings)


def _kept_keys(flows: PowerFlows, readout: Readout, keep: Any) -> list[Key]:
    public = [key for key in (VIOLATED, *readout) if is_public(key) and _is_of_power_flows(flows, key)]
    return [key for key in keys_to_keep(keep, public) if key != VIOLATED]


def _result(
    flows: PowerFlows, inputs: Inputs, scenarios: Scenarios, store: "_Store", limits: pd.DataFrame, settings: Any
) -> PowerFlowResult:
    """Of the scenarios that are done."""
    converged = store.converged[: store.done]
    done = scenarios.weights.iloc[: store.done]
    share_done = done.sum() if store.done < len(scenarios) else 1.0
    weights = done[converged]
    method, replicate = origin(scenarios)
    state = store.state()
    points = None if state is None else _StoredPoints(flows, inputs, np.flatnonzero(converged), state)
    arrays = store.arrays()
    network = flows.system.network
    is_by_bus = np.array_equal(network.node_of_bus, np.arange(network.size)) and not flows.system.may_split
    if state is not None and state.vm.size and is_by_bus:
        arrays["bus", "vm_pu"] = state.vm  # the key that is asked for most then needs no copy
    data = ResultData.of(flows.system, _Values(flows, arrays, points), weights.index, method=method, **settings)

    failed = (done[~converged] / share_done).rename("probability").to_frame()
    has_slack = flows.solver.can_balance(inputs.take(np.flatnonzero(~converged)).stated("in_service"))
    failed["reason"] = np.where(has_slack, _NOT_CONVERGED, _NO_SLACK).astype(object)
    limits = limits.assign(probability=np.minimum(limits.probability / share_done, 1.0))
    return PowerFlowResult(data, weights / (weights.sum() or 1.0), replicate[: store.done][converged], failed, limits)


def _solve_chunks(
    flows: PowerFlows, limits: LimitList, keep: list[Key] | None, chunks: list[tuple[Inputs, Floats]]
) -> list[_Chunk]:
    """One worker's task: the inputs and the weights of each chunk."""
    found = []
    for inputs, weights in chunks:
        state, measurement, converged = flows.solve(inputs)
        tally, violated = limits.count(measurement, weights[converged])
        arrays = {**measurement.points.totals, LOSSES: measurement.flows.losses(), VIOLATED: violated.astype(float)}
        if keep:
            readout = Readout(flows.system, measurement.points)
            arrays |= {key: readout[key] for key in keep}
        found.append(_Chunk(arrays, state if keep is None else None, converged, tally))
    return found


class _Store:
    """Room for all rows, so that none is copied twice. Zeros that are never written take no memory."""

    def __init__(self, count: int, tally: Tally) -> None:
        self.converged = np.zeros(count, dtype=bool)
        self.tally = tally
        self.done = 0
        self._stored = 0
        self._arrays: dict[Key, Floats] = {}
        self._state: dict[int, Floats] = {}

    def add(self, chunk: _Chunk) -> None:
        self._write(self._arrays, chunk.arrays)
        if chunk.state is not None:
            self._write(self._state, dict(enumerate(chunk.state.arrays())))
        self.converged[self.done : self.done + len(chunk.converged)] = chunk.converged
        self.tally += chunk.tally
        self.done += len(chunk.converged)
        self._stored += int(chunk.converged.sum())

    def _write(self, room: dict[Any, Floats], arrays: Mapping[Any, Floats]) -> None:
        for key, values in arrays.items():
            if key not in room:
                room[key] = np.zeros((len(self.converged), *values.shape[1:]))
            if values.ndim > 1 or values.any():
                room[key][self._stored : self._stored + len(values)] = values

    def arrays(self) -> dict[Key, Floats]:
        return {key: values[: self._stored] for key, values in self._arrays.items()}

    def state(self) -> FlowState | None:
        return FlowState(*self._state.values())[: self._stored] if self._state else None


@dataclass(frozen=True)
class _StoredPoints:
    """Points that are made anew from their inputs and their state, whenever some of them are asked for."""

    flows: PowerFlows
    inputs: Inputs
    rows: Ints  # of the inputs
    state: FlowState

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, rows: slice) -> Points:
        return self.flows.points(self.inputs.take(self.rows[rows]), self.state[rows])


class _Values(Mapping[Key, Floats]):
    """The arrays that are stored, and all that follows from the points."""

    def __init__(self, flows: PowerFlows, arrays: dict[Key, Floats], points: _StoredPoints | None) -> None:
        self._arrays = arrays
        self._readout: Mapping[Key, Floats] = {} if points is None else Readout(flows.system, points)
        self._keys = dict.fromkeys(key for key in (*arrays, *self._readout) if _is_of_power_flows(flows, key))

    def __iter__(self) -> Iterator[Key]:
        return iter(self._keys)

    def __len__(self) -> int:
        return len(self._keys)

    def __contains__(self, key: object) -> bool:
        return key in self._keys

    def __getitem__(self, key: Key) -> Floats:
        return self._arrays[key] if key in self._arrays else self._readout[key]


def _is_of_power_flows(flows: PowerFlows, key: Key) -> bool:
    """A power flow has no prices and no limits that bind, and a cost only if the net states any."""
    if isinstance(key, str):
        return flows.system.costs.stated or not key.endswith("cost")
    return key not in _NO_PRICES and key[0] not in (BINDS, BINDS_BY_NAME)


def remark_on_failures(result: PowerFlowResult) -> None:
    failed = result.failed
    if len(failed):
        has_no_slack = (failed.reason == _NO_SLACK).any()
        mend = " In some, the slack is out; participation='given' lets other units respond." if has_no_slack else ""
        warn(
            f"{len(failed):,} of {len(failed) + len(result):,} power flows, with a probability of "
            f"{failed.probability.sum():.3g}, have no solution. They are listed in .failed and count as violations; "
            f"the statistics leave them out.{mend}"
        )
