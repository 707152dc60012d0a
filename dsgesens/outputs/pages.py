"""A paper's results as plain values, as a summary, and as the sections of a report."""

from __future__ import annotations

from typing import Any

import pandas as pd

from dsgesens.outputs.tables import Tables
from dsgesens.report.blocks import Bullets, Page, Paragraph, Table, page
from dsgesens.report.sentences import number
from dsgesens.storage import without_nonfinite


def plain_values(tables: Tables) -> dict[str, Any]:
    found = {k: _nested(v) if isinstance(v, pd.DataFrame) else v for k, v in vars(tables).items()}
    found["data_density"] = tables.data_density and tables.data_density._asdict()
    return without_nonfinite(found)


def _nested(table: pd.DataFrame) -> dict[str, Any]:
    tree: dict[str, Any] = {}
    for labels, row in zip(table.index, table.to_dict("records"), strict=True):
        branch = tree
        for label in labels if isinstance(labels, tuple) else [labels]:
            branch = branch.setdefault(str(label), {})
        branch.update(row)
    return tree


def summary(tables: Tables) -> Page:
    table = tables.parameters if tables.quantities is None else tables.quantities
    shown = None
    if table is not None:
        columns = ["value", "sd", "lower", "upper"]
        rows = [[str(name), *map(number, row)] for name, *row in table[columns].itertuples()]
        shown = Table(f"With {100 * tables.level:g}% bands", ["", *columns], rows, "<>>>>")
    return page(
        Paragraph(f"Results of {tables.model}"),
        Paragraph(" ".join(tables.setting), attached=True),
        shown,
        Bullets(tables.warnings, "Warnings"),
    )
