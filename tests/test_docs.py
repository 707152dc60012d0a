import re
import shlex
from pathlib import Path

import pytest
from typer.testing import CliRunner

import dsgesens as ds
from dsgesens.cli.commands import app

ROOT = Path(__file__).parent.parent
PAGES = {path: path.read_text("utf-8") for path in [ROOT / "README.md", *ROOT.glob("docs/*.md")]}


BLOCK = re.compile(r"```(python|sh|dynare|text)\n(.*?)```", re.DOTALL)


@pytest.mark.filterwarnings("ignore::dsgesens.DsgesensWarning")
@pytest.mark.parametrize(
    "page", sorted(page for page in PAGES if BLOCK.search(PAGES[page])), ids=lambda page: page.stem
)
def test_code_in_the_docs_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names, printed = {"__name__": "__main__"}, []
    for language, code in BLOCK.findall(PAGES[page]):
        if language == "dynare":
            Path("nk.mod").write_text(code, "utf-8")
        elif language == "python":
            exec(compile(code, page.name, "exec"), names)  # noqa: S102, our own docs
        elif language == "text":  # lines of what the last command printed
            assert [line for line in code.splitlines() if line not in printed] == []
        else:
            for line in code.splitlines():
                result = CliRunner().invoke(app, shlex.split(line)[1:])
                assert result.exit_code == 0, (line, result.output)
                printed = result.stdout.splitlines()
    assert names["ds"] is ds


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
