"""How large a parameter is in its own units, where its value is too near 0 to tell."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np

from dsgesens.arrays import Matrix, Vector
from dsgesens.estimation.priors import make_prior
from dsgesens.numerics.optimiser import Bounds
from dsgesens.readers.dynare.definition import EstimatedParameter

_ORDINARY, _SLACK = 0.1, 100


@lru_cache(1024)
def stated_sizes(line: EstimatedParameter) -> tuple[float, float, float]:
    """Of its start, its prior's middle half and its range; 0 for one that is not stated."""
    prior, width = make_prior(line), line.upper - line.lower
    spread = prior.quantile(0.75) - prior.quantile(0.25) if prior else 0.0
    return abs(line.start or 0.0), spread, width if width < np.inf else 0.0


def usual_size(line: EstimatedParameter, value: float) -> float:
    """0.1, unless that is far from all that its line states."""
    start, spread, width = stated_sizes(line)
    start = abs(value) if line.start is None and not spread else start
    if not (largest := max(start, spread, width)):
        return _ORDINARY
    # Bounds do not raise it, as they are often far wider than the parameter could be.
    return min(max(_ORDINARY, (spread or start) / _SLACK), largest * _SLACK)


def widen(
    box: Bounds,
    lines: Sequence[EstimatedParameter],
    x: Vector,
    information: Matrix,
    with_exact_zeros: Callable[[Vector], Matrix],
) -> None:
    """Correct in place the sizes of parameters without a prior that seem to have little effect.

    A start at or near 0 says nothing of the units. The standard deviation does, if there is one.
    """
    sizes = np.asarray(box.sizes)
    is_small = np.diag(information) * (10 * np.maximum(np.abs(x), sizes)) ** 2 < 1e-2
    is_small &= (np.abs(x) < sizes) & [line.prior is None for line in lines]
    if (is_small & ((np.diag(information) > 0) | (sizes < _ORDINARY))).any():
        with np.errstate(divide="ignore"):
            deviations = np.diag(with_exact_zeros(x)) ** -0.5
        # With a single bound, too large a size would put every value on it.
        is_known = (deviations < np.inf) & (np.isinf(box.lower) == np.isinf(box.upper))
        sizes[is_small] = np.maximum(sizes, np.where(is_known, deviations, _ORDINARY))[is_small]
