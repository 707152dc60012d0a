"""From the arguments of an audit's plots to what `report` draws."""

from __future__ import annotations

from numbers import Real
from typing import Any

from matplotlib.axes import Axes

from dsgesens.arguments import check_choice, check_count, check_known
from dsgesens.errors import DsgesensError, warn
from dsgesens.report.sentences import listed, ranked
from dsgesens.sensitivity.findings import Findings
from dsgesens.sensitivity.pages.plots import (
    correlation_matrix,
    gain_bars,
    heat_map,
    network,
    response_band,
    sensitivity_bars,
)
from dsgesens.sensitivity.pages.results import ShownMeasures
from dsgesens.sensitivity.pages.scales import (
    SCALES,
    column,
    defined_scales,
    largest,
    shown_measures,
)
from dsgesens.sensitivity.propagation import left_by_the_data, responses


def plot_gains(
    findings: Findings, calibrated: str | None, ax: Axes | None, top: int | None
) -> Axes:
    quadratic = findings.quadratic
    results, gains = _shown(findings), None
    if calibrated is not None:
        _check_name(calibrated, quadratic.calibrated, "a calibrated parameter")
        gains = column(results["gain_each"], calibrated)
    order = _first(top, ranked(gains or results["gain"]))
    return gain_bars(results, quadratic.shown_names(), calibrated, order, ax)


def plot_sensitivity(
    findings: Findings, calibrated: str | None, ax: Axes | None, scale: str | None, top: int | None
) -> Axes:
    quadratic = findings.quadratic
    if not quadratic.calibrated:
        raise DsgesensError("No parameter is calibrated, so there is no sensitivity to plot.")
    if calibrated is not None:
        _check_name(calibrated, quadratic.calibrated, "a calibrated parameter")
    results = _shown(findings)
    if scale is None:
        scale = [*defined_scales(results, calibrated), "raw"][0]
    check_choice("scale", scale, SCALES)
    table = results[SCALES[scale].key]
    if calibrated is None:
        order = _first(top, ranked({n: largest(row.values()) for n, row in table.items()}))
        return heat_map(results, quadratic.shown_names(), scale, order, ax)
    order = _first(top, ranked(column(table, calibrated)))
    return sensitivity_bars(results, quadratic.shown_names(), calibrated, scale, order, ax)


def plot_network(
    findings: Findings, parameter: str, ax: Axes | None, kind: str, threshold: float
) -> Axes:
    quadratic = findings.quadratic
    _check_name(parameter, quadratic.names, "a parameter")
    check_choice("kind", kind, ("marginal", "conditional"))
    if not (isinstance(threshold, Real) and 0 < threshold <= 1):
        raise DsgesensError(f"threshold must be above 0 and at most 1, not {threshold!r}.")
    return network(_shown(findings), quadratic.shown_names(), parameter, kind, float(threshold), ax)


def plot_correlations(findings: Findings, ax: Axes | None) -> Axes:
    return correlation_matrix(_shown(findings), findings.quadratic.shown_names(), ax)


def plot_irf(
    findings: Findings,
    shock: str,
    variable: str,
    ax: Axes | None,
    periods: int,
    sd: Any,
    ranges: Any,
    covariance: Any,
) -> Axes:
    quadratic = findings.quadratic
    model = quadratic.model
    if model is None:
        raise DsgesensError("Only an audit of a DSGE model has impulse responses.")
    _check_name(shock, model.shocks, "a shock")
    _check_name(variable, model.variables, "a variable")
    if sd is None and ranges is None and covariance is None and findings.sd:
        sd = findings.sd
    elif sd is None and ranges is None and covariance is None:
        covariance, held = left_by_the_data(quadratic)
        if held:
            warn(f"The band takes {listed(held)} as known, as the data give no sd there.")
    uncertainty = {"sd": sd, "ranges": ranges, "covariance": covariance}
    found, notes = responses(
        quadratic, uncertainty, shock=shock, variables=[variable], periods=periods
    )
    for note in notes:
        warn(note)
    return response_band(found[0], quadratic.shown_names([shock, variable]), ax)


def _shown(findings: Findings) -> ShownMeasures:
    return shown_measures(findings.measures(), fold=False)


def _first(top: int | None, names: list[str]) -> list[str]:
    return names if top is None else names[: check_count("top", top, 1)]


def _check_name(name: object, known: list[str], what: str) -> None:
    if not isinstance(name, str):
        hint = " Pass axes as ax=." if hasattr(name, "figure") else ""
        raise DsgesensError(f"Expected the name of {what}, not {type(name).__name__}.{hint}")
    check_known([name], known, f"{what} of this audit")
