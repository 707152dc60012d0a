import math

import pytest
from model_text import parameters, read, refusal, residuals, text_with, value

from dsgesens.readers.dynare import parse_model


def test_a_derived_parameter_follows_through_helpers():
    model = read("a = 0.5; \n h = 2*a; \n b = h^2;")
    assert model.assignments["a"].is_Number
    assert parameters(model, a=3.0)["b"] == 36


@pytest.mark.parametrize(
    ("lines", "at_file", "after_moving_a"),
    [
        ("a = 1; b = 2*a; a = 3;", 2, 2),
        ("a = 1; b = 2*a; a = 1;", 2, 20),
        ("a = 2; a = a^4; b = a;", 16, 10),
        ("a = 1; b = 2*a; b = b + 1;", 3, 21),
        ("b = 4; a = b/2; b = a + 1;", 3, 11),
    ],
)
def test_reassignments(lines, at_file, after_moving_a):
    model = read(lines)
    assert parameters(model)["b"] == at_file
    assert parameters(model, a=10.0)["b"] == after_moving_a


@pytest.mark.parametrize(("freeze", "moved"), [(True, 3), (False, 10)])
def test_an_estimated_parameter_is_a_number_that_others_follow_only_if_asked(freeze, moved):
    lines = "a = 1; b = 2*a; c = b + 1;", "estimated_params; b, 5; end;"
    model = read(*lines, "a b c", freeze_assignments=freeze)
    assert model.assignments["b"] == 2
    assert parameters(model, a=9.0)["c"] == 3
    assert parameters(model, b=9.0)["c"] == moved


def test_an_estimated_parameter_needs_no_value():
    model = read("b = 2*a;", "estimated_params; a, 0.5; end;")
    assert "a" not in model.assignments
    assert parameters(model, a=4.0)["b"] == 8


def test_given_values_win_and_free_a_derived_parameter():
    lines = "a = 1; b = 2*a; c = b + 1; b = 7;"
    model = read(lines, declared="a b c", values={"b": 5})
    assert parameters(model, a=9.0) == {"a": 9, "b": 5, "c": 6, "SE_e": 0, "SE_u": 0}


def test_given_values_supply_what_load_would():
    lines = "load calibration\na = scale/2; \n set_param_value('b', fit.b);"
    message = refusal(text_with(lines))
    assert message.startswith("model.mod:2:1: 'a' has no value: it needs 'scale'")
    assert all(way in message for way in ("--set a=value", "--parameters", "steady_state="))
    model = read(lines, values={"scale": 3, "fit.b": 4})
    assert (parameters(model)["a"], parameters(model)["b"]) == (1.5, 4)


def test_a_given_value_for_a_reused_helper_warns():
    model = read("h = 1;\na = h;\nh = 2;\nb = h;", values={"h": 5})
    assert (parameters(model)["a"], parameters(model)["b"]) == (5, 5)
    assert model.warnings[0].startswith("model.mod:4: 'h' is set more than once")


def test_optional_values_may_be_a_whole_workspace():
    lines = "load saved\nh = 0; for i = 1:3, h = h + i*scale; end\na = h;"
    saved = {"scale": 2, "i": 3, "b": 1, "y": 5, "other": 7, "missing": math.nan}
    model = read(lines, values={"b": 4}, optional_values=saved)
    for copy in (model, parse_model(model.text, values=model.values_used)):
        assert (parameters(copy)["a"], parameters(copy)["b"]) == (12, 4)
    assert model.values_used == {"scale": 2, "i": 3, "b": 4}


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ({"alpah": 1}, "no parameter 'alpah'. Did you mean 'alpha'?"),
        ({"y": 1}, "no parameter 'y'"),
    ],
)
def test_bad_given_values(values, expected):
    assert expected in refusal(text_with("alpha = 1;", declared="alpha"), values=values)


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        ("a = 1;", "3:17: The parameter 'b' has no value"),
        ("b = 2*a; a = 1;", "2:1: 'b' has no value: 'a' has no value yet"),
        ("a = 1; b = sqrt(-a);", "2:8: 'b' comes out as nan"),
        ("a = 1; b = 9^(9^(9^9));", "not a finite real number"),
        ("a = 1; b = 9^9^9^9;", "A chain of powers"),
        ("a = 1;\nhelp = 2;\nb = halp;", "Did you mean 'help'?"),
        ("h = 1; a = 1;\nb = 1;", "2:8: 'a' has no value: Dynare takes this line for MATLAB"),
        ("a = 1; b = 1; y = 2;", "'y' is a variable"),
    ],
)
def test_parameters_without_a_value(lines, expected):
    assert expected in refusal(text_with(lines))


def test_unused_parameters_may_lack_a_value():
    model = read("parameters c d; a = 1; b = 2; d = fzero(c);")
    assert model.parameters == ("a", "b", "c", "d", "SE_e", "SE_u")
    assert set(model.assignments) == {"a", "b", "SE_e", "SE_u"}


def test_an_infinite_parameter_can_divide():
    model = parse_model("var y; parameters a b; a = Inf; b = 1 + 1/a; model; y = b + y/a; end;")
    assert residuals(model, {"y(+0)": 5.0}) == [4]


def test_a_function_without_a_formula_has_the_file_read_again():
    model = read("a = 0.975; b = tinv(a, 5);")
    assert (parameters(model)["b"], model.decisive) == (pytest.approx(2.570582), {"a"})
    assert parameters(model.rerun.read({"a": 0.95}))["b"] == pytest.approx(2.015048)


def test_steady_state_model_sets_levels_and_parameters():
    model = read(
        "a = 0.5;",
        """initval; x = 7; e = 2; end;
        steady_state_model; t = a + e; y = t; t = 2*t; b = t*y; end;
        steady(nocheck); shocks; var e; stderr b; end;""",
    )
    levels = {name: value(model, level, {"a": 1.0}) for name, level in model.steady_state.items()}
    assert levels == {"x": 7, "e": 2, "y": 3}
    assert value(model, model.steady_parameters["b"], {"a": 1.0}) == 18
    assert parameters(model)["SE_e"] == 12.5
    assert model.steady_state_is_given
    assert not model.check_steady_state


def test_a_given_value_wins_over_steady_state_model():
    model = read("a = 1;", "steady_state_model; b = 2; y = b; end;", values={"b": 5})
    assert not model.steady_parameters
    assert value(model, model.steady_state["y"]) == 5


def test_initval_uses_the_values_of_its_time_and_endval_comes_last():
    model = read("a = 1; b = 2;", "initval; y = a; x = y + b; end; a = 9; endval; u = b; end;")
    assert {name: value(model, v) for name, v in model.steady_state.items()} == {
        "y": 1,
        "x": 3,
        "u": 2,
    }
    assert not model.steady_state_is_given


def test_homotopy_leaves_its_last_values():
    model = read("a = 1; b = 2;", "homotopy_setup; a, 1, 3; end; steady;")
    assert parameters(model)["a"] == 3


def test_a_start_from_matlab_is_needed_unless_python_gives_the_steady_state():
    text = text_with("a = 1; b = 2;\nr = fmincon(@(z) z - 1, 0);", "initval; y = r; end;")
    assert "3:5: The value of 'y' is unknown" in refusal(text)
    assert not parse_model(text, external_steady_state=True).steady_state


def test_an_undefined_start_is_dropped_with_a_warning():
    model = read("a = 1; b = 2;", "initval; y = log(-a); x = b; end;")
    assert list(model.steady_state) == ["x"]
    assert "initial value of 'y' is undefined" in model.warnings[0]


def test_a_steady_state_file_that_cannot_be_followed_is_refused_unless_it_cannot_matter(tmp_path):
    function = tmp_path / "model_steadystate.m"
    head = "function [ys, params, check] = f(ys, exo, M_)\nparams = M_.params; check = 0;\n"
    function.write_text(head + "ys = fmincon(1);")
    text = text_with("a = 1; b = 2;")
    linear = text.replace("model;", "model(linear);")
    assert refusal(text, folder=tmp_path).startswith("model_steadystate.m:3:6")
    assert "is not used" in parse_model(linear, folder=tmp_path).warnings[0]
    function.write_text(head + "eval(input(1)); ys = M_.params;")
    assert "is not used" in parse_model(linear, folder=tmp_path).warnings[-1]
    for unreadable, model in ((head + "ys = [0", linear), ("% nothing yet", text)):
        function.write_text(unreadable)
        assert "is not used" in parse_model(model, folder=tmp_path).warnings[0]
    function.write_text(head + "params(1) = fmincon(1);")
    assert "The value of 'a' is unknown" in refusal(linear, folder=tmp_path)
    assert "a" not in read(folder=tmp_path, external_steady_state=True).assignments


def test_saved_values_become_part_of_the_text(tmp_path):
    (tmp_path / "saved.txt").write_text("a 0.25\nb -1e-2\ny 3\nother 1\n")
    model = read(after="load_params_and_steady_state('saved.txt');", folder=tmp_path)
    for copy in (model, parse_model(model.text)):
        assert parameters(copy) == {"a": 0.25, "b": -0.01, "SE_e": 0, "SE_u": 0}
        assert copy.steady_state == {"y": 3}
