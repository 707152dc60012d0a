"""Simulators with fixed draws, against the closed forms of their populations."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from scipy.stats import norm

import dsgesens as ds

pytestmark = pytest.mark.filterwarnings("ignore:The result depends on the difference step")
QUARTILES, AGES = np.array([0.25, 0.5, 0.75]), np.arange(1, 6)
TRUTH = {"mu": 1.0, "sigma": 0.5, "tau": 0.4}


def draws(seed, *shape):
    return np.random.default_rng(seed).standard_normal(shape)


def income(p, z):
    return np.exp(p["mu"] + p["sigma"] * z[0] + p["tau"] * z[1])


def quantiles(p, levels=QUARTILES):
    return np.exp(p["mu"] + np.hypot(p["sigma"], p["tau"]) * norm.ppf(levels))


def hazards(p, z):
    alive = np.cumprod(norm.cdf(z) > exits(p)[:, None], axis=0).sum(axis=1)
    return 1 - alive / np.r_[z.shape[1], alive[:-1]]


def exits(p):
    return expit(-p["mu"] + p["sigma"] * AGES / 5 - p["tau"] * AGES**2 / 25)


SIMULATORS = {
    "quartiles": (lambda p, z: np.quantile(income(p, z), QUARTILES), quantiles),
    "a large mean beside deciles": (
        lambda p, z: [1e4 * p["mu"] + 3e3 * p["tau"], *np.quantile(income(p, z), [0.1, 0.9])],
        lambda p: [1e4 * p["mu"] + 3e3 * p["tau"], *quantiles(p, [0.1, 0.9])],
    ),
    "medians by age": (
        lambda p, z: np.median(np.log(income(p, [AGES[:, None] / 3 + z, 1 + z[::-1]])), axis=1),
        lambda p: p["mu"] + p["sigma"] * AGES / 3 + p["tau"],
    ),
    "probit shares": (
        lambda p, z: (p["sigma"] * AGES[:, None] + p["tau"] + z > 2 * p["mu"]).mean(axis=1),
        lambda p: norm.cdf(p["sigma"] * AGES + p["tau"] - 2 * p["mu"]),
    ),
    "hazards": (hazards, exits),
}  # fmt: skip


def jacobian(function, values):
    """As `propagate` finds it, with a column for each parameter."""
    audit = ds.audit_jacobians([1], [np.zeros(len(values))], None, {"idle": 1}, values)
    return audit.propagate(function, workers=1, progress=False)["direct"].to_numpy()


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("name", SIMULATORS)
def test_slopes_are_the_populations_and_come_with_a_warning(name, seed):
    (simulated, exact), z = SIMULATORS[name], draws(seed, 5, 10_000)
    with pytest.warns(ds.DsgesensWarning, match=r"trend is used, with an error of about \d+%"):
        found = jacobian(lambda p: simulated(p, z), TRUTH)
    expected, levels = jacobian(exact, TRUTH), np.array(exact(TRUTH))[:, None]
    gaps, sizes = (np.linalg.norm(each / levels, axis=0) for each in (found - expected, expected))
    assert (gaps < 0.2 * sizes).all()


def test_smooth_outputs_of_a_simulator_stay_exact():
    z = draws(0, 2, 2000)
    found = jacobian(lambda p: [income(p, z).mean(), np.median(income(p, z))], TRUTH)
    expected = np.vstack([np.ones(2000), z]) @ income(TRUTH, z) / 2000
    np.testing.assert_allclose(found[0], expected, rtol=1e-7)


def test_a_small_value_is_examined_once_another_parameter_proves_rough():
    z = draws(0, 3, 5000)
    found = jacobian(
        lambda p: [np.median(z[0] + p["a"] * z[1] + p["b"] * (1 + z[2]))], {"a": 1, "b": 1e-5}
    )
    assert found[0, 1] == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(
    ("function", "x", "slope"),
    [
        (lambda x, z: np.mean(x + z[0] > 100), 100.0, norm.pdf(0)),  # saturates within 3%
        (lambda x, z: np.mean(norm.cdf(z[0]) < x), 0.97, 1.0),  # a probability without bounds
        (lambda x, z: np.median((1 + z[0]) / (1 - x) + 25 * z[1]), 0.96, 625.0),  # near a pole
    ],
)
def test_wide_steps_stop_short_of_plateaus_and_poles(function, x, slope):
    z = draws(1, 2, 20_000)
    assert jacobian(lambda p: [function(p["x"], z)], {"x": x}) == pytest.approx(slope, rel=0.15)


@pytest.mark.parametrize(
    "function",
    [
        lambda x: x + 3 * max(x - 1.004, 0),
        lambda x: np.clip(x, 0.995, 1.03),
        lambda x: x + (x > 1.002),
    ],
)
def test_kinks_and_jumps_nearby_leave_the_local_slope(function):
    assert jacobian(lambda p: [function(p["x"])], {"x": 1.0}) == pytest.approx(1, rel=1e-7)


@pytest.mark.parametrize("seed", [2, 3, 4])
def test_a_fit_to_quartiles_has_the_populations_sensitivity_and_errors(seed):
    z = draws(seed, 2, 10_000)
    spread = np.hypot(0.5, 0.4) / norm.pdf(norm.ppf(QUARTILES)) * quantiles(TRUTH)
    bridge = np.minimum.outer(QUARTILES, QUARTILES) - np.outer(QUARTILES, QUARTILES)
    covariance = bridge * np.outer(spread, spread) / 1000
    fit, exact = (
        ds.estimate(
            ds.MomentProblem(
                function, quantiles(TRUTH), TRUTH | {"mu": 1.3, "sigma": 0.8}, ["mu", "sigma"],
                "optimal", covariance, simulations=10,
            ),
            workers=1,
        )
        for function in (lambda p: np.quantile(income(p, z), QUARTILES), quantiles)
    )  # fmt: skip
    assert fit.converged and "trend is used" in fit.warnings[0]
    assert ((fit.estimates - exact.estimates).abs() < exact.standard_errors).all()
    np.testing.assert_allclose(fit.standard_errors, exact.standard_errors, rtol=0.15)
    for robust in (False, True):
        found = ds.audit(fit, robust=robust).sensitivity().loc["sigma", "tau"]
        assert found == pytest.approx(-0.4 / 0.5, rel=0.2)
    with warnings.catch_warnings(action="ignore"):
        assert not ds.estimate(fit.problem, at={"mu": 1.0, "sigma": 0.65}).converged


@pytest.mark.parametrize("seed", range(3))
def test_a_pseudo_terminal_fit_to_simulated_quantiles(seed):
    z, levels = draws(seed, 2, 4000), [0.1, 0.25, 0.75, 0.9]
    data = np.log(quantiles(TRUTH, levels)) + 0.5 * draws(9, 100, 4)

    def fitted(model):
        problem = ds.PseudoTerminalProblem(
            lambda following, t, p: following, lambda p: 0, lambda p: 0,
            horizon=2, pseudo_terminal=1, parameters=TRUTH | {"sigma": 0.7},
            estimated=["mu", "sigma"], nuisance={"unused": 0},
            residuals=lambda solutions, p: data - np.log(model(p)),
        )  # fmt: skip
        fit = ds.estimate(problem, method="full")
        assert fit.converged
        return fit.standard_errors["sigma"], ds.audit(fit).sensitivity().loc["sigma", "tau"]

    found = fitted(lambda p: np.quantile(income(p, z), levels))
    np.testing.assert_allclose(found, fitted(lambda p: quantiles(p, levels)), rtol=0.25)


@pytest.mark.parametrize("seed", [1, 4, 5])
def test_an_inputs_error_passes_through_simulated_medians_as_through_the_populations(seed):
    ages, z = np.arange(30, 38), draws(seed, 2, 8, 2001)
    wage = pd.Series(1 + np.sin(ages / 2) / 2, ages)

    def error(noise):
        def model(p, inputs):
            level, rise = (each.to_numpy()[:, None] for each in (wage, inputs["wage"] - wage))
            return p["b"] * np.median(level + rise + noise * (2 * rise * z[0] + z[1] / 2), axis=1)

        problem = ds.AgeProfileProblem(
            model, {"c": 2 * wage, "wage": wage}, {"b": 2.0}, ["b"], inputs="wage", free_slopes=[],
            covariance={"c": np.full(8, 1e-6), "wage": np.full(8, 4e-4)},
        )  # fmt: skip
        return ds.estimate(problem, workers=1).standard_errors["b"]

    assert error(1) == pytest.approx(error(0), rel=0.2)
