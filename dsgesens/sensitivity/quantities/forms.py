"""From each form in which a user can give a quantity or a claim, to a `Quantity`."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from dsgesens.arguments import refuse_options
from dsgesens.dsge.fit import ModelDraws
from dsgesens.dsge.model import Model, calibration_of
from dsgesens.dsge.objective import DsgeLikelihood
from dsgesens.dsge.of_model import OfModel
from dsgesens.dsge.quantities import TABLES, table_of
from dsgesens.errors import DsgesensError
from dsgesens.estimation.objective import Objective
from dsgesens.sensitivity.quantities.functions import Vocabulary
from dsgesens.sensitivity.quantities.of_data import LogDataDensity, SampledDataDensity
from dsgesens.sensitivity.quantities.quantity import (
    OfSolution,
    Parameter,
    Quantity,
    Several,
    UsersFunction,
    known_slopes,
)
from dsgesens.sensitivity.quantities.texts import Text


def vocabulary_of(
    subject: Objective | Model,
    named: Several | None = None,
    draws: ModelDraws | None = None,
    seed: int = 0,
) -> Vocabulary:
    """`named` are an audit's quantities, whose names a text may then use."""
    model = Model(subject.calibration) if isinstance(subject, OfModel) else subject
    if isinstance(model, Model):
        parameters: Iterable[str] = calibration_of(model).definition.parameters
    else:
        parameters = model.parameters.values
    own = {name or each.label: each for name, each in named.members} if named else {}
    density: Quantity = LogDataDensity()
    if draws is not None and isinstance(subject, DsgeLikelihood):
        density = SampledDataDensity(subject, draws, seed)
    names = {"log_data_density": density} | own | {n: Parameter(n) for n in parameters}
    periods = pd.Index([]) if isinstance(subject, Model) else None
    if isinstance(subject, DsgeLikelihood) and subject.data is not None:
        periods = subject.data.index
    return Vocabulary(names, model if isinstance(model, Model) else None, periods)


def quantity_of(given: Any, vocabulary: Vocabulary, **options: Any) -> Quantity:
    """`options` are those of "irf" and "variance_shares"."""
    if isinstance(given, str) and given in TABLES and given not in vocabulary.names:
        return OfSolution(*table_of(given, vocabulary.model, options), given)
    if isinstance(given, str) and options:
        raise DsgesensError(f"'{next(iter(options))}' is an option only of {' and '.join(TABLES)}.")
    refuse_options("propagating a function", options)
    if isinstance(given, Quantity):
        return given
    if isinstance(given, str):
        return Text.of(given, vocabulary)
    if callable(given):
        return UsersFunction(given)
    if isinstance(given, Mapping) and given:
        return Several([(_name(k), quantity_of(each, vocabulary)) for k, each in given.items()])
    if isinstance(given, list | tuple) and given:
        # A text that is given twice is one quantity.
        members = [quantity_of(each, vocabulary) for each in given]
        distinct = {each.label if isinstance(each, Text) else id(each): each for each in members}
        return Several([(None, each) for each in distinct.values()])
    raise DsgesensError(
        "A quantity is a text such as 'irf(y, e_r, 4)', or it takes a function of a dict of the "
        f"parameters. Several go in a list, or in a dict that names them. This is {given!r:.60}."
    )


def labelled(quantity: Quantity) -> Several:
    return quantity if isinstance(quantity, Several) else Several([(None, quantity)])


def _name(key: object) -> str:
    if not str(key).strip():
        raise DsgesensError("The name of a quantity cannot be empty.")
    return str(key)


@dataclass(frozen=True)
class Claim(Quantity):
    """Its one number is the margin by which it holds."""

    label: str = field()
    quantity: Quantity
    holds_at_zero: bool = False

    @classmethod
    def of(cls, given: Any, vocabulary: Vocabulary) -> Claim:
        if isinstance(given, str):
            text = Text.of(given, vocabulary, is_claim=True)
            return cls(text.label, text, text.tree.token.text.endswith("="))
        if not (callable(given) or isinstance(given, Quantity)):
            raise DsgesensError(
                "A claim is text such as 'r_pi > 1', or a function of a dict of the parameters "
                f"that is above 0 while the claim holds; not {given!r}."
            )
        quantity = quantity_of(given, vocabulary)
        return cls(f"{quantity.label} > 0", quantity)

    def at(self, objective: Objective) -> dict[str, float]:
        return {self.label: self.margin(objective)}

    def jacobian(self, objective: Objective, names: Sequence[str]) -> pd.DataFrame:
        return known_slopes(self.quantity, objective, names)

    @property
    def is_of_parameters(self) -> bool:
        return self.quantity.is_of_parameters

    def margin(self, objective: Objective) -> float:
        try:
            margin = self.quantity.at(objective)
        except DsgesensError:
            raise
        except Exception as error:
            raise DsgesensError(f"The claim raised {type(error).__name__}: {error}") from error
        if isinstance(margin, np.ndarray) and margin.size == 1:
            margin = margin.item()
        if isinstance(margin, bool) or not isinstance(margin, Real):
            raise DsgesensError(
                "A claim's function must return one number that is above 0 while the claim holds, "
                f"as p['r_pi'] - 1 does; not a {type(margin).__name__}."
            )
        if not math.isfinite(margin):
            raise DsgesensError(f"The claim {self.label} has no finite value at these estimates.")
        return float(margin)

    def holds(self, margin: float) -> bool:
        return margin > 0 or (margin == 0 and self.holds_at_zero)
