import warnings
from itertools import product

import numpy as np
import pandas as pd
import pytest
from oracle import differences
from prior_oracle import distribution, prior_text
from scipy.integrate import quad

import dsgesens as ds
from dsgesens.dsge.checking import check_model
from dsgesens.estimation.posterior import bounds
from dsgesens.estimation.priors import JointPrior, freed_parameter, make_prior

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


POSITIVE = list(product([0.01, 0.1, 0.5, 2, 4], [0.05, 0.1, 0.25, 1, 2]))
POSITIVE = [(mean, sd) for mean, sd in POSITIVE if sd <= 20 * mean]
SHARES = product(
    [0.025, 0.129, 0.3, 0.5, 0.7, 0.75, 0.85, 0.95], [0.005, 0.05, 0.1, 0.15, 0.2, 0.28]
)
SETTINGS = {
    "beta": [(m, sd) for m, sd in SHARES if sd**2 < m * (1 - m)] + [(0.5, 0.6, -1, 2)],
    "gamma": [*POSITIVE, (1.5, 0.3, 1)],
    "weibull": [*POSITIVE, (1.2, 0.3, 0.6)],
    "inv_gamma1": [*POSITIVE, (0.01, np.inf)],
    "inv_gamma2": [*POSITIVE, (0.01, np.inf)],
    "normal": [(0, 2), (1.5, 0.25), (-4, 0.01)],
    "uniform": [(0.5, 0.2), (-3, 5)],
}
TAILS = np.array([1e-300, 1e-150, 1e-20, 1e-13, 1e-10, 1e-5, 0.05, 0.5])


@pytest.mark.parametrize("family", SETTINGS)
def test_distribution_and_quantile_functions_are_scipys_far_into_the_tails(family):
    shares = np.append(TAILS, 1 - TAILS[4:])
    for numbers in SETTINGS[family]:
        prior = make_prior(freed_parameter("p", prior_text(family, *numbers)))
        exact = distribution(family, *numbers)
        x = np.array([prior.quantile(p) for p in shares])
        # SciPy's distribution function is the judge, as its beta quantile fails in the tail.
        slack = (
            1e-7 * np.abs(x) + 1e-15 * abs(exact.mean() - x) * (exact.support()[0] != 0) + 1e-299
        )
        with np.errstate(all="ignore"):
            assert (exact.cdf(x - slack) <= shares * (1 + 1e-12)).all(), numbers
            assert (exact.cdf(x + slack) >= shares * (1 - 1e-12)).all(), numbers
        if family != "uniform":
            x = x[4:][(prior.low < x[4:]) & (x[4:] < prior.high)]
        below = [prior.below(value) for value in x[4 if family == "uniform" else 0 :]]
        assert below == pytest.approx(exact.cdf(x[-len(below) :]), rel=1e-5, abs=0), numbers
        assert [prior.below(prior.low), prior.below(prior.high)] == pytest.approx([0, 1], abs=1e-15)


def test_a_mode_at_an_infinite_density_is_called_meaningless(case):
    model = case("unbounded_prior_silent")
    cause = "prior of rv is unbounded: its density is infinite at its lower end, 0. "
    with pytest.warns(ds.DsgesensWarning):
        fit = ds.estimate(model)
    assert cause in fit.warnings[0] and "log-posterior are meaningless" in fit.warnings[0]
    assert fit.log_data_density is None
    with pytest.warns(ds.DsgesensWarning, match=cause + "The posterior may .* below 0.1133,"):
        check_model(model, None)
    assert min(distribution("beta", 0.129, 0.1133).args[:2]) == pytest.approx(1, abs=1e-3)
    with warnings.catch_warnings(record=True, action="always") as said:
        ds.estimate(model, method="ml")
        ds.sample(model, draws=4, tune=0, chains=1)
    assert not any("unbounded" in str(warning.message) for warning in said)


@pytest.mark.parametrize(
    ("line", "centre", "ends", "meaningless"),
    [
        ("beta_pdf, 0.9, 0.2", 1.2, ["upper end, 1."], [True]),
        ("beta_pdf, 0.5, 0.4", 1.2, ["lower end, 0.", "upper end, 1."], [False, True]),
        ("beta_pdf, -0.5, 0.5, -1, 1", -1.2, ["lower end, -1."], [True]),
        ("gamma_pdf, 0.1, 2", -0.2, ["lower end, 0."], [True]),
        ("gamma_pdf, 1.2, 0.6, 1", 0.8, ["lower end, 1."], [True]),
        ("weibull_pdf, 0.5, 1.5", -0.2, ["lower end, 0."], [True]),
        ("0.5, 1e-5, 9, gamma_pdf, 0.5, 1", -0.2, ["lower end, 0."], [True]),
        ("gamma_pdf, 2, 3", 2, ["lower end, 0."], [False]),
        ("0.5, 0.1, 9, gamma_pdf, 0.5, 1", -0.2, [], []),
        ("gamma_pdf, 0.3, 0.3", -0.2, [], []),
        ("weibull_pdf, 0.3, 0.3", -0.2, [], []),
        ("inv_gamma_pdf, 0.1, inf", -0.2, [], []),
    ],
)
@pytest.mark.filterwarnings("ignore::dsgesens.DsgesensWarning")
def test_which_priors_are_unbounded_and_where(load, line, centre, ends, meaningless):
    model = load(MODEL.format(line) + "shocks; var e = 1; end; varobs y;")
    fit = ds.estimate(model, pd.DataFrame({"y": centre + np.tile([-1.0, 1.0], 20)}))
    notes = [note for note in fit.warnings if "unbounded" in note]
    assert ["meaningless" in note for note in notes] == meaningless
    assert all(end in note for end, note in zip(ends, notes, strict=True))
    assert fit.converged and (fit.log_data_density is None or not any(meaningless))


@pytest.mark.parametrize(
    ("fields", "side", "end"), [("0, 1, 0.01", 0, 0.01), ("0, 1, , -2", 1, -2)]
)
def test_a_normal_that_is_cut_beyond_its_mean_reaches_that_cut(fields, side, end):
    line = freed_parameter("a", f"normal_pdf, {fields}")
    assert bounds(line, True)[side] == pytest.approx(end, abs=1e-8)
