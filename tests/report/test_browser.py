"""The HTML report, in a real browser."""

import io
import os
import re
import shutil
from contextlib import contextmanager
from unicodedata import normalize

import pytest
from pypdf import PdfReader

import dsgesens as ds

FLAGS = ["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"]
FLAGS += ["--disable-background-networking", "--disable-component-update"]


@pytest.fixture(scope="module")
def browser():
    found = map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])
    if not (path := next(filter(None, found), None)):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Chromium is not on the PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=FLAGS)


@pytest.fixture(scope="module")
def audit(awkward_fit):
    return ds.audit(awkward_fit, ["c", "twin", "idle"], robust=True)


@pytest.fixture(scope="module")
def verification(audit):
    return audit.verify(["twin"], workers=1, refine=1)


@contextmanager
def opened(browser, path):
    """No use of the page may log an error, open a dialog or ask for anything."""
    page, complaints, requests = browser.new_page(), [], []
    for event in ("console", "pageerror", "dialog"):
        page.on(event, lambda what: complaints.append(str(what)))
    page.on("request", lambda request: requests.append(request.url))
    page.goto(path.as_uri())
    yield page
    page.close()
    assert complaints == []
    assert [url for url in requests if not url.startswith("data:")] == [path.as_uri()]


@pytest.fixture(scope="module")
def report(browser, audit, verification, tmp_path_factory):
    path = tmp_path_factory.mktemp("browser") / "report.html"
    audit.save(path, verification)
    with opened(browser, path) as page:
        yield page


@pytest.fixture
def page(report):
    report.set_viewport_size({"width": 1100, "height": 800})
    report.emulate_media(media="screen")
    report.click("#reset")
    return report


def control(page, name, kind="range"):
    return page.locator(f'.slider[data-calibrated="{name}"] input[type={kind}]')


def assert_shows(page, audit, shifts):
    values = audit.to_dict()["values"]
    assert audit.shift(shifts).abs().max() > 1e-3
    for name, change in audit.shift(shifts).items():
        for column, wanted in [("change", change), ("predicted", values[name] + change)]:
            cell = page.locator(f'tr[data-estimated="{name}"] .{column}')
            assert float(cell.get_attribute("data-value")) == pytest.approx(wanted, 1e-9, 1e-14)
            shown = cell.inner_text().replace("\u2212", "-").rstrip("\u2020")
            assert float(shown) == pytest.approx(wanted, 5e-4, 1e-10)


def test_sliders_give_the_numbers_of_shift_by_mouse_and_keyboard(page, audit):
    dragged, keyed = control(page, "twin"), control(page, "c")
    dragged.click(position={"x": 40, "y": 13})
    for _ in range(7):
        keyed.press("ArrowRight")
    shifts = {"twin": float(dragged.input_value()), "c": float(keyed.input_value())}
    assert shifts["twin"] < 0 < shifts["c"]
    assert_shows(page, audit, shifts)
    assert float(control(page, "c", "number").input_value()) == pytest.approx(0.3 + shifts["c"])


def test_a_typed_value_may_lie_beyond_the_slider(page, audit):
    box = control(page, "c", "number")
    box.fill("-7.123")
    box.press("Enter")
    assert_shows(page, audit, {"c": -7.423})
    page.click("#reset")
    assert box.input_value() == "0.3" and set(page.locator(".change").all_inner_texts()) == {"0"}


def test_leaving_the_verified_range_is_marked(page, verification):
    edge = 1 + verification.ranges.loc["twin", "highest_shift"]
    status = page.locator('.slider[data-calibrated="twin"] .status')
    for value, outside in [(edge - 1e-4, False), (edge + 1e-4, True)]:
        control(page, "twin", "number").fill(str(value))
        assert ("outside the verified range" in status.inner_text()) == outside
        assert ("re-estimate" in page.inner_text("[role=status]")) == outside
    assert edge > 1 and page.locator(".verified").nth(1).bounding_box()["width"] > 5
    assert "not verified" in page.inner_text('.slider[data-calibrated="c"] .status')


def test_long_names_show_as_text(page):
    text = page.inner_text("body")
    assert "<script>window.ran = 1</script>" in text and "<img src=x onerror=alert(1)>" in text
    assert page.evaluate("window.ran") is None and page.locator("script").count() == 2


def test_the_figures_load_and_the_sections_are_in_order(page):
    assert page.evaluate("[...document.images].filter(image => image.naturalWidth).length") >= 5
    assert page.evaluate("[...document.images].every(image => image.naturalWidth && image.alt)")
    titles = page.locator("h2").all_inner_texts()
    assert (titles[0], titles[-1]) == ("Findings", "To repeat this") and "Verification" in titles


def test_tables_sort_by_keyboard(page, audit):
    table = page.locator("#sensitivity table").last
    wanted = list(audit.exact_sensitivity()["c"].sort_values().index)
    for order in (wanted[::-1], wanted):
        table.locator("thead button").nth(1).press("Enter")
        names = table.locator("tbody .name").all()
        assert [name.get_attribute("data-name") for name in names] == order


def test_it_fits_a_phone_and_prints_the_panel_only_if_used(page):
    page.set_viewport_size({"width": 360, "height": 640})
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    page.emulate_media(media="print")
    assert not page.is_visible("#what-if") and page.is_visible("#findings")
    page.emulate_media(media="screen")
    control(page, "c").press("End")
    page.emulate_media(media="print")
    assert page.is_visible("#what-if")


@pytest.mark.parametrize("paper", ["A4", "Letter"])
def test_in_print_a_section_opens_on_the_page_of_its_first_figure_or_table(page, paper):
    page.emulate_media(media="print")
    printed = PdfReader(io.BytesIO(page.pdf(format=paper)))
    sheets = [normalize("NFKC", sheet.extract_text()) for sheet in printed.pages]  # ligatures
    for title in ("Precision", "Sensitivity", "Correlations", "Verification"):
        heading = re.compile(rf"^\d+ *{title}$", re.MULTILINE)
        [rest] = [part for sheet in sheets for part in heading.split(sheet)[1:]]
        assert re.search(r"(Figure|Table) \d+\.", rest), title


def test_hostile_names_and_a_policy_that_bites(browser, hostile, undrawn, tmp_path):
    path = tmp_path / "report.html"
    hostile.save(path)
    with opened(browser, path) as page:
        page.locator("input[type=range]").first.press("End")
        shift = float(page.locator("input[type=range]").first.input_value())
        shown = {
            row.locator("th").inner_text(): float(
                row.locator(".change").get_attribute("data-value")
            )
            for row in page.locator("#panel tbody tr").all()
        }
    assert shown == pytest.approx(hostile.shift({hostile.calibrated[0]: shift}).to_dict())

    path.write_text(path.read_text("utf-8").replace("<main>", "<script>ran = 1</script>"), "utf-8")
    page = browser.new_page()
    page.goto(path.as_uri())
    assert page.evaluate("window.ran") is None


def test_decimal_points_line_up(page):
    columns = page.evaluate("""() => [...document.querySelectorAll('.table table')].flatMap(table =>
        [...table.rows[0].cells].map((_, k) => [...table.tBodies[0].rows].flatMap(row => {
            const cell = row.cells[k], at = cell.textContent.indexOf('.'), range = new Range();
            if (!cell.matches('.number') || at < 0) return [];
            range.setStart(cell.firstChild, at), range.setEnd(cell.firstChild, at + 1);
            return [range.getBoundingClientRect().left];
        })))""")
    spreads = [max(places) - min(places) for places in columns if len(places) > 1]
    assert len(spreads) > 5 and max(spreads) < 1
