"""Writes SymPy expressions onto a tape."""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce

import sympy

from dsgesens.language.symbols import function_name
from dsgesens.solver.interpreter import ONE, Operation
from dsgesens.solver.tape import Node, TapeBuilder

# What a symbol stands for: a node, or an expression to translate in its place.
Resolver = Callable[[sympy.Symbol], Node | sympy.Expr]


def _divisor(factor: sympy.Expr) -> sympy.Expr | None:
    return factor.args[0] if factor.is_Pow and factor.args[1] is sympy.S.NegativeOne else None


class Translator:
    """Translates with one meaning for the symbols, and remembers what it has done."""

    def __init__(self, tape: TapeBuilder, resolve: Resolver) -> None:
        self._tape, self._resolve = tape, resolve
        self._symbols: dict[sympy.Symbol, Node | sympy.Expr] = {}
        # Keyed by identity, as SymPy's equality walks whole trees. The expression is kept alive.
        self._done: dict[int, tuple[Node, sympy.Expr]] = {}

    def __call__(self, root: sympy.Expr) -> Node:
        waiting = [root]  # no recursion: a chain of locals can be thousands long
        while waiting:
            expression = waiting[-1]
            if id(expression) in self._done:
                waiting.pop()
                continue
            parts = self._parts(expression)
            missing = [part for part in parts if id(part) not in self._done]
            if missing:
                waiting.extend(missing)
            else:
                nodes = [self._done[id(part)][0] for part in parts]
                self._done[id(expression)] = (self._combine(expression, nodes), expression)
        return self._done[id(root)][0]

    def _parts(self, expression: sympy.Expr) -> list[sympy.Expr]:
        if expression.is_Symbol:
            if expression not in self._symbols:
                self._symbols[expression] = self._resolve(expression)
            meaning = self._symbols[expression]
            return [] if isinstance(meaning, int) else [meaning]
        if expression.is_Mul:
            return [f if _divisor(f) is None else _divisor(f) for f in expression.args]
        return list(expression.args)

    def _combine(self, expression: sympy.Expr, nodes: list[Node]) -> Node:
        tape = self._tape
        if expression.is_Symbol:
            return nodes[0] if nodes else self._symbols[expression]
        if not nodes:
            return tape.constant(float(expression))
        if expression.is_Add:
            return reduce(tape.add, nodes)
        if expression.is_Mul:
            product = ONE
            for factor, node in zip(expression.args, nodes, strict=True):
                combine = tape.multiply if _divisor(factor) is None else tape.divide
                product = combine(product, node)
            return product
        if expression.is_Pow:
            return tape.power(*nodes)
        return tape.apply(Operation[function_name(expression)], *nodes)
