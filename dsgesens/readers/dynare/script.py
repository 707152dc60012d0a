"""Follows the file's statements in order, up to an `estimation`."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from dsgesens.readers.dynare import harmless
from dsgesens.readers.dynare.definition import MomentMethod
from dsgesens.readers.dynare.estimation import EstimatedParameters
from dsgesens.readers.dynare.heteroskedastic import read_heteroskedastic
from dsgesens.readers.dynare.moments import moment_method
from dsgesens.readers.dynare.options import (
    note_passed_on,
    store_options,
    store_series,
    unsupported,
    written_date,
)
from dsgesens.readers.dynare.shocks import read_shocks, read_sigma_e
from dsgesens.readers.dynare.steady_block import parse_line
from dsgesens.readers.dynare.steady_code import Surroundings, Target
from dsgesens.readers.dynare.steady_trace import SteadySource
from dsgesens.readers.dynare.structures import ModelRun
from dsgesens.readers.dynare.workspace import State
from dsgesens.readers.grammar import terms
from dsgesens.readers.grammar.declarations import DECLARATIONS, NOUNS, PERFECT_FORESIGHT, TIMED
from dsgesens.readers.grammar.source import find_file, read_text
from dsgesens.readers.grammar.statements import Statement
from dsgesens.readers.grammar.terms import Term
from dsgesens.readers.grammar.tokens import Fault, Token, option_text, options_at, split
from dsgesens.readers.matlab import values as v
from dsgesens.readers.matlab.interpreter import Stop

_FOR_ESTIMATION = (
    *("estimat", "observation_trends", "data", "set_time", "calib_smoother"),
    *("method_of_moments", "matched_moments", "irf_calibration", "moment_calibration"),
    *("filter_initial_state", "heteroskedastic_shocks", "deterministic_trends"),
)
# Nothing of these matters but their options, which stay in force.
_WITH_OPTIONS = (
    *("data", "calib_smoother", "shock_decomposition", "realtime_shock_decomposition"),
    *("forecast", "bvar_density", "bvar_forecast"),
)
_OTHER_PRIOR = "this way of giving a prior is ignored: use 'estimated_params'."
_NUMBER = re.compile(r"[-+]?(?:(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[-+]?[0-9]+)?|inf|nan)", re.I)


class Command(NamedTuple):
    """An `estimation` or a `method_of_moments`, counted from 1 in the order that they are run."""

    keyword: str
    number: int


class Script:
    """With `until`, the values are taken at that command, and not at an earlier `stoch_simul`.

    `targets` are those of the steady state's code, if an earlier reading has found them.
    """

    def __init__(
        self,
        workspace: ModelRun,
        statements: Sequence[Statement],
        runs_code: bool,
        until: Command | None,
        targets: Mapping[str, Target] | None,
    ) -> None:
        self.space = workspace
        self.estimated = EstimatedParameters(workspace)
        self.trends: dict[str, Term] = {}
        rows = [row for s in statements if s.keyword == "steady_state_model" for row in s.rows]
        self.steady = SteadySource(workspace, list(map(parse_line, rows)), runs_code)
        self._steady_steps = sum(map(len, rows)) // 2
        self.first_use: Token | None = None  # the first `stoch_simul` or `estimation`
        self.estimation: Token | None = None  # or failing that, the first `method_of_moments`
        self.moments: MomentMethod | None = None
        self.filters = False  # whether a command takes the data through the Kalman filter
        self.diverges = False  # whether the model may be another at `estimation`
        self.may_repeat = False  # whether another such command may follow that one
        self.is_reached = False  # `until`
        self.uses_steady_state = False  # whether a line takes a value from a `steady` above it
        self.knows_targets = targets is not None
        self.steady.targets |= targets or {}
        self.ran: set[Statement] = set()
        self._until = until
        self._counts = Counter[str]()
        self._matched: list[list[Token]] = []
        self._statements = statements
        self._has_estimation = any(s.keyword.startswith(_FOR_ESTIMATION) for s in statements)
        self._snapshot: State | None = None
        self._foresight: Token | None = None
        self._homotopy: list[list[Token]] = []
        self.guards: list[Term] = []  # of the file's own lines
        # Of each `steady`: they count if a later line uses what it gave.
        self._steady_guards: list[tuple[list[Term], list[Term]]] = []
        self._last_solved: tuple[State, Surroundings, dict[str, Term]] | None = None
        self.surroundings: Surroundings  # at the first `stoch_simul` or `estimation`

    def run(self) -> State:
        """The values as they stand at the first `stoch_simul` or `estimation`."""
        self.space.follow = self._execute
        with v.guarded() as self.guards:
            self.space.run(self._statements)
        state = self._snapshot or self.space.state
        used = set(terms.walk([*state.terms(), *self.guards])) if self._steady_guards else set()
        for results, guards in self._steady_guards:
            if used.intersection(results):
                self.guards, self.uses_steady_state = self.guards + guards, True
        if self._foresight and not self.first_use:
            raise Fault(
                self._foresight,
                f"Perfect foresight ('{self._foresight.text}') is not supported. To use the "
                "model's first-order solution, put 'stoch_simul;' in the place of this command.",
            )
        if self._foresight:
            self.space.note(self._foresight, f"'{self._foresight.text}' is ignored.")
        if self._snapshot is None:
            self.surroundings = Surroundings.of(self.space, self._statements[-1].head)
            self._note_shadows()
        return state

    def _note_shadows(self) -> None:
        """Lines that look as if they set a parameter, but set only a MATLAB variable."""
        space = self.space
        for name, token in space.helper_set_at.items():
            cell, helper = space.state.cells.get(name), space.helpers.get(name)
            is_later = name in space.set_at and space.set_at[name].start < token.start
            if cell and is_later and v.term_of(token, helper).value != cell.value:
                space.note(
                    token,
                    f"as in Dynare, this does not set the parameter '{name}', since the line is "
                    f"MATLAB's. To set it, start a line with '{name} ='.",
                )

    def _execute(self, statement: Statement) -> None:
        self.ran.add(statement)
        is_wanted = statement.keyword.startswith(_FOR_ESTIMATION)
        is_wanted |= statement.head.text in ("options_", "estim_params_", "bayestopt_")
        if self._snapshot is None or is_wanted:
            self._dispatch(statement)
            return
        # Past the first `stoch_simul`, nothing else can change the model that it solves.
        count = len(self.space.notes)
        try:
            self._dispatch(statement)
        except Fault:
            self.diverges = True
        finally:
            self.diverges |= len(self.space.notes) > count
            del self.space.notes[count:]

    def _dispatch(self, statement: Statement) -> None:
        space, head, keyword = self.space, statement.head, statement.keyword
        if head.text in ("std", "corr") and "prior" in (t.text for t in statement.tokens):
            space.note(head, _OTHER_PRIOR)
        elif statement.kind == "matlab":
            space.execute(statement)
        elif statement.kind == "assignment":
            self._assign(statement.tokens)
        elif keyword in ("initval", "endval"):
            self._initial_values(statement)
        elif keyword == "shocks":
            space.charge(head, len(space.declared.kinds) // 10)
            read_shocks(space, statement)
        elif keyword == "heteroskedastic_shocks":
            read_heteroskedastic(space, statement)
        elif keyword.startswith("estimated_params"):
            self.estimated.read(statement)
        elif keyword == "observation_trends":
            self._observation_trends(statement)
        elif keyword in ("stoch_simul", "estimation", "method_of_moments"):
            self._use(statement)
        elif keyword in ("steady", "check") or (
            keyword == "resid" and (self.steady.lines or self.steady.file)
        ):
            self._steady(statement)
        elif keyword == "homotopy_setup":
            self._homotopy = statement.rows
        elif keyword == "load_params_and_steady_state":
            self._load_values(statement)
        elif keyword == "unit_root_vars":
            space.options["diffuse_filter"] = head, terms.ONE
        elif keyword in _WITH_OPTIONS:
            self.filters |= keyword == "calib_smoother"
            store_options(space, statement)
            store_series(space, statement, self._statements)
        elif keyword == "matched_moments":
            self._matched = self._matched + statement.rows
        elif keyword == "set_time" and (date := written_date(option_text(statement.tokens[:-1]))):
            space.options["initial_period"] = head, date
        elif keyword in ("dynare_sensitivity", "sensitivity"):
            note_passed_on(space, statement, self._statements)
        elif keyword == "osr":
            raise Fault(head, "Optimal policy ('osr') is not supported.")
        elif keyword in PERFECT_FORESIGHT:
            self._foresight = self._foresight or (None if self.first_use else head)
        elif keyword == "initval_file":
            space.note(head, "'initval_file' is not read, so the search starts from 'initval'.")
        elif keyword not in DECLARATIONS and not harmless.COMMANDS.fullmatch(keyword):
            unsupported(space, head, keyword, f"'{head.text}'")

    def _assign(self, tokens: Sequence[Token]) -> None:
        space, head = self.space, tokens[0]
        kind = space.declared.kind(head.text)
        if kind is None and head.word == "sigma_e":
            read_sigma_e(space, tokens)
        elif len(tokens) > 1 and tokens[1].type == "DOT":
            space.note(head, _OTHER_PRIOR)
        elif kind != "parameters":
            noun = NOUNS.get(kind or "", "no longer declared")
            raise Fault(head, f"'{head.text}' is {noun}. Outside a block only parameters are set.")
        elif len(tokens) == 1:
            return
        elif tokens[1].type != "ASSIGN":
            raise Fault(tokens[1], f"Syntax error: expected '=' after the parameter '{head.text}'.")
        else:
            space.set_parameter_value(head.text, space.scalar(tokens[2:], tokens[1]), head)

    def _initial_values(self, statement: Statement) -> None:
        space = self.space
        if "learnt_in" in options_at(statement.tokens, 1)[0]:
            return
        for row in statement.rows:
            if len(row) < 2 or row[1].type != "ASSIGN":
                raise Fault(row[0], "Syntax error: each line here is written 'name = value;'.")
            if space.declared.kind(row[0].text) not in TIMED:
                space.note(row[0], f"'{row[0].text}' is not a variable: its value here is ignored.")
                continue
            is_start = space.declared.kind(row[0].text) == "var"
            value = space.scalar(row[2:], row[1], self._last_known if is_start else None)
            space.set_level(row[0].text, value)

    def _last_known(self, token: Token) -> Term:
        """For a start, an earlier start will do in the place of a steady state."""
        space, name = self.space, token.text
        if name in space.state.cells:
            return space.parameter(name)
        return (space.solved or {}).get(name) or space.state.levels.get(name, terms.ZERO)

    def _observation_trends(self, statement: Statement) -> None:
        declared = self.space.declared

        def symbol(token: Token) -> Term:
            return Term("parameter", declared.require(token, "parameters"))

        for row in statement.rows:
            name = declared.require(row[0], "var")
            if name not in (token.text for token in declared.observables):
                raise Fault(row[0], f"'{name}' has a trend, but is not in 'varobs'.")
            self.trends[name] = self.space.reached(self.space.scalar(row[1:], row[0], symbol))

    def _use(self, statement: Statement) -> None:
        space, head, keyword = self.space, statement.head, statement.keyword
        self.first_use = self.first_use or head
        self._counts[keyword] += 1
        self.is_reached = self._until == (keyword, self._counts[keyword])
        if self._snapshot is None and (self._until is None or self.is_reached):
            self._take_snapshot(head)
        if keyword != "method_of_moments":
            store_options(space, statement)
        elif self.moments is None or self.is_reached:
            self.moments = moment_method(space, statement, self._matched)
            self.estimation, self.diverges = head, True  # since the lines after it are read too
        if keyword == "estimation":
            self.estimation, self.filters = head, True
        if self.is_reached or (keyword == "estimation" and self._until is None):
            self.diverges |= head != self.first_use and space.state != self._snapshot
            self.diverges |= Surroundings.of(space, head).differ_from(self.surroundings)
            alike = (other for other in self._statements if other.keyword == keyword)
            self.may_repeat = space.is_repeating or any(s.head.start > head.start for s in alike)
            raise Stop
        if self._until and keyword == self._until.keyword:
            self._pass_estimation(head)
        if not self._has_estimation:
            raise Stop
        self._solve(head)

    def _pass_estimation(self, head: Token) -> None:
        """It leaves its estimates in the parameters."""
        for line in self.estimated.lines.values():
            if line.name not in self.space.pinned:
                reason = f"'{line.name}' holds the estimate of this earlier command."
                self.space.estimates[line.name] = terms.unknown(head, reason)

    def _take_snapshot(self, head: Token) -> None:
        space = self.space
        estimated = {line.name for line in self.estimated.lines.values()}
        for name, estimate in space.estimates.items():
            if name not in estimated:
                space.state.cells[name] = terms.named(name, estimate)
        self._snapshot, self.surroundings = space.state.copy(), Surroundings.of(space, head)
        self._note_shadows()
        if space.doubt:
            space.note(head, "it is unknown whether this is reached, but the values here are used.")

    def _steady(self, statement: Statement) -> None:
        space = self.space
        if statement.keyword != "resid":
            store_options(space, statement)
        for row in self._homotopy if statement.keyword == "steady" else ():
            name = space.declared.require(row[0], "parameters", "varexo", "varexo_det")
            value = space.scalar(split(row)[-1], row[0])
            if name in space.state.cells:
                space.set_parameter(name, value, row[0])
            else:
                space.set_level(name, value)
        self._solve(statement.head)

    def _solve(self, token: Token) -> None:
        """From here on, lines see what the steady state's block or file sets."""
        space, around = self.space, Surroundings.of(self.space, token)
        last = self._last_solved
        if last is None or last[0] != space.state or around.differ_from(last[1]):
            traced = self.steady.trace(token, around, self._last_known, self.steady.targets)
            space.charge(token, self._steady_steps + (traced.run.steps // 2 if traced.run else 0))
            if traced.run:
                space.project.written |= traced.run.project.written
                around = Surroundings.of(space, token)
            results = {name: terms.named(name, term) for name, term in traced.assigned.items()}
            if traced.run:
                self._steady_guards.append((list(results.values()), traced.guards))
            last = self._last_solved = space.state.copy(), around, results
        space.solved = dict(last[2])

    def _load_values(self, statement: Statement) -> None:
        """A text file of names and numbers. The model's text gets its contents, to stand alone."""
        space, head = self.space, statement.head
        name = "".join(token.unquoted for token in statement.tokens[2:-1])
        path = find_file(space.folder, name)
        if path is None:
            raise Fault(head, f"Cannot find the file {name[:200]!r}.")
        words = read_text(path).split()
        space.charge(head, len(words))
        if len(words) % 2 or not all(map(_NUMBER.fullmatch, words[1::2])):
            raise Fault(head, f"Each line of {name!r} must hold a name and a number.")
        parameters, levels = [], []
        for key, written in zip(words[::2], words[1::2], strict=True):
            kind = space.declared.kind(key)
            if kind == "parameters":
                space.set_parameter_value(key, terms.number(float(written)), head)
                parameters.append(f"set_param_value('{key}', {written});")
            elif kind in TIMED:
                space.set_level(key, terms.number(float(written)))
                levels.append(f"{key} = {written};")
        lines = [*parameters, "initval;", *levels, "end;"]
        space.inlined[head.start, statement.end] = "\n".join(lines)
