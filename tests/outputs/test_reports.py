"""A paper's results in a terminal, in each format of a report, and from the command line."""

import csv
import json
import re
import shutil
import subprocess
from pathlib import Path

import pytest
from scipy.stats import norm
from typer.testing import CliRunner

import dsgesens as ds
from dsgesens import fitting
from dsgesens.cli.commands import app
from dsgesens.outputs import paper
from dsgesens.report import html_export

SAMPLES = Path(__file__).parents[1] / "formats"
AR1 = [SAMPLES / "ar1.mod", SAMPLES / "ar1.csv"]
AWKWARD = r"""
var y $\hat{y}$ (long_name='<script>alert(1)</script>') x (long_name='=1+1 & 50% | \bad{ #1 ~^');
varexo e $\varepsilon$ (long_name='costs $5 and $6') E $\input{secret}$;
parameters a $\rho$ (long_name='<img src=x>') c; a = 0.6; c = 0.3;
model(linear); y = a*y(-1) + x + e; x = c*x(-1) + E; end;
shocks; var e; stderr 0.5; var E; stderr 1; var y; stderr 0.2; end;
varobs y x;
estimated_params; a, beta_pdf, 0.5, 0.2; end;
"""


@pytest.fixture(scope="module")
def fit(tmp_path_factory):
    path = tmp_path_factory.mktemp("private") / "awkward_$1.mod"
    path.write_text(AWKWARD)
    model = ds.load_model(path)
    return ds.estimate(model, model.solve().simulate(30, seed=1), starts=1)


@pytest.fixture(scope="module")
def results(fit):
    return ds.results(fit, periods=4, forecast=2)


@pytest.fixture
def undrawn(monkeypatch):
    monkeypatch.setattr(html_export, "_image", lambda _: {"source": "", "width": 1, "height": 1})


def run(*arguments):
    return CliRunner().invoke(app, ["results", *map(str, arguments)], catch_exceptions=False)


def printed(*arguments):
    finished = run(*arguments, "--json")
    assert finished.exit_code == 0, finished.stderr
    return json.loads(finished.stdout, parse_constant=pytest.fail)


def keys(tree):
    """The path to every value."""
    if not isinstance(tree, dict):
        return {()}
    return {(key, *rest) for key, branch in tree.items() for rest in keys(branch)}


def test_a_missing_table_says_why(fit):
    without_data, of_quantities = ds.results(fit.model), ds.results(fit, quantities="sd(y)")
    assert list(of_quantities.table.index) == ["sd(y)"] and "Main sources" in str(without_data)
    for found, name, reason in [
        (without_data, "smoothed", "needs data"),
        (without_data, "table", "needs a fit or draws"),
        (without_data, "log_data_density", "needs draws, or a posterior mode"),
        (of_quantities, "irfs", "only if no quantities"),
    ]:
        with pytest.raises(ds.DsgesensError, match=reason):
            getattr(found, name)


def test_json_and_csv_have_the_numbers_of_the_tables(results, tmp_path):
    results.save(tmp_path / "r.json"), results.save(tmp_path / "r.csv")
    stored = json.loads((tmp_path / "r.json").read_text(), parse_constant=pytest.fail)
    assert stored.items() >= results.to_dict().items()
    assert stored["irfs"]["E"]["y"]["3"] == results.irfs.loc["E", "y", 3].to_dict()
    assert stored["forecasts"]["x"]["32"] == results.forecasts.loc["x", 32].to_dict()
    assert stored["slices"]["a"]["x"] == list(results.slices.loc["a"].index)
    assert stored["data_density"]["value"] == results.log_data_density
    lines = csv.reader((tmp_path / "r.csv").read_text("utf-8-sig").splitlines())
    values = {tuple(line[1:4]): line[4] for line in lines}
    assert float(values["smoothed", "y", "7 / sd"]) == results.smoothed.loc[("y", 7), "sd"]


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_latex_compiles_with_every_figure(results, tmp_path):
    results.save(tmp_path / "r.tex", "50% of $x", figures=True)
    command = ["pdflatex", "-halt-on-error", "-no-shell-escape", "-draftmode", "r.tex"]
    options = {"cwd": tmp_path, "stdin": subprocess.DEVNULL, "errors": "replace"}
    finished = subprocess.run(command, capture_output=True, **options)
    assert finished.returncode == 0 and "Overfull" not in finished.stdout, finished.stdout[-1500:]
    text, files = (tmp_path / "r.tex").read_text(), list(tmp_path.glob("r-figures/*.pdf"))
    # The shocks e and E must not share a file where case does not count.
    assert text.count(r"\includegraphics") == len({file.name.lower() for file in files}) == 10
    assert r"$\varepsilon$" in text and "secret" not in text


@pytest.mark.parametrize("suffix", ["html", "md"])
def test_names_stay_text_and_no_folder_shows(results, tmp_path, undrawn, suffix):
    results.save(tmp_path / f"r.{suffix}")
    text = (tmp_path / f"r.{suffix}").read_text("utf-8")
    assert "&lt;img src=x&gt;" in text and "Measurement error" in text and "SHA-256" in text
    assert not re.search("<img src=x|<script>alert|private|[\U000f0000-\U000fffff]", text)


def test_a_report_says_that_it_draws_only_some_variables(results, tmp_path, undrawn, monkeypatch):
    monkeypatch.setattr(paper, "_VARIABLES", 1)
    results.save(tmp_path / "r.html")
    text = (tmp_path / "r.html").read_text("utf-8")
    assert "the first 1 of 2 variables" in text and text.count("<figure>") == 9


def test_an_audits_report_takes_results(fit, results, tmp_path, undrawn):
    audit, some = ds.audit(fit, confirm=False), ds.results(fit, quantities={"Spread": "sd(y)"})
    for suffix in ("html", "json"):
        audit.save(tmp_path / f"a.{suffix}", results, some)
    checks = json.loads((tmp_path / "a.json").read_text())["checks"]
    assert checks == {"results": results.to_dict(), "results_2": some.to_dict()}
    text = (tmp_path / "a.html").read_text("utf-8")
    assert "Historical decomposition of <span" in text and "Spread" in text
    anchors = re.findall('<section id="(.*?)"', text)
    assert len(set(anchors)) == len(anchors) and not re.search("[\U000f0000-\U000fffff]", text)


def test_no_report_replaces_the_models_datafile(load, tmp_path):
    data = Path(shutil.copy(AR1[1], tmp_path))
    found = ds.results(load(AR1[0].read_text() + "estimation(datafile='ar1.csv');"))
    with pytest.raises(ds.DsgesensError, match="would overwrite"):
        found.save(data)
    assert run(tmp_path / "model.mod", "--output", data).exit_code == 1
    assert data.read_bytes() == AR1[1].read_bytes()


def test_the_command_gives_an_autoregressions_closed_forms_and_the_keys_of_version_1():
    found = printed(*AR1, "--no-estimate", "--periods", 3, "--forecast", 2, "--level", 0.8)
    assert found["basis"] == "model" and found["parameters"] is None
    responses = [each["value"] for each in found["irfs"]["e"]["y"].values()]
    assert responses == pytest.approx([0.4, 0.24, 0.144])
    last, (_, second) = list(found["data"].values())[-1]["y"], found["forecasts"]["y"].values()
    upper = 2 + 0.36 * (last - 2) + norm.ppf(0.9) * 0.4 * 1.36**0.5
    assert second["upper"] == pytest.approx(upper)
    stored = json.loads((SAMPLES / "results_v1.json").read_text())
    found = printed(*AR1, "--periods", 2, "--forecast", 1)
    assert (found["format"], found["version"]) == (stored["format"], stored["version"])
    assert keys(stored) <= keys(found)


@pytest.mark.parametrize(
    ("subject", "basis"),
    [
        (AR1, "mode"),
        ([*AR1, "--method", "ml"], "ml"),
        (AR1[:1], "model"),
        ([SAMPLES / "fit_v3.json"], "ml"),
        ([SAMPLES / "posterior_v1.nc"], "draws"),
    ],
)
def test_the_command_takes_a_model_a_fit_or_draws(subject, basis):
    found = printed(*subject, "--quantity", "Twice = 2*log(3)")
    assert found["basis"] == basis and list(found["quantities"]) == ["Twice"]


def test_the_summary_fits_a_terminal(smets_wouters):
    for text in (run("quickstart", "--starts", 1).stdout, str(ds.results(smets_wouters))):
        assert max(map(len, text.splitlines())) <= 80 and 10 < len(text.splitlines()) < 30


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--variables", "growht"], "Did you mean 'growth'"),
        (["--quantity", "irf(y, e_rr, 4)"], "Did you mean 'e_r'"),
        (["--quantity", "smoothed(y, 2030Q1)"], "a date from 1984Q1"),
        (["--quantity", "sd(y)", "--periods", 4], "--periods cannot be used with --quantity"),
        (["--sd", "phii=0.1"], "Did you mean 'phi'"),
        (["--sd", "h=0.1"], "h is estimated"),
        (["--level", 90], "below 1"),
        (["--forecast", -1], "whole number"),
        (["--no-estimate", "--starts", 2], "--starts cannot be used with --no-estimate"),
        (["--output", "r.pdf"], "must end in"),
    ],
)
def test_a_mistake_is_named_before_any_estimation(flags, message, monkeypatch):
    monkeypatch.setattr(fitting, "estimate", lambda *_, **__: pytest.fail("It was estimated."))
    finished = run("quickstart", *flags)
    assert finished.exit_code == 1 and message in finished.stderr
