"""The grammar of expressions. Dynare's, the macro language's and MATLAB's differ only in words."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any

from lark import Lark, Transformer, UnexpectedToken
from lark.lexer import Lexer

from dsgesens.readers.grammar.tokens import CLOSERS, MAX_NESTING, OPENERS, VALUE_ENDS, Fault, Token

_GRAMMAR = """
?start: disjunction | AT OPEN items CLOSE start -> function
?disjunction: conjunction | disjunction OR conjunction -> binary
?conjunction: either | conjunction AND either -> binary
?either: both | either EITHER both -> binary
?both: equality | both BOTH equality -> binary
?equality: comparison | equality EQUALITY comparison -> binary
?comparison: membership | comparison COMPARISON membership -> binary
?membership: range | range IN range -> binary
?range: union | range COLON union -> chain
?union: intersection | union UNION intersection -> binary
?intersection: sum | intersection INTERSECTION sum -> binary
?sum: product | sum SIGN product -> chain
?product: unary | product TIMES unary -> chain
?unary: power | SIGN unary -> prefix | PREFIX unary -> prefix
?power: value | power POWER exponent -> chain
?exponent: value | SIGN exponent -> prefix
?value: NUMBER -> leaf | NAME -> leaf | STRING -> leaf | MATRIX -> leaf
    | AT NAME -> handle
    | OPEN items CLOSE -> group
    | OPEN_SQUARE items CLOSE_SQUARE -> array
    | OPEN_CURLY items CLOSE_CURLY -> array
    | OPEN_SQUARE start FOR start CLOSE_SQUARE -> comprehension
    | OPEN_SQUARE start FOR start WHEN start CLOSE_SQUARE -> comprehension
    | OPEN_SQUARE start WHEN start CLOSE_SQUARE -> comprehension
    | value OPEN items CLOSE -> call
    | value OPEN_SQUARE items CLOSE_SQUARE -> call
    | value OPEN_CURLY items CLOSE_CURLY -> call
    | value DOT NAME -> field
    | value DOT OPEN start CLOSE -> field
    | value TRANSPOSE -> transpose
items: item | items COMMA item | items SEMICOLON item
item: | start | COLON

%declare OR AND EQUALITY COMPARISON IN COLON UNION INTERSECTION SIGN TIMES PREFIX POWER
%declare NUMBER NAME STRING OPEN CLOSE OPEN_SQUARE CLOSE_SQUARE OPEN_CURLY CLOSE_CURLY
%declare FOR WHEN DOT TRANSPOSE COMMA SEMICOLON EITHER BOTH AT MATRIX
"""


class Node:
    """`kind` is the token's type for a leaf or a chain of operators, or else the rule's name."""

    __slots__ = ("children", "depth", "enclosed", "kind", "operators", "token")

    def __init__(self, kind: str, token: Token, children: Sequence[Node] = ()) -> None:
        self.kind = kind
        self.token = token
        self.children: list[Node] = []
        self.operators: list[Token] = []  # of a chain: the one before each child but the first
        self.enclosed = False
        self.depth = 0
        for child in children:
            self.adopt(child)

    def adopt(self, child: Node) -> None:
        self.children.append(child)
        if child.depth >= self.depth:
            self.depth = child.depth + 1
            if self.depth > MAX_NESTING:
                raise Fault(self.token, f"The expression nests more than {MAX_NESTING} deep.")


def descendants(nodes: Sequence[Node]) -> list[Node]:
    """The nodes and all below them, breadth first."""
    found = list(nodes)
    for node in found:  # grows as it is read
        found += node.children
    return found


def _values(items: list[Any]) -> list[Node]:
    """The members of a list in round brackets, which may have no empty place."""
    if items == [None]:
        return []
    for index, item in enumerate(items):
        if item is None:
            separator = items[index - 1 if index else 1]
            raise Fault(separator, f"Syntax error: a value is missing by this '{separator.text}'.")
    return items[::2]


class _Builder(Transformer):
    def leaf(self, parts: list[Any]) -> Node:
        return Node(parts[0].type, parts[0])

    def binary(self, parts: list[Any]) -> Node:
        return Node("binary", parts[1], parts[::2])

    def chain(self, parts: list[Any]) -> Node:
        left, operator, right = parts
        if left.kind != operator.type or (left.enclosed and left.kind in ("POWER", "COLON")):
            left = Node(operator.type, operator, [left])
        left.operators.append(operator)
        left.adopt(right)
        return left

    def prefix(self, parts: list[Any]) -> Node:
        return Node("prefix", parts[0], parts[1:])

    def group(self, parts: list[Any]) -> Node:
        members = _values(parts[1])
        if len(members) != 1:
            return Node("tuple", parts[0], members)
        members[0].enclosed = True
        return members[0]

    def array(self, parts: list[Any]) -> Node:
        rows: list[list[Node]] = [[]]
        for item in parts[1]:
            if isinstance(item, Node):
                rows[-1].append(item)
            elif item is not None and item.type == "SEMICOLON":
                rows.append([])
        return Node("array", parts[0], [Node("row", parts[0], row) for row in rows if row])

    def comprehension(self, parts: list[Any]) -> Node:
        return Node("comprehension", parts[2], parts[1::2])

    def call(self, parts: list[Any]) -> Node:
        kind = "call" if parts[1].type == "OPEN" else "index"
        return Node(kind, parts[0].token, [parts[0], *_values(parts[2])])

    def field(self, parts: list[Any]) -> Node:
        """Its children are the owner and, in `s.(name)`, what gives the name."""
        return Node("field", parts[2], parts[::3])

    def function(self, parts: list[Any]) -> Node:
        return Node("function", parts[0], [*_values(parts[2]), parts[4]])

    def handle(self, parts: list[Any]) -> Node:
        return Node("handle", parts[1])

    def transpose(self, parts: list[Any]) -> Node:
        return Node("transpose", parts[1], parts[:1])

    def items(self, parts: list[Any]) -> list[Any]:
        if len(parts) == 1:
            return parts
        parts[0] += parts[1:]
        return parts[0]

    def item(self, parts: list[Any]) -> Node | None:
        if not parts:
            return None
        return parts[0] if isinstance(parts[0], Node) else Node("all", parts[0])


class _NoLexer(Lexer):
    """Tokens are fed in from `tokens`, since which words apply depends on the statement."""

    def __init__(self, configuration: object) -> None:
        pass

    def lex(self, *arguments: object) -> Iterator[Any]:
        return iter(())


@cache
def _parser() -> Lark:
    return Lark(_GRAMMAR, parser="lalr", lexer=_NoLexer, transformer=_Builder())


def parse(tokens: Sequence[Token], near: Token) -> Node:
    """The tree of one expression. An empty one is reported at `near`."""
    if not tokens:
        raise Fault(near, f"Syntax error: a value is missing after '{near.text}'.")
    if len(tokens) == 1 and tokens[0].type in ("NUMBER", "NAME"):
        return Node(tokens[0].type, tokens[0])
    feed: Any = _parser().parse_interactive("").parser_state.feed_token
    index = 0
    try:
        for index, token in enumerate(tokens):  # noqa: B007
            feed(token)
        index = len(tokens)
        return feed(Token("$END", "", tokens[-1].end), True)
    except UnexpectedToken:
        raise _explain(tokens, index) from None


def _explain(tokens: Sequence[Token], index: int) -> Fault:
    opened = []
    for token in tokens[:index]:
        if token.type in OPENERS:
            opened.append(token)
        elif token.type in CLOSERS:
            opened.pop()
    if index == len(tokens):
        if opened and tokens[-1].type in VALUE_ENDS:
            return Fault(opened[-1], f"Syntax error: this '{opened[-1].text}' is never closed.")
        return Fault(tokens[-1], f"Syntax error: a value is missing after '{tokens[-1].text}'.")
    token = tokens[index]
    message = f"Syntax error: unexpected {token.text[:30]!r}."
    if token.type in CLOSERS and not opened:
        message += " It closes no bracket."
    elif index and tokens[index - 1].type in VALUE_ENDS and token.type in ("NAME", "NUMBER"):
        message += f" Is a ';' or an operator missing after '{tokens[index - 1].text[:30]}'?"
    elif not token.text.isascii():
        message += " Outside comments and labels, only ASCII characters are allowed."
    return Fault(token, message)


def parse_sides(tokens: Sequence[Token], near: Token) -> tuple[Node, Node | None]:
    """The two sides of `left = right`; the second is None if there is no `=`."""
    index = next((i for i, token in enumerate(tokens) if token.type == "ASSIGN"), None)
    if index is None:
        return parse(tokens, near), None
    if index == 0:
        raise Fault(tokens[0], "Syntax error: a value is missing before '='.")
    return parse(tokens[:index], near), parse(tokens[index + 1 :], tokens[index])
