import pytest
from model_text import parameters, read, refusal, text_with

from dsgesens.errors import ModelError
from dsgesens.readers.dynare import parse_define, parse_model, read_model
from dsgesens.readers.dynare.macros import expand
from dsgesens.readers.grammar.source import File


def expanded(text, **defines):
    return " ".join(expand(File("model.mod", text), defines)[0].text.split())


# The expected texts are those of Dynare 5.3.
@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("1/3", "0.333333333333333"),
        ("-2^2 + 1e8", "99999996"),
        ("true == 1", "false"),
        ("!1 == 0", "false"),
        ('"a" < "b" && 2 in A || 0', "true"),
        ("1 + 2:5", "[3, 4, 5]"),
        ("3:-1:1", "[3, 2, 1]"),
        ("[1:3]", "[[1, 2, 3]]"),
        ("A[2:3]", "[2, 3]"),
        ('"abc"[1:2] + (string) 1', "ab1"),
        ("(A - [2]) | [5, 1]", "[1, 3, 5]"),
        ("A & [3, 1]", "[3, 1]"),
        ('[1, 2]*["a"]', "[(1, a), (2, a)]"),
        ("[x^2 for x in A when x > 1]", "[4, 9]"),
        ("[x in A when x > 1]", "[2, 3]"),
        ("length(A) + sum(A) + mod(-7, 3) + round(-2.5)", "5"),
        ("defined(B) || !isempty([])", "false"),
    ],
)
def test_expressions(expression, expected):
    assert expanded(f"@{{{expression}}}", A=[1, 2, 3]) == expected


def test_directives():
    text = """
        @#define pairs = [(1, "a"), \\\\
                          (2, "b"), (3, "c")]  // a comment
        @#define twice(x) = 2*x
        @#define flag
        @#for (n, name) in pairs when n != 2
          @# if n == 1
            @{name}_@{flag}
          @#elseif n == 3
            @{name}_@{twice(n)}
          @#else
            @#error "not reached"
          @#endif
        @#endfor
        // @#define flag = 2
        @#ifdef other
          no
        @#endif"""
    assert expanded(text) == "a_1 c_6 // @#define flag = 2"


def test_given_defines_count_unless_the_file_overrides_them():
    guarded = "@#ifndef h\n@#define h = 1\n@#endif\na = @{h}; b = 0;"
    assert parameters(read(guarded, defines={"h": 2}))["a"] == 2
    model = read("@#define h = 1\na = @{h}; b = 0;", defines={"h": 2, "typo": 1})
    assert parameters(model)["a"] == 1
    assert "overrides the value given for 'h'" in model.warnings[0]
    assert "'typo'" in model.warnings[1]


def test_comparing_a_boolean_with_a_number_warns():
    model = read("a = 0; b = 0;\n@#if h == 1\nb = 1;\n@#endif", defines={"h": True})
    assert parameters(model)["b"] == 0
    assert "never equal a number" in model.warnings[0]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("n=1+2", 3.0),
        ("n", 1.0),
        ("n=true", True),
        ('n="a b"', "a b"),
        ("n=word", "word"),
        ('n=[1,"a"]', [1.0, "a"]),
    ],
)
def test_parse_define(text, expected):
    name, found = parse_define(text)
    assert (name, found, type(found)) == ("n", expected, type(expected))


@pytest.mark.parametrize("text", ["=1", "n=", "n=[1", "1n=2"])
def test_bad_define(text):
    with pytest.raises(ModelError, match="-D"):
        parse_define(text)


def test_includes_stand_in_the_text_and_errors_name_their_file(tmp_path):
    (tmp_path / "parts").mkdir()
    part = tmp_path / "parts" / "Values.inc"
    part.write_text("@#define n = 100\na = @{n};\nb = 2;")
    path = tmp_path / "main.mod"
    path.write_text(text_with('@#include "parts\\values.inc"'))
    assert parameters(parse_model(read_model(path).text))["a"] == 100
    part.write_text("@#define n = 100000\n\na = @{n} +* 2;")
    with pytest.raises(ModelError, match=r"values\.inc:3:11: Syntax error: unexpected '\*'"):
        read_model(path)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("\n@#if 1\n", "2:1: This '@#if' is never closed"),
        ("@#endfor", "has no '@#for'"),
        ("@#defin x = 1", "not a macro directive"),
        ("@#define size = 1\nx@{sise}", "2:4: The macro variable 'sise' is not defined. Did you"),
        ('@{1 + "a"}', "cannot be applied"),
        ("@{[1, 2][3]}", "index 3"),
        ('@#error "set a country"', "set a country"),
        ('@#include "absent.mod"', "Cannot find"),
    ],
)
def test_refusals(text, expected):
    assert expected in refusal(text)
