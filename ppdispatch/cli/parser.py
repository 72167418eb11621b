"""The commands and their flags, which mirror the studies' keyword arguments."""

import argparse
import difflib
from collections.abc import Iterable
from typing import Any, NamedTuple, NoReturn

from ppdispatch import __version__

NETWORKS = {
    "ieee30": "The IEEE 30-bus system",
    "ieee300": "The IEEE 300-bus system",
    "ieee30_hybrid": "30 buses with wind, PV, a battery, bids and uncertainty",
    "ieee300_hybrid": "300 buses with six wind plants, and six PV plants with batteries",
    "ieee30_emission": "30 buses with Abido's cost and emission curves",
    "ieee30_vpp": "The same with a virtual power plant and intervals",
    "ieee30_wind_solar": "Biswas's 30 buses with valve points, two wind farms and a PV plant",
    "valve_point": "Thirteen units with valve points on one bus",
    "island_5_unit": "Five diesel units and a wind farm on one bus",
    "thermal_10_unit": "Ten thermal units with outage rates, and wind, on one bus",
    "kazarlis": "The same ten with their commitment, a reserve and a day of load",
    "rts79": "The units and the year of load of the IEEE Reliability Test System",
    "storage_7_unit": "Seven thermal units, wind, PV and two batteries on one bus",
    "microgrid": "A grid-connected microgrid on one bus",
}


class UsageError(Exception):
    """Bad input, told in one line."""


def _by_pollutant(text: str) -> float | dict[str, float]:
    """One number, or one for each pollutant, as in `co2=30,nox=900`."""
    if "=" not in text:
        return float(text)
    pairs = [part.split("=") for part in text.split(",")]
    return {name: float(value) for name, value in pairs}


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")]


def _price_or_none(text: str) -> float | None:
    return None if text.lower() == "none" else float(text)


# argparse puts these names in its message about a wrong value.
_by_pollutant.__name__ = "number or pollutant=number"
_price_or_none.__name__ = "price"
_FLAGS: dict[str, tuple[Any, str]] = {
    "grid": (str, "ac, dc or copperplate"),
    "search": (str, "the search, of those that the description names"),
    "method": (str, "2pem, 2m+1, monte_carlo, lhs or sobol"),
    "samples": (int, "number of sampled scenarios"),
    "check_samples": (int, "number of fresh scenarios in the check"),
    "target_stderr": (float, "stop sampling at this standard error of the mean cost"),
    "max_memory_gb": (float, "refuse a request that would need more"),
    "diagnose": (bool, "name the limits in the way of each failed scenario"),
    "contingencies": (str, "the outages to survive: all branches, or such as line.3,trafo.0,gen.*"),
    "security": (str, "preventive, or corrective, where units may move after an outage"),
    "response_min": (float, "minutes that they have for that"),
    "participation": (str, "who takes up the imbalance: slack, given or, for chance, optimal"),
    "enforce_q_lims": (bool, "a gen at its limit on Q lets go of its voltage"),
    "distributed_slack": (bool, "share the imbalance by slack_weight"),
    "risk": (float, "probability with which a limit may be broken"),
    "joint": (bool, "the risk is that of breaking any limit"),
    "settlement": (str, "delivery or schedule"),
    "risk_weight": (float, "weight of the CVaR, from 0 to 1"),
    "cvar_level": (float, "level of the CVaR"),
    "perfect_information": (bool, "also find the value of perfect information"),
    "population": (int, "size of the GA's population"),
    "generations": (int, "number of its generations"),
    "points": (int, "number of points on the front"),
    "evaluations": (int, "number of candidates of an evolutionary search"),
    "horizon": (int, "number of steps that a window looks ahead"),
    "forecast": (str, "perfect, persistence or neural"),
    "gap": (float, "relative gap for whole-numbered choices, such as which units are on"),
    "states": (int, "number of states of each uncertain input"),
    "outage_states": (int, "most outage states"),
    "objective": (str, "cost, emission, losses or voltage_deviation"),
    "objectives": (_names, "two or three of those, such as cost,losses"),
    "emission_price": (_by_pollutant, "per tonne: 30, or co2=30,nox=900"),
    "emission_cap": (_by_pollutant, "in t/h"),
    "total_emission_cap": (_by_pollutant, "in tonnes, over the horizon"),
    "marginal_emissions": (bool, "add each bus's marginal and traced emissions"),
    "flow_limit": (str, "current or mva"),
    "optimize_taps": (bool, "make all tap changers decisions, or none"),
    "duration_h": (float, "length of a step"),
    "lost_load_cost_per_mwh": (_price_or_none, "price at which load may be shed, or none"),
    "spill_cost_per_mwh": (_price_or_none, "price at which surplus may be dumped, or none"),
    "seed": (int, "of all that is random"),
    "n_jobs": (int, "number of workers; -1 for all cores"),
    "time_limit_s": (float, "stop at this time, with the best answer so far"),
    "progress": (bool, "show progress (by default: on a terminal)"),
}
_EMISSIONS = "objective emission_price emission_cap"
_RELIEF = "duration_h lost_load_cost_per_mwh spill_cost_per_mwh"
_WATCH = "time_limit_s progress"
_GRID = f"grid flow_limit optimize_taps gap {_RELIEF}"
_SECURITY = "contingencies security response_min participation"


class Command(NamedTuple):
    """A study on the command line: the function that it calls, its help, and its flags, separated by blanks."""

    function: str
    about: str
    example: str
    flags: str
    files: str = ""  # its arguments that are time series


COMMANDS = {
    "opf": Command(
        "run_opf",
        "optimal power flow; --search direct, ga, de or pso",
        "ieee30 --grid dc",
        f"{_GRID} {_SECURITY} {_EMISSIONS} marginal_emissions search evaluations seed {_WATCH}",
    ),
    "probabilistic": Command(
        "run_probabilistic_opf",
        "an OPF in each scenario",
        "ieee30 --uncertainty 'load.*.factor=norm(1,0.05)' --samples 5000",
        f"method samples target_stderr max_memory_gb diagnose outages {_GRID} {_SECURITY} {_EMISSIONS} seed n_jobs "
        f"{_WATCH}",
    ),
    "power-flow": Command(
        "run_probabilistic_power_flow",
        "a power flow in each scenario: how often each limit is broken",
        "ieee30 --uncertainty 'load.*.factor=norm(1,0.05)' --samples 20000",
        "method samples outages participation enforce_q_lims distributed_slack grid flow_limit duration_h "
        f"max_memory_gb seed n_jobs {_WATCH}",
        "profiles",
    ),
    "chance": Command(
        "run_chance_constrained_opf",
        "the cheapest set-points that keep the limits with a stated probability",
        "ieee30_hybrid --risk 0.01",
        "risk joint participation samples check_samples grid flow_limit optimize_taps gap duration_h emission_price "
        f"max_memory_gb seed n_jobs {_WATCH}",
        "profiles",
    ),
    "two-stage": Command(
        "run_two_stage",
        "the day-ahead schedule of least expected cost; --search direct, ga, de or pso",
        "ieee30_hybrid --search ga",
        "search method samples outages check_samples settlement risk_weight cvar_level perfect_information population "
        f"generations evaluations {_GRID} {_SECURITY} {_EMISSIONS} total_emission_cap seed n_jobs max_memory_gb "
        f"{_WATCH}",
        "profiles history",
    ),
    "pareto": Command(
        "run_pareto",
        "the front of cost against emission, or of other objectives; --search epsilon, moia or nsga2",
        "ieee30_emission --search moia --points 50",
        f"objectives search points evaluations method samples settlement {_GRID} {_SECURITY} emission_price "
        f"emission_cap seed n_jobs max_memory_gb {_WATCH}",
        "profiles history",
    ),
    "schedule": Command(
        "run_schedule",
        "a schedule over time",
        "microgrid --profiles day.csv --feed 'load.0.p_mw=Demand [kW]'",
        f"{_GRID} {_SECURITY} {_EMISSIONS} total_emission_cap max_memory_gb {_WATCH}",
        "profiles",
    ),
    "rolling": Command(
        "run_rolling",
        "dispatch step by step, with forecasts; --search direct or anneal",
        "storage_7_unit --grid copperplate --profiles day.csv --feed sgen.1.irradiance_w_m2=ghi --horizon 10",
        f"horizon forecast search {_GRID} {_EMISSIONS} seed {_WATCH}",
        "profiles history day_ahead",
    ),
    "dispatch": Command(
        "run_probabilistic_dispatch",
        "whole distributions on a copper plate, with outages",
        "thermal_10_unit --outages redispatch",
        f"outages states outage_states gap {_EMISSIONS} {_RELIEF} seed {_WATCH}",
    ),
    "adequacy": Command(
        "run_adequacy", "loss-of-load expectation and unserved energy", "rts79", "states duration_h", "profiles"
    ),
}
STEPS_AS_SCENARIOS = ("power-flow", "chance")
NEED_PROFILES = ("schedule", "rolling")
_FILES = {
    "profiles": "CSV, Excel or weather file; may be repeated (power-flow, chance: each step is a scenario)",
    "history": "the same for earlier days (two-stage, pareto: each day is a scenario)",
    "day_ahead": "the same as forecast a day ahead",
}
_READING_FLAGS: dict[str, dict[str, Any]] = {
    "--feed": {
        "action": "append",
        "metavar": "TARGET=COLUMN",
        "help": "such as load.0.p_mw=Demand or load.*.factor=Demand:peak",
    },
    "--start": {"metavar": "TIME", "help": "of the stretch of the profiles to use"},
    "--end": {"metavar": "TIME", "help": "its last step"},
    "--step": {"help": "resample to this, such as 1h"},
    "--tz": {"help": "time zone of the stamps, such as Europe/Berlin"},
    "--stamps": {
        "choices": ("start", "end", "infer"),
        "help": "whether a stamp starts or ends its step; by default that is inferred",
    },
    "--file-tz": {"help": "time zone of the file, whatever its header or title says"},
    "--period": {"help": "length of a numbered period, or of the step that a stamp ends, such as 30min"},
    "--date": {"help": "first day of a file that has only times of day"},
    "--by": {"action": "append", "metavar": "COLUMN", "help": "the column that names the series of a long table"},
    "--dayfirst": {"action": argparse.BooleanOptionalAction, "help": "whether 01/02 is the first of February"},
    "--decimal": {"help": "the decimal mark"},
    "--encoding": {"help": "of a text file"},
    "--sheet": {"help": "of a workbook"},
    "--missing": {"action": "append", "help": "a further mark for missing values"},
}
_HELP_FLAGS = ("-h", "--help")  # argparse gives them to every command


class _Parser(argparse.ArgumentParser):
    """A parser that raises where argparse would print its usage and exit."""

    def error(self, message: str) -> NoReturn:
        raise UsageError(message)


class _Namespace:
    """Takes the attributes that argparse sets, and keeps them in the dict that it is given."""

    _values: dict[str, Any]

    def __init__(self, values: dict[str, Any]) -> None:
        object.__setattr__(self, "_values", values)

    def __setattr__(self, name: str, value: Any) -> None:
        self._values[name] = value

    def __getattr__(self, name: str) -> Any:
        if name not in self._values:
            raise AttributeError(name)
        return self._values[name]

    def __delattr__(self, name: str) -> None:
        if name in self._values:
            del self._values[name]
        else:  # argparse can store its list of unknown arguments without going through __setattr__
            object.__delattr__(self, name)


def parse(arguments: list[str]) -> dict[str, Any]:
    """The command and the arguments that were given, by name. A flag that was not given has no entry."""
    parser, flags_by_command = _build_parser()
    if arguments and not arguments[0].startswith("-") and arguments[0] not in flags_by_command:
        hint = _nearest(arguments[0], flags_by_command)
        raise UsageError(f"There is no command {arguments[0]!r}.{hint} See ppdispatch --help.")
    given: dict[str, Any] = {}
    _, unknown = parser.parse_known_args(arguments, _Namespace(given))
    if unknown:
        hint = _nearest(unknown[0], flags_by_command[given["command"]])
        raise UsageError(f"Unknown argument {unknown[0]!r}.{hint}")
    return given


def _nearest(word: str, known: Iterable[str]) -> str:
    near = difflib.get_close_matches(word, list(known), n=1)
    return f" Did you mean {near[0]!r}?" if near else ""


def _build_parser() -> tuple[_Parser, dict[str, list[str]]]:
    """The parser, and the flags that each command takes, as they are typed."""
    parser = _Parser(
        "ppdispatch",
        description="Dispatch of pandapower networks under uncertainty.",
        epilog="example: ppdispatch two-stage ieee30_hybrid --search ga",
    )
    parser.add_argument("--version", action="version", version=f"ppdispatch {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    flags_by_command = {}
    for name, command in COMMANDS.items():
        subparser = commands.add_parser(
            name,
            help=command.about,
            description=command.about,
            epilog=f"example:\n  ppdispatch {name} {command.example}",
            argument_default=argparse.SUPPRESS,
            allow_abbrev=False,
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )
        actions = _add_study_flags(subparser, name, command)
        actions += _add_net_flags(subparser, name)
        if name != "adequacy":  # it optimises nothing
            actions += _add_formula_flags(subparser)
        if command.files:
            actions += _add_series_flags(subparser, command)
        flags = [flag for action in actions for flag in action.option_strings]
        flags_by_command[name] = [*_HELP_FLAGS, *flags]
    commands.add_parser("networks", help="list the bundled networks", epilog="example: ppdispatch networks")
    flags_by_command["networks"] = list(_HELP_FLAGS)
    return parser, flags_by_command


def _as_flag(keyword: str) -> str:
    return f"--{keyword.replace('_', '-')}"


def _type_and_help(keyword: str, command_name: str) -> tuple[Any, str]:
    if keyword != "outages":
        return _FLAGS[keyword]
    if command_name == "dispatch":
        return str, "none, convolution or redispatch"
    return bool, "let units and branches fail at their forced_outage_rate"


def _add_study_flags(parser: argparse.ArgumentParser, name: str, command: Command) -> list[argparse.Action]:
    """Add the network, the output folder, and a flag for each keyword of the study. Return what was added."""
    network_help = "a bundled name, a pandapower .json or .xlsx file, a MATPOWER .m or .mat file, or pglib-uc"
    actions = [
        parser.add_argument("network", metavar="NETWORK", help=network_help),
        parser.add_argument("--out", metavar="DIR", help="write tables and a report there"),
        parser.add_argument("--max-size-mb", metavar="X", type=float, help="refuse a file that is or unpacks larger"),
    ]
    for keyword in command.flags.split():
        kind, meaning = _type_and_help(keyword, name)
        how: dict[str, Any]
        if kind is bool:
            how = {"action": argparse.BooleanOptionalAction}
        else:
            how = {"type": kind, "metavar": "N" if kind is int else "X"}
        actions.append(parser.add_argument(_as_flag(keyword), help=meaning, required=keyword == "horizon", **how))
    return actions


def _add_net_flags(parser: argparse.ArgumentParser, name: str) -> list[argparse.Action]:
    """Add the flags that change the net before the study, and return them."""
    group = parser.add_argument_group("changes to the net; each may be repeated, and * stands for all elements")
    flags = [("--set", "TARGET=VALUE", "such as gen.*.forced_outage_rate=0.05")]
    if name not in ("opf", "schedule", "rolling"):
        flags.append(("--uncertainty", "TARGET=DIST", "such as 'load.*.factor=norm(1,0.05)'"))
        flags.append(("--shared-uncertainty", "TARGET=DIST", "the same, one draw for all"))
    return [group.add_argument(flag, action="append", metavar=form, help=meaning) for flag, form, meaning in flags]


def _add_formula_flags(parser: argparse.ArgumentParser) -> list[argparse.Action]:
    """Add the flags of a user's own constraints and costs, and return them."""
    group = parser.add_argument_group("constraints and costs of your own; each may be repeated")
    flags = [
        ("--constraint", "'NAME: FORMULA <= X'", "such as 'both: gen.0.p_mw + gen.1.p_mw <= 80'; also >= and =="),
        ("--horizon-constraint", "'NAME: FORMULA <= X'", "the same, on the sum over the steps times their hours"),
        ("--cost", "'NAME: FORMULA'", "per hour, such as 'stress: 20 * (bus.4.vm_pu - 1)**2'"),
    ]
    return [group.add_argument(flag, action="append", metavar=form, help=meaning) for flag, form, meaning in flags]


def _add_series_flags(parser: argparse.ArgumentParser, command: Command) -> list[argparse.Action]:
    """Add the flags that name files of time series and say how to read them, and return them."""
    group = parser.add_argument_group("time series")
    actions = []
    for keyword in command.files.split():
        actions.append(group.add_argument(_as_flag(keyword), action="append", metavar="FILE", help=_FILES[keyword]))
    for flag, how in _READING_FLAGS.items():
        actions.append(group.add_argument(flag, **how))
    return actions
