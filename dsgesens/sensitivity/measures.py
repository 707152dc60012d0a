"""Every measure of an audit that takes no re-estimation, under the user's names."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from dsgesens.arguments import check_choice
from dsgesens.arrays import Matrix
from dsgesens.errors import IdentificationError
from dsgesens.estimation.labels import label
from dsgesens.estimation.objective import NOT_AT_OPTIMUM, OfMoments
from dsgesens.measures import gains, sensitivity
from dsgesens.measures.curvature import deviations_of, standard_deviations
from dsgesens.measures.identification import minimal_sets
from dsgesens.numerics.null_space import NEARLY_FLAT, flat_directions, redundant
from dsgesens.report.blocks import attached_lines
from dsgesens.report.display import terminal_text
from dsgesens.report.results import Cells
from dsgesens.report.sentences import listed, unidentified_sentence
from dsgesens.sensitivity.pages.results import AuditMeasures, HeldGains
from dsgesens.sensitivity.pages.terminal import likelihood_method
from dsgesens.sensitivity.quadratic import Quadratic
from dsgesens.sensitivity.shifts import Shift
from dsgesens.storage import without_nonfinite

_CORRELATIONS = {
    "marginal": gains.marginal_correlations,
    "conditional": gains.conditional_correlations,
}
_DIFFERENCED = re.compile("sd|standard_errors|gain|sensitivity|exact_|correlation|with_held")
SCALES = ("raw", "sd", "elasticity")


def gain_table(quadratic: Quadratic, fixing: str = "all") -> pd.Series | pd.DataFrame:
    check_choice("fixing", fixing, ("all", "each", "pairwise"))
    precision, gradient = quadratic.precision, quadratic.gradient
    if fixing == "all":
        return pd.Series(gains.total_gains(precision, gradient), quadratic.rows, name="gain")
    if fixing == "each":
        return scaled(quadratic, gains.gains_from_each(precision, gradient))
    return scaled(_of_estimates(quadratic), gains.pairwise_gains(precision))


def _of_estimates(quadratic: Quadratic) -> Quadratic:
    """For a measure of pairs of parameters, which a quantity does not have."""
    return quadratic if quadratic.quantities is None else replace(quadratic, quantities=None)


def correlation_table(quadratic: Quadratic, kind: str) -> pd.DataFrame:
    check_choice("kind", kind, _CORRELATIONS)
    return pd.DataFrame(_CORRELATIONS[kind](quadratic.precision), quadratic.names, quadratic.names)


def deviations(quadratic: Quadratic, unrestricted: bool = False) -> pd.Series:
    precision = quadratic.precision
    free = precision.everything if unrestricted else precision.estimated
    return pd.Series(standard_deviations(precision, free), quadratic.names[: len(free)], name="sd")


def row_deviations(quadratic: Quadratic, unrestricted: bool = False) -> pd.Series:
    precision = quadratic.precision
    free = precision.everything if unrestricted else precision.estimated
    return pd.Series(deviations_of(precision, free, quadratic.gradient), quadratic.rows, name="sd")


def all_deviations(quadratic: Quadratic, unrestricted: bool = False) -> dict[str, float]:
    """Those of the parameters, and then of any quantities."""
    found: dict[str, float] = deviations(quadratic, unrestricted).to_dict()
    if quadratic.quantities is not None:
        found |= row_deviations(quadratic, unrestricted).to_dict()
    return found


def sensitivity_table(
    quadratic: Quadratic, scale: str = "raw", adjusting: str = "estimated"
) -> pd.DataFrame:
    """Iskrev's, or Jørgensen's approximation."""
    check_choice("scale", scale, SCALES)
    check_choice("adjusting", adjusting, ("estimated", "all", "pairwise"))
    criterion = quadratic.information.criterion
    if adjusting == "pairwise":
        return scaled(_of_estimates(quadratic), sensitivity.pairwise_sensitivity(criterion), scale)
    if adjusting == "all":
        matrix = sensitivity.sensitivity_with_all_adjusting(criterion, quadratic.gradient)
    else:
        matrix = sensitivity.sensitivity(criterion, quadratic.gradient)
    return scaled(quadratic, matrix, scale)


def scaled(quadratic: Quadratic, matrix: Matrix | pd.DataFrame, scale: str = "raw") -> pd.DataFrame:
    """Standard deviations are with all parameters free. A unit of 0 or infinity gives NaN."""
    table = pd.DataFrame(matrix, quadratic.rows, quadratic.calibrated, copy=True)
    if scale == "raw":
        return table
    units = pd.Series(all_deviations(quadratic, True) if scale == "sd" else all_values(quadratic))
    units = units.where(np.isfinite(units) & (units != 0))
    return (table * units[quadratic.calibrated]).div(units[quadratic.rows], axis=0) + 0.0


def all_values(quadratic: Quadratic) -> dict[str, float]:
    """Those of the parameters, and then of any quantities."""
    own = {} if quadratic.quantities is None else quadratic.quantities.values.to_dict()
    return {**quadratic.values.to_dict(), **own}


def all_errors(quadratic: Quadratic) -> dict[str, float]:
    """The standard errors of the estimates, and then of any quantities."""
    errors = np.hstack([quadratic.standard_errors, quadratic.row_errors])
    return dict(zip(quadratic.estimated + quadratic.rows, errors.tolist(), strict=True))


def unidentified_sets(
    quadratic: Quadratic, information: Matrix, **threshold: float
) -> list[list[str]]:
    return [[quadratic.names[i] for i in each] for each in minimal_sets(information, **threshold)]


def measure_results(
    quadratic: Quadratic, shifts: Mapping[str, Shift], own_shifts: list[str]
) -> AuditMeasures:
    """`shifts` are those of the findings, of which the user chose `own_shifts`."""
    told, exact = quadratic.description, quadratic.exactly_if_free()
    fit = quadratic.fit
    no_maximum = None if exact is None else exact.no_maximum
    basis = quadratic.prediction
    results: AuditMeasures = {
        "model": quadratic.name,
        "setting": terminal_text(attached_lines(told.fit_lines(fit))) if fit else told.setting,
        "method": told.method.get(basis, ""),
        "evidence": quadratic.description.evidence,
        "periods": told.periods,
        "data_file": told.data_file,
        "observables": list(told.observables),
        "priors": told.priors,
        "curvature": told.curvature,
        "robust": quadratic.information.is_exact,
        "fit": quadratic.fit,
        "converged": quadratic.converged,
        "at_bounds": quadratic.at_bounds,
        "without_effect": quadratic.without_effect,
        "awkward": dict(quadratic.awkward),
        "estimated": quadratic.estimated,
        "calibrated": quadratic.calibrated,
        "values": all_values(quadratic),
        "unidentified": unidentified_sets(quadratic, quadratic.information.from_data),
        "unidentified_estimates": _unidentified_estimates(quadratic),
        "warnings": list(quadratic.warnings),
        "undefined": _reasons(quadratic),
        "sd": all_deviations(quadratic),
        "sd_unrestricted": all_deviations(quadratic, unrestricted=True),
        "gain": gain_table(quadratic).to_dict(),
        "gain_each": cells(gain_table(quadratic, "each")),
        "gain_pairwise": cells(gain_table(quadratic, "pairwise")),
        "sensitivity": cells(sensitivity_table(quadratic)),
        "sensitivity_sd": cells(sensitivity_table(quadratic, "sd")),
        "sensitivity_elasticity": cells(sensitivity_table(quadratic, "elasticity")),
        "sensitivity_all": cells(sensitivity_table(quadratic, adjusting="all")),
        "sensitivity_pairwise": cells(sensitivity_table(quadratic, adjusting="pairwise")),
        "correlation_marginal": cells(correlation_table(quadratic, "marginal")),
        "correlation_conditional": cells(correlation_table(quadratic, "conditional")),
        "with_held": _with_held(quadratic),
        "information": {"names": quadratic.names, "matrix": quadratic.precision.matrix.tolist()},
        "prediction": None if quadratic.no_maximum else basis,
        "no_maximum": no_maximum or (NOT_AT_OPTIMUM if quadratic.stopped_short else None),
        "exact_sensitivity": None if exact is None else cells(exact.response.total),
        "standard_errors": all_errors(quadratic),
        "shifts": {name: shift.amount for name, shift in shifts.items()},
        "shortened": {
            name: each.shortened_by for name, each in shifts.items() if each.shortened_by
        },
        "own_shifts": own_shifts,
    }
    if quadratic.quantities is not None:
        results["quantities"] = quadratic.rows
    if isinstance(quadratic.objective, OfMoments):
        from dsgesens.sensitivity.moment_measures import moment_sensitivity

        results["moment_sensitivity"] = cells(moment_sensitivity(quadratic, "raw"))
    if quadratic.other_step is not None:
        others = measure_results(quadratic.other_step, shifts, own_shifts)
        results["other_step"] = {k: v for k, v in others.items() if _DIFFERENCED.match(k)}
    results["method"] = results["method"] or likelihood_method(results)
    return without_nonfinite(results)


def cells(table: pd.DataFrame) -> Cells:
    found: Cells = table.set_axis(list(map(label, table.columns)), axis=1).to_dict("index")
    return found


def _with_held(quadratic: Quadratic) -> HeldGains | None:
    """The measures with just enough calibrated values known to identify the rest."""
    precision, information = quadratic.precision, quadratic.information
    count, expected, places = precision.estimated_count, precision.expected, precision.everything
    # Between equals, the later one is held, and not the one that rounding favours.
    pivots = redundant(flat_directions(expected) * (1 + 1e-5 * places)[:, None], places >= count)
    held = np.sort(pivots[(pivots >= count) & (np.diag(expected)[pivots] > 0)])
    if len(held) in (0, np.count_nonzero(np.diag(expected)[count:])):  # or none would be left
        return None
    names = [quadratic.names[place] for place in held]
    criterion = information.criterion.without(held)
    rest = replace(
        quadratic,
        calibrated=[name for name in quadratic.calibrated if name not in names],
        information=replace(information, criterion=criterion, precision=precision.without(held)),
    )
    return {
        "held": names,
        "sd_unrestricted": all_deviations(rest, unrestricted=True),
        "gain": gain_table(rest).to_dict(),
        "gain_each": cells(gain_table(rest, "each")),
        "sensitivity_sd": cells(sensitivity_table(rest, "sd")),
    }


def require_identified(quadratic: Quadratic) -> None:
    if sentences := _unidentified_sentences(quadratic, quadratic.without_effect):
        reasons = "".join(f"\n  {sentence}" for sentence in sentences)
        raise IdentificationError(
            f"Even with the calibration, some estimates are not identified:{reasons}\n"
            f"{quadratic.description.remedy}"
        )


def missing_measures(quadratic: Quadratic) -> list[str]:
    """Warnings that say which measures and predictions are weak or missing, and why."""
    expected, notes = quadratic.precision.expected, []
    exact = unidentified_sets(quadratic, expected)
    near = unidentified_sets(quadratic, expected, below=NEARLY_FLAT)
    if len(near) > len(exact):
        weak = {name for members in near if members not in exact for name in members}
        notes.append(
            f"The data can barely tell {listed([n for n in quadratic.names if n in weak])} apart. "
            "Their unrestricted standard deviations are too large to take literally."
        )
    if deviations(quadratic, unrestricted=True).isna().any():
        notes.append(
            f"With the calibrated parameters free, {_not_definite(quadratic)}. Gains and all that "
            "is scaled by a standard deviation are undefined; raw sensitivities and "
            "elasticities hold."
        )
    if not (
        quadratic.no_maximum and any(quadratic.no_maximum in each for each in quadratic.warnings)
    ):
        notes += quadratic.unpredicted()
    lost = np.isinf(deviations(quadratic)).to_numpy()
    if lost.any():
        rest = "So are their sensitivities, and the other estimates' measures stand."
        if quadratic.prediction == "exact" and np.isfinite(quadratic.sensitivity[lost]).all():
            rest = "The fit pins them down all the same, so their exact sensitivities stand."
            if quadratic.fit and quadratic.fit["method"] == "mode":
                rest = "Only their priors identify them, and what counts the priors stands."
        notes.append(
            f"Even with the calibration, some estimates are not identified. "
            f"{' '.join(_unidentified_sentences(quadratic))} Their gains from the data are "
            f"undefined. {rest}"
        )
    return notes


def _unidentified_estimates(quadratic: Quadratic) -> list[list[str]]:
    count = len(quadratic.estimated)
    return unidentified_sets(quadratic, quadratic.precision.expected[:count, :count])


def _unidentified_sentences(quadratic: Quadratic, idle: Sequence[str] = ()) -> list[str]:
    sets = [*([name] for name in idle), *_unidentified_estimates(quadratic)]
    return [unidentified_sentence(each, quadratic.description.evidence) for each in sets]


def _not_definite(quadratic: Quadratic) -> str:
    text, choices = "the curvature is not positive definite", quadratic.description.curvature
    if choices["information"] == "observed":
        return f"{text}, as these values are far from those that would fit the data best"
    convex = np.diag(quadratic.precision.matrix) < np.diag(quadratic.precision.expected)
    if choices.get("prior") and convex.any():
        names = listed([quadratic.names[place] for place in np.flatnonzero(convex)])
        return f"{text}, as the log-prior is convex at the value of {names}"
    return text


def _reasons(quadratic: Quadratic) -> dict[str, str]:
    """By parameter or quantity, why some of its measures have no value."""
    not_definite, reasons = _not_definite(quadratic), {}
    values = all_values(quadratic)
    for name, deviation in all_deviations(quadratic, unrestricted=True).items():
        causes = {
            "no parameter of the audit moves it": deviation == 0,
            "not identified with all parameters free": np.isinf(deviation),
            not_definite: np.isnan(deviation),
            "a value of 0 has no elasticities": values[name] == 0,
        }
        if any(causes.values()):
            reasons[name] = "; ".join(cause for cause, holds in causes.items() if holds)
    return reasons
