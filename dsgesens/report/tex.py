"""A user's TeX name, parsed and written again. Nothing outside these tables gets through.

What is written means the same to LaTeX, to Matplotlib and, as MathML, to a browser.
"""

from __future__ import annotations

import re
import unicodedata
from dataclasses import dataclass
from html import escape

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
_ACCENTS = {"bar": "\u00af", "overline": "\u203e", "hat": "^", "widehat": "^", "tilde": "~"}
_ACCENTS |= {"widetilde": "~", "dot": "\u02d9", "ddot": "\u00a8", "breve": "\u02d8"}
_FONTS = {"mathrm": "", "mathit": "", "mathbf": "MATHEMATICAL BOLD"}
_FONTS |= {"mathcal": "MATHEMATICAL SCRIPT", "mathbb": "MATHEMATICAL DOUBLE-STRUCK"}
_SYNONYMS = dict.fromkeys(("text", "textrm", "operatorname", "mbox"), "mathrm")
_SYNONYMS |= {"textit": "mathit", "textbf": "mathbf", "dfrac": "frac", "tfrac": "frac"}
_PUNCTUATION = "+-=/(),.*|[]:;<>"
_COMMAND_OF = {character: f"\\{name}" for name, character in GREEK.items()}
_TOKEN = re.compile(r"\\[A-Za-z]+|\\.|\S", re.DOTALL)
_LONGEST, _DEEPEST = 120, 6


@dataclass(frozen=True)
class Symbol:
    tex: str  # for math mode
    mathml: str  # one element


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
    if len(parts) == 1:
        return parts[0]
    return Symbol(
        " ".join(p.tex for p in parts), f"<mrow>{''.join(p.mathml for p in parts)}</mrow>"
    )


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
    marks = sorted(scripts, reverse=True)
    tag = "m" + "".join({"_": "sub", "^": "sup"}[mark] for mark in marks)
    tex = f"{{{base.tex}}}" if grouped and set(base.tex) & set("_^ ") else base.tex
    return Symbol(
        tex + "".join(f"{mark}{{{scripts[mark].tex}}}" for mark in marks),
        f"<{tag}>{base.mathml}{''.join(scripts[mark].mathml for mark in marks)}</{tag}>",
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
        return Symbol(token, f"<mn>{token}</mn>" if token.isdigit() else f"<mi>{token}</mi>")
    if token in _PUNCTUATION:
        shown = {"-": "\u2212", "*": "\u2217"}.get(token, escape(token))
        return Symbol(token, f'<mo stretchy="false" lspace="0" rspace="0">{shown}</mo>')
    raise ValueError


def _command(name: str, waiting: list[str], depth: int) -> Symbol:
    if name in _LETTERS:
        upright = ' mathvariant="normal"' if name[0].isupper() else ""
        return Symbol(f"\\{name}", f"<mi{upright}>{_LETTERS[name]}</mi>")
    if name in _OPERATORS:
        return Symbol(f"\\{name}", f"<mo>{_OPERATORS[name]}</mo>")
    if name in _FUNCTIONS or name in ("_", "%"):
        return Symbol(f"\\{name}", f'<mi mathvariant="normal">{name}</mi>')
    if name in (",", ";", " "):
        return Symbol("{\\,}", '<mspace width="0.17em"></mspace>')
    if name in _FONTS:
        return _word(name, waiting)
    if name in _ACCENTS:
        under = _atom(waiting, depth + 1)
        mathml = f'<mover accent="true">{under.mathml}<mo>{_ACCENTS[name]}</mo></mover>'
        return Symbol(f"\\{name}{{{under.tex}}}", mathml)
    if name == "frac":
        top, bottom = _atom(waiting, depth + 1), _atom(waiting, depth + 1)
        mathml = f"<mfrac>{top.mathml}{bottom.mathml}</mfrac>"
        return Symbol(f"\\frac{{{top.tex}}}{{{bottom.tex}}}", mathml)
    raise ValueError


def _word(font: str, waiting: list[str]) -> Symbol:
    """A font applies only to letters and digits, and the ornate ones only to capitals."""
    word = waiting.pop()
    if word == "{":
        word = "".join(iter(waiting.pop, "}"))
    if not re.fullmatch("[A-Z]+" if font in ("mathcal", "mathbb") else "[A-Za-z0-9.,]+", word):
        raise ValueError
    shown = "".join(_in_font(_FONTS[font], letter) for letter in word)
    slant = ' class="italic"' if font == "mathit" else ""
    return Symbol(f"\\{font}{{{word}}}", f'<mi mathvariant="normal"{slant}>{shown}</mi>')


def _in_font(font: str, letter: str) -> str:
    plain = unicodedata.name(letter).replace("LATIN ", "").replace("LETTER ", "")
    # Unicode had some of these letters before it had the mathematical alphabets.
    for name in (f"{font} {plain}", f"{font.removeprefix('MATHEMATICAL ')} {plain}"):
        try:
            return unicodedata.lookup(name)
        except KeyError:
            continue
    return letter
