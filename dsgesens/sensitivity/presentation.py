"""An audit's plots and exports. Matplotlib and Jinja2 are imported only when they are used."""

from __future__ import annotations

import os
from collections.abc import Mapping
from copy import copy
from numbers import Real
from typing import TYPE_CHECKING, Any, Self, cast

from dsgesens.arguments import by_name, check_choice, check_count, check_known
from dsgesens.dsge.labels import names_in
from dsgesens.errors import DsgesensError, warn
from dsgesens.estimation.origin import Labels
from dsgesens.numerics.threads import one_blas_thread
from dsgesens.report.notebook import Displayed
from dsgesens.report.scales import SCALES, column, defined_scales, largest, shown
from dsgesens.report.sentences import listed, ranked
from dsgesens.sensitivity.predictions import Predictions
from dsgesens.sensitivity.saving import save_report
from dsgesens.storage import user_path

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from dsgesens.sensitivity.audit import Audit


class Presentation(Predictions, Displayed):
    """Each plot draws on `ax`, or on new axes of a size to suit it, and returns them.

    Estimates come largest first, and `top` keeps only that many.
    """

    def save(
        self,
        path: str | os.PathLike[str],
        *checks: Any,
        title: str | None = None,
        figures: bool = False,
    ) -> None:
        """Write a report: .html, .tex, .md, .csv or .json, by the suffix.

        `checks` are further results to report, such as a verification or a comparison. HTML always
        has figures. With `figures=True`, LaTeX and Markdown get theirs in the folder NAME-figures.
        """
        save_report(user_path(path), cast("Audit", self), checks, title=title, figures=figures)

    def with_names(
        self, tex: Mapping[str, str] | None = None, long: Mapping[str, str] | None = None
    ) -> Self:
        """The same audit, with these TeX names and descriptions in its plots and reports."""
        model, labels, merged = self._origin.model, self._origin.labels, []
        known = [*self._origin.values, *([] if model is None else model.variables + model.shocks)]
        for argument, old, new in (("tex", labels.tex, tex), ("long", labels.long, long)):
            given = by_name(argument, {} if new is None else new, "{'rho': 'text'}")
            check_known(given, known, "a name in this audit")
            merged.append({**old, **{name: str(text) for name, text in given.items()}})
        result = copy(self)
        result._origin = copy(self._origin)
        result._origin.labels = Labels(*merged)
        return result

    def plot_gains(
        self, calibrated: str | None = None, ax: Axes | None = None, *, top: int | None = None
    ) -> Axes:
        """From fixing all calibrated parameters, or the one named (Iskrev's Figure 2)."""
        from dsgesens.report.audit_plots import gain_bars

        results, gains = self._shown(), None
        if calibrated is not None:
            _check_name(calibrated, self.calibrated, "a calibrated parameter")
            gains = column(results["gain_each"], calibrated)
        order = _first(top, ranked(gains or results["gain"]))
        return gain_bars(results, self._labels(), calibrated, order, ax)

    def plot_sensitivity(
        self,
        calibrated: str | None = None,
        ax: Axes | None = None,
        *,
        scale: str | None = None,
        top: int | None = None,
    ) -> Axes:
        """What `shift` predicts, as bars for one parameter (Iskrev's Figure 3) or a map of all.

        `scale` defaults to "sd", or for moments to "elasticity", where that is defined. "se" gives
        the move in the fit's standard errors, under the shifts of the findings.
        """
        from dsgesens.report.audit_plots import heat_map, sensitivity_bars

        if not self.calibrated:
            raise DsgesensError("No parameter is calibrated, so there is no sensitivity to plot.")
        if calibrated is not None:
            _check_name(calibrated, self.calibrated, "a calibrated parameter")
        results = self._shown()
        if scale is None:
            scale = [*defined_scales(results, calibrated), "raw"][0]
        check_choice("scale", scale, SCALES)
        table = results[SCALES[scale].key]
        if calibrated is None:
            order = _first(top, ranked({n: largest(row.values()) for n, row in table.items()}))
            return heat_map(results, self._labels(), scale, order, ax)
        order = _first(top, ranked(column(table, calibrated)))
        return sensitivity_bars(results, self._labels(), calibrated, scale, order, ax)

    def plot_network(
        self,
        parameter: str,
        ax: Axes | None = None,
        *,
        kind: str = "marginal",
        threshold: float = 0.4,
    ) -> Axes:
        """What "marginal" or "conditional" correlations link to `parameter` (Iskrev's Figure 4)."""
        from dsgesens.report.audit_plots import network

        _check_name(parameter, self._names, "a parameter")
        check_choice("kind", kind, ("marginal", "conditional"))
        if not (isinstance(threshold, Real) and 0 < threshold <= 1):
            raise DsgesensError(f"threshold must be above 0 and at most 1, not {threshold!r}.")
        return network(self._shown(), self._labels(), parameter, kind, float(threshold), ax)

    def plot_correlations(self, ax: Axes | None = None) -> Axes:
        """Conditional ones below the diagonal, and marginal ones above (Iskrev's Figure 5)."""
        from dsgesens.report.audit_plots import correlation_matrix

        return correlation_matrix(self._shown(), self._labels(), ax)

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
        """A response with its 95% band, and the wider band if the calibration is uncertain.

        `sd`, `ranges` and `covariance` are as in `standard_errors`. Without them or the audit's own
        `sd`, the calibrated values are as uncertain as the data alone would leave them.
        """
        from dsgesens.report.audit_plots import response_band
        from dsgesens.sensitivity.response_bands import left_by_the_data, responses

        audit, model = cast("Audit", self), self._origin.model
        if model is None:
            raise DsgesensError("Only an audit of a DSGE model has impulse responses.")
        _check_name(shock, model.shocks, "a shock")
        _check_name(variable, model.variables, "a variable")
        if sd is None and ranges is None and covariance is None and self._request.sd:
            sd = self._request.sd
        elif sd is None and ranges is None and covariance is None:
            covariance, held = left_by_the_data(audit)
            if held:
                warn(f"The band takes {listed(held)} as known, as the data give no sd there.")
        uncertainty = {"sd": sd, "ranges": ranges, "covariance": covariance}
        found, notes = responses(
            audit, uncertainty, shock=shock, variables=[variable], periods=periods
        )
        for note in notes:
            warn(note)
        return response_band(found[0], names_in(self._origin, [shock, variable]), ax)

    def _shown(self) -> dict[str, Any]:
        with one_blas_thread():
            return shown(self._results(), fold=False)


def _first(top: int | None, names: list[str]) -> list[str]:
    return names if top is None else names[: check_count("top", top, 1)]


def _check_name(name: object, known: list[str], what: str) -> None:
    if not isinstance(name, str):
        hint = " Pass axes as ax=." * hasattr(name, "figure")
        raise DsgesensError(f"Expected the name of {what}, not {type(name).__name__}.{hint}")
    check_known([name], known, f"{what} of this audit")
