"""Follows the file's statements in order, up to its first `estimation`."""

from __future__ import annotations

import re
from collections.abc import Sequence

from dsgesens.language import terms
from dsgesens.language.control import Control, Stop
from dsgesens.language.declarations import NOUNS, TIMED
from dsgesens.language.estimation import EstimatedParameters, store_options
from dsgesens.language.evaluation import Evaluator
from dsgesens.language.keywords import PERFECT_FORESIGHT
from dsgesens.language.matlab import Matlab
from dsgesens.language.shocks import read_shocks, read_sigma_e
from dsgesens.language.source import find_file, read_text
from dsgesens.language.statements import Statement
from dsgesens.language.steady_block import SteadyBlock
from dsgesens.language.terms import Term
from dsgesens.language.tokens import Fault, Token, options_at, split
from dsgesens.language.workspace import State, Workspace

_IGNORED_BUT_MATTER = ("filter_initial_state", "heteroskedastic_shocks", "initval_file", "dsample")
_NUMBER = re.compile(r"[-+]?(?:(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[-+]?[0-9]+)?|inf|nan)", re.I)


class Script:
    def __init__(self, workspace: Workspace, statements: Sequence[Statement]) -> None:
        self.space = workspace
        self.estimated = EstimatedParameters(workspace)
        self.trends: dict[str, Term] = {}
        self.steady_rows = [
            row for s in statements if s.keyword == "steady_state_model" for row in s.rows
        ]
        self.inlined: dict[Statement, str] = {}  # what stands for a file that a statement read
        self.first_use: Token | None = None  # the first `stoch_simul` or `estimation`
        self.estimation: Token | None = None
        self._statements = statements
        self._snapshot: State | None = None
        self._foresight: Token | None = None
        self._homotopy: list[list[Token]] = []
        self._evaluator = Evaluator.for_dynare(workspace)
        self._matlab = Matlab(workspace)

    def run(self) -> State:
        """The values as they stand at the first `stoch_simul` or `estimation`."""
        Control(self.space, self._execute).run(self._statements)
        if self._foresight and not self.first_use:
            raise Fault(
                self._foresight,
                f"Perfect foresight ('{self._foresight.text}') is not supported. To use the model's "
                "first-order solution, put 'stoch_simul;' in the place of this command.",
            )
        if self._foresight:
            self.space.note(self._foresight, f"'{self._foresight.text}' is ignored.")
        if self._snapshot and self.estimation not in (None, self.first_use):
            self._note_changes(self._snapshot)
        return self._snapshot or self.space.state

    def _note_changes(self, snapshot: State) -> None:
        now = self.space.state
        changed = [
            name
            for name, cell in now.cells.items()
            if cell is not snapshot.cells.get(name)
            and cell.value != snapshot.cells.get(name, terms.ZERO).value
        ]
        changed += ["correlations"] * (now.pairs != snapshot.pairs)
        if changed and self.estimation:
            self.space.note(
                self.estimation,
                f"values change before this command ({', '.join(changed[:8])}), but those at the "
                "first 'stoch_simul' are used. Remove that command to use the later ones.",
            )

    def _execute(self, statement: Statement) -> None:
        is_wanted = statement.keyword.startswith(("estimat", "observation_trends"))
        if self._snapshot is None or is_wanted:
            self._dispatch(statement)
            return
        # Past the first `stoch_simul`, nothing else can change the model.
        count = len(self.space.notes)
        try:
            self._dispatch(statement)
        except Fault:
            return
        finally:
            del self.space.notes[count:]

    def _dispatch(self, statement: Statement) -> None:
        space, head, keyword = self.space, statement.head, statement.keyword
        if statement.kind == "matlab":
            self._matlab.run(statement.tokens)
        elif statement.kind == "assignment":
            self._assign(statement.tokens)
        elif keyword in ("initval", "endval"):
            self._initial_values(statement)
        elif keyword == "shocks":
            read_shocks(space, statement)
        elif keyword.startswith("estimated_params"):
            self.estimated.read(statement)
        elif keyword == "observation_trends":
            self._observation_trends(statement)
        elif keyword in ("stoch_simul", "estimation", "method_of_moments"):
            self._use(statement)
        elif keyword in ("steady", "check"):
            self._steady(statement)
        elif keyword == "homotopy_setup":
            self._homotopy = statement.rows
        elif keyword == "load_params_and_steady_state":
            self._load_values(statement)
        elif keyword == "unit_root_vars":
            space.options["diffuse_filter"] = head, terms.ONE
        elif keyword == "data":
            store_options(space, statement)
        elif keyword == "osr":
            raise Fault(head, "Optimal policy ('osr') is not supported.")
        elif keyword in PERFECT_FORESIGHT and not self.first_use:
            self._foresight = self._foresight or head
        elif keyword in _IGNORED_BUT_MATTER:
            space.note(head, f"'{head.text}' is ignored, so Dynare's results may differ.")

    def _assign(self, tokens: Sequence[Token]) -> None:
        space, head = self.space, tokens[0]
        kind = space.declared.kind(head.text)
        if kind is None and head.text == "Sigma_e":
            read_sigma_e(space, tokens)
        elif len(tokens) > 1 and tokens[1].type == "DOT":
            space.note(head, "this way of giving a prior is ignored: use 'estimated_params'.")
        elif kind != "parameters":
            noun = NOUNS.get(kind or "", "no longer declared")
            raise Fault(head, f"'{head.text}' is {noun}. Outside a block only parameters are set.")
        elif len(tokens) == 1:
            return
        elif tokens[1].type != "ASSIGN":
            raise Fault(tokens[1], f"Syntax error: expected '=' after the parameter '{head.text}'.")
        else:
            space.set_parameter(head.text, self._evaluator.scalar(tokens[2:], tokens[1]), head)
            space.set_helper(head.text, space.state.cells[head.text], head)
            space.helper_set_at.pop(head.text, None)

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
            # For where a search starts, the earlier start will do for the steady state.
            solved = space.solved
            if solved is not None and space.declared.kind(row[0].text) == "var":
                guesses = dict.fromkeys(space.declared.names("var"), terms.ZERO)
                space.solved = guesses | space.state.levels | solved
            value = self._evaluator.scalar(row[2:], row[1])
            space.solved = solved
            space.set_level(row[0].text, value)

    def _observation_trends(self, statement: Statement) -> None:
        declared = self.space.declared
        evaluator = Evaluator(
            self.space, lambda token: Term("parameter", declared.require(token, "parameters"))
        )
        for row in statement.rows:
            name = declared.require(row[0], "var")
            if name not in (token.text for token in declared.observables):
                raise Fault(row[0], f"'{name}' has a trend, but is not in 'varobs'.")
            self.trends[name] = evaluator.scalar(row[1:], row[0])

    def _use(self, statement: Statement) -> None:
        space = self.space
        self.first_use = self.first_use or statement.head
        self._snapshot = self._snapshot or space.state.copy()
        if statement.keyword != "method_of_moments":
            store_options(space, statement)
        if statement.keyword == "estimation":
            self.estimation = statement.head
            raise Stop
        if not any(s.keyword.startswith(("estimat", "observation_")) for s in self._statements):
            raise Stop
        self._solve()

    def _steady(self, statement: Statement) -> None:
        space = self.space
        store_options(space, statement)
        for row in self._homotopy if statement.keyword == "steady" else ():
            name = space.declared.require(row[0], "parameters", "varexo", "varexo_det")
            value = self._evaluator.scalar(split(row)[-1], row[0])
            if name in space.state.cells:
                space.set_parameter(name, value, row[0])
            else:
                space.set_level(name, value)
        self._solve()

    def _solve(self) -> None:
        """From here on, lines see what `steady_state_model` sets."""
        space = self.space

        def before(token: Token) -> Term:
            if token.text in space.state.cells:
                return space.parameter(token.text)
            return space.state.levels.get(token.text, terms.ZERO)

        if space.is_exhausted:
            reason = "the MATLAB lines before it take too many steps."
            space.solved = {r[0].text: terms.unknown(r[0], reason) for r in self.steady_rows}
            return
        space.charge(sum(map(len, self.steady_rows)) // 4)
        assigned = SteadyBlock(space.declared, before, space.pinned).run(self.steady_rows).assigned
        space.solved = {name: term for name, term in assigned.items() if space.declared.kind(name)}

    def _load_values(self, statement: Statement) -> None:
        """A text file of names and numbers. The model's text gets its contents, to stand alone."""
        space, head = self.space, statement.head
        name = "".join(token.unquoted for token in statement.tokens[2:-1])
        path = find_file(space.folder, name)
        if path is None:
            raise Fault(head, f"Cannot find the file {name[:200]!r}.")
        words = read_text(path).split()
        if len(words) % 2 or not all(map(_NUMBER.fullmatch, words[1::2])):
            raise Fault(head, f"Each line of {name!r} must hold a name and a number.")
        parameters, levels = [], []
        for key, written in zip(words[::2], words[1::2], strict=True):
            kind = space.declared.kind(key)
            if kind == "parameters":
                space.set_parameter(key, terms.number(float(written)), head)
                parameters.append(f"set_param_value('{key}', {written});")
            elif kind in TIMED:
                space.set_level(key, terms.number(float(written)))
                levels.append(f"{key} = {written};")
        self.inlined[statement] = "\n".join([*parameters, "initval;", *levels, "end;"])
