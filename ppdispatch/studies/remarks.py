"""What a user must hear of a result."""

import numpy as np

from ppdispatch.errors import listing, warn
from ppdispatch.grid.system import System
from ppdispatch.results.base import Result
from ppdispatch.results.data import data_of
from ppdispatch.results.probabilistic import ProbabilisticResult
from ppdispatch.results.weighting import weighting_of

_NOISE = 1e-5  # a gap that the solvers' own tolerances can leave


def remark_on_costs(system: System) -> None:
    if not system.costs.stated:
        warn("The net has no costs, so the power generated is minimised, as pandapower does.")


def remark_on_gap(system: System, gap: float, wanted: float) -> None:
    """On AC the gap is to a relaxation that no search narrows, so it says little of the search."""
    if system.grid != "ac" and gap > max(2 * wanted, _NOISE):
        warn(
            f"The search for whole-numbered choices, such as when batteries run, ended at a gap of {gap:.2g}, above "
            f"the {wanted:g} asked for. The result keeps all limits, and may cost that share too much."
        )


def remark_on(system: System, result: Result, what: str = "rows") -> None:
    """Warn of failed scenarios, shed load, spilled power, and flows that `pp.runopp` would have limited."""
    if isinstance(result, ProbabilisticResult) and len(result.failed):
        warn(weighting_of(result).left_out())
    if not len(result):
        return

    def where(amounts: np.ndarray) -> str:
        return f" in {np.count_nonzero(amounts)} of {len(amounts)} {what}" if len(amounts) > 1 else ""

    most = "Up to " if len(result) > 1 else ""
    unserved, spilled = data_of(result).array("unserved_mw"), data_of(result).array("spilled_mw")
    if system.settings.lost_load_cost_per_mwh is not None and unserved.any():
        loads = result["load", "unserved_mw"].any() if ("load", "unserved_mw") in result else None
        names = "" if loads is None or not loads.any() else f" (load {listing(loads.index[loads])})"
        warn(f"{most}{unserved.max():.4g} MW of load is shed{where(unserved)}{names}; see 'unserved_mw'.")
    # Where spilling is free, it ties with curtailment, and an interior point leaves a trace of it.
    spilled = spilled * (spilled > 1e-4 * np.abs(system.units.p).sum() * (not system.settings.spill_cost_per_mwh))
    if spilled.any():
        warn(f"{most}{spilled.max():.4g} MW is spilled{where(spilled)}; see 'spilled_mw'.")
    if system.settings.hours is not None and ("storage", "soc_percent") in result:
        soc = result["storage", "soc_percent"]
        if (outside := ((soc < -1e-3) | (soc > 100 + 1e-3)).any()).any():
            warn(f"storage {listing(soc.columns[outside])}: the power given takes its charge outside 0 to 100 %.")
    if ("impedance", "p_from_mw") in result and ("impedance", "q_from_mvar") in result:
        branch = system.network.sets["impedance"].branch[0]
        flow = np.hypot(*(data_of(result).array(("impedance", name)) for name in ("p_from_mw", "q_from_mvar"))).max(
            axis=0
        )
        index = system.catalogue.index["impedance"]
        limited = np.isin(
            index,
            [
                e
                for limit in system.limits
                if limit.quantity == "loading" and limit.et == "impedance"
                for e in limit.element
            ],
        )
        if (over := ~limited & (flow > np.append(system.network.rating_mva[0], np.inf)[branch])).any():
            warn(
                f"impedance {listing(index[over])} carries more than its sn_mva. "
                "Set its max_loading_percent to make that a limit."
            )
