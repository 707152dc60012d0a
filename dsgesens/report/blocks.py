"""What a report is made of, whatever its format. Every string is text, never markup."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import TYPE_CHECKING, ClassVar

from dsgesens.arrays import Vector
from dsgesens.report.names import Names

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TERMINAL_WIDTH = 80
NUMERAL = re.compile(r"(?P<digits>[-+]?\d+(?P<fraction>\.\d*)?)(?P<power>e[-+]\d+)?(?P<star>\*?)")


@dataclass(frozen=True)
class Paragraph:
    kind: ClassVar = "paragraph"
    text: str
    alarming: bool = False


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


@dataclass(frozen=True)
class Response:
    """By period: an impulse response, its usual sd, and the sd that calibration adds."""

    shock: str
    variable: str
    path: Vector
    usual: Vector
    added: Vector


Block = Paragraph | Bullets | Table | Facts | Picture | WhatIf


@dataclass(frozen=True)
class Section:
    name: str  # of its anchor
    title: str
    blocks: Sequence[Block]
    open_tables: int | None = None  # in HTML, those after this many open on request

    def without(self, *kinds: type) -> Section:
        return replace(self, blocks=[b for b in self.blocks if not isinstance(b, kinds)])


@dataclass(frozen=True)
class Document:
    title: str
    setting: str
    sections: Sequence[Section]
    names: Names  # of the marks in its text


class LaidOut(str):
    """Text for a terminal that keeps the blocks it shows, so that other formats can show them."""

    blocks: Sequence[Block] = ()


def laid_out(text: str, blocks: Iterable[Block]) -> str:
    result = LaidOut(text)
    result.blocks = list(blocks)
    return result


def blocks_of(text: str) -> list[Block]:
    """Text that was joined by hand has lost its blocks, and is read as paragraphs and lists."""
    if isinstance(text, LaidOut):
        return list(text.blocks)
    blocks: list[Block] = []
    for is_item, group in groupby(_unwrapped(text), lambda part: part.startswith("- ")):
        if is_item:
            blocks.append(Bullets([item[2:] for item in group]))
        else:
            blocks += [Paragraph(part, part.startswith("NOT CONVERGED")) for part in group]
    return blocks


def _unwrapped(text: str) -> list[str]:
    """A line continues the last if it is indented, or if its first word would not have fitted."""
    parts: list[str] = []
    last = ""
    for line in filter(str.strip, text.splitlines()):
        wrapped = len(last) + 1 + len(line.split()[0]) > TERMINAL_WIDTH
        if parts and (line.startswith(" ") or (wrapped and not line.startswith("- "))):
            parts[-1] += f" {line.strip()}"
        else:
            parts.append(line)
        last = line
    return parts
