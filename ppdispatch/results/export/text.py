"""A result's sections as plain text, and as HTML."""

import html

import numpy as np
import pandas as pd

Section = tuple[str, pd.DataFrame | str]  # a title, with a table or a remark
PRINTED_ROWS = 90  # the most of a table


def as_text(sections: list[Section]) -> str:
    parts = []
    for title, body in sections:
        text = body if isinstance(body, str) else formatted(body).to_string(max_rows=PRINTED_ROWS)
        parts.append(f"{title}\n{text}".strip("\n"))
    return "\n\n".join(parts)


def as_html(sections: list[Section], most_rows: int = PRINTED_ROWS) -> str:
    parts = []
    for title, body in sections:
        parts.append(f"<h4>{html.escape(title)}</h4>" if title else "")
        if isinstance(body, str):
            parts.append(f"<p>{html.escape(body)}</p>")
        else:
            parts.append(formatted(body).to_html(max_rows=most_rows, border=0))
    return "\n".join(parts)


def formatted(frame: pd.DataFrame) -> pd.DataFrame:
    """Each column to about five digits of its greatest number."""

    def column(values: pd.Series) -> pd.Series:
        if values.dtype.kind != "f":
            return values
        greatest = np.abs(values[np.isfinite(values)].to_numpy()).max(initial=0)
        digits = int(np.clip(4 - np.floor(np.log10(greatest)), 2, 6)) if greatest > 1e-6 else 2
        return values.map(lambda value: "" if np.isnan(value) else f"{round(value, digits) + 0.0:,.{digits}f}")

    return frame.apply(column) if frame.size else frame
