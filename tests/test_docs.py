import re
import runpy
from pathlib import Path

import pytest

import dsgesens as ds

ROOT = Path(__file__).parent.parent
PAGES = {path: path.read_text("utf-8") for path in [ROOT / "README.md", *ROOT.glob("docs/*.md")]}


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", PAGES[page], re.DOTALL)


@pytest.mark.filterwarnings("ignore::dsgesens.DsgesensWarning")
@pytest.mark.parametrize(
    "page", sorted(page for page in PAGES if blocks(page, "python")), ids=lambda page: page.stem
)
def test_python_in_the_docs_runs(page, tmp_path, monkeypatch):
    (tmp_path / "example.py").write_text("\n".join(blocks(page, "python")), "utf-8")
    monkeypatch.chdir(tmp_path)
    assert runpy.run_path("example.py")["ds"] is ds


def test_links_lead_to_files_and_the_readme_lists_every_page():
    linked = {
        page: {(page.parent / to).resolve() for to in re.findall(r"\]\(([\w./-]+)[#)]", text)}
        for page, text in PAGES.items()
    }
    assert [path for paths in linked.values() for path in paths if not path.exists()] == []
    assert {page.resolve() for page in ROOT.glob("docs/*.md")} <= linked[ROOT / "README.md"]


def test_every_public_name_is_in_the_reference():
    text = PAGES[ROOT / "docs" / "interface.md"]
    names = [*ds.__all__, *ds.lifecycle.__all__, *dir(ds.Audit)]
    assert [n for n in names if n[0] != "_" and not re.search(rf"\b{n}\b", text)] == []
