"""The scenarios that set the margins, and the fresh ones that check the plan."""

import math
from dataclasses import dataclass

import numpy as np
from pandapower import pandapowerNet

from ppdispatch.arguments import whole
from ppdispatch.arrays import Floats, Ints
from ppdispatch.errors import InputError
from ppdispatch.grid.system import System
from ppdispatch.inputs.setpoints import controls_of, given_powers, read_flow_inputs
from ppdispatch.inputs.values import Inputs
from ppdispatch.studies.memory import check_flow_memory
from ppdispatch.studies.power_flow.run import random_inputs
from ppdispatch.uncertainty.drawing import Sampler
from ppdispatch.uncertainty.scenarios import POINT_ESTIMATES, Scenarios, check_scenarios, drawn, origin

REPLICATES = 4  # of the draws that set the margins; their spread says how sure those are

_EXPECTED_VIOLATIONS = 80  # by default, there are enough samples for a limit at its risk to be broken this often
_LEAST_SAMPLES = 4096
_MOST_FREE_SAMPLES = 16_384  # a small net gets more than it needs, since they take no time
_FREE_CELLS = 1_000_000  # samples times nodes
_CHECK_FACTOR = 2
_CONFIDENCE = 0.95
_DESIGN_STREAM = 1  # of the seed; the check has the first


@dataclass(frozen=True)
class Design:
    """The scenarios that set the margins. Any first rows are a fair sample of all."""

    inputs: Inputs
    weights: Floats
    replicate: Ints | None  # None for a user's own, which count as the whole distribution

    def __len__(self) -> int:
        return len(self.weights)

    def first(self, count: int) -> "Design":
        if count >= len(self):
            return self
        weights = self.weights[:count]
        return Design(self.inputs.take(slice(count)), weights / weights.sum(), None)


@dataclass(frozen=True)
class Samples:
    """`check` has the labels and weights of the `check_inputs`. `own` are all of a user's scenarios, if any."""

    design: Design
    check_inputs: Inputs
    check: Scenarios
    own: tuple[Inputs, Scenarios] | None = None


def drawn_samples(
    net: pandapowerNet,
    system: System,
    risk: float,
    counts: dict[str, int | None],
    seed: int,
    max_memory_gb: float | None,
) -> Samples:
    """`counts` has the arguments `samples` and `check_samples`. The check's are those of a probabilistic power flow."""
    randomness = random_inputs(net)
    usual = _default_count(risk, system.network.size)
    count = _checked_count("samples", counts["samples"], usual, risk)
    check_count = _checked_count("check_samples", counts["check_samples"], _CHECK_FACTOR * usual, risk)
    check_flow_memory(system, count + check_count, randomness.value_count, None, max_memory_gb)
    method = randomness.evenest_method
    scenarios = Sampler(randomness, method, REPLICATES, seed, _DESIGN_STREAM).next(count)
    inputs = read_flow_inputs(net, system, scenarios, "scenarios")
    check = randomness.draw(method, check_count, seed)
    return Samples(
        Design(inputs, scenarios.weights.to_numpy(), origin(scenarios)[1]),
        read_flow_inputs(net, system, check, "check's scenarios"),
        check,
    )


def own_samples(
    net: pandapowerNet, system: System, risk: float, scenarios: Scenarios, check: Scenarios | None, seed: int
) -> Samples:
    """Without scenarios for the `check`, it gets half of them."""
    _check_enough("scenarios", scenarios, risk, are_halved=check is None)
    inputs = read_flow_inputs(net, system, scenarios, "scenarios")
    weights = scenarios.weights.to_numpy()
    if check is None:
        _, p, _ = given_powers(inputs, controls_of(net, system))
        rows, checked = _halves(np.flatnonzero(weights), p @ system.units.sign, seed)
        check_inputs = inputs.take(checked)
        check = _some_of(scenarios, checked)
    else:
        _check_enough("check_scenarios", check, risk)
        check_inputs = read_flow_inputs(net, inputs.system, check, "check_scenarios")
        rows = np.flatnonzero(weights)
    rows = np.random.default_rng([seed, _DESIGN_STREAM]).permutation(rows)  # those of a year come in order
    design = Design(inputs.take(rows), weights[rows] / weights[rows].sum(), None)
    return Samples(design, check_inputs, check, (inputs, scenarios))


def _default_count(risk: float, nodes: int) -> int:
    """A power of two, which Sobol's points prefer."""
    needed = 2 ** math.ceil(math.log2(max(_EXPECTED_VIOLATIONS / risk, _LEAST_SAMPLES)))
    return int(max(needed, min(2 ** math.floor(math.log2(_FREE_CELLS / nodes)), _MOST_FREE_SAMPLES)))


def _least_count(risk: float) -> int:
    """With fewer, even a run without any violation would not show that the risk is met."""
    return math.ceil(math.log(1 - _CONFIDENCE) / math.log1p(-risk))


def _checked_count(name: str, count: int | None, default: int, risk: float) -> int:
    if count is None:
        return default
    if whole(name, count, 1) < _least_count(risk):
        raise InputError(
            f"{name} is {count:,}, too few to show a risk of {risk:g}. Make it {_least_count(risk):,} or more, "
            "or raise the risk."
        )
    return count


def _check_enough(name: str, scenarios: Scenarios, risk: float, *, are_halved: bool = False) -> None:
    """Refuse point estimates, and too few scenarios. Uneven weights count as fewer."""
    method, _ = origin(check_scenarios(name, scenarios))
    if method in POINT_ESTIMATES:
        raise InputError(f"The {name} are the points of {method!r}, which give no probabilities. Use method='sobol'.")
    effective = round(1 / float((scenarios.weights**2).sum()))
    needed = _least_count(risk) * (2 if are_halved else 1)
    if effective < needed:
        weighed = f", which by their weights count as {effective:,}" if effective < len(scenarios) else ""
        why = ", half of them for the check" if are_halved else ""
        raise InputError(
            f"There are too few {name} to show a risk of {risk:g}: {len(scenarios):,}{weighed}. "
            f"Give at least {needed:,}{why}, or raise the risk."
        )


def _halves(rows: Ints, surplus: Floats, seed: int) -> tuple[Ints, Ints]:
    """The rows for the design, and those for the check. Of each two with a like `surplus`, a lot gives one to each."""
    in_order = rows[np.argsort(surplus[rows], kind="stable")]
    pairs = in_order[: len(rows) // 2 * 2].reshape(-1, 2)
    lots = np.random.default_rng(seed).integers(2, size=len(pairs))
    checked = np.sort(pairs[np.arange(len(pairs)), lots])
    return np.setdiff1d(rows, checked), checked


def _some_of(scenarios: Scenarios, rows: Ints) -> Scenarios:
    """The labels and the weights of some scenarios, without their values."""
    weights = scenarios.weights.iloc[rows]
    return drawn({}, weights.index, (weights / weights.sum()).to_numpy(), "given", np.arange(len(rows)))
