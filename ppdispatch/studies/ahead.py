"""What a probabilistic study decides at the forecast, and keeps in all scenarios: taps, and which units are on."""

from dataclasses import dataclass
from typing import Any

from ppdispatch.arrays import Floats
from ppdispatch.components.commitment.unit_commitment import Commitment
from ppdispatch.errors import InfeasibleError, SolverError, warn
from ppdispatch.grid.conditions import TAP_POS, Conditions
from ppdispatch.grid.system import System
from ppdispatch.inputs.values import Inputs
from ppdispatch.points.points import Points
from ppdispatch.problems.opf import Opf
from ppdispatch.studies.remarks import remark_on_gap
from ppdispatch.studies.solving import by_step, solve, start_without_relief


@dataclass(frozen=True)
class DecidedAhead:
    """Without the `committed` point, each scenario decides which units are on."""

    tap: Floats
    committed: Points | None = None
    gap: float = 0.0

    def under(self, system: System, conditions: Conditions) -> Conditions:
        """The conditions with these decisions as data."""
        if self.committed is not None:
            conditions = system[Commitment].given(conditions, self.committed)
        return conditions.having(TAP_POS, self.tap)

    @property
    def stated(self) -> dict[str, Any]:
        """For a result's settings."""
        return {"gap": self.gap} if self.gap else {}


def decide_at_forecast(system: System, forecast: Conditions) -> DecidedAhead:
    """Where the forecast has no solution, taps keep the net's own positions. A commitment has none to fall back on."""
    if system.units.committable.any():
        problem = Opf(system.having(has_scenarios=False), forecast)
        start_without_relief(problem)
        try:
            solved = solve(problem, by_step(None))
        except InfeasibleError as error:
            error.args = (f"Units are committed at the forecast, which has no solution. {error}",)
            raise
        remark_on_gap(system, solved.solution.gap)
        return DecidedAhead(solved.points.tap[0], solved.points, solved.solution.gap)
    if not len(system.taps):
        return DecidedAhead(system.taps.present)
    try:
        return DecidedAhead(solve(Opf(system, forecast), by_step(None)).points.tap[0])
    except (InfeasibleError, SolverError):
        warn("The forecast has no solution at which to choose the taps, so they keep their positions.")
        return DecidedAhead(system.taps.present)


def as_if_known(inputs: Inputs, ahead: DecidedAhead) -> Conditions:
    """Scenarios that are each solved as if it were known, but for what is decided ahead."""
    return ahead.under(inputs.system, inputs.conditions())
