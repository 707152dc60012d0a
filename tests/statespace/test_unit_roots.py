"""Unit roots, against the same model written in differences and against a dense flat prior."""

import numpy as np
import pandas as pd
import pytest
from oracle import assert_same_information, dense_information, dense_loglikelihood

import dsgesens as ds

HEAD = """
varexo e u; parameters rho load; rho = 0.6; load = 0.7;
shocks; var e; stderr 0.3; var u; stderr 0.5; end;
"""
LEVELS = f"""var walk cycle y z; {HEAD}
model(linear);
walk = walk(-1) + e; cycle = rho*cycle(-1) + u; y = walk + load*cycle; z = cycle(-1) + 2*e;
end;
varobs y z;"""
NAMES = ["rho", "load", "SE_e", "SE_u"]


@pytest.fixture
def levels(load):
    return load(LEVELS)


def test_diffuse_likelihood_is_that_of_the_differences(load):
    text = LEVELS.replace("varobs y z", "varobs y")
    level_model = load(text)
    changes = load(text.replace("y = walk + load*cycle", "y = e + load*(cycle - cycle(-1))"))
    data = level_model.solve().simulate(40, seed=1)[["y"]] + 500
    diffuse, plain = level_model.likelihood(data, NAMES), changes.likelihood(data.diff()[1:], NAMES)
    x = diffuse.values * 1.1
    assert diffuse(x) == pytest.approx(plain(x) - np.log(2 * np.pi) / 2, abs=1e-9)
    np.testing.assert_allclose(diffuse.value_and_grad(x)[1], plain.value_and_grad(x)[1], rtol=1e-8)
    assert_same_information(diffuse.information(x), plain.information(x).to_numpy(), 1e-9)
    expected = changes.information(39, NAMES).to_numpy()
    assert_same_information(level_model.information(40, NAMES), expected, 1e-9)


def loadings(x, periods):
    """[y, z] of each period, and u of each, on independent unit normals."""
    rho, load, sd_e, sd_u = x
    e, u = np.split(np.eye(2 * periods + 1)[1:] * np.repeat([sd_e, sd_u], periods)[:, None], 2)
    cycle, rows = np.eye(2 * periods + 1)[0] * sd_u / np.sqrt(1 - rho**2), []
    for t in range(periods):
        z, cycle = cycle + 2 * e[t], rho * cycle + u[t]
        rows += [e[: t + 1].sum(axis=0) + load * cycle, z]
    return np.array(rows), u


def test_late_first_observation_against_a_dense_flat_prior(levels):
    data = levels.solve().simulate(12, seed=2)[["y", "z"]] + np.array([30, 0])
    data.loc[:2, "y"] = data.loc[0, "z"] = data.loc[7, "y"] = np.nan
    values = data.to_numpy().ravel()
    seen = ~np.isnan(values)
    # Contrasts with the first y remove the level, and leave an ordinary Gaussian sample.
    level = np.tile([1.0, 0.0], 12)[seen]
    first = np.flatnonzero(level)[0]
    identity = np.eye(seen.sum())
    contrasts = np.delete(identity - np.outer(level, identity[first]), first, axis=0)

    def moments(x, _):
        factor = contrasts @ loadings(x, 12)[0][seen]
        return np.zeros(len(factor)), factor @ factor.T

    likelihood, sample = levels.likelihood(data, NAMES), contrasts @ values[seen]
    x = likelihood.values
    expected = dense_loglikelihood(moments, x, sample) - np.log(2 * np.pi) / 2
    assert likelihood(x) == pytest.approx(expected, abs=1e-9)
    assert_same_information(likelihood.information(), dense_information(moments, x, sample))

    observed, u = loadings(x, 12)
    shocks = u @ (contrasts @ observed[seen]).T @ np.linalg.solve(moments(x, 12)[1], sample)
    smoothed = levels.smooth(data)
    np.testing.assert_allclose(smoothed.shocks["u"], shocks, atol=1e-9)
    fitted = smoothed.variables[["y", "z"]].to_numpy().ravel()
    np.testing.assert_allclose(fitted[seen], values[seen], atol=1e-9)


@pytest.mark.parametrize("z", ["cycle(-1) + 2*e", "cycle(-1) + 2*(walk - walk(-1))"])
def test_unobserved_unit_root_changes_nothing(load, z):
    text = LEVELS.replace("walk + load*cycle", "load*cycle")
    stationary = load(text.replace("walk = walk(-1) + e", "walk = e"))
    model = load(text.replace("cycle(-1) + 2*e", z))
    data = stationary.solve().simulate(30, seed=0)
    found, expected = (each.likelihood(data, NAMES) for each in (model, stationary))
    assert found(found.values) == pytest.approx(expected(found.values), abs=1e-10)
    gradients = (each.value_and_grad(found.values)[1] for each in (found, expected))
    np.testing.assert_allclose(*gradients, rtol=1e-9)
    assert_same_information(found.information(), expected.information().to_numpy(), 1e-9)


def test_moments_of_a_unit_root_are_undefined(levels):
    moments = levels.solve().moments()
    assert moments.loc[["walk", "y"]].isna().all().all()
    assert moments.loc["cycle", "sd"] == pytest.approx(0.5 / 0.8)


def test_a_new_unit_root_is_not_a_better_fit(load):
    model = load(
        "var y; varexo e; parameters rho; rho = 0.9; model(linear); y = rho*y(-1) + e; end;"
        "shocks; var e = 1; end; varobs y; estimated_params; rho, 1, 0, 1.5; end;"
    )
    data = pd.DataFrame({"y": np.random.default_rng(0).normal(size=50)})
    assert model.likelihood(data)([1.0]) == -np.inf
    with pytest.warns(ds.DsgesensWarning, match="did not converge.*unit roots"):
        assert not ds.estimate(model, data).converged


def test_information_without_the_means_is_free_of_the_first_level(load):
    model = load(LEVELS.replace("z = cycle(-1) + 2*e", "z = load*walk + cycle(-1)"))
    data = model.solve().simulate(20, seed=0)[["y", "z"]]
    near, far = (model.likelihood(data + level, NAMES) for level in (0, 100))
    assert far.information().loc["load", "load"] > 10 * near.information().loc["load", "load"]
    expected = near.information(means=False).to_numpy()
    assert_same_information(far.information(means=False), expected, 1e-9)
