"""Default shifts are those that the model and the data allow, and each check has a budget."""

import numpy as np
import pytest

import dsgesens as ds
from dsgesens.estimation.priors import default_prior, freed_parameter, make_prior
from dsgesens.estimation.smooth import SmoothObjective

pytestmark = pytest.mark.filterwarnings("ignore::dsgesens.DsgesensWarning")
# The level of inflation tells the target, and that of the rate the discount factor.
RATES = """var infl rate x; varexo e u; parameters rho target disc premium;
rho = 0.5; target = 1; disc = {disc}; premium = 0.003;
model; x = rho*x(-1) + e; infl = log(target) + x; rate = premium - log(disc) + u; end;
shocks; var e; stderr 0.004; var u; stderr 0.004; end; varobs infl rate;
estimated_params; rho, beta_pdf, 0.5, 0.2; premium, normal_pdf, 0.003, 0.01;
stderr e, inv_gamma_pdf, 0.004, 2; end;"""


def words(result):
    return " ".join(str(result).split())


def fit_of(load, disc=0.99):
    model = load(RATES.format(disc=disc))
    return ds.estimate(model, model.solve().simulate(120, seed=0), starts=1)


def test_a_gross_rate_of_one_is_shifted_no_further_than_the_data_allow(load):
    fit = fit_of(load)
    audit = ds.audit(fit, ["target"])
    results = audit.to_dict()
    shift = results["shifts"]["target"]
    assert results["shortened"] == {"target": "data"} and "plainly reject" in words(audit)
    again = ds.estimate(fit.model.with_parameters({"target": 1 + shift}), fit.data, starts=1)
    assert 4 < fit.logposterior - again.logposterior < 9 and 0.001 < abs(shift) < 0.01
    tried = audit.verify(workers=1, refine=0).table.reset_index()["shift"]
    assert tried.abs().max() == abs(shift)
    assert results["posterior"]["priors"] == {"target": f"gamma(1, {abs(shift):g})"}


def test_a_discount_factor_next_to_one_is_not_overlooked(load):
    fit = fit_of(load, disc=0.9999)
    [found] = ds.audit(fit, ["disc"]).to_dict()["confirmed"]
    # The premium makes up for it, one for one but for its prior.
    assert (found["estimate"], found["shift"]) == ("premium", pytest.approx(-0.0018, abs=2e-4))
    assert found["actual"] == pytest.approx(found["shift"], rel=0.01)
    assert 4 < abs(found["actual"]) / fit.standard_errors["premium"] <= 5.01


def test_a_shift_is_shortened_until_the_model_solves(case):
    fit = ds.estimate(case("shift_leaves_stability"), starts=1)
    results = ds.audit(fit).to_dict()
    assert len(results["confirmed"]) == 3 and results["confirmation_notes"] == []
    for name, shift in results["shifts"].items():
        values = fit.model.parameters
        values = {**values, name: values[name] + shift}
        assert np.abs(np.roots([1, -values["c1"], -values["c2"], -values["c3"]])).max() < 1


def test_the_model_limits_a_shift_that_the_data_do_not_see(load):
    text = """var y z; varexo e; parameters rho g; rho = 0.5; g = 0.5;
    model(linear); y = rho*y(-1) + e; z = (0.5 + 2000*(g - 0.5)^2)*z(-1) + e; end;
    shocks; var e = 1; end; varobs y; estimated_params; rho, 0.5, 0, 0.99; end;"""
    results = ds.audit(load(text), ["g"], periods=80).to_dict()
    assert (results["shifts"], results["shortened"]) == ({"g": 0.0062}, {"g": "model"})


@pytest.mark.parametrize(
    ("value", "support"),
    [
        (1.2, (1, np.inf)),
        (6, (1, np.inf)),
        (1.0001, (1, np.inf)),
        (0.9999, (0, 1)),
        (0.99, (0, 1)),
        (1, (0, np.inf)),
        (-0.5, (-np.inf, np.inf)),
    ],
)
def test_a_default_prior_keeps_its_side_of_one(value, support):
    line = freed_parameter("p", default_prior(value))
    assert (make_prior(line).low, make_prior(line).high) == support
    audit = ds.audit_jacobians([[1.0]], [[1.0]], None, {"a": 1}, {"p": value})
    assert line.prior.sd == pytest.approx(abs(audit.to_dict()["shifts"]["p"]))


def test_a_sentence_states_the_prior_that_its_figure_rests_on(case):
    fit = ds.estimate(case("default_prior_gain"), starts=1)
    for sd, gain, prior in ((None, 36, "beta(0.5, 0.1)"), ({"beta": 0.25}, 68, "beta(0.5, 0.25)")):
        text = words(ds.audit(fit, sd=sd))
        finding = next(line for line in text.split(" - ") if f"rho by {gain}%" in line)
        assert f"the prior {prior} for beta" in finding


def test_breakdown_says_holds_only_with_the_range(quickstart_fit):
    found = ds.audit(quickstart_fit).breakdown("theta > 0.1", ["phi"], within=1, workers=1)
    assert "it holds for phi from 0.5 to 1.5. No value beyond was tried." in words(found)


def test_the_work_of_confirming_is_bounded(case, monkeypatch):
    fit, used, maximise = (
        ds.estimate(case("freed_refit_slow"), starts=1),
        [],
        SmoothObjective.maximise,
    )

    def counted(*arguments):
        optimum = maximise(*arguments)
        used.append(optimum.evaluations)
        return optimum

    monkeypatch.setattr(SmoothObjective, "maximise", counted)
    results = ds.audit(fit).to_dict()
    assert len(results["confirmed"]) == 3 and sum(used) < 2500
    assert np.isfinite(results["posterior"]["gain"]["SE_ea"])


def test_a_spent_budget_leaves_the_rest_of_the_audit(quickstart_fit, monkeypatch):
    for module in ("confirmation", "posterior_gains"):
        monkeypatch.setattr(f"dsgesens.sensitivity.{module}.budget", lambda objective: 3)
    audit = ds.audit(quickstart_fit)
    results, notes = audit.to_dict(), " ".join(audit.to_dict()["confirmation_notes"])
    assert results["confirmed"] == [] and notes.count("budget of evaluations") == 3
    assert "budget" in results["posterior"]["failure"] and "would be about" in words(audit)
    assert results["exact_sensitivity"]["theta"]["phi"] > 0
