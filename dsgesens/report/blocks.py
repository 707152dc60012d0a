"""What a report is made of, whatever its format. Every string is text, never markup."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, ClassVar

if TYPE_CHECKING:
    from matplotlib.figure import Figure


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


Block = Paragraph | Bullets | Table | Facts | Picture


@dataclass(frozen=True)
class Section:
    name: str  # of its anchor
    title: str
    blocks: Sequence[Block] = field(default_factory=list)


class LaidOut(str):
    """Text for a terminal that keeps the blocks it shows, so that other formats can show them."""

    blocks: Sequence[Block] = ()


def laid_out(text: str, blocks: Iterable[Block]) -> str:
    result = LaidOut(text)
    result.blocks = list(blocks)
    return result


def blocks_of(text: str) -> list[Block]:
    """Text that was joined by hand has lost its blocks, and is read as a paragraph or a list."""
    if isinstance(text, LaidOut):
        return list(text.blocks)
    lead, *items = (" ".join(part.split()) for part in f"\n{text}".split("\n- "))
    if items:
        return [Bullets(items, lead)]
    return [Paragraph(lead)] if lead else []
