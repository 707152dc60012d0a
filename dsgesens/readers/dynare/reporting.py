"""What a file's commands ask to be shown: variables, horizons, a filter and groups of shocks.

They change no estimate, so what cannot be read or honoured is only a note. They are read as they
are written, and not run, since most of them stand after `estimation`.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

from dsgesens.errors import DsgesensError, Place, suggestion
from dsgesens.numerics.filters import BandPass, Filter, HodrickPrescott
from dsgesens.readers.grammar.declarations import Declarations
from dsgesens.readers.grammar.statements import Statement
from dsgesens.readers.grammar.tokens import Fault, Token, options_at, split
from dsgesens.readers.matlab.code import Branch, nest, tokens_of

MAX_PERIODS = 10_000
_MAX_NOTES = 30
_WITH_MOMENTS = ("stoch_simul", "estimation")
_DECOMPOSITIONS = ("shock_decomposition", "plot_shock_decomposition")
_COMMANDS = (*_WITH_MOMENTS, *_DECOMPOSITIONS, "calib_smoother", "forecast")
_HORIZONS = "conditional_variance_decomposition"
_FILTERS = ("hp_filter", "bandpass_filter", "one_sided_hp_filter")
_NOT_HONOURED = {
    "one_sided_hp_filter": "the moments are of the series without that filter",
    "relative_irf": "responses are to one standard deviation of a shock",
}
# The options that hold numbers, by their fields in `options_`
_FIELDS = {
    **{name: name for name in ("irf", "forecast", "hp_filter", "mh_conf_sig", _HORIZONS)},
    **{name: name for name in _NOT_HONOURED},
    "forecasts.conf_sig": "conf_sig",
    "bandpass.indicator": "bandpass_filter",
    "bandpass.passband": "passband",
}
_PUNCTUATION = ("OPEN", "CLOSE", "OPEN_SQUARE", "CLOSE_SQUARE", "COMMA", "SEMICOLON")


@dataclass(frozen=True)
class Requested:
    """Each field is None or empty where the file does not choose."""

    variables: tuple[str, ...] = ()
    irf_periods: int | None = None
    irf_shocks: tuple[str, ...] = ()
    horizons: tuple[int, ...] = ()  # of variance decompositions, where 1 is impact
    forecast_periods: int | None = None
    level: float | None = None  # of bands
    filter: Filter | None = None  # of unconditional moments
    # By the block's name, and then by the group's label. No shock is in two groups of a block.
    shock_groups: Mapping[str, Mapping[str, tuple[str, ...]]] = field(default_factory=dict)
    used_groups: str | None = None
    notes: tuple[str, ...] = ()  # each names its place


def read_requests(
    statements: Sequence[Statement],
    ran: Collection[Statement],
    declared: Declarations,
    place: Callable[[Token], Place],
) -> Requested:
    """`ran` are the statements that were run to read the model, which tell the branches taken."""
    reader = _Reader(declared, any(each.keyword == "estimation" for each in statements))
    positions = {each.head.start for each in ran}
    for statement, is_sure in _in_order(nest(statements), positions, max(positions, default=0)):
        if is_sure and [token.text for token in statement.tokens] == ["return"]:
            break
        with reader.noting():
            reader.read(statement, is_sure)
    found = reader.finish()
    firsts = {fault.message: fault.token for fault in reader.notes[::-1]}
    notes = sorted(firsts.items(), key=lambda note: note[1].start)[:_MAX_NOTES]
    return replace(found, notes=tuple(f"{place(token)}: {text}" for text, token in notes))


def _in_order(
    branch: Branch, ran: set[int], last: int, is_sure: bool = True
) -> Iterator[tuple[Statement, bool]]:
    """The statements that may be run, each once, and whether it is known that they are.

    `ran` has the positions of those that were run, up to the `last`.
    """
    for item in branch.body:
        if isinstance(item, Statement):
            yield item, is_sure
        elif (head := item[0].tokens[0]).text in ("if", "switch"):
            for each in item:
                if head.start > last or any(token.start in ran for token in tokens_of(each)):
                    yield from _in_order(each, ran, last, is_sure and head.start < last)
        elif head.text != "function":
            yield from _in_order(item[0], ran, last, is_sure)


class _Reader:
    """As in Dynare, an option stays in force for later commands, and a list of variables does not.

    Where several commands ask for a kind of result, we give all their variables and shocks, and
    take the other choices from the last, whose results Dynare leaves in `oo_`.
    """

    def __init__(self, declared: Declarations, estimates: bool) -> None:
        self.notes: list[Fault] = []
        self._declared, self._estimates = declared, estimates
        self._options: dict[str, tuple[Token, list[float]]] = {}
        self._found = Requested()
        self._shocks: tuple[str, ...] = ()  # `irf_shocks`, as it is in force
        self._wants_all_shocks = False
        self._groups: dict[str, dict[str, tuple[str, ...]]] = {}
        self._used_groups: Token | None = None
        self._has_moments = False
        self._is_recalibrated = False  # since the `stoch_simul` that the model is taken at

    @contextmanager
    def noting(self) -> Iterator[None]:
        try:
            yield
        except Fault as fault:
            self.notes.append(Fault(fault.token, f"{fault.message} This is left out."))

    def read(self, statement: Statement, is_sure: bool) -> None:
        head, keyword = statement.head, statement.keyword
        target, *value = split(statement.tokens, "ASSIGN")
        path = "".join(token.text for token in target)
        option = _FIELDS.get(path.removeprefix("options_.")) if head.text == "options_" else None
        if keyword == "shock_groups":
            self._read_groups(statement)
        elif statement.kind == "assignment" or head.word in ("shocks", "set_param_value", "m_"):
            self._is_recalibrated = self._has_moments and not self._estimates
        elif not is_sure and (option or keyword in _COMMANDS):
            raise Fault(head, "It is unknown whether MATLAB reaches this line.")
        elif option and value:
            self._set(option, target[-1], value[0])
        elif keyword in _COMMANDS:
            self._command(statement)

    def _set(self, option: str, token: Token, value: Sequence[Token]) -> None:
        self._options.pop(option, None)  # the earlier value is gone, even if this one is unknown
        self._options[option] = token, _numbers(token, value)

    def _command(self, statement: Statement) -> None:
        keyword = statement.keyword
        options, after = options_at(statement.tokens, 1)
        if keyword == "stoch_simul" and self._is_recalibrated:
            name = next((name for name in _FILTERS if name in options), None)
            if name and self._found.filter is None:
                raise Fault(options[name][0], f"This '{name}' is for a later calibration.")
            return
        for name, (token, *written) in options.items():
            with self.noting():
                self._option(name, token, written[1:])
        listed = self._names(statement.tokens[after:], "var")
        if any(name.startswith("consider_all_endogenous") for name in options):
            listed = tuple(self._declared.names("var"))
        elif "consider_only_observed" in options:
            listed = self._names(self._declared.observables, "var")
        self._choose(variables=_union(self._found.variables, listed))
        if keyword in _WITH_MOMENTS:
            self._moments()
            self._responses(keyword == "stoch_simul" or "bayesian_irf" in options)
        if keyword == "stoch_simul" and "loglinear" in options:
            message = "'loglinear' is not followed by solve, whose results are in levels."
            self.notes.append(Fault(options["loglinear"][0], message))
        if keyword == "estimation":
            self._choose(forecast_periods=self._count("forecast"))
        elif keyword == "forecast":
            self._options.pop("periods", None)
            with self.noting():
                if "periods" in options:
                    self._set("periods", options["periods"][0], options["periods"][2:])
            self._choose(forecast_periods=self._count("periods") or 5)
        self._choose(level=self._level())

    def _option(self, name: str, token: Token, value: Sequence[Token]) -> None:
        if name == "irf_shocks":
            self._shocks = self._names(value, "varexo")
        elif name == "use_shock_groups":
            self._used_groups = value[0] if value else token._replace(text="default")
        elif name == "bandpass_filter":
            self._options[name] = token, [1.0]
            if value:
                self._set("passband", token, value)
        elif name in _FIELDS.values():
            self._set(name, token, value or [token._replace(type="NUMBER", text="1")])

    def _choose(self, **choices: Any) -> None:
        given = {name: choice for name, choice in choices.items() if choice}
        self._found = replace(self._found, **given)

    def _responses(self, are_shown: bool) -> None:
        self._choose(irf_periods=self._count("irf"))
        if self._is_on("irf") or "irf" not in self._options:
            self._wants_all_shocks |= are_shown and not self._shocks
            self._choose(irf_shocks=_union(self._found.irf_shocks, self._shocks))

    def _moments(self) -> None:
        self._has_moments = True
        self._found = replace(self._found, filter=None)
        self._choose(horizons=tuple(sorted(set(self._counts(_HORIZONS)) - {0})))
        for name in filter(self._is_on, _NOT_HONOURED):
            message = f"'{name}' is not supported, so {_NOT_HONOURED[name]}."
            self.notes.append(Fault(self._options[name][0], message))
        with self.noting():
            self._choose(filter=self._filter())

    def _filter(self) -> Filter | None:
        """With both in force, Dynare's theoretical moments take the band."""
        name = next(filter(self._is_on, ("bandpass_filter", "hp_filter")), None)
        if name is None:
            return None
        token, numbers = self._options[name]
        try:
            if name == "hp_filter":
                return HodrickPrescott(numbers[0])
            token, numbers = self._options.get("passband", (token, [6.0, 32.0]))
            if len(numbers) != 2:
                raise Fault(token, "A band needs two lengths of cycles, as in [6 32].")
            return BandPass(max(numbers[0], 2.0), numbers[1])
        except DsgesensError as error:
            raise Fault(token, str(error)) from None

    def _is_on(self, option: str) -> bool:
        return option in self._options and any(self._options[option][1])

    def _counts(self, option: str) -> list[int]:
        token, numbers = self._options.get(option, (None, []))
        with self.noting():
            if token and not all(x.is_integer() and 0 <= x <= MAX_PERIODS for x in numbers):
                raise Fault(token, f"'{option}' takes whole numbers up to {MAX_PERIODS:,}.")
            return list(map(int, numbers))
        return []

    def _count(self, option: str) -> int:
        return max(self._counts(option), default=0)

    def _level(self) -> float | None:
        """`conf_sig` is only that of forecasts at a mode, so the other goes first."""
        for option in (name for name in ("mh_conf_sig", "conf_sig") if name in self._options):
            token, numbers = self._options[option]
            with self.noting():
                if len(numbers) != 1 or not 0 < numbers[0] < 1:
                    raise Fault(token, f"'{option}' must be between 0 and 1.")
                return numbers[0]
        return None

    def _names(self, tokens: Iterable[Token], kind: str) -> tuple[str, ...]:
        names = []
        for token in (token for token in tokens if token.type not in _PUNCTUATION):
            # A suggestion is slow to find, so none is sought for a note that would not be shown.
            if self._declared.kind(token.text) == kind or len(self.notes) < _MAX_NOTES:
                with self.noting():
                    names.append(self._declared.require(token, kind))
        return _union(names)

    def _read_groups(self, block: Statement) -> None:
        """As in Dynare, the last line of a label counts, and the first group of a shock."""
        name = options_at(block.tokens, 1)[0].get("name")
        groups: dict[str, tuple[str, ...]] = {}
        rows = {row[0].unquoted: row for row in block.rows}
        for label, row in rows.items():
            with self.noting():
                if len(row) < 3 or row[1].type != "ASSIGN":
                    raise Fault(row[0], "A group is written as in 'Supply' = e_a, e_p;.")
                shocks, taken = self._names(row[2:], "varexo"), _union(*groups.values())
                if own := tuple(shock for shock in shocks if shock not in taken):
                    groups[label] = own
                if again := [shock for shock in shocks if shock in taken]:
                    raise Fault(row[0], f"An earlier group has {', '.join(again)} too.")
        if groups:
            self._groups[name[-1].unquoted if name else "default"] = groups

    def finish(self) -> Requested:
        used = next(iter(self._groups)) if len(self._groups) == 1 else None
        if (token := self._used_groups) and token.unquoted in self._groups:
            used = token.unquoted
        elif token:
            hint = suggestion(token.unquoted, self._groups)
            self.notes.append(Fault(token, f"No 'shock_groups' are named {token.text}.{hint}"))
        shocks = () if self._wants_all_shocks else self._found.irf_shocks
        return replace(self._found, irf_shocks=shocks, shock_groups=self._groups, used_groups=used)


def _union(*lists: Iterable[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(name for names in lists for name in names))


def _numbers(option: Token, tokens: Sequence[Token]) -> list[float]:
    """Of a number, or of a list such as [1 4 8] or [1:4, 8]."""
    text = " ".join(token.word for token in tokens if token.type not in _PUNCTUATION)
    text = text.replace("true", "1").replace("false", "0").replace(" : ", ":")
    numbers: list[float] = []
    try:
        for word in text.split():
            first, *rest = word.split(":")
            if not rest:
                numbers.append(float(first))
                continue
            step, last = map(int, ["1", *rest] if len(rest) == 1 else rest)
            room = max(MAX_PERIODS + 1 - len(numbers), 1)  # enough to show that it is too long
            numbers += map(float, range(int(first), last + 1, step)[:room])
    except ValueError:
        raise Fault(option, f"'{option.text}' is read only where it is set to numbers.") from None
    return numbers
