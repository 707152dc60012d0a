"""A regression with normal priors, whose posterior is known exactly."""

import warnings
from types import SimpleNamespace

import numpy as np
import pytest

import dsgesens as ds

LINEAR = """
var y1 y2 y3; varexo e1 e2 e3; parameters a b g k twice;
a = 0; b = 0; g = 0.5; k = 1; twice = 2*g;
model(linear); y1 = a + g + e1; y2 = a + b - twice + e2; y3 = b + 0.5*g + k + e3; end;
shocks; var e1 = 1; var e2 = 1; var e3 = 1; end;
varobs y1 y2 y3;
estimated_params; a, normal_pdf, 0.2, 0.5; b, normal_pdf, -0.1, 0.4; end;
"""
PERIODS = 12
DESIGN = np.array([[1, 0, 1, 0], [1, 1, -2, 0], [0, 1, 0.5, 1]])
PRIOR_MEANS, PRIOR_SDS = np.array([0.2, -0.1, 0.5, 1]), np.array([0.5, 0.4, 0.6, 0.7])


@pytest.fixture(scope="session")
def linear(tmp_path_factory):
    path = tmp_path_factory.mktemp("linear") / "linear.mod"
    path.write_text(LINEAR)
    model = ds.load_model(path)
    data = model.solve().simulate(PERIODS, seed=0)
    fisher = PERIODS * DESIGN.T @ DESIGN
    precision = fisher + np.diag(PRIOR_SDS**-2.0)
    pull = DESIGN.T @ data[model.observables].sum().to_numpy() + PRIOR_MEANS / PRIOR_SDS**2
    covariance = np.linalg.inv(precision[:2, :2])
    return SimpleNamespace(
        path=path,
        model=model,
        data=data[model.observables],
        priors={"g": "normal_pdf, 0.5, 0.6", "k": "normal_pdf, 1, 0.7"},
        mean=covariance @ (pull[:2] - precision[:2, 2:] @ PRIOR_MEANS[2:]),
        sd=np.sqrt(np.diag(covariance)),
        free_sd=np.sqrt(np.diag(np.linalg.inv(precision))),
        sensitivity=-covariance @ precision[:2, 2:],
    )


@pytest.fixture(scope="session")
def comparison(linear):
    with warnings.catch_warnings(action="error", category=ds.DsgesensWarning):
        return ds.compare(linear.model, linear.data, linear.priors, tune=200, cores=1, seed=0)
