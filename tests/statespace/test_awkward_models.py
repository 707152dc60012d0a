"""Kinds of model that have broken other toolkits, each against its closed form."""

import numpy as np
import pandas as pd
import pytest
import scipy.linalg
from oracle import assert_same_information, dense_information, dense_loglikelihood, differences

import dsgesens as ds

PERIODS = 12


def ar1(rho, sd, periods):
    return sd**2 / (1 - rho**2) * scipy.linalg.toeplitz(rho ** np.arange(periods))


def check(model, moments, data):
    """Likelihood, gradient, information and gains."""
    names = model.estimated + model.calibrated
    likelihood = model.likelihood(data, names)
    x, count = likelihood.values, len(model.estimated)
    value, gradient = likelihood.value_and_grad(x)
    assert likelihood(x) == pytest.approx(value, abs=1e-10)
    assert value == pytest.approx(dense_loglikelihood(moments, x, data), abs=1e-9)
    expected = differences(lambda y: dense_loglikelihood(moments, y, data), x)
    np.testing.assert_allclose(gradient, expected, rtol=1e-6, atol=1e-8)
    information = dense_information(moments, x, data)
    assert_same_information(likelihood.information(), information)
    with pytest.warns(ds.DsgesensWarning, match="not an optimum"):
        fit = ds.estimate(model, data, at=model.parameters[model.estimated])
    ratio = (
        np.diag(np.linalg.inv(information[:count, :count]))
        / np.diag(np.linalg.inv(information))[:count]
    )
    np.testing.assert_allclose(ds.audit(fit).gains(), 100 * (1 - np.sqrt(ratio)), atol=1e-4)


def noise(*columns):
    values = np.random.default_rng(5).normal(size=(PERIODS, len(columns)))
    return pd.DataFrame(values, columns=columns)


def test_no_forward_looking_variable_and_a_period_with_nothing_observed(load):
    model = load("""
        var y; varexo e; parameters rho c; rho = 0.7; c = 0.2;
        model(linear); y = c + rho*y(-1) + e; end;
        shocks; var e; stderr 0.5; end; varobs y; estimated_params; rho, 0.7; end;""")
    data = noise("y")
    data.iloc[[0, 5]] = np.nan
    check(model, lambda x, t: (np.full(t, x[1] / (1 - x[0])), ar1(x[0], x[2], t)), data)


def test_no_state_variable(load):
    model = load("""
        var y; varexo e; parameters beta c; beta = 0.6; c = 0.3;
        model(linear); y = c + beta*y(+1) + beta*e; end;
        shocks; var e; stderr 1; end; varobs y; estimated_params; c, 0.3; end;""")
    check(model, lambda x, t: (np.full(t, x[0] / (1 - x[1])), x[1] ** 2 * np.eye(t)), noise("y"))


def test_no_dynamics_at_all(load):
    model = load("""
        var y; varexo e; parameters c s; c = 0.3; s = 0.6;
        model; y = c*s + s*e; end;
        shocks; var e; stderr 1; end; varobs y; estimated_params; c, 0.3; end;""")
    check(model, lambda x, t: (np.full(t, x[0] * x[1]), x[1] ** 2 * np.eye(t)), noise("y"))


def test_only_standard_deviations_estimated(load):
    model = load("""
        var y; varexo e; parameters rho; rho = 0.8;
        model(linear); y = rho*y(-1) + e; end; varobs y;
        estimated_params; stderr e, 0.4; stderr y, 0.3; end;""")
    assert model.estimated == ["SE_e", "SE_EOBS_y"]
    check(model, lambda x, t: (np.zeros(t), ar1(x[2], x[0], t) + x[1] ** 2 * np.eye(t)), noise("y"))


TWO_VIEWS = """
    var x a b; varexo e; parameters rho k; rho = 0.8; k = 2;
    model(linear); x = rho*x(-1) + e; a = x; b = k*x; end;
    shocks; var e; stderr 0.5; end; varobs a b; estimated_params; k, 2; end;"""


def test_more_observables_than_shocks_never_seen_together(load):
    data = noise("a", "b")
    data.loc[::2, "a"] = data.loc[1::2, "b"] = np.nan

    def moments(x, periods):
        return np.zeros(2 * periods), np.kron(
            ar1(x[1], x[2], periods), np.outer([1, x[0]], [1, x[0]])
        )

    check(load(TWO_VIEWS), moments, data)


@pytest.mark.parametrize(
    ("b", "named"),
    [("k*x", "a combination of a, b"), ("k*x(-1)", "predicts b "), ("0*x", "predicts b ")],
)
def test_stochastic_singularity_names_the_observables(load, b, named):
    model = load(TWO_VIEWS.replace("k*x", b))
    for attempt in (
        lambda: model.likelihood(noise("a", "b")),
        lambda: ds.estimate(model, noise("a", "b")),
        lambda: ds.audit(model, periods=50),
    ):
        with pytest.raises(ds.DsgesensError, match=f"stochastic singularity.*{named}"):
            attempt()


def test_a_block_downstream_can_pin_down_the_observables(load):
    """Under an active fiscal rule debt determines inflation, though it is not in its equation."""
    model = load("""
        var pi debt; varexo e; parameters phi g; phi = 0.5; g = 1.25;
        model(linear); pi(+1) = phi*pi; debt = g*debt(-1) - pi + e; end;
        shocks; var e; stderr 1; end; varobs pi; estimated_params; phi, 0.5; end;""")
    check(model, lambda x, t: (np.zeros(t), ar1(x[0], 1 - x[0] / x[1], t)), noise("pi"))


@pytest.mark.parametrize("rho", [0.9999, 0.999995])
@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_persistence_and_units_cost_no_accuracy(load, rho, unit):
    model = load(f"""
        var y; varexo e; parameters rho; rho = {rho};
        model(linear); y = rho*y(-1) + e; end; shocks; var e; stderr {unit}; end; varobs y;""")
    y = unit * np.random.default_rng(0).normal(size=400).cumsum()
    errors = np.r_[y[0] * np.sqrt(1 - rho**2), y[1:] - rho * y[:-1]] / unit
    expected = -(errors @ errors + 400 * np.log(2 * np.pi * unit**2) - np.log(1 - rho**2)) / 2
    assert model.likelihood(pd.DataFrame({"y": y}), "rho")([rho]) == pytest.approx(
        expected, abs=1e-7
    )
