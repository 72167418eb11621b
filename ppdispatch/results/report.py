"""A folder for people: CSV tables, one self-contained HTML page, and the saved result."""

import base64
import html
import io
import os
import platform
import tempfile
from collections.abc import Iterator
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from ppdispatch import __version__
from ppdispatch.errors import InputError
from ppdispatch.results.base import Result, formatted
from ppdispatch.results.folder import move_in
from ppdispatch.results.plots import kinds
from ppdispatch.results.probabilistic import ProbabilisticResult

_MOST_ROWS = 20_000  # beyond this, a probabilistic result is written as its statistics alone
_LIBRARIES = ("pandapower", "casadi", "numba", "pymoo", "highspy", "numpy", "scipy", "pandas")
_COLUMNS = (
    "p_mw",
    "q_mvar",
    "vm_pu",
    "lam_p",
    "loading_percent",
    "tap_pos",
    "soc_percent",
    "unserved_mw",
    "curtailed_mw",
    "co2_t_per_h",
)
_ATTACHED = ("history", "failed", "violations", "capacity_table", "forecast_error", "front")
_STYLE = (
    "body{font:15px/1.45 system-ui,sans-serif;max-width:60em;margin:2em auto;padding:0 1em;color:#222}"
    "table{border-collapse:collapse;margin:.5em 0}"
    "td,th{padding:.15em .8em;text-align:right;border-bottom:1px solid #ddd}"
    "tbody th{text-align:left;font-weight:normal}img{max-width:100%}li{color:#8a4500}"
)


def write_report(result: Result, folder: str | os.PathLike[str], title: str, net: Any, remarks: list[str]) -> None:
    """All is written aside first, so that a failure leaves an earlier report whole."""
    target = Path(folder)
    try:
        target.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=target, prefix=".draft") as name:
            draft, brief = Path(name), isinstance(result, ProbabilisticResult) and len(result) > _MOST_ROWS
            for table, frame in _tables(result, brief):
                _as_text(frame).to_csv(draft / f"{table}.csv", encoding="utf-8-sig")
            if brief:
                remarks = [
                    *remarks,
                    f"The result has {len(result):,} rows, so only its statistics are written. "
                    "Keep it all with result.save.",
                ]
            else:
                result.save(draft / "result.zip")
            (draft / "report.html").write_text(_page(result, title, net, remarks), encoding="utf-8")
            move_in(draft, target)
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror}.") from error


def _tables(result: Result, brief: bool) -> Iterator[tuple[str, pd.DataFrame]]:
    stack = result._stack
    by_element = [key for key in result if not isinstance(key, str) and key[0] in stack.elements]
    main = [key for key in by_element if key[1] in _COLUMNS]
    if len(result) == 1:
        for et in dict.fromkeys(key[0] for key in by_element):
            columns = {key[1]: result[key].iloc[0] for key in by_element if key[0] == et}
            yield et, pd.DataFrame({"name": stack.names[et], **columns}).rename_axis(et)
    else:
        names = [
            (et, element, name)
            for et in stack.elements
            for element, name in zip(stack.elements[et], stack.names[et], strict=True)
        ]
        yield "names", pd.DataFrame(names, columns=["et", "element", "name"]).set_index("et")
        yield from ((f"{et}.{column}", result[et, column]) for et, column in (() if brief else main))
    parts = {"": result, **{f"{name}.": getattr(result, name, None) for name in ("real_time", "check", "conventional")}}
    for prefix, part in parts.items():
        if part is not None and len(part) <= (_MOST_ROWS if isinstance(part, ProbabilisticResult) else len(part)):
            totals = {
                key if isinstance(key, str) else ".".join(key): part[key]
                for key in part
                if isinstance(key, str) or key[0] not in stack.elements
            }
            if isinstance(part, ProbabilisticResult) and len(part):
                totals["weight"] = part._row_weights
            yield f"{prefix}totals", pd.DataFrame(totals)
    if isinstance(result, ProbabilisticResult) and result._has_mean and not isinstance(result.index, pd.MultiIndex):
        frames = {key: result[key].to_frame("") for key in result._totals()} | {
            ".".join(key): result[key] for key in main
        }
        yield (
            "statistics",
            pd.concat({name: result._summary(frame) for name, frame in frames.items()}, names=["key", "element"]),
        )
    yield from (
        (name, frame) for name in _ATTACHED if (frame := getattr(result, name, None)) is not None and len(frame)
    )


def _as_text(frame: pd.DataFrame) -> pd.DataFrame:
    """A spreadsheet would take a name that starts with one of these signs for a formula."""

    def guarded(cell: Any) -> Any:
        return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")) else cell

    frame = (
        frame.apply(lambda column: column.map(guarded) if column.dtype == object else column) if frame.size else frame
    )
    return frame.rename(index=guarded, columns=guarded)


def _page(result: Result, title: str, net: Any, remarks: list[str]) -> str:
    pictures: list[dict[str, Any]] = [{"kind": kind} for kind in (kinds(result) if len(result) else [])]
    if net is not None and 1 < len(net.bus) <= 3000 and result._stack.settings["grid"] != "copperplate":
        for key in (("bus", "lam_p"), ("bus", "co2_t_per_mwh")):
            if (
                key in result
                and len(result) <= _MOST_ROWS
                and result[key].notna().any(axis=None)
                and getattr(result, "_has_mean", True)
            ):
                pictures.append({"kind": "network", "net": net, "key": key})
    settings = {name: str(value) for name, value in result._stack.settings.items() if value not in (None, {})}
    versions = {"ppdispatch": __version__, "python": platform.python_version()} | {
        name: version(name) for name in _LIBRARIES
    }
    body = [
        f"<h1>{html.escape(title)}</h1>",
        "<ul>" + "".join(f"<li>{html.escape(remark)}</li>" for remark in remarks) + "</ul>",
    ]
    body += [result._html(most_rows=400), *(_picture(result, options) for options in pictures)]
    for heading, values in (("Settings", settings), ("Versions", versions)):
        body += [f"<h4>{heading}</h4>", formatted(pd.Series(values).to_frame()).to_html(header=False, border=0)]
    head = (
        f'<meta charset="utf-8"><meta name="viewport" content="width=device-width"><title>{html.escape(title)}</title>'
    )
    return (
        f'<!doctype html>\n<html lang="en"><head>{head}<style>{_STYLE}</style></head><body>\n'
        + "\n".join(body)
        + "\n</body></html>\n"
    )


def _picture(result: Result, options: dict[str, Any]) -> str:
    figure, data = Figure(figsize=(8, 5), layout="constrained"), io.BytesIO()
    result.plot(ax=figure.subplots(), **options)
    figure.savefig(data, format="png", dpi=110)
    return (
        f'<p><img alt="{options["kind"]}" src="data:image/png;base64,{base64.b64encode(data.getvalue()).decode()}"></p>'
    )
