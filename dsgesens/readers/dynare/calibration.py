"""From the file's last values to parameters: which are numbers, and which follow others."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Mapping

import numpy as np

from dsgesens.errors import suggestion
from dsgesens.readers.dynare.estimation import Estimate
from dsgesens.readers.dynare.shocks import name_clash
from dsgesens.readers.dynare.workspace import Pair, State, Workspace
from dsgesens.readers.grammar import terms
from dsgesens.readers.grammar.terms import Gap, Rewriter, Term
from dsgesens.readers.grammar.tokens import MAX_MATLAB_ITEMS, Fault, Token
from dsgesens.readers.matlab.runtime import UNDEFINED
from dsgesens.readers.matlab.values import Array

Covariance = dict[tuple[str, str], Term]


def _symbol(name: str) -> Term:
    return Term("parameter", name)


def ways_out(name: str) -> str:
    return (
        f"Give the value with --set {name}=value or --parameters FILE (.mat, .csv, .json), or "
        "pass a Python function as steady_state= to ds.load_model."
    )


def is_nonfinite(term: Term) -> bool:
    return term.op == "number" and not math.isfinite(term.value)


class Assignments:
    """With `freeze`, a line that reads an estimated parameter gets the value it was assigned."""

    def __init__(
        self, space: Workspace, state: State, estimates: Collection[Estimate], freeze: bool
    ) -> None:
        self._space = space
        self.state = state
        self.cells = dict(state.cells)  # and correlations, as they are found
        self._estimates = estimates
        self.estimated = {line.name for line in estimates}
        self.names = space.declared.names("parameters")
        self.values: dict[str, Term] = {}  # resolved; may hold what is unknown
        self.covariances: dict[str, tuple[list[str], Covariance]] = {}  # by their names in M_
        # A parameter's last cell stands for the parameter. Other cells stand for what they hold.
        symbols = {
            cell: _symbol(name)
            for name, cell in state.cells.items()
            if name in self.estimated or not (cell in space.unassigned or is_undefined(cell))
        }
        symbols |= {
            term: symbols[cell] for term, cell in space.stand_ins.items() if cell in symbols
        }
        self._cell_names = {cell: symbol.data for cell, symbol in symbols.items()}
        # Without an assignment Dynare has NaN, and no estimate. There following is all that works.
        self._frozen = {
            cell
            for cell, symbol in symbols.items()
            if freeze and symbol.data in self.estimated and cell not in space.unassigned
        }
        symbols |= {cell: cell if cell.gap else terms.number(cell.value) for cell in self._frozen}
        self.resolve = Rewriter(self.simplify, symbols)
        for name in self.names:
            self._take(name)

    def simplify(self, term: Term) -> Term:
        if term.op == "named" and not term.args[0].args:
            return term.args[0]
        return term

    def as_code_sees(self, symbols: Mapping[str, Term]) -> Rewriter:
        """For what the file leaves in globals, which in Dynare do not move with the estimates."""
        given = {
            cell: terms.number(cell.value) if name in self.estimated else symbols[name]
            for cell, name in self._cell_names.items()
        }
        return Rewriter(self.simplify, given)

    def evaluated_once(self, guards: Collection[Term]) -> list[str]:
        """The parameters that may not have their values if the estimates were assigned."""
        cells = {n: cell for n, cell in self.cells.items() if n not in self.estimated}
        behind = terms.containing([*cells.values(), *guards], self._frozen.__contains__)
        return [name for name, cell in cells.items() if cell in behind or behind & set(guards)]

    def free_behind(self, roots: Iterable[Term]) -> set[str]:
        """The parameters in resolved terms, and those that they are derived from."""
        found, waiting = set[str](), list(roots)
        while waiting:
            names = {t.data for t in terms.walk(waiting) if t.op == "parameter"} - found
            found |= names
            waiting = [self.values[name] for name in names if name in self.values]
        return found

    def may_be_given(self, name: str, value: float) -> bool:
        """Whether it is a parameter that the file leaves unset, or sets to this very number."""
        if self._space.declared.kind(name) != "parameters" or name in self.estimated:
            return False
        return name not in self.values or self.values[name].equals(value)

    def take_target(self, symbol: Term) -> None:
        """A parameter whose value is a number in the steady state's code."""
        name = symbol.data
        if name not in self.names:
            self.names.append(name)
        self.values[name] = terms.number(symbol.value)
        self.cells[name] = terms.named(name, self.values[name])

    def in_model(self) -> dict[str, Array]:
        """`M_.Sigma_e` and `M_.H` as the steady state's code sees them: they follow estimates."""
        matrices = {}
        for key, (names, entries) in self.covariances.items():
            if len(names) ** 2 <= MAX_MATLAB_ITEMS:
                matrices[key] = matrix = np.full((len(names), len(names)), terms.ZERO, object)
                for pair, term in entries.items():
                    i, j = map(names.index, pair)
                    matrix[i, j] = matrix[j, i] = term
        return matrices

    def starts(self) -> dict[str, float]:
        """Roughly where estimation starts: enough to choose the branches of MATLAB code."""
        found = {}
        for line in self._estimates:
            prior = line.prior
            if line.start is not None:
                found[line.name] = line.start
            elif prior and prior.mean is not None:
                found[line.name] = prior.mean
            elif prior and prior.third is not None and prior.fourth is not None:
                found[line.name] = (prior.third + prior.fourth) / 2
        return found

    def _take(self, name: str) -> None:
        cell = self.state.cells.get(name)
        if cell is None or cell in self._space.unassigned:
            return
        if name not in self.estimated:
            held = terms.number(cell.value) if is_undefined(cell) else cell.args[0]
            self.values[name] = found = self.resolve(held)
            if found.args and not any(t.op in ("parameter", "gap") for t in terms.walk([found])):
                self.values[name] = terms.number(cell.value)  # such as a root of known equations
        elif gap := cell.gap:
            message = f"'{name}' takes its starting value, as this one is unknown: {gap.reason}"
            self._space.note(self._space.set_at.get(name, gap.token), message)
        elif math.isfinite(cell.value):
            self.values[name] = terms.number(cell.value)

    def covariance(self, names: list[str], *, of_shocks: bool) -> Covariance:
        """The covariance of the shocks or the errors. This adds their SE_ and CC_ parameters."""
        space, entries = self._space, {}
        for name in names:
            label = space.deviation_name(name)
            if label in space.declared.kinds and label not in space.own_deviations:
                raise name_clash(space.declared.tokens[label], label)
            if label in self.state.cells or label in self.estimated:
                self._take(label)
            elif of_shocks:
                self.values[label] = terms.ZERO
            else:
                continue
            if label not in space.declared.kinds:
                self.names.append(label)
            entries[name, name] = terms.power(_symbol(label), terms.number(2))
        order = {name: index for index, name in enumerate(names)}
        for written in self._pairs(names):
            first, second = sorted(written, key=order.__getitem__)
            if (first, first) in entries and (second, second) in entries:
                entries[first, second] = self._pair_covariance(written)
            elif (pair := self.state.pairs.get(frozenset(written))) and pair.covariance.value:
                raise Fault(pair.token, "Both measurement errors need a variance of their own.")
        entries = {key: term for key, term in entries.items() if not term.equals(0)}
        self.covariances["Sigma_e" if of_shocks else "H"] = names, entries
        return entries

    def _pairs(self, names: list[str]) -> list[tuple[str, ...]]:
        """In the order of names that `estimated_params`, the user or else the file gives."""
        pairs: list[tuple[str, ...]] = [pair.names for pair in self.state.pairs.values()]
        pinned = {label for label in self._space.pinned if label.startswith("CC_")}
        if pinned:
            label = self._space.correlation_name
            pairs += [(a, b) for a in names for b in names if a != b and label(a, b) in pinned]
        pairs += [line.subjects for line in self._estimates if len(line.subjects) == 2]
        wanted = set(names)
        return list({frozenset(pair): pair for pair in pairs if wanted.issuperset(pair)}.values())

    def _pair_covariance(self, names: tuple[str, ...]) -> Term:
        space = self._space
        label = space.correlation_name(*names)
        deviations = list(map(space.deviation_name, names))
        pair = self.state.pairs.get(frozenset(names))
        if label in space.declared.kinds:
            raise name_clash(space.declared.tokens[label], label)
        if label in space.pinned:
            self.values[label] = terms.number(space.pinned[label])
        elif pair:
            is_fixed = pair.correlation is None and self.estimated.intersection(deviations)
            if is_fixed and label not in self.estimated:
                return self.resolve(pair.covariance)  # Dynare holds it as the deviations move
            self._take_correlation(label, pair, deviations)
        self.names.append(label)
        return terms.product([_symbol(name) for name in (label, *deviations)])

    def _take_correlation(self, label: str, pair: Pair, deviations: list[str]) -> None:
        cells = [self.state.cells.get(name, terms.ZERO) for name in deviations]
        agree = pair.deviations is not None and set(pair.deviations) == set(cells)
        estimates_shocks = any(line.subjects for line in self._estimates)
        if pair.correlation is not None and (agree or estimates_shocks):
            correlation = pair.correlation  # what Dynare's estimation rebuilds covariances from
        elif pair.covariance.value == 0 and not (
            all(cell.value for cell in cells) and self.free_behind([self.resolve(pair.covariance)])
        ):
            correlation = terms.ZERO
        else:
            # Through what the cells hold, so that the correlation is a parameter of its own.
            covariance = pair.covariance
            if pair.correlation is not None and pair.deviations is not None:
                covariance = terms.product([pair.correlation, *map(_held, pair.deviations)])
            correlation = terms.product([covariance, *map(_held, cells)], [False, True, True])
        if abs(correlation.value) > 1 + 1e-12 and label not in self.estimated:
            message = f"This makes the correlation {correlation.value:g}, outside -1 to 1."
            raise Fault(pair.token, message)
        self._space.set_at[label] = pair.token
        if label not in self.estimated:
            self.cells[label] = terms.named(label, correlation)
            self.values[label] = self.resolve(correlation)
        elif math.isfinite(correlation.value):
            self.values[label] = terms.number(correlation.value)

    def usable_values(self) -> dict[str, Term]:
        """The values, less those that are unknown or not finite, or depend on one that is."""
        roots = {name: self.cells.get(name, term) for name, term in self.values.items()}
        # An estimated parameter always has a value: its start, if no other.
        sound = {self.state.cells.get(name) for name in self.estimated} - self._frozen
        broken = terms.containing(roots.values(), lambda term: term.op == "gap", sound.__contains__)
        usable = {name: self.values[name] for name, root in roots.items() if root not in broken}
        undefined = terms.containing(usable.values(), is_nonfinite)
        for name in [name for name, term in usable.items() if term in undefined]:
            value = roots[name].value  # such as x/inf: finite, though a part of it is not
            if math.isfinite(value):
                usable[name] = terms.number(value)
            else:
                del usable[name]
        return usable

    def require(self, used: Iterable[str], places: Mapping[str, Token]) -> None:
        """Refuse the first of these parameters, which have no usable value, unless estimated."""
        for name in used:
            if name not in self.estimated:
                raise self._missing(name, places.get(name) or self._space.set_at[name])

    def explain(self, gap: Gap) -> str:
        if not gap.reason.endswith(UNDEFINED):
            return gap.reason
        known = [*self._space.helpers, *self._space.declared.kinds]
        name = gap.token.text
        return gap.reason + suggestion(name, [other for other in known if other != name])

    def _missing(self, name: str, used_at: Token) -> Fault:
        space = self._space
        cell = self.cells[name]
        if cell not in space.unassigned and cell.gap:
            at = cell.gap.token
            if cell.gap.reason.endswith("where it is used."):
                at = space.set_at.get(name, at)
            return Fault(at, f"'{name}' has no value: {self.explain(cell.gap)} {ways_out(name)}")
        if cell not in space.unassigned:
            message = f"'{name}' comes out as {cell.value}, not a finite real number."
            return Fault(space.set_at.get(name, used_at), message)
        if name in space.helper_set_at:
            return Fault(
                space.helper_set_at[name],
                f"'{name}' has no value: Dynare takes this line for MATLAB, as it comes before the "
                "declaration or does not start with a parameter, so it does not set the parameter. "
                + ways_out(name),
            )
        if gap := space.base.clobber:
            message = f"'{name}' has no value. It may come from here, but {gap.reason}"
            return Fault(gap.token, f"{message} {ways_out(name)}")
        helpers = [other for other in space.helper_set_at if not space.declared.kind(other)]
        similar = suggestion(name, helpers).replace("Did you mean", "Is it misspelt as")
        return Fault(used_at, f"The parameter '{name}' has no value.{similar} {ways_out(name)}")


def _held(cell: Term) -> Term:
    return cell.args[0] if cell.op == "named" else cell


def is_undefined(cell: Term) -> bool:
    return not cell.gap and not math.isfinite(cell.value)
