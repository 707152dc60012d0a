"""From results to a report's file. What a format needs is imported only for that format."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Protocol

from dsgesens.dsge.model import Model, calibration_of
from dsgesens.errors import DataError, DsgesensError, WriteError
from dsgesens.report.blocks import Document, Picture, WhatIf
from dsgesens.sensitivity.contents import Sources
from dsgesens.sensitivity.findings import Audited
from dsgesens.storage import check_suffix, check_writable, write_atomically

SUFFIXES = (".html", ".tex", ".md", ".csv", ".json")
_FIGURES = {".tex": "pdf", ".md": "png"}


class Reportable(Protocol):
    """What a report is written from."""

    def json(self) -> str: ...

    def by_result(self) -> dict[str, dict[str, Any]]: ...

    def document(self, title: str | None, symbols: bool, pictures: bool) -> Document: ...


def check_report(path: Path, figures: bool) -> None:
    check_suffix("A report's name", path, SUFFIXES)
    check_writable(path)
    if figures and path.suffix.lower() not in (".html", *_FIGURES):
        raise DsgesensError(f"A {path.suffix} file has no figures. Save .html, .tex or .md.")


def save_report(
    path: Path,
    audit: Audited | None,
    checks: Sequence[Any],
    *,
    warnings: Sequence[str] = (),
    title: str | None = None,
    figures: bool = False,
) -> None:
    check_report(path, figures)
    model = None if audit is None else audit._quadratic.model
    write_report(path, Sources(audit, checks, warnings), model, title, figures)


def write_report(
    path: Path, sources: Reportable, model: Model | None, title: str | None, figures: bool
) -> None:
    """To a path that has passed `check_report`."""
    suffix = path.suffix.lower()
    if suffix == ".json":
        text = sources.json()
    elif suffix == ".csv":
        from dsgesens.report.csv_export import long_table

        _check_not_the_data(path, model)
        text = long_table(sources.by_result())
        text = text if text.isascii() else f"\ufeff{text}"  # or Excel would not read it as UTF-8
    elif suffix == ".html":
        from dsgesens.report.html_export import html

        text = html(sources.document(title, symbols=True, pictures=True))
    else:
        document = sources.document(title, symbols=suffix == ".tex", pictures=figures)
        text = _for_a_paper(path, document, figures)
    write_atomically(path, text)


def _check_not_the_data(path: Path, audited: Model | None) -> None:
    """A model file may name its own data, which no flag then shows to be an input."""
    from dsgesens.readers.data import find_datafile

    model = None if audited is None else calibration_of(audited).definition
    if model is None or model.options.datafile is None or not path.exists():
        return
    try:
        data = find_datafile(model.options.datafile, model.folder or Path())
    except DataError:
        return
    if path.samefile(data):
        raise WriteError(f"The report would overwrite {path}, the datafile of {model.name}.")


def _for_a_paper(path: Path, document: Document, figures: bool) -> str:
    from dsgesens.report.latex_export import latex
    from dsgesens.report.markdown_export import markdown

    left_out = (WhatIf,) if figures else (WhatIf, Picture)
    # Their text only introduces what is left out.
    skipped = ("what-if",) if figures else ("what-if", "correlations")
    sections = [each.without(*left_out) for each in document.sections if each.name not in skipped]
    document = replace(document, sections=[section for section in sections if section.blocks])
    files = _write_figures(path, document) if figures else {}
    return (latex if path.suffix.lower() == ".tex" else markdown)(document, files)


def _write_figures(path: Path, document: Document) -> dict[str, str]:
    """Into a folder beside the report, whose name neither LaTeX nor Markdown could misread."""
    from dsgesens.report.style import drawn

    suffix = _FIGURES[path.suffix.lower()]
    folder = path.with_name(re.sub(r"[^A-Za-z0-9_-]", "-", path.stem) + "-figures")
    pictures = [b for s in document.sections for b in s.blocks if isinstance(b, Picture)]
    contents = {picture.name: drawn(picture, suffix)[0] for picture in pictures}
    try:
        folder.mkdir(exist_ok=True)
    except OSError as error:
        raise WriteError(f"Cannot make the folder {folder}: {error.strerror}.") from error
    for name, content in contents.items():
        write_atomically(folder / f"{name}.{suffix}", content)
    return {name: f"{folder.name}/{name}.{suffix}" for name in contents}
