"""`estimated_params` with its companions."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from dsgesens.readers.dynare.definition import PriorShape, PriorSpecification
from dsgesens.readers.dynare.shocks import shock_names
from dsgesens.readers.dynare.workspace import Workspace
from dsgesens.readers.grammar.statements import Statement
from dsgesens.readers.grammar.tokens import Fault, Token, options_at, split
from dsgesens.readers.matlab import values as v

_SHAPES: dict[str, PriorShape] = {
    "beta_pdf": "beta",
    "gamma_pdf": "gamma",
    "normal_pdf": "normal",
    "inv_gamma_pdf": "inv_gamma1",
    "inv_gamma1_pdf": "inv_gamma1",
    "inv_gamma2_pdf": "inv_gamma2",
    "uniform_pdf": "uniform",
    "weibull_pdf": "weibull",
}


@dataclass
class Estimate:
    name: str
    subjects: tuple[str, ...]  # the shocks or observables of a `stderr` or `corr` line
    token: Token
    start: float | None = None
    lower: float = -math.inf
    upper: float = math.inf
    prior: PriorSpecification | None = None


class EstimatedParameters:
    def __init__(self, workspace: Workspace) -> None:
        self.lines: dict[str | frozenset[str], Estimate] = {}
        self.use_calibration = False
        self.defect: Fault | None = None  # why the lines, though well formed, cannot be used
        self._space = workspace

    def read(self, statement: Statement) -> None:
        options, _ = options_at(statement.tokens, 1)
        keyword = statement.keyword
        self.use_calibration |= "use_calibration" in options
        if doubt := self._space.doubt:
            self._give_up(doubt.token, f"'{keyword}' is unknown: {doubt.reason}")
        if keyword == "estimated_params" and "overwrite" in options:
            self.lines.clear()
        elif keyword == "estimated_params" and self.lines:
            message = "this block adds to the earlier one, as in Dynare 6; Dynare 5 replaces it."
            self._space.note(statement.head, message)
        listed = set()
        for row in statement.rows:
            if row[0].word == "dsge_prior_weight":
                self._give_up(row[0], "DSGE-VAR estimation is not supported.")
                continue
            line, values = self._subject(row)
            key = frozenset(line.subjects) or line.name
            if keyword == "estimated_params":
                if key in listed:
                    raise Fault(line.token, f"'{line.name}' is listed twice.")
                listed.add(key)
                self.lines[key] = self._fill(line, values)
            elif key not in self.lines:
                message = f"'{line.name}' is not estimated: the line is ignored."
                self._space.note(line.token, message)
            elif keyword == "estimated_params_remove":
                del self.lines[key]
            else:
                self._amend(self.lines[key], values, line.token, keyword)

    def _give_up(self, token: Token, message: str) -> None:
        self.defect = self.defect or Fault(token, message)

    def usable(self) -> list[Estimate]:
        """All lines or none: without them the model can still be solved."""
        if self.defect is None:
            return list(self.lines.values())
        consequence = "So all of 'estimated_params' is left out."
        self._space.note(self.defect.token, f"{self.defect.message} {consequence}")
        return []

    def _subject(self, row: Sequence[Token]) -> tuple[Estimate, list[list[Token]]]:
        space, head = self._space, row[0]
        parts = split(row)
        if head.word == "stderr" and len(parts[0]) == 2:
            names = shock_names(space, parts[0][1:], head)
            return Estimate(space.deviation_name(names[0]), names, row[1]), parts[1:]
        if head.word == "corr" and len(parts) > 1 and (len(parts[0]), len(parts[1])) == (2, 1):
            names = shock_names(space, [row[1], *parts[1]], head)
            return Estimate(space.correlation_name(*names), names, head), parts[2:]
        if space.declared.kind(head.text) in ("var", "varexo"):
            message = f"'{head.text}' is not a parameter. Did you mean 'stderr {head.text}'?"
            raise Fault(head, message)
        if len(parts[0]) != 1:
            raise Fault(head, "Syntax error: expected a parameter, 'stderr e' or 'corr e, u'.")
        return Estimate(space.declared.require(head, "parameters"), (), head), parts[1:]

    def _number(
        self, tokens: Sequence[Token], line: Estimate, is_start: bool = False
    ) -> float | None:
        if not tokens:
            return None
        term = self._space.scalar(tokens, line.token)
        if term.gap and term not in self._space.unassigned:  # which Dynare takes for empty
            self._give_up(tokens[0], f"This field of '{line.name}' is unknown: {term.gap.reason}")
        if not (term.gap or is_start):
            v.held(term)
        return None if math.isnan(term.value) else term.value

    def _fill(self, line: Estimate, values: list[list[Token]]) -> Estimate:
        words = [field[0].word if len(field) == 1 else "" for field in values]
        split_at = next((i for i, word in enumerate(words) if word.endswith("_pdf")), len(words))
        before = [self._number(field, line, i == 0) for i, field in enumerate(values[:split_at])]
        if len(before) not in (0, 1, 3) or len(values) - split_at not in (0, 3, 4, 5, 6):
            form = "name, start, lower, upper, shape, mean, sd, third, fourth, scale"
            message = "A start, both bounds and a prior with mean and sd may each be left out"
            raise Fault(line.token, f"This line does not fit '{form}'. {message}.")
        line.start = before[0] if before else None
        if len(before) == 3:
            _set_bounds(line, before[1], before[2])
        if split_at < len(values):
            if words[split_at] not in _SHAPES:
                known = ", ".join(_SHAPES)
                raise Fault(values[split_at][0], f"This is not one of Dynare's priors: {known}.")
            moments = [self._number(field, line) for field in values[split_at + 1 :][:4]]
            line.prior = PriorSpecification(_SHAPES[words[split_at]], *moments)
        return line

    def _amend(self, line: Estimate, values: list[list[Token]], at: Token, keyword: str) -> None:
        numbers = [self._number(field, line) for field in values]
        if keyword == "estimated_params_init" and len(numbers) == 1:
            line.start = numbers[0]
        elif keyword == "estimated_params_bounds" and len(numbers) == 2:
            _set_bounds(line, *numbers)
        else:
            form = "start" if keyword == "estimated_params_init" else "lower, upper"
            raise Fault(at, f"Syntax error: each line here is written 'name, {form};'.")


def _set_bounds(line: Estimate, lower: float | None, upper: float | None) -> None:
    line.lower = -math.inf if lower is None else lower
    line.upper = math.inf if upper is None else upper
