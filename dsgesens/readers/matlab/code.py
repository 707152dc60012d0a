"""The shape of MATLAB code: its blocks, its functions, and the form of each statement.

A statement is parsed only when it is reached, so one that is not understood matters only then.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from dsgesens.readers.grammar.matlab_lines import MatlabLines
from dsgesens.readers.grammar.statements import Statement
from dsgesens.readers.grammar.syntax import Node, parse
from dsgesens.readers.grammar.tokens import MATLAB_FILE, MAX_BLOCK_DEPTH, Fault, Token, split

MAX_FILE_TOKENS = 1_000_000  # a long matrix of plain numbers counts as one
_OPENERS = {"if", "for", "parfor", "while", "switch", "try", "function", "unwind_protect"}
_BRANCHES = {"elseif", "else", "case", "otherwise", "catch", "unwind_protect_cleanup"}
_ENDS = {"end", "endif", "endfor", "endwhile", "endswitch", "endfunction", "endparfor", "until"}
_ENDS |= {"end_try_catch", "end_unwind_protect"}


@dataclass(eq=False)
class Branch:
    tokens: list[Token]  # from the keyword on
    body: list[Statement | list[Branch]] = field(default_factory=list)


@dataclass(eq=False)
class Function:
    inputs: list[Token]
    outputs: list[Token]
    body: Branch
    visible: dict[str, Function]  # the others of its file
    parent: Function | None = None  # a nested function shares the variables of this one

    @cached_property
    def names(self) -> set[str]:
        """All that its own lines mention."""
        found, branches = set(), [self.body]
        for branch in branches:  # grows as it is read
            found |= {token.text for token in branch.tokens}
            for item in branch.body:
                if isinstance(item, Statement):
                    found |= {token.text for token in item.tokens}
                elif item[0].tokens[0].text != "function":
                    branches += item
        return found


class Code(NamedTuple):
    script: Branch | None  # None in a function's file
    functions: dict[str, Function]  # the file's own comes first


def statements_of(text: str, offset: int = 0) -> list[Statement]:
    """Of a whole .m file, whose tokens count from `offset`."""
    counter = itertools.count()

    def token(kind: str, word: str, start: int) -> Token:
        if next(counter) > MAX_FILE_TOKENS:
            message = f"The file is over the limit of {MAX_FILE_TOKENS:,} words and signs."
            raise Fault(Token(kind, word, start + offset), message)
        return Token(kind, word, start)

    lines, found = MatlabLines(_without_block_comments(text), MATLAB_FILE, token, len(text)), []
    while lines.position < len(text):
        if (line := lines.read(lines.position, multiline=True)) is None:
            last = lines.opened[-1]
            raise Fault(last._replace(start=last.start + offset), f"'{last.text}' is never closed.")
        found += [[Token(t.type, t.text, t.start + offset) for t in tokens] for tokens in line]
    return [Statement("matlab", tokens) for tokens in found]


def _without_block_comments(text: str) -> str:
    lines, depth = text.split("\n"), 0
    for i, line in enumerate(lines):
        depth += line.strip() in ("%{", "#{")
        if depth:
            depth -= line.strip() in ("%}", "#}")
            lines[i] = "%" * len(line)
    return "\n".join(lines)


def _keyword(statement: Statement) -> str:
    word, is_alone = statement.head.text, len(statement.tokens) == 1
    if statement.kind != "matlab":
        return ""
    return "block" if word in _OPENERS or (is_alone and word in ("do", "arguments")) else word


def nest(statements: Sequence[Statement], *, whole: bool = False) -> Branch:
    """With `whole`, every block must have its end. A model file may stop inside one."""
    words = list(map(_keyword, statements))
    functions_end = sum(word in _ENDS for word in words) >= words.count("block")
    root = Branch([])
    opened = [[root]]
    for statement, word in zip(statements, words, strict=True):
        if word == "block":
            if statement.head.text == "function" and not functions_end:
                _check_closed(opened if whole else [])
                del opened[1:]
            construct = [Branch(statement.tokens)]
            opened[-1][-1].body.append(construct)
            opened.append(construct)
            if len(opened) > MAX_BLOCK_DEPTH:
                raise Fault(statement.head, f"Blocks nest more than {MAX_BLOCK_DEPTH} deep.")
        elif word in _BRANCHES and len(opened) > 1:
            opened[-1].append(_branch(statement))
        elif word in _ENDS:
            if word == "until" and len(opened) > 1:
                opened[-1].append(Branch(statement.tokens))
            opened = opened[:-1] or opened
        else:
            opened[-1][-1].body.append(statement)
    _check_closed(opened if whole else [])
    return root


def _branch(statement: Statement) -> Branch:
    """On the line of a `catch` there may be the error's name, a statement, or both."""
    tokens = statement.tokens
    if tokens[0].text != "catch" or len(tokens) < 3:
        return Branch(tokens)
    count = 2 if tokens[2].type == "NAME" else 1
    return Branch(tokens[:count], [Statement("matlab", tokens[count:])])


def tokens_of(branch: Branch) -> list[Token]:
    """Of its own line and all within it, with an end after each statement."""
    found = list(branch.tokens)
    if found:
        found.append(found[0]._replace(type="NEWLINE", text="\n"))
    for item in branch.body:
        for inner in [Branch(item.tokens)] if isinstance(item, Statement) else item:
            found += tokens_of(inner)
    return found


def written(tokens: Sequence[Token]) -> str:
    """Near enough to the code's text to be searched."""
    return " ".join(token.text for token in tokens).replace(" . ", ".")


def _check_closed(opened: Sequence[list[Branch]]) -> None:
    for construct in opened[1:]:
        if (head := construct[0].tokens[0]).text != "function":
            raise Fault(head, f"This '{head.text}' has no end.")


def code_of(root: Branch) -> Code:
    functions = _functions(root, None)
    first = root.body[0] if root.body else None
    is_function = isinstance(first, list) and first[0].tokens[0].text == "function"
    return Code(None if is_function and functions else root, functions)


def _functions(owner: Branch, parent: Function | None) -> dict[str, Function]:
    found: dict[str, Function] = {}
    for item in owner.body:
        if isinstance(item, list) and item[0].tokens[0].text == "function":
            *results, call = (
                [token for token in side if token.type == "NAME"]
                for side in split(item[0].tokens[1:], "ASSIGN")
            )
            if call:
                outputs = results[0] if results else []
                found.setdefault(call[0].text, Function(call[1:], outputs, item[0], {}, parent))
    for function in found.values():
        function.visible |= (parent.visible if parent else {}) | found
        function.visible |= _functions(function.body, function)
    return found


class ParsedLine(NamedTuple):
    """An assignment, or with no targets an expression."""

    targets: list[Node]
    value: Node
    is_literal: bool = False  # as `hours = 1/3`


def parse_line(tokens: Sequence[Token]) -> ParsedLine:
    head, last = tokens[0], tokens[-1]
    if len(tokens) > 2 and last.type == "SIGN" and tokens[-2].text == last.text:  # Octave's x++
        tokens = [*tokens[:-1], Token("ASSIGN", "=", last.start), Token("NUMBER", "1", last.start)]
    left, *others = split(tokens, "ASSIGN")
    if not others:
        return ParsedLine([], parse(tokens, head))
    equals, right = tokens[len(left)], list(tokens[len(left) + 1 :])
    if left and left[-1].type in ("SIGN", "TIMES", "POWER"):  # Octave's x += 1
        right = [*left, equals._replace(type="OPEN"), *right, equals._replace(type="CLOSE")]
        left = left[:-1]
    target = parse(left, equals)
    is_list = target.kind == "array" and len(target.children) == 1
    is_literal = all(t.type in ("NUMBER", "SIGN", "TIMES", "POWER", "OPEN", "CLOSE") for t in right)
    targets = target.children[0].children if is_list else [target]
    return ParsedLine(targets, parse(right, equals), is_literal)


def command_words(tokens: Sequence[Token]) -> list[str] | None:
    """The arguments of a statement such as `load data.mat x`; None if it is not of that form."""
    head, *rest = tokens
    if head.type != "NAME" or not rest or head.end == rest[0].start:
        return None
    is_operator = rest[0].type not in ("NAME", "NUMBER", "STRING")
    is_spaced = len(rest) > 1 and (rest[0].end < rest[1].start or rest[1].type == "ASSIGN")
    if rest[0].type in ("ASSIGN", "OPEN") or (is_operator and is_spaced):
        return None
    words: list[str] = []
    for before, token in itertools.pairwise(tokens):
        if before.end < token.start:
            words.append("")
        words[-1] += token.unquoted
    return words
