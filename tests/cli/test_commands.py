import json
import math
import subprocess
import sys
from pathlib import Path

import pytest
from scipy.stats import norm
from typer.testing import CliRunner

import dsgesens as ds
from dsgesens.cli.commands import app
from dsgesens.readers.shipped import shipped_path

QUICKSTART = shipped_path("quickstart")
DATA = QUICKSTART.with_name("quickstart_us.csv")
SAMPLES = Path(__file__).parents[1] / "formats"
CASES = SAMPLES.with_name("cases")


def run(*arguments):
    return CliRunner().invoke(app, [str(each) for each in arguments], catch_exceptions=False)


def results(*arguments):
    def refuse(constant):
        raise AssertionError(f"{constant} is not strict JSON")

    finished = run(*arguments, "--json")
    assert finished.exit_code == 0, finished.stderr
    return json.loads(finished.stdout, parse_constant=refuse)


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (["audit", "quickstart"], "Calibration cuts the posterior standard error of"),
        (["audit", "quickstart", "--influences"], "The largest influence of each kind"),
        (["audit", "smets_wouters", "--periods", 156], "cannot tell xi_p and eps_p apart"),
        (["estimate", "quickstart", DATA, "--method", "ml"], "Maximum likelihood on 96 periods"),
        (["solve", "news_shocks", "--irf", "e_z4", "--periods", 3], "deviation of e_z4"),
        (["check", "quickstart"], "log-likelihood of 96 periods"),
        (["check", "smets_wouters"], "cannot tell xi_w and eps_w apart"),
        (["models"], "smets_wouters"),
    ],
)
def test_commands_fit_the_terminal_and_have_strict_json(arguments, expected):
    finished = run(*arguments)
    assert finished.exit_code == 0 and expected in finished.stdout
    assert max(map(len, finished.stdout.splitlines())) <= 80
    assert results(*arguments)


def ar1_results():
    """The closed forms for the autoregression in tests/formats."""
    densities = norm.logpdf([2.5, 1.9, 2.2], [2, 2.3, 1.94], [0.5, 0.4, 0.4])
    return {
        "solution": {
            "steady_state": {"y": pytest.approx(2)},
            "sd": {"y": pytest.approx(0.5)},
            "autocorrelation": {"y": pytest.approx(0.6)},
            "variance_decomposition": {"y": {"e": pytest.approx(100)}},
            "irf": {"e": {"y": pytest.approx([0.4, 0.24, 0.144])}},
        },
        "check": {
            "estimated": ["rho"],
            "calibrated": ["mu", "SE_e"],
            "periods": 3,
            "loglikelihood": pytest.approx(densities.sum()),
            "logprior": pytest.approx(math.log(0.5)),
            "unidentified": [],
        },
    }


@pytest.mark.parametrize(
    ("kind", "arguments"),
    [
        ("solution", ["solve", SAMPLES / "ar1.mod", "--irf", "e", "--periods", 3]),
        ("check", ["check", SAMPLES / "ar1.mod", SAMPLES / "ar1.csv"]),
    ],
)
def test_solutions_and_checks_keep_the_keys_and_values_of_version_1(kind, arguments, tmp_path):
    found = results(*arguments, "--output", tmp_path / "out.json")
    assert json.loads((tmp_path / "out.json").read_text()) == found
    stored = json.loads((SAMPLES / f"{kind}_v1.json").read_text())
    assert set(stored) <= set(found)
    expected = {"format": f"dsgesens {kind}", "version": 1} | ar1_results()[kind]
    for each in (found, stored):
        assert {key: each[key] for key in expected} == expected


def solved(tmp_path, text):
    (tmp_path / "m.mod").write_text(text)
    assert run("solve", tmp_path / "m.mod").exit_code == 0
    return results("solve", tmp_path / "m.mod")


def test_the_files_filter_is_followed_and_named(case):
    path, plain = CASES / "hp_filter_solve" / "m.mod", (1 - 0.95**2) ** -0.5
    found, shown = results("solve", path), run("solve", path).stdout
    assert found["sd"]["y"] == pytest.approx(1.3034, abs=5e-5)  # Dynare's
    assert found["filter"] == "the HP filter (1600)"
    assert " 1.303 " in shown and "after the HP filter (1600)" in shown
    assert found["unfiltered"]["sd"]["y"] == pytest.approx(plain)
    assert case("hp_filter_solve").solve().moments()["sd"]["y"] == pytest.approx(plain)


def test_measurement_error_is_a_source_of_the_observed_variance():
    path = CASES / "shares_without_measurement_error" / "m.mod"
    found, error = results("solve", path), 400 / (4 + 1 / 0.64)
    shares = found["observed_variance_decomposition"]
    assert shares["y"] == pytest.approx({"e": 100 - error, "u": 0, "measurement error": error})
    assert shares["p"] == pytest.approx(
        found["variance_decomposition"]["p"] | {"measurement error": 0}
    )
    assert found["variance_decomposition"]["y"]["e"] == pytest.approx(100)
    assert "71.91%  e 28.09%" in run("solve", path).stdout


@pytest.mark.parametrize("option", ["order=1", "hp_filter=1600", "bandpass_filter"])
def test_measurement_error_goes_through_the_filter_too(tmp_path, option):
    found = solved(
        tmp_path,
        f"""var y c walk; varexo e; model(linear); y = e; c = 0*e; walk = walk(-1) + e; end;
        varobs y c walk; shocks; var e = 1; var y = 3; var c = 1; end; stoch_simul({option});""",
    )
    shares = found["observed_variance_decomposition"]
    assert shares["y"] == pytest.approx({"e": 25, "measurement error": 75})
    assert shares["c"] == {"e": 0, "measurement error": pytest.approx(100)}
    assert found["constant"] == ["c"]
    assert found["nonstationary"] == ([] if found["filter"] else ["walk"])
    assert shares["walk"]["e"] == (pytest.approx(100) if found["filter"] else None)


def test_an_error_in_logs_is_compared_with_the_variance_of_the_logs(tmp_path):
    found = solved(
        tmp_path,
        """var y; varexo e; model; log(y) = 2 + e; end; initval; y = 7; end;
        varobs y; shocks; var e = 0.01; var y = 0.03; end; estimation(loglinear);""",
    )
    assert found["observed_variance_decomposition"]["y"]["e"] == pytest.approx(25)


def test_a_saved_fit_is_solved_at_its_estimates_with_the_commands_after_estimation(tmp_path, load):
    model = load("""var y; varexo e; parameters rho; rho = 0.2;
        model(linear); y = rho*y(-1) + e; end; shocks; var e = 1; end;
        varobs y; estimated_params; rho, 0.2, -0.99, 0.99; end;
        estimation; stoch_simul(bandpass_filter=[2 4]) w;""")
    fit = ds.estimate(model, model.with_parameters({"rho": 0.7}).solve().simulate(80, seed=0))
    assert fit.warnings == []
    fit.save(tmp_path / "fit.json")
    found, rho = results("solve", tmp_path / "fit.json", "--irf", "e"), fit.estimates["rho"]
    assert found["at_estimates"] and found["irf"]["e"]["y"][1] == pytest.approx(rho)
    variance = (1 - 2 / math.pi * math.atan((1 + rho) / (1 - rho))) / (1 - rho**2)
    assert found["sd"]["y"] ** 2 == pytest.approx(variance)
    assert "'w' is not declared" in found["warnings"][0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["moment_fit_v1.json"], "holds no model to solve"),
        (["fit_v3.json", "--set", "rho=0.5"], "--set cannot be used with a saved fit"),
    ],
)
def test_saved_fits_that_cannot_be_solved(arguments, message):
    finished = run("solve", SAMPLES / arguments[0], *arguments[1:])
    assert finished.exit_code == 1 and message in finished.stderr


def test_long_names_fold_and_numbers_stay_whole(tmp_path):
    text = shipped_path("small_nk").read_text().replace("zeta_p", "calvo_" * 12)
    (tmp_path / "[bold]m.mod").write_text(text.replace("sigma_lambda", "markup_" * 9))
    output = run("audit", tmp_path / "[bold]m.mod", "--periods", 200).stdout
    assert max(map(len, output.splitlines())) <= 80
    assert "[bold]m.mod" in output and " 0.0144 " in output and "…" not in output


def test_audit_from_a_saved_fit_equals_the_direct_one(tmp_path, quickstart_fit, monkeypatch):
    assert run("estimate", "quickstart", "--output", tmp_path / "fit.json").exit_code == 0
    monkeypatch.setattr("dsgesens.estimation.search._from_starts", None)
    found = results("audit", tmp_path / "fit.json", "--output", tmp_path / "audit.json")
    assert found["gain"] == pytest.approx(ds.audit(quickstart_fit).gains().to_dict())
    assert json.loads((tmp_path / "audit.json").read_text()) == found
    ds.audit(ds.load_fit(tmp_path / "fit.json")).save(tmp_path / "python.json")
    assert (tmp_path / "python.json").read_text() == (tmp_path / "audit.json").read_text()


@pytest.mark.parametrize("flags", [[], ["--robust"], ["--prior"]])
def test_an_audit_of_a_mode_says_if_it_leaves_out_the_priors(tmp_path, quickstart_fit, flags):
    quickstart_fit.save(tmp_path / "fit.json")
    found = results("audit", tmp_path / "fit.json", *flags)
    assert ("leave out the priors" in found["method"]) == (flags != ["--prior"])
    assert found["record"]["audit"]["robust"] is (True if flags == ["--robust"] else None)


def test_check_tells_unidentified_estimates_from_those_that_the_calibration_identifies(tmp_path):
    text = shipped_path("smets_wouters").read_text()
    (tmp_path / "m.mod").write_text(text.replace("estimated_params;", "estimated_params; eps_p;"))
    findings, wider = run("check", tmp_path / "m.mod").stdout.split("Were the calibrated")
    assert "xi_p and eps_p" in findings or "eps_p and xi_p" in findings
    assert "eps_w" in wider and "eps_p" not in wider and "identify the estimated" not in findings
    assert "identify the estimated parameters" in run("check", "smets_wouters").stdout


def test_figures_go_beside_a_report_for_a_paper(tmp_path):
    planned = ["audit", "small_nk", "--periods", 50, "--calibrated", "nu", "--figures"]
    assert "--figures needs an --output" in run(*planned).stderr
    assert "has no figures" in run(*planned, "--output", tmp_path / "a.csv").stderr
    assert run(*planned, "--output", tmp_path / "a.md").exit_code == 0
    assert "](a-figures/gains.png)" in (tmp_path / "a.md").read_text("utf-8")
    assert (tmp_path / "a-figures" / "gains.png").is_file()


def test_a_tilde_that_names_no_user_is_part_of_a_files_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "~$m.mod").write_text(QUICKSTART.read_text())
    assert run("estimate", "~$m.mod", DATA, "--output", "~$fit.json").exit_code == 0
    assert run("audit", "~$fit.json", "--output", "~$report.md").exit_code == 0
    assert (tmp_path / "~$report.md").is_file()


def test_flags_reach_the_model_and_the_data(tmp_path):
    (tmp_path / "m.mod").write_text(QUICKSTART.read_text().replace("phi = 1;", "phi = @{frisch};"))
    flags = ["-D", "frisch=3", "--set", "sigma=2", "--sample", "1990Q1:", "--presample", 2]
    found = results("check", tmp_path / "m.mod", DATA, *flags, "--lik-init", 2, "--prefilter")
    model = ds.load_model("quickstart").with_parameters({"phi": 3, "sigma": 2})
    likelihood = model.likelihood(first_obs=25, presample=2, lik_init=2, prefilter=True)
    assert found["loglikelihood"] == pytest.approx(likelihood(model.starting_values))


def test_warnings_reach_the_json(tmp_path):
    lines = DATA.read_text().splitlines()
    (tmp_path / "gap.csv").write_text("\n".join(lines[:9] + lines[10:]))
    found = results("audit", "quickstart", tmp_path / "gap.csv", "--max-iterations", 3)
    assert found["converged"] is False
    assert "no row for 1986Q1" in found["warnings"][0] and "not converge" in found["warnings"][1]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("kappa*(phi*y - mu)", "kappa*(phi*y - mu", "m.mod:44:"),
        ("kappa*(phi", "kapa*(phi", "'kapa' is not declared. Did you mean 'kappa'?"),
        ("phi = 1;", "", "phi"),
        ("growth = gamma + y - y(-1) + z;", "", "equations"),
        ("z = rho_z*z(-1)", "z = 1 + z(-1)", "no steady state"),
        ("rho_d*d(-1)", "2*d(-1)", "Moduli nearest 1"),
        ("varobs growth", "varobs r pi z growth", "'r'"),
        ("r_bar + pi_bar + r;", "r_bar + 2*growth;", "a combination of growth, interest"),
        ("h,          0.5", "h, 5", "outside its bounds"),
    ],
)
def test_bad_input_gives_a_few_lines_and_no_file(tmp_path, old, new, message):
    assert old in QUICKSTART.read_text()
    (tmp_path / "m.mod").write_text(QUICKSTART.read_text().replace(old, new))
    finished = run("audit", tmp_path / "m.mod", DATA, "--output", tmp_path / "out.json")
    assert (finished.exit_code, finished.stdout) == (1, "")
    assert message in finished.stderr and len(finished.stderr.splitlines()) <= 5
    assert [path.name for path in tmp_path.iterdir()] == ["m.mod"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["smets_wouter"], "Did you mean 'smets_wouters'?"),
        (["smets_wouters"], "--periods"),
        (["quickstart", DATA, "--periods", 9], "DATA cannot be used with --periods"),
        (["fit.json", "--set", "a=1"], "--set cannot be used with a saved fit"),
        (["quickstart", "--set", "sigma"], "Write --set as in"),
        (["quickstart", "--calibrated", "sgma"], "Did you mean 'sigma'?"),
        (["quickstart", "--output", "nowhere/a.json"], "does not exist"),
        (["quickstart", "--output", "a.docx"], "must end in .html"),
        (["fit.json", "--output", "fit.json"], "would overwrite"),
    ],
)
def test_bad_flags(arguments, message):
    finished = run("audit", *arguments)
    assert finished.exit_code == 1 and message in finished.stderr


def test_help_loads_no_numerical_library():
    command = [sys.executable, "-X", "importtime", "-m", "dsgesens", "audit", "--help"]
    finished = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in finished.stderr.splitlines()}
    assert "Usage" in finished.stdout and "typer" in imported
    assert not imported & {"numba", "numpy", "pandas", "sympy", "scipy"}


def test_check_needs_nothing_to_be_estimated(tmp_path):
    (tmp_path / "m.mod").write_text(QUICKSTART.read_text().partition("estimated_params")[0])
    found = results("check", tmp_path / "m.mod")
    assert found["estimated"] == found["unidentified_estimates"] == []
