"""The commands and their flags, which mirror the studies' keyword arguments."""

import argparse
import difflib
from typing import Any, NamedTuple, NoReturn

from ppdispatch import __version__

NETWORKS = {
    "ieee30": "The IEEE 30-bus system",
    "ieee300": "The IEEE 300-bus system",
    "ieee30_hybrid": "30 buses with wind, PV, a battery, bids and uncertainty",
    "ieee300_hybrid": "300 buses with six wind plants, and six PV plants with batteries",
    "ieee30_emission": "30 buses with Abido's cost and emission curves",
    "ieee30_vpp": "The same with a virtual power plant and intervals",
    "island_5_unit": "Five diesel units and a wind farm on one bus",
    "thermal_10_unit": "Ten thermal units with outage rates, and wind, on one bus",
    "rts79": "The units and the year of load of the IEEE Reliability Test System",
    "storage_7_unit": "Seven thermal units, wind, PV and two batteries on one bus",
    "microgrid": "A grid-connected microgrid on one bus",
}


class UsageError(Exception):
    """Bad input, told in one line."""


def _by_pollutant(text: str) -> float | dict[str, float]:
    return (
        {name: float(value) for name, value in (part.split("=") for part in text.split(","))}
        if "=" in text
        else float(text)
    )


def _price_or_none(text: str) -> float | None:
    return None if text.lower() == "none" else float(text)


_by_pollutant.__name__, _price_or_none.__name__ = "number or pollutant=number", "price"
_FLAGS: dict[str, tuple[Any, str]] = {
    "grid": (str, "ac, dc or copperplate"),
    "search": (str, "the search, of those that the description names"),
    "method": (str, "2pem, 2m+1, monte_carlo, lhs or sobol"),
    "samples": (int, "number of sampled scenarios"),
    "check_samples": (int, "number of fresh scenarios in the check"),
    "target_stderr": (float, "stop sampling at this standard error of the mean cost"),
    "max_memory_gb": (float, "refuse a request that would need more"),
    "diagnose": (bool, "name the limits in the way of each failed scenario"),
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
    "gap": (float, "relative gap for the batteries' whole-numbered choices"),
    "states": (int, "number of states of each uncertain input"),
    "outage_states": (int, "most outage states"),
    "objective": (str, "cost or emission"),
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
    "progress": (bool, "show progress (by default: on a terminal)"),
}
_EMISSIONS = "objective emission_price emission_cap"
_RELIEF = "duration_h lost_load_cost_per_mwh spill_cost_per_mwh"
_GRID = f"grid flow_limit optimize_taps {_RELIEF}"


class Command(NamedTuple):
    function: str
    about: str
    example: str
    flags: str
    files: str = ""  # its arguments that are time series


COMMANDS = {
    "opf": Command("run_opf", "optimal power flow", "ieee30 --grid dc", f"{_GRID} {_EMISSIONS} marginal_emissions"),
    "probabilistic": Command(
        "run_probabilistic_opf",
        "an OPF in each scenario",
        "ieee30 --uncertainty 'load.*.factor=norm(1,0.05)' --samples 5000",
        f"method samples target_stderr max_memory_gb diagnose outages {_GRID} {_EMISSIONS} seed n_jobs progress",
    ),
    "two-stage": Command(
        "run_two_stage",
        "the day-ahead schedule of least expected cost; --search direct or ga",
        "ieee30_hybrid --search ga",
        "search method samples check_samples settlement risk_weight cvar_level perfect_information population "
        f"generations {_GRID} {_EMISSIONS} total_emission_cap seed n_jobs progress",
        "profiles history",
    ),
    "pareto": Command(
        "run_pareto",
        "the front of cost against emission; --search epsilon, moia or nsga2",
        "ieee30_emission --search moia --points 50",
        f"search points evaluations method samples settlement {_GRID} emission_price emission_cap seed n_jobs progress",
        "profiles history",
    ),
    "schedule": Command(
        "run_schedule",
        "a schedule over time",
        "microgrid --profiles day.csv --feed 'load.0.p_mw=Demand [kW]'",
        f"{_GRID} {_EMISSIONS} total_emission_cap gap",
        "profiles",
    ),
    "rolling": Command(
        "run_rolling",
        "dispatch step by step, with forecasts; --search direct or anneal",
        "storage_7_unit --grid copperplate --profiles day.csv --feed sgen.1.irradiance_w_m2=ghi --horizon 10",
        f"horizon forecast search gap {_GRID} {_EMISSIONS} seed progress",
        "profiles history day_ahead",
    ),
    "dispatch": Command(
        "run_probabilistic_dispatch",
        "whole distributions on a copper plate, with outages",
        "thermal_10_unit --outages redispatch",
        f"outages states outage_states {_EMISSIONS} {_RELIEF} seed",
    ),
    "adequacy": Command(
        "run_adequacy", "loss-of-load expectation and unserved energy", "rts79", "states duration_h", "profiles"
    ),
}
_FILES = {
    "profiles": "CSV, Excel or weather file; may be repeated",
    "history": "the same for earlier days (two-stage, pareto: each day is a scenario)",
    "day_ahead": "the same as forecast a day ahead",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UsageError(message)


def parse(arguments: list[str]) -> dict[str, Any]:
    parser = _Parser(
        "ppdispatch",
        description="Dispatch of pandapower networks under uncertainty.",
        epilog="example: ppdispatch two-stage ieee30_hybrid --search ga",
    )
    parser.add_argument("--version", action="version", version=f"ppdispatch {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, command in COMMANDS.items():
        texts: dict[str, Any] = {
            "help": command.about,
            "description": command.about,
            "epilog": f"example:\n  ppdispatch {name} {command.example}",
        }
        own = commands.add_parser(
            name,
            **texts,
            argument_default=argparse.SUPPRESS,
            allow_abbrev=False,
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )
        _add_flags(own, name, command)
    commands.add_parser("networks", help="list the bundled networks", epilog="example: ppdispatch networks")
    if arguments and not arguments[0].startswith("-") and arguments[0] not in commands.choices:
        raise UsageError(
            f"There is no command {arguments[0]!r}.{_nearest(arguments[0], commands.choices)} See ppdispatch --help."
        )
    given, unknown = parser.parse_known_args(arguments)
    if unknown:
        raise UsageError(
            "Unknown argument "
            f"{unknown[0]!r}.{_nearest(unknown[0], commands.choices[given.command]._option_string_actions)}"
        )
    return vars(given)


def _nearest(word: str, known: Any) -> str:
    near = difflib.get_close_matches(word, list(known), n=1)
    return f" Did you mean {near[0]!r}?" if near else ""


def _add_flags(parser: argparse.ArgumentParser, name: str, command: Command) -> None:
    parser.add_argument(
        "network", metavar="NETWORK", help="a bundled name, a pandapower .json or .xlsx file, or a MATPOWER .m file"
    )
    parser.add_argument("--out", metavar="DIR", help="write tables and a report there")
    outages = (
        (str, "none, convolution or redispatch")
        if name == "dispatch"
        else (bool, "let units fail at their forced_outage_rate")
    )
    for flag in command.flags.split():
        kind, meaning = outages if flag == "outages" else _FLAGS[flag]
        how: dict[str, Any] = (
            {"action": argparse.BooleanOptionalAction}
            if kind is bool
            else {"type": kind, "metavar": "N" if kind is int else "X"}
        )
        parser.add_argument(f"--{flag.replace('_', '-')}", help=meaning, required=flag == "horizon", **how)
    net = parser.add_argument_group("changes to the net; each may be repeated, and * stands for all elements")
    net.add_argument("--set", action="append", metavar="TARGET=VALUE", help="such as gen.*.forced_outage_rate=0.05")
    if name not in ("opf", "schedule", "rolling"):
        net.add_argument(
            "--uncertainty", action="append", metavar="TARGET=DIST", help="such as 'load.*.factor=norm(1,0.05)'"
        )
        net.add_argument(
            "--shared-uncertainty", action="append", metavar="TARGET=DIST", help="the same, one draw for all"
        )
    if not command.files:
        return
    series = parser.add_argument_group("time series")
    for flag in command.files.split():
        needed = flag == "profiles" and name in ("schedule", "rolling")
        series.add_argument(
            f"--{flag.replace('_', '-')}", action="append", metavar="FILE", help=_FILES[flag], required=needed
        )
    series.add_argument(
        "--feed",
        action="append",
        metavar="TARGET=COLUMN",
        help="such as load.0.p_mw=Demand or load.*.factor=Demand:peak",
    )
    series.add_argument("--start", metavar="TIME", help="of the stretch of the profiles to use")
    series.add_argument("--end", metavar="TIME", help="its last step")
    series.add_argument("--step", help="resample to this, such as 1h")
    series.add_argument("--tz", help="time zone of the stamps, such as Europe/Berlin")
    series.add_argument(
        "--dayfirst", action=argparse.BooleanOptionalAction, help="whether 01/02 is the first of February"
    )
    for flag, meaning in (("decimal", "the decimal mark"), ("encoding", "of a text file"), ("sheet", "of a workbook")):
        series.add_argument(f"--{flag}", help=meaning)
    series.add_argument("--missing", action="append", help="a further mark for missing values")
