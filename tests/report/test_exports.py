import csv
import json
import re
import shutil
import subprocess
import sys
from dataclasses import replace
from html import unescape
from pathlib import Path

import matplotlib
import pandas as pd
import pytest
from markdown_it import MarkdownIt
from moment_cases import provenance
from typer.testing import CliRunner

import dsgesens as ds
from dsgesens.cli.commands import app
from dsgesens.report import names
from dsgesens.report.record import without_folders

SUFFIXES = ["html", "tex", "md", "csv", "json"]
needs_latex = pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")


@pytest.fixture
def saved(tmp_path):
    def save(audit, suffix, *checks, **options):
        audit.save(tmp_path / f"report.{suffix}", *checks, **options)
        return (tmp_path / f"report.{suffix}").read_text("utf-8-sig")

    return save


def compiled(path):
    command = ["pdflatex", "-halt-on-error", "-no-shell-escape", "-draftmode", path.name]
    options = {"cwd": path.parent, "stdin": subprocess.DEVNULL, "errors": "replace"}
    finished = subprocess.run(command, capture_output=True, **options)
    assert finished.returncode == 0, finished.stdout[-1500:]
    return finished.stdout


@needs_latex
def test_latex_compiles_alone_with_figures(awkward, awkward_fit, saved, tmp_path):
    text = saved(awkward, "tex", awkward_fit, figures=True, title="50% of $x_1 \u00e0 {")
    log = compiled(tmp_path / "report.tex")
    assert "Overfull \\hbox" not in log and "Missing character" not in log
    assert text.count(r"\includegraphics") == len(list(tmp_path.glob("*-figures/*.pdf"))) > 4
    assert r"\toprule" in text and r"$\rho_{y}^{*}$" in text and "secret" not in text


@needs_latex
def test_latex_goes_into_a_paper_with_any_name(hostile, saved, tmp_path):
    saved(hostile, "tex", title="".join(map(chr, range(0x250))))
    commands = [*names._LETTERS, *names._OPERATORS, *names._FUNCTIONS, "_", "%", ",", "frac ab"]
    commands += [f"{name} A" for name in (*names._ACCENTS, *names._FONTS, *names._ALPHABETS)]
    symbols = " ".join("$" + names.symbol(f"x_\\{name}").tex + "$" for name in commands)
    (tmp_path / "paper.tex").write_text(
        r"\documentclass{article}\usepackage{amssymb,array,booktabs,graphicx,longtable}"
        rf"\begin{{document}}{symbols}\input{{report}}\typeout{{The paper goes on}}\end{{document}}"
    )
    assert "The paper goes on" in compiled(tmp_path / "paper.tex")


def test_latex_fixes_the_columns_widths_before_it_sets_their_headers(awkward, saved):
    for table in saved(awkward, "tex").split(r"\begin{longtable}")[1:]:
        unseen, rest = table.split("\n", 1)[1].split(r" \kill")
        rows = [line.split(r" \\")[0].split(" & ") for line in rest.splitlines() if " & " in line]
        columns = zip(unseen.split(" & "), zip(*rows, strict=True), strict=True)
        assert all(cell in column for cell, column in columns)
    assert len(rows) > 1


def test_a_report_without_figures_does_not_introduce_them(awkward, saved):
    assert "Correlations" not in saved(awkward, "md")


def test_any_audit_can_be_given_names(from_jacobians, awkward, saved):
    plain = from_jacobians(["a"], ["b", "c"])
    named = plain.with_names({"a": r"\alpha", "b": r"\input{x}"}).with_names(long={"c": "50%"})
    text = saved(named, "tex")
    assert r"$\alpha$" in text and r"& 50\% &" in text and "{x}" not in text
    assert r"\alpha" not in saved(plain, "tex") and named.to_dict() == plain.to_dict()
    assert r"$\mathrm{sd} ( \eta )$" in saved(awkward.with_names({"e": r"\eta"}), "tex")
    with pytest.raises(ds.DsgesensError, match="'A' is not a name in this audit"):
        plain.with_names({"A": "x"})


def test_a_slider_keeps_a_share_below_one(saved, undrawn):
    page = saved(ds.audit(ds.load_model("small_nk"), ["beta"], periods=20), "html")
    slider = json.loads(re.search(r'"sliders": \[(.*?})', page)[1])
    assert slider["value"] < slider["value"] + slider["highest"] <= 1


def test_markdown_renders_names_as_text(hostile, awkward, saved):
    for audit, texts in [
        (hostile, hostile.estimated + hostile.calibrated),
        (awkward, awkward._quadratic.shown_names().long.values()),
    ]:
        page = (
            MarkdownIt("commonmark").enable(["table", "strikethrough"]).render(saved(audit, "md"))
        )
        tags = set(re.findall(r"<(\w+)", page)) - {"h1", "h2", "h3", "p", "ul", "li", "strong"}
        assert tags == {"table", "thead", "tbody", "tr", "th", "td"}
        assert set(texts) <= set(map(unescape, re.findall("<td[^>]*>(.*?)</td>", page)))


def test_csv_has_every_number_in_full_and_leaves_undefined_ones_empty(awkward, saved, tmp_path):
    saved(awkward, "csv")
    table = pd.read_csv(tmp_path / "report.csv")
    rows = table[table["measure"] == "sensitivity_sd"]
    found = rows.pivot(index="row", columns="column", values="value")
    wanted = awkward.sensitivity("sd")
    pd.testing.assert_frame_equal(found, wanted, check_like=True, check_names=False, rtol=1e-12)
    assert set(rows.loc[rows["value"].isna(), "text"]) == {"undefined"}


@pytest.mark.parametrize("separator", ",;")
def test_csv_holds_no_formula(hostile, saved, separator):
    text = saved(hostile, "csv")
    cells = {cell for row in csv.reader(text.splitlines(), delimiter=separator) for cell in row}
    risky = {cell for cell in cells if cell.lstrip().startswith(tuple("=+-@"))}
    assert all(re.fullmatch(r"-[\d.e-]+", cell) for cell in risky) and "'=cmd" in text


def test_json_extends_to_dict_and_keeps_the_keys_of_version_1(awkward, awkward_fit, saved):
    found = json.loads(saved(awkward, "json", awkward_fit))
    assert found.items() >= awkward.to_dict().items()
    assert found["checks"] == {"fit": awkward_fit.to_dict()}
    assert found["record"].items() >= provenance(awkward).items()
    samples = Path(__file__).parent.parent / "formats"
    stored = json.loads((samples / "report_v1.json").read_text())
    assert set(stored) <= set(found) and (stored["format"], stored["version"]) == (
        found["format"],
        1,
    )
    old, new = (samples / "report_v1.csv").read_text(), saved(awkward, "csv")
    assert old.splitlines()[:3] == new.splitlines()[:3]


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_every_format_warns_and_names_no_folder(awkward_fit, saved, undrawn, suffix):
    notes = ["/home/Jane Doe/thesis/us.csv has a gap.", r"C:\Users\jane\m.mod:3: odd."]
    audit = ds.audit(replace(awkward_fit, converged=False, warnings=notes), ["c"])
    text = saved(audit, suffix, replace(awkward_fit, warnings=["Of the check."]))
    assert all(part in text for part in ("us.csv has a gap.", "m.mod:3: odd.", "Of the check."))
    assert "NOT CONVERGED" in text and provenance(audit)["data_sha256"] in text
    assert not re.search("jane|thesis|private folder", text, re.IGNORECASE)


@pytest.mark.parametrize("text", ["(1 - a)/b/c and/or 1/2", "x / y / z", "https://a.org/b/c.mat"])
def test_what_is_no_local_path_stays(text):
    assert without_folders(text) == text


def test_the_same_inputs_give_the_same_bytes_whatever_the_settings(from_jacobians, saved):
    audit = from_jacobians(["a"], ["b"])
    first = saved(audit, "html")
    with matplotlib.rc_context({"font.size": 30, "text.usetex": True, "svg.fonttype": "none"}):
        before = dict(matplotlib.rcParams)
        assert saved(audit, "html") == first and dict(matplotlib.rcParams) == before


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_nothing_calibrated(from_jacobians, saved, suffix):
    text = saved(from_jacobians(["alone"], []), suffix)
    assert "alone" in text and "Sensitivity is" not in text
    assert "No parameter is calibrated" in text or suffix in ("csv", "json")


def test_a_name_is_not_confused_with_a_word(awkward, saved):
    text = saved(awkward, "tex")
    assert "is a quarter of the gain" in text and r"cannot tell b and $\frac{\tau}{2}$" in text


def test_only_a_verification_of_these_sensitivities_marks_the_sliders(awkward_fit, saved, undrawn):
    plain, robust = (ds.audit(awkward_fit, ["c"], robust=each) for each in (False, True))
    verification = robust.verify(workers=1, refine=0)
    assert '"verified": [' in saved(robust, "html", verification)
    assert '"verified": null' in saved(plain, "html", verification)
    with pytest.raises(ds.DsgesensError, match="another audit"):
        saved(ds.audit(awkward_fit, ["c", "idle"]), "md", verification)


@pytest.mark.parametrize(
    ("name", "checks", "options", "message"),
    [
        ("a.docx", [], {}, "must end in .html, .tex, .md, .csv or .json"),
        ("nowhere/a.md", [], {}, "does not exist"),
        ("a.md", [{"gain": 1}], {}, "not dict"),
        ("a.csv", [], {"figures": True}, "no figures"),
    ],
)
def test_bad_requests_write_nothing(awkward, tmp_path, name, checks, options, message):
    with pytest.raises(ds.DsgesensError, match=message):
        awkward.save(tmp_path / name, *checks, **options)
    assert not list(tmp_path.iterdir())


def test_notebooks_get_tables_and_no_markup_of_the_users(hostile, awkward_fit):
    shown = hostile._repr_html_()
    assert shown.count("<table") == 3 and "<b>" not in shown and "&lt;b&gt;" in shown
    stalled = replace(awkward_fit, converged=False)._repr_html_()
    assert re.search('bold">Estimates of awkward_.1.mod</p>.*bold">NOT CONV', stalled, re.DOTALL)


@pytest.mark.parametrize("named_in_the_model", [False, True])
def test_the_command_line_never_overwrites_its_data(tmp_path, named_in_the_model):
    for name in ("quickstart.mod", "quickstart_us.csv"):
        shutil.copy(ds.load_model("quickstart")._definition.folder / name, tmp_path)
    data = tmp_path / "quickstart_us.csv"
    before, given = data.read_bytes(), [] if named_in_the_model else [data]
    arguments = ["audit", tmp_path / "quickstart.mod", *given, "--output", data]
    finished = CliRunner().invoke(app, list(map(str, arguments)))
    assert finished.exit_code == 1 and str(data) in finished.stderr.replace("\n", "")
    assert data.read_bytes() == before


def test_the_command_line_writes_text_formats_without_the_plotting_libraries(tmp_path):
    command = [sys.executable, "-X", "importtime", "-m", "dsgesens", "audit", "small_nk"]
    command += ["--periods", "50", "--calibrated", "nu", "--output", str(tmp_path / "a.tex")]
    finished = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in finished.stderr.splitlines()}
    assert "pandas" in imported and not imported & {"matplotlib", "jinja2", "networkx"}
    assert r"\bottomrule" in (tmp_path / "a.tex").read_text()
