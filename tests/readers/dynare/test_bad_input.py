import codecs
import contextlib
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from model_text import parameters, refusal, text_with

from dsgesens.errors import DsgesensError, ModelError
from dsgesens.readers.dynare import parse_model, read_model
from dsgesens.readers.grammar import tokens

SAMPLE = """@#define names = ["y", "x"]
@#define f(n) = n/2
var g $g$ (long_name='Growth, café') k
@#for name in names
  @{name}
@#endfor
; varexo e u; varexo_det d; parameters a b c; predetermined_variables k;
trend_var(growth_factor=g) A; var(deflator=A) z;
v = [1 2; 3 4]; s.h = sum(v(:, 1))';
if s.h > 1 && ~isempty(v)
  a = @{f(1)};
else
  load other
end
for i = 1:2, w(i) = i^2; end
switch w(2), case 4, n = 1; end
b = a/w(2); set_param_value('c', b); M_.params(3) = 0.1;
model; # m = a*y(-1);
[name='first'] y = m + EXPECTATION(-1)(x) + e + d; [dynamic] x = b*diff(y) + u; [static] x = 0;
k(+1) = c*k + normcdf(STEADY_STATE(y)); g = 1; z/A = 1;
end;
initval; y = 1; end; steady_state_model; y = 0; c = 1/2; end; steady(nocheck);
shocks; var e; stderr a; var u = 1; corr e, u = 0.1; var y = 1; end; Sigma_e = [1 0; 2];
stoch_simul(order=1) y; varobs y; observation_trends; y (a); end;
estimated_params; a, 0.5, 0, 1, beta_pdf, 0.5, 0.1; stderr e, 1; corr e, u, 0; end;
estimated_params_init(use_calibration); end; estimation(datafile='us', nobs=[5:9]);
"""
WORDS = re.findall(r"@#\w+|\w+|\s+|.", SAMPLE)


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings_and_line_ends(tmp_path, encoding, line_end):
    path = tmp_path / "model.mod"
    path.write_bytes(SAMPLE.replace("\n", line_end).encode(encoding))
    model = read_model(path)
    assert model.text == parse_model(SAMPLE).text
    assert model.long_names == {"g": "Growth, café"}


def test_bytes_that_no_windows_code_page_has(tmp_path):
    path = tmp_path / "model.mod"
    path.write_bytes(
        codecs.BOM_UTF8 + b"// \x81\x85 a = 3;\n" + text_with("a = 1; b = 2;").encode()
    )
    assert parameters(read_model(path))["a"] == 1


def test_files_that_cannot_be_read(tmp_path):
    large = tmp_path / "large.mod"
    large.write_bytes(b" " * (tokens.MAX_FILE_BYTES + 1))
    circular = tmp_path / "self.mod"
    circular.write_text('@#include "self.mod"\n' * 2)
    cases = {tmp_path: "not a file", tmp_path / "no.mod": "Cannot read", large: "larger than"}
    for path, expected in (cases | {circular: "include itself"}).items():
        with pytest.raises(ModelError, match=expected):
            read_model(path)


def doubling(first, step):
    return f"@#define a = {first}\n@#for i in 1:99\n@#define a = {step}\n@#endfor\n@{{a}}"


PAST_A_LIMIT = {
    "range": ("@#for i in 1:1000000000\n@#endfor", "items"),
    "loops": ("@#define r = 1:9999\n" + "@#for i in r\n" * 3 + "@#endfor\n" * 3, "steps"),
    "output": (f"@#for i in 1:9999\n{'x' * 9999}\n@#endfor", "characters"),
    "string": (doubling('"ab"', "a + a"), "items"),
    "shared array": (doubling("[1]", "[a, a]"), "steps"),
    "product": ("@{(1:99)^99}", "items"),
    "recursion": ("@#define f(x) = f(x)\n@{f(1)}", "deep"),
    "directives": ("@#if 1\n" * 99, "deep"),
    "blocks": (text_with("if 1\n" * 99), "deep"),
    "nesting": (f"var y; model; y = {'exp(' * 999}y{')' * 999}; end;", "nests"),
    "lag": ("var y; model; y = y(-1000000000); end;", "limited to"),
    "states": (
        "var y; varexo a b c d; model; y = a(-999) + b(-999) + c(-999) + d(999); end;",
        "3,996 states",
    ),
    "variables": ("var " + " ".join(f"y{i}" for i in range(3001)) + ";", "3,001 variables"),
}


@pytest.mark.parametrize("case", PAST_A_LIMIT)
def test_limits(case):
    text, expected = PAST_A_LIMIT[case]
    assert expected in refusal(text)


def test_shared_subexpressions_stay_small():
    chain = "".join(f"# t{i + 1} = t{i}*t{i}(+0);" for i in range(2000))
    model = parse_model(f"var y; model; # t0 = y + 1; {chain} y = STEADY_STATE(t2000); end;")
    assert len(model.locals) == 2001


def model_or_clear_error(text):
    with contextlib.suppress(DsgesensError):
        model = parse_model(text)
        assert len(model.equations) == len(model.variables) + len(model.auxiliary)
        assert set(model.assignments) <= set(model.parameters)


EDITS = st.lists(
    st.tuples(
        st.integers(0, len(WORDS)),
        st.integers(0, 4),
        st.lists(st.sampled_from(sorted(set(WORDS))) | st.text(max_size=2), max_size=3),
    ),
    min_size=1,
    max_size=3,
)


@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(EDITS)
def test_any_edit_gives_a_model_or_a_clear_error(edits):
    words = list(WORDS)
    for position, removed, inserted in edits:
        words[position : position + removed] = inserted
    model_or_clear_error("".join(words))


@settings(max_examples=200, derandomize=True, deadline=None, database=None)
@given(st.text() | st.lists(st.sampled_from(WORDS)).map(" ".join))
def test_any_text_gives_a_model_or_a_clear_error(text):
    model_or_clear_error(text)
