"""The sections of a report on a paper's results, and which variables their figures show."""

from __future__ import annotations

from collections.abc import Callable, Iterable

import pandas as pd

from dsgesens.outputs import pages
from dsgesens.outputs.tables import Tables
from dsgesens.report.blocks import Block, Paragraph, Section
from dsgesens.report.names import Names

# By the table that each figure is drawn from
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


def subjects(kind: str, table: pd.DataFrame) -> list[str]:
    """The parameters, variables or shocks that have a panel in this kind of figure."""
    return list(table.index.unique(1 if kind in ("irfs", "variance_decomposition") else 0))


def named_in(tables: Tables) -> list[str]:
    """All that a table or a caption may name."""
    found = [] if tables.parameters is None else list(tables.parameters.index)
    for kind in KINDS:
        if (table := getattr(tables, kind)) is not None:
            found += [*subjects(kind, table), *(table.index.unique(0) if kind == "irfs" else [])]
            found += list(table.columns) if kind == "variance_decomposition" else []
    return list(dict.fromkeys(found))


def sections(
    tables: Tables, names_of: Callable[[Iterable[str]], Names], names: Names, pictures: bool
) -> list[Section]:
    """`names` are the report's own."""
    blocks: dict[str, list[Block]] = {kind: [] for kind in KINDS}
    for kind in KINDS if pictures else []:
        if (table := getattr(tables, kind)) is None:
            continue
        from dsgesens.outputs.figures import Figures

        every = shown = subjects(kind, table)
        if kind not in ("densities", "slices", "shocks"):
            shocks = len(table.index.unique(0)) if kind == "irfs" else 1
            shown = every[: min(_VARIABLES, max(3 * (_RESPONSES // shocks // 3), 6))]
        if len(shown) < len(every):
            told = f"The figures show the first {len(shown)} of {len(every)} variables."
            blocks[kind].append(Paragraph(f"{told} Name the variables to see others."))
        blocks[kind] += getattr(Figures(tables, names_of, names.mark), kind)(table, shown)
    if (shares := tables.variance_decomposition) is not None:
        blocks["variance_decomposition"] += pages.share_tables(tables, shares, names)
    main = [pages.main_table(tables, names), Paragraph(pages.density_sentence(tables))]
    title = "Estimates" if tables.quantities is None else "Quantities"
    found = [Section("paper", title, pages.page(*main))]
    found += [Section(f"paper-{kind}", KINDS[kind], blocks[kind], open_tables=1) for kind in KINDS]
    return [section for section in found if section.blocks]
