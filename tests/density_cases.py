"""Posteriors with a known data density and exact draws. Run it to measure the bridge's accuracy."""

from dataclasses import dataclass, replace
from types import SimpleNamespace

import numpy as np
import posterior_cases
from prior_oracle import distribution, prior_text
from scipy import signal, special, stats

from dsgesens.errors import DeterminacyError
from dsgesens.estimation.objective import Parameters
from dsgesens.estimation.priors import freed_parameter
from dsgesens.estimation.sampling.bridge import bridge_density
from dsgesens.estimation.sampling.draws import Draws, to_posterior
from dsgesens.estimation.smooth import LogLikelihood


@dataclass(frozen=True, eq=False, kw_only=True)
class Separable(LogLikelihood):
    """Each parameter has a log-likelihood of its own."""

    factors: list
    gradient = fisher = None

    def terms(self, values):
        terms = np.array([f(x) for f, x in zip(self.factors, values.values(), strict=True)])
        if np.isinf(terms).any():
            raise DeterminacyError("It is indeterminate.")
        return terms


def separable(*pairs, mode=lambda x: 0 * x[..., 0]):
    """Of pairs of a prior and a log-likelihood, by quadrature over the prior's quantiles."""
    ends, names = np.linspace(0, 1, 200_001), [f"p{i}" for i in range(len(pairs))]
    priors, factors = zip(*pairs, strict=True)
    quantiles = [distribution(*prior).ppf for prior in priors]
    points = {p: q((ends[1:] + ends[:-1]) / 2) for p, q in zip(priors, quantiles, strict=True)}
    masses = [np.cumsum([0, *np.exp(f(points[p]))]) / (len(ends) - 1) for p, f in pairs]
    objective = Separable(
        name="separable",
        parameters=Parameters({n: p[1] for n, p in zip(names, priors, strict=True)}, names),
        lines={n: freed_parameter(n, prior_text(*p)) for n, p in zip(names, priors, strict=True)},
        is_mode=True,
        factors=factors,
    )
    box = objective.posterior().box

    def from_normals(z):
        each = zip(quantiles, masses, special.ndtr(z), strict=False)
        x = np.stack([q(np.interp(s * m[-1], m, ends)) for q, m, s in each], axis=2)
        return x.clip(box.lower, box.upper), mode(x)

    exact = sum(np.log(mass[-1]) for mass in masses)
    return SimpleNamespace(objective=objective, exact=exact, from_normals=from_normals)


def near(centre, sd):
    return lambda x: -(((x - centre) / sd) ** 2) / 2


def skewed():
    priors = [("gamma", 0.5, 0.4), ("beta", 0.8, 0.1), ("inv_gamma", 0.1, 2), ("uniform", 0.5, 0.3)]
    return separable(*[(prior, near(1, 0.4)) for prior in priors])


def three_modes():
    pair = ("normal", 0.5, 2), lambda m: -((3 * (m**3 - 4 * m) - 1) ** 2)
    return separable(pair, mode=lambda x: np.digitize(x[..., 0], [-1, 1]))


def infinite_priors():
    """Much of each prior lies within rounding of an end."""
    return separable(
        (("gamma", 0.1, 2), near(0.5, 0.15)),
        (("beta", 0.95, 0.15), near(0.9, 0.1)),
        (("beta", 0.5, 0.48), near(0.5, 0.2)),
    )


def edge():
    """A fifth of the prior is indeterminate, and the posterior presses on that part."""
    pair = ("normal", 1.5, 0.6), lambda x: np.where(x > 1, near(0.8, 0.3)(x), -np.inf)
    return separable(pair, (("normal", 0, 1), near(1, 0.5)))


def two_modes_in_30_parameters():
    objective = posterior_cases.many_parameters(None).subject
    objective, inverses = replace(objective, is_mode=True), np.linalg.inv(objective.roots)

    def from_normals(z):
        modes = (special.ndtr(z[-1]) > objective.shares[0]).astype(int)
        t = z[:30] / np.sqrt(stats.chi2(6).ppf(special.ndtr(z[-2])) / 6)
        return objective.centres[modes] + np.einsum("cdij,jcd->cdi", inverses[modes], t), modes

    peak = stats.multivariate_t(np.zeros(30), df=6).logpdf(np.zeros(30))
    exact = -18 * np.log(6) - peak - 30 * np.log(20)
    return SimpleNamespace(objective=objective, exact=exact, from_normals=from_normals)


def exact_draws(case, seed, length=1000, persistence=0.0):
    """Two chains, made from normal autoregressions with this persistence."""
    names = list(case.objective.parameters.estimated)
    shocks = np.random.default_rng([seed, 1]).standard_normal((len(names) + 2, 2, length))
    shocks[..., 1:] *= (1 - persistence**2) ** 0.5
    x, modes = case.from_normals(signal.lfilter([1], [1, -persistence], shocks))
    groups = {
        "posterior": dict(zip(names, np.moveaxis(x, 2, 0), strict=True)),
        "sample_stats": {"mode": modes},
    }
    settings = {"names": names, "freed": {}, "modes": [], "interrupted": False}
    settings |= {"method": "exact", "seed": seed}
    return Draws(to_posterior(groups, np.zeros((2, length, 1)), None, "{}", settings))


def misses(case, seeds, **how):
    """Each seed's distance from the truth, and its stated error."""
    found = [bridge_density(case.objective, exact_draws(case, s, **how), s)[:2] for s in seeds]
    return (np.array(found) - [case.exact, 0]).T


CASES = [skewed, three_modes, infinite_priors, edge, two_modes_in_30_parameters]

if __name__ == "__main__":
    for make in CASES:
        seeds = range(40 if make is two_modes_in_30_parameters else 200)
        for persistence in (0.0, 0.8):
            miss, error = misses(make(), seeds, persistence=persistence)
            print(
                f"{make.__name__}, persistence {persistence}: bias {miss.mean():.4f}, "
                f"actual {np.mean(miss**2) ** 0.5:.4f}, stated {error.mean():.4f}, "
                f"covered {np.mean(abs(miss) < 1.96 * error):.1%}"
            )
