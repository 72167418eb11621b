"""From a path to bytes, and from bytes to text."""

import re

from ppdispatch.errors import InputError
from ppdispatch.files import FilePath, evident_encoding, read_bytes

_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "it is an old or password-protected Excel workbook; save it as plain .xlsx or as CSV.",
    b"\x1f\x8b": "it is compressed with gzip; unpack it first.",
    b"\xfd7zXZ": "it is compressed with xz; unpack it first.",
    b"%PDF": "it is a PDF, not CSV or Excel.",
}
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1b]")
# What text in another code page looks like as Windows-1252: rare signs, runs of accents, or signs inside a word.
_NOT_WESTERN = re.compile(
    r"[^\x00-\x7fÀ-ÏÑ-ÖØ-Üß-ïñ-öø-ü€£°²³µ·×±§©®«»–—’‘“”…\xa0]|[À-ü]{4}|[a-zà-ü][£³²§©®«»±·…“”‘À-ÖØ-Ü][a-zà-ü]"
)
# How far into a file each test looks.
_CONTROL_CHARACTERS = 10_000
_WESTERN_CHARACTERS = 100_000


def load(path: FilePath, limit_mb: float) -> bytes:
    """The content of a local file, unless it is of a kind that is not read."""
    content = read_bytes(path, limit_mb)
    for start, message in _OTHER_FORMATS.items():
        if content.startswith(start):
            raise InputError(message)
    return content


def decode(content: bytes, encoding: str | None) -> str:
    """The text, with plain line ends and spaces."""
    named = encoding or evident_encoding(content)
    try:
        text = content.decode(named or "utf-8")
    except LookupError:
        raise InputError(f"encoding is {encoding!r}, which Python does not know; try 'cp1252' or 'utf-8'.") from None
    except UnicodeError as error:
        if named:
            raise InputError(f"it is not {named} text ({error}); give the right encoding=.") from None
        text = _western(content)
    text = text.rstrip("\x00\x1a")  # loggers pad with zeros, and DOS ends a file with Ctrl-Z
    _refuse_binary(text)
    text = tidy(text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n"))
    if not text.strip():
        raise InputError("it is empty.")
    return text


def tidy(text: str) -> str:
    """`text` with no invisible characters, and with ASCII for the typographic spaces and minus."""
    if not text.isascii():
        for odd, plain in (("\ufeff\u200b\u200e\u200f", ""), ("\xa0\u2009\u202f", " "), ("\u2212", "-")):
            for character in odd:
                text = text.replace(character, plain)
    return text


def _refuse_binary(text: str) -> None:
    if "\x00" in text or _CONTROL.search(text, 0, _CONTROL_CHARACTERS):
        raise InputError("it is binary, not CSV or Excel (.xlsx). If it is text, give its encoding=.")


def _western(content: bytes) -> str:
    """The text as Windows-1252, unless it looks like that of another code page."""
    text = content.decode("cp1252", errors="replace")
    _refuse_binary(text.rstrip("\x00"))
    if odd := _NOT_WESTERN.search(text, 0, _WESTERN_CHARACTERS):
        line = text.count("\n", 0, odd.start()) + 1
        raise InputError(
            f"line {line} is neither UTF-8 nor Western European text; give its encoding=, such as 'cp1252', "
            "'cp1250', 'cp1251', 'cp850' or 'mac_roman'."
        )
    return text
