"""Valve points and prohibited zones."""

import json
from collections.abc import Sequence
from typing import Any

from pandapower import pandapowerNet

from ppdispatch.arguments import number
from ppdispatch.components.piecewise import TABLES
from ppdispatch.components.prohibited_zones import ZONES, checked_zones, zones_of
from ppdispatch.components.valve_points import AMPLITUDE, PER_MW, check_valve_points
from ppdispatch.elements.columns import as_they_would_be, write
from ppdispatch.schema import check_elements


def set_valve_point(net: pandapowerNet, element: Any, et: str, *, amplitude_per_h: float, per_mw: float) -> None:
    """Add `|amplitude_per_h * sin(per_mw * (min_p_mw - P))|` to the cost of one gen, sgen or ext_grid, or several.

    Each needs a `min_p_mw` and a `max_p_mw`. `per_mw` is in rad per MW, and an amplitude of zero takes the ripple off.
    """
    elements = check_elements(net, element, et, TABLES)
    values = {
        AMPLITUDE.name: number("amplitude_per_h", amplitude_per_h, 0),
        PER_MW.name: number("per_mw", per_mw, 0, above=True),
    }
    check_valve_points(as_they_would_be(net, et, elements, values))
    write(net, et, elements, values)


def set_prohibited_zones(net: pandapowerNet, element: Any, et: str, zones: Sequence[tuple[float, float]]) -> None:
    """Keep one gen, sgen or ext_grid, or several, out of some ranges of power, such as `[(30, 40), (55, 65)]` MW.

    A zone's edges are allowed. Each unit needs a `min_p_mw` and a `max_p_mw`. A second call replaces the zones.
    """
    elements = check_elements(net, element, et, TABLES)
    pairs = checked_zones(zones, "zones").tolist()
    values = {ZONES.name: json.dumps(pairs) if pairs else ""}
    zones_of(as_they_would_be(net, et, elements, values))
    write(net, et, elements, values)
