"""Columns that look like one that is read, but are misspelt or sit on the wrong table."""

import difflib
import re
from functools import lru_cache

from pandapower import pandapowerNet

from ppdispatch.components.emissions import CURVE_COLUMN, SOURCES
from ppdispatch.components.reserves.products import OFFER_COLUMN
from ppdispatch.components.security.security import Security
from ppdispatch.components.storage import CHARGE_EFFICIENCY
from ppdispatch.elements.columns import COLUMNS
from ppdispatch.errors import listing, warn
from ppdispatch.schema import UNIT_TABLES

_TABLES = (*UNIT_TABLES, "bus", "line", "trafo", "trafo3w", "impedance", "dcline", "shunt")
# pandapower's own columns for the OPF. It creates them only on request, so users add them by hand.
_PANDAPOWERS = {
    **dict.fromkeys(("controllable", "min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"), UNIT_TABLES),
    **dict.fromkeys(("min_vm_pu", "max_vm_pu"), ("bus", "gen")),
    "max_loading_percent": ("line", "trafo", "trafo3w", "impedance"),
}
# Names that users expect, such as arguments of our functions, and the columns that do their job.
_STORED_AS = {
    ("storage", "min_soc_percent"): "min_e_mwh",
    ("storage", "efficiency"): CHARGE_EFFICIENCY.name,
    ("sgen", "hub_height_m"): "hub_speed_factor",
}
_OF_PANDAPOWER = ("soc_percent", "rated_mva", "tap_step_degree")  # that look like ours
_EMERGENCY_LIMITS = {column.name for column in Security.columns}  # pandapower's too, so they may stand anywhere
_LIKE_EMISSION = re.compile(r"emission|(?:^|_)t_per_mw")
_LEAST_LIKENESS = 0.85  # by difflib's ratio


def warn_of_stray_columns(net: pandapowerNet) -> None:
    """One warning for all that hold a value."""
    found = []
    for et in _TABLES:
        for name in net[et].columns if len(net[et]) else ():
            remark = _remark(et, name) if isinstance(name, str) else ""
            if remark and net[et][name].notna().to_numpy().any():
                found.append(f"net.{et} has the column {name!r}, which is ignored: {remark}")
    if found:
        warn(" ".join(found))


@lru_cache(maxsize=4096)
def _remark(et: str, name: str) -> str:
    """What a column was most likely meant to be. Empty if it is read, or is like none that is."""
    if name in _EMERGENCY_LIMITS:
        return ""
    homes = COLUMNS[name].tables if name in COLUMNS else SOURCES if CURVE_COLUMN.fullmatch(name) else None
    if homes is not None:
        return "" if et in homes else f"it is only read on {listing(homes)}."
    if OFFER_COLUMN.fullmatch(name) and et in UNIT_TABLES:
        return ""
    if name in _PANDAPOWERS or name in _OF_PANDAPOWER:
        return ""
    if (et, name) in _STORED_AS:
        return f"the column for that is {_STORED_AS[et, name]!r}."
    plain = re.sub(r"[\W_]+", "_", name.lower().replace("/", " per ")).strip("_")
    if _LIKE_EMISSION.search(plain) and et in UNIT_TABLES:
        return "emission curves are in columns such as 'emission_co2_t_per_mwh'."
    known = [other for other, column in COLUMNS.items() if et in column.tables]
    known += [other for other, tables in _PANDAPOWERS.items() if et in tables]
    near = difflib.get_close_matches(plain, known, n=1, cutoff=_LEAST_LIKENESS)
    near = near or [other for other in known if _stem(other) == _stem(plain) and "_" in _stem(plain)]
    return f"did you mean {near[0]!r}?" if near else ""


def _stem(name: str) -> str:
    """A name without its unit, so that `max_p` and `max_p_kw` are like `max_p_mw`."""
    return re.sub(r"_(?:[kmg](?:wh?|var)|per|percent|pu)(?:_(?:per_)?(?:[a-z]{1,4}|hour|minute))?$", "", name)
