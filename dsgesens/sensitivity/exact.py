"""The curvature of what a fit optimised, which gives the derivative that re-estimation finds."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np

from dsgesens.measures.curvature import Curvature, standard_deviations
from dsgesens.numerics.null_space import flat_directions, unit_diagonal

T = TypeVar("T")

_FIRM = 1e-4  # an eigenvalue, at a unit diagonal, that no slack in the optimiser could explain
NOT_AT_OPTIMUM = "The estimation did not converge to an optimum."
_NO_MAXIMUM = "The estimates are not at an optimum: the curvature there is not positive definite."


class Once(Generic[T]):
    """Computed when first asked for. Copies of an audit share it."""

    def __init__(self, compute: Callable[[], T]) -> None:
        self._compute = compute

    @cached_property
    def value(self) -> T:
        return self._compute()


@dataclass(frozen=True)
class ExactCurvature:
    curvature: Curvature
    warnings: Sequence[str] = ()
    obstacle: str | None = None  # what the estimator knows to keep the fit from an optimum

    @cached_property
    def for_predictions(self) -> Curvature:
        """A direction that is flat on average still identifies the estimates if it curves here.

        That is so at a fold, as when a moving average has its root on the unit circle.
        """
        curvature = self.curvature
        block = np.ix_(curvature.estimated, curvature.estimated)
        if (
            flat_directions(curvature.expected[block]).size
            and np.isfinite(curvature.matrix[block]).all()
        ):
            spread = np.linalg.eigvalsh(unit_diagonal(curvature.matrix[block])[0])
            if spread.min() > _FIRM:
                return replace(curvature, expected=np.eye(len(curvature.matrix)))
        return curvature

    @cached_property
    def no_maximum(self) -> str | None:
        deviations = standard_deviations(self.for_predictions, self.curvature.estimated)
        return self.obstacle or (_NO_MAXIMUM if np.isnan(deviations).any() else None)


@dataclass(frozen=True)
class Basis:
    """What an audit predicts from. The defaults suit one that has no fit."""

    exact: Once[ExactCurvature] | None = None
    leads: bool = False  # predictions use the exact curvature
    cheap: bool = False  # no function of the user's is evaluated for it, or for a re-estimation
