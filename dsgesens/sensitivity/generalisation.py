"""A wider model, judged from the fit of one that it nests (Jørgensen 2021, section 2.3)."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dsgesens.arrays import Matrix
from dsgesens.errors import DsgesensError, IdentificationError, warn
from dsgesens.estimation.moments.origin import JacobianOrigin
from dsgesens.estimation.moments.weighting import chi_squared_test
from dsgesens.measures import distance
from dsgesens.measures.identification import minimal_sets
from dsgesens.report.fit_text import generalisation_text
from dsgesens.report.notebook import Displayed
from dsgesens.report.sentences import unidentified_sentence
from dsgesens.storage import without_nonfinite


@dataclass(frozen=True, eq=False, repr=False)
class Generalisation(Displayed, key="generalisation"):
    """Made by `Audit.generalise`. Without the moments' covariance there is no test."""

    freed: list[str]
    restricted: pd.Series
    estimates: pd.Series  # after one step: the audit's estimates, then the freed parameters
    standard_errors: pd.Series
    test: dict[str, float] | None  # statistic, degrees_of_freedom and p_value
    warnings: list[str]

    def __repr__(self) -> str:
        return generalisation_text(self.to_dict())

    def to_dict(self) -> dict[str, Any]:
        plain = {k: v.to_dict() if isinstance(v, pd.Series) else v for k, v in vars(self).items()}
        results: dict[str, Any] = without_nonfinite(plain)
        return results


def generalise(
    origin: JacobianOrigin, expected: Matrix, values: pd.Series, freed: list[str]
) -> Generalisation:
    if origin.gaps is None:
        raise DsgesensError(
            "generalise needs the moments' residuals: audit a fit, or give them with the Jacobians."
        )
    names, criterion = origin.estimated + freed, origin.criterion
    places = values.index.get_indexer(names)
    if blamed := minimal_sets(expected[np.ix_(places, places)]):
        reasons = [unidentified_sentence([names[k] for k in each], "moments") for each in blamed]
        raise IdentificationError("\n  ".join(["The wider model is not identified:", *reasons]))
    jacobian, count = origin.jacobian[:, places], len(origin.estimated)
    step = distance.moment_sensitivity(jacobian, criterion.root) @ origin.gaps
    covariance, estimates = criterion.sandwich(jacobian), values[names] + step

    notes, test = [], None
    if criterion.covariance is None:
        notes.append(
            "No covariance was given, so there is no test, and standard errors take the inverse "
            "of W for it."
        )
    elif (root := distance.inverse_root(covariance[count:, count:])) is None:
        notes.append("The covariance of the freed parameters is singular, so there is no test.")
    else:
        # The step is linear in the score, so its Wald statistic is the score's, under any weights.
        test = chi_squared_test(float(np.sum((root @ step[count:]) ** 2)), len(freed))
    for name, value in estimates.items():
        lower, upper = origin.bounds().get(name, (-math.inf, math.inf))
        if not lower <= value <= upper:
            notes.append(f"The one-step estimate of {name} is outside its bounds.")
        if values[name] in (lower, upper):
            notes.append(f"{name} is on a bound, where the test rejects less often than it says.")
    for note in notes:
        warn(note)
    errors = pd.Series(np.sqrt(np.diag(covariance)), names, name="sd")
    return Generalisation(freed, values[names], estimates.rename("estimate"), errors, test, notes)
