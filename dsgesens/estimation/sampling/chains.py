"""From a posterior mode to draws."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, replace
from functools import partial
from itertools import count
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from dsgesens.arguments import name_list
from dsgesens.arrays import Vector
from dsgesens.errors import DsgesensError, warn
from dsgesens.estimation.fit import Estimates
from dsgesens.estimation.posterior import LogPosterior
from dsgesens.estimation.priors import default_prior, freed_parameter
from dsgesens.estimation.sampling.draws import Draws, Posterior, SamplerSettings, to_posterior
from dsgesens.estimation.sampling.interrupts import Interruption
from dsgesens.estimation.sampling.mixture import Mixture
from dsgesens.estimation.sampling.modes import modes_of
from dsgesens.estimation.sampling.peaks import PeakSearch
from dsgesens.estimation.sampling.processes import run_chains
from dsgesens.estimation.sampling.unbounded import Unbounded
from dsgesens.estimation.search import distinct_optima
from dsgesens.estimation.smooth import SmoothObjective
from dsgesens.numerics.threads import one_blas_thread
from dsgesens.report.progress import progress_line, waiting
from dsgesens.storage import to_json

if TYPE_CHECKING:
    from dsgesens.estimation.sampling.nuts import Nuts
    from dsgesens.estimation.sampling.smc import Smc

UNDRAWN = "Sampling was interrupted before it had made any draws."
_FEWEST_DRAWS = 4

Freed = Mapping[str, str | None] | Iterable[str]


def named_priors(freed: Freed) -> dict[str, str | None]:
    return dict(freed) if isinstance(freed, Mapping) else dict.fromkeys(name_list("freed", freed))


def chosen_priors(
    given: Mapping[str, str | None], values: Mapping[str, float], estimated: Iterable[str]
) -> dict[str, str]:
    """The prior of each freed parameter, as text. A default is announced."""
    priors = {}
    for name, prior in given.items():
        if name in estimated:
            raise DsgesensError(f"{name} is estimated already, so it cannot be freed.")
        priors[name] = default_prior(values[name]) if prior is None else prior
        freed_parameter(name, priors[name])
    if defaults := [f"{name} ~ {priors[name]}" for name in given if given[name] is None]:
        warn(f"Default priors for the freed parameters: {'; '.join(defaults)}.")
    return priors


def freed_posterior(mode: SmoothObjective, priors: Mapping[str, str]) -> LogPosterior:
    """In the estimated parameters and then the freed ones, solved first at the mode."""
    posterior = mode.freeing(priors).posterior()
    posterior.surface.value(posterior.surface.values)
    posterior.check_inside("the calibrated value")
    return posterior


class _Draw(NamedTuple):
    u: Vector
    x: Vector
    statistics: dict[str, Any]
    by_period: Vector
    endogenous_prior: float | None


def draw(
    fit: Estimates,
    priors: dict[str, str],
    method: str,
    settings: SamplerSettings,
    progress: bool,
    interruption: Interruption,
) -> Posterior:
    """Sample the posterior whose mode is `fit`, with the parameters in `priors` freed."""
    mode = fit._objective()
    assert isinstance(mode, SmoothObjective)
    posterior = freed_posterior(mode, priors)
    with one_blas_thread():
        with waiting("looking for modes", progress):
            peaks = _searched(fit, mode, priors, posterior, settings)
        with waiting("sampling", progress), progress_line(progress) as show:
            mixture, chains = _run(mode, peaks, method, settings, interruption, show)
    stored = {**asdict(settings), "method": method, "freed": priors}
    stored |= {"interrupted": interruption.happened, "search_finished": peaks.is_finished}
    del stored["cores"]  # the draws do not depend on it
    found = _assembled(fit, mode, mixture, peaks.of_fit, _equally_long(chains), stored)
    warn(*posterior.surface.notes, *Draws(found).diagnostics["warnings"])
    return found


def _searched(
    fit: Estimates,
    mode: SmoothObjective,
    priors: Mapping[str, str],
    posterior: LogPosterior,
    settings: SamplerSettings,
) -> PeakSearch:
    """From the fit, the other optima that it names, and a search of what is sampled."""
    names, own = posterior.surface.names, posterior.surface.values

    def as_vector(values: Mapping[str, float]) -> Vector:
        return np.array([values.get(name, value) for name, value in zip(names, own, strict=True)])

    sampled = mode.freeing(priors).for_tasks()
    optima = [other["estimates"] for other in fit.other_optima]
    if priors or mode.search.starts is not None:  # else the fit is from this very search
        optima += [optimum.estimates for optimum in distinct_optima(sampled)]
    # With the fit's seed, the starts would be those that it has tried.
    search = replace(mode.search, seed=mode.search.seed + settings.seed + 1)
    starts = map(as_vector, replace(sampled, search=search).other_starts())
    iterations = settings.chains * (settings.tune + settings.draws)
    peaks = PeakSearch(Unbounded(posterior), own, iterations)
    peaks.explore(map(as_vector, optima), starts)
    return peaks


def _run(
    mode: SmoothObjective,
    peaks: PeakSearch,
    method: str,
    settings: SamplerSettings,
    interruption: Interruption,
    show: Callable[[str], None],
) -> tuple[Mixture, list[list[_Draw]]]:
    """The parts as the sampler left them, and each chain's draws until the end or an interrupt."""
    with warnings.catch_warnings(action="ignore", category=FutureWarning):  # ArviZ's notice
        from dsgesens.estimation.sampling.nuts import Nuts
        from dsgesens.estimation.sampling.smc import Smc

    chains: list[list[_Draw]] = [[] for _ in range(settings.chains)]
    tuned, drawn = count(1), count(1)

    def tick() -> None:
        interruption.check()
        show(f"tuning: {next(tuned)} iterations")

    def receive(number: int, draws: list[_Draw]) -> None:
        interruption.check()
        chains[number] += draws
        for _ in draws:
            show(f"sampling: {next(drawn)} of {settings.chains * settings.draws} draws")
        if not draws:
            tick()

    seeds = np.random.SeedSequence(settings.seed).spawn(settings.chains)
    random, mixture = np.random.default_rng(settings.seed), peaks.mixture()
    with interruption.ending_early():
        nuts = Nuts(mixture, settings)
        while not nuts.run_pilot(random, tick, peaks.follow):  # the search's budget ends this
            nuts = Nuts(peaks.mixture(), settings)
        mixture = nuts.mixture
        sampler = nuts if method == "nuts" else Smc(mixture, settings)
        chain = partial(_chain, sampler, seeds, mode.has_endogenous_prior)
        run_chains(chain, settings.chains, settings.cores, receive)
    return mixture, chains


def _chain(
    sampler: Nuts | Smc, seeds: Sequence[np.random.SeedSequence], is_endogenous: bool, number: int
) -> Iterator[list[_Draw]]:
    """The draws of each step, completed at once: a scheduler leaves little time after a signal."""
    target = sampler.mixture.unbounded

    def completed(u: Vector, statistics: dict[str, Any]) -> _Draw:
        x, surface = target.parameters(u), target.posterior.surface
        terms = surface.by_period(x)
        endogenous = surface.value(x) - terms.sum() if is_endogenous else None
        return _Draw(u, x, statistics, terms, endogenous)

    for points in sampler.chain(np.random.default_rng(seeds[number]), number):
        yield [completed(*point) for point in points]


def _equally_long(chains: list[list[_Draw]]) -> list[list[_Draw]]:
    """Cut where the most draws survive."""
    lengths = sorted(map(len, chains), reverse=True)
    length = max(reversed(lengths), key=lambda cut: cut * sum(n >= cut for n in lengths))
    if length < _FEWEST_DRAWS:
        raise KeyboardInterrupt(UNDRAWN)
    return [chain[:length] for chain in chains if len(chain) >= length]


def _assembled(
    fit: Estimates,
    mode: SmoothObjective,
    mixture: Mixture,
    of_fit: Vector,
    chains: list[list[_Draw]],
    settings: dict[str, Any],
) -> Posterior:
    def gathered(field: Callable[[_Draw], Any]) -> Any:
        return np.array([[field(each) for each in chain] for chain in chains])

    posterior, x = mixture.unbounded.posterior, gathered(lambda each: each.x)
    names, pointwise = list(posterior.surface.names), gathered(lambda each: each.by_period)
    assert posterior.prior is not None
    log_priors = dict(zip(names, np.moveaxis(posterior.prior.terms(x), 2, 0), strict=True))
    if mode.has_endogenous_prior:
        log_priors["endogenous_prior"] = gathered(lambda each: each.endogenous_prior)
    statistics = {
        key: np.array([[each.statistics[key] for each in chain] for chain in chains])
        for key in chains[0][0].statistics
    }
    statistics["lp"] = pointwise.sum(axis=2) + sum(log_priors.values())
    modes, statistics["mode"] = modes_of(mixture, of_fit, gathered(lambda each: each.u))
    groups = {
        "posterior": dict(zip(names, np.moveaxis(x, 2, 0), strict=True)),
        "log_prior": log_priors,
        "sample_stats": statistics,
    }
    settings = settings | {"modes": modes, "names": names}
    return to_posterior(groups, pointwise, mode.observations(), to_json(fit._stored()), settings)
