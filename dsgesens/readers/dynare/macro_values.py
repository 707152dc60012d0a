"""Expressions of the macro language. Values are booleans, floats, strings, tuples and lists."""

from __future__ import annotations

import itertools
import math
import operator
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from dsgesens.errors import suggestion
from dsgesens.readers.grammar import terms
from dsgesens.readers.grammar.formulas import check_single_power
from dsgesens.readers.grammar.syntax import Node
from dsgesens.readers.grammar.tokens import (
    MAX_BLOCK_DEPTH,
    MAX_MACRO_ITEMS,
    MAX_MACRO_STEPS,
    Fault,
    Token,
    number_value,
)

_TYPES = {"boolean": bool, "real": float, "string": str, "tuple": tuple, "array": list}
_ORDER = {"<": operator.lt, ">": operator.gt, "<=": operator.le, ">=": operator.ge}
_ON_REALS: dict[str, Callable[..., float]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": math.pow,
    "floor": math.floor,
    "ceil": math.ceil,
    "trunc": math.trunc,
    "round": lambda x: math.copysign(math.floor(abs(x) + 0.5), x),
    "gamma": math.gamma,
    "lgamma": math.lgamma,
    "mod": math.fmod,
}
_CHARACTERS_PER_STEP = 50


def text_of(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return f"{value:.15g}"
    if isinstance(value, str):
        return value
    members = ", ".join(map(text_of, value))
    return f"[{members}]" if isinstance(value, list) else f"({members})"


def _equal(left: Any, right: Any) -> bool:
    """As in Dynare, values of different types differ: true is not 1."""
    if type(left) is not type(right):
        return False
    if isinstance(left, list | tuple):
        return len(left) == len(right) and all(map(_equal, left, right))
    return bool(left == right)


def _members(value: Any) -> tuple[Any, ...]:
    return value if isinstance(value, tuple) else (value,)


class MacroEvaluator:
    def __init__(self) -> None:
        self.variables: dict[str, Any] = {}
        self.functions: dict[str, tuple[list[str], Node]] = {}
        self.looked_up: set[str] = set()
        self.mixed_types = False  # set on comparing a boolean with a number
        self._steps = 0
        self._calls = 0
        self._globals = self.variables  # a function sees these, not its caller's arguments

    def spend(self, token: Token, steps: int = 1) -> None:
        self._steps += steps
        if self._steps > MAX_MACRO_STEPS:
            raise Fault(token, f"The macros take more than the limit of {MAX_MACRO_STEPS:,} steps.")

    def _reserve(self, token: Token, items: float) -> None:
        if not items <= MAX_MACRO_ITEMS:
            raise Fault(token, f"This has more than the limit of {MAX_MACRO_ITEMS:,} items.")

    def _weigh(self, token: Token, value: Any, depth: int = 0) -> None:
        """Charge for a value's full size, since arrays that share their members can be vast."""
        if depth > MAX_BLOCK_DEPTH:
            raise Fault(token, f"Arrays nest more than {MAX_BLOCK_DEPTH} deep.")
        self._reserve(token, len(value))
        self.spend(token, len(value) // (_CHARACTERS_PER_STEP if isinstance(value, str) else 8))
        if not isinstance(value, str):
            for member in value:
                if not isinstance(member, float | bool):
                    self.spend(token)
                    self._weigh(token, member, depth + 1)

    def is_defined(self, name: str) -> bool:
        self.looked_up.add(name)
        return name in self.variables or name in self.functions

    def truth(self, node: Node) -> bool:
        value = self.value(node)
        if not isinstance(value, bool | float):
            raise Fault(node.token, "A condition must be true, false or a number.")
        return bool(value)

    def value(self, node: Node) -> Any:
        self.spend(node.token)
        try:
            value = self._value(node)
        except (TypeError, ValueError, ArithmeticError):
            message = f"'{node.token.text[:30]}' cannot be applied to these macro values."
            raise Fault(node.token, message) from None
        if node.kind != "NAME" and not isinstance(value, float | bool):
            self._weigh(node.token, value)
        return value

    def _value(self, node: Node) -> Any:
        token, children = node.token, node.children
        match node.kind:
            case "NUMBER":
                return number_value(token)
            case "STRING":
                return token.text[1:-1]
            case "NAME":
                return self._variable(token)
            case "tuple":
                return tuple(map(self.value, children))
            case "array" if len(children) < 2:
                return [self.value(member) for row in children for member in row.children]
            case "COLON" if len(children) < 4:
                return self._range(token, *map(self.value, children))
            case "SIGN" | "TIMES" | "POWER":
                if node.kind == "POWER":
                    check_single_power(node)
                result = self.value(children[0])
                for sign, child in zip(node.operators, children[1:], strict=True):
                    result = self._arithmetic(sign, result, self.value(child))
                return result
            case "prefix":
                return self._prefix(token.text, children[0])
            case "binary":
                return self._binary(token, *children)
            case "index" if len(children) > 1:
                return self._index(node)
            case "call" if children[0].kind == "NAME":
                return self._call(token, children[1:])
            case "comprehension":
                return self._comprehension(node)
        raise Fault(token, f"Syntax error at {token.text[:30]!r}.")

    def _variable(self, token: Token) -> Any:
        if self.is_defined(token.text) and token.text in self.variables:
            return self.variables[token.text]
        if token.word in ("true", "false"):
            return token.word == "true"
        if token.word in ("inf", "nan"):
            return float(token.word)
        hint = suggestion(token.text, self.variables)
        hint = hint or f" Define it with @#define, or with -D {token.text}=value."
        raise Fault(token, f"The macro variable '{token.text}' is not defined.{hint}")

    def _range(self, token: Token, first: float, *rest: float) -> list[float]:
        step, last = rest if len(rest) == 2 else (1.0, rest[0])
        count = (last - first) / step + 1
        self._reserve(token, count)
        return [first + step * index for index in range(math.floor(count + 1e-10))]

    def _arithmetic(self, token: Token, left: Any, right: Any) -> Any:
        sign, types = token.text, (type(left), type(right))
        if types == (float, float):
            return float(_ON_REALS[sign](left, right))
        if sign == "+" and types in ((str, str), (list, list)):
            self._reserve(token, len(left) + len(right))
            return left + right
        if sign == "-" and types == (list, list):
            return [member for member in left if not self._holds(token, right, member)]
        if sign == "*" and types == (list, list):
            self._reserve(token, len(left) * len(right))
            self.spend(token, sum(len(_members(a)) for a in left) * len(right) // 8)
            self.spend(token, sum(len(_members(b)) for b in right) * len(left) // 8)
            return [_members(a) + _members(b) for a, b in itertools.product(left, right)]
        if sign == "^" and types == (list, float) and right.is_integer():
            result = left
            for _ in range(int(right) - 1):
                self.spend(token)
                result = self._arithmetic(token._replace(text="*"), result, left)
            return result
        raise TypeError

    def _holds(self, token: Token, collection: Sequence[Any], member: Any) -> bool:
        self._weigh(token, collection)
        return any(_equal(member, other) for other in collection)

    def _prefix(self, sign: str, operand: Node) -> Any:
        if sign == "!":
            return not self.truth(operand)
        value = self.value(operand)
        if sign in ("+", "-"):
            return -value if sign == "-" else +value
        if sign == "(string)":
            return text_of(value)
        is_collection = isinstance(value, list | tuple)
        if sign in ("(array)", "(tuple)"):
            return _TYPES[sign[1:-1]](value if is_collection else [value])
        (scalar,) = value if is_collection else [value]
        if sign == "(real)":
            return float(scalar)
        word = text_of(scalar).lower()
        return word == "true" if word in ("true", "false") else bool(float(scalar))

    def _binary(self, token: Token, first: Node, second: Node) -> Any:
        if token.type == "OR":
            return self.truth(first) or self.truth(second)
        if token.type == "AND":
            return self.truth(first) and self.truth(second)
        left, right = self.value(first), self.value(second)
        if token.type == "EQUALITY":
            self._weigh(token, [left])
            self.mixed_types |= {type(left), type(right)} == {bool, float}
            return _equal(left, right) == (token.text == "==")
        if token.type == "COMPARISON" and isinstance(left, float | str):
            return _ORDER[token.text](left, right)
        if token.type == "IN" and isinstance(right, list | tuple):
            return self._holds(token, right, left)
        if isinstance(left, list) and isinstance(right, list) and token.type == "INTERSECTION":
            return [member for member in right if self._holds(token, left, member)]
        if isinstance(left, list) and isinstance(right, list) and token.type == "UNION":
            union = list(left)
            for member in right:
                union += [] if self._holds(token, union, member) else [member]
            return union
        raise TypeError

    def _index(self, node: Node) -> Any:
        whole, *given = map(self.value, node.children)
        indices = [i for part in given for i in (part if isinstance(part, list) else [part])]
        for index in indices:
            if not (1 <= index <= len(whole) and float(index).is_integer()):
                message = f"The index {text_of(index)} is not among 1 to {len(whole)}."
                raise Fault(node.token, message)
        chosen = [whole[int(index) - 1] for index in indices]
        if isinstance(whole, str):
            return "".join(chosen)
        return chosen[0] if len(chosen) == 1 else chosen

    def _call(self, token: Token, arguments: Sequence[Node]) -> Any:
        name = token.word
        if name == "defined" and len(arguments) == 1:
            return self.is_defined(arguments[0].token.text)
        values = list(map(self.value, arguments))
        if token.text in self.functions:
            return self._apply(token, values)
        if name in ("length", "isempty"):
            return float(len(*values)) if name == "length" else len(*values) == 0
        if name == "sum":
            self._weigh(token, values)
            return float(sum(*values))
        if name.startswith("is") and name[2:] in _TYPES:
            (only,) = values
            return isinstance(only, _TYPES[name[2:]])
        if name in _ON_REALS:
            return float(_ON_REALS[name](*values))
        if len(values) in terms.ARITIES.get(name, ()):
            return terms.function(name, [terms.number(value + 0) for value in values]).value
        raise Fault(token, f"No macro function '{token.text}' takes {len(values)} arguments.")

    def _apply(self, token: Token, values: Sequence[Any]) -> Any:
        names, body = self.functions[token.text]
        if self._calls > MAX_BLOCK_DEPTH:
            raise Fault(token, f"Macro functions call each other more than {MAX_BLOCK_DEPTH} deep.")
        outer = self.variables
        self._globals = self._globals if self._calls else outer
        self.spend(token, len(outer) // 50)
        self.variables = self._globals | dict(zip(names, values, strict=True))
        self._calls += 1
        try:
            return self.value(body)
        finally:
            self.variables = outer
            self._calls -= 1

    def loop(self, clause: Node, condition: Node | None) -> Iterator[Any]:
        """Bind `x in array` or `(x, y) in array` to each member that meets the condition."""
        if clause.kind != "binary" or clause.token.type != "IN":
            raise Fault(clause.token, "Syntax error: a loop is written 'name in array'.")
        target, source = clause.children
        names = target.children if target.kind == "tuple" else [target]
        members = self.value(source)
        if not isinstance(members, list) or any(name.kind != "NAME" for name in names):
            raise Fault(clause.token, "A loop needs names before 'in', and an array after it.")
        for member in members:
            self.spend(clause.token)
            parts = _members(member) if target.kind == "tuple" else (member,)
            if len(parts) != len(names):
                raise Fault(target.token, f"Each item of the array must have {len(names)} parts.")
            self.variables.update(zip((name.token.text for name in names), parts, strict=True))
            if condition is None or self.truth(condition):
                yield member

    def _comprehension(self, node: Node) -> list[Any]:
        first, second, *rest = node.children
        if node.token.type == "WHEN":
            return list(self.loop(first, second))
        return [self.value(first) for _ in self.loop(second, rest[0] if rest else None)]
