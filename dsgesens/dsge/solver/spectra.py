"""A solution's moments after a filter, as integrals of its spectrum.

With y(t) = G b(t-1) + R e(t) and b(t) = T b(t-1) + B e(t), the transfer function from the shocks
is H(w) = R + G inv(exp(i w) I - T) B. The autocovariance at lag k is the integral over (0, pi) of
gain(w)**2 |H(w)|**2 cos(k w) / pi.
"""

from __future__ import annotations

import numpy as np

from dsgesens.arrays import Indices, Mask, Matrix, Stack, Vector
from dsgesens.dsge.solver.first_order import Point
from dsgesens.numerics.dual import Dual, lower_factor
from dsgesens.numerics.filters import Filter
from dsgesens.numerics.jit import kernel
from dsgesens.numerics.triangular import UNIT_FROM, Roots, Triangular, merge_split_roots
from dsgesens.numerics.unit_roots import Split

_AT_ONCE = 2**15  # responses, which bounds the memory


def filtered_variances(point: Point, rows: Indices, filter: Filter, lags: int = 0) -> Stack:
    """(lags + 1, rows, shocks): each variable's covariances with its own past, by shock.

    Correlated shocks are made orthogonal in their order. A variable is NaN if the filter leaves it
    a unit root, and 0 if it varies only by rounding.
    """
    point = point.for_unit_roots()
    states = point.program.structure.states
    on_states, on_shocks = np.hsplit(point.policy, [len(states)])
    impact = on_shocks @ lower_factor(point.values[point.program.shock_covariance])
    shape = Triangular.of(on_states[states])
    roots = _roots(shape.form)
    frequencies, weights = filter.quadrature(roots, lags)
    to_rows, into_states = on_states[rows] @ shape.vectors, shape.inverse @ impact[states]

    found = np.zeros((len(rows), impact.shape[1], lags + 1))
    step = max(_AT_ONCE // max(len(rows), len(states), 1) // max(impact.shape[1], 1), 20)
    for first in range(0, len(frequencies), step):
        part = slice(first, first + step)
        parts = _resolve(shape.form, into_states, frequencies[part])
        transfer = np.tensordot(to_rows, parts, 1)
        transfer[:, :, : parts.shape[2] // 2] += impact[rows, :, None]
        found += np.square(transfer, out=transfer) @ np.tile(weights[:, part], 2).T
    found[found[:, :, 0].sum(axis=1) <= 1e-28 * point.units.variables[rows] ** 2] = 0.0
    found[_keep_unit_roots(point, rows, filter, roots)] = np.nan
    return found.transpose(2, 0, 1)


def _roots(form: Matrix) -> Roots:
    """Of a real Schur form, whose complex pairs are blocks [[a, b], [c, a]]."""
    imaginary = np.sqrt(np.abs(np.diag(form, 1) * np.diag(form, -1)))
    roots = np.diag(form).astype(complex)
    roots.imag[:-1] += imaginary
    roots.imag[1:] -= imaginary
    return merge_split_roots(roots)


@kernel
def _resolve(form: Matrix, impact: Matrix, frequencies: Vector) -> Stack:
    """inv(exp(i w) I - form) @ impact for a real Schur form, by back substitution.

    The last axis has the real parts at each frequency, and then the imaginary parts.
    """
    (size, shocks), count = impact.shape, len(frequencies)
    found, points = np.zeros((size, shocks, 2 * count)), np.exp(1j * frequencies)
    flat, last = found.reshape(size, shocks * 2 * count), size - 1
    while last >= 0:
        first = last - 1 if last > 0 and form[last, last - 1] != 0 else last
        for i in range(first, last + 1):
            for j in range(last + 1, size):
                link = form[i, j]
                for k in range(flat.shape[1] if link != 0 else 0):
                    flat[i, k] += link * flat[j, k]
        b = form[first, last] if first < last else 0.0
        c = form[last, first] if first < last else 0.0
        for k in range(count):
            a, d = points[k] - form[first, first], points[k] - form[last, last]
            scale = 1 / (a * d - b * c)
            for e in range(shocks):
                u = complex(found[first, e, k] + impact[first, e], found[first, e, count + k])
                v = complex(found[last, e, k] + impact[last, e], found[last, e, count + k])
                u, v = (d * u + b * v) * scale, (c * u + a * v) * scale
                found[first, e, k], found[first, e, count + k] = u.real, u.imag
                found[last, e, k], found[last, e, count + k] = v.real, v.imag
        last = first - 1
    return found


def _keep_unit_roots(point: Point, rows: Indices, filter: Filter, roots: Roots) -> Mask:
    """Which variables load on a unit root, once those that the filter removes are taken out."""
    removed: list[complex] = []
    unit = roots[(np.abs(roots) >= UNIT_FROM) & (roots.imag >= 0)]
    for root in unit:
        if sum(abs(root - other) < 1e-5 for other in removed) < filter.removes(np.angle(root)):
            removed.append(root)
    if len(removed) == len(unit):
        return np.zeros(len(rows), np.bool_)
    states = point.program.structure.states
    on_states = point.policy[:, : len(states)]
    sizes = np.abs(on_states) if point.sizes is None else point.sizes[:, : len(states)]
    transition, terms, identity = on_states[states], sizes[states], np.eye(len(states))
    loadings = Split.of(Dual.plain(transition), terms).basis
    for root in removed:
        factor, factor_terms = transition - root.real * identity, terms + identity
        if root.imag:  # with its conjugate
            factor = factor @ factor + root.imag**2 * identity
            factor_terms = factor_terms @ factor_terms
        loadings = loadings.through(Dual.plain(factor), factor_terms)
    return np.asarray(loadings.through(Dual.plain(on_states[rows]), sizes[rows]).firm.any(axis=1))
