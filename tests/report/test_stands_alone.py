"""A reader of the report alone has all that the author saw."""

import html
import re

import pytest

import dsgesens as ds
from dsgesens.report.blocks import Table
from dsgesens.report.sentences import identification_sentences

pytestmark = [
    pytest.mark.filterwarnings("ignore::dsgesens.DsgesensWarning"),
    pytest.mark.usefixtures("undrawn"),
]


@pytest.fixture
def saved(tmp_path):
    def text(audit, suffix):
        audit.save(tmp_path / f"report.{suffix}")
        return (tmp_path / f"report.{suffix}").read_text("utf-8")

    return text


def letters(text):
    return re.sub(r"[^A-Za-z0-9]", "", text)


@pytest.mark.parametrize("robust", [None, False])
@pytest.mark.parametrize("name", ["identified_by_priors", "shock_size_at_zero", "determinacy_edge"])
def test_every_finding_and_caveat_of_the_terminal_is_in_each_format(case, saved, name, robust):
    audit = ds.audit(ds.estimate(case(name)), robust=robust)
    items = re.findall(r"^- (.*(?:\n  .*)*)", str(audit), re.MULTILINE)
    closing = str(audit).split("\n\n")[-1].split("sd=")[0]
    page = html.unescape(re.sub(r"<[^>]*>", "", saved(audit, "html")))
    for text in (page, saved(audit, "md"), saved(audit, "tex").replace(r"\allowbreak", "")):
        assert [each for each in [*items, closing] if letters(each) not in letters(text)] == []
    assert len(items) > 3 and "take the model as right" in " ".join(closing.split())


def test_it_says_what_was_estimated_on_what(quickstart_fit, saved, tmp_path):
    quickstart_fit.save(tmp_path / "fit.json")
    text = saved(ds.audit(ds.load_fit(tmp_path / "fit.json")), "md")
    assert "Data file: quickstart_us.csv" in text and "growth, inflation, interest" in text
    assert re.search(r"\| psi_pi .*\| normal\(1.5, 0.25\) +\| +1.911 \| +0.193 \|", text)
    assert "Iskrev, Nikolay (2019)" in text and "gamma(1, 0.2) for phi" in text
    assert re.search(r"Exact \| +Iskrev's", text) and "sigma (Risk aversion) at 0.8" in text


def test_what_is_zero_or_has_no_effect_is_folded_away(awkward, quickstart_fit, saved):
    text = saved(awkward, "md")
    assert "Left out, having no effect: idle." in text and "| idle" not in text
    assert 'data-calibrated="idle"' not in saved(awkward, "html")
    text = saved(ds.audit(quickstart_fit), "md").split("(Iskrev's gain)**")[1]
    assert "| gamma" not in text.split("\n\n")[1] and "No gain for r_bar, pi_bar and gamma" in text


def test_long_lists_of_unidentified_sets_are_summed_up():
    sets = [["a", f"c{k}"] for k in range(9)] + [["x"], ["y"]]
    sentences = identification_sentences(sets, "observables")
    assert sentences[3:] == [
        "The data cannot tell a and c3 apart.",
        "There are 5 more such sets, among a, c4, c5, c6, c7 and c8.",
        "x and y have no effect on the observables.",
    ]


def test_padding_lines_up_the_decimal_points():
    cells = ["12", "-0.125", "3.5", "1.2e-05", "undefined"]
    table = Table("", ["", ""], [["1.5", cell] for cell in cells], "<>")
    pads = ["e-05", ".000e-05", "e-05", "00e-05", "00", "e-05"]
    assert table.paddings() == [("", pad) for pad in pads]
