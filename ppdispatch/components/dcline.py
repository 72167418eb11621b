"""DC lines. Each is two units, one at each end, whose powers are tied by its losses."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ppdispatch.arrays import Bools, Floats, Ints
from ppdispatch.components.component import Component, Source
from ppdispatch.grid.conditions import Conditions
from ppdispatch.grid.system import System
from ppdispatch.grid.units import Units
from ppdispatch.model.block import Block
from ppdispatch.model.measurement import Measurement

_ENDS = {"from": "dcline", "to": "dcline_to"}  # their kinds of unit


@dataclass(frozen=True)
class DcLines(Component):
    """what the receiver takes + efficiency * what the sender takes = loss_mw"""

    title = "a DC line"

    sender: Ints
    receiver: Ints
    efficiency: Floats
    loss_mw: Floats
    backward: Bools  # sends from its to-bus
    p_range: Floats  # (2, lines): of what the sender takes
    q_ranges: dict[str, Floats]  # (2, lines) by end: of what its terminal gives

    @classmethod
    def read(cls, source: Source) -> Self:
        """As in `pp.runpp`, the sign of `p_mw` is a DC line's direction, unless `min_p_mw` says otherwise."""
        table = source.tables["dcline"]
        from_end = source.units.of("dcline")
        to_end = source.units.of("dcline_to")
        rows = source.units.row[from_end]
        loss = table.numbers("loss_percent", None, 0, 100) / 100
        loss_mw = table.numbers("loss_mw")
        lowest, highest = table.limits("min_p_mw", "max_p_mw")
        table.refuse(
            np.isfinite(lowest) & (lowest < 0) & (loss > 0),
            "a DC line with a loss_percent that may flow both ways is not modelled; clear min_p_mw, "
            "and add a second line for the way back",
        )
        backward = ((table.numbers("p_mw") < 0) & ~np.isfinite(lowest))[rows]
        return cls(
            sender=np.where(backward, to_end, from_end),
            receiver=np.where(backward, from_end, to_end),
            efficiency=1 - loss[rows],
            loss_mw=loss_mw[rows],
            backward=backward,
            p_range=np.array([table.numbers("min_p_mw", 0.0), highest])[:, rows],
            q_ranges={end: np.array(table.limits(f"min_q_{end}_mvar", f"max_q_{end}_mvar"))[:, rows] for end in _ENDS},
        )

    def is_active(self, system: System) -> bool:
        return len(self.sender) > 0

    def limit_units(self, units: Units) -> Units:
        min_p, max_p, min_q, max_q = np.array([units.min_p, units.max_p, units.min_q, units.max_q])
        min_p[self.sender], max_p[self.sender] = self.p_range
        for end, kind in _ENDS.items():
            max_q[units.of(kind)], min_q[units.of(kind)] = -self.q_ranges[end]
        return replace(units, min_p=min_p, max_p=max_p, min_q=min_q, max_q=max_q)

    def build(self, block: Block) -> None:
        rows = block.program.constraints(np.zeros((len(block.rows), len(self.sender))), 0)
        block.program.add_linear(rows, -self.loss_mw / block.scale.mva, block.in_service[:, self.sender])
        block.program.add_linear(rows, 1.0, block.p[:, self.receiver])
        block.program.add_linear(rows, self.efficiency, block.p[:, self.sender])

    def measure(self, measurement: Measurement) -> None:
        points = measurement.points
        mva = measurement.scale.mva
        loss_mw = self.loss_mw * measurement.conditions.in_service[:, self.sender]
        error = points.p[:, self.receiver] + self.efficiency * points.p[:, self.sender] - loss_mw
        measurement.law("what a DC line delivers, in MW,", np.abs(error), mva)
        for end, kind in _ENDS.items() if measurement.system.grid == "ac" else ():
            at = measurement.system.units.of(kind)
            least, most = self.q_ranges[end]
            measurement.limit("unit", at, f"min_q_{end}_mvar", least + points.q[:, at], mva, bound=least)
            measurement.limit("unit", at, f"max_q_{end}_mvar", -points.q[:, at] - most, mva, bound=most)

    def taken_by_receivers(self, sent: Floats) -> Floats:
        return self.loss_mw - self.efficiency * sent

    def taken_at(self, p_mw: Floats) -> tuple[Floats, Floats]:
        """What the from ends and the to ends take at these set-points. `pp.runpp` reads zero as backward."""
        sent = np.abs(p_mw)
        received = self.taken_by_receivers(sent)
        return np.where(p_mw > 0, sent, received), np.where(p_mw > 0, received, sent)

    def least_losses(self, conditions: Conditions) -> Floats:
        """By row: what all lines lose at their least flows."""
        return np.maximum(conditions.minimum[:, self.sender], 0) @ (1 - self.efficiency) + self.loss_mw.sum()
