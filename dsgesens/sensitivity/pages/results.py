"""The keys and types of an audit's `to_dict`. Users' files have these keys."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, NotRequired, TypedDict

from dsgesens.estimation.fit_pages import FitResults
from dsgesens.estimation.objective import CurvatureChoices
from dsgesens.report.results import Cells, NameSets, Number, Titled, Values


class Differenced(TypedDict):
    other_step: NotRequired[Mapping[str, Any]]  # some of the keys, at a second difference step


class Gains(TypedDict):
    sd_unrestricted: Values
    gain: Values
    gain_each: Cells


class HeldGains(Gains):
    held: list[str]
    sensitivity_sd: Cells


class PosteriorGains(Gains):
    priors: Mapping[str, str | None]
    estimates: Values | None
    failure: str | None
    sd: Values


class GainsView(Gains):
    """With the sets that explain why a gain is whole."""

    unidentified: NameSets


class InformationMatrix(TypedDict):
    names: list[str]
    matrix: Sequence[Sequence[Number]]


class AuditMeasures(Titled, GainsView, Differenced):
    """All that takes no re-estimation."""

    setting: str
    method: str
    evidence: str
    periods: int | None
    data_file: str | None
    observables: list[str]
    priors: Mapping[str, str | None]
    curvature: CurvatureChoices
    robust: bool
    fit: FitResults | None
    converged: bool | None
    at_bounds: list[str]
    without_effect: list[str]
    awkward: Mapping[str, str]
    estimated: list[str]
    calibrated: list[str]
    quantities: NotRequired[list[str]]  # the rows of its tables, if those are not the estimates
    values: Mapping[str, float]
    unidentified_estimates: NameSets
    undefined: Mapping[str, str]
    sd: Values
    standard_errors: Values
    gain_pairwise: Cells
    sensitivity: Cells
    sensitivity_sd: Cells
    sensitivity_elasticity: Cells
    sensitivity_all: Cells
    sensitivity_pairwise: Cells
    exact_sensitivity: Cells | None
    moment_sensitivity: NotRequired[Cells]
    correlation_marginal: Cells
    correlation_conditional: Cells
    with_held: HeldGains | None
    information: InformationMatrix
    prediction: str | None
    no_maximum: str | None
    shifts: Mapping[str, float]
    shortened: Mapping[str, str]  # by "model", "data" or "move"
    own_shifts: list[str]


class Move(TypedDict):
    """The change in the estimate or quantity that a shift of a calibrated value moves most."""

    calibrated: str
    shift: float
    estimate: str
    predicted: float
    actual: NotRequired[float]


class EvaluatedOnce(TypedDict):
    """Parameters that are assigned from estimates, and do not follow them."""

    values: dict[str, float]
    assigned: Mapping[str, float | None]  # what their assignments give at the estimates
    estimates: dict[str, float] | None  # if they did follow
    quantities: NotRequired[dict[str, float]]
    failure: str | None


class AuditFindings(Differenced):
    evaluated_once: EvaluatedOnce | None
    confirmed: Sequence[Move]
    unconfirmed: Sequence[Move]
    confirmation_notes: list[str]
    posterior: PosteriorGains | None


class AuditResults(AuditMeasures, AuditFindings):
    """An audit as plain values. docs/reference/formats.md explains each key."""


class ShownMeasures(AuditMeasures):
    predicted: Cells
    predicted_sd: Cells
    predicted_elasticity: Cells
    predicted_se: Cells
    idle: list[str]


class ShownAudit(ShownMeasures, AuditFindings): ...


class Wording(NamedTuple):
    """For the rows of a result."""

    one: str
    several: str
    any_one: str
    header: str


def wording(results: Mapping[str, object]) -> Wording:
    if "quantities" in results:
        return Wording("quantity", "quantities", "a quantity", "Quantity")
    return Wording("estimate", "estimates", "an estimate", "Estimated")


class OfAudit(TypedDict):
    model: str
    robust: bool
    prediction: str
    quantities: NotRequired[list[str]]
