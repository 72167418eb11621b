"""The releases of pandapower whose conversion to admittances has been tried; it is private, and may change."""

import re

from ppdispatch.errors import warn

OLDEST = (3, 2)
NEWEST = (3, 5)


def check_pandapower(version: str) -> None:
    """Refuse a pandapower that is too old, and warn of one that is newer than any that was tried."""
    release = tuple(int(part) for part in re.findall(r"\d+", version)[:2])
    wanted = f"pandapower>={OLDEST[0]}.{OLDEST[1]},<{NEWEST[0]}.{NEWEST[1] + 1}"
    if release < OLDEST:
        raise ImportError(f"pandapower {version} is too old for ppdispatch. Run: pip install '{wanted}'")
    if release > NEWEST:
        warn(
            f"pandapower {version} is newer than any that ppdispatch was tried with. "
            f"Check results with pp.runpp, or run: pip install '{wanted}'"
        )
