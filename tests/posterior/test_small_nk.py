"""A nonlinear model, where the asymptotic measures hold only in long samples."""

import numpy as np
import pytest

import dsgesens as ds
from dsgesens.draws import Draws
from dsgesens.posterior.estimates import with_error
from dsgesens.shipped import shipped_path

pytestmark = pytest.mark.filterwarnings("ignore::dsgesens.DsgesensWarning")
SETTINGS = {"draws": 600, "tune": 150, "target_accept": 0.8, "cores": 1}


@pytest.fixture
def model(load):
    text = shipped_path("small_nk").read_text()
    return load(text.replace("0.01, 0.99;", "0.01, 0.99, beta_pdf, 0.6, 0.1;"))


def test_fisher_information_alone_is_right_only_in_a_long_sample(model):
    def compared(periods):
        data = model.solve().simulate(periods, seed=0)
        return ds.compare(model, data, {"sigma_lambda": "gamma_pdf, 0.01, 0.001"}, **SETTINGS)

    short, long = compared(10), compared(1000)
    assert short.gains("pairwise")["fisher_differs"].all()
    for table in (long.gains(), long.gains("pairwise"), long.sensitivity()):
        assert not table["fisher_differs"].any(), table
    assert long.gains()["sampled"].item() > 5 * long.gains()["mcse"].item()


def test_one_posterior_predicts_sampling_again(model):
    data, step = model.solve().simulate(40, seed=1), 0.001

    def posterior(shift, seed):
        shifted = model.with_parameters({"sigma_lambda": 0.01 + shift})
        return ds.sample(shifted, data, seed=seed, **SETTINGS)

    slope, error = ds.posterior_sensitivity(posterior(0, 0), ["sigma_lambda"]).iloc[0]
    (low, low_error), (high, high_error) = (
        with_error(np.mean, Draws(posterior(shift, seed)).values)
        for shift, seed in ((-step, 1), (step, 2))
    )
    error = np.hypot(error, np.hypot(low_error, high_error) / (2 * step))
    assert abs((high - low) / (2 * step) - slope) < 3 * error < abs(slope) / 2
