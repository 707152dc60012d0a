"""`Likelihood`: the log-likelihood as a function of a parameter vector."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dsgesens.arguments import public
from dsgesens.arrays import Vector
from dsgesens.dsge.density import KalmanLikelihood, StochasticSingularity
from dsgesens.dsge.information import information
from dsgesens.errors import DsgesensError, SolutionError, suggestion, warn

if TYPE_CHECKING:
    from pytensor.tensor import TensorVariable


class Likelihood:
    """The log-likelihood as a function of a vector x of parameters. Made by `Model.likelihood`."""

    def __init__(self, density: KalmanLikelihood, start: Vector) -> None:
        self._density = density
        singularities = []
        for x in (density.values, start):
            try:
                density.value(x)
                break
            except StochasticSingularity as error:
                singularities.append(error)
            except SolutionError:
                continue  # other values may do, and these give -inf
        if len(singularities) == 2:
            raise singularities[0]
        warn(*density.notes)

    def __repr__(self) -> str:
        name, sample = self._density.evaluator.program.definition.name, self._density.sample
        return f"<Likelihood of {name}: {len(sample.values)} periods, {len(self.names)} parameters>"

    @property
    def names(self) -> list[str]:
        """The parameters in x, in order."""
        return list(self._density.names)

    @property
    def values(self) -> Vector:
        """x at the model's values."""
        return self._density.values.copy()

    def __call__(self, x: ArrayLike) -> float:
        """Evaluate the log-likelihood.

        Parameters
        ----------
        x
            Values in the order of `names`, or a Series labelled by them.

        Returns
        -------
        The value: -inf where the model has no unique stable solution, or the data no density.
        """
        try:
            return self._density.value(self._vector(x))
        except SolutionError:
            return -np.inf

    def value_and_grad(self, x: ArrayLike) -> tuple[float, Vector]:
        """Evaluate the log-likelihood and its exact gradient.

        Parameters
        ----------
        x
            Values in the order of `names`, or a Series labelled by them.

        Returns
        -------
        The value, and the gradient in the order of `names`: zeros where the value is -inf.
        """
        try:
            return self._density.value_and_gradient(self._vector(x))
        except SolutionError:
            return -np.inf, np.zeros(len(self._density.names))

    def symbolic(self, values: Mapping[str, Any]) -> TensorVariable:
        """Express the log-likelihood in PyTensor, to sample it under your own priors.

        Parameters
        ----------
        values
            Scalar tensors by name. The rest of `names` keep the model's values.

        Returns
        -------
        A scalar with a gradient, for `pm.Potential`.
        """
        import pytensor.tensor as pt

        from dsgesens.estimation.sampling.pytensor_op import LogDensity

        for name in values:
            if name not in self.names:
                raise DsgesensError(
                    f"'{name}' is not among this likelihood's names.{suggestion(name, self.names)} "
                    "List it under `parameters` in model.likelihood."
                )
        pairs = zip(self.names, self.values, strict=True)
        entries = [pt.as_tensor_variable(values.get(name, value)) for name, value in pairs]
        for name, entry in zip(self.names, entries, strict=True):
            if entry.ndim:
                raise DsgesensError(f"The value of {name} must be a scalar.")
        return LogDensity(self.value_and_grad)(pt.stack(entries))[0]

    @public()
    def information(
        self, x: ArrayLike | None = None, *, kind: str = "exact", means: bool = True
    ) -> pd.DataFrame:
        """Compute the Fisher information of this sample, with its missing values.

        Parameters
        ----------
        x
            Values in the order of `names`, or a Series labelled by them; by default the model's.
        kind
            "exact"; "limit" for the large-sample limit, which allows no missing values; or
            "observed" for minus the Hessian, which always includes the means.
        means
            Whether the information in the observables' means counts.

        Returns
        -------
        The matrix, with a row and a column for each of `names`.
        """
        point = self.values if x is None else self._vector(x)
        matrix = information(self._density, point, kind, means)
        return pd.DataFrame(matrix, index=self.names, columns=self.names)

    def _vector(self, x: ArrayLike) -> Vector:
        names = self._density.names
        if isinstance(x, pd.Series) and not isinstance(x.index, pd.RangeIndex):
            if set(x.index) != set(names):
                raise DsgesensError(f"x must be labelled {', '.join(names)}.")
            x = x[list(names)]
        vector = np.asarray(x, dtype=np.float64)
        if vector.shape != (len(names),):
            raise DsgesensError(
                f"x must have {len(names)} values, one for each of `names`; its shape is "
                f"{vector.shape}."
            )
        if not np.isfinite(vector).all():
            raise SolutionError("x has a value that is not a finite number.")
        return vector
