"""Dynare's macro processor: `@#` directives and `@{...}`."""

from __future__ import annotations

import numbers
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from dsgesens.errors import ModelError
from dsgesens.readers.dynare.macro_values import MacroEvaluator, text_of
from dsgesens.readers.grammar import tokens as limits
from dsgesens.readers.grammar.source import File, Source, find_file, read_text
from dsgesens.readers.grammar.syntax import Node, parse, parse_sides
from dsgesens.readers.grammar.tokens import MACRO, Fault, Token, split

_MACRO = re.compile(
    r"^[ \t]*(?P<directive>@#[ \t]*(?P<word>[A-Za-z]*))(?:\\\\[ \t]*(?://[^\n]*)?\n|[^\n])*+"
    r"""|@\{(?P<inner>(?:"[^"\n]*"|[^}\n"@])*+)\}""",
    re.MULTILINE,
)
FILE_OPTIONS = re.compile(r"\s*//\s*--\+\s*options:([^\n]*?)\+--")
_NAME = re.compile(r"[A-Za-z_][A-Za-z0-9_]*")
_CLOSES = {"endif": ("if", "ifdef", "ifndef"), "endfor": ("for",)}
_IGNORED = ("echo", "echomacrovars", "line")


@dataclass
class _Piece:
    """Plain text, an `@{...}`, or a directive with what it encloses."""

    word: str
    token: Token
    start: int  # of the text, or of the expression
    end: int
    body: list[_Piece] = field(default_factory=list)
    otherwise: _Piece | None = None  # the next `@#elseif` or `@#else`
    parsed: tuple[Node, Node | None] | None = None


def _tokens(text: str, start: int, end: int) -> list[Token]:
    matches = MACRO.finditer(text, start, end)
    return [Token(m.lastgroup or "", m[0], m.start()) for m in matches if m.lastgroup != "SKIP"]


def parse_define(text: str) -> tuple[str, object]:
    """The name and value in `name=value`, read as Dynare reads `-Dname=value`.

    A name alone is 1. A bare word is a string, since shells drop the quotes.
    """
    name, equals, written = (part.strip() for part in text.partition("="))
    if not _NAME.fullmatch(name):
        raise ModelError(f"-D {text}: expected name=value.")
    if not equals:
        return name, 1.0
    if _NAME.fullmatch(written) and written.lower() not in ("true", "false", "inf", "nan"):
        return name, written
    try:
        tree = parse(_tokens(written, 0, len(written)), Token("ASSIGN", "=", 0))
        return name, MacroEvaluator().value(tree)
    except Fault as fault:
        raise ModelError(f"-D {text}: {fault.message}") from None


def _macro_value(name: str, value: Any) -> Any:
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, bool | str):
        return value
    if isinstance(value, numbers.Real):
        return float(value)
    if isinstance(value, list | tuple | range):
        members = [_macro_value(name, member) for member in value]
        return tuple(members) if isinstance(value, tuple) else members
    raise ModelError(f"The macro value for '{name}' must be a boolean, number, string or list.")


def _outline(text: str) -> list[_Piece]:
    """The file's pieces, nested as its directives say."""
    root = _Piece("", Token("OTHER", "", 0), 0, 0)
    opened = [(root, root)]  # each open directive, and its current branch
    position = 0
    for count, match in enumerate(_MACRO.finditer(text)):
        first, branch = opened[-1]
        branch.body.append(_Piece("", root.token, position, match.start()))
        position = match.end()
        if match["inner"] is not None:
            piece = _Piece("{", Token("OTHER", match[0], match.start()), *match.span("inner"))
        else:
            token = Token("OTHER", match["directive"], match.start("directive"))
            piece = _Piece(match["word"].lower(), token, token.end, match.end())
        word, token = piece.word, piece.token
        if count > limits.MAX_MACRO_ITEMS:
            raise Fault(token, f"A file may have at most {limits.MAX_MACRO_ITEMS:,} macros.")
        if word in _CLOSES:
            if first.word not in _CLOSES[word]:
                raise Fault(token, f"This '@#{word}' has no '@#{_CLOSES[word][0]}' to close.")
            opened.pop()
        elif word in ("else", "elseif"):
            if first.word not in _CLOSES["endif"] or branch.word == "else":
                raise Fault(token, f"This '@#{word}' belongs to no '@#if'.")
            branch.otherwise = piece
            opened[-1] = first, piece
        elif not word:
            raise Fault(token, "A directive is missing after '@#'.")
        else:
            branch.body.append(piece)
            if word in ("if", "ifdef", "ifndef", "for"):
                opened.append((piece, piece))
            if len(opened) > limits.MAX_BLOCK_DEPTH:
                raise Fault(token, f"Directives nest more than {limits.MAX_BLOCK_DEPTH} deep.")
    if len(opened) > 1:
        piece = opened[-1][0]
        closer = "endfor" if piece.word == "for" else "endif"
        raise Fault(piece.token, f"This '@#{piece.word}' is never closed by '@#{closer}'.")
    return [*root.body, _Piece("", root.token, position, len(text))]


class _Expander:
    def __init__(self, main: File, defines: Mapping[str, object]) -> None:
        self.source = Source(main)
        self.warnings: dict[str, None] = {}  # without repeats
        self.macros = MacroEvaluator()
        options = FILE_OPTIONS.match(main.text)
        for define in re.findall(r"(?:^|[\s,])-D(\S+)", options[1] if options else ""):
            self.macros.variables.update([parse_define(define.rstrip(","))])
        self._given = {name: _macro_value(name, value) for name, value in defines.items()}
        self.macros.variables |= self._given
        self._folders = [main.folder]
        self._files: dict[Path, tuple[File, list[_Piece]]] = {}
        self._depth = 0

    def include(self, file: File, pieces: Sequence[_Piece] | None = None) -> list[_Piece]:
        try:
            pieces = pieces or _outline(file.text)
            self._expand(file, pieces)
        except Fault as fault:
            place = file.place(fault.token.start, len(fault.token.text))
            raise ModelError(place.describe(fault.message)) from None
        return list(pieces)

    def _expand(self, file: File, pieces: Sequence[_Piece]) -> None:
        for piece in pieces:
            if not piece.word:
                self._emit(file.text[piece.start : piece.end], file, piece.start, copied=True)
                continue
            self.macros.spend(piece.token)
            if piece.word == "{":
                self._substitute(file, piece)
            elif piece.word in _CLOSES["endif"]:
                self._choose(file, piece)
            elif piece.word == "for":
                for _ in self.macros.loop(*self._syntax(file, piece)):
                    self._expand(file, piece.body)
            elif piece.word == "define":
                self._define(file, piece)
            elif piece.word in ("include", "includepath", "error"):
                self._use_text(file, piece, text_of(self._value(file, piece)))
            elif piece.word not in _IGNORED:
                raise Fault(piece.token, f"'@#{piece.word}' is not a macro directive.")

    def _emit(self, text: str, file: File, offset: int, *, copied: bool) -> None:
        token, limit = Token("OTHER", "", offset), limits.MAX_EXPANDED_CHARACTERS
        if self.source.length + len(text) > limit:
            raise Fault(token, f"The model is longer than the limit of {limit:,} characters.")
        if text:
            self.macros.spend(token)
            self.source.append(text, file, offset, copied=copied)

    def _syntax(self, file: File, piece: _Piece) -> tuple[Node, Node | None]:
        if piece.parsed is None:
            tokens = _tokens(file.text, piece.start, piece.end)
            if tokens and tokens[-1].type == "SEMICOLON":
                tokens.pop()
            if len(tokens) > limits.MAX_TOKENS:
                raise Fault(piece.token, f"This has over {limits.MAX_TOKENS:,} words and signs.")
            clause, *condition = split(tokens, "WHEN")
            if piece.word == "define":
                piece.parsed = parse_sides(tokens, piece.token)
            elif piece.word == "for" and len(condition) == 1:
                piece.parsed = parse(clause, piece.token), parse(condition[0], piece.token)
            else:
                piece.parsed = parse(tokens, piece.token), None
        return piece.parsed

    def _value(self, file: File, piece: _Piece) -> Any:
        return self.macros.value(self._syntax(file, piece)[0])

    def _substitute(self, file: File, piece: _Piece) -> None:
        start = piece.token.start
        try:
            text = text_of(self._value(file, piece))
        except Fault:
            before = file.text[max(0, start - 500) : start].rpartition("\n")[2]
            if not before.lstrip().startswith(("//", "%")):
                raise
            text = ""
        self._emit(text, file, start, copied=False)

    def _choose(self, file: File, branch: _Piece | None) -> None:
        while branch is not None and not self._is_taken(file, branch):
            branch = branch.otherwise
        if branch is not None:
            self._expand(file, branch.body)

    def _is_taken(self, file: File, branch: _Piece) -> bool:
        if branch.word == "else":
            return True
        condition = self._syntax(file, branch)[0]
        if branch.word in ("if", "elseif"):
            self.macros.mixed_types = False
            is_taken = self.macros.truth(condition)
            if self.macros.mixed_types:
                message = "as in Dynare, true and false never equal a number, not even 1 or 0."
                self.warnings[f"{file.place(branch.token.start)}: {message}"] = None
            return is_taken
        if condition.kind != "NAME":
            raise Fault(branch.token, f"'@#{branch.word}' takes one name.")
        return self.macros.is_defined(condition.token.text) == (branch.word == "ifdef")

    def _define(self, file: File, piece: _Piece) -> None:
        left, right = self._syntax(file, piece)
        name = left.token.text
        if left.kind == "call" and right and all(part.kind == "NAME" for part in left.children):
            self.macros.functions[name] = [part.token.text for part in left.children[1:]], right
            return
        if left.kind != "NAME":
            raise Fault(piece.token, "Syntax error: this is written '@#define name = value'.")
        value = self.macros.value(right) if right else 1.0
        self.macros.variables[name] = value
        if self._given.pop(name, value) != value:
            message = (
                f"as in Dynare, this line overrides the value given for '{name}'. Put it inside "
                f"'@#ifndef {name}' to let that value count."
            )
            self.warnings[f"{file.place(piece.token.start)}: {message}"] = None

    def _use_text(self, file: File, piece: _Piece, text: str) -> None:
        if piece.word == "error":
            raise Fault(piece.token, f"The file stops with its own error: {text[:300]}")
        self.macros.spend(piece.token, 50 * len(self._folders))
        if piece.word == "includepath":
            self._folders.append(self._folders[0] and self._folders[0] / text)
            return
        paths = (find_file(folder, text) for folder in (*self._folders, file.folder))
        path = next(filter(None, paths), None)
        if path is None:
            raise Fault(piece.token, f"Cannot find the included file {text[:200]!r}.")
        if self._depth >= limits.MAX_INCLUDE_DEPTH:
            depth = limits.MAX_INCLUDE_DEPTH
            message = f"Includes nest more than {depth} deep. Does '{text}' include itself?"
            raise Fault(piece.token, message)
        included, pieces = self._files.get(path) or (File(text, read_text(path), path.parent), [])
        self.macros.spend(piece.token, 0 if pieces else len(included.text) // 20)
        self._depth += 1
        self._files[path] = included, self.include(included, pieces)
        self._depth -= 1


def expand(main: File, defines: Mapping[str, object]) -> tuple[Source, list[str]]:
    """The file with macros and includes expanded, and any warnings."""
    expander = _Expander(main, defines)
    expander.include(main)
    unused = [name for name in defines if name not in expander.macros.looked_up]
    notes = [f"{main.name}: no macro uses the value given for '{name}'." for name in unused]
    return expander.source, [*expander.warnings, *notes]
