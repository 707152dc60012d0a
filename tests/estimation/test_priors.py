import numpy as np
import pytest
from oracle import differences
from scipy.integrate import quad

import dsgesens as ds
from dsgesens.estimation.priors import JointPrior, make_prior

MODEL = (
    "var y; varexo e; parameters p; model(linear); y = p + e; end;\nestimated_params;\np, {};\nend;"
)


@pytest.mark.parametrize(
    ("fields", "mean", "sd"),
    [
        ("beta_pdf, 0.7, 0.1", 0.7, 0.1),
        ("beta_pdf, 0.5, 0.6, -1, 2", 0.5, 0.6),
        ("gamma_pdf, 2, 0.7", 2, 0.7),
        ("gamma_pdf, 1.5, 0.3, 1", 1.5, 0.3),
        ("normal_pdf, -0.2, 0.4", -0.2, 0.4),
        ("inv_gamma_pdf, 0.5, 0.1", 0.5, 0.1),
        ("inv_gamma1_pdf, 0.5, 0.001", 0.5, 0.001),
        ("inv_gamma1_pdf, 0.5, 0.1, 0.2", 0.7, 0.1),  # as in Dynare, shifted after it is fitted
        ("inv_gamma2_pdf, 0.5, 0.15", 0.5, 0.15),
        ("uniform_pdf, 0.5, 0.2", 0.5, 0.2),
        ("uniform_pdf, , , -1, 3", 1, 4 / 12**0.5),
        ("weibull_pdf, 1.2, 0.5", 1.2, 0.5),
        ("weibull_pdf, 1.2, 0.3, 0.6", 1.2, 0.3),
    ],
)
def test_density_has_the_stated_moments_quantiles_and_derivatives(load, fields, mean, sd):
    prior = make_prior(load(MODEL.format(fields))._definition.estimated[0])
    expansion = JointPrior([prior]).expansion

    def integral(function, up_to=1 - 1e-14):
        ends = prior.quantile(1e-14), prior.quantile(up_to)
        return quad(lambda x: function(x) * np.exp(expansion(np.array([x]))[0]), *ends)[0]

    assert integral(lambda x: 1) == pytest.approx(1, abs=1e-7)
    assert integral(lambda x: 1, up_to=0.3) == pytest.approx(0.3, abs=1e-7)
    assert integral(lambda x: x) == pytest.approx(mean, abs=1e-7)
    assert integral(lambda x: (x - mean) ** 2) ** 0.5 == pytest.approx(sd, rel=1e-5)
    x = np.array([mean + 0.3 * sd])
    _, gradient, curvature = expansion(x)
    assert gradient == pytest.approx(differences(lambda y: expansion(y)[0], x, 1e-4), 1e-6, 1e-9)
    assert curvature == pytest.approx(
        -differences(lambda y: expansion(y)[1][0], x, 1e-4), 1e-6, 1e-9
    )
    if np.isfinite(prior.low):
        assert expansion(np.array([prior.low - 0.01]))[0] == -np.inf


@pytest.mark.parametrize(
    ("fields", "reason"),
    [
        ("beta_pdf, 0.9, 0.4", "standard deviation below 0.3"),
        ("beta_pdf, 1.2, 0.1", "not below its upper end"),
        ("gamma_pdf, -1, 1", "not above its lower end"),
        ("normal_pdf, 0, 0", "standard deviation is 0"),
        ("uniform_pdf, 0.5, 0.1, 0, 1", "either its mean"),
    ],
)
def test_impossible_prior_names_its_line(load, fields, reason):
    with pytest.raises(ds.DsgesensError, match=f"model.mod:3:.*prior of p is impossible.*{reason}"):
        load(MODEL.format(fields)).log_prior()
