"""Posteriors that a sampler can get wrong, each with its exact answer.

A case has the arguments of `sample`, and for some parameters a grid with the weight of each point.
"""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
from prior_oracle import distribution, prior_text
from scipy import linalg, special, stats

import dsgesens as ds
from dsgesens.estimation.objective import Parameters
from dsgesens.estimation.priors import freed_parameter
from dsgesens.estimation.smooth import LogLikelihood

FILES = Path(__file__).parent / "cases"


@dataclass
class Case:
    subject: object
    exact: dict  # by name: the points, and their weights
    modes: int | None
    arguments: dict = field(default_factory=dict)


def weighted(x, log_density):
    return x, special.softmax(log_density)


def marginals(grids, log_density):
    """From the log-density on the product of two named grids."""
    weights = special.softmax(log_density)
    return {name: (x, weights.sum(axis=1 - i)) for i, (name, x) in enumerate(grids.items())}


def prior_points(prior, count):
    """Equally likely under the prior."""
    return distribution(*prior).ppf((np.arange(count) + 0.5) / count)


def from_file(name):
    return ds.load_model(FILES / name / "m.mod"), pd.read_csv(FILES / name / "d.csv")["y"].values


def means(load, equations, priors, y, calibrated=""):
    """y0, y1, ... are observed once, each around its equation with the variance 1."""

    def each(text):
        return " ".join(text.format(i, equation) for i, equation in enumerate(equations))

    names = [*priors, *calibrated.split("=")[:-1]]
    lines = " ".join(f"{name}, {prior_text(*prior)};" for name, prior in priors.items())
    model = load(
        f"var {each('y{0}')}; varexo {each('e{0}')}; parameters {' '.join(names)}; {calibrated}"
        f"model(linear); {each('y{0} = {1} + e{0};')} end; varobs {each('y{0}')};"
        f"shocks; {each('var e{0} = 1;')} end; estimated_params; {lines} end;"
    )
    data = pd.DataFrame(np.add.outer([-0.5, 0.5], y), columns=model.observables)
    return model, {"data": data}


def fitting(*gaps):
    """The log-likelihood of `means`, from each series' distance to its equation."""
    return -sum(gap**2 for gap in gaps)


def second_mode_unsampled(load):
    model, y = from_file("second_mode_unsampled")
    theta, sd = np.linspace(-1, 7, 1601), np.linspace(0.05, 1.6, 400)
    beside, axes = linalg.eigh_tridiagonal(np.zeros(len(y)), np.ones(len(y) - 1))
    variances = 1 + theta[:, None] ** 2 + theta[:, None] * beside
    squares, sizes = ((y @ axes) ** 2 / variances).sum(axis=1), np.log(variances).sum(axis=1)
    density = -(squares[:, None] / sd**2 + sizes[:, None]) / 2 - len(y) * np.log(sd)
    density += stats.norm(0.8, 1.5).logpdf(theta)[:, None]
    density += distribution("gamma", 0.7, 0.4).logpdf(sd)
    return Case(model, marginals({"theta": theta, "SE_e": sd}, density), 2)


def nuts_wide_gamma(load):
    model, y = from_file("nuts_wide_gamma")
    mu = prior_points(("gamma", 0.1, 2), 400_000)
    return Case(model, {"mu": weighted(mu, -len(y) * (mu - y.mean()) ** 2 / 2)}, None)


def smc_tails(load):
    model, y = from_file("smc_tails")
    precision = len(y) + 0.1**-2
    mu = prior_points(("normal", y.sum() / precision, precision**-0.5), 10_000)
    return Case(model, {"mu": weighted(mu, 0 * mu)}, 1)


def one_mean(load, equation, y, prior, modes):
    model, data = means(load, [equation], {"m": prior}, [y])
    m = prior_points(prior, 400_000)
    value = pd.eval(equation.replace("^", "**"), local_dict={"m": m})
    return Case(model, {"m": weighted(m, fitting(value - y))}, modes, data)


def three_modes(load):
    return one_mean(load, "3*(m^3 - 4*m)", 1.0, ("normal", 0.5, 2), 3)


def unequal_widths(load):
    """One mode is about 100 times as wide as the other, and the prior evens their masses."""
    return one_mean(load, "60*(m - 2)*(m + 1)*exp(1.5*m - 3)", 0.0, ("normal", 2, 1), 2)


def one_percent(load):
    return one_mean(load, "2*m^2", 8.0, ("normal", 1.15, 1), 2)


def one_hump(load):
    """Two maxima, with hardly a dip between them."""
    return one_mean(load, "m^2", 0.5, ("normal", 0.02, 3), 1)


def u_shaped_beta(load):
    return one_mean(load, "1.5*m", 0.9, ("beta", 0.5, 0.48), None)


def two_sides_of_an_edge(load):
    """Determinate only if |phi| > 1. Both modes press on that edge, and neither is an optimum."""
    model = load(
        "var p y; varexo u e; parameters phi; phi = 1.5; model(linear); phi*p = p(+1) + u; y = e;"
        "end; shocks; var u = 1; var e = 1; end; varobs y;"
        "estimated_params; phi, 1.5, , , normal_pdf, 0.2, 0.9; end;"
    )
    phi = prior_points(("normal", 0.2, 0.9), 100_000)
    exact = {"phi": weighted(phi, np.where(abs(phi) > 1, 0, -np.inf))}
    return Case(model, exact, 2, {"data": pd.DataFrame({"y": [0.1, -0.2]})})


def mode_once_freed(load):
    """Only a*b and a**2 are seen. The second mode needs both signs to change."""
    model, data = means(load, ["4*a*b", "4*a^2"], {"a": ("normal", 0.3, 1)}, [4, 4], "b=1;")
    grid = np.linspace(-3, 3, 1201)
    a, b = grid[:, None], grid
    density = fitting(4 * a * b - 4, 4 * a**2 - 4) - (a - 0.3) ** 2 / 2 - (b - 0.2) ** 2 / 2
    exact = marginals({"a": grid, "b": grid}, density)
    return Case(model, exact, 2, data | {"freed": {"b": "normal_pdf, 0.2, 1"}})


def wide_gamma_beside_others(load):
    """The data see mostly m + b, so b has to move as m leaves the spike."""
    priors = {"m": ("gamma", 0.1, 2), "b": ("normal", 0, 0.15), "r": ("beta", 0.5, 0.2)}
    model, data = means(load, ["20*(m + b)", "4*r"], priors, [11, 3])
    m, r = prior_points(priors["m"], 400_000), prior_points(priors["r"], 10_000)
    m, of_m = weighted(m, stats.norm(m, np.hypot(0.15, 800**-0.5)).logpdf(0.55))
    precision = 800 + 0.15**-2
    centres, counts = np.unique((800 * (0.55 - m) / precision).round(3), return_inverse=True)
    b = np.linspace(-0.7, 0.8, 1501)
    of_b = stats.norm(centres, precision**-0.5).pdf(b[:, None]) @ np.bincount(counts, of_m)
    exact = {"m": (m, of_m), "b": (b, of_b / of_b.sum()), "r": weighted(r, fitting(4 * r - 3))}
    return Case(model, exact, None, data)


def many_spikes(load):
    """Each can be in its spike or out of it, which makes 2**6 peaks."""
    priors = {f"m{i}": [("gamma", 0.1, 2), ("beta", 0.5, 0.48)][i % 2] for i in range(6)}
    y = [2.1, 0.4, 2.3, 0.6, 1.9, 0.5]
    model, data = means(load, list(priors), priors, y)
    points = {name: prior_points(prior, 100_000) for name, prior in priors.items()}
    exact = {n: weighted(m, fitting(m - x)) for (n, m), x in zip(points.items(), y, strict=True)}
    return Case(model, exact, None, data)


def likelihood_problem(load):
    y = np.array([3.5, 4.5])
    problem = ds.LikelihoodProblem(
        {"m": 1.0},
        ["m"],
        contributions=lambda p: -((y - p["m"] ** 2) ** 2) / 2,
        priors={"m": "normal_pdf, 0.25, 1"},
    )
    m = prior_points(("normal", 0.25, 1), 100_000)
    return Case(problem, {"m": weighted(m, fitting(m**2 - 4))}, 2)


@dataclass(frozen=True, eq=False, kw_only=True)
class Students(LogLikelihood):
    """A mixture of Student's t with 6 degrees of freedom, whose tails no normal has."""

    shares: np.ndarray
    centres: np.ndarray
    roots: np.ndarray

    def each(self, values):
        x, power = np.array(list(values.values())), 6 + self.centres.shape[1]
        z = np.einsum("kij,kj->ki", self.roots, x - self.centres)
        spread = 6 + np.sum(z**2, axis=1)
        logs = np.log(self.shares) + np.linalg.slogdet(self.roots)[1] - power / 2 * np.log(spread)
        return logs, -power * np.einsum("kij,ki->kj", self.roots, z) / spread[:, None]

    def terms(self, values):
        return np.logaddexp.reduce(self.each(values)[0], keepdims=True)

    def gradient(self, values, names):
        logs, slopes = self.each(values)
        return special.softmax(logs) @ slopes

    def fisher(self, values, names):
        root = self.roots[self.each(values)[0].argmax()]
        return root.T @ root


def many_parameters(load, size=30):
    """The modes differ in every width and correlation."""
    random, names = np.random.default_rng(0), [f"p{i}" for i in range(size)]
    shares, centres = np.array([0.3, 0.7]), np.outer([-1, 1], random.uniform(0.5, 1.5, size))
    turns = stats.ortho_group.rvs(size, 2, random_state=random)
    roots = np.exp(random.normal(2, 0.5, (2, size, 1))) * turns
    objective = Students(
        name="students",
        parameters=Parameters(dict(zip(names, centres[0], strict=True)), names),
        lines={name: freed_parameter(name, "uniform_pdf, , , -10, 10") for name in names},
        shares=shares,
        centres=centres,
        roots=roots,
    )
    x, scales = np.linspace(-5, 5, 4001), np.linalg.norm(np.linalg.inv(roots), axis=2)
    exact = {
        names[i]: weighted(
            x, np.log(stats.t(6, centres[:, i], scales[:, i]).pdf(x[:, None]) @ shares)
        )
        for i in range(3)
    }
    return Case(objective, exact, 2)


CASES = [
    second_mode_unsampled,
    nuts_wide_gamma,
    smc_tails,
    three_modes,
    unequal_widths,
    one_percent,
    one_hump,
    u_shaped_beta,
    two_sides_of_an_edge,
    mode_once_freed,
    wide_gamma_beside_others,
    many_spikes,
    likelihood_problem,
    many_parameters,
]
