"""A referee who re-estimates a finding gets its number."""

import json

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import dsgesens as ds
from dsgesens.cli.commands import app
from dsgesens.readers.shipped import shipped_path
from dsgesens.sensitivity import optimum

pytestmark = pytest.mark.filterwarnings("ignore::dsgesens.DsgesensWarning")


@pytest.fixture(scope="module")
def audit(quickstart_fit):
    return ds.audit(quickstart_fit)


def words(audit):
    return " ".join(str(audit).split())


def test_each_finding_is_what_estimating_from_the_file_gives(audit, quickstart_fit):
    confirmed, sizes = audit.to_dict()["confirmed"], []
    for found in confirmed:
        name, estimate = found["calibrated"], found["estimate"]
        value = quickstart_fit.model.parameters[name] + found["shift"]
        again = ds.estimate(ds.load_model("quickstart", parameters={name: value}))
        moves = again.estimates - quickstart_fit.estimates
        assert found["actual"] == pytest.approx(moves[estimate], rel=1e-3)
        assert found["predicted"] == pytest.approx(audit.shift({name: found["shift"]})[estimate])
        assert (moves / quickstart_fit.standard_errors).abs().idxmax() == estimate
        assert f"at {value:g} instead of" in words(audit)
        assert f"by {abs(moves[estimate]):.3g}, from" in words(audit)
        sizes.append(abs(moves[estimate]) / quickstart_fit.standard_errors[estimate])
    assert len(confirmed) == 3 and sizes == sorted(sizes, reverse=True)
    assert "sigma (Risk aversion)" in words(audit)


def test_showing_an_audit_re_estimates_nothing(quickstart_fit, monkeypatch, tmp_path):
    calls, reestimate = [], optimum.reestimate
    monkeypatch.setattr(optimum, "reestimate", lambda *a: calls.append(a) or reestimate(*a))
    unconfirmed = ds.audit(quickstart_fit, confirm=False)
    assert "Nothing was re-estimated" in words(unconfirmed) and "would" in words(unconfirmed)
    assert not calls and unconfirmed.to_dict()["confirmed"] == []
    audit = ds.audit(quickstart_fit)
    assert len(calls) == 4  # three findings, and the optimum that they are measured from
    str(audit), audit.to_dict(), audit.with_names(long={"h": "H"}).save(tmp_path / "report.md")
    assert len(calls) == 4


def test_default_shifts_keep_each_parameter_what_it_is():
    values = {"beta": 0.9995, "one": 1, "share": 0.025, "gross": 1.005, "markup": 1.5, "low": -0.9}
    audit = ds.audit_jacobians([[1.0]], [[1.0] * 6], None, {"a": 1}, values)
    expected = dict(zip(values, [-0.002, -0.2, 0.005, 0.002, 0.1, 0.02], strict=True))
    assert audit.to_dict()["shifts"] == expected


def test_the_users_own_uncertainty_sets_the_shifts(quickstart_fit):
    audit = ds.audit(quickstart_fit, sd={"phi": 1.5, "iota": 0, "psi_y": 0.9})
    results = audit.to_dict()
    assert results["shifts"] == {"sigma": -0.2, "phi": 1.5, "iota": 0, "psi_y": 0.9}
    assert results["posterior"]["priors"] == {
        "sigma": "gamma(1, 0.2)",
        "phi": "normal(1, 1.5)",
        "psi_y": "normal(0.125, 0.9)",
    }
    assert {found["calibrated"] for found in results["confirmed"]} == {"sigma", "phi", "psi_y"}
    downward = ds.audit(
        quickstart_fit.model.with_parameters({"iota": 0.99}), periods=40, sd={"iota": 0.02}
    )
    assert downward.to_dict()["shifts"]["iota"] == -0.02


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"sd": {"phii": 1}}, "mean 'phi'"),
        ({"sd": {"phi": -1}}, "cannot be negative"),
        ({"sd": 0.1}, "must map names"),
        ({"confirm": "no"}, "True or False"),
    ],
)
def test_bad_requests(quickstart_fit, arguments, message):
    with pytest.raises(ds.DsgesensError, match=message):
        ds.audit(quickstart_fit, **arguments)
    with pytest.raises(ds.DsgesensError, match="needs a fit"):
        ds.audit(quickstart_fit.model, periods=40, confirm=True)


FORWARD = """var x y; varexo e; parameters rho f; rho = 0.5; f = {f};
model(linear); x = rho*x(-1) + e; y = {weight}*y(+1) + x; end;
shocks; var e; stderr 1; end; varobs y; estimated_params; rho, 0.5, 0, 0.99; end;"""


def test_a_shift_that_has_no_solution_is_tried_the_other_way(load):
    model = load(FORWARD.format(f=3, weight="f/3.1"))
    [found] = ds.audit(ds.estimate(model, model.solve().simulate(80, seed=0))).to_dict()[
        "confirmed"
    ]
    assert found["shift"] == -0.4


def test_a_finding_that_cannot_be_confirmed_is_not_made(load):
    model = load(FORWARD.format(f=3, weight="(0.5 + f/10 + 9*(f - 3)^2)"))
    fit = ds.estimate(model, model.solve().simulate(80, seed=0))
    assert [move["shift"] for move in ds.audit(fit, ["f"]).to_dict()["confirmed"]] == [0.1]
    audit = ds.audit(fit, ["f"], sd={"f": 0.4})
    assert audit.to_dict()["confirmed"] == [] and " would " not in words(audit)
    assert "Re-estimation failed with f shifted by 0.4" in words(audit)
    assert "indeterminacy" in words(audit)


def test_the_posterior_gain_is_that_of_a_file_that_frees_the_values(audit, quickstart_fit, load):
    priors = """sigma, gamma_pdf, 1, 0.2; phi, gamma_pdf, 1, 0.2;
        iota, beta_pdf, 0.25, 0.05; psi_y, beta_pdf, 0.125, 0.025;"""
    text = (
        shipped_path("quickstart")
        .read_text()
        .replace("estimated_params;", f"estimated_params; {priors}")
    )
    freed = ds.estimate(load(text), quickstart_fit.data).standard_errors[audit.estimated]
    found = pd.DataFrame(audit.to_dict()["posterior"], columns=["sd", "sd_unrestricted", "gain"])
    np.testing.assert_allclose(found["sd"], quickstart_fit.standard_errors, rtol=1e-6)
    np.testing.assert_allclose(found["sd_unrestricted"], freed, rtol=1e-4)
    np.testing.assert_allclose(found["gain"], 100 * (1 - found["sd"] / freed), atol=0.01)
    assert "posterior standard error of h by 11%" in words(audit)
    assert "In the data alone, with no priors (Iskrev's gain), calibration cuts the" in words(audit)


@pytest.mark.parametrize("confirm", [True, False])
def test_the_posterior_gain_in_closed_form(load, confirm):
    model = load("""var y; varexo e; parameters mu c; mu = 0; c = -2;
        model(linear); y = mu + c + e; end; shocks; var e; stderr 1; end; varobs y;
        estimated_params; mu, normal_pdf, 0, 0.5; end;""")
    fit = ds.estimate(model, model.solve().simulate(25, seed=0))
    found = ds.audit(fit, sd={"c": 0.3}, confirm=confirm).to_dict()["posterior"]
    assert found["sd"]["mu"] == pytest.approx((25 + 4) ** -0.5)
    assert found["sd_unrestricted"]["mu"] == pytest.approx((1 / (1 / 25 + 0.09) + 4) ** -0.5)


def test_maximum_likelihood_has_one_gain(quickstart_fit):
    audit = ds.audit(ds.estimate(quickstart_fit.model, method="ml"))
    assert audit.to_dict()["posterior"] is None and "posterior" not in words(audit)


def test_flags(quickstart_fit, tmp_path):
    quickstart_fit.save(tmp_path / "fit.json")

    def results(command, *flags):
        arguments = [command, str(tmp_path / "fit.json"), "--json", *flags]
        return json.loads(CliRunner().invoke(app, arguments).stdout)

    found = results("audit", "--no-robust", "--sd", "phi=0.7", "--calibrated", "phi")
    [move] = found["confirmed"]
    assert move["predicted"] == pytest.approx(0.7 * found["sensitivity"][move["estimate"]]["phi"])
    assert results("audit", "--no-confirm")["confirmed"] == []
    found = results("verify", "--range", "phi=0.4:1.6", "--no-reestimate")
    assert found["shifts"]["phi"] == pytest.approx(1.2 / 12**0.5) and found["confirmed"] == []
    assert (found["prediction"], found["data_file"]) == ("exact", "quickstart_us.csv")
