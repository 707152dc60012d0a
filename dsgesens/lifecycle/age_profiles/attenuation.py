"""Noise in an input profile attenuates the estimates, as a mismeasured regressor does.

The distance G = g'Wg holds the noise's own share T = tr(WΩ), which changes with the parameters, so
its minimum leans to where T is small. The corrected estimates solve ∇G = min(G/T, 1) ∇T. Where the
model fits, they minimise G/T. Where it does not, that would take its misfit for noise and
overcorrect without limit, so they minimise G - T.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np
import pandas as pd

from dsgesens.arrays import Matrix, Vector
from dsgesens.errors import DsgesensError
from dsgesens.estimation.moments.objective import MinimumDistance
from dsgesens.estimation.moments.problem import converted
from dsgesens.estimation.moments.weighting import CORRECTED
from dsgesens.estimation.objective import Assessment, Cost, Optimum
from dsgesens.lifecycle.age_profiles import slope_algebra
from dsgesens.lifecycle.age_profiles.model import SlopedModel
from dsgesens.measures.curvature import completed, inverse_if_definite, spanning
from dsgesens.measures.distance import left_inverse
from dsgesens.numerics.line import offsets
from dsgesens.parallel import Running
from dsgesens.report.sentences import listed

_TOLERATED = 0.25  # a bias, in standard errors


@dataclass(frozen=True, eq=False)
class Noise:
    """The profiles' errors as they enter the weighted residuals, less what free slopes absorb."""

    model: SlopedModel
    root: Matrix
    spread: Matrix  # times its transpose, the profiles' covariance
    detrended: Sequence[str]
    steps: Vector  # in the inputs; fixed, so that the loading is smooth in the parameters

    def loading(self, values: Mapping[str, float], running: Running) -> Matrix:
        """Of independent standard normals, so that T is its sum of squares."""
        model = self.model
        response = model.input_differences(values, self.steps, running)[0]
        errors = slope_algebra.error_loading(model.matched, model.inputs, response, self.detrended)
        return self.root @ errors @ self.spread


@dataclass(frozen=True, eq=False)
class NoiseExpansion:
    """The loading at the values of `plain`, and its derivative in each parameter."""

    plain: MinimumDistance
    noise: Noise

    @cached_property
    def loading(self) -> Matrix:
        return self.noise.loading(self.plain.parameters.values, self.plain.running)

    @property
    def sizes(self) -> tuple[float, float]:
        """G and T."""
        return -2 * self.plain.value(), float(np.sum(self.loading**2))

    def slopes(self, names: Sequence[str]) -> Matrix:
        """(names, residuals, normals)"""
        for name in [name for name in names if name not in self._slopes]:
            self._slopes[name] = self._slope(name)
        return np.array([self._slopes[name] for name in names])

    def pull(self, names: Sequence[str]) -> Vector:
        """Half the gradient of T."""
        return np.asarray(np.tensordot(self.slopes(names), self.loading))

    @cached_property
    def _slopes(self) -> dict[str, Matrix]:
        return dict.fromkeys(self.noise.model.jacobian({}), 0 * self.loading)

    def _slope(self, name: str) -> Matrix:
        """A difference of differences needs a wide step: a tenth of a standard error or so."""
        plain, parameters = self.plain, self.plain.parameters
        size = np.linalg.norm(plain.weighting.root @ plain.jacobian([name]).matrix)
        box, x = parameters.box([name]), np.array([parameters.values[name]])
        wanted = 0.1 * np.sqrt(self.sizes[1] / len(self.loading)) / size if size else np.inf
        step = max(min(wanted, 1e-3 * box.ranges(x)[0]), plain.point.columns[name].step)
        step = offsets(box, x, 0, step)[1]
        moved = parameters.changed({name: x[0] + step}).values
        return (self.noise.loading(moved, plain.running) - self.loading) / step


@dataclass(frozen=True, eq=False)
class _Rescaled:
    """Moments whose distance rises with G/T or G - T, and is G itself where T is `anchor`."""

    noise: Noise
    target: Vector
    root: Matrix
    anchor: float

    def __call__(self, values: Mapping[str, float]) -> Vector:
        gaps = self.noise.model(values) - self.target
        distance = np.sum((self.root @ gaps) ** 2)
        noise = np.sum(self.noise.loading(values, Running(1, None, False)) ** 2)
        factor = 1 + (self.anchor - noise) / (max(distance, noise) or np.inf)
        return np.asarray(self.target + np.sqrt(factor) * gaps)


@dataclass(frozen=True, eq=False, kw_only=True)
class CorrectedDistance(MinimumDistance):
    noise: Noise

    cost: ClassVar = Cost.MODERATE  # J'WJ counts the noise as information

    @classmethod
    def of(cls, plain: MinimumDistance, noise: Noise) -> CorrectedDistance:
        """At the values of `plain`, its moments are the model's."""
        distance, anchor = plain.distance, NoiseExpansion(plain, noise).sizes[1]
        rescaled = _Rescaled(noise, distance.target, plain.weighting.root, anchor)
        weighting = replace(plain.weighting, kind=CORRECTED + plain.weighting.kind)
        distance = replace(distance, weighting=weighting, function=rescaled, jacobian=None)
        return converted(cls, plain, distance=distance, noise=noise)

    def assess(self, optimum: Optimum) -> Assessment:
        found = super().assess(optimum)
        names, notes = pd.Index(self.parameters.estimated), list(found.warnings)
        if not len(free := np.flatnonzero(~names.isin(found.at_bounds))):
            return found
        covariance = np.full((len(names), len(names)), np.nan)
        covariance[np.ix_(free, free)] = self.covariance(list(names[free]), [])
        if len(lost := free[np.isnan(covariance[free, free])]):
            notes.append(
                "The inputs' noise accounts for all that would identify the estimates, so the "
                "standard errors are infinite. Smooth the inputs, or choose other weights."
            )
        covariance[lost, lost] = np.inf
        errors = np.sqrt(np.diag(covariance))
        return replace(found, standard_errors=errors, covariance=covariance, warnings=notes)

    def covariance(self, rows: Sequence[str], columns: Sequence[str]) -> Matrix:
        return self._covariances(rows)[1]

    def dispersion(self, rows: Sequence[str]) -> Vector:
        inverse, sandwich = self._covariances(rows)
        # Away from the anchor, G/T is counted in other units than G.
        units = self.value() / self.uncorrected.value() if self.value() else 1.0
        with np.errstate(invalid="ignore"):
            return np.asarray(units * np.diag(sandwich) / np.diag(inverse))

    def simulate(self, seed: int) -> MinimumDistance:
        raise DsgesensError(
            "This fit corrects for the noise in its inputs, which drawn targets would not have. "
            "Give montecarlo a function that draws a survey and estimates on it."
        )

    @cached_property
    def uncorrected(self) -> MinimumDistance:
        model = self.noise.model
        weighting = replace(self.weighting, kind=self.weighting.kind.removeprefix(CORRECTED))
        distance = replace(
            self.distance, weighting=weighting, function=model, jacobian=model.known_derivatives
        )
        return converted(MinimumDistance, self, distance=distance)

    @cached_property
    def _expansion(self) -> NoiseExpansion:
        return NoiseExpansion(self.uncorrected, self.noise)

    def _covariances(self, rows: Sequence[str]) -> tuple[Matrix, Matrix]:
        """The inverse curvature and the sandwich, with the terms in the square of the noise.

        The Jacobian J is noisy too, so J'WJ overstates the curvature. Its noise may be correlated
        with that of g, which adds to the variance of J'Wg. That term takes errors to be normal.
        """
        found, weighting = self._expansion, self.weighting
        assert weighting.covariance is not None
        criterion = found.plain.information(rows, []).criterion
        kept, unidentified = spanning(criterion, criterion.estimated)
        names, (distance, noise) = [rows[k] for k in kept], found.sizes
        jacobian, slopes = found.plain.jacobian(names).matrix, found.slopes(names)
        if distance < noise:  # those of g / sqrt(T)
            tilt = found.pull(names) / noise
            jacobian = jacobian - np.outer(found.plain.point.residuals, tilt)
            slopes = slopes - tilt[:, None, None] * found.loading
        weighted, crossed = weighting.weights @ jacobian, slopes @ found.loading.T
        spurious = np.einsum("kij,lij->kl", slopes, slopes) * min(distance / noise, 1.0)
        filling = weighted.T @ weighting.covariance @ weighted
        filling += np.einsum("kij,lji->kl", crossed, crossed)
        inverse = inverse_if_definite(jacobian.T @ weighted - spurious)
        sandwich = inverse @ filling @ inverse
        return completed(inverse, kept, unidentified), completed(sandwich, kept, unidentified)


def attenuation_warnings(plain: MinimumDistance, noise: Noise, errors: pd.Series) -> list[str]:
    """Of a fit that was not corrected, from one step towards the corrected estimates."""
    found, names = NoiseExpansion(plain, noise), list(errors.index[errors.between(1e-300, 1e300)])
    try:
        distance, size = found.sizes
        if not names or not size:
            return []
        half = left_inverse(plain.weighting.root @ plain.jacobian(names).matrix)
        biases = -min(distance / size, 1.0) * half @ half.T @ found.pull(names) / errors[names]
    except DsgesensError as error:  # the model may fail a step from the estimates
        return [f"The bias from the inputs' noise could not be checked. {error}"]
    if not (large := [f"{n} by {x:+.2g}" for n, x in biases.items() if abs(x) > _TOLERATED]):
        return []
    return [
        f"The inputs' noise biases {listed(large)} standard errors, as a mismeasured regressor "
        "does. Set correct_attenuation=True, or smooth the inputs."
    ]
