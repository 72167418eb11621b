"""A power that flows one way or the other, where a price would not keep it from flowing both ways at once."""

import numpy as np

from ppdispatch.arrays import Bools, Floats, Ints
from ppdispatch.model.costs import split
from ppdispatch.model.program import TOLERANCE, Cases, Program, product

_LEAST_ROOM = 1e-3  # a way that is closed by its bounds still leaves these rows an interior


class OneWay:
    """`power` (..., units) is `forward - backward`, and a whole-numbered `direction` lets only one of them flow.

        forward <= most_forward * direction
        backward <= most_backward * (1 - direction)

    Once the direction is fixed, these rows would leave no interior. Plain bounds then take their place, and the entry
    `decided` moves the rows aside.
    """

    def __init__(self, program: Program, power: Ints, most: Floats) -> None:
        """`most` (2, units) is the greatest power forward and backward. It is data, and may differ by case."""
        self.forward, self.backward = split(program, power)
        self.direction = program.variables(np.zeros(power.shape), 1.0, 0.5)
        self.most = program.constants(np.maximum(most, _LEAST_ROOM))
        self.decided = program.constants(0.0)
        most_forward, most_backward = self.most

        rows = self.new_rows(program, power.shape)
        program.add_linear(rows, 1.0, self.forward)
        program.add(negative_product, (most_forward, self.direction), (rows,))

        rows = self.new_rows(program, power.shape)
        program.add_linear(rows, 1.0, self.backward)
        program.add(product, (most_backward, self.direction), (rows,))
        program.add_linear(rows, -1.0, most_backward)

    def new_rows(self, program: Program, shape: tuple[int, ...]) -> Ints:
        """Rows of at most zero, which hold only while the choices are open."""
        rows = program.constraints(-np.inf, np.zeros(shape))
        program.add_linear(rows, -1.0, self.decided)
        return rows

    def cases(self, most: Floats) -> Cases:
        """`most` is (cases, 2, units)."""
        return Cases.holding(self.most, np.maximum(most, _LEAST_ROOM))

    def bounds(self, forward: Floats, backward: Floats, least: Floats | float, *, decided: bool) -> Cases:
        """Each way is open where its flag (cases, entries) is 1, and then carries `least` or more."""
        is_open = np.hstack([forward, backward]) > 0
        flag = np.full((len(is_open), 1), float(decided))
        lower = is_open * np.tile(np.broadcast_to(least, self.forward.shape).ravel(), 2)
        index = np.concatenate([self.forward.ravel(), self.backward.ravel(), [self.decided]])
        return Cases(index, np.hstack([lower, flag]), np.hstack([np.where(is_open, np.inf, 0.0), flag]))

    # What the search for whole-numbered choices needs: see `Choices`.

    @property
    def integers(self) -> Ints:
        return self.direction.ravel()

    def whole_sums(self, z: Floats) -> list[Ints]:
        return []

    def is_decided(self, z: Floats) -> Bools:
        both_ways = np.minimum(z[:, self.forward], z[:, self.backward]) > TOLERANCE
        return ~np.asarray(both_ways.any(axis=tuple(range(1, both_ways.ndim))))

    def roundings(self, z: Floats) -> list[Floats]:
        return [(z[self.forward] > z[self.backward]).ravel().astype(float)]

    def open(self) -> Cases:
        ones = np.ones((1, self.direction.size))
        return Cases(self.integers, 0 * ones, ones) | self.bounds(ones, ones, 0.0, decided=False)

    def fixed(self, choices: Floats) -> Cases:
        direction = choices[None]
        return Cases(self.integers, direction, direction) | self.bounds(direction, 1 - direction, 0.0, decided=True)


def negative_product(a: Floats, b: Floats) -> tuple[Floats]:
    return (-a * b,)
