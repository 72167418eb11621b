"""Storage units: their charge, their losses, and what running them costs."""

import json
from dataclasses import dataclass

import numpy as np

from ppdispatch.arrays import Floats, Ints
from ppdispatch.equations import stored_rate
from ppdispatch.errors import InputError, warn
from ppdispatch.grid.table import Tables
from ppdispatch.grid.units import Units

IDLE = 1e-6  # of its capacity per hour: below this power, a battery counts as idle


@dataclass(frozen=True)
class Storage:
    """Energies are in MWh, and NaN where the charge is not known."""

    unit: Ints
    capacity: Floats
    energy: Floats  # at the start
    lowest: Floats
    highest: Floats
    end: Floats
    charge_efficiency: Floats
    discharge_efficiency: Floats
    wear_cost: Floats
    wear_weights: list[Floats | None]  # (2, points): state of charge in percent, and factor
    switching_cost: Floats
    min_running: Floats

    def stored(self, p: Floats) -> Floats:
        """The rate at which the charge grows, for power `p` (..., storage units) taken from the grid."""
        return stored_rate(np.maximum(p, 0), np.maximum(-p, 0), self.charge_efficiency, self.discharge_efficiency)

    def power_for(self, stored: Floats) -> Floats:
        """The inverse of `stored`."""
        return np.where(stored > 0, stored / self.charge_efficiency, stored * self.discharge_efficiency)

    def power_range(self, energy: Floats, hours: float) -> tuple[Floats, Floats]:
        """The powers that empty and fill each unit within `hours`. One outside its range may go no further."""
        to_lowest = np.minimum(np.minimum(self.lowest, self.energy) - energy, 0)
        to_highest = np.maximum(np.maximum(self.highest, self.energy) - energy, 0)
        return self.power_for(to_lowest / hours), self.power_for(to_highest / hours)

    def wear_price(self, energy: Floats) -> Floats:
        """The cost per MWh of throughput at the charge `energy` (..., storage units)."""
        price = self.wear_cost + np.zeros(energy.shape)
        for k, weights in enumerate(self.wear_weights):
            if weights is not None:
                price[..., k] *= np.interp(100 * energy[..., k] / self.capacity[k], *weights)
        return price

    def directions(self, p: Floats, before: Floats) -> Floats:
        """Along (..., steps, storage units), with `before` as step 0: +1 since it last charged, -1 since it last
        discharged, 0 if it has done neither."""
        running = np.abs(p) > IDLE * np.nan_to_num(self.capacity, nan=1.0)
        signs = np.concatenate(
            [np.broadcast_to(before, (*p.shape[:-2], p.shape[-1]))[..., None, :], np.sign(p) * running], axis=-2
        )
        last = np.maximum.accumulate(np.where(signs != 0, np.arange(signs.shape[-2])[:, None], 0), axis=-2)
        return np.take_along_axis(signs, last, axis=-2)

    def switching(self, p: Floats, before: Floats) -> Floats:
        """The cost of changes of direction in each step."""
        directions = self.directions(p, before)
        return (directions[..., 1:, :] * directions[..., :-1, :] < 0) @ self.switching_cost


def read_storage(tables: Tables, units: Units) -> Storage:
    table, place = tables["storage"], units.of("storage")
    rows = units.row[place]
    soc, capacity = table.numbers("soc_percent", np.nan, 0, 100), table.numbers("max_e_mwh", np.nan, low=0)
    lowest, highest = table.numbers("min_e_mwh", 0.0), capacity * table.ours("max_soc_percent") / 100
    table.refuse(lowest > highest, "min_e_mwh is above what max_e_mwh and max_soc_percent allow; lower it")
    energy, end = capacity * soc / 100, capacity * table.ours("end_soc_percent") / 100
    table.refuse(end > highest, "end_soc_percent is above max_soc_percent; lower it")
    if (unknown := place[np.isnan(energy[rows]) & units.controls_p[place]]).size:
        warn(f"{units.names(unknown)}: soc_percent or max_e_mwh is not set, so stored energy sets no limit.")
    inverter, least = table.ours("inverter_efficiency"), table.ours("min_running_mw")
    reach = np.abs(table.limits("min_p_mw", "max_p_mw", False)).max(axis=0, initial=0) if len(table) else least
    table.refuse(least > reach, "min_running_mw is above its greatest power; lower it")
    weights = [
        _weights(text, index) for text, index in zip(table.words("wear_weights")[rows], table.index[rows], strict=True)
    ]
    table.refuse((table.words("wear_weights") != "") & np.isnan(energy), "wear_weights needs soc_percent and max_e_mwh")
    return Storage(
        unit=place,
        capacity=capacity[rows],
        energy=energy[rows],
        lowest=lowest[rows],
        highest=highest[rows],
        end=np.where(np.isnan(end + energy), energy, end)[rows],
        charge_efficiency=(table.ours("charge_efficiency") * inverter)[rows],
        discharge_efficiency=(table.ours("discharge_efficiency") * inverter)[rows],
        wear_cost=table.ours("wear_cost_per_mwh")[rows],
        wear_weights=weights,
        switching_cost=table.ours("switching_cost")[rows],
        min_running=least[rows],
    )


def _weights(text: str, index: int) -> Floats | None:
    if not text:
        return None
    try:
        soc, factor = np.array(sorted(json.loads(text)), dtype=float).T
        if (factor >= 0).all() and np.isfinite([soc, factor]).all():
            return np.array([soc, factor])
    except (TypeError, ValueError):
        pass
    raise InputError(
        f"storage {index}: wear_weights must be JSON such as [[30, 1.5], [100, 0.6]], with no factor below 0."
    )
