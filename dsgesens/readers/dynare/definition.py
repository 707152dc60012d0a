"""What a model file says, with the language resolved away. The solver starts from here."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, NamedTuple, Protocol

import sympy

from dsgesens.errors import Place
from dsgesens.readers.dynare.reporting import Requested
from dsgesens.readers.matlab.project import ProjectFiles

PriorShape = Literal["beta", "gamma", "normal", "inv_gamma1", "inv_gamma2", "uniform", "weibull"]
PRIOR_TRUNC = 1e-10  # Dynare's default
Product = tuple[tuple[str, int], ...]  # of observables, each with its lag


class Date(NamedTuple):
    period: int  # counted from the start of year 0
    per_year: int

    def __str__(self) -> str:
        year, part = divmod(self.period, self.per_year)
        letter = {2: "H", 4: "Q", 12: "M"}.get(self.per_year)
        return f"{year}{letter}{part + 1}" if letter else f"{year}Y"


class ShockPeriods(NamedTuple):
    """An entry of `heteroskedastic_shocks`. Its periods count as `first_obs` does."""

    shock: str
    first: int
    last: int
    is_scale: bool  # whether its size multiplies the standard deviation, or replaces it


@dataclass(frozen=True)
class Equation:
    residual: sympy.Expr  # left side minus right side
    place: Place
    name: str | None = None  # its `name` tag


@dataclass(frozen=True)
class PriorSpecification:
    """A prior's four fields as the file gives them; None where a field is empty."""

    shape: PriorShape
    mean: float | None
    sd: float | None
    third: float | None = None
    fourth: float | None = None


@dataclass(frozen=True)
class EstimatedParameter:
    """A line of `estimated_params`, after `estimated_params_init` and `_bounds`.

    `start` is None only where Dynare would start from the prior's mean.
    """

    name: str
    start: float | None
    lower: float  # -inf and inf where the file gives no bound
    upper: float
    prior: PriorSpecification | None
    place: Place
    truncation: float = PRIOR_TRUNC  # `prior_trunc`: the tail beyond each bound of the search


@dataclass(frozen=True)
class EstimationOptions:
    """The options of `estimation(...)` that change the likelihood, under Dynare's names."""

    datafile: str | None = None  # as written, perhaps without an extension
    first_obs: int = 1
    nobs: int | None = None
    presample: int = 0
    prefilter: bool = False
    loglinear: bool = False
    logdata: bool = False
    lik_init: int = 1
    diffuse_filter: bool = False
    xls_sheet: str | None = None
    xls_range: str | None = None
    # Only a model file sets these. With the data, they become `first_obs` and `nobs`.
    first_date: Date | None = None
    last_obs: int | Date | None = None
    initial_period: Date | None = None  # `set_time`: the first period of data without dates


@dataclass(frozen=True)
class MomentMethod:
    """`method_of_moments`, with the `matched_moments` before it."""

    kind: str  # GMM, SMM or IRF_MATCHING
    options: EstimationOptions
    mode_file: str | None
    weights: tuple[str, ...]  # at each stage: a kind, or the name of a file
    products: tuple[Product, ...] = ()
    bandwidth: int = 0
    scale: float = 1.0  # of the weights


class Guard(NamedTuple):
    """A trace of MATLAB code serves where this expression has this value."""

    expression: sympy.Expr
    value: float
    keeps_slopes: bool  # whether the trace's derivatives are right even if it serves at one point
    is_converging: bool  # whether it only says that a loop has not reached its tolerance yet


@dataclass(frozen=True)
class Trace:
    """What MATLAB code makes of the steady state at some values of the parameters."""

    definition: ModelDefinition
    failure: str | None  # why there is no steady state, with the place
    numbers: Mapping[str, float]  # the variables and parameters that it has set there
    failure_recurs: bool  # whether it fails in the same words wherever its guards hold


class Rerun(Protocol):
    def trace(self, definition: ModelDefinition, values: Mapping[str, float]) -> Trace:
        """The steady state's code, run with these values of all the parameters."""

    def read(self, moved: Mapping[str, float], *, follow: bool = False) -> ModelDefinition:
        """The whole file, with these numbers in the place of some parameters' last assignments.

        With `follow`, parameters follow the estimates that they are assigned from.
        """


@dataclass(frozen=True)
class ModelDefinition:
    """A model as it stands at the file's first `stoch_simul`, or first command that estimates."""

    name: str  # the file's name, for messages
    folder: Path | None  # where its data file is looked for
    text: str  # macros and includes expanded: with `files`, it gives the same model

    variables: tuple[str, ...]  # declared ones, in order
    auxiliary: tuple[str, ...]  # further unknowns that the language needs, as for EXPECTATION
    shocks: tuple[str, ...]
    deterministic: tuple[str, ...]  # `varexo_det`: held at their steady state
    observables: tuple[str, ...]

    # Declared parameters in order, then SE_e for every shock, then the CC_e1_e2, SE_EOBS_y and
    # CC_EOBS_y_c that the file sets or estimates.
    parameters: tuple[str, ...]
    # A number, or for a derived parameter an expression in other parameters and locals, without
    # cycles. Estimated parameters are numbers. Absent: the file assigns no value, and the parameter
    # is unused, set by `steady_parameters`, or estimated (then it takes its starting value).
    assignments: Mapping[str, sympy.Expr]
    # Named subexpressions, each using only earlier ones: `#` locals, and the intermediate results
    # of helper assignments, `initval` and `steady_state_model`. Keeping them named keeps
    # expressions small.
    locals: Mapping[sympy.Symbol, sympy.Expr]

    # One for each of `variables` and `auxiliary`, with any leads and lags.
    equations: tuple[Equation, ...]
    # The same list, but with each `[static]` equation in the place of a `[dynamic]` one.
    static_equations: tuple[Equation, ...]
    linear: bool

    # By name of variable, auxiliary or shock; 0 where absent. In terms of parameters and locals
    # alone. Exact if `steady_state_is_given`, and otherwise where the numerical search starts.
    steady_state: Mapping[str, sympy.Expr]
    steady_state_is_given: bool
    # Parameters that the steady state sets. These values hold in `equations` and
    # `static_equations` and the locals that those use. In all other expressions, these included,
    # a parameter's symbol stands for its value in `assignments`.
    steady_parameters: Mapping[str, sympy.Expr]
    check_steady_state: bool  # False after `steady(nocheck)`

    # Nonzero entries on or above the diagonal, in terms of the SE_ and CC_ parameters.
    shock_covariance: Mapping[tuple[str, str], sympy.Expr]
    measurement_covariance: Mapping[tuple[str, str], sympy.Expr]
    trends: Mapping[str, sympy.Expr]  # `observation_trends`: slope by observable

    estimated: tuple[EstimatedParameter, ...]
    options: EstimationOptions

    tex_names: Mapping[str, str] = field(default_factory=dict)
    long_names: Mapping[str, str] = field(default_factory=dict)
    declared_at: Mapping[str, Place] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()  # each names its place
    # The caller's values that the file has a use for. With `text`, they give this model again.
    values_used: Mapping[str, float] = field(default_factory=dict)

    # MATLAB code took decisions on the values of these expressions. Where one has another value,
    # the steady state's formulas no longer hold, and `rerun.trace` gives them anew.
    guards: tuple[Guard, ...] = ()
    # The same for the model file's own lines, after which `rerun.read` gives the model.
    line_guards: tuple[Guard, ...] = ()
    rerun: Rerun | None = None
    runs_steady_code: bool = False
    # The parameters behind the line guards, and behind what is `held`, such as a prior's mean
    decisive: frozenset[str] = frozenset()
    rounds: bool = False  # whether code prints a parameter to few digits, and reads it back
    # Those that are assigned from an estimated one, and as in Dynare do not follow it
    evaluated_once: tuple[str, ...] = ()
    # Among `parameters`: numbers in that code that it computes other parameters from.
    targets: tuple[str, ...] = ()
    files: ProjectFiles = field(default_factory=ProjectFiles)  # all that MATLAB code read
    search_path: tuple[str, ...] = (".",)  # for the data and the mode file, from `folder`
    # The observables, if the model file computes them and saves them as its `datafile`
    saved_data: Mapping[str, list[float]] | None = None

    command: str | None = None  # `estimation`, or failing that `method_of_moments`
    mode_file: str | None = None  # as written
    moments: MomentMethod | None = None
    # The model as it stands at `command`, if lines after the first `stoch_simul` may change it
    at_estimation: ModelDefinition | None = None
    obstacle: str | None = None  # why nothing is estimated, with the place and the way on
    # What would change the estimate, as `ignore` names it
    unsupported: frozenset[str] = frozenset()
    ignored: frozenset[str] = frozenset()  # the features that the user has chosen to go without

    endogenous_prior: bool = False
    # With `heteroskedastic_filter`: the size of each entry. Where two overlap, the later counts.
    heteroskedastic: Mapping[ShockPeriods, sympy.Expr] = field(default_factory=dict)

    reporting: Requested = field(default_factory=Requested)  # from the whole file

    @property
    def whole_text(self) -> str:
        """With what its MATLAB code read: what tells one model from another."""
        has_files = self.files.code or self.files.data
        return self.text + (json.dumps(self.files.to_json(), sort_keys=True) if has_files else "")

    def prefix(self, parameter: str) -> str:
        """SE_, SE_EOBS_, CC_ or CC_EOBS_ for those parameters, and "" for any other.

        A user's own `CC_Y` is no correlation, so the rest of the name must fit too.
        """
        for infix, names in (("", self.shocks), ("EOBS_", self.observables)):
            for name in names:
                if parameter == f"SE_{infix}{name}":
                    return f"SE_{infix}"
                first = f"CC_{infix}{name}_"
                if parameter.startswith(first) and parameter.removeprefix(first) in names:
                    return f"CC_{infix}"
        return ""
