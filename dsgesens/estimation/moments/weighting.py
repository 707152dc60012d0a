"""The weights and the covariance of a set of moments, and the inference that they allow."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import scipy.special

from dsgesens.arguments import check_choice, positive_number
from dsgesens.arrays import Indices, Matrix, Vector
from dsgesens.errors import DsgesensError
from dsgesens.estimation import inputs
from dsgesens.estimation.labels import MomentNames, index_of, moment_names, named
from dsgesens.estimation.objective import ChiSquaredTest
from dsgesens.measures import distance
from dsgesens.numerics.null_space import flat_directions, involved, redundant

CORRECTED = "noise-corrected "  # before a kind of weights, if attenuation is corrected


@dataclass(frozen=True)
class Jacobian:
    """A Jacobian of the moments, and about how wrong each entry may be."""

    matrix: Matrix
    error: Matrix

    def columns(self, chosen: Indices) -> Jacobian:
        return Jacobian(self.matrix[:, chosen], self.error[:, chosen])

    def curvature(self, root: Matrix, estimated_count: int) -> distance.Factored:
        return distance.distance_curvature(root @ self.matrix, root @ self.error, estimated_count)


@dataclass(frozen=True, eq=False)
class Weighting:
    keys: list[Any] | None  # the user's labels of the moments
    weights: Matrix
    kind: str  # of weights
    target_covariance: Matrix | None
    simulations: float | None
    names: MomentNames  # what every other input is matched to

    @classmethod
    def of(
        cls, count: int, keys: list[Any] | None, weights: Any, covariance: Any, simulations: Any
    ) -> Weighting:
        names = moment_names(keys)
        if covariance is not None:
            covariance = inputs.semi_definite(covariance, "The covariance", count, names)
        if simulations is not None:
            simulations = positive_number("simulations", simulations)
        matrix, kind = _weight_matrix(weights, covariance, count, names)
        return cls(named(keys), matrix, kind, covariance, simulations, names)

    @property
    def index(self) -> pd.Index:
        return pd.RangeIndex(len(self.weights)) if self.keys is None else index_of(self.keys)

    @cached_property
    def root(self) -> Matrix:
        return distance.square_root(self.weights)

    @property
    def inflation(self) -> float:
        """Simulated moments are as noisy as the data's would be in a sample of their size."""
        return 1.0 if self.simulations is None else 1 + 1 / self.simulations

    @cached_property
    def covariance(self) -> Matrix | None:
        """Ω, of g."""
        return None if self.target_covariance is None else self.inflation * self.target_covariance

    @cached_property
    def whitener(self) -> Matrix | None:
        """R with R'R = inv(Ω), if Ω is known and can be inverted."""
        return None if self.covariance is None else distance.inverse_root(self.covariance)

    @property
    def precision_root(self) -> Matrix:
        """The whitener, or else what it would be if inv(W) were the target's covariance."""
        return self.root / np.sqrt(self.inflation) if self.whitener is None else self.whitener

    @cached_property
    def units(self) -> Vector:
        """A size for each moment that makes them comparable."""
        weights = np.diag(self.weights)
        return np.where(weights > 0, weights, weights[weights > 0].min()) ** -0.5

    def identified(self, jacobian: Jacobian) -> tuple[Indices, Indices]:
        """Columns that span the others and are independent; and those that are not identified."""
        count = jacobian.matrix.shape[1]
        if not count:
            return np.arange(0), np.arange(0)
        null = flat_directions(jacobian.curvature(self.root, count).expected)
        spanning = np.delete(np.arange(count), redundant(null, np.ones(count, np.bool_)))
        return spanning, np.flatnonzero(involved(null))

    def sandwich(self, jacobian: Matrix) -> Matrix:
        """ΛΩΛ', the covariance of the estimates. Without Ω, inv(W) stands in for the target's."""
        if self.covariance is None:
            half = distance.left_inverse(self.root @ jacobian) * np.sqrt(self.inflation)
        else:
            sensitivity = distance.moment_sensitivity(jacobian, self.root)
            half = sensitivity @ distance.square_root(self.covariance).T
        return np.asarray(half @ half.T)

    def overidentification(self, jacobian: Matrix, residuals: Vector) -> ChiSquaredTest | None:
        """None without an invertible Ω, or without a moment to spare."""
        freedom = len(residuals) - jacobian.shape[1]
        if self.whitener is None or freedom <= 0:
            return None
        statistic = distance.excess_statistic(self.whitener @ jacobian, self.whitener @ residuals)
        return chi_squared_test(statistic, freedom)


def _weight_matrix(
    weights: Any, covariance: Matrix | None, count: int, names: MomentNames
) -> tuple[Matrix, str]:
    """The matrix, and its kind: "identity", "diagonal", "optimal" or "given"."""
    if weights is not None and not isinstance(weights, str):
        return inputs.semi_definite(weights, "The weight matrix W", count, names), "given"
    kind = "identity" if weights is None else weights
    check_choice("weights", kind, ("identity", "diagonal", "optimal"))
    if kind == "identity":
        return np.eye(count), kind
    if covariance is None:
        raise DsgesensError(f"The {kind} weights need `covariance`, that of the target.")
    root = distance.inverse_root(np.diag(np.diag(covariance)) if kind == "diagonal" else covariance)
    if root is None:
        raise DsgesensError(
            f"The covariance is singular, so there are no {kind} weights. Leave out the moments "
            "that are constant or follow from others, or give other weights."
        )
    return root.T @ root, kind


def chi_squared_test(statistic: float, freedom: int) -> ChiSquaredTest:
    p_value = float(scipy.special.chdtrc(freedom, statistic))
    return {"statistic": statistic, "degrees_of_freedom": freedom, "p_value": p_value}
