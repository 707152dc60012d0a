import re
import shlex
from pathlib import Path

import pytest
from typer.main import get_command
from typer.testing import CliRunner

import dsgesens as ds
from dsgesens.cli.commands import app

ROOT = Path(__file__).parent.parent
MANUAL = sorted(ROOT.glob("docs/*/*.md"))
INDEX = ROOT / "docs" / "README.md"
FRONT = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", INDEX]
PAGES = {path: path.read_text("utf-8") for path in [*FRONT, *MANUAL]}
BLOCK = re.compile(r"```(python|sh|dynare|text)\n(.*?)```", re.DOTALL)
FEW_DRAWS = ["--draws", "60", "--tune", "30", "--cores", "1"]
QUICK = {
    "sample": FEW_DRAWS,
    "compare": FEW_DRAWS,
    "montecarlo": ["--replications", "4", "--workers", "1"],
    "verify": ["--workers", "1"],
}


def output_of(line):
    arguments = shlex.split(line, comments=True)[1:]
    result = CliRunner().invoke(app, arguments + QUICK.get(arguments[0], []))
    assert result.exit_code == 0, (line, result.output)
    return result.stdout


@pytest.mark.filterwarnings("ignore::dsgesens.DsgesensWarning")
@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if BLOCK.search(PAGES[page])],
    ids=lambda page: page.relative_to(ROOT).as_posix(),
)
def test_code_in_the_docs_runs(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names, printed = {"__name__": "__main__"}, ""
    for language, code in BLOCK.findall(PAGES[page]):
        if language == "dynare":
            Path("nk.mod").write_text(code, "utf-8")
        elif language == "python":
            exec(compile(code, page.name, "exec"), names)  # noqa: S102, our own docs
            assert names["ds"] is ds
            printed = capsys.readouterr().out
        elif language == "text":  # lines of what was last printed
            assert [line for line in code.splitlines() if line not in printed.splitlines()] == []
        else:
            names = {"__name__": "__main__"}  # a reader has left Python for the shell
            for line in code.splitlines():
                printed = output_of(line)


def test_quoted_commands_and_flags_exist():
    flags = {
        name: {flag for each in command.params for flag in each.opts + each.secondary_opts}
        for name, command in get_command(app).commands.items()
    }
    code = re.findall(r"```.*?```|`[^`]+`", "\n".join(PAGES.values()), re.DOTALL)
    quoted = re.findall(r"(?:`|^)dsgesens (\w+)(.*)", "\n".join(code), re.MULTILINE)
    used = {(name, flag) for name, rest in quoted for flag in re.findall(r"--[\w-]+", rest)}
    assert ("montecarlo", "--scheduler") in used and {name for name, _ in quoted} == set(flags)
    assert [(name, flag) for name, flag in used if flag not in flags[name]] == []


def links(page):
    """The file and the anchor of each link within the repository."""
    found = re.findall(r"\]\(([\w./-]*)(?:#([^)]*))?\)", page.read_text("utf-8"))
    return [((page.parent / to if to else page).resolve(), anchor) for to, anchor in found]


def anchors(page):
    prose = re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.DOTALL)
    headings = re.findall(r"^#+ (.*)", prose, re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def test_links_lead_to_files_and_headings():
    broken = [
        (page, to, anchor)
        for page in [*PAGES, ROOT / "CHANGELOG.md"]
        for to, anchor in links(page)
        if not to.exists() or (anchor and anchor not in anchors(to))
    ]
    assert broken == []


def test_the_index_lists_every_page():
    assert INDEX.resolve() in dict(links(ROOT / "README.md"))
    assert sorted(ROOT.glob("docs/**/*.md")) == sorted([INDEX, *MANUAL])
    assert {page.resolve() for page in MANUAL} - set(dict(links(INDEX))) == set()


def test_every_public_name_is_in_the_reference():
    text = PAGES[ROOT / "docs" / "reference" / "python.md"]
    names = [*ds.__all__, *ds.lifecycle.__all__, *dir(ds.Audit)]
    assert [n for n in names if n[0] != "_" and not re.search(rf"\b{n}\b", text)] == []
