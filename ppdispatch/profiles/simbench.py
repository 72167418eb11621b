"""SimBench's `net.profiles`: factors by the name of a profile, which each element holds in its column `profile`."""

from collections.abc import Mapping

import pandas as pd
from pandapower import pandapowerNet

from ppdispatch.errors import InputError, listing
from ppdispatch.profiles.frames import Frames
from ppdispatch.profiles.zones import localise

_KINDS = {"load", "renewables", "powerplants", "storage"}
# By table and column: the kinds of profile that it may name, and what follows that name there.
_SOURCES = {
    ("load", "p_mw"): (("load",), "_pload"),
    ("load", "q_mvar"): (("load",), "_qload"),
    ("sgen", "p_mw"): (("renewables", "powerplants"), ""),
    ("gen", "p_mw"): (("renewables", "powerplants"), ""),
    ("storage", "p_mw"): (("storage",), ""),
}
_ZONE = "Europe/Berlin"  # its stamps are German local time


def is_simbench(profiles: object) -> bool:
    return isinstance(profiles, Mapping) and len(profiles) > 0 and set(profiles) <= _KINDS


def absolute_profiles(net: pandapowerNet, relative: Mapping[str, pd.DataFrame], name: str) -> Frames:
    """Each element's own power times its profile. One that names no profile keeps its power."""
    tables = _tables(relative, name)
    frames = {}
    for (et, column), (kinds, suffix) in _SOURCES.items():
        factors = {label: table[label] for kind, table in tables.items() if kind in kinds for label in table}
        labels = net[et]["profile"].dropna().astype(str) + suffix if "profile" in net[et] else pd.Series(dtype=str)
        if not factors or labels.empty:
            continue
        if len(lost := labels[~labels.isin(factors)]):
            raise InputError(
                f"{name} has no profile {listing(map(repr, lost.unique()))}, for {et} {listing(lost.index)}."
            )
        by_element = pd.DataFrame(factors)[labels].set_axis(labels.index, axis=1)
        frames[et, column] = by_element * net[et][column].loc[labels.index].astype(float)
    return frames


def _tables(relative: Mapping[str, pd.DataFrame], name: str) -> dict[str, pd.DataFrame]:
    """Those that hold profiles, with their column `time` as the index."""
    tables = {}
    for kind, table in relative.items():
        if not isinstance(table, pd.DataFrame):
            raise InputError(f"{name}[{kind!r}] must be a DataFrame, as in SimBench's net.profiles.")
        if "time" in table:
            table = table.drop(columns="time").set_axis(_times(table["time"], f"{name}[{kind!r}]"))
        if table.shape[1]:
            tables[kind] = table
    if not all(table.index.equals(next(iter(tables.values())).index) for table in tables.values()):
        raise InputError(f"The tables of {name} have different times; cut the same rows from each.")
    return tables


def _times(stamps: pd.Series, where: str) -> pd.DatetimeIndex:
    """The autumn hour comes twice, and the order of the rows tells which is which."""
    try:
        wall = pd.DatetimeIndex(pd.to_datetime(stamps, format="%d.%m.%Y %H:%M"), name="time")
        times = wall if wall.tz else localise(wall, _ZONE)
        if times.hasnans:
            raise ValueError(f"there is no {stamps[times.isna()].iloc[0]}")
    except (TypeError, ValueError) as error:
        raise InputError(f"{where} needs German local times such as 31.01.2016 13:15 ({error}).") from None
    return times
