"""MATPOWER case files, read as data and held exactly by pandapower's own elements."""

import os
import re
from pathlib import Path

import numpy as np
from pandapower import pandapowerNet

from ppdispatch.arrays import Floats
from ppdispatch.errors import InputError, listing, warn
from ppdispatch.networks.case import Case, build_net

_LEAST_COLUMNS = {"bus": 13, "gen": 10, "branch": 11, "gencost": 5, "dcline": 17, "dclinecost": 5}
_NAMES = ("bus_name", "gen_name", "branch_name")
_DESCRIPTIVE = ("version", "baseMVA", "areas", "gentype", "genfuel", *_NAMES)
_ASSIGNMENT = re.compile(r"\bmpc\.([\w.]+)\s*=\s*(\[[^\]]*\]|\{[^}]*\}|'[^'\n]*'|[-+.\deE]+(?=\s*(?:;|\n)))\s*;?")
_TEXT_OR_COMMENT = re.compile(r"('[^'\n]*')|[%#].*")
_BLOCK_COMMENT = re.compile(r"(?ms)^\s*%\{\s*$.*?^\s*%\}\s*$")
_CONTINUATION = re.compile(r"\.\.\..*\n")
_FUNCTION_FRAME = re.compile(r"(?m)^\s*(function\b.*|end(function)?;?|return;?)\s*$")
_QUOTED = re.compile(r"'((?:[^']|'')*)'")
_REQUIRED = ("baseMVA", "bus", "gen", "branch")


def read_matpower(path: str | os.PathLike[str]) -> pandapowerNet:
    """Read a MATPOWER case file (format 2) into a net whose power flow and OPF are the file's.

    Buses keep the file's numbers as their index. The net carries the file's conventions (a free slack voltage, MVA
    and angle limits), so `run_opf(net)` solves the file's problem. The file is never executed; one that computes
    its data is refused.
    """
    try:
        fields = _fields(_decode(Path(path).read_bytes()))
        return build_net(_case(fields), Path(path).stem)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _decode(data: bytes) -> str:
    if data[:2] in (b"\xff\xfe", b"\xfe\xff"):
        return data.decode("utf-16", errors="replace")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")  # only names and comments can differ


def _fields(text: str) -> dict[str, str]:
    """The file's plain assignments. Any other statement could change the data, so it is an error."""
    text = "\n".join(text.splitlines())
    text = _BLOCK_COMMENT.sub("", text)
    text = _TEXT_OR_COMMENT.sub(lambda match: match[1] or "", text)  # keeps the text
    text = _CONTINUATION.sub(" ", text) + "\n"
    fields = dict(_ASSIGNMENT.findall(text))
    missing = [name for name in _REQUIRED if name not in fields]
    rest = _FUNCTION_FRAME.sub("", _ASSIGNMENT.sub("", text)).strip()
    if rest and len(missing) < len(_REQUIRED):
        raise InputError(
            f"the statement `{rest.splitlines()[0].strip()[:60]}` is code or is cut short, and files are not executed. "
            "Load the case in MATPOWER and write it out with savecase."
        )
    if missing:
        raise InputError(
            f"there is no {listing('mpc.' + name for name in missing)}; it is no MATPOWER case of format 2."
        )
    unknown = [f"mpc.{name}" for name in fields if name not in (*_LEAST_COLUMNS, *_DESCRIPTIVE)]
    if unknown:
        warn(f"{listing(unknown)} of the MATPOWER file is not modelled, and is left out.")
    return fields


def _case(fields: dict[str, str]) -> Case:
    """The case, from the text that the file assigns to each field."""
    tables = {name: _matrix(name, fields.get(name, "[]")) for name in _LEAST_COLUMNS}
    try:
        base_mva = float(fields["baseMVA"])
    except ValueError:
        base_mva = np.nan
    if not base_mva > 0:
        raise InputError(f"mpc.baseMVA is {fields['baseMVA']}; it must be a number above 0.")
    names = {}
    for field in _NAMES:
        quoted = _QUOTED.findall(fields.get(field, ""))
        names[field.removesuffix("_name")] = [name.strip() for name in quoted]
    return Case(base_mva, **tables, names=names)


def _matrix(name: str, text: str) -> Floats:
    """The numbers of one table. Only rows of costs may differ in length; the shorter are filled with zeros."""
    from matpowercaseframes.reader import parse_file

    # The parser wants a row on each line, and would read a comma as a decimal mark.
    lines = text.replace(",", " ").replace(";", "\n")
    rows = parse_file(name, f"mpc.{name} = {lines};") or []
    for number, row in enumerate(rows, 1):
        if words := [cell for cell in row if isinstance(cell, str) or np.isnan(cell)]:
            raise InputError(f"row {number} of mpc.{name} holds {words[0]!r}, which is not a number.")
        ragged = len(row) != len(rows[0]) and not name.endswith("cost")
        if ragged or len(row) < _LEAST_COLUMNS[name]:
            wanted = max(len(rows[0]) if ragged else 0, _LEAST_COLUMNS[name])
            raise InputError(f"row {number} of mpc.{name} has {len(row)} columns, where {wanted} are expected.")
    width = max((len(row) for row in rows), default=_LEAST_COLUMNS[name])
    return np.array([row + [0] * (width - len(row)) for row in rows], dtype=float).reshape(-1, width)
