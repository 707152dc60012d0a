"""The text of a data script, cut into statements and tokens."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

from dsgesens.data.matlab.values import Value
from dsgesens.errors import DataError

MAX_TOKENS = 1_000_000  # A plain matrix of any size counts as one.

_NUMBER = r"(?:\d+(?:\.(?![*/^']|\.\.)\d*)?|\.\d+)(?:[eEdD][-+]?\d+)?"
_TOKEN = re.compile(
    rf"(?P<space>[^\S\n]+|\xa0|\.\.\..*\n?|[%#].*)|(?P<number>{_NUMBER})|(?P<name>[A-Za-z_]\w*)"
    r"|(?P<symbol>\.[*/^']|[<>=~!]=|&&|\|\||\+\+|--|[\s\S])",
    re.ASCII,
)
_STRING = re.compile(r"'(?:[^'\n]|'')*'|\"(?:[^\"\n]|\"\")*\"")
_PLAIN_MATRIX = re.compile(r"\[((?:[-+\d.eE,;\s]++|NaN)*+)\]", re.ASCII)
_CLOSERS = {"(": ")", "[": "]", "{": "}"}


class Token(NamedTuple):
    kind: str  # value, name or symbol
    text: str
    line: int
    is_spaced: bool  # Between square brackets, spaces separate elements.
    value: Value = None


def statements(source: str, text: str) -> list[list[Token]]:
    text = _without_block_comments(text)
    found: list[list[Token]] = [[]]
    opened: list[Token] = []
    position, line, is_spaced, count = 0, 1, False, 0
    while match := _TOKEN.match(text, position):
        kind, word = str(match.lastgroup), match[0]
        value: Value = None
        in_list = bool(opened) and opened[-1].text != "("
        if kind == "number":
            kind, value = "value", np.array([[float(word.lower().replace("d", "e"))]])
        elif word == '"' or (word == "'" and not _transposes(found[-1], is_spaced, in_list)):
            if string := _STRING.match(text, position):
                kind, word, value = "value", string[0], string[0][1:-1].replace(word * 2, word)
        elif word == "[" and (plain := _PLAIN_MATRIX.match(text, position)):
            value = _plain_matrix(plain[1])
            if value is not None:
                kind, word = "value", plain[0]
        if kind == "symbol" and word in (";", ",", "\n") and not opened:
            found.append([])
        elif kind != "space":
            found[-1].append(Token(kind, word, line, is_spaced, value))
            _track_brackets(source, found[-1][-1], opened)
        position, line, is_spaced = position + len(word), line + word.count("\n"), kind == "space"
        count += 1
        if count > MAX_TOKENS:
            raise DataError(
                f"{source} is over the limit of {MAX_TOKENS:,} tokens. Save it as .mat."
            )
    if opened:
        raise DataError(f"{source}:{opened[-1].line}: '{opened[-1].text}' is never closed.")
    return [statement for statement in found if statement]


def _without_block_comments(text: str) -> str:
    lines, depth = text.split("\n"), 0
    for i, line in enumerate(lines):
        depth += line.strip() in ("%{", "#{")
        if depth:
            depth -= line.strip() in ("%}", "#}")
            lines[i] = "%"
    return "\n".join(lines)


def _transposes(before: list[Token], is_spaced: bool, in_list: bool) -> bool:
    """Whether a quote is an operator, and not the start of text as in `disp 'a'` or `[x 'a']`."""
    if not before or (is_spaced and (in_list or len(before) == 1)):
        return False
    return before[-1].kind != "symbol" or before[-1].text in (")", "]", "}", "'", ".'")


def _plain_matrix(body: str) -> Value:
    """Nothing but numbers, read in one go; None leaves anything subtler to the parser."""
    lines = re.split(r"[;\n]", re.sub(r"\.\.\..*\n", " ", body))
    if any(re.search(r"^\s*,|,\s*,", line) for line in lines):
        return None
    rows = [words for line in lines if (words := line.replace(",", " ").split())]
    try:
        return np.array(rows, dtype=np.float64) if rows else np.empty((0, 0))
    except ValueError:
        return None


def _track_brackets(source: str, token: Token, opened: list[Token]) -> None:
    if token.text in _CLOSERS:
        opened.append(token)
    elif token.text in _CLOSERS.values() and not (
        opened and _CLOSERS[opened.pop().text] == token.text
    ):
        raise DataError(f"{source}:{token.line}: '{token.text}' closes no bracket of its kind.")
