"""The step before a probabilistic dispatch, from which its ramps start."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ppdispatch.arguments import number
from ppdispatch.arrays import Floats
from ppdispatch.components.ramps.ramp_limits import Ramps
from ppdispatch.components.reserves.limits import ramped_for_reserves
from ppdispatch.components.reserves.operating_reserves import Reserves
from ppdispatch.errors import InputError, listing, warn
from ppdispatch.grid.conditions import PREVIOUS_P
from ppdispatch.grid.system import System
from ppdispatch.inputs.system import with_state
from ppdispatch.results.base import Result
from ppdispatch.results.pareto import ParetoResult
from ppdispatch.results.probabilistic import ProbabilisticResult
from ppdispatch.results.weighting import weighting_of
from ppdispatch.schema import UNIT_TABLES
from ppdispatch.uncertainty import states as discrete

_BINS = 1500  # the paper's, over the whole load


def share_out_ramps(system: System, previous: Any) -> tuple[System, System]:
    """The system twice: with the powers before the step that its programs ramp from, and with those for `reach`.

    Each state has its own step before, so ramps come in by `reach`. But the ramp of a unit that may be off, or whose
    reserve counts against it, is more than a range, and starts from the net's one state.
    """
    needs_rows = system.units.committable.copy()
    needs_rows[ramped_for_reserves(system, system[Reserves].products)] = True
    if previous is not None and needs_rows.any():
        raise InputError(
            f"previous cannot be combined with the commitment, or the reserve within its ramp, of "
            f"{system.units.names(needs_rows)}. Set previous_p_mw and previous_on_h on the net."
        )
    before = system.state[PREVIOUS_P]
    of_program = with_state(system, **{PREVIOUS_P: np.where(needs_rows, before, np.nan)})
    return of_program, with_state(system, **{PREVIOUS_P: np.where(needs_rows, np.nan, before)})


def reach(system: System, previous: Any, count: int, method: str) -> tuple[Floats, Floats, Floats]:
    """The least and the most (previous states, units) that ramps allow, and those states' probabilities."""
    ramps = system[Ramps]
    outputs = system.state[PREVIOUS_P][None]
    weights = np.ones(1)
    if previous is not None:
        if not ramps.is_limited.any():
            warn("previous has no effect: no unit has a ramp limit.")
        frames, weights = _frames(system, previous) if isinstance(previous, Result) else _stated(previous)
        outputs = _by_unit(system, frames, len(weights))
    if len(weights) > 1:
        outputs, weights = _fewer_states(system, outputs, weights, count, method)
    return *ramps.reach(outputs, system.settings.duration_h), weights


def _frames(system: System, previous: Result) -> tuple[dict[str, pd.DataFrame], Floats]:
    """The powers in a result's last step, by table, and the weights of their rows."""
    if not len(previous) or (isinstance(previous, ParetoResult) and len(previous.front) > 1):
        raise InputError("previous must end in one operating point, or in a distribution; give it as a dict.")
    tables = set(system.units.kind[system[Ramps].is_limited])
    rows: Any = slice(-1, None)
    weights = np.ones(1)
    if isinstance(previous, ProbabilisticResult):
        weighting = weighting_of(previous)
        weighting.require_samples("previous states")
        if tables:
            weighting.require_mean()
            rows, weights, _ = weighting.by_step()[-1]
    return {et: previous[et, "p_mw"].iloc[rows] for et in tables}, weights


def _stated(previous: Any) -> tuple[dict[str, pd.DataFrame], Floats]:
    """The same of a dict."""
    keys = [(et, "p_mw") for et in UNIT_TABLES]
    if not isinstance(previous, Mapping) or not all(
        key in keys and hasattr(previous[key], "items") for key in previous
    ):
        raise InputError("previous must be a result, or a dict such as {('gen', 'p_mw'): {0: 40.0}}.")
    frames = {}
    for key, powers in previous.items():
        frames[key[0]] = pd.DataFrame([{element: number(f"previous[{key}]", p) for element, p in powers.items()}])
    return frames, np.ones(1)


def _by_unit(system: System, frames: dict[str, pd.DataFrame], count: int) -> Floats:
    """(states, units): the frames' powers, and the net's own for the units that they leave out."""
    units = system.units
    outputs = np.tile(system.state[PREVIOUS_P], (count, 1))
    for et, frame in frames.items():
        unknown = frame.columns.difference(system.catalogue.index.get(et, []))
        if len(unknown):
            raise InputError(f"previous names {et} {listing(unknown)}, which is not in the net.")
        at = units.of(et)[np.isin(units.element[units.of(et)], frame.columns)]
        outputs[:, at] = frame[units.element[at]]
    return outputs


def _fewer_states(system: System, outputs: Floats, weights: Floats, count: int, method: str) -> tuple[Floats, Floats]:
    """At most `count` states that stand for the outputs of the units with ramps."""
    units = system.units
    ramped = system[Ramps].is_limited
    if method == "joint":
        states, weights = discrete.joint_states(outputs[:, ramped], weights, count)
    else:
        width = np.abs(units.p[units.kind == "load"]).sum() / (_BINS - 1) or 1.0
        states, weights = discrete.quantile_states(outputs[:, ramped], weights, count, width)
    outputs = np.full((len(weights), len(units)), np.nan)
    outputs[:, ramped] = states
    return outputs, weights
