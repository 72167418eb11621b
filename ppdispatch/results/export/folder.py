"""Puts a report's files into a folder, without harm to any file that no report wrote."""

import hashlib
from pathlib import Path

from ppdispatch.errors import InputError, listing

_LISTING = ".ppdispatch-files"  # a line for each file of the last report: its name, a tab, and its checksum


def move_in(draft: Path, target: Path) -> None:
    """Replace the last report in `target` by the files in `draft`. Nothing changes if a user's file is in the way."""
    new = sorted(path.name for path in draft.iterdir())
    ours = _files_of_last_report(target)
    present = [name for name in new if (target / name).is_symlink() or (target / name).exists()]
    if in_the_way := [name for name in present if name not in ours]:
        raise InputError(
            f"{target} holds {listing(in_the_way)}, which no report wrote, or which changed since. "
            "Move that away, or choose another folder."
        )
    lines = [f"{name}\t{_checksum(draft / name)}" for name in new]
    (draft / _LISTING).write_text("\n".join(lines), encoding="utf-8")
    for name in [*new, _LISTING]:
        (draft / name).replace(target / name)
    for name in ours - set(new):
        (target / name).unlink()


def _files_of_last_report(target: Path) -> set[str]:
    """Those that are still as they were written.

    Older listings have no checksums. Their files count if they have not changed since the listing was written.
    """
    record = target / _LISTING
    if not record.is_file():
        return set()
    ours = set()
    for line in record.read_text(encoding="utf-8", errors="replace").splitlines():
        name, _, checksum = line.partition("\t")
        path = target / name
        if Path(name).name != name or path.is_symlink() or not path.is_file():
            continue
        unchanged = _checksum(path) == checksum if checksum else path.stat().st_mtime <= record.stat().st_mtime
        if unchanged:
            ours.add(name)
    return ours


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
