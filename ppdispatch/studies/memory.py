"""What a study will need of memory, estimated before anything large is built."""

from pathlib import Path
from typing import Any

import numpy as np
import psutil

from ppdispatch.arguments import number
from ppdispatch.components.ramps.ramp_limits import Ramps
from ppdispatch.components.storage import Storage
from ppdispatch.errors import InputError
from ppdispatch.grid.system import System

# Bytes for each operating point of a program, fitted to the peaks of ten schedules, which they meet within a quarter.
_PER_BRANCH = {"ac": 5000, "curved dc": 2500, "dc": 700}
_PER_UNIT = {"ac": 1000, "curved dc": 500, "dc": 500}
_PER_BATTERY = 8000
_PER_PAIR_OF_RAMPS = 50  # the fill of the kernel's factors
_PER_NODE_OR_UNIT = 90  # of a solved point, with its inputs and a copy
_COPIES_WHILE_DRAWING = 4
_PER_POWER_FLOW = 12  # numbers: its totals, label and weight
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def program_gb(system: System, points: int) -> float:
    """For one program of this many operating points, and its solver."""
    is_curved = system.costs.p.polynomial[2].any()
    kind = "ac" if system.grid == "ac" else "curved dc" if is_curved else "dc"
    branches = 0 if system.grid == "copperplate" else system.network.ends.shape[1]
    batteries = system.units.controls_p[system[Storage].unit].sum()
    ramps = system[Ramps].is_limited.sum() if system.settings.over_horizon and kind != "dc" else 0
    per_point = (
        _PER_BRANCH[kind] * branches
        + _PER_UNIT[kind] * len(system.units)
        + _PER_BATTERY * batteries
        + _PER_PAIR_OF_RAMPS * ramps**2
    )
    return float(per_point) * points / 1e9


def results_gb(system: System, points: int) -> float:
    """For this many solved points."""
    return _PER_NODE_OR_UNIT * (system.network.size + len(system.units)) * points / 1e9


def check_flow_memory(system: System, count: int, drawn: int, keep: Any, max_memory_gb: float | None) -> None:
    """For this many power flows, each with so many `drawn` values, and one copy of a table of the result."""
    if keep is None:
        kept = 3 * system.network.size + 2 * len(system.units.of("gen"))
    else:
        keys = keep if isinstance(keep, list) else [keep]
        tables = [key[0] for key in keys if isinstance(key, tuple) and key and isinstance(key[0], str)]
        kept = 2 * sum(len(system.catalogue.index.get(et, ())) for et in tables)
    needed_gb = 8 * count * (max(_COPIES_WHILE_DRAWING * drawn, drawn + kept) + _PER_POWER_FLOW) / 1e9
    check_memory(f"{count:,} scenarios", needed_gb, max_memory_gb, "Keep fewer columns (keep=[]), draw fewer samples")


def check_memory(what: str, needed_gb: float, max_memory_gb: float | None, mend: str) -> None:
    """Refuse what would need more than the limit, which is the machine's memory by default."""
    if max_memory_gb is None:
        limit = _machine_gb()
        stated = f"this machine has {limit:,.1f}"
    else:
        limit = number("max_memory_gb", max_memory_gb, 0, above=True)
        stated = f"max_memory_gb is {limit:g}"
    if needed_gb > limit:
        amount = f"{needed_gb:,.1f}" if needed_gb >= 1 else np.format_float_positional(needed_gb, 2, fractional=False)
        raise InputError(f"{what} would need about {amount} GB, and {stated}. {mend}, or raise max_memory_gb.")


def check_machine_memory(what: str, needed_gb: float, mend: str) -> None:
    """The same for a need that shows only as a study goes on."""
    if needed_gb > (limit := _machine_gb()):
        raise InputError(f"{what} would need about {needed_gb:,.1f} GB, and this machine has {limit:,.1f}. {mend}.")


def _machine_gb() -> float:
    """Its whole memory, or less where a container is held to less."""
    limits = [psutil.virtual_memory().total]
    for path in map(Path, _CONTAINER_LIMITS):
        try:
            limits.append(int(path.read_text(encoding="ascii")))
        except (OSError, ValueError):  # no such file, or "max"
            continue
    return min(limits) / 1e9
