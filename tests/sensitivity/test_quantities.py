import json
import pickle

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from typer.testing import CliRunner

import dsgesens as ds
from dsgesens.cli.commands import app
from dsgesens.dsge.model import Model
from dsgesens.measures.curvature import Curvature, deviations_of
from dsgesens.readers.shipped import shipped_path
from dsgesens.sensitivity.quantities.quantity import Quantity

pytestmark = pytest.mark.filterwarnings("ignore::dsgesens.DsgesensWarning")
NAMED = {"impact": "irf(y, e_r, 0)", "duration": "1/(1 - theta)", "share": "variance_share(y, e_r)"}


def by_hand(model):
    solution = model.solve()
    values = [
        solution.irf("e_r", 1)["y"].iloc[0],
        1 / (1 - model.parameters["theta"]),
        solution.variance_decomposition().loc["y", "e_r"],
    ]
    return pd.Series(values, list(NAMED))


def refit(fit, data=None, **changes):
    data = fit.data if data is None else data
    return ds.estimate(fit.model.with_parameters(changes), data, starts=1)


def slope(function, at, step):
    return (function(at + step) - function(at - step)) / (2 * step)


@pytest.fixture(scope="module")
def audit(quickstart_fit):
    return ds.audit(quickstart_fit, quantities=NAMED)


def test_the_rows_are_the_quantities_as_given(audit, quickstart_fit):
    assert audit.quantities.to_dict() == approx(by_hand(quickstart_fit.model).to_dict(), rel=1e-9)
    tables = [
        audit.exact_sensitivity("elasticity"),
        audit.sensitivity("sd", "all"),
        audit.gains(),
        audit.gains("each"),
        audit.standard_deviations(unrestricted=True),
        audit.shift({"phi": 0.1, "theta.prior_mean": 0.01}),
        audit.prior_sensitivity(),
        audit.series_gains(),
        audit.propagate()["total"],
    ]
    assert all(list(table.index) == list(NAMED) for table in tables)
    assert audit.estimated == list(quickstart_fit.estimates.index)
    assert list(audit.gains("pairwise").index) == audit.estimated
    assert list(audit.standard_errors(sd={"phi": 0.5}).table.index) == [*audit.estimated, *NAMED]


def test_the_findings_and_the_slopes_are_those_of_re_estimation(audit, quickstart_fit):
    fit, findings = quickstart_fit, audit.to_dict()["confirmed"]
    assert len(findings) == 3
    for each in findings:
        name, row = each["calibrated"], each["estimate"]
        value = fit.model.parameters[name]
        moved = by_hand(refit(fit, **{name: value + each["shift"]}).model) - by_hand(fit.model)
        assert each["actual"] == approx(moved[row], rel=2e-3)
        assert each["predicted"] == approx(audit.shift({name: each["shift"]})[row])
    found = slope(lambda x: by_hand(refit(fit, phi=x).model), fit.model.parameters["phi"], 0.02)
    assert audit.exact_sensitivity()["phi"].to_dict() == approx(found.to_dict(), rel=0.01)


def test_a_variance_share_of_smets_wouters(smets_wouters, us_data, load):
    fit, text = ds.estimate(smets_wouters, us_data, starts=1), "variance_share(y, e_a, 40)"
    audit = ds.audit(fit, quantities=[text], confirm=False)

    def share(model):
        again = ds.estimate(model.with_parameters(fit.estimates), fit.data, starts=1)
        return again.model.solve().variance_decomposition(40).loc["y", "e_a"]

    by_delta = slope(lambda x: share(smets_wouters.with_parameters({"delta": x})), 0.025, 5e-4)
    assert audit.exact_sensitivity().loc[text, "delta"] == approx(by_delta, rel=0.01)

    def with_mean(mean):
        lines = shipped_path("smets_wouters").read_text().splitlines()
        (k,) = (k for k, line in enumerate(lines) if "beta_pdf" in line and "xi_w," in line)
        start, rest = lines[k].split("beta_pdf,")
        lines[k] = f"{start}beta_pdf, {mean},{rest.split(',', 1)[1]}"
        return share(load("\n".join(lines)))

    by_prior = audit.prior_sensitivity().loc[text, ("xi_w", "mean")]
    assert by_prior == approx(slope(with_mean, 0.5, 0.01), rel=0.01)


def test_an_estimates_name_gives_its_own_row(quickstart_fit):
    names = ["theta", "psi_pi"]
    whole, some = ds.audit(quickstart_fit), ds.audit(quickstart_fit, quantities=names)
    for measure in (
        lambda audit: audit.exact_sensitivity("sd"),
        lambda audit: audit.sensitivity("elasticity", "all"),
        lambda audit: audit.gains("each"),
        lambda audit: audit.prior_sensitivity(),
        lambda audit: audit.series_gains(),
        lambda audit: audit.period_influence("2001Q1:2001Q4"),
        lambda audit: pd.Series(audit.to_dict()["standard_errors"]),
        lambda audit: pd.Series(audit.to_dict()["posterior"]["gain"]),
    ):
        np.testing.assert_allclose(measure(some).loc[names], measure(whole).loc[names], 1e-5, 1e-9)
    assert {each["estimate"] for each in some.to_dict()["confirmed"]} <= set(names)


@pytest.mark.parametrize(
    ("text", "function"),
    [
        ("sd(y)", lambda s: s.moments().loc["y", "sd"]),
        ("autocorrelation(pi)", lambda s: s.moments().loc["pi", "autocorrelation"]),
        ("steady_state(inflation)", lambda s: s.steady_state["inflation"]),
        ("variance_share(y, e_r, 8)", lambda s: s.variance_decomposition(8).loc["y", "e_r"]),
        ("log(-irf(y, e_r, 2))/sd(y)", lambda s: np.log(-s.irf("e_r").y[2]) / s.moments().sd.y),
    ],
)
def test_a_text_has_the_slopes_of_the_solutions_own_numbers(audit, quickstart_fit, text, function):
    model = quickstart_fit.model
    differenced = audit.propagate(lambda p: function(model.with_parameters(p).solve()))
    np.testing.assert_allclose(audit.propagate(text), differenced, 1e-5, 1e-8)


def duration(p):
    return 1 / (1 - p["theta"])


class Duration(Quantity):
    def at(self, objective):
        return duration(objective.parameters.values)


@pytest.mark.parametrize(
    ("given", "label"),
    [
        ("1/(1 -  theta)", "1/(1 - theta)"),
        (["1/(1 - theta)", "1/(1 - theta)"], "1/(1 - theta)"),
        ({"a b": "1/(1 - theta)"}, "a b"),
        (duration, "duration"),
        ({"d": duration}, "d"),
        (lambda p: {"own": duration(p)}, "own"),
        ({"d": lambda p: [duration(p)]}, "d[0]"),
        (Duration(), "Duration"),
    ],
)
def test_every_method_takes_every_form(audit, quickstart_fit, given, label):
    expected = audit.exact_sensitivity().loc["duration"].to_numpy()
    own = ds.audit(quickstart_fit, quantities=given, confirm=False).exact_sensitivity()
    assert list(own.index) == [label] and own.loc[label].to_numpy() == approx(expected, abs=1e-7)
    assert np.ravel(audit.propagate(given)["total"]) == approx(expected, abs=1e-7)
    errors = audit.standard_errors(given, sd={"phi": 0.5}).table
    assert errors.loc[label, "usual"] == approx(audit.to_dict()["standard_errors"]["duration"])


def test_functions_without_names_are_numbered(quickstart_fit):
    given = ["theta", lambda p: p["h"], lambda p: p["phi"]]
    found = ds.audit(quickstart_fit, quantities=given, confirm=False).quantities
    assert list(found.index) == ["theta", "function", "function (2)"]


class LastGap(Quantity):
    """The smoothed output gap at the end of the sample."""

    def at(self, objective):
        smoothed = Model(objective.calibration).smooth(objective.observations())
        return smoothed.variables["y"].iloc[-1]


def test_a_new_quantity_that_reads_the_data_gets_every_check(quickstart_fit, tmp_path):
    fit, audit = quickstart_fit, ds.audit(quickstart_fit, quantities={"gap": LastGap()})

    def gap(fit):
        return fit.model.smooth(fit.data).variables["y"].iloc[-1]

    first = audit.to_dict()["confirmed"][0]
    name, value = first["calibrated"], fit.model.parameters[first["calibrated"]]
    moved = gap(refit(fit, **{name: value + first["shift"]}))
    assert (first["estimate"], first["actual"]) == ("gap", approx(moved - gap(fit), rel=2e-3))

    verified = audit.verify(shifts={name: [-0.01, 0.01]}, refine=0, workers=1)
    assert verified.ranges.loc[name, "slope_error"] < 0.01
    assert set(verified.table.index.get_level_values("estimated")) == {"gap"}

    middle, side = (moved + gap(fit)) / 2, "<" if moved > gap(fit) else ">"
    broken = audit.breakdown(f"gap {side} {middle}", [name], workers=1)
    there = refit(fit, **{name: value + broken.table.loc[name, "shift"]})
    assert gap(there) == approx(middle, abs=0.05 * abs(first["actual"]))

    # Without the last period, most of the move is direct: the smoother no longer sees it.
    last, blanked = str(fit.data.index[-1]), fit.data.copy()
    blanked.iloc[-1] = np.nan
    without = audit.period_influence(last, workers=1).loc["gap"]
    assert without["actual", last] == approx(gap(refit(fit, blanked)) - gap(fit), rel=2e-3)
    assert without["predicted", last] == approx(without["actual", last], rel=0.05)

    influences = audit.influences(workers=1)
    assert list(influences.to_dict()["prior_sensitivity"]) == ["gap"]
    audit.save(tmp_path / "report.html", verified, broken, influences)
    report = (tmp_path / "report.html").read_text()
    assert 'data-estimated="gap"' in report and "What else the quantities rest on" in report


class Pull(Quantity):
    def at(self, objective):
        return objective.parameters.values["theta"] - objective.hyperparameters[MEAN].value


MEAN = "theta.prior_mean"


def test_a_quantity_that_reads_the_priors_has_their_direct_effect(quickstart_fit):
    table = ds.audit(quickstart_fit, quantities=[Pull(), "theta"]).prior_sensitivity()
    direct = table.loc["Pull"] - table.loc["theta"]
    assert direct.pop(("theta", "mean")) == approx(-1) and direct.abs().max() < 1e-8


def test_a_quantity_of_the_calibration_alone_has_no_error(quickstart_fit, tmp_path):
    audit = ds.audit(quickstart_fit, quantities={"frisch": "1/phi", "one": "1"})
    results, phi = audit.to_dict(), quickstart_fit.model.parameters["phi"]
    (found,) = results["confirmed"]
    assert found["actual"] == approx(1 / (phi + found["shift"]) - 1 / phi)
    assert results["standard_errors"]["frisch"] == 0 and audit.gains()["frisch"] == 100
    checks = audit.verify("phi", refine=0, workers=1), audit.influences(workers=1)
    for suffix in ("html", "tex", "md", "csv", "json"):
        audit.save(tmp_path / f"report.{suffix}", *checks)
        assert "frisch" in (tmp_path / f"report.{suffix}").read_text("utf-8")


@pytest.mark.parametrize("seed", range(5))
def test_a_function_can_be_identified_where_its_parameters_are_not(seed):
    random = np.random.default_rng(seed)
    units = 10.0 ** random.uniform(-4, 4, 5)
    root = random.standard_normal((3, 5))
    information = root.T @ root * np.outer(units, units)
    weights, curvature = random.standard_normal((2, 3)), Curvature(information, information, 2)
    gradient = np.vstack([weights @ root, random.standard_normal(5)]) * units
    found = deviations_of(curvature, curvature.everything, gradient)
    assert found == approx([*np.linalg.norm(weights, axis=1), np.inf])


def test_the_quantities_of_a_fit_to_moments_are_measured_like_parameters():
    def fit(moments, start):
        covariance = np.diag([1.0, 2, 3, 4]) / 100 + 0.002
        arguments = [2.1, 1.0, 3.3, 0.8], start | {"k": 0.5}, list(start)
        return ds.estimate(ds.MomentProblem(moments, *arguments, "identity", covariance))

    def moments(a, b, k):
        return [a + k, b, a * b + 3 * k, a - b * k]

    plain = fit(lambda p: moments(p["a"], p["b"], p["k"]), {"a": 1, "b": 1})
    recast = fit(lambda p: moments(p["q"] / p["b"], p["b"], p["k"]), {"q": 1, "b": 1})
    ours, theirs = ds.audit(plain, quantities={"q": "a*b"}), ds.audit(recast)
    for measure in (
        lambda audit: audit.moment_sensitivity("sd"),
        lambda audit: audit.moment_sensitivity(kind="removal"),
        lambda audit: audit.moment_sensitivity(kind="weighting"),
        lambda audit: audit.worst_case_errors(),
        lambda audit: audit.exact_sensitivity(),
        lambda audit: audit.gains("each"),
    ):
        np.testing.assert_allclose(measure(ours).loc["q"], measure(theirs).loc["q"], 1e-3)
    assert list(ours.influences().to_dict()["moment_gain"]) == ["q"]


def test_a_planned_audit_has_quantities_and_pickles():
    model = ds.load_model("quickstart")
    audit = pickle.loads(pickle.dumps(ds.audit(model, periods=100, quantities=NAMED)))
    assert audit.quantities.to_dict() == approx(by_hand(model).to_dict())
    assert "The quantities" in str(audit)


def test_a_folder_and_a_report_refuse_other_quantities(audit, quickstart_fit, tmp_path):
    options = {"shifts": {"phi": [0.1]}, "refine": 0, "workers": 1, "folder": tmp_path / "run"}
    verified, other = audit.verify(**options), ds.audit(quickstart_fit, quantities=["h"])
    assert audit.verify(**options).to_dict() == verified.to_dict()
    with pytest.raises(ds.DsgesensError, match="quantities"):
        other.verify(**options)
    with pytest.raises(ds.DsgesensError, match="another audit"):
        other.save(tmp_path / "report.md", verified)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("thta", "'thta' is not a parameter. Did you mean 'theta'"),
        (["irf(y, e_x, 1)"], "'e_x' is not a shock"),
        ("theta > 1", "not a comparison"),
        ({"theta": "2*theta"}, "theta is a parameter"),
        ({"": "theta"}, "cannot be empty"),
        ([], "A quantity is a text"),
        ([3], "A quantity is a text"),
        ("log(-theta)", "no finite value"),
        (lambda p: p["nothing"], "KeyError"),
    ],
)
def test_mistakes_are_named(quickstart_fit, given, message):
    with pytest.raises(ds.DsgesensError, match=message):
        ds.audit(quickstart_fit, quantities=given)


def run(*words):
    return CliRunner().invoke(app, words)


def test_from_the_shell(audit):
    flags = ["--quantity", "impact = irf(y, e_r, 0)", "--quantity", "theta"]
    found = json.loads(run("audit", "quickstart", *flags, "--json").stdout)
    assert found["quantities"] == list(found["exact_sensitivity"]) == ["impact", "theta"]
    assert found["exact_sensitivity"]["impact"] == approx(
        audit.exact_sensitivity().loc["impact"].to_dict()
    )
    claim = ["--claim", "impact < 0", "--shift", "phi=-0.1,0.1", "--calibrated", "phi"]
    assert "impact" in run("verify", "quickstart", *flags, *claim).stdout
    assert (
        "names a twice" in run("audit", "quickstart", *["--quantity=a=h", "--quantity=a=1"]).stderr
    )
