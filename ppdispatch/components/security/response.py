"""Who takes up what an outage changes, who may move after it, and who holds a voltage."""

from dataclasses import dataclass

import numpy as np

from ppdispatch.arrays import Bools, Floats, Ints
from ppdispatch.components.component import Source
from ppdispatch.components.market import ADJUSTABLE, Market
from ppdispatch.components.ramp_rates import RAMP_DOWN, RAMP_UP, read_rates
from ppdispatch.errors import InputError
from ppdispatch.grid.controls import PARTICIPATION, VOLTAGE_COLUMNS
from ppdispatch.grid.network import DEAD, Network
from ppdispatch.grid.system import System
from ppdispatch.grid.units import Units

_MINUTES_PER_HOUR = 60
_USE_PARTICIPATION = "Use participation='given', with a column participation on the gens"


@dataclass(frozen=True)
class Response:
    """The `units` that respond share the imbalance at their `reference` node by `weight`.

    Slacks have their own node as that, where they hold the angle. Otherwise an island has one reference.
    """

    units: Ints
    weight: Floats
    reference: Ints
    island: Ints
    stated_range: Floats  # (2, those units): their limits on P, for those whose power is no decision

    movers: Ints  # the units that may be redispatched
    reach: Floats  # (2, movers): the most MW by which each can fall and rise in time
    holders: Ints  # the units that hold their node's voltage

    @staticmethod
    def read(source: Source) -> "Response":
        units = source.units
        network = source.network
        settings = source.settings
        if settings.participation == "given":
            weight = np.nan_to_num(units.column(source.tables, PARTICIPATION))
        else:
            weight = _slacks(source).astype(float)
        responding = np.flatnonzero(weight)
        node = units.node[responding]
        is_by_slack = settings.participation == "slack" and settings.grid != "copperplate"
        reference = node if is_by_slack else _reference_of_islands(network)[network.island[node]]

        may_move = Market.read(source).adjustable & units.controls_p & np.isin(units.kind, ADJUSTABLE.tables)
        may_move[responding[np.bincount(reference)[reference] == 1]] = False  # it gives what is needed in any case
        movers = np.flatnonzero(may_move & (settings.security == "corrective"))
        rates = np.array([read_rates(source, column)[movers] for column in (RAMP_DOWN, RAMP_UP)])
        hours = settings.response_min / _MINUTES_PER_HOUR
        return Response(
            units=responding,
            weight=weight[responding],
            reference=reference,
            island=network.island[node],
            stated_range=_stated_range(source, responding),
            movers=movers,
            reach=np.multiply(rates, hours, out=rates, where=np.isfinite(rates)),
            holders=np.flatnonzero(np.isin(units.kind, list(VOLTAGE_COLUMNS)) & (settings.grid == "ac")),
        )

    @property
    def acting(self) -> Ints:
        """The units whose power may change."""
        return np.union1d(self.units, self.movers)

    @property
    def has_company(self) -> Bools:
        """By unit that responds: whether another in its island has another reference. Each then holds its angle."""
        same_island = self.island[:, None] == self.island
        return (same_island & (self.reference[:, None] != self.reference)).any(axis=1)

    def weights(self, running: Floats, fails: Bools) -> Floats:
        """By (rows, those that respond), given arrays of (rows, all units).

        Where none in an island runs, they count all the same. Their range is then zero, which names them as the cause.
        """
        survives = ~fails[:, self.units]
        able = running[:, self.units] * survives
        same_island = self.island[:, None] == self.island
        return self.weight * np.where(able @ same_island > 0, able, survives)

    def check(self, system: System, failing: Ints, needed: Bools) -> None:
        """Refuse an island that `needed` a unit to respond, and has none beside one of the `failing` ones."""
        units = system.units
        is_given = system.settings.participation == "given"
        count = np.bincount(self.island, minlength=len(needed))
        if (needed & (count == 0)).any():
            mend = "a participation above 0" if is_given else "the role of a slack"
            raise InputError(
                f"No unit takes up what an outage changes: give a gen or an ext_grid in each island {mend}."
            )
        is_lost = np.isin(self.units, failing) & (count[self.island] == 1)
        if is_lost.any():
            mend = "Give another gen a participation above 0" if is_given else _USE_PARTICIPATION
            raise InputError(
                f"contingencies names {units.names(self.units[is_lost])}, without which no unit takes up the "
                f"imbalance. {mend}."
            )
        may_be_off = units.committable[self.units] & self.has_company
        if may_be_off.any():
            raise InputError(
                f"{units.names(self.units[may_be_off])} is a slack that may be off, beside another; with "
                f"contingencies that is not modelled. {_USE_PARTICIPATION}."
            )


def _slacks(source: Source) -> Bools:
    """By unit: those that are slacks once a result is applied.

    A slack gen stands at the angle zero, so it stays one only at the reference, and with no ext_grid elsewhere.
    """
    units = source.units
    network = source.network
    is_slack = units.kind == "ext_grid"
    gens = units.of("gen")
    gens = gens[source.tables["gen"].flags("slack")[units.row[gens]]]
    if source.settings.grid != "copperplate":
        is_at_reference = np.isin(units.node, network.reference)
        relieved = network.island[units.node[is_slack & ~is_at_reference]]
        gens = gens[is_at_reference[gens] & ~np.isin(network.island[units.node[gens]], relieved)]
    is_slack[gens] = True
    return is_slack


def _reference_of_islands(network: Network) -> Ints:
    """By island. On a copper plate, where one may have no slack, any node will do."""
    reference = np.unique(network.island, return_index=True)[1]
    reference[network.island[network.reference]] = network.reference
    return reference


def _stated_range(source: Source, responding: Ints) -> Floats:
    units: Units = source.units
    limits = np.tile([[-np.inf], [np.inf]], len(responding))
    is_given = ~units.controls_p[responding] & (units.node[responding] != DEAD)
    limits[:, is_given] = source.tables["gen"].limits_of_rows("min_p_mw", "max_p_mw", units.row[responding[is_given]])
    return limits
