"""The linear algebra of matching age profiles up to a slope each (Schulhofer-Wohl 2017, eq. 9).

A profile less its mean has one redundant age, so its moments are those of all ages but the last.
Their covariance is then invertible, and counting them gives the degrees of freedom.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import scipy.linalg

from dsgesens.arrays import Matrix, Vector
from dsgesens.measures.distance import inverse_root
from dsgesens.numerics.null_space import FLAT


@dataclass(frozen=True, eq=False)
class Profile:
    name: str
    ages: np.ndarray  # ascending; integers if the user's are
    values: Vector
    pivot: float  # the age that a change of slope leaves as it is
    has_level: bool  # whether its level counts, or only its shape
    tied: Mapping[str, float] = field(default_factory=dict)  # its slope's multiple of each other

    @property
    def slope(self) -> str:
        return f"k_{self.name}"

    @property
    def parameter(self) -> str:
        """Its slope, or if that is tied, what is added to it."""
        return f"{self.slope}_gap" if self.tied else self.slope

    @property
    def multiples(self) -> dict[str, float]:
        """Of each parameter in its slope."""
        return {self.parameter: 1.0, **self.tied}

    def slope_at(self, values: Mapping[str, float]) -> float:
        return sum(multiple * values[name] for name, multiple in self.multiples.items())

    @property
    def trend(self) -> Vector:
        return self.ages - self.pivot

    @cached_property
    def to_moments(self) -> Matrix:
        identity = np.eye(len(self.ages))
        return identity if self.has_level else (identity - 1 / len(self.ages))[:-1]

    @property
    def from_moments(self) -> Matrix:
        identity = np.eye(len(self.to_moments))
        return identity if self.has_level else np.vstack([identity, -np.ones(len(identity))])


def in_ties(profiles: Sequence[Profile]) -> set[str]:
    """The names of those whose slope is on either side of a restriction."""
    sources = {slope for each in profiles for slope in each.tied}
    return {each.name for each in profiles if each.tied or each.slope in sources}


def places(profiles: Sequence[Profile]) -> dict[str, slice]:
    """Of each profile's ages, when all are stacked."""
    ends = np.cumsum([0, *(len(each.ages) for each in profiles)]).tolist()
    return {each.name: slice(ends[i], ends[i + 1]) for i, each in enumerate(profiles)}


def from_moments(profiles: Sequence[Profile]) -> Matrix:
    return np.asarray(scipy.linalg.block_diag(*(each.from_moments for each in profiles)))


def trends(profiles: Sequence[Profile]) -> Matrix:
    """A row for each profile: what a unit of its slope adds to the moments."""
    return np.asarray(scipy.linalg.block_diag(*(each.to_moments @ each.trend for each in profiles)))


def second_differences(profiles: Sequence[Profile]) -> Matrix:
    """The weights of eq. 10, over the stacked ages. Across a gap they are divided differences."""
    blocks = []
    for each in profiles:
        gaps = np.diff(each.ages)
        growth = np.diff(np.eye(len(each.ages)), axis=0) * (gaps.min() / gaps)[:, None]
        blocks.append(np.diff(growth, axis=0).T @ np.diff(growth, axis=0))
    return np.asarray(scipy.linalg.block_diag(*blocks))


def moment_weights(weights: Matrix, profiles: Sequence[Profile], free: Collection[str]) -> Matrix:
    """From weights over the ages.

    Where they ignore a free slope, as second differences do, it becomes the least-squares slope
    of the residual. The slope can always make that term zero, so no other estimate moves.
    """
    weights = weights.copy()
    for each, place in zip(profiles, places(profiles).values(), strict=True):
        line = each.from_moments @ each.to_moments @ each.trend
        line, block = line / np.linalg.norm(line), weights[place, place]
        size = np.diag(block).mean()
        if each.name in free and line @ block @ line <= 1e-12 * size:
            block += (size or 1.0) * np.outer(line, line)
    back = from_moments(profiles)
    return back.T @ weights @ back


def optimal_weights(
    covariance: Matrix, profiles: Sequence[Profile], widened: Collection[str]
) -> Matrix | None:
    """inv(covariance), with more variance along the `widened` slopes; None if that is singular.

    A restriction on the age effects alone leaves one combination of them without any error. A
    pseudo-inverse would drop that combination, and the estimates would depend on which it is.
    Variance along a slope that is free costs nothing, and keeps it.
    """
    scales = _scales(covariance, profiles)
    for each, line in zip(profiles, trends(profiles), strict=True):
        if each.name in widened:
            step = scales * line / np.linalg.norm(line)
            covariance = covariance + np.outer(step, step)
    root = inverse_root(exactly_singular(covariance, profiles))
    return None if root is None else root.T @ root


def _scales(covariance: Matrix, profiles: Sequence[Profile]) -> Vector:
    """Its profile's typical error for each moment, whose own may be nothing but rounding."""
    counts = [len(each.to_moments) for each in profiles]
    blocks = np.split(np.diag(covariance), np.cumsum(counts)[:-1])
    return np.repeat([np.sqrt(max(block.mean(), 0.0)) or 1.0 for block in blocks], counts)


def exactly_singular(covariance: Matrix, profiles: Sequence[Profile]) -> Matrix:
    """With zero for the eigenvalues that are rounding error, so that none passes for a variance."""
    scales = _scales(covariance, profiles)
    spread, directions = np.linalg.eigh(covariance / np.outer(scales, scales))
    if spread[0] > FLAT:
        return (covariance + covariance.T) / 2
    root = directions[:, spread > FLAT] * np.sqrt(spread[spread > FLAT]) * scales[:, None]
    return np.asarray(root @ root.T)


def error_loading(
    matched: Sequence[Profile],
    inputs: Sequence[Profile],
    response: Matrix,
    detrended: Collection[str],
) -> Matrix:
    """How errors in the matched profiles, then in the inputs, enter model less target.

    `response` is that of the moments to the inputs. An input named in `detrended` counts without
    the error of its slope, which is all that depends on the normalisation.
    """
    response = response.copy()
    for each, place in zip(inputs, places(inputs).values(), strict=True):
        if each.name in detrended:
            line = each.trend / np.linalg.norm(each.trend)
            response[:, place] -= np.outer(response[:, place] @ line, line)
    return np.hstack([-scipy.linalg.block_diag(*(each.to_moments for each in matched)), response])


def statistic_if_singular(
    jacobian: Matrix, gaps: Vector, covariance: Matrix, profiles: Sequence[Profile]
) -> float | None:
    """g'N inv(N'ΩN) N'g, where N spans what no parameter moves. Only N'ΩN has to be invertible."""
    scales = _scales(covariance, profiles)
    scaled = covariance / np.outer(scales, scales)
    unmoved = np.linalg.qr(jacobian / scales[:, None], "complete")[0][:, jacobian.shape[1] :]
    spread, directions = np.linalg.eigh(unmoved.T @ scaled @ unmoved)
    if not len(spread) or spread[0] <= FLAT:
        return None
    return float(np.sum((gaps / scales @ unmoved @ directions) ** 2 / spread))
