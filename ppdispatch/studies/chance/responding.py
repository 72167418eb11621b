"""Who may respond to the imbalance, and the power flows of a plan."""

from dataclasses import dataclass, replace

import numpy as np

from ppdispatch.arrays import Bools, Floats, Ints
from ppdispatch.components.market import Market
from ppdispatch.errors import InputError
from ppdispatch.grid.conditions import BRANCH_IN_SERVICE, UNLIMITED
from ppdispatch.grid.controls import PARTICIPATION, Controls
from ppdispatch.grid.system import System
from ppdispatch.inputs.setpoints import given_powers, is_uncertain, scales_its_setpoint
from ppdispatch.inputs.values import Inputs
from ppdispatch.points.points import Points
from ppdispatch.power_flow.flows import PowerFlows
from ppdispatch.power_flow.sharing import Balancing
from ppdispatch.power_flow.solver import FlowSolver
from ppdispatch.problems.chance.response import Policy, Responders


@dataclass(frozen=True)
class Plan:
    """Set-points at the forecast, and how units leave them. `gap` is that of the OPF's whole-numbered choices."""

    points: Points
    policy: Policy
    gap: float = 0.0

    @property
    def cost(self) -> float:
        """At the forecast."""
        return float(self.points.totals["cost"][0])


def first_weights(system: System, controls: Controls, participation: str) -> Floats:
    """By unit: above zero for those that may respond, in proportion to their first participation."""
    units = system.units
    if participation == "given":
        return controls.participation
    if participation == "slack":
        island = system.network.island[units.node]
        weight = np.where(controls.is_slack, np.maximum(controls.slack_weight, 0), 0.0)
        return np.where(np.bincount(island, weight)[island] > 0, weight, controls.is_slack)
    may_respond = np.isin(units.kind, PARTICIPATION.tables) & units.controls_p & system[Market].adjustable
    span = np.where(may_respond, units.max_p - units.min_p, 0.0)
    return np.minimum(span, span[span < UNLIMITED].sum() or 1.0)


def read_responders(system: System, inputs: Inputs, weight: Floats, participation: str) -> Responders:
    """`system` is that of the OPF, and `weight` is from `first_weights`."""
    units = system.units
    uncertain = is_uncertain(inputs)
    _refuse_what_is_not_modelled(system, inputs, uncertain)
    if participation == "optimal":
        mend = "make a gen controllable and adjustable, with a range, or an ext_grid adjustable"
        balancing = Balancing.by_weights(system, weight * ~uncertain, mend)
    else:
        balancing = Balancing.by_column(system, weight, PARTICIPATION.name)
    plants = np.flatnonzero(uncertain & units.controls_p)
    island = system.network.island[units.node]
    return Responders(
        units=balancing.units,
        island=island[balancing.units],
        is_chosen=participation == "optimal" and len(balancing.units) > len(system.network.reference),
        plants=plants,
        plant_island=island[plants],
        forecast=units.max_p[plants],
    )


def first_plan(responders: Responders, weight: Floats, points: Points, gap: float) -> Plan:
    """The deterministic optimum. Units share by their `weight`, and a plant that is curtailed keeps its share."""
    weight = weight[responders.units]
    participation = weight / np.bincount(responders.island, weight)[responders.island]
    forecast = responders.forecast
    share = np.divide(points.p[0, responders.plants], forecast, out=np.ones(len(forecast)), where=forecast > 0)
    return Plan(points, Policy(participation, np.clip(share, 0, 1)), gap)


def _refuse_what_is_not_modelled(system: System, inputs: Inputs, uncertain: Bools) -> None:
    units = system.units
    if BRANCH_IN_SERVICE in inputs.system.varied:
        raise InputError(
            "Branch outages are not modelled in a chance-constrained OPF. Leave in_service out of the scenarios, and "
            "test the plan with run_probabilistic_power_flow(outages=True)."
        )
    refusals = {
        "outages are not modelled in a chance-constrained OPF. Leave in_service out of the scenarios, and test the "
        "plan with run_probabilistic_power_flow(outages=True)": inputs.changed("in_service"),
        "a controllable load or battery with uncertain inputs is not modelled in a chance-constrained OPF. "
        "Set controllable to False": inputs.changed("p", "factor", "min_p") & units.controls_p & (units.sign < 0),
        "the plan chooses its Q, and the scenarios give it too. Leave q_mvar out, or set controllable to False": (
            inputs.changed("q") & units.controls_q
        ),
        "controllable and uncertain, but without a max_p_mw as its forecast. Give it one": (
            uncertain & units.controls_p & (units.max_p >= UNLIMITED)
        ),
    }
    for fault, wrong in refusals.items():
        if wrong.any():
            raise InputError(f"{units.names(wrong)}: {fault}.")


class PlanFlows:
    """Makes the power flows of plans. `inputs` are any of the study's, and `controls` the net's own."""

    def __init__(self, inputs: Inputs, controls: Controls, responders: Responders) -> None:
        self.system = inputs.system
        self.responders = responders
        self.holds_voltage = ~np.isnan(controls.vm)
        self._controls = controls
        self._keeps_no_share = scales_its_setpoint(inputs)

    def of(self, plan: Plan, system: System | None = None) -> PowerFlows:
        """`system` is that of other inputs."""
        system = system or self.system
        points = plan.points
        node = system.units.node
        controls = replace(
            self._controls,
            p=points.p[0],
            q=np.nan_to_num(points.q[0]),
            vm=np.where(self.holds_voltage, points.vm[0, node], np.nan),
            va=np.where(self._controls.is_slack, points.va[0, node], np.nan),
            participation=self.by_unit(self.responders.units, plan.policy.participation, 0.0),
            given_share=self.given_share(plan.policy),
            tap=points.tap[0],
        )
        balancing = Balancing.by_column(system, controls.participation, PARTICIPATION.name)
        return PowerFlows(FlowSolver(system, controls, balancing, near=(points.vm[0], points.va[0])))

    def given_share(self, policy: Policy) -> Floats:
        """By unit. One whose factor scales its set-point is curtailed through that alone."""
        return np.where(self._keeps_no_share, 1.0, self.by_unit(self.responders.plants, policy.share, 1.0))

    def uncurtailed(self, inputs: Inputs) -> Floats:
        """(rows, units): the powers with all that is available to the plants."""
        p = self._controls.p.copy()
        p[self.responders.plants] = self.responders.forecast
        return given_powers(inputs, replace(self._controls, p=p, given_share=np.ones(len(p))))[1]

    def by_unit(self, at: Ints, values: Floats, others: float) -> Floats:
        spread = np.full(len(self.system.units), others)
        spread[at] = values
        return spread
