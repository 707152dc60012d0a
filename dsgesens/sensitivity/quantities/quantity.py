"""`Quantity`: numbers that a paper reports, as a function of the whole objective."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import count
from typing import Any

import numpy as np
import pandas as pd

from dsgesens.arrays import Matrix, Vector
from dsgesens.dsge.of_model import OfModel
from dsgesens.dsge.quantities import exact_slopes
from dsgesens.dsge.solver.moments import Implied
from dsgesens.estimation import inputs
from dsgesens.estimation.hyperparameters import is_hyperparameter
from dsgesens.estimation.labels import index_of, named
from dsgesens.estimation.objective import Objective
from dsgesens.numerics.dual import Dual


class Quantity(ABC):
    """It sees the parameters, the data and the priors. Only `at` has to be written."""

    @abstractmethod
    def at(self, objective: Objective) -> Any:
        """A number, or several: a list, a dict, an array or a pandas object."""

    def jacobian(self, objective: Objective, names: Sequence[str]) -> pd.DataFrame:
        """A row for each number, and a column for each of `names` that needs no differences."""
        return pd.DataFrame()

    def errors(self, objective: Objective, normals: Matrix | None) -> Matrix | None:
        """(rows of `normals`, numbers): how far `at` misses the truth, given the parameters.

        `normals` are as for `SampleSmoother.misses`. It is None if the parameters settle it.
        """
        return None

    @cached_property
    def periods_ahead(self) -> int:
        """How far its `errors` reach beyond the sample."""
        return 0

    @cached_property
    def label(self) -> str:
        return type(self).__name__

    @property
    def unit(self) -> float | None:
        """By which to judge its moves if it has no standard error, and its size says nothing."""
        return None

    @property
    def is_of_parameters(self) -> bool:
        """Whether it ignores the data and the priors, so that their direct effect is 0."""
        return False


def known_slopes(quantity: Quantity, objective: Objective, names: Sequence[str]) -> pd.DataFrame:
    """Its `jacobian`, with rows that are numbered. The priors get zeros if it ignores them."""
    priors = list(filter(is_hyperparameter, names)) if quantity.is_of_parameters else []
    found = quantity.jacobian(objective, [name for name in names if name not in priors])
    found = found.reset_index(drop=True)
    if priors and found.empty:
        found = pd.DataFrame(index=range(len(numbers_of(quantity.at(objective))[0])))
    return found.join(pd.DataFrame(0.0, found.index, priors))


def numbers_of(result: Any) -> tuple[Vector, pd.Index | None]:
    """What `at` has returned, row by row, with the labels. A bare number has none."""
    numbers, keys = inputs.flattened(result, "gave a result that")
    if isinstance(result, pd.Series):
        return numbers, result.index
    if isinstance(result, pd.DataFrame) and result.index.nlevels == result.columns.nlevels == 1:
        return numbers, pd.MultiIndex.from_product([result.index, result.columns])
    if keys := named(keys):
        return numbers, index_of(keys)
    if np.ndim(result) > 1:
        return numbers, pd.MultiIndex.from_product([range(length) for length in np.shape(result)])
    return numbers, pd.RangeIndex(len(numbers)) if np.ndim(result) else None


class OfParameters(Quantity):
    is_of_parameters = True


@dataclass(frozen=True)
class Parameter(OfParameters):
    name: str

    def at(self, objective: Objective) -> float:
        return objective.all_values({})[self.name]

    def jacobian(self, objective: Objective, names: Sequence[str]) -> pd.DataFrame:
        if isinstance(objective, OfModel):  # where it may be derived from others
            place = objective.base.definition.parameters.index(self.name)
            own = OfSolution(lambda implied: implied.parameters()[[place]], pd.RangeIndex(1))
            return own.jacobian(objective, names)
        return pd.DataFrame([[float(name == self.name) for name in names]], columns=names)


@dataclass(frozen=True)
class UsersFunction(OfParameters):
    """Of a dict of all the parameters."""

    function: Callable[[dict[str, float]], Any]

    def at(self, objective: Objective) -> Any:
        return self.function(objective.all_values({}))

    @cached_property
    def label(self) -> str:
        name = getattr(self.function, "__name__", "<lambda>")
        return "function" if name == "<lambda>" else name


@dataclass(frozen=True)
class OfSolution(OfParameters):
    """What `measure` takes from a DSGE model's solution."""

    measure: Callable[[Implied], Dual]
    index: pd.Index
    label: str = "value"

    def at(self, objective: Objective) -> pd.Series:
        return pd.Series(self.measure(implied_by(objective, ())).value, self.index)

    def jacobian(self, objective: Objective, names: Sequence[str]) -> pd.DataFrame:
        x = objective.parameters.x[objective.parameters.places(names)]
        slopes, is_exact = exact_slopes(self.measure, implied_by(objective, tuple(names)), x)
        return pd.DataFrame(slopes, self.index, names).loc[:, is_exact]


@lru_cache(maxsize=1)  # the quantities of one objective share its solution
def implied_by(objective: OfModel, names: tuple[str, ...]) -> Implied:
    evaluator = objective.calibration.solving()
    x = evaluator.values[nodes := evaluator.nodes(names)]
    return Implied(evaluator.differentiate(evaluator.solve(nodes, x), nodes, x))


@dataclass(frozen=True)
class Several(Quantity):
    """Its numbers have plain labels: the name given to each member, or else the member's own."""

    members: Sequence[tuple[str | None, Quantity]]

    def at(self, objective: Objective) -> dict[str, float]:
        found: dict[str, float] = {}
        for name, member in self.members:
            numbers, index = numbers_of(member.at(objective))
            labels = (
                [name or member.label] if index is None else plain_labels(index, name, member.label)
            )
            for label, number in zip(labels, numbers.tolist(), strict=True):
                repeats = (f"{label} ({k})" if k > 1 else label for k in count(1))
                found[next(each for each in repeats if each not in found)] = number
        return found

    def jacobian(self, objective: Objective, names: Sequence[str]) -> pd.DataFrame:
        each = [known_slopes(member, objective, names) for _, member in self.members]
        return pd.concat(each, join="inner")

    def errors(self, objective: Objective, normals: Matrix | None) -> Matrix | None:
        found = [member.errors(objective, normals) for _, member in self.members]
        if (count := next((len(each) for each in found if each is not None), None)) is None:
            return None
        return np.hstack(
            [
                np.zeros((count, len(numbers_of(member.at(objective))[0]))) if own is None else own
                for own, (_, member) in zip(found, self.members, strict=True)
            ]
        )

    @cached_property
    def periods_ahead(self) -> int:
        return max(member.periods_ahead for _, member in self.members)

    @property
    def is_of_parameters(self) -> bool:
        return all(member.is_of_parameters for _, member in self.members)


def plain_labels(index: pd.Index, name: str | None, stem: str) -> list[str]:
    """As in "irf[e, y, 0]". Unless there is a `name` for them all, a text stands by itself."""
    return [
        key
        if isinstance(key, str) and name is None
        else f"{name or stem}[{', '.join(map(str, key if isinstance(key, tuple) else [key]))}]"
        for key in index
    ]
