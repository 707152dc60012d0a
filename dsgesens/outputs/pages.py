"""A paper's results as plain values, as a summary, and as the tables of a report."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from dsgesens.dsge.model_pages import MEASUREMENT
from dsgesens.outputs.tables import SUMMARY, UNCONDITIONAL, Tables
from dsgesens.report.blocks import Bullets, Page, Paragraph, Table, page
from dsgesens.report.names import Names
from dsgesens.report.sentences import listed, number
from dsgesens.storage import without_nonfinite

_ROWS = 36  # of the summary's table
_LINE = 80  # characters of shares on a printed line
_VALUE = {"ml": "Estimate", "moments": "Estimate", "mode": "Mode", "draws": "Mean"}


def plain_values(tables: Tables) -> dict[str, Any]:
    found = {k: _nested(v) if isinstance(v, pd.DataFrame) else v for k, v in vars(tables).items()}
    found["data_density"] = tables.data_density and tables.data_density._asdict()
    return without_nonfinite(found)


def _nested(table: pd.DataFrame) -> dict[str, Any]:
    """By each level of the index, and then by column. Curves over `x` are lists."""
    if table.index.names[-1] == "x":
        curves = table.reset_index("x").groupby(level=0, sort=False)
        return {str(name): curve.to_dict("list") for name, curve in curves}
    tree: dict[str, Any] = {}
    for labels, row in zip(table.index, table.to_dict("records"), strict=True):
        branch = tree
        for label in labels if isinstance(labels, tuple) else [labels]:
            branch = branch.setdefault(str(label), {})
        branch.update(row)
    return tree


def summary(tables: Tables) -> Page:
    """The main table, and the names of the others."""
    others = [name for name, each in vars(tables).items() if isinstance(each, pd.DataFrame)]
    others = [name for name in others if name not in ("quantities", "parameters", "data")]
    more = f"There are tables and figures of {listed(others)}." if others else ""
    main = main_table(tables, Names(), in_full=False) or _main_sources(tables)
    if main and tables.quantities is None and len(main.rows) > _ROWS:
        title = f"{main.title} (the first {_ROWS} of {len(main.rows)})"
        main = replace(main, title=title, rows=main.rows[:_ROWS])
    return page(
        Paragraph(f"Results of {tables.model}"),
        Paragraph(" ".join(tables.setting), attached=True),
        main,
        Paragraph(density_sentence(tables)),
        Paragraph(more and f"{more} To see them, save a report, such as results.html."),
        Bullets(tables.warnings, "Warnings"),
    )


def main_table(tables: Tables, names: Names, in_full: bool = True) -> Table | None:
    """Of the quantities, or else of the parameters. A terminal has no room for it in full."""
    table, level = tables.quantities, f"{100 * tables.level:g}%"
    title, texts, priors = f"Quantities, with {level} intervals", {}, {}
    headers = dict(zip(SUMMARY, ("Value", "S.d.", "Lower", "Upper"), strict=True))
    if table is None:
        if (table := tables.parameters) is None:
            return None
        title, headers["value"] = f"Estimates, with {level} intervals", _VALUE[tables.basis]
        if tables.basis == "draws":
            title = f"Posteriors, with {level} highest-density intervals"
            headers = {"mode": "Mode"} | headers
        if in_full and table.index.isin(names.long).mean() > 0.5:
            texts["Description"] = [names.long.get(name, "") for name in table.index]
        if in_full and tables.basis in ("mode", "draws"):
            texts["Prior"] = [re.sub(r"\(.*?\)", "", text) for text in table["prior"].fillna("")]
            for key, header in (("prior_mean", "Prior mean"), ("prior_sd", "Prior s.d.")):
                priors[header] = [*map(number, table[key])]
    marks = [names.mark(str(name)) for name in table.index]
    cells = [_figures(row) for row in table[list(headers)].to_numpy(float)]
    columns = zip(marks, *texts.values(), *priors.values(), cells, strict=True)
    rows = [[*left, *right] for *left, right in columns]
    align = "<" * (1 + len(texts)) + ">" * (len(priors) + len(headers))
    return Table(title, ["", *texts, *priors, *headers.values()], rows, align)


def _figures(row: Sequence[float]) -> list[str]:
    """Of numbers that end with a SUMMARY: three decimals, or as many as show two of its sd."""
    value, sd = row[-4:-2]
    size = sd if 1e-9 * abs(value) < sd < np.inf else abs(value) / 10
    places = max(3, 1 - int(np.floor(np.log10(size)))) if 0 < size < np.inf else 3
    return [number(x, f".{places}f" if places < 8 and abs(x) < 1e6 else ".4g") for x in row]


def density_sentence(tables: Tables) -> str:
    if tables.data_density is None:
        return ""
    value, method, error = tables.data_density
    how = "Laplace's approximation" if method == "Laplace" else method
    doubt = f", with a Monte Carlo error of {error:.2g}" if error else ""
    return f"The log data density is {value:.3f} by {how}{doubt}."


def _main_sources(tables: Tables) -> Table | None:
    if tables.variance_decomposition is None:
        return None
    rows = []
    for name, row in tables.variance_decomposition.xs(UNCONDITIONAL).iterrows():
        largest = row[row >= 0.5].nlargest(3)
        rows.append([str(name), ", ".join(f"{s} {x:.0f}%" for s, x in largest.items()) or "-"])
    return Table(shares_note(tables, [UNCONDITIONAL]), ["Variable", "Main sources"], rows, "<<")


def shares_note(tables: Tables, horizons: Sequence[Hashable]) -> str:
    whole = "the unconditional variance" + (f" after {tables.filter}" if tables.filter else "")
    if list(horizons) == [UNCONDITIONAL]:
        return f"Shares are percentages of {whole}."
    limit = f", and at \u221e of {whole}" if UNCONDITIONAL in horizons else ""
    return f"Shares are percentages of the forecast error's variance at each horizon{limit}."


def share_tables(tables: Tables, shares: pd.DataFrame, names: Names) -> Iterator[Table]:
    """The unconditional shares, then those by horizon; each in parts if too wide for a page."""
    widths = [max(5, names.length(name)) + 2 for name in shares]
    count = -(-sum(widths) // _LINE)
    is_whole = shares.index.get_level_values(0) == UNCONDITIONAL
    for rows, title in ((shares[is_whole], ""), (shares[~is_whole], " by horizon")):
        labels = [[names.mark(name), *([str(h)] if title else [])] for h, name in rows.index]
        for part, columns in enumerate(np.array_split(shares.columns, count) if labels else [], 1):
            heads = [c.capitalize() if c == MEASUREMENT else names.mark(c) for c in columns]
            cells = [[number(x, ".1f") for x in row] for row in rows[columns].to_numpy()]
            yield Table(
                f"Variance decomposition{title}" + (f", {part} of {count}" if count > 1 else ""),
                ["Variable", *(["Horizon"] if title else []), *heads],
                [[*left, *right] for left, right in zip(labels, cells, strict=True)],
                "<" + ">" * (len(heads) + bool(title)),
                shares_note(tables, list(rows.index.unique(0))),
            )
