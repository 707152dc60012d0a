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
        return cls(value, np.zeros((0, *value.shape)))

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
        tangent = self.tangent @ other.value + self.value @ other.tangent
        return Dual(self.value @ other.value, tangent)

    def inverse(self) -> Dual:
        inverse = np.linalg.inv(self.value)
        return Dual(inverse, -inverse @ self.tangent @ inverse)


def stack(matrices: Sequence[Dual]) -> Dual:
    """One array of the matrices. The parameter stays the first axis of the tangent."""
    return Dual(
        np.ascontiguousarray(np.stack([matrix.value for matrix in matrices])),
        np.ascontiguousarray(np.stack([matrix.tangent for matrix in matrices], axis=1)),
    )
