"""The log data density from draws, by bridge sampling (Meng and Wong 1996)."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy import linalg, optimize, special

from dsgesens.arrays import Matrix, Vector
from dsgesens.errors import DsgesensError
from dsgesens.estimation.objective import Optimum
from dsgesens.estimation.posterior import LogPosterior, required_priors
from dsgesens.estimation.priors import JointPrior
from dsgesens.estimation.sampling.chains import freed_posterior
from dsgesens.estimation.sampling.draws import Draws
from dsgesens.estimation.search import distinct_optima
from dsgesens.estimation.smooth import SmoothObjective
from dsgesens.numerics.threads import one_blas_thread

# Each block of draws meets a proposal that is fitted to the two blocks before it. If two blocks
# served each other, their errors would be correlated, and the stated error too small.
_BLOCKS = 5
_FEWEST, _FEWEST_EACH = 100, 10  # draws: in all, and further ones for each parameter
_LARGE_ERROR, _LARGEST_ERROR = 0.1, 0.3
_HIGHEST_R_HAT = 1.1
_FEWEST_SHARED = 10  # proposals in the posterior, below which the error is itself unknown
_NEGLIGIBLE = 10.0  # how far below every draw a peak must be, in logs, to have no mass
_SCORES = np.linspace(-2, 2, 9)  # the normal scores at which a proposal matches the quantiles
_ROUNDED = 1e-12  # relative: this near to a prior's end, a draw does not say how near it is
_LOG_ROOT = math.log(2 * math.pi) / 2


def bridge_density(
    objective: SmoothObjective, draws: Draws, seed: int
) -> tuple[float, float, list[str]]:
    """The log of the integral of likelihood times prior, its Monte Carlo error, and warnings.

    `objective` is the mode's. What the draws freed is freed here, unless it is estimated already.
    """
    _check_mixing(draws)
    chains, length, size = draws.values.shape
    objective, estimated = replace(objective, is_mode=True), objective.parameters.estimated
    freed = {name: text for name, text in draws.settings["freed"].items() if name not in estimated}
    posterior, x = freed_posterior(objective, freed), draws.values.reshape(-1, size)
    random, probits = np.random.default_rng(seed), _Probits(posterior)
    modes = np.zeros(len(x)) if (labels := _stored(draws, "mode")) is None else labels
    blocks = np.tile(np.arange(length) * _BLOCKS // length, chains)
    with one_blas_thread():
        values, w = _log_posteriors(posterior, x, _stored(draws, "lp")), probits.of(x, random)
        if "modes" not in draws.settings:
            _check_old_draws(objective.freeing(freed), x, values, bool(probits.spiked))
        of_draws, of_proposals = values + probits.log_jacobian(w, x), np.empty(len(x))
        for block in range(_BLOCKS):
            own, before = blocks == block, np.isin((block - blocks) % _BLOCKS, (1, 2))
            proposal = _Proposal(w[before], modes[before])
            new = proposal.draw(int(own.sum()), random)
            at = probits.parameters(new)
            there = np.array([*map(posterior.value, at)]) + probits.log_jacobian(new, at)
            there[np.isnan(there)] = -np.inf
            of_proposals[own] = there - proposal.log_density(new)
            of_draws[own] -= proposal.log_density(w[own])
    value, error = _bridge(of_draws.reshape(chains, length), of_proposals)
    if not error <= _LARGEST_ERROR:
        raise _refusal(f"its Monte Carlo error would be above {_LARGEST_ERROR}")
    notes = []
    if error > _LARGE_ERROR:
        notes.append(
            f"The log data density has a Monte Carlo error of {error:.2f}. Take more draws."
        )
    if draws.settings.get("search_finished") is False:
        notes.append("The log data density is too low if the search for modes missed any.")
    return value, error, notes


def _refusal(reason: str, remedy: str = "Take more draws.") -> DsgesensError:
    return DsgesensError(f"Bridge sampling gives no data density: {reason}. {remedy}")


def _check_mixing(draws: Draws) -> None:
    chains, length, size = draws.values.shape
    if chains * length < (needed := _FEWEST + _FEWEST_EACH * size):
        raise _refusal(f"it needs {needed} draws for this model, and there are {chains * length}")
    r_hats = np.array([row["r_hat"] for row in draws.diagnostics["summary"].values()], float)
    if not r_hats.max() < _HIGHEST_R_HAT:
        raise _refusal(f"the chains disagree, with an R-hat above {_HIGHEST_R_HAT}")
    if np.isnan(np.array([mode["mcse"] for mode in draws.diagnostics["modes"]], float)).any():
        raise _refusal("the chains seldom entered one of the modes")


def _check_old_draws(sampled: SmoothObjective, x: Matrix, values: Vector, has_spike: bool) -> None:
    """A file with no list of modes is from a sampler that kept to one, and that cut off spikes."""

    def is_missed(optimum: Optimum) -> bool:
        peak = np.array([*optimum.estimates.values()])
        is_outside = abs(peak - x.mean(axis=0)) > np.ptp(x, axis=0)
        return bool(is_outside.any() and optimum.value > values.min() - _NEGLIGIBLE)

    if has_spike or any(map(is_missed, distinct_optima(sampled.for_tasks()))):
        reason = "an older sampler made these draws, and may have missed part of the posterior"
        raise _refusal(reason, "Sample again.")


def _bridge(of_draws: Matrix, of_proposals: Vector) -> tuple[float, float]:
    """From log(posterior / proposal) at equally many draws of each. The first are by chain.

    The error is Frühwirth-Schnatter's (2004), with the chains' effective sample size.
    """
    import arviz as az

    def terms(value: float) -> tuple[Matrix, Vector]:
        return special.expit(value - of_draws), special.expit(of_proposals - value)

    def gap(value: float) -> float:
        first, second = terms(value)
        return float(first.mean() - second.mean())

    value = optimize.brentq(gap, of_draws.min() - 50, of_draws.max() + 50)
    first, second = terms(value)
    if second.sum() < _FEWEST_SHARED:
        return value, math.inf
    variance = first.var() / float(az.ess(first, method="mean")) + second.var() / len(second)
    return value, float(variance**0.5 / second.mean())


def _stored(draws: Draws, name: str) -> Vector | None:
    """The sampler's, for the draws that the user has kept; None if it is not there."""
    kept = draws.posterior.posterior
    with suppress(AttributeError, KeyError):
        found = draws.posterior.sample_stats[name].sel(chain=kept["chain"], draw=kept["draw"])
        return np.asarray(found.transpose("chain", "draw")).ravel()
    return None


def _log_posteriors(posterior: LogPosterior, x: Matrix, stored: Vector | None) -> Vector:
    """The stored ones, if a few show that the draws are of this posterior."""
    checked = np.arange(len(x)) if stored is None else np.linspace(0, len(x) - 1, 20).astype(int)
    values = np.array([posterior.value(each) for each in x[checked]])
    if np.isfinite(values).all():
        if stored is None:
            return values
        if np.ptp(gaps := values - stored[checked]) < 0.01:
            return np.asarray(stored + gaps.mean())
    raise _refusal("the draws are not from this model's posterior", "Sample again.")


class _Probits:
    """Coordinates w without bounds: Phi(w) is the share of a parameter's range that is below it.

    If its prior has an infinite density, it is the share of that prior's mass. The sampler's own
    coordinates would not do, as a draw that is rounded to such a prior's end has lost them.
    """

    def __init__(self, posterior: LogPosterior) -> None:
        priors, self._box = required_priors(posterior.parameters), posterior.box
        self.spiked = {i: p for i, p in enumerate(priors) if p.power > 0 and min(p.a, p.b) < 0}
        self._start, end = self._box.lower.copy(), self._box.upper.copy()
        for i, prior in self.spiked.items():
            # As in `Unbounded`, the mass within rounding of an end counts as on the bound.
            low, high = prior.inner_ends
            self._start[i] = 0.0 if self._start[i] == low else prior.below(self._start[i])
            end[i] = 1.0 if end[i] == high else prior.below(end[i])
        self._width = end - self._start

    def of(self, x: Matrix, random: np.random.Generator) -> Matrix:
        """A draw that is within rounding of an end gets a random place in the mass there."""
        places = x.copy()
        for i, prior in self.spiked.items():
            places[:, i] = [prior.below(each) for each in x[:, i]]
            if prior.b >= 0 and places[:, i].max() > 1 - _ROUNDED:
                raise _refusal("the draws lie too far in a prior's tail", "Widen that prior.")
            outer = self._start[i], self._start[i] + self._width[i]
            for end, inward, last in zip((prior.low, prior.high), (1, -1), outer, strict=True):
                near = _ROUNDED * (abs(end) + abs(prior.mean))
                if math.isfinite(end) and (is_near := abs(x[:, i] - end) < near).any():
                    span = prior.below(end + inward * near) - last
                    places[is_near, i] = last + span * random.uniform(size=is_near.sum())
        return np.asarray(
            special.ndtri(((places - self._start) / self._width).clip(1e-300, 1 - 1e-16))
        )

    def parameters(self, w: Matrix) -> Matrix:
        x = self._start + self._width * special.ndtr(w)
        for i, prior in self.spiked.items():
            x[:, i] = [prior.quantile(min(share, 1.0)) for share in x[:, i]]
        return np.asarray(x.clip(self._box.lower, self._box.upper))

    def log_jacobian(self, w: Matrix, x: Matrix) -> Vector:
        """log |dx/dw|, for each row."""
        priors = JointPrior(list(self.spiked.values())).terms(x[:, list(self.spiked)])
        return np.asarray((np.log(self._width) - w**2 / 2 - _LOG_ROOT).sum(1) - priors.sum(1))


class _Copula:
    """A normal copula, with margins that are piecewise linear in their normal scores."""

    def __init__(self, w: Matrix) -> None:
        knots, far = np.quantile(w, special.ndtr(_SCORES), axis=0), 1e3 * w.std(axis=0)
        knots += 1e-6 * far * _SCORES[:, None]  # repeated draws must not make two of them equal
        self._knots = np.vstack([knots[0] - far, knots, knots[-1] + far]).T
        self._scores = np.array([_SCORES[0] - 1e3, *_SCORES, _SCORES[-1] + 1e3])
        self._root = np.linalg.cholesky(np.atleast_2d(np.corrcoef(self._to_scores(w)[0])))

    def draw(self, count: int, random: np.random.Generator) -> Matrix:
        z = self._root @ random.standard_normal((len(self._root), count))
        return np.transpose(
            [np.interp(a, self._scores, b) for a, b in zip(z, self._knots, strict=True)]
        )

    def log_density(self, w: Matrix) -> Vector:
        z, log_slopes = self._to_scores(w)
        white = linalg.solve_triangular(self._root, z, lower=True)
        return np.asarray(
            (log_slopes - white**2 / 2 - _LOG_ROOT).sum(0) - np.log(self._root.diagonal()).sum()
        )

    def _to_scores(self, w: Matrix) -> tuple[Matrix, Matrix]:
        """With a row for each parameter, and the logs of their slopes in w."""
        z = np.array([np.interp(a, b, self._scores) for a, b in zip(w.T, self._knots, strict=True)])
        slopes = np.diff(self._scores) / np.diff(self._knots)
        return z, np.log(np.take_along_axis(slopes, np.searchsorted(_SCORES, z), axis=1))


class _Proposal:
    """A copula for each mode with enough draws. The others count by their share of the draws."""

    def __init__(self, w: Matrix, modes: Vector) -> None:
        groups = [w[modes == mode] for mode in np.unique(modes)]
        groups = [each for each in groups if len(np.unique(each, axis=0)) > 2 * w.shape[1] + 10]
        if not groups:
            raise _refusal("no mode has enough distinct draws")
        self._parts = [_Copula(each) for each in groups]
        self._shares = np.array([*map(len, groups)]) / sum(map(len, groups))

    def draw(self, count: int, random: np.random.Generator) -> Matrix:
        counts = random.multinomial(count, self._shares)
        return np.vstack([p.draw(n, random) for p, n in zip(self._parts, counts, strict=True)])

    def log_density(self, w: Matrix) -> Vector:
        each = np.transpose([part.log_density(w) for part in self._parts])
        return np.asarray(special.logsumexp(each + np.log(self._shares), axis=1))
