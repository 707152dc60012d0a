"""An estimator that the package does not know gets everything from one small class."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.special import gammaln

import dsgesens as ds
from dsgesens.estimation.objective import Parameters
from dsgesens.estimation.smooth import LogLikelihood


@dataclass(frozen=True, eq=False, kw_only=True)
class Poisson(LogLikelihood):
    counts: np.ndarray
    regressors: pd.DataFrame  # a column for each parameter

    def mean(self, values):
        return np.exp(self.regressors[list(values)].to_numpy() @ list(values.values()))

    def terms(self, values):
        return self.counts * np.log(self.mean(values)) - self.mean(values)

    def gradient(self, values, names):
        return (self.counts - self.mean(values)) @ self.regressors[list(names)].to_numpy()

    def fisher(self, values, names):
        x = self.regressors[list(names)].to_numpy()
        return x.T * self.mean(values) @ x


@pytest.fixture(scope="module")
def poisson():
    random = np.random.default_rng(0)
    x = random.normal(size=400)
    regressors = pd.DataFrame({"a": 1.0, "b": x, "c": 0.7 * x + 0.5 * random.normal(size=400)})
    counts = random.poisson(np.exp(regressors @ [0.5, 0.3, 0.4]))
    parameters = Parameters({"a": 0.0, "b": 0.0, "c": 0.4}, ["a", "b"])
    return Poisson(name="counts", parameters=parameters, counts=counts, regressors=regressors)


def statsmodels_fit(poisson, c):
    x, family = poisson.regressors, sm.families.Poisson()
    return sm.GLM(poisson.counts, x[["a", "b"]], family, offset=c * x["c"]).fit(tol=1e-12)


def test_it_is_estimated(poisson):
    fit, theirs = ds.estimate(poisson, starts=2, workers=1), statsmodels_fit(poisson, 0.4)
    assert fit.converged and not fit.warnings
    np.testing.assert_allclose(fit.estimates, theirs.params, rtol=1e-5)
    np.testing.assert_allclose(fit.standard_errors, theirs.bse, rtol=1e-4)
    np.testing.assert_allclose(fit.covariance, theirs.cov_params(), rtol=1e-4)
    constant = gammaln(poisson.counts + 1).sum()
    assert fit.objective == fit.loglikelihood == pytest.approx(theirs.llf + constant)


def test_it_is_audited_verified_and_reported(poisson, tmp_path):
    audit = ds.audit(ds.estimate(poisson))
    low, high = (statsmodels_fit(poisson, c).params for c in (0.399, 0.401))
    np.testing.assert_allclose(audit.exact_sensitivity()["c"], (high - low) / 0.002, rtol=1e-4)
    verification = audit.verify(shifts={"c": [0.1]}, workers=1)
    actual = verification.table["actual"]
    np.testing.assert_allclose(actual, statsmodels_fit(poisson, 0.5).params, rtol=1e-5)
    audit.save(tmp_path / "report.html", verification, audit.advice())
    assert "Calibration audit of counts" in (tmp_path / "report.html").read_text("utf-8")
    assert audit.to_dict()["confirmed"][0]["estimate"] == "b"


def test_it_is_saved(poisson, tmp_path):
    fit = ds.estimate(poisson)
    fit.save(tmp_path / "fit.json")
    assert str(ds.load_fit(tmp_path / "fit.json")) == str(fit)
    opened = ds.load_fit(tmp_path / "fit.json", problem=poisson)
    pd.testing.assert_series_equal(ds.audit(opened).gains(), ds.audit(fit).gains())


@pytest.mark.filterwarnings("ignore::dsgesens.DsgesensWarning")
def test_it_is_sampled(poisson):
    wide = poisson.estimating([]).freeing(dict.fromkeys("ab", "normal_pdf, 0, 10"))
    draws = ds.sample(wide, draws=150, tune=100, cores=1, progress=False).posterior
    theirs = statsmodels_fit(poisson, 0.4)
    for name in "ab":
        assert abs(float(draws[name].mean()) - theirs.params[name]) < 0.4 * theirs.bse[name]
        assert float(draws[name].std()) == pytest.approx(theirs.bse[name], rel=0.3)
