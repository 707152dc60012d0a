"""The tables on parameters, against SciPy's distributions and likelihoods written by hand."""

import numpy as np
import pandas as pd
import posterior_cases as cases
import pytest
from moment_cases import curve_problem
from prior_oracle import distribution, prior_text
from pytest import approx
from scipy import stats

import dsgesens as ds
from dsgesens.estimation.sampling.draws import Draws, to_posterior
from dsgesens.outputs.parameters import density_curves, parameter_table, slices
from dsgesens.outputs.tables import SUMMARY

pytestmark = pytest.mark.filterwarnings("ignore::dsgesens.DsgesensWarning")
Y = np.array([0.5, 1.5])
Z = stats.norm.ppf(0.95)


def mean_fit(prior, scale=1.0, **options):
    """Of the mean m + c of Y, whose standard deviation is `scale`."""
    problem = ds.LikelihoodProblem(
        {"m": 0.5, "c": 0.0},
        ["m"],
        contributions=lambda p: stats.norm.logpdf(Y, p["m"] + p["c"], scale),
        priors=prior and {"m": prior},
        **options,
    )
    return ds.estimate(problem, starts=1)


def drawn(freed=None, **laws):
    shares = (np.arange(4000).reshape(2, -1) + 0.5) / 4000
    settings = {
        "names": [*laws],
        "freed": freed or {},
        "method": "",
        "seed": 0,
        "interrupted": False,
    }
    groups = {"posterior": {name: law.ppf(shares) for name, law in laws.items()}}
    return Draws(to_posterior(groups, np.zeros((2, 2000, 1)), None, "{}", settings))


def test_at_a_mode_the_interval_and_the_density_are_normals_cut_at_the_bounds():
    fit = mean_fit("normal_pdf, 0, 1", bounds={"m": (0.2, 10)})
    mode, sd = 2 / 3, 3**-0.5
    row = parameter_table(fit, None, 0.9).loc["m"]
    assert list(row.index) == ["prior", "prior_mean", "prior_sd", "mode", *SUMMARY]
    assert row["prior"] == "normal(0, 1)"
    assert list(row[1:]) == approx([0, 1, mode, mode, sd, 0.2, mode + Z * sd], abs=1e-4)
    curves = density_curves(fit, None).loc["m"]
    cut = stats.truncnorm((0.2 - mode) / sd, np.inf, mode, sd)
    assert curves["posterior"].to_numpy() == approx(cut.pdf(curves.index), abs=1e-3)
    assert curves["prior"].to_numpy() == approx(stats.norm.pdf(curves.index))
    assert 0.2 < curves.index[0] < 0.21


def test_draws_give_the_shortest_interval_and_list_what_they_freed():
    fit = mean_fit("gamma_pdf, 1, 0.5")
    draws = drawn({"c": "uniform_pdf, , , -3, 3"}, m=stats.expon(), c=stats.norm(1, 0.2))
    table = parameter_table(fit, draws, 0.9)
    assert list(table.loc["m", SUMMARY]) == approx([1, 1, 0, np.log(10)], abs=0.01)
    assert list(table.loc["c", SUMMARY]) == approx([1, 0.2, 1 - 0.2 * Z, 1 + 0.2 * Z], abs=0.01)
    assert list(table.loc["c"][:4]) == approx(
        ["uniform on [-3, 3]", 0, 3**0.5, np.nan], nan_ok=True
    )
    curves = density_curves(fit, draws)
    m, c = curves.loc["m"], curves.loc["c"]
    assert m["posterior"].to_numpy() == approx(stats.expon.pdf(m.index), abs=0.12)
    assert c["posterior"].to_numpy() == approx(stats.norm.pdf(c.index, 1, 0.2), abs=0.08)
    assert c["prior"].to_numpy() == approx(1 / 6)


def test_a_wide_prior_leaves_the_posterior_a_part_of_the_grid():
    curves = density_curves(mean_fit("normal_pdf, 0, 100", 0.01), None).loc["m"]
    assert 0.1 < np.ptp(curves.index) < 0.5 and curves.index.is_monotonic_increasing
    assert np.trapezoid(curves["posterior"], curves.index) == approx(1, abs=1e-3)


@pytest.mark.parametrize("prior", [("gamma", 0.1, 2), ("beta", 0.5, 0.48), ("inv_gamma", 0.1, 2)])
def test_densities_are_finite_under_spikes_and_long_tails(prior):
    law = distribution(*prior)
    fit = mean_fit(prior_text(*prior))
    curves = density_curves(fit, drawn(m=law)).loc["m"]
    assert np.isfinite(curves).all(axis=None)
    assert curves["prior"].to_numpy() == approx(law.pdf(curves.index))
    cell = curves.index[1] - curves.index[0]
    assert curves["posterior"].sum() * cell == approx(1, abs=0.01)


def test_a_slice_is_the_objective_and_shows_its_curvature(load):
    """The estimates are so correlated that three standard errors would be far too wide."""
    priors = {"a": ("normal", 0, 10), "b": ("normal", 0, 10)}
    model, data = cases.means(load, ["50*(a + b)"], priors, [5])
    fit = ds.estimate(model, **data)
    found, b = slices(fit).loc["a"], fit.estimates["b"]
    a = found.index.to_numpy()
    likelihood = stats.norm.logpdf([[4.5], [5.5]], 50 * (a + b)).sum(axis=0)
    posterior = likelihood + stats.norm.logpdf(a, 0, 10) + stats.norm.logpdf(b, 0, 10)
    assert found.to_numpy() == approx(np.column_stack([likelihood, posterior]))
    assert found["logposterior"].idxmax() == fit.estimates["a"]
    assert 2 < fit.logposterior - posterior[0] < 20 and 2 < fit.logposterior - posterior[-1] < 20


def test_beyond_the_edge_of_determinacy_there_is_no_slice_and_no_normal(load):
    case = cases.two_sides_of_an_edge(load)
    fit = ds.estimate(case.subject, **case.arguments)
    found = slices(fit).loc["phi"]
    assert (found.isna().all(axis=1) == (abs(found.index) < 1)).all()
    assert 0 < found["logposterior"].count() < len(found)
    assert density_curves(fit, None)["posterior"].isna().all()


@pytest.mark.parametrize("scale", [0.25, 3])
def test_a_slice_is_not_taken_over_by_an_infinite_prior(scale):
    """The mode is interior under the first scale, and in the prior's spike under the second."""
    fit = mean_fit("gamma_pdf, 0.1, 2", scale)
    found = slices(fit).loc["m"]
    assert bool(fit.at_bounds) == (scale == 3) and np.ptp(found.index) > 0.5
    assert found["logposterior"].max() < fit.logposterior + 5


def test_without_priors():
    fit = mean_fit(None, bounds={"m": (0.4, 5)})
    row, found = parameter_table(fit, None, 0.9).loc["m"], slices(fit).loc["m"]
    assert row[:3].isna().all() and density_curves(fit, None) is None
    assert list(row[SUMMARY]) == approx([1, 0.5**0.5, 0.4, 1 + Z * 0.5**0.5], abs=1e-4)
    assert found["logposterior"].isna().all() and found.index[0] >= 0.4
    assert found["loglikelihood"].max() == approx(fit.loglikelihood)


def test_a_fit_of_moments_has_only_the_table():
    fit = ds.estimate(curve_problem(covariance=0.01 * np.eye(6)))
    table = parameter_table(fit, None, 0.9)
    upper = fit.estimates + Z * fit.standard_errors
    pd.testing.assert_series_equal(table["upper"], upper, check_names=False)
    assert density_curves(fit, None) is None and slices(fit) is None
