"""pandapower's own keywords: those that shape the physics, those that cannot matter here, and those refused."""

from collections.abc import Mapping
from numbers import Real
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
    *(
        "init_vm_pu",
        "init_va_degree",
        "algorithm",
        "max_iteration",
        "tolerance_mva",
        "enforce_q_lims",
        "enforce_p_lims",
    ),
    *("lightsim2grid", "use_umfpack", "permc_spec", "delta_q", "cost_function"),
    *("OPF_VIOLATION", "OPF_ALG", "OPF_ALG_DC", "SCPDIPM_RED_IT", "RETURN_RAW_DER", "ENFORCE_Q_LIMS"),
    *(f"PDIPM_{name}" for name in ("COSTTOL", "GRADTOL", "COMPTOL", "FEASTOL", "MAX_IT")),
    *(f"PF_{name}" for name in ("ALG", "TOL", "MAX_IT", "MAX_IT_FD", "MAX_IT_GS")),
)
_PRINTING = "OUT_"  # begins each of PYPOWER's options on what to print
# PYPOWER's options that change the problem. `runopp` hands them on.
FLOW_LIMIT = "OPF_FLOW_LIM"
IGNORE_ANGLE_LIMITS = "OPF_IGNORE_ANG_LIM"
_FLOW_LIMITS = {0: "mva", 2: "current"}
_NOT_MODELLED = ("distributed_slack", "tdpf")
_NOT_IN_POWER_FLOWS = ("enforce_p_lims", "tdpf")


def stated_option(net: pandapowerNet, given: Mapping[str, Any], name: str, default: Any) -> Any:
    """As given, else as in `net.user_pf_options`, else the default."""
    return given.get(name, net.get("user_pf_options", {}).get(name, default))


def read_options(
    net: pandapowerNet, given: Mapping[str, Any], own_keywords: tuple[str, ...] = (), *, is_power_flow: bool = False
) -> dict[str, Any]:
    """The physics options: as given, else as in `net.user_pf_options`, else as `pp.runpp` has them."""
    known = (*PHYSICS, *_WITHOUT_EFFECT, *_NOT_MODELLED, FLOW_LIMIT, IGNORE_ANGLE_LIMITS)
    for name in given:
        if name == "options":
            raise KeywordError("There is no keyword 'options'; give each of pandapower's options as a keyword.")
        if name in own_keywords:
            raise KeywordError(f"This study does not take the keyword {name!r}.")
        if name not in known and not name.startswith(_PRINTING):
            raise KeywordError(f"Unknown keyword {name!r}.{suggestion(name, known + own_keywords)}")
    for name in _NOT_IN_POWER_FLOWS if is_power_flow else _NOT_MODELLED:
        if stated_option(net, given, name, False):
            raise InputError(f"The option {name} is not modelled; turn it off, in net.user_pf_options too.")
    options = {name: stated_option(net, given, name, default) for name, default in PHYSICS.items()}
    if options["calculate_voltage_angles"] == "auto":
        options["calculate_voltage_angles"] = True
    _check_values(options)
    return options


def read_flow_limit(net: pandapowerNet, flow_limit: str | None, given: Mapping[str, Any]) -> str:
    """What `max_loading_percent` bounds: by our argument or PYPOWER's, else by the net, else the current."""
    if FLOW_LIMIT in given:
        code = given[FLOW_LIMIT]
        if not isinstance(code, Real) or code not in _FLOW_LIMITS:
            raise InputError(f"{FLOW_LIMIT} is {code!r}; only 0 (apparent power) and 2 (current) are modelled.")
        if flow_limit not in (None, _FLOW_LIMITS[int(float(code))]):
            raise InputError(f"flow_limit is {flow_limit!r}, but {FLOW_LIMIT} is {code}; leave one out.")
        return _FLOW_LIMITS[int(float(code))]
    return choice(
        "flow_limit", net.get("flow_limit", "current") if flow_limit is None else flow_limit, ("current", "mva")
    )


def _check_values(options: dict[str, Any]) -> None:
    for name, default in PHYSICS.items():
        if isinstance(default, bool):
            flag(name, options[name])
    number("switch_rx_ratio", options["switch_rx_ratio"], 0)
    choice("trafo3w_losses", options["trafo3w_losses"], ("hv", "mv", "lv", "star"))
    choice("trafo_loading", options["trafo_loading"], ("current", "power"))
    choice("trafo_model", options["trafo_model"], ("t", "pi"))
