"""What a report is made of, whatever its format. Every string is text, never markup."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, ClassVar

from dsgesens.arrays import Vector
from dsgesens.report.names import Names

if TYPE_CHECKING:
    from matplotlib.figure import Figure

NUMERAL = re.compile(r"(?P<digits>[-+]?\d+(?P<fraction>\.\d*)?)(?P<power>e[-+]\d+)?(?P<star>\*?)")


@dataclass(frozen=True)
class Paragraph:
    kind: ClassVar = "paragraph"
    text: str
    alarming: bool = False
    attached: bool = False  # in a terminal, no blank line comes before it


@dataclass(frozen=True)
class Bullets:
    kind: ClassVar = "bullets"
    items: Sequence[str]
    title: str = ""


@dataclass(frozen=True)
class Table:
    kind: ClassVar = "table"
    title: str
    headers: Sequence[str]
    rows: Sequence[Sequence[str]]
    align: str  # "<" for each column of text, and ">" for each of numbers
    note: str = ""

    def paddings(self) -> list[Sequence[str]]:
        """What must follow each cell unseen, to line up the decimal points. Headers come first."""
        columns = [
            _paddings(cells) if side == ">" else [""] * len(cells)
            for cells, side in zip(
                zip(self.headers, *self.rows, strict=True), self.align, strict=True
            )
        ]
        return list(zip(*columns, strict=True))


def _paddings(cells: Sequence[str]) -> list[str]:
    found = [NUMERAL.fullmatch(cell.strip()) for cell in cells]
    places = max((len(each["fraction"] or "") for each in found if each), default=0)
    power = next((each["power"] for each in found if each and each["power"]), "")
    fraction = ".".ljust(places, "0")[:places]
    return [
        fraction[len(each["fraction"] or "") :] + ("" if each["power"] else power)
        if each
        else power
        for each in found
    ]


def padded_length(cells: Sequence[str]) -> int:
    """Of a column of numbers, in characters."""
    return max(len(cell + pad) for cell, pad in zip(cells, _paddings(cells), strict=True))


@dataclass(frozen=True)
class Facts:
    kind: ClassVar = "facts"
    items: Sequence[tuple[str, str]]


@dataclass(frozen=True)
class Picture:
    kind: ClassVar = "picture"
    name: str  # of its file
    title: str
    note: str
    draw: Callable[[Figure], None]  # it sets the figure's size too


def panel_grid(count: int) -> tuple[int, int]:
    """The rows and columns of a picture with this many panels."""
    columns = 2 if count == 4 else min(count, 3)
    return -(-count // columns), columns


@dataclass(frozen=True)
class Slider:
    """Of one calibrated parameter. All but `value` are shifts from it."""

    name: str
    value: float
    lowest: float
    highest: float
    step: float
    verified: tuple[float, float] | None


@dataclass(frozen=True)
class Prediction:
    name: str
    value: float
    sd: float | None
    bounds: tuple[float | None, float | None]
    slopes: Sequence[float | None]  # one for each slider


@dataclass(frozen=True)
class WhatIf:
    kind: ClassVar = "what_if"
    sliders: Sequence[Slider]
    predictions: Sequence[Prediction]
    header: str  # of the predictions' names


@dataclass(frozen=True)
class Band:
    """By period: an impulse response, its usual sd, and the sd that calibration adds."""

    shock: str
    variable: str
    path: Vector
    usual: Vector
    added: Vector


PageBlock = Paragraph | Bullets | Table
Block = PageBlock | Facts | Picture | WhatIf
Page = Sequence[PageBlock]  # what a result shows of itself


def page(*blocks: PageBlock | None) -> Page:
    """Those that have something to show."""
    return [
        block
        for block in blocks
        if block is not None
        and not (isinstance(block, Paragraph) and not block.text)
        and not (isinstance(block, Bullets) and not block.items)
    ]


def attached_lines(lines: Sequence[str]) -> list[Paragraph]:
    """The lines right under a heading."""
    return [Paragraph(line, line.startswith("NOT CONVERGED"), attached=True) for line in lines]


@dataclass(frozen=True)
class Section:
    name: str  # of its anchor
    title: str
    blocks: Sequence[Block]
    open_tables: int | None = None  # in HTML, those after this many open on request
    findings: Sequence[str] = ()  # they join those that open the report

    def without(self, *kinds: type) -> Section:
        return replace(self, blocks=[b for b in self.blocks if not isinstance(b, kinds)])


@dataclass(frozen=True)
class Document:
    title: str
    setting: str
    sections: Sequence[Section]
    names: Names  # of the marks in its text
