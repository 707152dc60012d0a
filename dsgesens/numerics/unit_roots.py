"""Splits a linear process into its unit roots and a stationary rest.

A loading on a unit root is rounding if it is small beside the terms that it is the sum of. Its own
size tells nothing, as a trend may be in units and the observable in billions. So each loading is
judged where it is computed, and carries that verdict along.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from dsgesens.arrays import Mask, Matrix, Stack
from dsgesens.numerics.dual import Dual
from dsgesens.numerics.stein import solve_lyapunov, solve_stein
from dsgesens.numerics.triangular import UNIT_FROM, Triangular

# `solve_lyapunov` ends within this many doublings only if every root is below UNIT_FROM.
STATIONARY_DOUBLINGS = 24
# Shares of a sum's terms. Below the first, it is set to 0. Below the second it is kept, but is no
# sign of a unit root: a steady state that is given to eight digits leaves about 1e-8.
_ROUNDING, _DOUBTFUL = 1e-13, 1e-7


def cleared(values: Matrix, terms: Matrix) -> Matrix:
    """With zeros for what rounding alone leaves of terms of these sizes."""
    return np.where(np.abs(values) <= _ROUNDING * terms, 0.0, values)


def is_firm(values: Matrix, terms: Matrix) -> Mask:
    return np.abs(values) > _DOUBTFUL * terms


@dataclass(frozen=True)
class Loadings:
    """The loadings of some rows on unit roots. Those that are not `firm` may be rounding."""

    matrix: Dual
    firm: Mask

    def __getitem__(self, key: Any) -> Loadings:
        return Loadings(self.matrix[key], self.firm[key])

    def through(self, matrix: Dual, sizes: Matrix) -> Loadings:
        """The loadings of matrix @ rows. `sizes` are of the terms behind its entries."""
        return _judged(matrix @ self.matrix, sizes, self, sizes @ self._terms)

    def combined(self, weights: Loadings) -> Loadings:
        """The loadings on other directions, each a weighted sum of these."""
        product = self.matrix @ weights.matrix
        return _judged(product, np.abs(self.matrix.value), weights, self._terms @ weights._terms)

    @property
    def _terms(self) -> Matrix:
        """Sizes, so large for a doubtful loading that what it explains is doubtful too."""
        return np.abs(self.matrix.value) * np.where(self.firm, 1.0, 10 / _DOUBTFUL)


def _judged(product: Dual, left: Matrix, right: Loadings, terms: Matrix) -> Loadings:
    value = cleared(product.value, left @ np.abs(right.matrix.value))
    return Loadings(Dual(value, product.tangent), is_firm(value, terms))


def is_stationary(transition: Matrix) -> bool:
    """A quick test. It may say no to a stationary process with a repeated root."""
    nothing = np.zeros((0, *transition.shape))
    return 0 <= solve_lyapunov(np.ascontiguousarray(transition), nothing) <= STATIONARY_DOUBLINGS


@dataclass(frozen=True)
class Split:
    """x = basis @ levels + rest @ w, where w = to_rest @ x is stationary and moves by `motion`."""

    basis: Loadings  # spans the unit roots' invariant subspace
    rest: Dual
    to_rest: Dual
    motion: Dual
    # If a root may repeat, the matrices from (levels, w) to x and back. In them the variance that
    # grows as a power of time is in the levels alone.
    coordinates: tuple[Matrix, Matrix] | None = None

    @classmethod
    def of(cls, transition: Dual, sizes: Matrix | None) -> Split:
        """Split x(t+1) = T x(t) + noise.

        `sizes` are of the terms behind T's entries. They are known only if it may have a unit root.
        """
        matrix = transition.value
        if (sizes is None and is_stationary(matrix)) or not np.isfinite(matrix).all():
            identity = transition.constant(np.eye(len(matrix)))
            nothing = Loadings(identity[:, :0], np.zeros((len(matrix), 0), np.bool_))
            return cls(nothing, identity, identity, transition)
        shape = Triangular.of(matrix)
        is_unit = shape.moduli >= UNIT_FROM
        sizes = abs(matrix) if sizes is None else sizes
        basis, firm, own = _invariant(shape, is_unit, matrix, sizes)
        rest, levels = shape.vectors[:, ~is_unit], shape.inverse[is_unit]
        follows = shape.inverse[~is_unit] @ basis
        to_rest = shape.inverse[~is_unit] - follows @ levels
        motion = shape.form[~is_unit][:, ~is_unit] - follows @ shape.form[is_unit][:, ~is_unit]
        # The subspace turns by rest @ Y, where Y own = motion Y + to_rest dT basis.
        moved = to_rest @ transition.tangent
        terms = np.abs(to_rest) @ np.abs(transition.tangent) @ np.abs(basis)
        turns = _solve_sylvester(motion, own, cleared(moved @ basis, terms))
        coordinates = np.hstack([basis, rest]), np.vstack([levels, to_rest])
        return cls(
            Loadings(Dual(basis, rest @ turns), firm),
            transition.constant(rest),
            Dual(to_rest, -turns @ levels),
            Dual(motion, moved @ rest - turns @ (levels @ matrix @ rest)),
            coordinates if len(own) > 2 and np.triu(own, 1).any() else None,
        )

    def covariance(self, noise: Dual) -> Dual:
        """The covariance of the stationary part, rest @ w."""
        if self.rest is self.to_rest:  # the identity
            return _lyapunov(self.motion, noise)
        own = _lyapunov(self.motion, self.to_rest @ noise @ self.to_rest.T)
        return self.rest @ own @ self.rest.T


def _lyapunov(transition: Dual, noise: Dual) -> Dual:
    matrix, value = transition.value.copy(), noise.value[None].copy()
    if solve_lyapunov(matrix, value) < 0:
        value[:] = np.nan
    cross = transition.tangent @ (value[0] @ matrix.T)
    tangent = np.ascontiguousarray(noise.tangent + cross + cross.swapaxes(1, 2))
    if len(tangent):
        solve_lyapunov(matrix, tangent)
    return Dual((value[0] + value[0].T) / 2, tangent)


def _solve_sylvester(stable: Matrix, own: Matrix, drives: Stack) -> Stack:
    """Y in Y own = stable Y + drive, for each drive: how stable states follow the unit roots."""
    if not drives.size:
        return drives
    back = np.ascontiguousarray(np.linalg.inv(own))
    found = drives @ back
    if solve_stein(stable.copy(), back, found) >= 0:
        return found
    # Rounding has left a part of a repeated root inside the circle, so the series does not settle.
    whole = np.kron(np.eye(len(stable)), own.T) - np.kron(stable, np.eye(len(own)))
    return np.linalg.solve(whole, drives.reshape(len(drives), -1).T).T.reshape(drives.shape)


def _invariant(
    shape: Triangular, is_unit: Mask, matrix: Matrix, sizes: Matrix
) -> tuple[Matrix, Mask, Matrix]:
    """B, its firm entries, and L with T B = B L: by substitution from the first block to move."""
    basis, own = np.zeros((len(matrix), is_unit.sum())), shape.form[is_unit][:, is_unit]
    found = Loadings(Dual.plain(basis), basis != 0)
    column_of, reached = np.cumsum(is_unit) - 1, np.zeros(len(matrix), np.bool_)
    for block in reversed(shape.blocks):
        states, units, mine = shape.states[block], shape.units[block, None], is_unit[block]
        if not (mine.any() or reached[states].any()):
            continue
        # The answers to the firm and to the doubtful part of what drives the block
        into = found.through(Dual.plain(matrix[states]), sizes[states])
        form = shape.form[block, block]
        drives = shape.inverse[block][:, states] @ (into.matrix.value * [into.firm, ~into.firm])
        columns, answers = column_of[block][mine], np.zeros(drives.shape)
        answers[0, mine, columns] = 1.0
        if drives[:, ~mine].any():
            answers[:, ~mine] = _solve_sylvester(form[~mine][:, ~mine], own, drives[:, ~mine])
        if mine.any():
            later = slice(columns[-1] + 1, None)
            direct, through = drives.sum(axis=0), form[mine][:, ~mine] @ answers.sum(axis=0)[~mine]
            terms = np.abs(direct).max(axis=0) + np.abs(through)
            own[columns, later] = cleared(direct[mine] + through, terms)[:, later]
        sure, doubtful = shape.vectors[states, block] @ answers / units
        terms = np.abs(sure + doubtful)
        if len(states) > 1:
            links = np.minimum(sizes[np.ix_(states, states)] * units.T / units, 1.0)
            terms = _largest_terms(links, terms)
        basis[states] = cleared(sure + doubtful, terms) * units
        found.firm[states] = is_firm(sure, terms) & (np.abs(sure) > np.abs(doubtful))
        reached |= matrix[:, states[basis[states].any(axis=1)]].any(axis=1)
    return basis, found.firm, own


def _largest_terms(links: Matrix, sizes: Matrix) -> Matrix:
    """The largest term that reaches each row along the links, which are at most 1."""
    sizes = np.maximum(sizes, 1e-5 * sizes.max(axis=0))  # Schur vectors are no more accurate
    while ((further := (links[:, :, None] * sizes).max(axis=1)) > 2 * sizes).any():
        sizes = np.maximum(sizes, further)
    return sizes
