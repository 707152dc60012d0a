import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import stats

import dsgesens as ds
from dsgesens.estimation.sampling.diagnostics import diagnose
from dsgesens.estimation.sampling.draws import Draws

FORMATS = Path(__file__).parents[2] / "formats"
pytestmark = pytest.mark.filterwarnings("ignore::dsgesens.DsgesensWarning")

# Determinate only if phi + c > 2, and the data say nothing of phi.
EDGE = """
var p y; varexo u e; parameters phi c m; phi = 1.2; c = 1; m = 0;
model(linear); (phi + c - 1)*p = p(+1) + u; y = m + e; end;
shocks; var u = 1; var e = 1; end; varobs y;
estimated_params; phi, 1.2, , , normal_pdf, 1.1, 0.2; end;
"""
BOUNDED = """
var y; varexo e; parameters s m; s = 0.5; m = 0;
model(linear); y = m + 0*s + e; end; shocks; var e = 1; end; varobs y;
estimated_params; s, 0.5, 0.3, 0.9, beta_pdf, 0.4, 0.2; end;
"""
ZEROS = pd.DataFrame({"y": [0.1, -0.2, 0.3, 0.0]})


def test_the_seed_decides_the_draws_and_the_cores_do_not(linear):
    def draws(**arguments):
        return Draws(ds.sample(linear.model, linear.data, draws=20, tune=20, **arguments)).values

    serial = draws(cores=1, seed=3)
    np.testing.assert_array_equal(draws(cores=2, seed=3), serial)
    assert not np.array_equal(serial[0], serial[1])
    assert not np.array_equal(draws(cores=1, seed=4), serial)


def test_the_edge_of_determinacy_is_no_divergence_and_is_seen_to_move(load):
    posterior = ds.sample(load(EDGE), ZEROS, draws=500, tune=100, cores=1)
    found, phi = Draws(posterior).diagnostics, posterior.posterior["phi"].to_numpy()
    assert found["boundary_rejections"] > 50 and found["divergences"] == 0
    exact = stats.truncnorm(-0.5, np.inf, 1.1, 0.2)
    error = exact.std() / np.sqrt(found["summary"]["phi"]["ess_bulk"])
    assert phi.min() > 1 and abs(phi.mean() - exact.mean()) < 4 * error
    with pytest.warns(ds.DsgesensWarning, match="that edge moves with c\\."):
        ds.posterior_sensitivity(posterior, ["c", "m"])


@pytest.mark.parametrize("method", ["nuts", "smc"])
def test_bounds_cut_the_prior_as_in_mode_finding(load, method):
    posterior = ds.sample(load(BOUNDED), ZEROS, tune=200, chains=1, method=method)
    draws, prior = posterior.posterior["s"].to_numpy().ravel(), stats.beta(2, 3)
    shares = (prior.cdf(draws) - prior.cdf(0.3)) / (prior.cdf(0.9) - prior.cdf(0.3))
    assert draws.min() >= 0.3 and draws.max() <= 0.9
    assert stats.kstest(shares[::5], "uniform").pvalue > 0.001


@pytest.mark.parametrize("mode", ["FAST_COMPILE", "NUMBA"])
def test_the_operation_under_each_backend(quickstart_fit, mode):
    likelihood = quickstart_fit.model.likelihood(quickstart_fit.data, ["h", "theta", "phi"])
    h, phi = pt.dscalars("h", "phi")
    value = 2 * likelihood.symbolic({"phi": phi, "h": h})
    function = pytensor.function([h, phi], [value, *pt.grad(value, [h, phi])], mode=mode)
    exact, gradient = likelihood.value_and_grad([0.4, likelihood.values[1], 1.3])
    np.testing.assert_allclose(function(0.4, 1.3), 2 * np.array([exact, *gradient[[0, 2]]]))
    assert function(np.nan, 1.3)[0] == -np.inf


def test_in_a_model_of_the_users_own(linear):
    likelihood = linear.model.likelihood(linear.data)
    with pm.Model():
        values = {"a": pm.Normal("a", 0.2, 0.5), "b": pm.Normal("b", -0.1, 0.4)}
        pm.Potential("data", likelihood.symbolic(values))
        draws = pm.sample(300, tune=200, chains=1, random_seed=0, progressbar=False).posterior
    means = np.array([draws["a"].mean(), draws["b"].mean()])
    assert (np.abs(means - linear.mean) < 4 * linear.sd / np.sqrt(100)).all()
    with pytest.raises(ds.DsgesensError, match="'g' is not among"):
        likelihood.symbolic({"g": 1.0})


def test_bad_chains_are_warned_of():
    draws = np.random.default_rng(0).standard_normal((2, 500, 2))
    calm = {"diverging": np.zeros((2, 500), bool)}
    assert diagnose(["x", "y"], draws, calm)["warnings"] == []
    assert not diagnose(["x", "y"], draws, {"diverging": draws[..., 0] > 2})["converged"]
    draws[1, :, 1] += 1
    r_hat, size = diagnose(["x", "y"], draws, calm)["warnings"]
    assert "R-hat is not below 1.01 for y:" in r_hat and "below 400 for y." in size


@pytest.mark.parametrize(
    ("edit", "arguments", "message"),
    [
        (("0.3, 0.9, beta_pdf, 0.4, 0.2", "0.3, 0.9"), {}, "beta_pdf"),
        (("0.4, 0.2", "0.4, 0.6"), {}, "model.mod:4"),
        (("", ""), {"freed": ["s"]}, "estimated already"),
        (("", ""), {"freed": ["mm"]}, "Did you mean 'm'"),
        (("", ""), {"freed": {"m": "normal, wide"}}, "prior of m.*cannot be read"),
        (("", ""), {"freed": {"m": "beta_pdf, 0.5, 0.9"}}, "beta_pdf, 0.5, 0.9"),
        (("", ""), {"freed": {"m": "uniform_pdf, , , 1, 2"}}, "calibrated value of m, 0"),
        (("", ""), {"method": "gibbs"}, "'nuts', 'smc'"),
        (("", ""), {"draws": 0}, "draws"),
    ],
)
def test_bad_requests(load, edit, arguments, message):
    with pytest.raises(ds.DsgesensError, match=message):
        ds.sample(load(BOUNDED.replace(*edit)), ZEROS, **arguments)


def test_a_script_with_no_guard_samples_in_new_processes(tmp_path):
    """As on Windows, and on Linux from Python 3.14."""
    (tmp_path / "script.py").write_text(
        "import multiprocessing, dsgesens as ds\n"
        "multiprocessing.set_start_method('spawn', force=True)\n"
        "def steady_state(values): return {'y': values['mu']}\n"
        f"model = ds.load_model({str(FORMATS / 'ar1.mod')!r}, steady_state=steady_state)\n"
        f"draws = ds.sample(model, {str(FORMATS / 'ar1.csv')!r}, draws=5, tune=5, cores=2)\n"
        "print(draws.posterior['rho'].shape)"
    )
    command = [sys.executable, tmp_path / "script.py"]
    finished = subprocess.run(command, capture_output=True, text=True, timeout=300, check=False)
    assert finished.stdout == "(2, 5)\n", finished.stderr
