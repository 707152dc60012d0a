"""The statements of a data script, and their expressions' values by recursive descent."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from dsgesens.errors import DataError
from dsgesens.readers.matlab import data_functions
from dsgesens.readers.matlab.data_functions import ALL, NotUnderstood, numeric, scalar
from dsgesens.readers.matlab.values import Value, Workspace
from dsgesens.readers.table import Unreadable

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


class ScriptToken(NamedTuple):
    kind: str  # value, name or symbol
    text: str
    line: int
    is_spaced: bool  # Between square brackets, spaces separate elements.
    value: Value = None


def statements(source: str, text: str) -> list[list[ScriptToken]]:
    text = _without_block_comments(text)
    found: list[list[ScriptToken]] = [[]]
    opened: list[ScriptToken] = []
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
            found[-1].append(ScriptToken(kind, word, line, is_spaced, value))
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


def _transposes(before: list[ScriptToken], is_spaced: bool, in_list: bool) -> bool:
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


def _track_brackets(source: str, token: ScriptToken, opened: list[ScriptToken]) -> None:
    if token.text in _CLOSERS:
        opened.append(token)
    elif token.text in _CLOSERS.values() and not (
        opened and _CLOSERS[opened.pop().text] == token.text
    ):
        raise DataError(f"{source}:{token.line}: '{token.text}' closes no bracket of its kind.")


# The grammar is small, but spaces change its meaning between brackets: [1 -2] has two elements and
# [1 - 2] has one.

MAX_NESTING = 30

# From the loosest to the tightest. Signs, powers and transposes bind tighter still.
_LEVELS = (
    ("|",),
    ("&",),
    ("<", "<=", ">", ">=", "==", "~="),
    (":",),
    ("+", "-"),
    ("*", "/", ".*", "./"),
)
_END = ScriptToken("symbol", "", 0, False)


class DependsOnUnknown(Exception):
    def __init__(self, cause: Unreadable) -> None:
        self.cause = cause


class ScriptExpression:
    def __init__(
        self,
        tokens: list[ScriptToken],
        variables: Workspace,
        callables: Mapping[str, Callable[..., Value]],
    ) -> None:
        self._tokens, self._variables, self._callables = tokens, variables, callables
        self._position = 0
        self._brackets = [""]
        self._ends: list[int] = []  # What `end` means in the subscripts being read.

    @property
    def line(self) -> int:
        """Where the reading has got to."""
        return self._tokens[min(self._position, len(self._tokens)) - 1].line

    def value(self) -> Value:
        value = self._binary()
        self._expect("")
        return value

    def subscripts(self, array: Value) -> list[Value]:
        subscripts = self._arguments(numeric(array))
        self._expect("")
        return subscripts

    def _peek(self, ahead: int = 0) -> ScriptToken:
        position = self._position + ahead
        return self._tokens[position] if position < len(self._tokens) else _END

    def _take(self) -> ScriptToken:
        self._position += 1
        return self._peek(-1)

    def _expect(self, text: str) -> None:
        if self._take().text != text:
            raise self._unexpected()

    def _unexpected(self) -> NotUnderstood:
        text = self._peek(-1).text.strip()[:20]
        return NotUnderstood(f"'{text}' is not understood here" if text else "it is incomplete")

    def _starts_element(self) -> bool:
        if self._brackets[-1] not in ("[", "{") or not self._peek().is_spaced:
            return False
        text = self._peek().text
        return text == "(" or (text in ("+", "-") and not self._peek(1).is_spaced)

    def _binary(self, level: int = 0) -> Value:
        if level == len(_LEVELS):
            return self._signed(self._power)
        value = self._binary(level + 1)
        while self._peek().text in _LEVELS[level] and not self._starts_element():
            operator, right = self._take().text, self._binary(level + 1)
            if operator != ":":
                value = data_functions.operate(operator, value, right)
                continue
            step = 1.0
            if self._peek().text == ":":
                self._take()
                step, right = scalar(right), self._binary(level + 1)
            value = data_functions.colon(scalar(value), step, scalar(right))
        return value

    def _signed(self, operand: Callable[[], Value]) -> Value:
        signs = []
        while self._peek().text in ("+", "-", "~"):
            signs.append(self._take().text)
        value = operand()
        for sign in reversed(signs):
            value = numeric(value)
            value = value == 0 if sign == "~" else -value if sign == "-" else value
        return value

    def _power(self) -> Value:
        value = self._primary()
        while self._peek().text in ("^", ".^", "'", ".'"):
            operator = self._take().text
            if operator.endswith("'"):
                value = numeric(value).T.astype(value.dtype)
            else:
                value = data_functions.operate(operator, value, self._signed(self._primary))
        return value

    def _primary(self) -> Value:
        token = self._take()
        if token.kind == "value":
            return token.value
        if token.kind == "name":
            return self._named(token.text)
        if token.text not in ("(", "[", "{"):
            raise self._unexpected()
        self._open(token.text)
        if token.text == "(":
            value = self._binary()
            self._expect(")")
        elif token.text == "[":
            value = data_functions.join([data_functions.join(row, 1) for row in self._rows("]")], 0)
        else:
            rows = self._rows("}")
            value = [item for column in zip(*rows, strict=True) for item in column]
        self._brackets.pop()
        return value

    def _open(self, bracket: str) -> None:
        self._brackets.append(bracket)
        if len(self._brackets) > MAX_NESTING:
            raise NotUnderstood(f"brackets nest deeper than the limit of {MAX_NESTING}")

    def _rows(self, closer: str) -> list[list[Value]]:
        rows: list[list[Value]] = [[]]
        width = 0
        while True:
            if self._peek().text in (";", "\n", closer):
                is_last = self._take().text == closer
                # Checked row by row, so that the message has the line of the odd one.
                count = sum(
                    item.shape[1] if closer == "]" and numeric(item).size else 0
                    for item in rows[-1]
                )
                if count and width and count != width:
                    raise NotUnderstood(f"this row has {count} values and those above {width}")
                width = width or count
                if is_last:
                    return [row for row in rows if row]
                rows.append([])
                continue
            rows[-1].append(self._binary())
            if self._peek().text == ",":
                self._take()
            elif self._peek().text not in (";", "\n", closer) and not self._peek().is_spaced:
                self._take()
                raise self._unexpected()

    def _has_arguments(self) -> bool:
        return self._peek().text == "(" and not self._starts_element()

    def _named(self, name: str) -> Value:
        if name == "end" and self._ends:
            return np.array([[float(self._ends[-1])]])
        if name not in self._variables:
            if name not in self._callables:
                raise NotUnderstood(f"'{name}' is neither set above nor a function that is read")
            arguments = self._arguments(None) if self._has_arguments() else []
            try:
                return self._callables[name](*arguments)
            except TypeError:
                raise NotUnderstood(f"this use of '{name}' is not read") from None
        value = self._variables[name]
        while isinstance(value, dict) and self._peek().text == ".":
            self._take()
            if self._take().text not in value:
                raise self._unexpected()
            value = value[self._peek(-1).text]
        if isinstance(value, Unreadable):
            raise DependsOnUnknown(value)
        if self._has_arguments():
            return data_functions.pick(value, self._arguments(numeric(value)))
        return value

    def _arguments(self, indexed: Value) -> list[Value]:
        self._expect("(")
        self._open("(")
        ends = [] if indexed is None else self._sizes(indexed)
        arguments: list[Value] = []
        while self._peek().text != ")":
            if arguments:
                self._expect(",")
            if ends and len(arguments) == len(ends):
                raise NotUnderstood("only one or two subscripts are read")
            end = ends[len(arguments) : len(arguments) + 1]
            self._ends += end
            if ends and self._peek().text == ":" and self._peek(1).text in (",", ")"):
                self._take()
                arguments.append(ALL)
            else:
                arguments.append(self._binary())
            del self._ends[len(self._ends) - len(end) :]
        self._take()
        self._brackets.pop()
        return arguments

    def _sizes(self, array: Value) -> list[int]:
        """With one subscript `end` is the number of elements, with two it is a dimension."""
        depth = 0
        for position in range(self._position, len(self._tokens)):
            text = self._tokens[position].text
            depth += (text in ("(", "[", "{")) - (text in (")", "]", "}"))
            if depth < 0:
                break
            if depth == 0 and text == ",":
                return list(array.shape)
        return [array.size]
