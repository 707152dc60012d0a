"""Matrices that carry their derivatives along."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dsgesens.arrays import Matrix, Stack


@dataclass(frozen=True)
class Dual:
    """A matrix, and in `tangent[i]` its derivative with respect to parameter i."""

    value: Matrix
    tangent: Stack

    @classmethod
    def plain(cls, value: Matrix) -> Dual:
        """A matrix for which no derivatives are wanted."""
        return cls(value, np.empty((0, *value.shape)))

    def constant(self, value: Matrix) -> Dual:
        """A matrix that depends on none of this one's parameters."""
        return Dual(value, np.zeros((len(self.tangent), *value.shape)))

    @property
    def T(self) -> Dual:
        return Dual(self.value.T, self.tangent.swapaxes(1, 2))

    def __getitem__(self, key: Any) -> Dual:
        index = key if isinstance(key, tuple) else (key,)
        return Dual(self.value[index], self.tangent[(slice(None), *index)])

    def __add__(self, other: Dual) -> Dual:
        return Dual(self.value + other.value, self.tangent + other.tangent)

    def __sub__(self, other: Dual) -> Dual:
        return Dual(self.value - other.value, self.tangent - other.tangent)

    def __matmul__(self, other: Dual) -> Dual:
        value = self.value @ other.value
        if not len(self.tangent):
            return Dual.plain(value)
        return Dual(value, self.tangent @ other.value + self.value @ other.tangent)

    def inverse(self) -> Dual:
        inverse = 1 / self.value if self.value.size == 1 else np.linalg.inv(self.value)
        return Dual(inverse, -inverse @ self.tangent @ inverse)

    def lower_factor(self) -> Dual:
        """The change in Cholesky's factor follows its columns, one at a time."""
        factor, rest = lower_factor(self.value), self.tangent.copy()
        tangent = np.zeros_like(rest)
        for k in np.flatnonzero(np.diag(factor)):
            column = factor[:, k]
            change = (rest[:, :, k] - rest[:, k, k, None] * column / (2 * column[k])) / column[k]
            tangent[:, :, k] = change
            rest -= change[:, :, None] * column + column[:, None] * change[:, None, :]
        return Dual(factor, tangent)


def side_by_side(matrices: Sequence[Dual]) -> Dual:
    return Dual(
        np.hstack([matrix.value for matrix in matrices]),
        np.concatenate([matrix.tangent for matrix in matrices], axis=2),
    )


def stack(matrices: Sequence[Dual]) -> Dual:
    """One array of the matrices. The parameter stays the first axis of the tangent."""
    return Dual(
        np.ascontiguousarray(np.stack([matrix.value for matrix in matrices])),
        np.ascontiguousarray(np.stack([matrix.tangent for matrix in matrices], axis=1)),
    )


def lower_factor(covariance: Matrix) -> Matrix:
    """Cholesky factor of a matrix that may be singular: a redundant column is zero."""
    factor, rest = np.zeros_like(covariance), covariance.copy()
    for k in range(len(covariance)):
        if rest[k, k] > 1e-13 * covariance[k, k] and covariance[k, k] > 0:
            factor[k:, k] = rest[k:, k] / np.sqrt(rest[k, k])
            rest -= np.outer(factor[:, k], factor[:, k])
    return factor
