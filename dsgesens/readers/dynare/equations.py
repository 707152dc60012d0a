"""The `model` block."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from dsgesens.readers.grammar import terms
from dsgesens.readers.grammar.declarations import TIMED, Declarations
from dsgesens.readers.grammar.formulas import Formulas
from dsgesens.readers.grammar.statements import Statement
from dsgesens.readers.grammar.syntax import Node, parse, parse_sides
from dsgesens.readers.grammar.terms import Rewriter, Term
from dsgesens.readers.grammar.tokens import (
    MAX_LAG,
    MAX_REWRITTEN_TERMS,
    Fault,
    Token,
    bracketed,
    option_text,
    options_at,
    split,
)
from dsgesens.readers.matlab import values as v
from dsgesens.readers.matlab.interpreter import Interpreter
from dsgesens.readers.matlab.runtime import Handle, Raised


@dataclass(eq=False)
class Row:
    """An equation."""

    residual: Term
    token: Token
    tags: dict[str, str] = field(default_factory=dict)


def _timed(name: str, lead: int = 0) -> Term:
    return Term("timed", (name, lead))


class ModelBlock(Formulas):
    def __init__(
        self, declared: Declarations, notes: list[Fault], code: Interpreter, *, strict: bool
    ) -> None:
        super().__init__(declared)
        self._code = code
        self._notes = notes
        self._strict = strict
        self.head: Token | None = None
        self.linear = False
        self.rows: list[Row] = []
        self.auxiliary: dict[str, Row] = {}  # each row's residual is what its name stands for
        self.uses: dict[str, Token] = {}  # where each parameter first appears
        self._locals: dict[str, Term] = {}
        self._shifters: dict[int, Rewriter] = {}
        self._rewritten_terms = 0
        self._at = Token("OTHER", "", 0)
        self._at_rest = Rewriter(self._steady_leaf)

    def read(self, statement: Statement) -> None:
        """A `model` block, or a statement that edits one."""
        options, _ = options_at(statement.tokens, 1)
        if statement.keyword in ("model_remove", "model_replace"):
            self._remove(statement)
        else:
            self.linear |= "linear" in options
        if statement.keyword == "model":
            self.head = self.head or statement.head
        for row in statement.rows:
            self._read_row(row)

    def _read_row(self, tokens: Sequence[Token]) -> None:
        tags: dict[str, str] = {}
        while tokens[0].type == "OPEN_SQUARE":
            options, after = options_at(tokens, 0)
            if after == len(tokens):
                raise Fault(tokens[0], "Syntax error: this tag has no equation after it.")
            if "bind" in options or "relax" in options:
                message = "OccBin (occasionally binding constraints) is not supported."
                raise Fault(tokens[0], message)
            tags |= {key: option_text(option) for key, option in options.items()}
            tokens = tokens[after:]
        self._at = tokens[0]
        if tokens[0].text == "#":
            self._define_local(tokens)
            return
        bound = next((i for i, token in enumerate(tokens) if token.text == "\u27c2"), None)
        if bound or "mcp" in tags:
            message = "this complementarity condition is ignored, as in Dynare's 'stoch_simul'."
            self._notes.append(Fault(tokens[0], message))
        left, right = parse_sides(tokens[:bound], tokens[0])
        residual = self.term(left)
        if right is not None:
            # Not a plain minus: `x = x` still counts as an equation in which x appears.
            residual = Term("sum", (False, True), (residual, self.term(right)))
        self.rows.append(Row(residual, tokens[0], tags))

    def _define_local(self, tokens: Sequence[Token]) -> None:
        if len(tokens) < 3 or tokens[1].type != "NAME" or tokens[2].type != "ASSIGN":
            raise Fault(tokens[0], "Syntax error: a local is written '#name = value;'.")
        name = tokens[1].text
        if self.declared.kind(name) or name in self._locals:
            raise Fault(tokens[1], f"'{name}' is already declared, so it cannot name a local.")
        value = self.term(parse(tokens[3:], tokens[2]))
        self._locals[name] = value if value.op == "number" else terms.named(name, value)

    def _remove(self, statement: Statement) -> None:
        if len(statement.tokens) < 2:
            raise Fault(statement.head, f"'{statement.head.text}' needs the tags of equations.")
        for part in filter(None, split(bracketed(statement.tokens, 1)[0])):
            options = options_at(part, 0)[0] or {part[0].word: part}
            wanted = {key: option_text(option) for key, option in options.items()}
            wanted = {"name": part[0].unquoted} if len(part) == 1 else wanted
            self._at = part[0]
            self._spend(len(self.rows))
            found = [row for row in self.rows if wanted.items() <= row.tags.items()]
            if not found:
                raise Fault(part[0], "No equation has this tag.")
            removed = set(found)
            self.rows = [row for row in self.rows if row not in removed]
            if statement.keyword == "model_remove":
                for row in found:
                    self._release_variable(row)

    def _release_variable(self, row: Row) -> None:
        """The variable of a removed equation becomes exogenous, or goes if nothing uses it."""
        left = row.residual.args[:1]
        names = {term.data[0] for term in terms.walk(left) if term.op == "timed"}
        names = {row.tags["endogenous"]} if "endogenous" in row.tags else names
        names &= set(self.declared.names("var"))
        if len(names) != 1:
            raise Fault(row.token, "To be removed, this equation needs an 'endogenous' tag.")
        name = names.pop()
        others = list(terms.walk(other.residual for other in self.rows))
        self._spend(len(others) // 20)
        if any(term.op == "timed" and term.data[0] == name for term in others):
            self.declared.kinds[name] = "varexo"
        else:
            del self.declared.kinds[name]

    def name(self, token: Token, lead: int = 0) -> Term:
        name, kind = token.text, self.declared.kind(token.text)
        if kind == "parameters":
            self.uses.setdefault(name, token)
            return Term("parameter", name)
        if kind in TIMED:
            return _timed(name, lead - (name in self.declared.predetermined))
        if kind is not None:
            return Term("trend", (name, lead))
        if name in self._locals:
            return self.shift(self._locals[name], lead)
        if token.word in ("inf", "nan"):
            return terms.number(float(token.word))
        if self._strict:
            raise self.undeclared(token, self._locals)
        self._notes.append(Fault(token, f"'{name}' is not declared: 'nostrict' makes it a shock."))
        self.declared.kinds[name], self.declared.tokens[name] = "varexo", token
        return _timed(name, lead)

    def call(self, node: Node) -> Term:
        callee, *arguments = node.children
        token = node.token
        if callee.kind == "NAME" and (self.declared.kind(token.text) or token.text in self._locals):
            return self.name(token, self._periods(node))
        if token.word not in ("expectation", "steady_state", "diff"):
            return super().call(node)
        is_expectation = token.word == "expectation"
        if len(arguments) != 1 or callee.kind != ("call" if is_expectation else "NAME"):
            form = "EXPECTATION(-1)(x)" if is_expectation else f"{token.text}(x)"
            raise Fault(token, f"Syntax error: this operator is written {form}.")
        operand = self.term(arguments[0])
        if is_expectation:
            return self._expectation(operand, self._periods(callee), token)
        if token.word == "steady_state":
            return self._at_rest(operand)
        operand = terms.named("diff", operand)
        return operand - self.shift(operand, -1)

    def other_function(self, token: Token, arguments: list[Node]) -> Term:
        """One of MATLAB's, or of the project's. Its formula takes its place."""
        if token.word in ("var_expectation", "pac_expectation", "pac_target_nonstationary", "adl"):
            raise Fault(token, f"The operator '{token.text}' is not supported.")
        if token.text not in self.declared.external_functions and not self._code.knows(token.text):
            return super().other_function(token, arguments)
        values = [v.scalar(self.term(argument)) for argument in arguments]
        handle, refusal = Handle(token, self._code.base), "cannot be used in an equation"
        with v.guarded() as guards, np.errstate(all="ignore"):
            try:
                term = v.term_of(token, self._code.call(handle, values, 1)[0])
            except Raised as raised:
                term = Term("gap", raised.gap)
        if guards:
            reason = "it has no one formula, as it branches on its arguments or solves for a root."
            raise Fault(token, f"'{token.text}' {refusal}: {reason}")
        if term.gap:
            raise Fault(term.gap.token, f"'{token.text}' {refusal}: {term.gap.reason}")
        return term

    def _periods(self, node: Node) -> int:
        token = node.token
        lead = self.term(node.children[1]) if len(node.children) == 2 else None
        if lead is None or lead.op != "number" or not lead.value.is_integer():
            message = f"'{token.text}(...)' needs a whole number of periods. Is a '*' missing?"
            raise Fault(token, message)
        if abs(lead.value) > MAX_LAG:
            raise Fault(token, f"Leads and lags are limited to {MAX_LAG:,} periods.")
        return int(lead.value)

    def _expectation(self, operand: Term, information: int, token: Token) -> Term:
        """E[x | t+k] is the value at t+k of an unknown that equals E[x(-k) | t]."""
        name = f"EXPECTATION.{len(self.auxiliary) + 1}"
        self.auxiliary[name] = Row(self.shift(operand, -information), token)
        return _timed(name, information)

    def _steady_leaf(self, term: Term) -> Term:
        if term.op == "trend":
            return terms.ZERO if self.declared.kind(term.data[0]) == "log_trend_var" else terms.ONE
        return Term("steady", term.data[0]) if term.op == "timed" else term

    def shift(self, term: Term, periods: int) -> Term:
        def move(leaf: Term) -> Term:
            self._spend(1 + len(leaf.args))
            if leaf.op not in ("timed", "trend"):
                return leaf
            name, lead = leaf.data
            if abs(lead + periods) > MAX_LAG:
                raise Fault(self._at, f"Leads and lags are limited to {MAX_LAG:,} periods.")
            return Term(leaf.op, (name, lead + periods))

        return self._shifters.setdefault(periods, Rewriter(move))(term) if periods else term

    def _spend(self, count: int) -> None:
        self._rewritten_terms += count
        if self._rewritten_terms > MAX_REWRITTEN_TERMS:
            message = f"Rewriting the equations takes more than {MAX_REWRITTEN_TERMS:,} terms."
            raise Fault(self._at, message)

    def drop_unused_variables(self) -> None:
        """What Dynare's option `nostrict` does."""
        parts = terms.walk(row.residual for row in (*self.rows, *self.auxiliary.values()))
        used = {term.data[0] for term in parts if term.op == "timed"}
        for name in set(self.declared.names("var")) - used:
            message = f"'{name}' is in no equation: 'nostrict' drops it."
            self._notes.append(Fault(self.declared.tokens[name], message))
            del self.declared.kinds[name]

    def remove_trends(self) -> None:
        """Write each variable as its stationary part times its deflator; today's trend is 1."""
        if not self.declared.growth_factors and not self.declared.deflators:
            return
        deflators: dict[str, tuple[Term, bool]] = {}

        def inflate(term: Term) -> Term:
            if term.op != "timed" or term.data[0] not in deflators:
                return term
            deflator, in_logs = deflators[term.data[0]]
            combine = terms.total if in_logs else terms.product
            return combine((term, self.shift(deflator, term.data[1])))

        inflater = Rewriter(inflate)
        for name, (node, in_logs) in self.declared.deflators.items():
            deflators[name] = terms.named("deflator", inflater(self.term(node))), in_logs
        factors = {}
        for name, node in self.declared.growth_factors.items():
            factors[name] = terms.named("growth", self.term(node))
            if any(term.op == "trend" for term in terms.walk([factors[name]])):
                raise Fault(self.declared.tokens[name], "A growth factor cannot hold a trend.")
        grower = Rewriter(lambda term: self._grown(term, factors))
        for row in (*self.rows, *self.auxiliary.values()):
            row.residual = grower(inflater(row.residual))

    def _grown(self, term: Term, factors: dict[str, Term]) -> Term:
        if term.op != "trend":
            return term
        name, lead = term.data
        periods = range(1, lead + 1) if lead > 0 else range(0, lead, -1)
        self._spend(len(periods))
        steps = [self.shift(factors[name], period) for period in periods]
        combine = terms.total if self.declared.kind(name) == "log_trend_var" else terms.product
        return combine(steps, [lead < 0] * len(steps))

    def systems(self) -> tuple[list[Row], list[Row]]:
        """The dynamic equations, and the static ones in the same order."""
        extra = [
            Row(_timed(name) - row.residual, row.token) for name, row in self.auxiliary.items()
        ]
        dynamic = [row for row in self.rows if "static" not in row.tags] + extra
        replacements = [row for row in self.rows if "static" in row.tags]
        replaced = [row for row in dynamic if "dynamic" in row.tags]
        if len(replaced) != len(replacements):
            message = (
                f"There are {len(replacements)} [static] equations and {len(replaced)} [dynamic] "
                "ones, but each needs its partner."
            )
            raise Fault((replacements or replaced)[-1].token, message)
        partners = iter(replacements)
        return dynamic, [next(partners) if "dynamic" in row.tags else row for row in dynamic]
