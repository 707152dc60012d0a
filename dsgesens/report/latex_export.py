"""A report as LaTeX that compiles alone, and that a paper can also \\input."""

from __future__ import annotations

import unicodedata
from collections.abc import Iterable, Mapping, Sequence

from dsgesens.errors import printable
from dsgesens.report.blocks import (
    NUMERAL,
    Block,
    Bullets,
    Document,
    Facts,
    Paragraph,
    Picture,
    Table,
)
from dsgesens.report.names import GREEK, Names

_OPENING = r"""% Compile this file alone, or \input it in a paper that has
% \usepackage{amssymb,array,booktabs,graphicx,longtable}
\expandafter\ifx\csname @nodocument\endcsname\relax
  \def\dsgesensend{}
\else
  \documentclass[11pt]{article}
  \usepackage[margin=1in]{geometry}
  \usepackage{amssymb,array,booktabs,graphicx,longtable}
  \def\dsgesensend{\end{document}}
  \begin{document}
\fi
\begingroup
\setlength{\tabcolsep}{4pt}\setlength{\LTcapwidth}{\linewidth}\setlength{\emergencystretch}{3em}"""
# Floats would drift past the long tables, and away from their sections.
_UNFLOATING_FIGURE = r"""\bigskip\noindent\begin{minipage}{\linewidth}\centering
\expandafter\def\csname @captype\endcsname{figure}"""
_CLOSING = "\\endgroup\n\\dsgesensend\n"

_LETTERS = {"ß": "ss", "ø": "o", "Ø": "O", "æ": "ae", "Æ": "AE", "œ": "oe", "ł": "l", "Ł": "L"}
_CHARACTERS = {
    **{c: f"\\{c}" for c in "&%#{}"},
    **{character: f"$\\{name}$" for name, character in GREEK.items()},
    **{c: f"${c}$" for c in "<>|"},
    **{c: f"{{{c}}}" for c in "[]*`"},  # after \\ or \item, these would start an argument
    **{c: f"\\{name}{{}}" for c, name in _LETTERS.items()},
    "_": r"\_\allowbreak{}",
    "$": r"$\$$",
    "\\": r"$\backslash$",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    '"': "''",  # an active character in many of babel's languages
    "\u2013": "--",
    "\u2014": "---",
    "\u2018": "{`}",
    "\u2019": "'",
    "\u201c": "{``}",
    "\u201d": "''",
    "\u2026": r"\ldots{}",
    "\u2212": "$-$",
    "\u221e": r"$\infty$",
    "\u00b1": r"$\pm$",
    "\u00b2": "$^2$",
    "\u00b5": r"$\mu$",
    "\u00d7": r"$\times$",
}
_ACCENTS = {
    chr(0x300 + offset): command
    for offset, command in enumerate("`'^~= u.\" rHv")  # in Unicode's order
    if command != " "
} | {"\u0327": "c"}
_LINE_CHARACTERS, _UNBROKEN_ROWS = 108, 24


def latex(document: Document, figures: Mapping[str, str]) -> str:
    """`figures` has the file of each picture."""
    names = document.names
    parts = [_OPENING, f"\\section*{{{_text(document.title, names)}}}"]
    parts.append(f"\\noindent {_text(document.setting, names)}")
    for section in document.sections:
        parts.append(f"\\subsection*{{{_text(section.title, names)}}}")
        parts += [_block(block, names, figures) for block in section.blocks]
    return "\n\n".join([*parts, _CLOSING])


def _text(source: str, names: Names) -> str:
    pieces = []
    source = unicodedata.normalize("NFC", source)
    for index, character in enumerate(source):
        name = names.by_mark.get(character)
        if name in names.symbols:
            pieces.append(f"${names.symbols[name].tex}$")
        elif name is not None:
            pieces.append(_text(printable(name), names))
        else:
            pieces.append(_character(printable(character)))
            pieces.append("{}" if source.startswith("--", index) else "")
    return "".join(pieces)


def _character(character: str) -> str:
    if character in _CHARACTERS or character.isascii():
        return _CHARACTERS.get(character, character)
    letter, *accents = list(unicodedata.normalize("NFD", character))
    if letter.isascii() and letter.isalpha() and len(accents) == 1 and accents[0] in _ACCENTS:
        return f"\\{_ACCENTS[accents[0]]}{{{letter}}}"
    return f"{{[}}U+{ord(character):04X}{{]}}"  # pdfLaTeX has no glyph for it


def _block(block: Block, names: Names, figures: Mapping[str, str]) -> str:
    match block:
        case Paragraph(text, alarming):
            shown = _text(text, names)
            return f"\\noindent\\textbf{{{shown}}}" if alarming else f"\\noindent {shown}"
        case Bullets(items, title):
            heading = [f"\\noindent\\textit{{{_text(title, names)}}}"] if title else []
            lines = [f"\\item {_text(item, names)}" for item in items]
            return "\n".join([*heading, r"\begin{itemize}", *lines, r"\end{itemize}"])
        case Facts(items):
            lines = [f"\\item[{_text(term, names)}] {_text(text, names)}" for term, text in items]
            opening = r"\begin{description}\small\raggedright\setlength{\itemsep}{0pt}"
            return "\n".join([opening, *lines, r"\end{description}"])
        case Picture(name, title, note, _):
            image = r"\includegraphics[width=\linewidth,height=0.8\textheight,keepaspectratio]"
            lines = [f"{image}{{{figures[name]}}}", _caption(title, names), _note(note, names)]
            return "\n".join([_UNFLOATING_FIGURE, *lines, r"\end{minipage}\par\bigskip"])
        case Table():
            return _table(block, names)
    raise TypeError(f"LaTeX has no {block.kind}")


def _caption(title: str, names: Names) -> str:
    return f"\\caption{{{_text(title, names)}}}"


def _note(note: str, names: Names) -> str:
    return f"\\par\\noindent\\parbox{{\\linewidth}}{{\\footnotesize {_text(note, names)}}}\\par"


def _table(table: Table, names: Names) -> str:
    def line(cells: Iterable[tuple[str, str]]) -> str:
        return " & ".join(
            _numeral(cell, pad, names) if side == ">" else _text(cell, names)
            for (cell, pad), side in zip(cells, table.align, strict=True)
        )

    def length(padded: tuple[str, str]) -> int:
        return _length(names, "".join(padded))

    padded = zip([table.headers, *table.rows], table.paddings(), strict=True)
    headers, *rows = (list(zip(cells, pads, strict=True)) for cells, pads in padded)
    widest = [max(cells, key=length) for cells in zip(headers, *rows, strict=True)]
    widths = list(map(length, widest))
    across = f"\\multicolumn{{{len(headers)}}}"
    glued = len(table.rows) if len(table.rows) <= _UNBROKEN_ROWS else 4
    head = [r"\toprule", line(headers) + r" \\*", r"\midrule"]
    lines = [
        r"\begingroup\footnotesize",
        f"\\begin{{longtable}}{{@{{}}{_columns(widths, table.align)}@{{}}}}",
        # Without this unseen row, the headers would stand over their columns only after two runs.
        line(widest) + r" \kill",
        _caption(table.title, names) + r" \\*",
        *head,
        r"\endfirsthead",
        across + r"{@{}l@{}}{\tablename~\thetable, continued} \\*",
        *head,
        r"\endhead",
        r"\midrule",
        across + r"{@{}r@{}}{\textit{Continued on the next page}} \\",
        r"\endfoot",
        r"\bottomrule",
        r"\endlastfoot",
        *(line(row) + (r" \\*" if i < glued else r" \\") for i, row in enumerate(rows, 1)),
        r"\end{longtable}",
        *(
            [r"\nopagebreak\vspace{-0.7\LTpost}" + _note(table.note, names) + r"\bigskip"]
            if table.note
            else []
        ),
        r"\endgroup",
    ]
    return "\n".join(lines)


def _numeral(cell: str, pad: str, names: Names) -> str:
    shown = _text(cell, names)
    if found := NUMERAL.fullmatch(cell.strip()):
        shown = _in_math(found["digits"] + (found["power"] or ""))
        shown += r"\rlap{$^*$}" if found["star"] else ""
    return f"{shown}\\hphantom{{{_in_math(pad)}}}" if pad else shown


def _in_math(numeral: str) -> str:
    digits, _, exponent = numeral.partition("e")
    return f"${digits}{{\\times}}10^{{{int(exponent)}}}$" if exponent else f"${digits}$"


def _length(names: Names, cell: str) -> int:
    return sum(names.length(names.by_mark.get(c, c)) for c in cell)


def _columns(widths: Sequence[int], align: str) -> str:
    """Where the table is too wide for the page, its widest columns of text wrap."""
    texts = [width for width, side in zip(widths, align, strict=True) if side == "<"]
    room = _LINE_CHARACTERS - 2 * len(widths) - (sum(widths) - sum(texts))
    cap = next(
        (c for c in range(max(texts, default=0), 8, -1) if sum(min(w, c) for w in texts) <= room), 8
    )
    wrapping = f">{{\\raggedright\\arraybackslash}}p{{{cap / _LINE_CHARACTERS:.3f}\\linewidth}}"
    return "".join(
        "r" if side == ">" else wrapping if width > cap else "l"
        for width, side in zip(widths, align, strict=True)
    )
