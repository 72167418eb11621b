"""Discrete states: of random inputs, of outages, and of the step before (Osório et al. 2015)."""

import heapq
import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from ppdispatch.arguments import number, whole
from ppdispatch.arrays import Bools, Floats, Ints
from ppdispatch.errors import InputError
from ppdispatch.uncertainty.distributions import Recorded
from ppdispatch.uncertainty.drawing import Randomness
from ppdispatch.uncertainty.scenarios import Scenarios
from ppdispatch.uncertainty.statistics import quantile

MOST_STATES, _FEWEST_EACH = 100_000, 9  # of all random inputs together, and of each


def discrete_beta(a: float, b: float, lower: float, upper: float, states: int = 3501) -> Recorded:
    """The discrete beta distribution of Punzo and Zini, on evenly spaced values from `lower` to `upper`."""
    r = np.arange(1, whole("states", states, 2) + 1)
    logs = (number("a", a, 0, above=True) - 1) * np.log(r) + (number("b", b, 0, above=True) - 1) * np.log(r[::-1])
    return Recorded(
        np.linspace(number("lower", lower), number("upper", upper, lower, above=True), states),
        np.exp(logs - logs.max()),
    )


def input_states(randomness: Randomness, states: int | None, usual: int = 3501) -> Scenarios:
    """All combinations of each variable's states, evenly spaced in normal scores so as to reach into the tails."""
    recorded = [
        v.marginal.distribution if isinstance(v.marginal.distribution, Recorded) and randomness.independent else None
        for v in randomness.variables
    ]
    fair = max(int(MOST_STATES ** (1 / max(len(recorded), 1)) + 1e-9), _FEWEST_EACH)
    each = min(usual, fair) if states is None else whole("states", states, 2)
    exact = [own if own is not None and len(own.values) <= (states or fair) else None for own in recorded]
    if (count := math.prod(each if own is None else len(own.values) for own in exact)) > MOST_STATES:
        raise InputError(
            f"{len(exact)} uncertain inputs make {count:.3g} states, over the limit of {MOST_STATES:,}. "
            "Use fewer states or shared=True, or run_probabilistic_opf(grid='copperplate'), which samples."
        )
    scores = np.linspace(-1, 1, each) * min(5.0, np.sqrt(1.5 * (each - 1)), each - 1.0)
    grid = special.ndtr(scores), np.exp(-(scores**2) / 2) / np.exp(-(scores**2) / 2).sum()
    parts = [grid if own is None else (np.cumsum(own.weights) - own.weights / 2, own.weights) for own in exact]
    picks = np.indices([len(levels) for levels, _ in parts]).reshape(len(parts), count)
    levels, weights = (
        np.reshape([part[k][pick] for part, pick in zip(parts, picks, strict=True)], (-1, count)) for k in (0, 1)
    )
    return randomness.scenarios(
        randomness.at(levels.T), weights.prod(axis=0), "states", np.zeros(count, dtype=np.int64)
    )


@dataclass(frozen=True)
class Outages:
    """States of (states, units), true where a unit is out. The `sampled` ones stand for all that are not listed."""

    out: Bools
    probability: Floats
    sampled: Bools


def outage_states(rates: Floats, most: int, rng: np.random.Generator) -> Outages:
    """All states if there are at most `most`; otherwise the likeliest half of that, and samples of the rest."""
    random = np.flatnonzero((rates > 0) & (rates < 1))
    flip = np.minimum(rates, 1 - rates)[random]  # the chance of leaving the likelier state
    if 2 ** len(random) <= most:
        flips = (np.arange(2 ** len(random))[:, None] >> np.arange(len(random)) & 1).astype(bool)
    else:
        flips = _likeliest(flip, most // 2)
    probability = np.where(flips, flip, 1 - flip).prod(axis=1)
    listed, rest = len(flips), 1 - probability.sum()
    if 2 ** len(random) > most and rest > 1e-12:
        # Where the rest is rare, flips are drawn more often than they occur, and weighted down again.
        seen = {row.tobytes() for row in flips}
        often = np.minimum(flip * max(1.0, flips.sum(axis=1).max() / flip.sum() * (rest < 0.1)), 0.5)
        draws = rng.random((4 * most, len(random))) < often
        draws = draws[[row.tobytes() not in seen for row in draws]][: most - listed]
        weights = np.where(draws, flip / often, (1 - flip) / (1 - often)).prod(axis=1)
        flips, probability = np.vstack([flips, draws]), np.append(probability, rest * weights / weights.sum())
    out = np.tile(rates > 0.5, (len(flips), 1))
    out[:, random] ^= flips
    return Outages(out, probability / probability.sum(), np.arange(len(out)) >= listed)


def _likeliest(flip: Floats, count: int) -> Bools:
    """Best first: a set of flips leads on to itself with the next likeliest flip added, or put in place of its last."""
    order = np.argsort(-flip, kind="stable")
    cost = np.log((1 - flip[order]) / flip[order]).tolist()
    flips = np.zeros((count, len(flip)), dtype=bool)
    heap: list[tuple[float, tuple[int, ...]]] = [(cost[0], (0,))]
    for row in flips[1:]:
        total, chosen = heapq.heappop(heap)
        row[order[list(chosen)]] = True
        if (following := chosen[-1] + 1) < len(cost):
            heapq.heappush(heap, (total + cost[following], (*chosen, following)))
            heapq.heappush(heap, (total - cost[following - 1] + cost[following], (*chosen[:-1], following)))
    return flips


def joint_states(outputs: Floats, weights: Floats, count: int) -> tuple[Floats, Floats]:
    """A few states that keep the units' joint behaviour: the means of groups, got by splitting the most spread one."""

    def group(rows: Ints) -> tuple[float, int, Floats, Ints]:
        own, share = outputs[rows], weights[rows]
        mean = share @ own / share.sum()
        spread = share @ (own - mean) ** 2
        return float(spread.sum()), int(spread.argmax()), mean, rows

    groups = [group(np.flatnonzero(weights > 0))]
    while len(groups) < count and groups[-1][0] > 1e-18:
        _, unit, mean, rows = groups.pop()
        above = outputs[rows, unit] > mean[unit]
        groups = sorted([*groups, group(rows[above]), group(rows[~above])], key=lambda found: found[0])
    return np.array([mean for _, _, mean, _ in groups]), np.array([weights[rows].sum() for *_, rows in groups])


def quantile_states(outputs: Floats, weights: Floats, count: int, bin_width: float) -> tuple[Floats, Floats]:
    """Eq. (7): all units at one quantile from 5 to 95 %, weighted by the product of their bins' probabilities."""
    levels = np.linspace(0.05, 0.95, count) if count > 1 else [0.5]
    states = np.array([quantile(outputs, weights, level) for level in levels])
    logs = np.array(
        [np.log(weights @ (np.rint(outputs / bin_width) == np.rint(state / bin_width))).sum() for state in states]
    )
    return states, special.softmax(logs)


def pair(cases: Floats, inputs: Floats, most: int, rng: np.random.Generator) -> tuple[Ints, Ints, Floats, Floats]:
    """About `most` pairs of a case and an input state, at most: the two's indices, and the pair's probability.

    Where all pairs would be too many, an unlikely case gets evenly spread draws of the inputs, fewer the less likely
    it is. That biases nothing. The last result is, for each case, how far its probabilities can then be off.
    """
    counts = np.full(len(cases), len(inputs))
    if counts.sum() > most:
        scale = most / np.sqrt(cases).sum()
        for _ in range(20):
            counts = np.clip(np.ceil(scale * np.sqrt(cases)), 1, len(inputs)).astype(np.int64)
            scale *= most / counts.sum()
    case = np.repeat(np.arange(len(cases)), counts)
    state = np.arange(len(case)) - np.repeat(np.cumsum(counts) - counts, counts)
    thinned = counts < len(inputs)
    at = thinned[case]
    state[at] = np.searchsorted(
        np.cumsum(inputs)[:-1], (state[at] + rng.random(len(cases))[case[at]]) / counts[case[at]]
    )
    return case, state, cases[case] * np.where(at, 1 / counts[case], inputs[state]), thinned / counts
