import random

import pytest
from matplotlib.mathtext import MathTextParser

from dsgesens.dsge.of_model import names_of
from dsgesens.report import names as tex
from dsgesens.report.names import Labels, Names, symbol


@pytest.mark.parametrize(
    ("given", "written", "shown"),
    [
        (r"\xi_w", r"\xi_{w}", "\u03bew"),
        (r"${\bar\beta}$", r"\bar{\beta}", "\u03b2"),
        (r"\sigma^0_{z^I}", r"\sigma_{z^{I}}^{0}", "\u03c30zI"),
        (r"h_{\text{ss}}", r"h_{\mathrm{ss}}", "hss"),
        (r"h_{\rm ss}", r"h_{\mathrm{ss}}", "hss"),
        (r"{x_a}^b", r"{x_{a}}^{b}", "xab"),
        (r"\left(k'\right)", r"( k^{\prime} )", "(k\u2032)"),
        ("\u03b8_1", r"\theta_{1}", "\u03b81"),
        (r"\mathbb{R}<1", r"\mathbb{R} < 1", "\u211d&lt;1"),
    ],
)
def test_sound_names_are_rewritten(given, written, shown):
    assert (symbol(given).tex, symbol(given).shown) == (written, shown)


@pytest.mark.parametrize(
    "given",
    [
        *("", " ", "{}", "{a", "a}", "}{", "a_", "_a", "a_b_c", "a^b'", r"\bar", r"\frac{a}", "\\"),
        *(r"\input{x}", r"\write18{x}", r"\def\a{b}", r"\csname a\endcsname", "^^5cinput", r"\\"),
        *(
            "a$b",
            "a%",
            "a#",
            "a&b",
            "a~",
            r"\,^a",
            r"\text{\input}",
            r"\mathcal{a}",
            "\u6d88",
            "a" * 200,
        ),
        "{" * 50 + "a" + "}" * 50,
    ],
)
def test_malformed_and_unknown_names_are_refused(given):
    assert symbol(given) is None


def test_matplotlib_reads_whatever_is_accepted():
    commands = [*tex._LETTERS, *tex._OPERATORS, *tex._FUNCTIONS, "_", "%", ","]
    wrappers = [*tex._ACCENTS, *tex._FONTS, *tex._ALPHABETS, "frac{a}"]
    names = [f"\\{name}" for name in commands] + [f"\\{name}{{A}}" for name in wrappers]
    pieces = [*tex._PUNCTUATION, *"{}_^'a1" * 3, r"\bar ", r"\frac ", r"\log ", r"\,", r"\_"]
    generator = random.Random(0)
    drawn = [symbol("".join(generator.choices(pieces, k=5))) for _ in range(600)]
    accepted = [*map(symbol, names), *filter(None, drawn)]
    assert len(accepted) > len(names) + 50
    for each in accepted:
        assert MathTextParser("path").parse(f"${each.tex}$").width > 0


def test_a_symbol_that_two_names_share_is_dropped():
    names = Names("abc", {"a": r"\rho", "b": r"{\rho}", "c": "c_1"})
    assert list(names.symbols) == ["c"]


def test_shock_parameters_are_named_after_their_shocks(load):
    model = load(
        r"""var y $Y$ x $X$; varexo e_1 $\eta$ (long_name='demand') u $\nu$ v;
        model(linear); y = e_1 + v; x = u; end; varobs y x;
        shocks; var e_1 = 1; var u = 1; var v = 4; corr e_1, u = 0.2; var y = 1; end;"""
    )
    names = names_of(model._definition, ["SE_e_1", "CC_e_1_u", "SE_v", "SE_EOBS_y"], Labels())
    assert {name: found.shown for name, found in names.symbols.items()} == {
        "SE_e_1": "sd(\u03b7)",
        "CC_e_1_u": "corr(\u03b7,\u03bd)",
        "SE_EOBS_y": "sdme(Y)",
    }
    assert names.long["CC_e_1_u"] == "Correlation, demand and u"
