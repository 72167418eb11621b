"""pandapower's own keywords: those that shape the physics, those that cannot matter here, and those refused."""

from collections.abc import Mapping
from typing import Any

from pandapower import pandapowerNet

from ppdispatch.arguments import choice, flag, number, suggestion
from ppdispatch.errors import InputError, KeywordError

PHYSICS: dict[str, Any] = {
    "calculate_voltage_angles": True,
    "consider_line_temperature": False,
    "neglect_open_switch_branches": False,
    "switch_rx_ratio": 2.0,
    "trafo3w_losses": "hv",
    "trafo_loading": "current",
    "trafo_model": "t",
    "voltage_depend_loads": True,
}
# What `run_timeseries` and `run_control` hand to their `run=` function, and what steers pandapower's own solvers.
_WITHOUT_EFFECT = (
    *("run", "recycle", "only_v_results", "continue_on_divergence", "check_each_level", "progress_function"),
    *("output_writer", "verbose", "suppress_warnings", "check_connectivity", "delta", "init", "numba"),
)
_NOT_MODELLED = ("distributed_slack", "tdpf")


def read_options(net: pandapowerNet, given: Mapping[str, Any], own_keywords: tuple[str, ...] = ()) -> dict[str, Any]:
    """The physics options: as given, else as in `net.user_pf_options`, else as `pp.runpp` has them."""
    known = (*PHYSICS, *_WITHOUT_EFFECT, *_NOT_MODELLED)
    for name in given:
        if name in own_keywords:
            raise KeywordError(f"This study does not take the keyword {name!r}.")
        if name not in known:
            raise KeywordError(f"Unknown keyword {name!r}.{suggestion(name, known + own_keywords)}")
    stated = {**net.get("user_pf_options", {}), **given}
    for name in _NOT_MODELLED:
        if stated.get(name):
            raise InputError(f"The option {name} is not modelled; turn it off, in net.user_pf_options too.")
    options = {name: stated.get(name, default) for name, default in PHYSICS.items()}
    if options["calculate_voltage_angles"] == "auto":
        options["calculate_voltage_angles"] = True
    _check_values(options)
    return options


def _check_values(options: dict[str, Any]) -> None:
    for name, default in PHYSICS.items():
        if isinstance(default, bool):
            flag(name, options[name])
    number("switch_rx_ratio", options["switch_rx_ratio"], 0)
    choice("trafo3w_losses", options["trafo3w_losses"], ("hv", "mv", "lv", "star"))
    choice("trafo_loading", options["trafo_loading"], ("current", "power"))
    choice("trafo_model", options["trafo_model"], ("t", "pi"))
