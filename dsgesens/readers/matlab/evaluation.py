"""The value of an expression outside the model: in an assignment, a block or a MATLAB line."""

from __future__ import annotations

import functools
import math
import sys
from collections.abc import Callable, Sequence

import numpy as np

from dsgesens.readers.grammar import terms
from dsgesens.readers.grammar.declarations import TIMED
from dsgesens.readers.grammar.formulas import check_single_power
from dsgesens.readers.grammar.syntax import Node, parse
from dsgesens.readers.grammar.terms import Term
from dsgesens.readers.grammar.tokens import Token, number_value
from dsgesens.readers.matlab import arrays
from dsgesens.readers.matlab.workspace import LEVELS, Unknown, Value, Workspace

_CONSTANTS = {"pi": math.pi, "true": 1, "false": 0, "eps": sys.float_info.epsilon}
_LISTS = {"param": "parameters", "endo": "var", "exo": "varexo"}
_ELEMENTWISE: dict[str, Callable[[Term, Term], Term]] = {
    "+": lambda a, b: terms.total((a, b)),
    "-": terms.subtract,
    "*": lambda a, b: terms.product((a, b)),
    "/": terms.divide,
    "\\": lambda a, b: terms.divide(b, a),
    "^": terms.power,
}
UNDEFINED = "is not defined here. If it is a MATLAB function, it is never run."
MISFITS = (ValueError, TypeError, IndexError, ArithmeticError)


def require_known(*values: Value) -> None:
    """An unknown value may have any shape, so nothing that depends on its shape is known."""
    for value in values:
        if isinstance(value, Term) and value.gap:
            raise Unknown(*value.gap)


class Interpreter:
    """`declared_value` says what a declared name stands for; MATLAB's own lines see none."""

    def __init__(
        self, workspace: Workspace, declared_value: Callable[[Token], Term] | None = None
    ) -> None:
        self._space = workspace
        self._declared_value = declared_value
        self._ends: list[int] = []

    @classmethod
    def for_dynare(cls, workspace: Workspace) -> Interpreter:
        def declared_value(token: Token) -> Term:
            if workspace.declared.require(token, "parameters", *TIMED) in workspace.state.cells:
                return workspace.parameter(token.text)
            return workspace.level(token, token.text)

        return cls(workspace, declared_value)

    def scalar(self, tokens: Sequence[Token], near: Token) -> Term:
        value = self.attempt(parse(tokens, near))
        if isinstance(value, Term):
            return value
        return terms.unknown(tokens[0], "this is not a single number.")

    def attempt(self, node: Node) -> Value:
        """The value, or a term that says why it is unknown."""
        try:
            return self.value(node)
        except Unknown as unknown:
            return unknown.term

    def truth(self, node: Node) -> bool:
        value = self.value(node)
        if isinstance(value, str | list):
            raise Unknown(node.token, "this condition is not a number.")
        members = arrays.matrix(value).ravel()
        require_known(*members)
        if any(math.isnan(member.value) for member in members):
            raise Unknown(node.token, "this condition is not a number.")
        return members.size > 0 and all(member.value != 0 for member in members)

    def value(self, node: Node) -> Value:
        try:
            value = self._value(node)
        except MISFITS:
            raise Unknown(node.token, "this use of MATLAB cannot be evaluated.") from None
        if isinstance(value, np.ndarray) and node.kind != "NAME":
            self._space.spend(node.token, 1 + value.size)
        elif self._space.is_repeating:
            self._space.spend(node.token)
        return value

    def _value(self, node: Node) -> Value:
        token, children = node.token, node.children
        match node.kind:
            case "NUMBER":
                return terms.number(number_value(token))
            case "STRING":
                return token.unquoted
            case "NAME":
                return self.variable(token)
            case "SIGN" | "TIMES" | "POWER":
                return self._chain(node, list(map(self.value, children)))
            case "prefix":
                operand = self.value(children[0])
                if token.type == "PREFIX":
                    return arrays.elementwise(lambda a: terms.compare("==", a, terms.ZERO), operand)
                return arrays.elementwise(terms.negate, operand) if token.text == "-" else operand
            case "binary":
                return self._binary(token, *children)
            case "call" | "index":
                return self._call(node)
            case "array":
                rows = [list(map(self.value, row.children)) for row in children]
                members = [member for row in rows for member in row]
                require_known(*members)
                if token.type == "OPEN_CURLY" and len(members) > len(rows) > 1:
                    raise ValueError
                return members if token.type == "OPEN_CURLY" else arrays.concatenate(rows)
            case "COLON":
                self._space.spend(token)
                bounds = list(map(self.value, children))
                require_known(*bounds)
                return arrays.span(*(arrays.matrix(bound).item().value for bound in bounds))
            case "transpose":
                operand = self.value(children[0])
                return operand if isinstance(operand, Term) else arrays.matrix(operand).T
        raise ValueError

    def _chain(self, node: Node, operands: list[Value]) -> Value:
        signs = [operator.text for operator in node.operators]
        if node.kind == "POWER" and self._declared_value:
            check_single_power(node)
        if node.kind != "POWER" and "\\" not in signs and all(type(o) is Term for o in operands):
            combine = terms.total if node.kind == "SIGN" else terms.product
            return combine(operands, [False, *(sign[-1] in "-/" for sign in signs)])
        result = operands[0]
        if node.kind == "POWER" and all(type(operand) is Term for operand in operands):
            return functools.reduce(terms.power, operands)
        require_known(*operands)
        last = node.children[-1]
        if node.kind == "POWER" and last.kind == "transpose" and not last.enclosed:
            raise ValueError  # MATLAB transposes the whole power, and the grammar its exponent
        for sign, right in zip(signs, operands[1:], strict=True):
            first, second = arrays.matrix(result), arrays.matrix(right)
            self._space.spend(
                node.token, first.size * second.shape[1] if sign == "*" else first.size
            )
            needs_scalar = {"/": [second], "^": [first, second]}.get(sign, [])
            if any(operand.size != 1 for operand in needs_scalar):
                raise ValueError
            if sign == "*" and first.size != 1 and second.size != 1:
                result = arrays.multiply(first, second)
            elif sign == "\\" and first.size != 1:
                result = arrays.solve(first, second)
            else:
                result = arrays.elementwise(_ELEMENTWISE[sign[-1]], result, right)
        return result

    def _binary(self, token: Token, first: Node, second: Node) -> Value:
        if token.text == "||":
            return terms.number(self.truth(first) or self.truth(second))
        if token.text == "&&":
            return terms.number(self.truth(first) and self.truth(second))
        if token.text in ("|", "&") and any(
            side.token.text in ("&&", "||") and not side.enclosed for side in (first, second)
        ):
            raise ValueError  # MATLAB ranks these otherwise than the grammar does
        left, right = self.value(first), self.value(second)
        if token.type in ("OR", "AND"):
            combine = functools.partial(terms.call, "max" if token.type == "OR" else "min")
            flags = (self._compare("!=", side, terms.ZERO) for side in (left, right))
            return arrays.elementwise(combine, *flags)
        return self._compare(token.text, left, right)

    def _compare(self, operator: str, *sides: Value) -> Value:
        operands = [
            arrays.column([terms.number(ord(c)) for c in side]).T if isinstance(side, str) else side
            for side in sides
        ]
        return arrays.elementwise(functools.partial(terms.compare, operator), *operands)

    def variable(self, token: Token) -> Value:
        space, name = self._space, token.text
        if self._declared_value and space.declared.kind(name):
            return self._declared_value(token)
        if name in space.helpers:
            space.helpers_used.add(name)
            if not isinstance(space.helpers[name], Term):
                space.spend(token, 1 + math.prod(arrays.shape_of(space.helpers[name])) // 20)
            return space.helpers[name]
        if name == "end" and self._ends:
            return terms.number(self._ends[-1])
        if name in _CONSTANTS or token.word in ("inf", "nan"):
            return terms.number(_CONSTANTS[name] if name in _CONSTANTS else float(token.word))
        if name.startswith(("M_.", "oo_.", "options_.")):
            return self._dynare_field(token)
        require_known(space.helpers.get(name.partition(".")[0]))
        if space.cloud:
            raise Unknown(space.cloud.token, f"it needs '{name}', and {space.cloud.reason}")
        raise Unknown(token, f"'{name}' {UNDEFINED}")

    def _dynare_field(self, token: Token) -> Value:
        space, name = self._space, token.text
        names = space.declared.names
        space.spend(token, len(space.declared.kinds) // 10)
        if name == "M_.params":
            return arrays.column(list(map(space.parameter, names("parameters"))))
        if name in LEVELS:
            return arrays.column([space.level(token, other) for other in space.names_in(name)])
        if name in ("M_.Sigma_e", "M_.H"):
            arrays.check_size(len(space.names_in(name)) ** 2)
            return space.covariance_matrix(space.names_in(name))
        group, _, what = name.removeprefix("M_.").partition("_")
        if group in _LISTS and what == "names":
            return names(_LISTS[group])
        if group in ("param", "exo") and what == "nbr":
            return terms.number(len(names(_LISTS[group])))
        if name.removeprefix("options_.") in space.options:
            return space.options[name.removeprefix("options_.")][1]
        raise Unknown(token, f"'{name}' is one of Dynare's own results, which are not computed.")

    def indices(self, whole: Value, nodes: Sequence[Node]) -> list[Value | None]:
        shape = arrays.shape_of(whole)
        found = []
        for axis, node in enumerate(nodes):
            self._ends.append(math.prod(shape) if len(nodes) == 1 else shape[axis])
            try:
                found.append(None if node.kind == "all" else self.value(node))
            finally:
                self._ends.pop()
        require_known(*found)
        return found

    def _call(self, node: Node) -> Value:
        callee, *arguments = node.children
        token, space = node.token, self._space
        name = token.word if self._declared_value and token.word in terms.ARITIES else token.text
        is_variable = name in space.helpers or "." in name or space.declared.kind(name)
        if callee.kind != "NAME" or is_variable:
            whole = self.value(callee)
            require_known(whole)
            return arrays.select(whole, self.indices(whole, arguments))
        if name == "exist":
            return self._exists(token, *map(self.value, arguments))
        if name == "get_param_by_name":
            (wanted,) = map(self.value, arguments)
            if space.declared.kind(wanted) != "parameters":
                raise ValueError
            return space.parameter(wanted)
        if name not in (*terms.ARITIES, *arrays.FUNCTIONS, *arrays.WITHOUT_FORMULA):
            if space.cloud:
                return self.variable(token)
            raise Unknown(token, f"'{name}' is a MATLAB function or unknown, and is never run.")
        values = list(map(self.value, arguments))
        if name not in terms.ARITIES and name not in arrays.WITHOUT_FORMULA:
            space.spend(token, arrays.matrix(values[0]).size ** 2 if name == "inv" else 1)
        if len(values) in terms.ARITIES.get(name, ()):
            return arrays.elementwise(lambda *args: terms.function(name, args), *values)
        require_known(*values)
        if name in ("min", "max"):
            return arrays.extreme(name, *values)
        if name in arrays.WITHOUT_FORMULA:
            return arrays.elementwise(functools.partial(_frozen, token), *values)
        if name not in arrays.FUNCTIONS:
            raise ValueError
        return arrays.FUNCTIONS[name](*values)

    def _exists(self, token: Token, name: Value, kind: Value = None) -> Term:
        space = self._space
        if isinstance(name, str) and name in space.helpers and kind in (None, "var"):
            require_known(self.variable(token._replace(text=name)))
            return terms.ONE
        if isinstance(name, str) and kind == "var" and not space.cloud:
            return terms.ZERO
        raise Unknown(token, "what exists in MATLAB at this point is unknown.")


def _frozen(token: Token, *args: Term) -> Term:
    value = float(arrays.WITHOUT_FORMULA[token.text](*(argument.value for argument in args)))
    is_constant = all(argument.op == "number" for argument in args)
    return terms.number(value) if is_constant else Term("frozen", token, args, value)
