"""A plant and the batteries behind it share one limit, in either direction."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy.sparse as sp

from ppdispatch.arrays import Floats, Ints
from ppdispatch.components.component import Component, Source
from ppdispatch.errors import warn
from ppdispatch.grid.conditions import Conditions
from ppdispatch.grid.system import System
from ppdispatch.model.block import Block
from ppdispatch.model.measurement import Measurement
from ppdispatch.model.room import ABOVE, BELOW, SIDES
from ppdispatch.schema import Column

CONNECTION = Column("connection", ("sgen", "storage"), "Name of the connection that a plant and its batteries share")
MAX_CONNECTION = Column("max_connection_mw", ("sgen",), "Limit on their joint power, either way", low=0)


@dataclass(frozen=True)
class Connection(Component):
    """-limit <= what the plant gives - what its batteries take <= limit, also if their reserves are called"""

    title = "a connection limit"
    columns = (CONNECTION, MAX_CONNECTION)

    plant: Ints  # by connection
    limit: Floats
    battery: Ints  # those that are behind one
    behind: Ints  # which that is

    @classmethod
    def read(cls, source: Source) -> Self:
        units = source.units
        limit = units.column(source.tables, MAX_CONNECTION)
        plants = np.flatnonzero(np.isfinite(limit))
        plant_names = source.tables["sgen"].words(CONNECTION.name)
        battery_names = source.tables["storage"].words(CONNECTION.name)
        connections = {(units.bus[plant], plant_names[units.row[plant]]): k for k, plant in enumerate(plants)}
        behind = {}
        for battery in units.of("storage"):
            name = battery_names[units.row[battery]]
            if name and (units.bus[battery], name) in connections:
                behind[battery] = connections[units.bus[battery], name]
            elif name:
                warn(f"{units.names(np.array([battery]))}: no plant in service at its bus has the connection {name!r}.")
        return cls(plants, limit[plants], np.array(list(behind), np.int64), np.array(list(behind.values()), np.int64))

    def is_active(self, system: System) -> bool:
        return len(self.plant) > 0

    def build(self, block: Block) -> None:
        most = np.tile(self.limit / block.scale.mva, (len(block.rows), 1))
        program = block.program
        room = block.room
        if not room.parts:
            self._add_joint_power(block, program.constraints(-most, most, elasticity=1.0), 1.0)
            return
        for side in SIDES:
            rows = program.constraints(-np.inf, most, elasticity=1.0)
            self._add_joint_power(block, rows, side)
            room.add_to(program, rows, self.plant, side)
            room.add_to(program, rows[:, self.behind], self.battery, -side)

    def _add_joint_power(self, block: Block, rows: Ints, sign: float) -> None:
        block.program.add_linear(rows, sign, block.p[:, self.plant])
        block.program.add_linear(rows[:, self.behind], -sign, block.p[:, self.battery])

    def measure(self, measurement: Measurement) -> None:
        p = measurement.points.p
        room = measurement.room

        def farthest(side: float) -> Floats:
            of_batteries = side * p[:, self.battery] - room.total(self.battery, -side)
            return side * p[:, self.plant] + room.total(self.plant, side) - self._by_connection(of_batteries)

        excess = np.maximum(farthest(ABOVE), farthest(BELOW)) - self.limit
        measurement.limit("unit", self.plant, MAX_CONNECTION.name, excess, measurement.scale.mva, bound=self.limit)

    def joint_power(self, unit_count: int) -> sp.csr_matrix:
        """(units, units): in a plant's row, what it gives less what its batteries take."""
        plants = np.append(self.plant, self.plant[self.behind])
        signs = np.append(np.ones(len(self.plant)), -np.ones(len(self.battery)))
        return sp.csr_matrix((signs, (plants, np.append(self.plant, self.battery))), shape=(unit_count, unit_count))

    def most_power(self, system: System, conditions: Conditions) -> Floats:
        """(rows, plants): the most that each can give while its batteries are idle, or take their given power."""
        is_given = ~system.units.controls_p[self.battery]
        return self.limit + self._by_connection(np.where(is_given, conditions.available[:, self.battery], 0.0))

    def _by_connection(self, by_battery: Floats) -> Floats:
        return by_battery @ (self.behind[:, None] == np.arange(len(self.plant)))
