"""Words of the three languages in a model file, and the sizes past which one is refused.

They are Dynare's, its macro language's and MATLAB's. Each limit is well above real models.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

MAX_FILE_BYTES = 8_000_000
MAX_EXPANDED_CHARACTERS = 8_000_000  # after macros and includes
MAX_TOKENS = 400_000
MAX_NAME_LENGTH = 500

MAX_INCLUDE_DEPTH = 20
MAX_MACRO_ITEMS = 100_000  # in one array, range or string
MAX_MACRO_STEPS = 500_000  # directives, operations and array items, in all

MAX_NESTING = 200  # of operations in one expression
MAX_BLOCK_DEPTH = 30  # of `@#if` and `@#for`, and of MATLAB's `if` and `for`

# Past these three, a MATLAB value counts as unknown: an error only if the model needs it.
MAX_MATLAB_STEPS = 1_000_000  # operations, in all; a hundred numbers of an array count as one
MAX_MATLAB_ITEMS = 20_000  # in one array that depends on parameters
MAX_MATLAB_CALLS = 40  # within calls

MAX_LAG = 1_000  # and lead
MAX_VARIABLES = 3_000  # and as many shocks
MAX_STATES = 3_000  # the longest lag plus the longest lead, summed over variables and shocks
MAX_REWRITTEN_TERMS = 300_000  # by `diff`, `EXPECTATION`, trends, and locals with a lead or lag


class Token(NamedTuple):
    type: str  # a terminal of the grammar in `syntax`, or one that only statements use
    text: str
    start: int

    @property
    def end(self) -> int:
        return self.start + len(self.text)

    @property
    def word(self) -> str:
        """For comparing with Dynare's keywords, which ignore case."""
        return self.text.lower()

    @property
    def unquoted(self) -> str:
        if self.type != "STRING":
            return self.text
        return self.text[1:-1].replace(self.text[0] * 2, self.text[0])


class Fault(Exception):
    """An error at a token. It becomes a `ModelError` where the token's file is known."""

    def __init__(self, token: Token, message: str) -> None:
        super().__init__(message)
        self.token = token
        self.message = message


class Unsupported(Fault):
    """What would change the estimate and is not honoured. `feature` is its name for `ignore`."""

    def __init__(
        self, token: Token, feature: str, message: str, *, alters_solution: bool = False
    ) -> None:
        super().__init__(token, message)
        self.feature = feature
        self.alters_solution = alters_solution


COMMENT = r"(?://|%)[^\n]*|/\*(?s:.*?)\*/"
_NUMBER = r"(?:[0-9]+(?:\.(?![*/^']|\.\.)[0-9]*)?|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?"
_SHARED = {
    "NAME": r"[A-Za-z_][A-Za-z0-9_]*",
    "NUMBER": r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?",
    "SIGN": r"[-+]",
    "TIMES": r"[*/]",
    "POWER": r"\^",
    "EQUALITY": "[=!]=",
    "COMPARISON": "[<>]=?",
    "OPEN": r"\(",
    "CLOSE": r"\)",
    "COMMA": ",",
    "SEMICOLON": ";",
    "OPEN_SQUARE": r"\[",
    "CLOSE_SQUARE": r"\]",
    "COLON": ":",
    "ASSIGN": "=",
    "DOT": r"\.",
    "OTHER": r"(?s:.)",
}


def _pattern(**terminals: str) -> re.Pattern[str]:
    shared = (pair for pair in _SHARED.items() if pair[0] not in terminals)
    return re.compile("|".join(f"(?P<{k}>{v})" for k, v in (*terminals.items(), *shared)))


DYNARE = _pattern(
    SKIP=rf"[\s\ufeff\u200b]+|{COMMENT}|\.\.\.",
    OPEN_COMMENT=r"/\*",
    STRING=r"""'[^']*'|"[^"\n]*\"""",
    TEX=r"\$[^$]*\$",
)
MACRO = _pattern(
    SKIP=r"\s+|\\\\[ \t]*(?://[^\n]*)?\n|(?://|%)[^\n]*|/\*[^\n]*?\*/",
    OPEN_COMMENT=r"/\*[^\n]*",
    STRING=r'"[^"]*"',
    PREFIX=r"!(?!=)|\((?:bool|real|string|tuple|array)\)",
    IN=r"in\b",
    FOR=r"for\b",
    WHEN=r"when\b",
    OR=r"\|\|",
    AND="&&",
    UNION=r"\|",
    INTERSECTION="&",
)


def _matlab(comment: str, **terminals: str) -> re.Pattern[str]:
    return _pattern(
        NEWLINE=r"\n",
        SKIP=rf"[^\S\n]+|[\ufeff\x1a]|{comment}|\.\.\.[^\n]*\n?",
        NUMBER=rf"{_NUMBER}(?:[ij]\b)?",
        **terminals,
        STRING=r"""'(?:[^'\n]|'')*+'|"(?:[^"\n]|"")*+\"""",
        OR=r"\|\|",
        AND="&&",
        EITHER=r"\|",
        BOTH="&",
        TIMES=r"\.?[*/\\]",
        POWER=r"\.?\^",
        COMPARISON="[=~!]=|[<>]=?",
        PREFIX="[~!]",
        TRANSPOSE=r"\.'",
        OPEN_CURLY=r"\{",
        CLOSE_CURLY=r"\}",
        AT="@",
    )


MATLAB = _matlab(COMMENT, OPEN_COMMENT=r"/\*")  # in a model file
MATLAB_FILE = _matlab(r"[%#][^\n]*")

OPENERS = frozenset({"OPEN", "OPEN_SQUARE", "OPEN_CURLY"})
CLOSERS = frozenset({"CLOSE", "CLOSE_SQUARE", "CLOSE_CURLY"})
VALUE_ENDS = CLOSERS | {"NAME", "NUMBER", "STRING", "TRANSPOSE", "MATRIX"}


def word_set(*groups: str) -> frozenset[str]:
    return frozenset(" ".join(groups).split())


def number_value(token: Token) -> float:
    return float(token.word.replace("d", "e"))


def split(tokens: Sequence[Token], separator: str = "COMMA") -> list[list[Token]]:
    """The runs of tokens between separators that no bracket encloses."""
    parts: list[list[Token]] = [[]]
    depth = 0
    for token in tokens:
        depth += (token.type in OPENERS) - (token.type in CLOSERS)
        if token.type == separator and depth <= 0:
            parts.append([])
        else:
            parts[-1].append(token)
    return parts


def bracketed(tokens: Sequence[Token], first: int) -> tuple[list[Token], int]:
    """What the bracket at index `first` encloses, and the index after its partner."""
    depth = 0
    for index in range(first, len(tokens)):
        depth += (tokens[index].type in OPENERS) - (tokens[index].type in CLOSERS)
        if depth == 0:
            return list(tokens[first + 1 : index]), index + 1
    raise Fault(tokens[first], f"This '{tokens[first].text}' is never closed.")


Options = dict[str, list[Token]]


def options_at(tokens: Sequence[Token], first: int) -> tuple[Options, int]:
    """The `(name, name = value, ...)` at index `first`, if any, and the index after it.

    Each option keeps its tokens from its name on.
    """
    if first >= len(tokens) or tokens[first].type not in OPENERS:
        return {}, first
    inside, after = bracketed(tokens, first)
    return {part[0].word: part for part in split(inside) if part}, after


def option_text(option: Sequence[Token]) -> str:
    return "".join(token.unquoted for token in option[2:])
