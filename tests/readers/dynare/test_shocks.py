import pytest
from model_text import parameters, read, refusal, text_with, value

from dsgesens.readers.dynare import parse_model

VALUES = "a = 0.5; b = 0.2;"


def covariance(model, **moved):
    entries = model.shock_covariance
    return [
        value(model, entries[key], moved) if key in entries else 0
        for key in (("e", "e"), ("e", "u"), ("u", "u"))
    ]


@pytest.mark.parametrize(
    ("blocks", "expected"),
    [
        ("", [0, 0, 0]),
        ("shocks; corr u, e = 0.5; var e = 4; var u; stderr -3; end;", [4, 3, 9]),
        ("shocks; var e = 4; var u = 9; var e, u = -1; end;", [4, -1, 9]),
        ("shocks; var e = 4; end; shocks; var u = 9; end;", [4, 0, 9]),
        ("shocks; var e = 4; end; shocks(overwrite); var u = 9; end;", [0, 0, 9]),
        (
            "shocks; var e = 4; var u = 9; corr e, u = 0.5; end; shocks; var u = 16; end;",
            [4, 3, 16],
        ),
        ("shocks; var e = 4; end; stoch_simul; shocks; var e = 1; end;", [4, 0, 0]),
        ("Sigma_e = [4 (-2*a); 9];", [4, -1, 9]),
        ("sigma_e = [4; -1, 9];", [4, -1, 9]),
        ("M_.Sigma_e = [4 1; 1 9];", [4, 1, 9]),
        ("shocks; var e = 4; end;\nM_.Sigma_e(2, 2) = 2*M_.Sigma_e(1, 1);", [4, 0, 8]),
    ],
)
def test_covariances(blocks, expected):
    assert covariance(read(VALUES, blocks)) == pytest.approx(expected, rel=1e-14)


def test_deviations_are_numbers_or_follow_their_parameter():
    model = read(VALUES, "shocks; var e; stderr 1; var u = a^2; end;")
    assert model.assignments["SE_e"] == 1
    assert parameters(model, a=0.25)["SE_u"] == 0.25


def test_as_a_deviation_is_estimated_dynare_holds_what_the_file_gave():
    estimated = "estimated_params; stderr e, 2; end;"
    for line, expected in (("corr e, u = 0.5;", 6), ("var e, u = 3;", 3)):
        model = read(VALUES, f"shocks; var e = 4; var u = 9; {line} end; {estimated}")
        assert covariance(model, SE_e=4.0) == [16, expected, 9]


def test_a_calibrated_covariance_gives_a_correlation_of_its_own():
    model = read(VALUES, "shocks; var e = 4; var u = 9; var e, u = 3; end;")
    assert model.assignments["CC_e_u"] == 0.5


def test_given_values_set_deviations_and_correlations():
    values = {"SE_e": 2, "SE_u": 3, "CC_u_e": 0.5, "SE_EOBS_x": 0.1}
    model = read(VALUES, "varobs x; shocks(overwrite); var e = 1; end;", values=values)
    assert covariance(model) == [4, 3, 9]
    assert value(model, model.measurement_covariance["x", "x"]) == pytest.approx(0.01)


def test_a_parameter_may_bear_the_name_of_the_deviation_that_it_is():
    text = text_with(f"{VALUES} parameters SE_e; SE_e = 2;", "shocks; var e; stderr SE_e; end;")
    model = parse_model(text)
    assert (model.parameters, covariance(model)) == (("a", "b", "SE_e", "SE_u"), [4, 0, 0])
    assert "Rename it" in refusal(text.replace("stderr SE_e", "stderr 1"))
    assert "Rename it" in refusal(text.replace("var e; stderr", "var u; stderr"))


def test_measurement_errors():
    model = read(VALUES, "shocks; var y = 4; var x; stderr 3; corr y, x = 0.5; end; varobs x y;")
    assert model.parameters[2:] == ("SE_e", "SE_u", "SE_EOBS_x", "SE_EOBS_y", "CC_EOBS_y_x")
    entries = {key: value(model, entry) for key, entry in model.measurement_covariance.items()}
    assert entries == {("x", "x"): 9, ("y", "y"): 4, ("x", "y"): 3}


def test_a_deterministic_path_is_ignored_with_a_warning():
    model = read(VALUES, "shocks; var e; periods 1:4; values 0.1; end;")
    assert covariance(model) == [0, 0, 0]
    assert "is ignored" in model.warnings[0]


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ("var z = 1;", "'z' is not declared"),
        ("var e = -1;", "variance of 0 or more"),
        ("var e; var u; stderr 1;", "must follow 'var e;'"),
        ("var y = 1;", "not in 'varobs'"),
        ("var e = 1; var u = 1; var e, u = 2;", "outside -1 to 1"),
        ("var e; stderr sigma;", "'SE_e' has no value"),
        ("var e = 1; var u = 1; corr e, u = rho;", "'CC_e_u' has no value"),
        ("corr e, y = 0.1;", "two different shocks"),
    ],
)
def test_refusals(rows, expected):
    assert expected in refusal(text_with(VALUES, f"shocks; {rows} end;"))
