"""`Audit`: one type for every estimator."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from numbers import Real
from typing import TYPE_CHECKING, Any, TypedDict, Unpack

import numpy as np
import pandas as pd

from dsgesens.arguments import (
    by_name,
    check_choice,
    check_count,
    check_known,
    name_list,
    named_values,
    public,
    refuse_options,
)
from dsgesens.errors import DsgesensError, warn
from dsgesens.report.names import Labels
from dsgesens.report.sentences import ranked
from dsgesens.sensitivity import measures, pages
from dsgesens.sensitivity.findings import Audited
from dsgesens.sensitivity.influences import Influences
from dsgesens.sensitivity.leaving_out import lost_without, period_tables, series_table
from dsgesens.sensitivity.pages.results import AuditResults, ShownMeasures
from dsgesens.sensitivity.pages.scales import (
    SCALES,
    by_size,
    column,
    defined_scales,
    shown_measures,
)
from dsgesens.sensitivity.priors import prior_table, with_priors
from dsgesens.sensitivity.propagation import left_by_the_data, partials_of, propagate, responses
from dsgesens.sensitivity.robustness.advice import Advice
from dsgesens.sensitivity.robustness.breakdown import Breakdown
from dsgesens.sensitivity.robustness.standard_errors import StandardErrors
from dsgesens.sensitivity.robustness.uncertainty import error_covariance
from dsgesens.sensitivity.robustness.verification import Verification
from dsgesens.sensitivity.rounds import Rounds
from dsgesens.sensitivity.saving import save_report
from dsgesens.storage import user_path

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from dsgesens.sensitivity.moment_measures import Generalisation


class QuantityOptions(TypedDict, total=False):
    """How quantities are differentiated.

    A, B
        The quantities' derivatives in the calibrated and in the estimated parameters, if you have
        them. For elasticities, pass the quantities' values in place of the function.
    step
        For the differences of a function, as a share of each value; by default it is searched for.
    workers, scheduler, progress
        As for `estimate`, for the evaluations of a function.
    shock, variables
        For "irf" and "variance_shares": by default all shocks, and the observables.
    periods, size
        For "irf": its length, by default 20, and the impulse, by default one standard deviation.
    horizon
        For "variance_shares": that of the forecast error; by default the variance is unconditional.
    """

    A: Any
    B: Any
    step: float | Mapping[str, float] | None
    workers: int | None
    scheduler: Any
    progress: bool
    shock: str | Sequence[str] | None
    variables: str | Sequence[str] | None
    periods: int
    size: float | None
    horizon: int | None


class Audit(Audited, key="audit"):
    """Made by `audit`. Tables have estimated parameters in rows and calibrated ones in columns.

    If the audit was given `quantities`, those are the rows in place of the estimates.
    A measure that is undefined is NaN, and `unidentified` or `warnings` gives the reason.
    """

    _warned = False

    @property
    def estimated(self) -> list[str]:
        """The names of the estimated parameters."""
        return list(self._quadratic.estimated)

    @property
    def calibrated(self) -> list[str]:
        """The names of the columns."""
        return list(self._quadratic.calibrated)

    @property
    def quantities(self) -> pd.Series:
        """The value of each row: of the audit's quantities, or else of the estimates."""
        return self._quadratic.response.values.rename("value")

    @property
    def unidentified(self) -> list[frozenset[str]]:
        """Minimal sets that the data cannot tell apart. A set of one has no effect on the data."""
        sets = measures.unidentified_sets(self._quadratic, self._quadratic.information.from_data)
        return [frozenset(members) for members in sets]

    @property
    def warnings(self) -> list[str]:
        """What to know before relying on the audit, the fit's warnings included."""
        return list(self._quadratic.warnings)

    def to_dict(self) -> AuditResults:
        """Every measure as plain values, with None for what is infinite or undefined."""
        return self._findings.results()

    @public()
    def gains(self, fixing: str = "all") -> pd.Series | pd.DataFrame:
        """The percent fall in each standard deviation from fixing calibrated parameters.

        Parameters
        ----------
        fixing
            "all" fixes them together; "each" fixes one with the rest free; "pairwise" fixes one
            with all but the pair known.

        Returns
        -------
        For "all", a number for each estimate; otherwise a table.

        Examples
        --------
        >>> audit.gains("each")
        """
        return measures.gain_table(self._quadratic, fixing)

    @public()
    def correlations(self, kind: str = "marginal") -> pd.DataFrame:
        """The correlations that the parameters would have if all were estimated.

        Parameters
        ----------
        kind
            "marginal", or "conditional" on the other parameters.

        Returns
        -------
        A row and a column for each parameter.
        """
        return measures.correlation_table(self._quadratic, kind)

    @public()
    def standard_deviations(self, unrestricted: bool = False) -> pd.Series:
        """The asymptotic standard deviations behind the gains.

        Parameters
        ----------
        unrestricted
            Whether the calibrated parameters are estimated too.

        Returns
        -------
        One for each estimate or, if `unrestricted`, for each parameter.
        """
        if self._quadratic.quantities is not None:
            return measures.row_deviations(self._quadratic, unrestricted)
        return measures.deviations(self._quadratic, unrestricted)

    @public()
    def exact_sensitivity(self, scale: str = "raw") -> pd.DataFrame:
        """The derivative of each estimate in each calibrated value, as re-estimation finds it.

        It comes from the curvature of what the fit optimised, priors included, and so holds even
        if the model is wrong. For a function of yours the first call evaluates it many times.

        Parameters
        ----------
        scale
            "raw", "sd" or "elasticity", as for `sensitivity`.

        Returns
        -------
        Estimates in rows, and calibrated parameters in columns. The row of an estimate that is not
        identified is NaN, and so are all rows if the fit is at no optimum.

        Examples
        --------
        >>> audit.exact_sensitivity("elasticity")
        """
        check_choice("scale", scale, measures.SCALES)
        if self._quadratic.hessian is None:
            raise DsgesensError(
                "The exact sensitivity is that of an estimate, so it needs an audit of a fit that "
                "estimated these parameters. Here sensitivity() gives the approximation."
            )
        exact = self._quadratic.exactly()
        notes = [*self._quadratic.hessian.exact.warnings, *exact.unpredicted()]
        warn(*(note for note in notes if note not in exact.warnings))
        return measures.scaled(exact, exact.response.total, scale)

    @public()
    def sensitivity(self, scale: str = "raw", adjusting: str = "estimated") -> pd.DataFrame:
        """Iskrev's change in each estimate per unit change in each calibrated value.

        For moments it is Jørgensen's approximation. Both hold on average if the model is right;
        `exact_sensitivity` is the derivative of your own estimate. The first call warns if that
        contradicts this, unless the audit has `robust=False`. With `robust=True` this is exact too.

        Parameters
        ----------
        scale
            "raw", "sd" (of the unrestricted model) or "elasticity".
        adjusting
            Who responds: the "estimated" parameters, "all" others, or "pairwise" the one estimate.

        Returns
        -------
        Estimates in rows, and calibrated parameters in columns.
        """
        table = measures.sensitivity_table(self._quadratic, scale, adjusting)
        if adjusting == "estimated" and self._quadratic.uses_hessian and not self._warned:
            self._warned = True
            if note := self._findings.contradiction():
                warn(note)
        return table

    @public()
    def shift(self, changes: Mapping[str, float]) -> pd.Series:
        """Predict how the estimates would change under another calibration.

        Parameters
        ----------
        changes
            The amount to add to each calibrated value, by name; or to a "rho.prior_mean".

        Returns
        -------
        The first-order change in each estimate. `verify` says how far it holds.

        Examples
        --------
        >>> audit.shift({"phi": 0.1})
        """
        given = named_values("The changes", changes)
        quadratic = with_priors(self._quadratic, given)
        check_known(given, quadratic.calibrated, "a calibrated parameter of this audit")
        change = quadratic.response.predicted(given)
        if np.isnan(change).any():
            warn(*quadratic.unpredicted())
        return pd.Series(change, quadratic.rows, name="shift")

    @public(QuantityOptions)
    def propagate(
        self, function: Any = None, *, scale: str = "raw", **options: Unpack[QuantityOptions]
    ) -> pd.DataFrame:
        """How quantities follow the calibration: directly, through the estimates, and in total.

        Parameters
        ----------
        function
            Any form of the `quantities` of `audit`; by default the audit's own. For a DSGE model it
            may also be "irf" or "variance_shares".
        scale
            "raw" or "elasticity".

        Returns
        -------
        The "direct", "indirect" and "total" effects. `result["total"]` has quantities in rows and
        calibrated parameters in columns, or is a Series if the function gives one bare number.

        Examples
        --------
        >>> audit.propagate("irf", shock="e_r", periods=4)["total"]
        """
        return propagate(self._quadratic, function, scale, **options)

    def prior_sensitivity(self) -> pd.DataFrame:
        """The derivative of each estimate in each prior's mean and sd, as re-estimation finds it.

        `shift`, `verify` and `breakdown` take these as "rho.prior_mean" and "rho.prior_sd".

        Returns
        -------
        Estimates in rows, and (parameter, "mean") and (parameter, "sd") in columns.

        Examples
        --------
        >>> audit.prior_sensitivity()["psi_pi"]
        """
        table, notes = prior_table(self._quadratic)
        warn(*notes)
        return table

    def series_gains(self) -> pd.DataFrame:
        """The percent fall in each standard deviation from observing each series, given the rest.

        Returns
        -------
        Estimates in rows, and observables in columns. A gain is 100, and a warning says so, if the
        estimate is not identified without that series.
        """
        table, notes = series_table(self._quadratic)
        warn(*lost_without(table), *notes)
        return table

    @public()
    def period_influence(
        self,
        periods: str | int | Iterable[str | int] | None = None,
        *,
        confirm: int | None = None,
        workers: int | None = None,
        scheduler: Any = None,
        progress: bool = True,
    ) -> pd.DataFrame:
        """How the estimates would change were the data of a period, or of a range, missing.

        Parameters
        ----------
        periods
            Those to leave out in turn, such as "1980Q3" or "2020Q1:2021Q4"; by default each single
            one. Without dates, the sample's periods are numbered from 1.
        confirm
            How many to re-estimate, the largest first: by default those that are named, or three.

        Returns
        -------
        `result["predicted"]`, from one Newton step, has estimates in rows and periods in columns.
        `result["actual"]` is from re-estimation, and NaN where there was none.

        Examples
        --------
        >>> audit.period_influence("2001Q1:2001Q4")
        """
        rounds = Rounds(self._quadratic, workers, scheduler, None, progress)
        predicted, actual, notes = period_tables(rounds, periods, confirm)
        warn(*notes)
        return pd.concat({"predicted": predicted, "actual": actual}, axis=1)

    @public()
    def influences(
        self, *, workers: int | None = None, scheduler: Any = None, progress: bool = True
    ) -> Influences:
        """Set the priors, series and periods, or the moments, beside the calibration.

        Parameters
        ----------
        workers, scheduler, progress
            As for `estimate`. Three periods are re-estimated, unless the audit's `confirm` is off.

        Returns
        -------
        The largest influence of each kind on each estimate. `save` makes it a page of the report.

        Examples
        --------
        >>> audit.save("appendix.md", audit.influences())
        """
        rounds = Rounds(self._quadratic, workers, scheduler, None, progress)
        return Influences(rounds, self._findings.confirm)

    @public()
    def moment_sensitivity(self, scale: str = "raw", kind: str = "bias") -> pd.DataFrame:
        """Λ = -inv(G'WG) G'W: the change in each estimate per unit added to each entry of g.

        In a `MomentProblem` g is the model less the target, so a higher target gives -Λ.

        Parameters
        ----------
        scale
            "raw", or "sd" for standard errors of the estimate per standard error of the moment.
        kind
            "bias" is Λ. The others are of each estimate's variance, and take no `scale`: "noise"
            and "weighting" are its elasticities to a moment's variance and weight, and "removal" is
            its relative rise without the moment. "noise_optimal" and "removal_optimal" are under
            optimal weights (Honoré, Jørgensen and de Paula 2020).

        Returns
        -------
        Estimates in rows, and moments in columns.
        """
        from dsgesens.sensitivity.moment_measures import moment_precision, moment_sensitivity

        kinds = ("bias", "noise", "noise_optimal", "removal", "removal_optimal", "weighting")
        check_choice("kind", kind, kinds)
        if kind == "bias":
            return moment_sensitivity(self._quadratic, scale)
        if scale != "raw":
            refuse_options(f"'{kind}', which has no units", ["scale"])
        return moment_precision(self._quadratic, kind)

    def worst_case_errors(self) -> pd.DataFrame:
        """Standard errors of a fit to moments that hold under any correlation of the moments.

        They need only the moments' variances (Cocci and Plagborg-Møller).

        Returns
        -------
        For each estimate: its "usual" error, from the covariance as given; its "worst_case"; and
        the worst case of another estimate, under the "best_weights" for that parameter.
        """
        from dsgesens.sensitivity.moment_measures import worst_case_errors

        return worst_case_errors(self._quadratic)

    @public()
    def generalise(self, calibrated: Iterable[str] | None = None) -> Generalisation:
        """What a fit to moments would give with calibrated parameters freed, without refitting.

        Parameters
        ----------
        calibrated
            Those to free; by default all.

        Returns
        -------
        The estimates after one Gauss-Newton step, and the Lagrange multiplier test.
        """
        from dsgesens.sensitivity.moment_measures import generalise

        return generalise(self._quadratic, calibrated)

    @public()
    def verify(
        self,
        calibrated: Iterable[str] | None = None,
        *,
        shifts: Mapping[str, float | Sequence[float]] | None = None,
        tolerance: float = 0.1,
        refine: int = 3,
        workers: int | None = None,
        scheduler: Any = None,
        folder: str | os.PathLike[str] | None = None,
        progress: bool = True,
    ) -> Verification:
        """Re-estimate at shifted calibrations, and compare with the linear prediction.

        Parameters
        ----------
        calibrated
            Those to shift; by default all, or those of `shifts`. Both may name a "rho.prior_mean"
            or a "rho.prior_sd".
        shifts
            By name, the largest shift or a list of the shifts to try.
        tolerance
            The prediction holds where its largest miss is within this share of the largest actual
            move, both in standard errors.
        refine
            The number of bisections that locate each end of that range.

        Returns
        -------
        The re-estimates, and the range in which the prediction holds.

        Examples
        --------
        >>> audit.verify(shifts={"phi": [-0.1, 0.1]}, refine=0, workers=1)
        """
        calibrated = None if calibrated is None else name_list("calibrated", calibrated)
        quadratic = with_priors(self._quadratic, calibrated, shifts)
        rounds = Rounds(quadratic, workers, scheduler, folder, progress)
        return Verification(rounds, calibrated, shifts, tolerance, refine)

    @public(QuantityOptions)
    def standard_errors(
        self,
        quantities: Any = None,
        *,
        sd: Mapping[str, float] | None = None,
        ranges: Mapping[str, tuple[float, float]] | None = None,
        covariance: Any = None,
        **options: Unpack[QuantityOptions],
    ) -> StandardErrors:
        """Standard errors that allow for errors in the calibrated values.

        Parameters
        ----------
        quantities
            What `propagate` takes, such as "irf(y, e_r, 4)"; by default the audit's own.
        sd, ranges, covariance
            The errors in the calibrated values. Give each uncertain value a standard deviation, a
            (low, high) range, or a row and a column of a covariance matrix.

        Returns
        -------
        The usual and the widened errors of the estimates and the quantities, and their sources.

        Examples
        --------
        >>> audit.standard_errors(sd={"phi": 0.5}).table
        """
        quadratic = self._quadratic
        errors = error_covariance(quadratic, sd, ranges, covariance)
        if quantities is None and not (quadratic.quantities or {"A", "B"} & options.keys()):
            refuse_options("standard_errors without quantities", options)
            return StandardErrors(quadratic, errors, None)
        found = partials_of(quadratic, quantities, is_flat=True, **options)
        return StandardErrors(quadratic, errors, found)

    @public()
    def breakdown(
        self,
        claim: str | Callable[[dict[str, float]], float],
        calibrated: Iterable[str] | None = None,
        *,
        sd: Mapping[str, float] | None = None,
        ranges: Mapping[str, tuple[float, float]] | None = None,
        covariance: Any = None,
        bounds: Mapping[str, tuple[float, float]] | None = None,
        within: float = 10.0,
        confirm: bool = True,
        workers: int | None = None,
        scheduler: Any = None,
        folder: str | os.PathLike[str] | None = None,
        progress: bool = True,
    ) -> Breakdown:
        """Find the smallest change in the calibration that overturns a claim.

        Parameters
        ----------
        claim
            Text such as "r_pi > 1", or a function of a dict of the parameters that is above 0 while
            the claim holds. A text may use the names of the audit's quantities.
        calibrated
            Those that may change; by default all, or those that are given an error. A
            "rho.prior_mean" or a "rho.prior_sd" may be named too.
        sd, ranges, covariance
            The units of distance, as for `standard_errors`.
        bounds, within
            The search stays inside these (low, high) by name, and within this many units.
        confirm
            Whether to re-estimate. Without that, the result is the linear prediction's.

        Returns
        -------
        The change in each value alone, and in all of them jointly.

        Examples
        --------
        >>> audit.breakdown("psi_pi > 1", sd={"phi": 0.5}, confirm=False)
        """
        calibrated = None if calibrated is None else name_list("calibrated", calibrated)
        quadratic = with_priors(self._quadratic, calibrated, sd, ranges, covariance, bounds)
        rounds = Rounds(quadratic, workers, scheduler, folder, progress)
        uncertainty = sd, ranges, covariance
        return Breakdown(rounds, claim, calibrated, uncertainty, bounds, within, confirm)

    @public()
    def advice(self, calibrated: Iterable[str] | None = None) -> Advice:
        """What freeing each calibrated parameter costs, and whether the data reject its value.

        Parameters
        ----------
        calibrated
            Those to consider; by default all.

        Returns
        -------
        The rise in the standard errors, and score tests.
        """
        return Advice(self._quadratic, calibrated)

    @public()
    def save(
        self,
        path: str | os.PathLike[str],
        *checks: Any,
        title: str | None = None,
        figures: bool = False,
    ) -> None:
        """Write a report.

        Parameters
        ----------
        path
            Its suffix gives the format: .html, .tex, .md, .csv or .json.
        *checks
            Further results to report, such as a verification, a comparison or `ds.results(fit)`.
        title
            By default it names the model.
        figures
            Whether LaTeX and Markdown get figures, in the folder NAME-figures. HTML always does.

        Examples
        --------
        >>> audit.save("appendix.md", audit.advice())
        """
        save_report(user_path(path), self, checks, title=title, figures=figures)

    @public()
    def with_names(
        self, tex: Mapping[str, str] | None = None, long: Mapping[str, str] | None = None
    ) -> Audit:
        """Name parameters, variables and shocks for plots and reports.

        Parameters
        ----------
        tex, long
            TeX symbols and descriptions, by name. They replace the model file's.

        Returns
        -------
        The same audit, with these names.
        """
        quadratic, merged = self._quadratic, []
        model, labels = quadratic.model, quadratic.labels
        known = [
            *quadratic.objective.parameters.values,
            *quadratic.rows,
            *(model.variables + model.shocks if model else []),
        ]
        for argument, old, new in (("tex", labels.tex, tex), ("long", labels.long, long)):
            given = by_name(argument, {} if new is None else new, "{'rho': 'text'}")
            check_known(given, known, "a name in this audit")
            merged.append({**old, **{name: str(text) for name, text in given.items()}})
        return Audit(self._findings.shown_with(labels=Labels(*merged)))

    @public()
    def plot_gains(
        self, calibrated: str | None = None, ax: Axes | None = None, *, top: int | None = None
    ) -> Axes:
        """Plot the gains as bars (Iskrev's Figure 2).

        Parameters
        ----------
        calibrated
            The one parameter to fix; by default all.
        """
        results, gains = self._shown(), None
        if calibrated is not None:
            _check_name(calibrated, self.calibrated, "a calibrated parameter")
            gains = column(results["gain_each"], calibrated)
        order = _first(top, ranked(gains or results["gain"]))
        return pages.plots.gain_bars(results, self._quadratic.shown_names(), calibrated, order, ax)

    @public()
    def plot_sensitivity(
        self,
        calibrated: str | None = None,
        ax: Axes | None = None,
        *,
        scale: str | None = None,
        top: int | None = None,
    ) -> Axes:
        """Plot what `shift` predicts.

        Parameters
        ----------
        calibrated
            One parameter, for bars (Iskrev's Figure 3); by default a map of all.
        scale
            By default "sd", or for moments "elasticity", where that is defined; or "raw". "se"
            gives the move in the fit's standard errors, under the shifts of the findings.
        """
        if not self.calibrated:
            raise DsgesensError("No parameter is calibrated, so there is no sensitivity to plot.")
        if calibrated is not None:
            _check_name(calibrated, self.calibrated, "a calibrated parameter")
        results, names = self._shown(), self._quadratic.shown_names()
        if scale is None:
            scale = [*defined_scales(results, calibrated), "raw"][0]
        check_choice("scale", scale, SCALES)
        if calibrated is None:
            order = _first(top, by_size(results, scale))
            return pages.plots.heat_map(results, names, scale, order, ax)
        order = _first(top, ranked(column(results[SCALES[scale].key], calibrated)))
        return pages.plots.sensitivity_bars(results, names, calibrated, scale, order, ax)

    @public()
    def plot_network(
        self,
        parameter: str,
        ax: Axes | None = None,
        *,
        kind: str = "marginal",
        threshold: float = 0.4,
    ) -> Axes:
        """Plot the parameters that correlations link to one (Iskrev's Figure 4).

        Parameters
        ----------
        parameter
            The one in the centre.
        kind, threshold
            "marginal" or "conditional" correlations, and the least size to draw.
        """
        _check_name(parameter, self._quadratic.names, "a parameter")
        check_choice("kind", kind, ("marginal", "conditional"))
        if not (isinstance(threshold, Real) and 0 < threshold <= 1):
            raise DsgesensError(f"threshold must be above 0 and at most 1, not {threshold!r}.")
        names = self._quadratic.shown_names()
        return pages.plots.network(self._shown(), names, parameter, kind, float(threshold), ax)

    @public()
    def plot_correlations(self, ax: Axes | None = None) -> Axes:
        """Plot conditional correlations below the diagonal, marginal above (Iskrev's Figure 5)."""
        return pages.plots.correlation_matrix(self._shown(), self._quadratic.shown_names(), ax)

    @public()
    def plot_irf(
        self,
        shock: str,
        variable: str,
        ax: Axes | None = None,
        *,
        periods: int = 20,
        sd: Mapping[str, float] | None = None,
        ranges: Mapping[str, tuple[float, float]] | None = None,
        covariance: Any = None,
    ) -> Axes:
        """Plot a response with its 95% band, and the wider band if the calibration is uncertain.

        Parameters
        ----------
        shock, variable, periods
            The response, and its length.
        sd, ranges, covariance
            As for `standard_errors`. Without them or the audit's own `sd`, the calibrated values
            are as uncertain as the data alone would leave them.
        """
        quadratic = self._quadratic
        if (model := quadratic.model) is None:
            raise DsgesensError("Only an audit of a DSGE model has impulse responses.")
        _check_name(shock, model.shocks, "a shock")
        _check_name(variable, model.variables, "a variable")
        if sd is None and ranges is None and covariance is None:
            sd = self._findings.sd
            covariance = None if sd else left_by_the_data(quadratic)
        errors = error_covariance(quadratic, sd, ranges, covariance)
        [band], notes = responses(
            quadratic, errors, shock=shock, variables=[variable], periods=periods
        )
        warn(*notes)
        return pages.plots.response_band(band, quadratic.shown_names([shock, variable]), ax)

    def _shown(self) -> ShownMeasures:
        return shown_measures(self._findings.measures(), fold=False)


def _first(top: int | None, names: list[str]) -> list[str]:
    return names if top is None else names[: check_count("top", top, 1)]


def _check_name(name: object, known: list[str], what: str) -> None:
    if not isinstance(name, str):
        hint = " Pass axes as ax=." if hasattr(name, "figure") else ""
        raise DsgesensError(f"Expected the name of {what}, not {type(name).__name__}.{hint}")
    check_known([name], known, f"{what} of this audit")
