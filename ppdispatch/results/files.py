"""Results in files: a zip of `manifest.json` and of plain NumPy arrays. Nothing in it is ever executed."""

import datetime
import json
import os
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ppdispatch import __version__
from ppdispatch.errors import InputError
from ppdispatch.results.base import OpfResult, Result, Stack
from ppdispatch.results.dispatch import AdequacyResult, DispatchResult
from ppdispatch.results.pareto import ParetoResult
from ppdispatch.results.probabilistic import ProbabilisticResult
from ppdispatch.results.schedule import RollingResult, ScheduleResult
from ppdispatch.results.two_stage import TwoStageResult

FORMAT = 1
_WEIGHTED = {"weights": "weights", "replicate": "_replicate", "failed": "failed", "violations": "violations"}
_TWO_STAGE = ("real_time", "check", "conventional", "history", "perfect_information", "averaged_imbalance_mw")
# Each kind's class, and the attribute in which each of its fields is held.
_KINDS: dict[str, tuple[type[Result], dict[str, str]]] = {
    "opf": (OpfResult, {}),
    "probabilistic": (ProbabilisticResult, _WEIGHTED),
    "two_stage": (TwoStageResult, {name: name for name in _TWO_STAGE}),
    "pareto": (ParetoResult, {}),
    "schedule": (ScheduleResult, {}),
    "rolling": (RollingResult, {"forecast_error": "forecast_error"}),
    "dispatch": (DispatchResult, _WEIGHTED),
    "adequacy": (AdequacyResult, {"capacity_table": "capacity_table"}),
}


def save_result(result: Result, path: str | os.PathLike[str]) -> None:
    """An older file of that name stays whole until the new one is."""
    target = Path(path)
    draft = target.with_name(f".{target.name}.{os.getpid()}.draft")
    try:
        with zipfile.ZipFile(draft, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            content = _encode(result, archive)
            archive.writestr(
                "manifest.json", json.dumps({"ppdispatch_format": FORMAT, "written_by": __version__, "result": content})
            )
        draft.replace(target)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from error
    finally:
        draft.unlink(missing_ok=True)


def load_result(path: str | os.PathLike[str]) -> Any:
    """Read a result that `result.save` wrote, in this release or an earlier one."""
    try:
        with open(path, "rb") as file:
            head = file.read(2)
            if head[:1] == b"\x80":
                raise InputError(
                    f"{path} is a pickle, which could run code, so it is not read. Save results with result.save."
                )
            if head != b"PK":
                raise InputError(f"{path} is no ppdispatch result; those are written by result.save.")
            with zipfile.ZipFile(file) as archive:
                manifest = json.loads(archive.read("manifest.json"))
                if manifest["ppdispatch_format"] > FORMAT:
                    raise InputError(
                        f"{path} is in the newer format {manifest['ppdispatch_format']}, "
                        f"and this release reads up to {FORMAT}. Upgrade ppdispatch."
                    )
                return _decode(manifest["result"], archive)
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or 'it is truncated or damaged'}.") from error
    except (zipfile.BadZipFile, zlib.error, EOFError, KeyError, TypeError, ValueError, IndexError) as error:
        raise InputError(f"{path} is truncated or damaged, or no ppdispatch result ({error}).") from error


def _encode(value: Any, archive: zipfile.ZipFile) -> Any:
    """Plain values stay as they are. Anything else becomes `{tag: parts}`."""

    def tagged(tag: str, *parts: Any) -> dict[str, Any]:
        return {tag: [_encode(part, archive) for part in parts]}

    if isinstance(value, Result):
        kind, stack = next(name for name, (own, _) in _KINDS.items() if type(value) is own), value._stack
        # One array at a time: a result computes most of them when asked, and all together might not fit in memory.
        arrays = {"dict": [_encode(part, archive) for key in stack.values for part in (key, stack.values[key])]}
        fields = {name: getattr(value, attribute) for name, attribute in _KINDS[kind][1].items()}
        return {
            "result": [arrays, *tagged("", kind, stack.rows, stack.elements, stack.names, stack.settings, fields)[""]]
        }
    if isinstance(value, pd.DataFrame):
        return tagged("frame", value.index, value.columns, *(pd.Index(column) for _, column in value.items()))
    if isinstance(value, pd.Series):
        return tagged("series", value.to_numpy(), value.index, value.name)
    if isinstance(value, pd.MultiIndex):
        return tagged("levels", *(value.get_level_values(k) for k in range(value.nlevels)))
    if isinstance(value, pd.PeriodIndex):
        return tagged("periods", value.to_timestamp(), value.freqstr)
    if isinstance(value, pd.DatetimeIndex) and value.tz is not None:
        zone = (
            getattr(value.tz, "key", None)
            or getattr(value.tz, "zone", None)
            or (value.tz.utcoffset(None) or datetime.timedelta()).total_seconds()
        )
        return tagged("zoned", value.tz_convert(None), zone)
    if isinstance(value, pd.Index):
        return tagged("index", value.to_numpy(), value.name)
    if isinstance(value, pd.Timestamp | datetime.date):
        return tagged("time" if isinstance(value, datetime.datetime) else "date", value.isoformat())
    if isinstance(value, np.ndarray) and value.dtype != object:
        name = f"{len(archive.filelist)}.npy"
        with archive.open(name, "w", force_zip64=True) as file:
            np.save(file, value, allow_pickle=False)
        return {"array": [name]}
    if isinstance(value, np.ndarray | tuple):
        return tagged("tuple" if isinstance(value, tuple) else "labels", *value)
    if isinstance(value, dict):
        return tagged("dict", *(part for pair in value.items() for part in pair))
    value = value.item() if isinstance(value, np.generic) else value
    return value if value is None or isinstance(value, str | int | float) else str(value)


def _decode(value: Any, archive: zipfile.ZipFile) -> Any:
    if not isinstance(value, dict):
        return value
    ((tag, parts),) = value.items()
    parts = [_decode(part, archive) for part in parts]
    if tag == "array":
        with archive.open(parts[0]) as file:
            return np.load(file, allow_pickle=False)
    if tag == "result":
        arrays, kind, rows, elements, names, settings, fields = parts
        result = object.__new__(_KINDS[kind][0])
        vars(result).update({attribute: fields[name] for name, attribute in _KINDS[kind][1].items()})
        result._stack = Stack(arrays, rows, elements, names, settings)
        return result
    builders = {
        "frame": lambda rows, columns, *data: pd.DataFrame(
            {k: column.array for k, column in enumerate(data)}, rows
        ).set_axis(columns, axis=1),
        "series": lambda data, rows, name: pd.Series(data, rows, name=name),
        "levels": lambda *levels: pd.MultiIndex.from_arrays(levels),
        "periods": lambda starts, frequency: starts.to_period(frequency),
        "zoned": lambda utc, zone: utc.tz_localize("UTC").tz_convert(
            zone if isinstance(zone, str) else datetime.timezone(datetime.timedelta(seconds=zone))
        ),
        "index": lambda data, name: pd.Index(data, name=name),
        "time": pd.Timestamp,
        "date": datetime.date.fromisoformat,
        "tuple": lambda *items: items,
        "labels": lambda *items: np.fromiter(items, object, len(items)),
        "dict": lambda *items: dict(zip(items[::2], items[1::2], strict=True)),
    }
    return builders[tag](*parts)
