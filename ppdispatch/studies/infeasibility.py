"""A diagnosis in words."""

import pandas as pd

from ppdispatch.components.security.outages import as_cases
from ppdispatch.components.security.security import Security
from ppdispatch.errors import InfeasibleError, listing
from ppdispatch.grid.system import System
from ppdispatch.problems.violations import CONTINGENCY, IN_CONFLICT, NO_POWER_FLOW, SEVERITY

_LINES_SHOWN = 8
_OUTAGES_LISTED = 40
_SAME_LIMIT = ["et", "element", "limit"]


def infeasible(system: System, violations: pd.DataFrame, remark: str = "") -> InfeasibleError:
    """The error that names the limits in the way. Columns before `et` say in which scenario or step.

    The table has the worst first. The message has a line for each element's limit, however often that is broken.
    """
    if system[Security].is_active(system):
        return _insecure(system, violations, remark)
    return _without_solution(system, violations.drop(columns=SEVERITY, errors="ignore"), remark)


def _without_solution(system: System, violations: pd.DataFrame, remark: str) -> InfeasibleError:
    head = f"{remark}No operating point keeps all limits{_how_often(system, violations)}."
    lines = limit_lines(system, violations)
    message = [f"{head} The least relaxation that gives one:", *lines, " ".join(_notes(system, violations))]
    return InfeasibleError("\n".join(message).strip(), violations)


def _insecure(system: System, violations: pd.DataFrame, remark: str) -> InfeasibleError:
    """The same where there are contingencies. Limits that are broken even without an outage come first."""
    outage = violations.pop(CONTINGENCY) if CONTINGENCY in violations else pd.Series(None, violations.index, object)
    outage = outage.astype(object).where(outage.notna(), None)
    violations.insert(violations.columns.get_loc("et"), CONTINGENCY, outage)
    if outage.isna().any():
        violations = violations.drop(columns=[SEVERITY, IN_CONFLICT], errors="ignore")
        intact = violations[outage.isna()].drop(columns=CONTINGENCY)
        return InfeasibleError(str(_without_solution(system, intact, f"Even without an outage: {remark}")), violations)

    violations = violations.sort_values(SEVERITY, ascending=False, kind="stable", ignore_index=True)
    in_conflict = violations.groupby(CONTINGENCY)[IN_CONFLICT].all().sum()
    violations = violations.drop(columns=[SEVERITY, IN_CONFLICT])
    outages = system[Security].outages
    secured = outages.label[outages.secured].tolist()
    named = set(outage)
    in_the_way = [label for label in secured if label in named]
    places = list(violations.columns[: violations.columns.get_loc("et")])
    worst = violations.drop_duplicates(CONTINGENCY).assign(count=1)
    conflicts = f" {in_conflict} of them could be secured alone, but not beside the others." if in_conflict else ""
    message = [
        f"No dispatch is secure: {len(in_the_way)} of {len(secured)} outages are in the way "
        f"({listing(in_the_way, _OUTAGES_LISTED)}).{conflicts} The worst limit of each, at the nearest dispatch:",
        *(_line(system, item, places) for item in worst.head(_LINES_SHOWN).to_dict("records")),
        "All are in .violations, and contingencies=error.securable leaves them out. Emergency limits go in the columns "
        f"max_loading_percent_nminus1, min_vm_pu_nminus1 and max_vm_pu_nminus1. {' '.join(_notes(system, violations))}",
    ]
    error = InfeasibleError("\n".join(message).strip(), violations)
    error.securable = as_cases([label for label in secured if label not in named])
    return error


def limit_lines(system: System, violations: pd.DataFrame) -> list[str]:
    """A line for each of the first limits."""
    places = list(violations.columns[: violations.columns.get_loc("et")])
    counts = violations.groupby(_SAME_LIMIT, sort=False).excess.transform("size")
    worst = violations.assign(count=counts).drop_duplicates(_SAME_LIMIT)
    lines = [_line(system, item, places) for item in worst.head(_LINES_SHOWN).to_dict("records")]
    if len(worst) > _LINES_SHOWN:
        lines.append(f"  and {len(worst) - _LINES_SHOWN} more, in .violations")
    return lines


def _how_often(system: System, violations: pd.DataFrame) -> str:
    steps = violations["step"].nunique() if "step" in violations else 0
    return f"; they are broken in {steps:,} of {len(system.hours):,} steps" if steps > 1 else ""


def _line(system: System, violation: dict, places: list[str]) -> str:
    """One limit in words, where it is broken most."""
    limit = violation["limit"]
    is_total = limit == "total_emission_cap"
    where = "" if is_total else "".join(f"{place} {violation[place]}, " for place in places)
    if violation["et"] == NO_POWER_FLOW[0]:
        return f"  {where}no power flow was found"
    name = "" if violation["name"] in ("", violation["element"]) else f" ({violation['name']})"
    line = f"  {where}{violation['et']} {violation['element']}{name}: {limit} by {violation['excess']:.4g}"
    if violation["count"] > 1:
        line += f", the worst of {violation['count']:,} {'steps' if places == ['step'] else 'cases'}"
    if violation["et"] != "emission":
        return line
    lowest = getattr(system.settings, limit)[violation["element"]] + violation["excess"]
    return f"{line}; the lowest that can be reached is {lowest:.6g} {'t' if is_total else 't/h'}"


def _notes(system: System, violations: pd.DataFrame) -> list[str]:
    notes = []
    if violations.limit.isin(["p_mw", "q_mvar"]).any():
        notes.append("Relaxing limits alone does not help: that much must be taken off each p_mw and q_mvar named.")
    if system.grid == "ac":
        notes.append("On AC this verdict is a local one: no start that was tried led to a solution.")
    if system.settings.lost_load_cost_per_mwh is None:
        notes.append("With lost_load_cost_per_mwh, load is shed at that price where that helps.")
    return notes
