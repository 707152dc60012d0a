"""The tables on a fit's parameters: priors and posteriors, their densities, and slices."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np
import pandas as pd
from scipy import special

from dsgesens.arrays import Vector
from dsgesens.errors import SolutionError
from dsgesens.estimation.fit import Estimates
from dsgesens.estimation.hyperparameters import MOMENTS, Hyperparameter
from dsgesens.estimation.posterior import required_priors
from dsgesens.estimation.priors import JointPrior, described_prior
from dsgesens.estimation.problem import objective_behind
from dsgesens.estimation.sampling.draws import Draws
from dsgesens.estimation.smooth import SmoothObjective
from dsgesens.numerics.optimiser import Bounds
from dsgesens.numerics.threads import one_blas_thread
from dsgesens.outputs.tables import SUMMARY
from dsgesens.parallel import Running
from dsgesens.readers.dynare.definition import EstimatedParameter

_CELLS = 200  # of the grid for a posterior, and of that for its prior
_MARGIN = 3  # the most that a prior adds on each side, in widths of the posterior's grid
_STEPS = 20  # of a slice, on each side of the optimum
_LEAST_FALL, _MOST_FALL = 2.0, 20.0  # of the objective, at the ends of a slice


def parameter_table(
    fit: Estimates, draws: Draws | None, level: float, added: pd.Series | None = None
) -> pd.DataFrame:
    """As `Tables.parameters`. A parameter that only the draws freed has no mode.

    `added` is the sd that an uncertain calibration adds, by name.
    """
    names, lines, box = _estimated(fit, draws)
    wider = pd.Series(added, dtype=float).reindex(names, fill_value=0.0).to_numpy()
    table = pd.DataFrame(index=pd.Index(names, name="parameter"))
    table["prior"] = [described_prior(line) for line in lines] or None
    for moment in MOMENTS:
        table[f"prior_{moment}"] = [Hyperparameter(line, moment).value for line in lines] or np.nan
    table["mode"] = fit.estimates
    if draws is None:
        value, sd = fit.estimates[names].to_numpy(), fit.standard_errors[names].to_numpy()
        sd = np.hypot(sd, wider)
        reach = special.ndtri((1 + level) / 2) * np.array([-sd, sd])
        ends = np.clip(value + reach, box.lower, box.upper)
    else:
        import arviz as az

        x = draws.values.reshape(-1, len(names)).T
        value, sd = x.mean(axis=1), np.hypot(x.std(axis=1, ddof=1), wider)
        x = x + wider[:, None] * np.random.default_rng(0).standard_normal(x.shape[1])
        ends = np.clip(np.transpose([az.hdi(each, level) for each in x]), box.lower, box.upper)
    table[SUMMARY] = np.transpose([value, sd, *ends])
    return table


def density_curves(fit: Estimates, draws: Draws | None) -> pd.DataFrame | None:
    """As `Tables.densities`; None without priors.

    Without draws, the posterior is NaN unless the fit converged and the standard error is finite.
    """
    names, lines, box = _estimated(fit, draws)
    curves = {}
    for i, prior in enumerate(required_priors(lines)):
        name, bounds = names[i], (box.lower[i], box.upper[i])
        if draws is None:
            sd = fit.standard_errors[name] if fit.converged else math.nan
            x, density = _normal_curve(fit.estimates[name], sd, *bounds)
        else:
            x, density = _kernel_curve(draws.values[..., i].ravel().clip(*bounds), *bounds)
        ends = np.array([prior.quantile(0.005), prior.quantile(0.995)])
        if is_known := np.isfinite(density).all():
            ends = ends.clip(x[0] - _MARGIN * np.ptp(x), x[-1] + _MARGIN * np.ptp(x))
        wide = _midpoints(*np.clip([min(ends[0], x[0]), max(ends[1], x[-1])], *bounds))
        beside = abs(wide - x.mean()) > np.ptp(x) * (0.5 + 1 / _CELLS)  # beyond its outer cells
        grid = np.union1d(x, wide[beside]) if is_known else wide
        columns = {
            "prior": np.exp(JointPrior([prior]).terms(grid[:, None])[:, 0]),
            "posterior": np.interp(grid, x, density, 0, 0) if is_known else np.nan,
        }
        curves[name] = pd.DataFrame(columns, grid)
    return pd.concat(curves, names=["parameter", "x"]) if curves else None


def slices(fit: Estimates) -> pd.DataFrame | None:
    """As `Tables.slices`; None without a likelihood. Without priors, "logposterior" is NaN."""
    objective = objective_behind(fit, Running())
    if not isinstance(objective, SmoothObjective):
        return None
    posterior, names = objective.posterior(), objective.parameters.estimated
    likelihood, box, centre = objective.surface(names), posterior.box, posterior.surface.values

    def along(function: Callable[[Vector], float], i: int, value: float) -> float:
        x = centre.copy()
        x[i] = value
        with suppress(SolutionError, np.linalg.LinAlgError):
            if box.lower[i] <= value <= box.upper[i] and math.isfinite(found := function(x)):
                return found
        return math.nan

    # From where a prior's density is infinite, the posterior plunges over any range.
    in_spike = box.touches(centre) & (posterior.prior_curvature(centre) < 0)
    widest = np.where(in_spike, box.upper - box.lower, box.ranges(centre))
    counts_priors, curves = objective.is_mode or objective.has_endogenous_prior, {}
    with one_blas_thread():
        for i, name in enumerate(names):
            of_data, height = (partial(along, each.value, i) for each in (likelihood, posterior))
            error, bounds = fit.standard_errors[name], (box.lower[i], box.upper[i])
            span = min(3 * error if error > 0 else math.inf, widest[i])
            grid = _slice_grid(of_data if in_spike[i] else height, centre[i], span, *bounds)
            columns = {
                "loglikelihood": [*map(of_data, grid)],
                "logposterior": [*map(height, grid)] if counts_priors else np.nan,
            }
            curves[name] = pd.DataFrame(columns, grid)
    return pd.concat(curves, names=["parameter", "x"])


def _estimated(
    fit: Estimates, draws: Draws | None
) -> tuple[list[str], list[EstimatedParameter], Bounds]:
    """The names, their lines if the priors count, and their bounds."""
    objective = objective_behind(fit, Running())
    names = list(fit.estimates.index) if draws is None else draws.names
    if not isinstance(objective, SmoothObjective):
        return names, [], objective.parameters.box(names)
    posterior = objective.freeing(draws.settings["freed"] if draws else {}).posterior(names)
    return names, list(posterior.parameters) if objective.is_mode else [], posterior.box


def _midpoints(low: float, high: float) -> Vector:
    """They keep clear of the ends, where a prior's density can be infinite."""
    return low + (high - low) * (np.arange(_CELLS) + 0.5) / _CELLS


def _normal_curve(mode: float, sd: float, low: float, high: float) -> tuple[Vector, Vector]:
    """Cut at the bounds, and rescaled."""
    if not 0 < sd < math.inf:
        return np.array([mode]), np.array([np.nan])
    x = _midpoints(max(mode - 4 * sd, low), min(mode + 4 * sd, high))
    mass = special.ndtr((high - mode) / sd) - special.ndtr((low - mode) / sd)
    return x, np.exp(-(((x - mode) / sd) ** 2) / 2) / (sd * math.sqrt(2 * math.pi) * mass)


def _kernel_curve(draws: Vector, low: float, high: float) -> tuple[Vector, Vector]:
    """Without the few draws that lie far out in a long tail, which would take up the whole grid."""
    import arviz as az

    first, last = np.quantile(draws, [0.005, 0.995])
    if not (margin := (last - first) / 4) > 1e-9 * abs(first):
        return np.array([first]), np.array([np.nan])
    low, high = max(first - margin, low), min(last + margin, high)
    kept = draws[(low <= draws) & (draws <= high)]
    x, density = az.kde(kept, custom_lims=(low, high), grid_len=_CELLS)[:2]
    # ArviZ's does not integrate to 1 if its bandwidth is less than a cell.
    return x, density / (density.mean() * (high - low)) * len(kept) / len(draws)


def _slice_grid(
    height: Callable[[float], float], centre: float, span: float, low: float, high: float
) -> Vector:
    """At most `span` each way, and no further than it takes to show the fall from the centre."""
    top = height(centre)
    for _ in range(30):
        if any(top - height(centre + side * span / 2) < _LEAST_FALL for side in (-1, 1)):
            break
        span /= 2
    sides = []
    # It stops short of a bound, where a prior's density can be infinite.
    for step in np.clip([-span, span], 0.99 * (low - centre), 0.99 * (high - centre)):
        points = np.linspace(centre, centre + step, _STEPS + 1)
        # A plunge on one side, as where a variance nears 0, would flatten all the rest.
        while top - height(points[-1]) > _MOST_FALL:
            points = np.linspace(centre, points[-3], _STEPS + 1)
        sides.append(points)
    return np.unique(sides)
