"""The moments and the weights of a model file's `method_of_moments`, as Dynare defines them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from dsgesens.arrays import Matrix, Vector
from dsgesens.dsge.sample import Sample
from dsgesens.dsge.solver.moments import Implied
from dsgesens.errors import DataError, ModelError
from dsgesens.estimation.priors import make_prior
from dsgesens.measures.distance import inverse_root
from dsgesens.numerics.dual import Dual, stack
from dsgesens.readers.data.matrices import read_matrix
from dsgesens.readers.dynare.definition import ModelDefinition, MomentMethod, Product
from dsgesens.readers.grammar.source import find_file


def bartlett_sum(terms: Matrix, bandwidth: int) -> Matrix:
    """The cross products of the rows, at each lag with Newey and West's weight."""
    total = terms.T @ terms
    for lag in range(1, min(bandwidth, len(terms) - 1) + 1):
        cross = (1 - lag / (bandwidth + 1)) * terms[lag:].T @ terms[:-lag]
        total += cross + cross.T
    return np.asarray(total)


def sample_means(terms: Matrix, labels: list[str]) -> pd.Series:
    for k in np.flatnonzero((~np.isnan(terms)).sum(axis=0) < 3):
        raise DataError(f"The data have fewer than three periods from which to take {labels[k]}.")
    return pd.Series(np.nanmean(terms, axis=0), labels)


@dataclass(frozen=True)
class ProductMoments:
    """The expected products under normal shocks, and then the parameters that have priors."""

    products: Sequence[Product]
    centred: bool
    penalised: Sequence[str]

    def __call__(self, implied: Implied) -> Dual:
        program, tangents = implied.program, implied.tangents
        place = {name: i for i, name in enumerate(program.definition.observables)}
        covariances = implied.stationary_autocovariances(max(p[-1][1] for p in self.products))
        means = tangents.of(program.means[:, None, None])
        means = means.constant(0 * means.value) if self.centred else means

        def expected(factors: Product) -> Dual:
            """Stein's lemma takes off one factor at a time."""
            if not factors:
                return means.constant(np.ones((1, 1)))
            (name, lag), rest = factors[0], factors[1:]
            total = means[place[name]] @ expected(rest)
            for k, (other, its_lag) in enumerate(rest):
                covariance = covariances[its_lag - lag, place[name], place[other], None, None]
                total += covariance @ expected(rest[:k] + rest[k + 1 :])
            return total

        nodes = [program.parameters[program.definition.parameters.index(n)] for n in self.penalised]
        found = [*map(expected, self.products), *(tangents.of(np.array([[n]])) for n in nodes)]
        return stack(found)[:, 0, 0]


class MatchedMoments:
    """A prior adds its parameter as a moment, with its mean as the target, and no noise."""

    def __init__(
        self, definition: ModelDefinition, method: MomentMethod, sample: Sample, rows: Sequence[str]
    ) -> None:
        self._definition, self._method = definition, method
        centred = sample.options.prefilter
        products = [product for product in method.products if len(product) > centred]
        if not products:
            raise ModelError(f"{definition.name} matches only means, and prefilter removes those.")
        series = pd.DataFrame(sample.values, columns=list(definition.observables))
        terms = np.column_stack([math.prod(series[n].shift(k) for n, k in p) for p in products])
        labels = ["*".join(f"{n}(-{k})" if k else n for n, k in product) for product in products]
        self.target = sample_means(terms, [f"mean({label})" for label in labels])
        self._terms = np.where(np.isnan(terms), self.target, terms)
        # Even complete data lack a product until its longest lag has passed.
        possible = np.arange(len(terms))[:, None] >= [product[-1][1] for product in products]
        seen = ~np.isnan(terms)
        self.has_gaps = bool((possible & ~seen).any())
        self._scales = np.where(possible, seen * possible.sum(axis=0) / seen.sum(axis=0), 1.0)
        self._precisions: dict[str, float] = {}
        for line in definition.estimated:
            if line.name in rows and line.prior and (prior := make_prior(line)):
                self.target[f"prior({line.name})"] = prior.mean
                deviation = line.prior.sd or (prior.high - prior.low) / math.sqrt(12)
                self._precisions[line.name] = deviation**-2
        self.measure = ProductMoments(products, centred, list(self._precisions))

    def stage(self, weights: str, centre: Vector) -> tuple[Matrix | str, Matrix]:
        """The weights, times the number of periods, and the covariance of the target.

        The data's products are centred on the target at first, and then on the last stage's fit.
        The weights are Dynare's, which fills each gap with its product's mean. The covariance
        leaves the gaps out, and scales the other periods up to make good.
        """
        periods, count = self._terms.shape
        deviations, bandwidth = self._terms - centre[:count], self._method.bandwidth
        noise = bartlett_sum(deviations, bandwidth) / periods
        covariance = bartlett_sum(self._scales * deviations, bandwidth) / periods**2
        covariance = np.pad(covariance, (0, len(self._precisions)))
        if weights.lower() == "optimal" and not (self._precisions or self.has_gaps):
            return "optimal", covariance
        matrix = np.diag([*np.zeros(count), *self._precisions.values()])
        matrix[:count, :count] = self._method.scale * self._weights(weights, noise)
        return periods * matrix, covariance

    def _weights(self, kind: str, noise: Matrix) -> Matrix:
        name, folder = self._definition.name, self._definition.folder
        if kind.lower() == "identity_matrix":
            return np.eye(len(noise))
        if kind.lower() in ("optimal", "diagonal"):
            root = inverse_root(noise)
            if root is None:
                raise DataError(
                    f"{name}: the covariance of the matched moments is singular, so there are no "
                    f"{kind} weights. Leave out the moments that follow from others."
                )
            return root.T @ root if kind.lower() == "optimal" else np.diag((root**2).sum(axis=0))
        path = find_file(folder, f"{kind}.mat") or find_file(folder, kind)
        if path is None:
            raise DataError(f"{name}: weighting_matrix '{kind}' is no kind of weights, nor a file.")
        matrix = np.asarray(read_matrix(f"{path}:weighting_matrix", "weights"), np.float64)
        if matrix.shape != noise.shape:
            raise DataError(f"{path} needs a row and a column for each of {len(noise)} moments.")
        return matrix
