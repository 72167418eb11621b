"""A program as the CasADi functions that its solvers call."""

import casadi as ca
import numpy as np

from ppdispatch.arrays import Floats, Ints
from ppdispatch.model.program import OBJECTIVE, Program
from ppdispatch.solve.derivatives import differentiate, flat, pattern


class Symbolic:
    """Rows, Jacobian and Hessian as expressions of `x` (the free entries of `z`) and `p` (the others).

    The graph has a few nodes for each formula whatever the program's size, and no sparsity is searched for.
    """

    def __init__(self, program: Program) -> None:
        self.free = program.free.copy()
        self.size = int(self.free.sum())
        self.row_count = len(program.row_lower)
        self.x = ca.MX.sym("x", self.size)
        self.p = ca.MX.sym("p", len(self.free) - self.size)
        self._pieces = pieces = differentiate(program)
        place = np.where(self.free, np.cumsum(self.free) - 1, self.size + np.cumsum(~self.free) - 1)
        z = ca.vertcat(self.x, self.p)
        self._inputs = [_gather(z, place[piece.term.inputs]) for piece in pieces]
        self._jacobian_row = flat([piece.jacobian_row for piece in pieces])
        self._jacobian_column = flat([piece.jacobian_column for piece in pieces])
        self._first = self._apply("jacobian")
        self.rows = _sum_into(self._apply("value"), flat([piece.term.rows for piece in pieces]), self.row_count)
        # Rows that no free variable moves would make the constraints' Jacobian singular.
        self.moving: Ints = np.setdiff1d(self._jacobian_row[self._jacobian_column >= 0], [OBJECTIVE])

    def objective(self) -> tuple[ca.MX, ca.MX]:
        """The objective and its gradient, without evaluating the terms that are not in it."""
        chosen = [k for k, piece in enumerate(self._pieces) if (piece.term.rows == OBJECTIVE).any()]
        if not chosen:
            return ca.MX(0.0), ca.MX.zeros(self.size)
        pieces = [self._pieces[k] for k in chosen]
        rows = flat([piece.term.rows for piece in pieces])
        slopes = flat([piece.jacobian_row for piece in pieces])
        columns = np.where(slopes == OBJECTIVE, flat([piece.jacobian_column for piece in pieces]), -1)
        return (
            _sum_into(self._apply("value", only=chosen), np.where(rows == OBJECTIVE, 0, -1), 1),
            _sum_into(self._apply("jacobian", only=chosen), columns, self.size),
        )

    def jacobian(self, rows: Ints) -> ca.MX:
        """The Jacobian of the given rows."""
        place = np.full(self.row_count, -1)
        place[rows] = np.arange(len(rows))
        return self._matrix(self._first, place[self._jacobian_row], self._jacobian_column, len(rows))

    def hessian(self, multipliers: ca.MX, rows: Ints) -> ca.MX:
        """The upper triangle of the Hessian of `multipliers` times the given rows."""
        place = np.full(self.row_count, len(rows))
        place[rows] = np.arange(len(rows))
        padded = ca.vertcat(multipliers, 0)
        second = self._apply("hessian", [_gather(padded, place[piece.term.rows]) for piece in self._pieces])
        row, column, weight = (
            flat([getattr(piece, f"hessian_{name}") for piece in self._pieces]) for name in ("row", "column", "weight")
        )
        return self._matrix(second, row, column, self.size, weight)

    def function(self, name: str, outputs: list[ca.MX], *more: ca.MX) -> ca.Function:
        return ca.Function(name, [self.x, self.p, *more], outputs)

    def _apply(self, which: str, *more: list[ca.MX], only: list[int] | None = None) -> ca.MX:
        parts = [ca.MX(0, 1)]
        for k, (piece, *arguments) in enumerate(zip(self._pieces, self._inputs, *more, strict=True)):
            function = getattr(piece.traced, which)
            if function.nnz_out() and (only is None or k in only):
                parts.append(ca.vec(function.map(piece.term.inputs.shape[1])(*arguments)))
        return ca.vertcat(*parts)

    def _matrix(self, values: ca.MX, row: Ints, column: Ints, height: int, weight: Floats | None = None) -> ca.MX:
        column, row, place = pattern(column, row)
        starts = np.searchsorted(column, np.arange(self.size + 1))
        sparsity = ca.Sparsity(height, self.size, starts.tolist(), row.tolist())
        return ca.MX(sparsity, _sum_into(values, place, len(row), weight)) if len(row) else ca.MX(sparsity)


def _gather(vector: ca.MX, index: Ints) -> ca.MX:
    return ca.reshape(vector.nz[index.ravel(order="F").tolist()], *index.shape)


def _sum_into(values: ca.MX, place: Ints, size: int, weight: Floats | None = None) -> ca.MX:
    """Sum the values by their place, leaving out those at -1."""
    kept = place >= 0
    starts = np.concatenate([[0], np.cumsum(kept)])
    sparsity = ca.Sparsity(size, len(place), starts.tolist(), place[kept].tolist())
    plain = weight is None or (weight == 1).all()
    matrix = ca.DM.ones(sparsity) if weight is None or plain else ca.DM(sparsity, weight[kept].tolist())
    return ca.densify(ca.mtimes(matrix, values))
