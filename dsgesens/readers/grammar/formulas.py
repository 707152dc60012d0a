"""Expressions in Dynare's own blocks, where every name is declared and every value a scalar."""

from __future__ import annotations

from collections.abc import Iterable

from dsgesens.errors import suggestion
from dsgesens.readers.grammar import terms
from dsgesens.readers.grammar.declarations import Declarations
from dsgesens.readers.grammar.syntax import Node
from dsgesens.readers.grammar.terms import Term
from dsgesens.readers.grammar.tokens import Fault, Token, number_value


def check_single_power(node: Node) -> None:
    """Dynare refuses a^b^c, which MATLAB and mathematics read in opposite ways."""
    if len(node.operators) > 1:
        raise Fault(node.operators[1], "A chain of powers needs brackets: (a^b)^c or a^(b^c).")


class Formulas:
    """Turns syntax into terms. Subclasses say what names mean."""

    def __init__(self, declared: Declarations) -> None:
        self.declared = declared

    def name(self, token: Token) -> Term:
        raise NotImplementedError

    def term(self, node: Node) -> Term:
        match node.kind:
            case "NAME":
                return self.name(node.token)
            case "NUMBER":
                return terms.number(number_value(node.token))
            case "call":
                return self.call(node)
            case "SIGN" | "TIMES":
                flags = [False, *(operator.text in "-/" for operator in node.operators)]
                combine = terms.total if node.kind == "SIGN" else terms.product
                return combine(list(map(self.term, node.children)), flags)
            case "POWER":
                check_single_power(node)
                base, exponent = map(self.term, node.children)
                is_zero = base.equals(0) and exponent.op != "number"  # as Dynare has it
                return terms.ZERO if is_zero else terms.power(base, exponent)
            case "prefix":
                operand = self.term(node.children[0])
                return -operand if node.token.text == "-" else operand
            case "binary":
                return terms.compare(node.token.text, *map(self.term, node.children))
        hint = " Only round brackets group terms." if node.kind in ("array", "index") else ""
        raise Fault(node.token, f"Syntax error at {node.token.text[:30]!r}.{hint}")

    def call(self, node: Node) -> Term:
        callee, *arguments = node.children
        token = node.token
        if callee.kind != "NAME":
            raise Fault(token, "Syntax error: an operator is missing before the next '('.")
        if token.word not in terms.ARITIES:
            return self.other_function(token, arguments)
        counts = terms.ARITIES[token.word]
        if len(arguments) not in counts:
            listed = " or ".join(map(str, counts))
            wanted = "1 argument" if counts == (1,) else f"{listed} arguments"
            raise Fault(token, f"'{token.text}' takes {wanted}, not {len(arguments)}.")
        return terms.function(token.word, list(map(self.term, arguments)))

    def other_function(self, token: Token, arguments: list[Node]) -> Term:
        raise self.undeclared(token, terms.ARITIES)

    def undeclared(self, token: Token, others: Iterable[str] = ()) -> Fault:
        hint = suggestion(token.text, [*self.declared.kinds, *others])
        return Fault(token, f"'{token.text}' is not declared.{hint}")
