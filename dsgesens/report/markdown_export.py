"""A report as Markdown, with GitHub's tables."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence

from dsgesens.report.blocks import Block, Bullets, Document, Facts, Paragraph, Picture, Table
from dsgesens.report.names import Names

# An underscore inside a word is no emphasis. "://", "www." and "@" would make links.
_SPECIAL = re.compile(r"[\\`*\[\]|$~#^{}@]|(?<![^\W_])_|_(?![^\W_])|:(?=//)|(?<=www)\.")
_LIST_MARK = re.compile(r"^(\d*)([-+.)])(?=[- ]|$)")
_ENTITIES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;"})


def markdown(document: Document, figures: Mapping[str, str]) -> str:
    """`figures` has the file of each picture."""
    names = document.names
    parts = [f"# {_text(document.title, names)}", _text(document.setting, names)]
    for section in document.sections:
        parts.append(f"## {_text(section.title, names)}")
        parts += [_block(block, names, figures) for block in section.blocks]
    return "\n\n".join(part for part in parts if part) + "\n"


def _text(source: str, names: Names) -> str:
    escaped = _SPECIAL.sub(r"\\\g<0>", names.plain(source).strip())
    return _LIST_MARK.sub(r"\1\\\2", escaped).translate(_ENTITIES)


def _block(block: Block, names: Names, figures: Mapping[str, str]) -> str:
    match block:
        case Paragraph(text, alarming):
            return f"**{_text(text, names)}**" if alarming else _text(text, names)
        case Bullets(items, title):
            heading = f"### {_text(title, names)}\n\n" if title else ""
            return heading + "\n".join(f"- {_text(item, names)}" for item in items)
        case Facts(items):
            return "\n".join(f"- {_text(f'{term}: {text}', names)}" for term, text in items)
        case Picture(name, title, note, _):
            shown = _text(title, names)
            return f"![{shown}]({figures[name]})\n\n**{shown}.** {_text(note, names)}"
        case Table():
            return _table(block, names)
    raise TypeError(f"Markdown has no {block.kind}")


def _table(table: Table, names: Names) -> str:
    """Padded, so that it reads as plain text too."""
    rows = [[_text(cell, names) for cell in row] for row in (table.headers, *table.rows)]
    widths = [max(3, *map(len, cells)) for cells in zip(*rows, strict=True)]

    def line(cells: Sequence[str]) -> str:
        padded = (f"{c:{s}{w}}" for c, s, w in zip(cells, table.align, widths, strict=True))
        return f"| {' | '.join(padded)} |"

    rule = [f"{':':-{side}{width}}" for side, width in zip(table.align, widths, strict=True)]
    grid = "\n".join(map(line, [rows[0], rule, *rows[1:]]))
    title = f"**{_text(table.title, names)}**" if table.title else ""
    return "\n\n".join(filter(None, [title, grid, _text(table.note, names)]))
