"""A function that a solver is given: its values at trial points, and its root as terms.

Those terms hold the guess, the method and the equations on each way that the search took through
the code. So the tape makes the same search at other values of the parameters, and differentiates
the root implicitly. A search that the tape cannot repeat leaves guards, which have the code run
again.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from dsgesens.arrays import Matrix, Vector
from dsgesens.numerics.root_finding import NEWTON
from dsgesens.readers.grammar import terms
from dsgesens.readers.grammar.terms import Term
from dsgesens.readers.matlab import values as v
from dsgesens.readers.matlab.commands import Invocation
from dsgesens.readers.matlab.replay import Replay, linearised, root_of
from dsgesens.readers.matlab.runtime import Raised
from dsgesens.readers.matlab.values import Array, Misfit, Unknown, Value

MAX_UNKNOWNS = 300
_MAX_WAYS = 12
_LABELS = itertools.count()  # so that SymPy keeps two solvers' unknowns apart


class Search(NamedTuple):
    method: int
    guess: Sequence[Term]
    other: Term = terms.ZERO  # the far end of a bracket


def guess_terms(value: Value) -> list[Term]:
    if v.numeric(value).dtype.kind == "c":
        raise Misfit("a real guess is needed here")
    members: list[Term] = v.members(v.traced(value))
    v.known(*(term.gap for term in members))
    return members


def values_of(members: Iterable[Term]) -> Vector:
    return np.array([term.value for term in members], float)


class _Way(NamedTuple):
    """One way through the function's branches."""

    residuals: list[Term]  # none if it ends in an error
    tests: list[Term]  # the guards that depend on the unknowns
    guards: list[Term]  # the others
    replay: Replay

    @property
    def can_recur(self) -> bool:
        """Not if it has used the very value of a term, as `floor` does."""
        return self.replay.is_possible and all(test.value.is_integer() for test in self.tests)


class Residuals:
    """A function's residuals. Each way through it is interpreted once, and then replayed."""

    def __init__(
        self,
        call: Invocation,
        function: Callable[[Array], Value],
        start: Array,
        search: Search | None = None,
    ) -> None:
        """`search` is the one that `root` makes, if the tape is to repeat it."""
        if not 0 < start.size <= MAX_UNKNOWNS:
            raise Misfit(f"the number of unknowns must be from 1 to the limit of {MAX_UNKNOWNS}")
        self._call, self._function, self._shape = call, function, start.shape
        self.start: Vector = start.ravel(order="F")
        self._search, self._effects = search, call.run.side_effects
        self._origins = [*search.guess, search.other] if search else []
        self._block = _unknowns(search.guess if search else map(terms.number, self.start.tolist()))
        self._inputs: dict[tuple[int, int], list[Term]] = {}  # of one way of each length
        self._ways = [self._trace(self._block, self.start, range(start.size))]
        self._count = len(self._ways[0].residuals)

    @property
    def inputs(self) -> list[Term]:
        """All that the function has been seen to depend on, beside the unknowns."""
        return list(dict.fromkeys(itertools.chain(*self._inputs.values())))

    def _trace(self, block: Term, x: Vector, free: Sequence[int], may_raise: bool = False) -> _Way:
        argument, residuals = self._filled(x, free, _items(block, x[list(free)])), []
        self._call.run.depth += 1  # so that an error comes here, and does not stop the file
        with v.guarded() as guards:
            try:
                residuals = v.members(v.traced(self._function(argument)))
            except Raised:
                if not may_raise:
                    raise
            finally:
                self._call.run.depth -= 1
        v.known(*(term.gap for term in residuals))
        guards = list(dict.fromkeys(guards))
        whole = Replay(block, [*residuals, *guards])
        self._spend(len(whole.moving))
        self._inputs[len(whole.moving), len(guards)] = whole.inputs
        tests = [guard for guard in guards if guard in whole.moving]
        others = [guard for guard in guards if guard not in whole.moving]
        return _Way(residuals, tests, others, whole)

    def _spend(self, steps: int) -> None:
        self._call.run.spend(self._call.token, steps)

    def _filled(self, x: Vector, free: Sequence[int], items: Sequence[Term]) -> Array:
        array = np.array(list(map(terms.number, x)), object)
        array[list(free)] = items
        return array.reshape(self._shape, order="F")

    def at(self, points: Matrix) -> Matrix:
        """A column of residuals for each column of unknowns. NaN where there are none."""
        result = np.full((self._count, points.shape[1]), np.nan)
        left, untried = np.arange(points.shape[1]), list(self._ways)
        while len(left):
            if not untried:
                untried = self._explore(points[:, left[0]], result[:, left[0]])
                left = left[1:]
            elif (way := untried.pop()).can_recur:
                outputs, count = [*way.residuals, *way.tests], len(way.residuals)
                rows = way.replay.at(outputs, points[:, left], self._spend, {})
                holds = (rows[count:] == values_of(way.tests)[:, None]).all(axis=0)
                result[:, left[holds]] = rows[:count, holds] if count else np.nan
                left = left[~holds]
        return result

    def _explore(self, x: Vector, residuals: Vector) -> list[_Way]:
        """Run the code where no known way holds, and fill in the `residuals`."""
        try:
            way = self._trace(self._block, x, range(len(x)), may_raise=True)
        except Unknown:
            self.leave_the_tape()
            return []
        residuals[:] = values_of(way.residuals) if way.residuals else np.nan
        self._ways.append(way)
        if len(self._ways) > _MAX_WAYS:
            self.leave_the_tape()
            del self._ways[:-2]
        return [way]

    def __call__(self, x: Vector) -> Vector:
        return self.at(np.reshape(x, (-1, 1)))[:, 0].copy()

    def linearised(self, x: Vector) -> tuple[Vector, Matrix]:
        return linearised(self.at, x)

    def root(self, method: int, guess: Vector, other: float = 0.0) -> Vector | None:
        return root_of(self.at, method, guess, other)

    def leave_the_tape(self) -> None:
        """Say that the search has gone a way that the tape cannot repeat."""
        self._search = None

    def followed(self, root: Vector) -> Array:
        """The root as terms."""
        run, free = self._call.run, self._determined(root)
        if len(free) < len(root):
            message = "these equations have many solutions: MATLAB may find another."
            run.note(self._call.token, message)
        search, block, ways = self._search, self._block, self._ways
        if not (search and len(free) == len(root) and all(way.can_recur for way in ways)):
            search = Search(NEWTON, list(map(terms.number, root[free])))
            way = self._trace(block := _unknowns(search.guess), root, free)
            ways = [way._replace(tests=[], guards=way.guards + way.tests)]
            for term in (*self._origins, *self.inputs):
                v.searched(term)
        result = root.reshape(self._shape, order="F")
        if free and (self.inputs or any(term.op != "number" for term in self._origins)):
            items = _items(_solver(block, search, ways), root[free])
            # Where the tape finds no root, the code is run again.
            v.decided(terms.compare("<", terms.call("abs", items[0]), terms.number(1e308)))
            for guard in itertools.chain(*(way.guards for way in ways)):
                v.decided(guard)
            result = self._filled(root, free, items)
        if run.side_effects > self._effects:
            self._function(result)  # what it leaves behind must follow the root too
        return result

    def _determined(self, root: Vector) -> list[int]:
        """The unknowns that the equations determine, once the others are held."""
        from scipy.linalg import qr

        jacobian = self.linearised(root)[1] * (np.abs(root) + 0.01)
        jacobian /= np.abs(jacobian).max(axis=1, keepdims=True) + 1e-300
        triangle, columns = qr(jacobian, mode="r", pivoting=True)
        return sorted(columns[: (np.abs(triangle.diagonal()) > 1e-10).sum()].tolist())


def _unknowns(guess: Iterable[Term]) -> Term:
    return terms.named("unknowns", Term("unknowns", None, [terms.number(next(_LABELS)), *guess]))


def _solver(block: Term, search: Search, ways: Sequence[_Way]) -> Term:
    """The search, on the residuals of the first way that holds."""
    count = max(len(way.residuals) for way in ways)
    residuals, holds = [terms.ZERO] * count, terms.ZERO
    for way in ways:
        tests = (terms.compare("==", test, terms.number(test.value)) for test in way.tests)
        passed = reduce(lambda a, b: v.shareable(a * b), tests, terms.ONE)
        taken = v.shareable(terms.call("where", passed, terms.ONE))
        own = way.residuals or [terms.call("log", -taken)] * count  # which is NaN
        if len(ways) > 1:
            own = [_either(taken, *pair) for pair in zip(own, residuals, strict=True)]
        residuals, holds = own, v.shareable(terms.call("max", holds, taken))
    inputs = Replay(block, [holds, *residuals]).inputs
    before = Term("sum", [False] * len(inputs), inputs) if inputs else terms.ZERO
    parts = [block, terms.number(search.method), search.other, holds, *residuals, before]
    return terms.named("roots", Term("roots", None, parts))


def _either(test: Term, first: Term, second: Term) -> Term:
    return v.shareable(terms.call("where", test, first) + terms.call("where", 1 - test, second))


def _items(owner: Term, values: Vector) -> list[Term]:
    return [Term("item", None, (owner, terms.number(i)), x) for i, x in enumerate(values.tolist())]
