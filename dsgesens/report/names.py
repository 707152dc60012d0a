"""The TeX names and descriptions that go with a user's plain names.

A TeX name is parsed and written again, and nothing outside these tables gets through. What is
written means the same to LaTeX, to Matplotlib and, as HTML, to a browser. MathML would need a
mathematical font, without which a browser drops accents.
"""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from html import escape

from dsgesens.errors import printable

_SMALL = "alpha beta gamma delta zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon"
_CAPITAL = "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"


def _character(name: str) -> str:
    case = "CAPITAL" if name[0].isupper() else "SMALL"
    return unicodedata.lookup(f"GREEK {case} LETTER {name.upper().replace('MBD', 'MD')}")


GREEK = {name: _character(name) for name in f"{_SMALL} chi psi omega {_CAPITAL}".split()} | {
    "epsilon": "\u03f5",
    "varepsilon": "\u03b5",
    "phi": "\u03d5",
    "varphi": "\u03c6",
    "vartheta": "\u03d1",
    "varpi": "\u03d6",
    "varrho": "\u03f1",
    "varsigma": "\u03c2",
}
_LETTERS = GREEK | {"ell": "\u2113", "infty": "\u221e", "partial": "\u2202", "nabla": "\u2207"}
_OPERATORS = {"ast": "\u2217", "star": "\u22c6", "prime": "\u2032", "cdot": "\u22c5"}
_OPERATORS |= {"times": "\u00d7", "dagger": "\u2020", "circ": "\u2218", "pm": "\u00b1"}
_FUNCTIONS = ("log", "ln", "exp", "max", "min")
_ACCENTS = {name: name for name in ("bar", "hat", "tilde", "dot", "ddot", "breve")}
_ACCENTS |= {"overline": "bar", "widehat": "hat", "widetilde": "tilde"}
_FONTS = {"mathrm": "{}", "mathit": "<i>{}</i>", "mathbf": "<b>{}</b>"}
_ALPHABETS = {"mathcal": "SCRIPT", "mathbb": "DOUBLE-STRUCK"}
_SYNONYMS = dict.fromkeys(("text", "textrm", "operatorname", "mbox"), "mathrm")
_SYNONYMS |= {"textit": "mathit", "textbf": "mathbf", "dfrac": "frac", "tfrac": "frac"}
_TALL_GREEK = "beta delta zeta theta vartheta lambda xi phi psi"
_SHORT_LETTERS = {*"acegmnopqrsuvwxyz"}
_SHORT_LETTERS |= {GREEK[n] for n in GREEK if n.islower() and n not in _TALL_GREEK.split()}
_PUNCTUATION = "+-=/(),.*|[]:;<>"
_COMMAND_OF = {character: f"\\{name}" for name, character in GREEK.items()}
_TOKEN = re.compile(r"\\[A-Za-z]+|\\.|\S", re.DOTALL)
_LONGEST, _DEEPEST = 120, 6


@dataclass(frozen=True)
class Symbol:
    tex: str  # for math mode
    html: str  # for the classes of report.css

    @property
    def shown(self) -> str:
        return re.sub("<.*?>", "", self.html)


def symbol(text: str) -> Symbol | None:
    """None if the text is malformed, or uses a command that is not known to be harmless."""
    if len(text) > _LONGEST:
        return None
    tokens = [_COMMAND_OF.get(token, token) for token in _TOKEN.findall(text.strip().strip("$"))]
    waiting = [token for token in reversed(tokens) if token not in ("\\left", "\\right")]
    try:
        return _row(["}", *waiting], 0, whole=True)
    except (ValueError, IndexError):
        return None


def _row(waiting: list[str], depth: int, whole: bool = False) -> Symbol:
    """Up to the closing brace. `waiting` has the next token last."""
    parts = []
    while waiting[-1] != "}":
        parts.append(_scripted(waiting, depth))
    waiting.pop()
    if not parts or (whole and waiting):
        raise ValueError
    return Symbol(" ".join(part.tex for part in parts), "".join(part.html for part in parts))


def _scripted(waiting: list[str], depth: int) -> Symbol:
    grouped = waiting[-1] == "{"
    base, scripts = _atom(waiting, depth), {}
    while waiting[-1] in ("_", "^", "'"):
        mark = waiting.pop()
        if mark == "'":
            mark = "^"
            waiting.append("\\prime")
        if mark in scripts:
            raise ValueError
        scripts[mark] = _atom(waiting, depth + 1)
    if not scripts:
        return base
    if base.shown.isspace():  # Matplotlib puts no script on a space
        raise ValueError
    tags = {mark: tag for mark, tag in (("^", "sup"), ("_", "sub")) if mark in scripts}
    html = "".join(f"<{tag}>{scripts[mark].html}</{tag}>" for mark, tag in tags.items())
    tex = f"{{{base.tex}}}" if grouped and set(base.tex) & set("_^ ") else base.tex
    return Symbol(
        tex + "".join(f"{mark}{{{scripts[mark].tex}}}" for mark in reversed(tags)),
        base.html + (f'<span class="stack">{html}</span>' if len(tags) == 2 else html),
    )


def _atom(waiting: list[str], depth: int) -> Symbol:
    if depth > _DEEPEST:
        raise ValueError
    token = waiting.pop()
    if token == "{":
        if waiting[-1] == "\\rm":
            waiting[-1] = "{"
            return _word("mathrm", waiting)
        return _row(waiting, depth + 1)
    if token.startswith("\\"):
        return _command(_SYNONYMS.get(token[1:], token[1:]), waiting, depth)
    if token.isascii() and token.isalnum():
        return Symbol(token, token if token.isdigit() else f"<i>{token}</i>")
    if token in _PUNCTUATION:
        return Symbol(token, escape(token).replace("-", "\u2212"))
    raise ValueError


def _command(name: str, waiting: list[str], depth: int) -> Symbol:
    if name in _LETTERS:
        slanted = name in GREEK and name.islower()
        return Symbol(f"\\{name}", f"<i>{_LETTERS[name]}</i>" if slanted else _LETTERS[name])
    if name in _OPERATORS or name in _FUNCTIONS or name in ("_", "%"):
        return Symbol(f"\\{name}", _OPERATORS.get(name, name))
    if name in (",", ";", " "):
        return Symbol("{\\,}", "\u202f")
    if name in _FONTS or name in _ALPHABETS:
        return _word(name, waiting)
    if name in _ACCENTS:
        under = _atom(waiting, depth + 1)
        low = " low" if under.shown in _SHORT_LETTERS else ""
        html = f'<span class="accent {_ACCENTS[name]}{low}">{under.html}</span>'
        return Symbol(f"\\{name}{{{under.tex}}}", html)
    if name == "frac":
        top, bottom = _atom(waiting, depth + 1), _atom(waiting, depth + 1)
        html = f'<span class="stack fraction"><sup>{top.html}</sup><sub>{bottom.html}</sub></span>'
        return Symbol(f"\\frac{{{top.tex}}}{{{bottom.tex}}}", html)
    raise ValueError


def _word(font: str, waiting: list[str]) -> Symbol:
    """A font applies only to letters and digits, and the ornate ones only to capitals."""
    word = waiting.pop()
    if word == "{":
        word = "".join(iter(waiting.pop, "}"))
    if not re.fullmatch("[A-Z]+" if font in _ALPHABETS else "[A-Za-z0-9.,]+", word):
        raise ValueError
    if font in _FONTS:
        return Symbol(f"\\{font}{{{word}}}", _FONTS[font].format(word))
    return Symbol(f"\\{font}{{{word}}}", "".join(_ornate(_ALPHABETS[font], c) for c in word))


def _ornate(alphabet: str, letter: str) -> str:
    try:
        return unicodedata.lookup(f"MATHEMATICAL {alphabet} CAPITAL {letter}")
    except KeyError:  # Unicode had a few of them earlier
        return unicodedata.lookup(f"{alphabet} CAPITAL {letter}")


# In a report's sentences, one character of Unicode's private plane stands for each name. So a
# parameter called `a` is never confused with the word, and each format sets names in its own way.
_FIRST_MARK = 0xF0000


@dataclass(frozen=True)
class Labels:
    """TeX names and descriptions, by plain name. They win over a model file's."""

    tex: Mapping[str, str] = field(default_factory=dict)
    long: Mapping[str, str] = field(default_factory=dict)


class Names:
    """A TeX name is dropped if it is malformed, or if two of `names` share it."""

    def __init__(
        self,
        names: Iterable[str] = (),
        tex: Mapping[str, str] | None = None,
        long: Mapping[str, str] | None = None,
    ) -> None:
        self._marks = {name: chr(_FIRST_MARK + i) for i, name in enumerate(dict.fromkeys(names))}
        self.by_mark = {mark: name for name, mark in self._marks.items()}
        parsed = {name: symbol((tex or {}).get(name, "")) for name in self._marks}
        uses = Counter(parsed.values())
        self.symbols: dict[str, Symbol] = {n: s for n, s in parsed.items() if s and uses[s] == 1}
        self.long = {n: text for n, text in (long or {}).items() if n in parsed and text != n}

    def joined(self, other: Names) -> Names:
        """These keep their marks and their symbols."""
        both = Names([*self._marks, *other._marks], long={**other.long, **self.long})
        taken = set(self.symbols.values())
        both.symbols = {n: s for n, s in other.symbols.items() if s not in taken} | self.symbols
        return both

    def mark(self, name: str) -> str:
        return self._marks.get(name, name)

    def length(self, name: str) -> int:
        """In characters, as it is shown."""
        return len(self.symbols[name].shown if name in self.symbols else name)

    def plain(self, text: str) -> str:
        return printable("".join(self.by_mark.get(c, c) for c in text))
