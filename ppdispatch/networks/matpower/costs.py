"""A case's cost tables as `poly_cost` and `pwl_cost`."""

import numpy as np
import pandapower as pp
from pandapower import pandapowerNet

from ppdispatch.arrays import Floats
from ppdispatch.errors import InputError
from ppdispatch.networks.matpower.case import GREATEST, place

# MATPOWER's cost models.
_PIECEWISE = 1
_POLYNOMIAL = 2

_MODEL = place("gencost", "MODEL")
_NCOST = place("gencost", "NCOST")
_COST = place("gencost", "COST")


def add_costs(net: pandapowerNet, table: Floats, name: str, owners: list[tuple[str, int]]) -> None:
    """The first rows price P and, if there are twice as many as units, the others Q."""
    if not len(table):
        return
    if len(table) not in (len(owners), 2 * len(owners)):
        raise InputError(f"mpc.{name} has {len(table)} rows for {len(owners)} units.")
    polynomial = np.zeros((2, 3, len(owners)))  # by P or Q, degree and unit
    has_segments = np.zeros(len(owners), dtype=bool)  # for P
    for k, row in enumerate(table):
        p_or_q, unit = divmod(k, len(owners))
        where = f"row {k + 1} of mpc.{name}"
        values = _cost_values(row, where)
        if row[_MODEL] == _POLYNOMIAL:
            if values[:-3].any():
                raise InputError(f"{where} is a polynomial above the second degree, which is not modelled.")
            by_degree = values[::-1][:3]
            polynomial[p_or_q, : len(by_degree), unit] = by_degree
        else:
            segments, constant = _segments(values, where)
            et, element = owners[unit]
            if segments:
                has_segments[unit] |= p_or_q == 0
                pp.create_pwl_cost(net, element, et, segments, power_type="pq"[p_or_q], check=False)
            polynomial[p_or_q, 0, unit] = constant
    kinds = np.array([et for et, _ in owners])
    elements = np.array([element for _, element in owners])
    at = polynomial.any(axis=(0, 1)) | ~has_segments
    if at.any():
        p0, p1, p2 = polynomial[0][:, at]
        q0, q1, q2 = polynomial[1][:, at]
        pp.create_poly_costs(net, elements[at], kinds[at].tolist(), p1, p0, q1, q0, p2, q2, check=False)


def _cost_values(row: Floats, where: str) -> Floats:
    """A cost row's coefficients, the highest degree first, or its points as power, cost, power, cost and so on."""
    size = int(row[_NCOST]) * (2 if row[_MODEL] == _PIECEWISE else 1)
    values = row[_COST : _COST + size]
    if row[_MODEL] not in (_PIECEWISE, _POLYNOMIAL) or len(values) != size or row[_NCOST] % 1:
        raise InputError(f"{where} is no cost curve of model 1 or 2 with {row[_NCOST]:g} terms.")
    if not (np.abs(values) <= GREATEST).all():
        raise InputError(f"{where} holds an infinite cost or power, or one that is not a number.")
    return values


def _segments(points: Floats, where: str) -> tuple[list[list[float]], float]:
    """A piecewise linear cost as rows of (from, to, slope), and the constant cost per hour that they leave out."""
    pairs = points.reshape(-1, 2)
    is_new = np.diff(pairs, axis=0, prepend=np.nan).any(axis=1)  # a unit of fixed power repeats its one point
    power, cost = pairs[is_new].T
    if len(pairs) < 2 or (np.diff(power) < 1 / GREATEST).any():
        raise InputError(f"{where} needs two or more points of rising power.")
    if len(power) == 1:
        return [], cost[0]
    slope = np.diff(cost) / np.diff(power)
    constant = cost[0] - slope[0] * power[0]  # pandapower's first segment passes through zero
    return np.column_stack([power[:-1], power[1:], slope]).tolist(), constant
