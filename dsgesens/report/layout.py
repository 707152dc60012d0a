"""Paragraphs and tables for an 80-column terminal. Each keeps its blocks, for other formats."""

from __future__ import annotations

import io
import math
import textwrap
from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from dsgesens.report import blocks
from dsgesens.report.blocks import blocks_of, laid_out
from dsgesens.report.names import printable

WIDTH = blocks.TERMINAL_WIDTH


def number(value: float | None, pattern: str = ".4g", undefined: str = "-") -> str:
    if value is None or math.isnan(value):
        return undefined
    text = format(value, pattern)
    return format(0.0, pattern) if float(text) == 0 else text  # never "-0.00"


def paragraph(text: str, bullet: str = "") -> str:
    indents = {"initial_indent": bullet, "subsequent_indent": " " * len(bullet)}
    lines = textwrap.fill(printable(text), WIDTH, break_on_hyphens=False, **indents)  # type: ignore[arg-type]
    return laid_out(lines, [blocks.Bullets([text]) if bullet else blocks.Paragraph(text)])


def bullets(title: str, items: Sequence[str]) -> str:
    lines = "\n".join([title, *(paragraph(item, "- ") for item in items)])
    return laid_out(lines, [blocks.Bullets(list(items), str(title))]) if items else ""


def table(title: str, headers: Sequence[str], rows: Iterable[Sequence[str]], align: str) -> str:
    """`align` has "<" for each column of names, which may fold, and ">" for each of numbers."""
    grid = Table(box=box.Box("    \n    \n -- \n" + "    \n" * 5), show_edge=False, pad_edge=False)
    grid.collapse_padding = True
    for header, side in zip(headers, align, strict=True):
        names = side == "<"
        grid.add_column(
            Text(header), justify="left" if names else "right", no_wrap=not names, overflow="fold"
        )
    rows = list(rows)
    for row in rows:
        grid.add_row(*map(Text, row))
    output = io.StringIO()
    Console(file=output, width=WIDTH, color_system=None, force_jupyter=False).print(grid)
    lines = [paragraph(title), *(line.rstrip() for line in output.getvalue().splitlines())]
    return laid_out("\n".join(lines), [blocks.Table(title, headers, rows, align)])


def page(*sections: str) -> str:
    shown = [section for section in sections if section]
    return laid_out("\n\n".join(shown), [block for each in shown for block in blocks_of(each)])
