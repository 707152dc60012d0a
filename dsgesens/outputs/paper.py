"""A paper's results as what each format of a report is written from."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from dsgesens.dsge.model import Model
from dsgesens.outputs import pages
from dsgesens.outputs.tables import Tables
from dsgesens.report.blocks import Block, Bullets, Document, Facts, Paragraph, Section, page
from dsgesens.report.names import Names
from dsgesens.report.record import facts, versions, without_folders
from dsgesens.storage import RESULTS, __version__, to_json, without_nonfinite

# The tables that have figures, and the titles of their sections
KINDS = {
    "densities": "Priors and posteriors",
    "slices": "Slices of the objective",
    "irfs": "Impulse responses",
    "variance_decomposition": "Variance decomposition",
    "smoothed": "Smoothed variables",
    "shocks": "Smoothed shocks",
    "historical_decomposition": "Historical decomposition",
    "forecasts": "Forecasts",
}
_VARIABLES, _RESPONSES = 30, 450  # the most that a report draws, as each takes time
_UNDRAWN = (
    "Responses, smoothed paths and forecasts are shown in figures, which this report leaves out. "
    "Ask for its figures, or save their numbers as .csv or .json."
)


def subjects(kind: str, table: pd.DataFrame) -> list[str]:
    """The parameters, variables or shocks that have a panel in this kind of figure."""
    return list(table.index.unique(1 if kind in ("irfs", "variance_decomposition") else 0))


@dataclass(frozen=True)
class Paper:
    tables: Tables
    names_of: Callable[[Iterable[str]], Names]
    provenance: Mapping[str, Any]
    model: Model | None = None  # whose datafile a report must not replace

    def json(self) -> str:
        return to_json({**RESULTS.header(), **self._values(), "record": self._record()})

    def by_result(self) -> dict[str, dict[str, Any]]:
        values = {key: each for key, each in self._values().items() if each is not None}
        header = {**RESULTS.header(), "warnings": values.pop("warnings")}
        return {"report": header, "results": values, "record": self._record()}

    def document(self, title: str | None, symbols: bool, pictures: bool) -> Document:
        names, sections = self.sections("results", Names(), symbols, pictures, alone=True)
        if notes := without_folders(list(self.tables.warnings)):
            sections.insert(0, Section("warnings", "Warnings", [Bullets(notes)]))
        sections.append(Section("record", "To repeat this", [Facts(facts(self._record()))]))
        title = without_folders(f"Results of {self.tables.model}") if title is None else str(title)
        return Document(title, self._setting(), sections, names)

    def sections(
        self, anchor: str, names: Names, symbols: bool, pictures: bool, alone: bool = False
    ) -> tuple[Names, list[Section]]:
        """As `Sectioned`'s. A report of these `alone` has their setting under its title."""
        tables, own = self.tables, self.names_of(self._named())
        names = names.joined(own if symbols else Names(own.by_mark.values(), long=own.long))
        main = page(
            None if alone else Paragraph(self._setting()),
            pages.main_table(tables, names),
            Paragraph(pages.density_sentence(tables)),
            None if pictures or tables.irfs is None else Paragraph(_UNDRAWN),
        )
        title = "Estimates" if alone and tables.parameters is not None else "Results"
        found = [Section(anchor, title, main)]
        for kind, table in self._drawn_tables():
            drawn = self._pictures(kind, table, anchor, names) if pictures else []
            if kind == "variance_decomposition":
                drawn += pages.share_tables(tables, table, names)
            found.append(Section(f"{anchor}-{kind}", KINDS[kind], drawn, open_tables=2))
        return names, [section for section in found if section.blocks]

    def _pictures(self, kind: str, table: pd.DataFrame, anchor: str, names: Names) -> list[Block]:
        from dsgesens.outputs.figures import Figures

        every = shown = subjects(kind, table)
        if kind not in ("densities", "slices", "shocks"):
            figures = len(table.index.unique(0)) if kind == "irfs" else 1
            shown = every[: min(_VARIABLES, max(_RESPONSES // figures, 6))]
        drawn = getattr(Figures(self.tables, self.names_of, names.mark), kind)(table, shown)
        blocks: list[Block] = [replace(each, name=f"{anchor}-{each.name}") for each in drawn]
        if len(shown) < len(every):
            told = f"The figures show the first {len(shown)} of {len(every)} variables."
            blocks.insert(0, Paragraph(f"{told} To see others, choose the variables."))
        return blocks

    def _drawn_tables(self) -> Iterator[tuple[str, pd.DataFrame]]:
        for kind in KINDS:
            if (table := getattr(self.tables, kind)) is not None:
                yield kind, table

    def _named(self) -> list[str]:
        """All that a table or a caption may name."""
        found = [] if self.tables.parameters is None else list(self.tables.parameters.index)
        for kind, table in self._drawn_tables():
            found += subjects(kind, table)
            found += list(table.index.unique(0)) if kind == "irfs" else []
        return list(dict.fromkeys(found))

    def _setting(self) -> str:
        return str(without_folders(" ".join(self.tables.setting)))

    def _values(self) -> dict[str, Any]:
        return dict(without_folders(pages.plain_values(self.tables)))

    def _record(self) -> dict[str, Any]:
        record = {"versions": versions(__version__), **self.provenance}
        return dict(without_folders(without_nonfinite(record)))
