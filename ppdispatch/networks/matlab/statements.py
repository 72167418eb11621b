"""Cuts MATLAB text into statements, without its comments."""

import re
from dataclasses import dataclass

from ppdispatch.errors import InputError

CONTINUED = "\v"  # stands for `...` and its line break: a blank that still counts as a line
OPENERS = ("function", "if", "for", "parfor", "while", "switch", "try", "unwind_protect")
CLOSERS = ("end", *(f"end{word}" for word in OPENERS[:6]), "end_try_catch", "end_unwind_protect")
_KEYWORDS = (*OPENERS, *CLOSERS, "elseif", "else", "return")

# An apostrophe that directly follows a value transposes it, and opens no text.
QUOTED = r"""(?<![\w)\]}.'"])'(?:[^'\n]|'')*+'|"(?:[^"\n]|"")*+\""""
_IN_BRACKETS = rf"(?P<comment>[%#].*)|(?P<dots>\.\.\..*\n)|(?P<text>{QUOTED})|(?P<open>[(\[{{])|(?P<close>[)\]}}])"
_INSIDE = re.compile(rf"""(?=[%#'"()\[\]{{}}]|\.\.)(?:{_IN_BRACKETS})""")  # the look-ahead is for speed
_OUTSIDE = re.compile(rf"{_IN_BRACKETS}|(?P<stop>[\n;,][\s;,]*)|(?P<keyword>(?<![\w.])(?:{'|'.join(_KEYWORDS)})\b)")
_BLOCK_MARK = re.compile(r"(?m)^[^\S\n]*+[%#]([{}])[^\S\n]*+$")
_MOST_STATEMENTS = 100_000


@dataclass(frozen=True)
class Statement:
    """One statement: the keyword that begins it, if any, and the rest of its text."""

    line: int
    keyword: str
    text: str

    def line_at(self, position: int) -> int:
        """The line of the file that holds a place in the text."""
        return self.line + self.text.count("\n", 0, position) + self.text.count(CONTINUED, 0, position)

    def __str__(self) -> str:
        first_line = f"{self.keyword} {self.text[:200].strip()}".partition("\n")[0]
        return " ".join(first_line.split())[:60]


def split_statements(text: str) -> list[Statement]:
    """The statements in order. One ends at a semicolon, comma or line break outside all brackets."""
    text = re.sub(r"\r\n?", "\n", text.replace("\r\r\n", "\n")).replace(CONTINUED, " ").rstrip("\0\x1a")
    text = _without_block_comments(text) + "\n"
    statements: list[Statement] = []
    line = 1
    start = 0
    while start < len(text):
        keyword, body, end = _next_statement(text, start)
        if body is None:
            opened = Statement(line, keyword, text[start:end])
            raise InputError(f"line {line}: the statement `{opened}` is cut short, or a bracket in it is not closed.")
        if keyword or body.strip():
            statements.append(Statement(line, keyword, body))
        if len(statements) > _MOST_STATEMENTS:
            raise InputError(f"by line {line} it has over {_MOST_STATEMENTS:,} statements, which no case needs.")
        line += text.count("\n", start, end)
        start = end
    return statements


def _next_statement(text: str, start: int) -> tuple[str, str | None, int]:
    """The keyword and text of the statement at `start`, and its end. The text is None if a bracket stays open."""
    keyword = ""
    pieces = []
    depth = 0
    position = start
    while match := (_INSIDE if depth else _OUTSIDE).search(text, position):
        pieces.append(text[position : match.start()])
        position = match.end()
        kind = match.lastgroup
        if kind == "stop":
            return keyword, "".join(pieces), position
        if kind == "keyword":
            if keyword or "".join(pieces).strip():
                return keyword, "".join(pieces), match.start()
            keyword = match[0]
            if keyword in ("else", "try"):  # the next statement may follow with no comma
                return keyword, "", position
        elif kind == "dots":
            pieces.append(CONTINUED)
        elif kind != "comment":
            pieces.append(match[0])
            depth = max(0, depth + {"open": 1, "close": -1}.get(kind or "", 0))
    return keyword, None if depth else "".join(pieces), len(text)


def _without_block_comments(text: str) -> str:
    """The text with empty lines from each `%{` to its `%}`. They may be nested."""
    pieces = []
    kept_from = 0
    opened_at = 0
    depth = 0
    for mark in _BLOCK_MARK.finditer(text):
        if mark[1] == "{":
            opened_at = opened_at if depth else mark.start()
            depth += 1
        elif depth:
            depth -= 1
            if not depth:
                pieces += [text[kept_from:opened_at], "\n" * text.count("\n", opened_at, mark.end())]
                kept_from = mark.end()
    if depth:
        line = text.count("\n", 0, opened_at) + 1
        raise InputError(f"line {line}: the block comment is not closed.")
    return "".join(pieces) + text[kept_from:]
