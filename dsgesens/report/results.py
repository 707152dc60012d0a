"""The keys and types of each result's `to_dict`. Users' files have these keys."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NotRequired, TypedDict

Number = float | None  # None for what is infinite or undefined
Values = Mapping[str, Number]  # by name
Cells = Mapping[str, Values]  # by row, then by column
Paths = Mapping[str, Sequence[Number]]
NameSets = Sequence[Sequence[str]]


class Warned(TypedDict):
    warnings: list[str]


class Titled(Warned):
    model: str


class Differenced(TypedDict):
    other_step: NotRequired[Mapping[str, Any]]  # some of the keys, at a second difference step


# A model


class SolutionResults(Titled):
    steady_state: Mapping[str, float]
    sd: Values
    autocorrelation: Values
    variance_decomposition: Cells
    nonstationary: list[str]
    constant: list[str]
    irf: Mapping[str, Mapping[str, Sequence[float]]]


class CheckResults(Titled):
    variables: list[str]
    shocks: list[str]
    observables: list[str]
    estimated: list[str]
    calibrated: list[str]
    derived: list[str]
    steady_state_checked: bool
    periods: int | None
    loglikelihood: Number
    logprior: Number
    unidentified: NameSets | None
    unidentified_estimates: NameSets | None


# Fits


class FitResults(Titled):
    """A fit as plain values. Each kind of fit adds keys of its own."""

    method: str
    converged: bool
    estimates: Values
    standard_errors: Values
    at_bounds: list[str]
    infinite_standard_errors: list[str]


class ProblemFitResults(FitResults):
    objective: float


class DsgeFitResults(FitResults):
    periods: int
    observations: NotRequired[int]  # of a user's likelihood, which may have no periods
    sample: str | None
    loglikelihood: Number
    logposterior: Number
    log_data_density: Number


class MomentFitResults(FitResults):
    moments: int
    weights: str
    has_covariance: bool
    simulations: Number
    objective: float
    overidentification: ChiSquaredTest | None


class ChiSquaredTest(TypedDict):
    statistic: float
    degrees_of_freedom: int
    p_value: float


class ProfileEnd(TypedDict):
    value: float
    # Values beyond it are "rejected", perhaps by an "unconverged" search; or it is at a "bound", or
    # where the model has "failed"; or the interval is "open"; or the statistic is "unscaled".
    kind: str
    gaps: list[list[float]]  # the ends of each stretch short of it that is rejected
    failure: str | None


class Interval(TypedDict):
    estimate: float
    lower: ProfileEnd
    upper: ProfileEnd
    wald: Sequence[Number]
    differs: bool
    tried: Sequence[Sequence[float]]  # values, each with its chi-squared statistic


class ProfileIntervalsResults(Titled):
    """Profile intervals as plain values."""

    level: float
    caveat: str | None
    intervals: Mapping[str, Interval]


class AgeProfileFitResults(MomentFitResults):
    slopes: Values
    tied_slopes: Mapping[str, Mapping[str, float]]  # the multiple of each parameter in each
    condition_nl: Mapping[str, str]
    standard: AgeProfileFitResults | None


class AgeEffectsResults(Warned):
    """Age effects as plain values."""

    normalisation: str
    covariance: str
    rows: Mapping[str, int]
    ages: Sequence[float]
    effects: Paths
    standard_errors: Paths | None


class PseudoTerminalFitResults(FitResults):
    criterion: str
    horizon: int
    pseudo_terminal: int | None
    observations: int
    clusters: int | None
    objective: float
    nuisance: list[str]
    profile_intervals: NotRequired[Mapping[str, Interval]]  # those that were taken unasked


class Difference(TypedDict):
    difference: Number
    sd: Number
    p_value: Number


class PseudoTerminalFitsResults(Warned):
    """The full-solution and the robust fit as plain values."""

    full: PseudoTerminalFitResults
    robust: PseudoTerminalFitResults
    differences: Mapping[str, Difference]


# An audit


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


class CurvatureChoices(TypedDict):
    information: str
    means: NotRequired[bool]  # these two for a DSGE likelihood
    prior: NotRequired[bool]
    weights: NotRequired[str]  # these two for moments
    covariance: NotRequired[str]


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
    """The change in the estimate that a shift of a calibrated value moves most."""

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
    failure: str | None


class AuditFindings(Differenced):
    evaluated_once: EvaluatedOnce | None
    confirmed: Sequence[Move]
    unconfirmed: Sequence[Move]
    confirmation_notes: list[str]
    posterior: PosteriorGains | None


class AuditResults(AuditMeasures, AuditFindings):
    """An audit as plain values. docs/formats.md explains each key."""


class ShownMeasures(AuditMeasures):
    predicted: Cells
    predicted_sd: Cells
    predicted_elasticity: Cells
    predicted_se: Cells
    idle: list[str]


class ShownAudit(ShownMeasures, AuditFindings): ...


class GeneralisationResults(Warned):
    """A generalisation as plain values."""

    freed: list[str]
    restricted: Values
    estimates: Values
    standard_errors: Values
    test: ChiSquaredTest | None


# The checks of an audit


class OfAudit(TypedDict):
    model: str
    robust: bool


class Trials(TypedDict):
    """Of one calibrated parameter. From `shifts` on, there is an entry for each shift."""

    value: float
    range: Sequence[float]
    ended_by: Sequence[str | None]
    slope_error: Number
    shifts: Sequence[float]
    status: Sequence[str]
    move: Sequence[Number]
    error: Sequence[Number]
    worst: Sequence[str | None]
    note: Sequence[str | None]
    refining: Sequence[bool]
    predicted: Paths
    actual: Paths


class VerificationResults(OfAudit, Warned):
    tolerance: float
    precision: Number
    estimates: Values
    standard_errors: Values
    parameters: Mapping[str, Trials]


class InfluenceResults(OfAudit, Warned, GainsView):
    """What each estimate rests on, as plain values. It has the tables that its estimator allows."""

    standard_errors: Values
    counts_priors: bool
    prior_sensitivity: NotRequired[Cells]
    series_gain: NotRequired[Cells]
    period_predicted: NotRequired[Cells]
    period_actual: NotRequired[Cells]
    moment_gain: NotRequired[Cells]
    moment_bias: NotRequired[Cells]


class Errors(TypedDict):
    value: Number
    usual: Number
    added: Number
    total: Number
    worst_added: Number
    worst_total: Number


class StandardErrorsResults(OfAudit, Warned):
    sd: Mapping[str, float]
    covariance: Cells
    correlated: bool
    known: list[str]
    estimated: list[str]
    table: Mapping[str, Errors]
    shares: Cells


class SingleBreakdown(TypedDict):
    value: float
    unit: float
    lowest: Number
    highest: Number
    predicted_shift: Number
    shift: Number
    distance: Number
    status: str


class JointBreakdown(TypedDict):
    status: str
    predicted_distance: Number
    predicted_shifts: Values
    distance: Number
    shifts: Values
    estimates: Values | None


class BreakdownResults(OfAudit, Warned):
    claim: str
    holds: bool
    margin: float
    confirmed: bool
    units: str
    within: float
    parameters: Mapping[str, SingleBreakdown]
    joint: JointBreakdown
    reestimations: int
    failures: int


class Freeing(TypedDict):
    """Of one calibrated parameter, or of all together, which have nothing from `value` on."""

    cost: Number
    hardest_hit: str | None
    statistic: Number
    degrees_of_freedom: int
    p_value: Number
    value: NotRequired[float]
    one_step: NotRequired[Number]
    one_step_se: NotRequired[Number]
    joint_one_step: NotRequired[Number]
    joint_one_step_se: NotRequired[Number]


class AdviceResults(OfAudit, Warned):
    untested: str | None
    parameters: Mapping[str, Freeing]
    joint: Freeing
    costs: Cells
    infinite_costs: list[str]


# Posteriors


class ModeShare(TypedDict):
    share: float  # of the draws
    mcse: Number
    peak: Mapping[str, float]
    holds_fit: bool


class Diagnostics(Warned):
    chains: int
    draws: int
    divergences: int | None
    boundary_rejections: int | None
    converged: bool
    summary: Cells  # by parameter, then by statistic
    modes: Sequence[ModeShare]  # empty for draws that do not record them


class RunDiagnostics(Diagnostics):
    method: str
    freed: Mapping[str, str]
    seed: int
    interrupted: bool


class PosteriorResults(RunDiagnostics):
    model: str


class ComparedRow(TypedDict):
    estimated: str
    calibrated: NotRequired[str]
    fisher: Number
    with_prior: Number
    sampled: Number
    mcse: Number
    partitioned: NotRequired[Number]  # these two in `gain` and the sensitivities
    partitioned_mcse: NotRequired[Number]
    fisher_differs: bool
    with_prior_differs: bool


class Discrepancy(TypedDict):
    measure: str
    estimated: str
    calibrated: str | None
    sampled: Number
    asymptotic: Number


class ComparedMeasures(Titled):
    priors: Mapping[str, str]
    restricted: RunDiagnostics
    unrestricted: RunDiagnostics
    gain: Sequence[ComparedRow]
    gain_each: Sequence[ComparedRow]
    gain_pairwise: Sequence[ComparedRow]
    sensitivity: Sequence[ComparedRow]
    sensitivity_sd: Sequence[ComparedRow]
    material: Mapping[str, Sequence[Discrepancy]]  # by asymptotic column
    imprecise: bool


class ComparisonResults(ComparedMeasures):
    """A comparison with posterior draws as plain values."""

    verdict: str


# Monte Carlo


class ScenarioResults(TypedDict):
    shifts: Mapping[str, float]
    free: list[str]


class SummaryRow(TypedDict):
    scenario: str
    parameter: str
    truth: Number
    mean: Number
    bias: Number
    bias_mcse: Number
    sd: Number
    sd_mcse: Number
    rmse: Number
    rmse_mcse: Number
    coverage: Number
    coverage_mcse: Number
    coverage_widened: Number
    coverage_widened_mcse: Number
    sd_asymptotic: Number
    replications: int
    at_bounds: int


class SimulatedRow(TypedDict):
    parameter: str
    calibrated: str
    simulated: Number
    mcse: Number
    audit: Number


class SensitivityRow(SimulatedRow):
    shift: float


class GainRow(SimulatedRow):
    asymptotic: Number


class FailureRow(TypedDict):
    scenario: str
    replication: int
    seed: int
    reason: str


class MonteCarloResults(Titled):
    """A Monte Carlo as plain values."""

    setting: str
    replications: int
    seed: int
    scenarios: Mapping[str, ScenarioResults]
    summary: Sequence[SummaryRow]
    sensitivity: Sequence[SensitivityRow]
    gains: Sequence[GainRow]
    failures: Sequence[FailureRow]
    seeds: list[int]
    calibration_errors: Paths
    estimates: Mapping[str, Paths]  # by scenario
    standard_errors: Mapping[str, Paths]
