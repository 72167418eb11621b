"""The comparisons by name, each with the cases that its study takes. `check(study, seed)` runs one."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import count

import ppdispatch as ppd

from . import compare, compare_security, replay
from .generator import Scope, random_case

SINGLE_STEP = Scope()
SCENARIOS = Scope(scenario_share=1.0)
HORIZON = Scope(horizon_share=1.0)
TWO_STAGE = Scope(horizon_share=0.5, scenario_share=1.0, is_two_stage=True)
UNCAPPED_TWO_STAGE = replace(TWO_STAGE, takes_cap=False, takes_total_cap=False)
EVALUATION = replace(UNCAPPED_TWO_STAGE, horizon_share=0.65, takes_objective=False, takes_risk=False)
PERFECT_INFORMATION = replace(UNCAPPED_TWO_STAGE, takes_sets_by_step=False)
GENETIC_ALGORITHM = replace(TWO_STAGE, takes_battery_modes=False, takes_commitment=False)
PARETO = Scope(
    horizon_share=0.35,
    scenario_share=0.3,
    is_two_stage=True,
    needs_emissions=True,
    takes_objective=False,
    takes_total_cap=False,
    takes_risk=False,
)
ROLLING = replace(HORIZON, takes_total_cap=False, lost_load_cost_per_mwh=10_000.0, spill_cost_per_mwh=1000.0)
SHORT_SIGHTED = replace(ROLLING, takes_objective=False, uses_own_prices=True)
DISPATCH = Scope(
    grids=("copperplate",), has_recorded_inputs=True, lost_load_cost_per_mwh=10_000.0, spill_cost_per_mwh=0.0
)
ADEQUACY = Scope(grids=("copperplate",), horizon_share=0.8, has_recorded_inputs=True, is_adequacy=True)


@dataclass(frozen=True)
class Study:
    compare: Callable
    scope: Scope


def on_ac(scope):
    return replace(scope, grids=("ac",))


STUDIES = {
    "opf": Study(compare.compare_opf, SINGLE_STEP),
    "probabilistic_opf": Study(compare.compare_probabilistic_opf, SCENARIOS),
    "schedule": Study(compare.compare_schedule, HORIZON),
    "two_stage": Study(compare.compare_two_stage, TWO_STAGE),
    "perfect_information": Study(compare.compare_perfect_information, PERFECT_INFORMATION),
    "ga": Study(compare.compare_genetic_algorithm, GENETIC_ALGORITHM),
    "evaluate": Study(compare.compare_evaluation, EVALUATION),
    "pareto": Study(compare.compare_pareto, PARETO),
    "rolling_perfect": Study(compare.compare_rolling_with_foresight, ROLLING),
    "rolling_persistence": Study(compare.compare_rolling_with_persistence, SHORT_SIGHTED),
    "dispatch": Study(compare.compare_probabilistic_dispatch, DISPATCH),
    "adequacy": Study(compare.compare_adequacy, ADEQUACY),
    "ac_opf": Study(replay.replay_opf, on_ac(SINGLE_STEP)),
    "ac_probabilistic_opf": Study(replay.replay_probabilistic_opf, on_ac(SCENARIOS)),
    "ac_schedule": Study(replay.replay_schedule, on_ac(HORIZON)),
    "ac_two_stage": Study(replay.replay_two_stage, on_ac(TWO_STAGE)),
    "ac_rolling": Study(replay.replay_rolling, on_ac(SHORT_SIGHTED)),
}


def secured(scope):
    return replace(scope, grids=("dc", "dc", "dc", "copperplate"), has_contingencies=True)


def with_outages(scope):
    return replace(scope, grids=("dc",), has_branch_outages=True)


SECURITY_STUDIES = {
    "secure_opf": Study(compare_security.compare_one_program, secured(SINGLE_STEP)),
    "secure_probabilistic_opf": Study(compare_security.compare_probabilistic_opf, secured(SCENARIOS)),
    "secure_schedule": Study(compare_security.compare_one_program, secured(HORIZON)),
    "secure_two_stage": Study(compare_security.compare_one_program, secured(TWO_STAGE)),
    "secure_evaluate": Study(compare.compare_evaluation, secured(EVALUATION)),
    "secure_pareto": Study(compare.compare_pareto, secured(PARETO)),
    "outage_probabilistic_opf": Study(compare.compare_probabilistic_opf, with_outages(SCENARIOS)),
    "outage_schedule": Study(compare.compare_schedule, with_outages(HORIZON)),
    "outage_two_stage": Study(compare.compare_two_stage, with_outages(TWO_STAGE)),
    "outage_evaluate": Study(compare.compare_evaluation, with_outages(EVALUATION)),
    "outage_pareto": Study(compare.compare_pareto, with_outages(PARETO)),
    "both_probabilistic_opf": Study(compare_security.compare_probabilistic_opf, with_outages(secured(SCENARIOS))),
    "both_schedule": Study(compare_security.compare_one_program, with_outages(secured(HORIZON))),
    "both_two_stage": Study(compare_security.compare_one_program, with_outages(secured(TWO_STAGE))),
}
ALL_STUDIES = STUDIES | SECURITY_STUDIES


def case_of(study, seed):
    return random_case(f"{study} {seed}", ALL_STUDIES[study].scope)


def seeds_with(study, feature, first=0):
    """The seeds whose cases have "commitment" or "reserves", without end."""
    for seed in count(first):
        case = case_of(study, seed)
        if {"commitment": case.committable_units(), "reserves": case.reserves}[feature]:
            yield seed


def check(study, seed):
    """Returns the outcome that both sides agree on, such as "solved". Otherwise raises an AssertionError."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ppd.DispatchWarning)
        warnings.filterwarnings("error", ".*failed verification")  # no answer here should need a second solver
        warnings.filterwarnings("error", category=RuntimeWarning, module="ppdispatch")
        try:
            return ALL_STUDIES[study].compare(case_of(study, seed))
        except ppd.DispatchError as error:
            raise AssertionError(f"building the inputs or reading the result raised {error!r}") from error
