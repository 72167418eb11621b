"""What the command line's words stand for: a net, changes to it, and time series."""

import ast
from pathlib import Path
from typing import Any

import pandapower as pp
import pandas as pd
from scipy import stats

import ppdispatch as ppd
from ppdispatch.arguments import suggestion
from ppdispatch.cli.parser import NETWORKS
from ppdispatch.elements.columns import COLUMNS, write
from ppdispatch.errors import InputError, warn
from ppdispatch.profiles.frames import Frames
from ppdispatch.profiles.making import find_target
from ppdispatch.schema import check_net

_READING = ("tz", "dayfirst", "decimal", "encoding", "sheet", "missing")
_LIMITS = tuple(f"{side}_{name}" for side in ("min", "max") for name in ("p_mw", "q_mvar", "vm_pu", "loading_percent"))


def load_net(given: dict[str, Any]) -> pp.pandapowerNet:
    net = _open(given["network"])
    for target, text in _pairs(given, "set"):
        et, elements, column = find_target(net, target, ("bus", "line", "trafo", "trafo3w", "impedance", "shunt"))
        known = [*net[et].columns, *COLUMNS, *_LIMITS, "controllable"]
        if column not in known and not column.startswith("emission_"):
            raise InputError(f"--set {target}: net.{et} has no column {column!r}.{suggestion(column, known)}")
        write(net, et, elements, {column: _value(text)})
    for flag in ("uncertainty", "shared_uncertainty"):
        for target, text in _pairs(given, flag):
            et, elements, variable = find_target(net, target)
            ppd.create_uncertainty(
                net, elements, et, _distribution(text), variable=variable, shared=flag != "uncertainty"
            )
    return net


def load_profiles(net: pp.pandapowerNet, given: dict[str, Any], flag: str) -> Frames:
    tables = [
        ppd.read_time_series(path, **{name: given[name] for name in _READING if name in given}) for path in given[flag]
    ]
    if len({table.index.tz is None for table in tables}) > 1:
        raise InputError(f"Some files of --{flag} name their time zone and others do not; give --tz.")
    table = pd.concat(tables, axis=1, join="inner")
    if len(table) < max(map(len, tables)):
        warn(f"The files of --{flag} have {len(table)} steps in common; the others are left out.")
    if flag != "history":
        try:
            table = table.loc[given.get("start") : given.get("end")]
        except (TypeError, ValueError, KeyError) as error:
            raise InputError("--start and --end must be times, such as '2024-06-01' or '2024-06-01 12:00'.") from error
    if not len(table):
        raise InputError(f"No step of --{flag} is left; look at --start, --end and the files' times.")
    feeds = {
        target: text if text in table or ":" not in text else tuple(text.rsplit(":", 1))
        for target, text in _pairs(given, "feed")
    }
    return ppd.make_profiles(net, table, feeds or None, step=given.get("step"))


def _open(name: str) -> pp.pandapowerNet:
    path = Path(name)
    if name in NETWORKS:
        return getattr(ppd.networks, name)()
    if not path.is_file():
        raise InputError(
            f"{name!r} is no file and no bundled network.{suggestion(name, NETWORKS)} See ppdispatch networks."
        )
    readers = {".m": ppd.read_matpower, ".json": pp.from_json, ".xlsx": pp.from_excel}
    if path.suffix.lower() not in readers:
        raise InputError(
            f"{name} must be a pandapower .json or .xlsx file, or a MATPOWER .m file. Pickles are not read."
        )
    try:
        net = readers[path.suffix.lower()](name)
    except InputError:
        raise
    except Exception as error:  # pandapower's readers raise whatever their libraries do
        raise InputError(f"{name} is no readable pandapower net ({type(error).__name__}: {error}).") from error
    check_net(net)
    return net


def _pairs(given: dict[str, Any], flag: str) -> list[tuple[str, str]]:
    for text in given.get(flag, ()):
        if "=" not in text:
            raise InputError(
                f"--{flag.replace('_', '-')} {text}: write TARGET=VALUE, with a target such as load.0.p_mw."
            )
    return [
        (target.strip(), value.strip()) for target, _, value in (text.partition("=") for text in given.get(flag, ()))
    ]


def _value(text: str) -> Any:
    try:
        return float(text)
    except ValueError:
        return {"true": True, "false": False}.get(text.lower(), text)


def _distribution(text: str) -> Any:
    """A call such as `norm(1, 0.05)` or `Truncated(norm(1, 0.05), 0.9, 1.1)`. It is parsed, never evaluated."""

    def build(node: ast.expr) -> Any:
        if isinstance(node, ast.List):
            return [build(item) for item in node.elts]
        if not isinstance(node, ast.Call):
            return float(ast.literal_eval(node))
        name = ast.unparse(node.func)
        ours = name in ("Mixture", "Recorded", "Truncated")
        maker = getattr(ppd if ours else stats, name, None)
        if not ours and not isinstance(maker, stats.rv_continuous | stats.rv_discrete):
            known = [word for word in dir(stats) if isinstance(getattr(stats, word), stats.rv_continuous)]
            raise InputError(f"scipy.stats has no distribution {name!r}.{suggestion(name, known)}")
        return maker(*map(build, node.args), **{str(word.arg): build(word.value) for word in node.keywords})  # type: ignore[misc]

    try:
        return build(ast.parse(text, mode="eval").body)
    except InputError:
        raise
    except (SyntaxError, TypeError, ValueError) as error:
        raise InputError(f"{text!r} is no distribution such as norm(1,0.05).") from error
