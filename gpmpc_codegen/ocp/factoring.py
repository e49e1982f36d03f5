"""A small symmetric matrix as L D L', in expressions. L has ones on its diagonal."""

from dataclasses import dataclass
from math import isqrt
from typing import Self

import casadi as ca


@dataclass(frozen=True, eq=False)
class Factors:
    entries: ca.SX  # L below the diagonal, and the inverse of D on it

    @classmethod
    def unpacked(cls, packed: ca.SX) -> Self:
        return cls(ca.SX(ca.Sparsity.upper(isqrt(2 * packed.numel())), packed).T)

    def packed(self) -> ca.SX:
        """Row by row, each up to its diagonal."""
        return ca.vertcat(*(self.entries[row, column] for row in self._rows for column in range(row + 1)))

    @property
    def _rows(self) -> range:
        return range(self.entries.shape[0])

    def reduced(self, right: ca.SX) -> ca.SX:
        """L^-1 right"""
        found: list[ca.SX] = []
        for row in self._rows:
            found.append(sum((-self.entries[row, each] * found[each] for each in range(row)), right[row, :]))
        return ca.vertcat(*found)

    def scaled(self, right: ca.SX) -> ca.SX:
        """D^-1 right"""
        return ca.diag(ca.diag(self.entries)) @ right

    def solve(self, right: ca.SX) -> ca.SX:
        found = ca.vertsplit(self.scaled(self.reduced(right)))
        for pivot in reversed(self._rows):
            for row in self._rows[pivot + 1 :]:
                found[pivot] = found[pivot] - self.entries[row, pivot] * found[row]
        return ca.vertcat(*found)

    def inverse(self, least_share: float) -> ca.SX:
        """Each pivot is first raised to that share of its diagonal entry."""
        entries = ca.SX(self.entries)
        for row in self._rows[1:]:
            diagonal = sum(self.entries[row, each] ** 2 / self.entries[each, each] for each in range(row))
            entries[row, row] = 1 / ca.fmax(least_share * diagonal, 1 / self.entries[row, row])
        return Factors(entries).solve(ca.SX.eye(len(self._rows)))


def factorise(matrix: ca.SX, floors: ca.SX | None = None) -> Factors:
    """It reads the upper triangle. No pivot is below its floor, plus the last floor times its diagonal entry."""
    size, least = matrix.shape[0], None if floors is None else floors[:-1] + floors[-1] * ca.diag(matrix)
    matrix, entries = ca.SX(matrix), ca.SX(size, size)
    for pivot in range(size):
        entries[pivot, pivot] = 1 / (
            matrix[pivot, pivot] if least is None else ca.fmax(least[pivot], matrix[pivot, pivot])
        )
        for row in range(pivot + 1, size):
            entries[row, pivot] = matrix[pivot, row] * entries[pivot, pivot]
            matrix[row, row:] -= entries[row, pivot] * matrix[pivot, row:]
    return Factors(entries)
