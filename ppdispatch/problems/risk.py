"""The mean of the scenarios' totals, blended with their conditional value at risk: in a program, and of numbers."""

from dataclasses import dataclass

import numpy as np

from ppdispatch.arrays import Floats
from ppdispatch.model.costs import CostTerm, add_terms, linear
from ppdispatch.model.goals import Goals
from ppdispatch.model.program import Program
from ppdispatch.model.rows import Rows
from ppdispatch.uncertainty.statistics import risk_adjusted


@dataclass(frozen=True)
class Risk:
    """What is minimised is `(1 - weight)` times the mean, plus `weight` times the CVaR at `level`."""

    weight: float = 0.0
    level: float = 0.95

    @property
    def greatest_factor(self) -> float:
        """The most by which a scenario counts beyond its probability."""
        return 1 - self.weight + self.weight / (1 - self.level)


NEUTRAL = Risk()


def _by_scenario(rows: Rows) -> tuple[Floats, Floats, float]:
    """Each scenario's probability, each step's length over the mean, and the weight of a whole average step."""
    probability = rows.probability[:: rows.steps]
    by_step = rows.weight.reshape(-1, rows.steps).sum(axis=0)
    return probability, by_step / by_step.mean(), float(by_step.mean())


def add_risk_measure(program: Program, goals: Goals, rank: int, terms: list[CostTerm], rows: Rows, risk: Risk) -> None:
    """Add the measure of the terms to a goal. After Rockafellar and Uryasev:

    CVaR = the least, over a threshold, of threshold + mean(max(total - threshold, 0)) / (1 - level)
    """
    goals.add(rank, terms, (1 - risk.weight) * rows.weight, reported=True)
    if not risk.weight:
        return
    probability, hours, size = _by_scenario(rows)
    threshold = program.variables(np.full(1, -np.inf), np.inf)
    beyond = program.variables(np.zeros(len(probability)), np.inf)
    totals = program.constraints(-np.inf, np.zeros(len(probability)))
    add_terms(program, terms, np.repeat(totals, rows.steps), hours[rows.step])
    program.add_linear(totals, -1.0, threshold)
    program.add_linear(totals, -1.0, beyond)
    cvar = [CostTerm(linear, (threshold,)), CostTerm(linear, (beyond,), probability / (1 - risk.level))]
    goals.add(rank, cvar, size * risk.weight, reported=True)


def risk_measure(amounts: Floats, rows: Rows, risk: Risk) -> Floats:
    """The same of amounts (cases, rows), for each case."""
    if not risk.weight:
        return amounts @ rows.weight
    probability, hours, size = _by_scenario(rows)
    totals = amounts.reshape(len(amounts), len(probability), rows.steps) @ hours
    return size * risk_adjusted(totals.T, probability, risk.weight, risk.level)
