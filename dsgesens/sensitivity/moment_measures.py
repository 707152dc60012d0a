"""The measures that only an audit of moments has (Jørgensen 2021, sections 2.2 and 2.3)."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from dsgesens.arguments import check_choice, check_known, name_list
from dsgesens.arrays import Matrix
from dsgesens.errors import DsgesensError, IdentificationError, warn
from dsgesens.estimation.moments.objective import DistanceObjective
from dsgesens.estimation.moments.pages import chi_squared_sentence
from dsgesens.estimation.moments.weighting import Jacobian, chi_squared_test
from dsgesens.estimation.objective import ChiSquaredTest
from dsgesens.measures import distance, informativeness
from dsgesens.measures.curvature import mapped, spanning
from dsgesens.measures.identification import minimal_sets
from dsgesens.measures.sensitivity import added_deviations, worst_deviations
from dsgesens.report.blocks import Bullets, Page, Paragraph, Table, page
from dsgesens.report.display import Displayed
from dsgesens.report.results import Values, Warned
from dsgesens.report.sentences import listed, number, unidentified_sentence
from dsgesens.sensitivity.quadratic import Quadratic
from dsgesens.storage import without_nonfinite


class GeneralisationResults(Warned):
    """A generalisation as plain values."""

    freed: list[str]
    restricted: Values
    estimates: Values
    standard_errors: Values
    test: ChiSquaredTest | None


def generalisation_page(results: GeneralisationResults) -> Page:
    rows = [
        (
            name,
            number(results["restricted"][name], ".5g"),
            number(value, ".5g"),
            number(results["standard_errors"][name]),
        )
        for name, value in results["estimates"].items()
    ]
    test, headers = results["test"], ("", "restricted", "one step", "s.e.")
    return page(
        Paragraph(f"Freeing {listed(results['freed'])}"),
        Paragraph(f"Lagrange multiplier test of the calibration: {chi_squared_sentence(test)}")
        if test
        else None,
        Table("One Gauss-Newton step towards the wider model", headers, rows, "<>>>"),
        Bullets(results["warnings"], "Warnings"),
    )


@dataclass(frozen=True, eq=False, repr=False)
class Generalisation(Displayed, key="generalisation", page=generalisation_page):
    """A wider model after one Gauss-Newton step. Made by `Audit.generalise`.

    Attributes
    ----------
    freed
        The names of the calibrated parameters that the wider model estimates.
    restricted
        The values before the step: the audit's estimates, then the freed parameters.
    estimates, standard_errors
        After the step, in the same order.
    test
        The Lagrange multiplier test: statistic, degrees_of_freedom and p_value. It is None without
        the moments' covariance, or if that of the freed parameters is singular.
    warnings
        What to know before relying on the result.
    """

    freed: list[str]
    restricted: pd.Series
    estimates: pd.Series
    standard_errors: pd.Series
    test: ChiSquaredTest | None
    warnings: list[str]

    def to_dict(self) -> GeneralisationResults:
        """The results as plain values, with None for what is infinite or undefined."""
        results: GeneralisationResults = {
            "freed": self.freed,
            "restricted": self.restricted.to_dict(),
            "estimates": self.estimates.to_dict(),
            "standard_errors": self.standard_errors.to_dict(),
            "test": self.test,
            "warnings": self.warnings,
        }
        return without_nonfinite(results)


def _of_moments(quadratic: Quadratic, method: str) -> DistanceObjective:
    if not isinstance(quadratic.objective, DistanceObjective):
        raise DsgesensError(f"{method} needs an audit of a fit to moments, or of Jacobians.")
    return quadratic.objective


def moment_sensitivity(quadratic: Quadratic, scale: str) -> pd.DataFrame:
    """Λ = -inv(G'WG) G'W, with the observed curvature in place of G'WG in a robust audit."""
    check_choice("scale", scale, ("raw", "sd"))
    objective = _of_moments(quadratic, "moment_sensitivity")
    curvature = quadratic.information.criterion
    weighting, (kept, unidentified) = objective.weighting, spanning(curvature, curvature.estimated)
    jacobian = objective.jacobian(quadratic.estimated).matrix[:, kept]
    matrix: Matrix = np.zeros((len(unidentified), len(weighting.index)))
    matrix[kept] = distance.moment_sensitivity(jacobian, weighting.root)
    if quadratic.information.is_exact:
        matrix[kept] = 0.0 - curvature.inverse(kept) @ jacobian.T @ weighting.weights
    matrix[unidentified] = np.nan
    matrix = mapped(quadratic.response.by_estimates, matrix)
    if scale == "sd":
        matrix = matrix * np.sqrt(np.diag(_covariance(objective, 'scale="sd"')))
        errors = quadratic.response.sd
        matrix /= np.where(errors > 0, errors, np.nan)[:, None]
    return pd.DataFrame(matrix, quadratic.rows, weighting.index)


def moment_precision(quadratic: Quadratic, kind: str) -> pd.DataFrame:
    """One of the measures of Honoré, Jørgensen and de Paula."""
    objective = _of_moments(quadratic, "moment_sensitivity")
    weighting, covariance = objective.weighting, _covariance(objective, f"'{kind}'")
    measure, _, optimal = kind.partition("_")
    root = weighting.whitener if optimal else weighting.root
    if root is None:
        raise DsgesensError(f"'{kind}' needs optimal weights, but the covariance is singular.")

    def of_estimates(whole: Jacobian) -> Matrix:
        if measure == "removal":
            return informativeness.removal(
                whole.matrix, whole.error, root, covariance, bool(optimal)
            )
        curvature = whole.curvature(root, len(quadratic.estimated))
        kept, unidentified = spanning(curvature, curvature.estimated)
        function = informativeness.noise if measure == "noise" else informativeness.weighting
        matrix = np.zeros(whole.matrix.T.shape)
        matrix[kept] = function(whole.matrix[:, kept], root, covariance)
        matrix[unidentified] = np.nan
        return matrix

    return _by_row(quadratic, objective, of_estimates, weighting.index)


def worst_case_errors(quadratic: Quadratic) -> pd.DataFrame:
    objective = _of_moments(quadratic, "worst_case_errors")
    weighting, covariance = objective.weighting, _covariance(objective, "worst_case_errors")

    def of_estimates(whole: Jacobian) -> Matrix:
        kept, unidentified = weighting.identified(whole)
        jacobian, errors = whole.matrix[:, kept], np.zeros((len(quadratic.estimated), 3))
        loadings = distance.moment_sensitivity(jacobian, weighting.root)
        errors[kept, 0] = added_deviations(loadings, covariance)
        errors[kept, 1] = worst_deviations(loadings, covariance)
        errors[kept, 2] = informativeness.least_worst_deviations(
            jacobian, np.diag(covariance) ** 0.5
        )
        errors[unidentified] = np.inf
        return errors

    return _by_row(quadratic, objective, of_estimates, ["usual", "worst_case", "best_weights"])


def _by_row(
    quadratic: Quadratic,
    objective: DistanceObjective,
    of_estimates: Callable[[Jacobian], Matrix],
    columns: pd.Index | list[str],
) -> pd.DataFrame:
    """A quantity is measured as a parameter, in place of the estimate that it depends on most."""
    whole = objective.jacobian(quadratic.estimated)
    if quadratic.quantities is None:
        return pd.DataFrame(of_estimates(whole), quadratic.rows, columns)
    table = pd.DataFrame(0.0, quadratic.rows, columns)
    for row, slopes in zip(quadratic.rows, quadratic.response.by_estimates, strict=True):
        if np.isnan(slopes).any():
            table.loc[row] = np.nan
        elif slopes.any():
            place = int(np.abs(slopes * np.nan_to_num(quadratic.scales, posinf=1e30)).argmax())
            forward = np.eye(len(slopes))
            forward[place] = slopes
            back = np.linalg.inv(forward)
            table.loc[row] = of_estimates(Jacobian(whole.matrix @ back, whole.error @ back))[place]
    return table


def _covariance(objective: DistanceObjective, what: str) -> Matrix:
    if objective.weighting.covariance is None:
        raise DsgesensError(f"{what} needs the covariance of the moments, or their variances.")
    return objective.weighting.covariance


def generalise(quadratic: Quadratic, calibrated: Iterable[str] | None) -> Generalisation:
    freed = quadratic.calibrated if calibrated is None else name_list("calibrated", calibrated)
    check_known(freed, quadratic.calibrated, "a calibrated parameter of this audit")
    if not freed:
        raise DsgesensError("There is no calibrated parameter to free.")
    objective, values = _of_moments(quadratic, "generalise"), quadratic.values
    expected = quadratic.information.criterion.expected
    if objective.residuals is None:
        raise DsgesensError(
            "generalise needs the moments' residuals: audit a fit, or give them with the Jacobians."
        )
    names, weighting = quadratic.estimated + freed, objective.weighting
    places = values.index.get_indexer(names)
    if blamed := minimal_sets(expected[np.ix_(places, places)]):
        reasons = [unidentified_sentence([names[k] for k in each], "moments") for each in blamed]
        raise IdentificationError("\n  ".join(["The wider model is not identified:", *reasons]))
    jacobian, count = objective.jacobian(names).matrix, len(quadratic.estimated)
    step = distance.moment_sensitivity(jacobian, weighting.root) @ objective.residuals
    covariance, estimates = weighting.sandwich(jacobian), values[names] + step

    notes, test = [], None
    if weighting.covariance is None:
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
        lower, upper = quadratic.limits(name)
        if not lower <= value <= upper:
            notes.append(f"The one-step estimate of {name} is outside its bounds.")
        if values[name] in (lower, upper):
            notes.append(f"{name} is on a bound, where the test rejects less often than it says.")
    warn(*notes)
    errors = pd.Series(np.sqrt(np.diag(covariance)), names, name="sd")
    return Generalisation(
        list(freed), values[names], estimates.rename("estimate"), errors, test, notes
    )
