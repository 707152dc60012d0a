"""How a result shows: its page, as text for an 80-column terminal and as HTML in Jupyter."""

from __future__ import annotations

import io
import textwrap
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar

import rich.table
from rich.box import Box
from rich.console import Console
from rich.text import Text

from dsgesens.errors import printable
from dsgesens.report.blocks import Bullets, Page, Paragraph, Section, Table
from dsgesens.report.names import Names

_WIDTH = 80


class Displayed(ABC):
    """A result that has a page. A dataclass needs `repr=False` to show it."""

    _key: ClassVar[str]  # users' files have it, so it stays when a class is renamed
    _lay_out: ClassVar[Callable[[Any], Page]]

    def __init_subclass__(
        cls, key: str | None = None, page: Callable[[Any], Page] | None = None
    ) -> None:
        super().__init_subclass__()
        if key is not None:
            cls._key = key
        if page is not None:
            cls._lay_out = page

    def _page(self: Any) -> Page:
        """By default, the class's `page` of its `to_dict`."""
        return type(self)._lay_out(self.to_dict())

    def __repr__(self) -> str:
        return terminal_text(self._page())

    def _repr_html_(self) -> str:
        from dsgesens.report.html_export import fragment

        return fragment(self._page())


class Sectioned(Displayed):
    """A result that has sections of its own in an audit's report, in place of its page."""

    @abstractmethod
    def _sections(
        self, anchor: str, names: Names, symbols: bool, pictures: bool
    ) -> tuple[Names, list[Section]]:
        """With the report's `names`, extended by those that the sections need."""


def sections_of(
    result: Sectioned, anchor: str, names: Names, symbols: bool, pictures: bool
) -> tuple[Names, list[Section]]:
    return result._sections(anchor, names, symbols, pictures)


def page_of(*results: Displayed) -> Page:
    """Of several results, one after another."""
    return [block for result in results for block in result._page()]


def stored_key(result: Displayed) -> str:
    return result._key


def terminal_text(page: Page) -> str:
    lines: list[str] = []
    for block in page:
        if lines and not (isinstance(block, Paragraph) and block.attached):
            lines.append("")
        match block:
            case Paragraph(text):
                lines.append(_wrapped(text))
            case Bullets(items, title):
                lines += [_wrapped(title)] if title else []
                lines += (_wrapped(item, "- ") for item in items)
            case Table(title):
                lines += [_wrapped(title), *_grid(block)]
    return "\n".join(lines)


def _wrapped(text: str, bullet: str = "") -> str:
    return textwrap.fill(
        printable(text),
        _WIDTH,
        initial_indent=bullet,
        subsequent_indent=" " * len(bullet),
        break_on_hyphens=False,
    )


def _grid(table: Table) -> list[str]:
    """Names may fold, and numbers may not."""
    rule = Box("    \n    \n -- \n" + "    \n" * 5)
    grid = rich.table.Table(box=rule, show_edge=False, pad_edge=False, collapse_padding=True)
    for header, side in zip(table.headers, table.align, strict=True):
        names = side == "<"
        grid.add_column(
            Text(printable(header)),
            justify="left" if names else "right",
            no_wrap=not names,
            overflow="fold",
        )
    for row in table.rows:
        grid.add_row(*(Text(printable(cell)) for cell in row))
    output = io.StringIO()
    Console(file=output, width=_WIDTH, color_system=None, force_jupyter=False).print(grid)
    return [line.rstrip() for line in output.getvalue().splitlines()]
