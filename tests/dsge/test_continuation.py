import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dsgesens as ds
from dsgesens.dsge.solver import steady_state
from dsgesens.dsge.solver.evaluator import Evaluator

# The steady state is c, and Newton's method finds it only from within 1.4.
FAR = """
var x y; varexo e; parameters c; c = 0;
model; atan(x - c) = e; y = x; end;
shocks; var e = 1; end; varobs y;
"""
DATA = pd.DataFrame({"y": [0.3, -1.0, 2.0]})


def test_a_far_steady_state_is_followed_with_no_search(load, monkeypatch):
    likelihood = load(FAR).likelihood(DATA, ["c"])
    likelihood([0.0])
    monkeypatch.delattr(steady_state, "_attempts")
    for c in (9.0, -5.0, 0.5):
        value, gradient = likelihood.value_and_grad([c])
        assert value == pytest.approx(stats.norm(c).logpdf(DATA["y"]).sum(), rel=1e-12)
        assert gradient[0] == pytest.approx((DATA["y"] - c).sum(), rel=1e-10)


def test_where_it_cannot_be_followed_the_search_decides(load):
    text = FAR.replace("atan(x - c) = e", "x^2 = 1 - c + e") + "initval; x = 1; y = 1; end;"
    likelihood = load(text).likelihood(DATA, ["c"])
    likelihood([0.0])
    assert likelihood([2.0]) == -np.inf
    with pytest.raises(ds.DsgesensError, match="no steady state was found"):
        likelihood.information([2.0])


# The steady states are a - 1 and a + 1. At any a above 1, a search from initval finds the first.
TWO = """
var x; varexo e; parameters a k; a = 0; k = 1;
model; (x - a)^2 = k + e; end; initval; x = 1; end;
shocks; var e = 1; end; varobs x; estimated_params; a, {}; end;
"""
NEAR_SIX = pd.DataFrame({"x": 6 + np.tile([-0.5, 0.5], 20)})


@pytest.mark.parametrize("start", [0, 3])
def test_a_fit_keeps_the_steady_state_that_follows_from_the_files_own(load, tmp_path, start):
    model = load(TWO.format(start))
    fit = ds.estimate(model, NEAR_SIX)
    fit.save(tmp_path / "fit.json")
    given = ds.estimate(model, NEAR_SIX, at={"a": 5})
    for each in (fit, ds.load_fit(tmp_path / "fit.json"), given):
        assert each.estimates["a"] == pytest.approx(5, abs=1e-5)
        assert each.loglikelihood == pytest.approx(stats.norm(6, 0.5).logpdf(NEAR_SIX).sum())
        assert each.model.solve().steady_state["x"] == pytest.approx(6, abs=1e-5)
        # The mean is a + sqrt(k).
        assert ds.audit(each).exact_sensitivity().loc["a", "k"] == pytest.approx(-0.5, abs=1e-5)


def test_a_derived_parameter_that_is_given_a_value_keeps_the_steady_state(load):
    text = TWO.format(0).replace("a k; a = 0;", "a k b; b = 0; a = 2*b;").replace("a, 0", "k, 1")
    assert load(text).with_parameters({"a": 5}).solve().steady_state["x"] == pytest.approx(6)


def test_a_fit_whose_steady_state_cannot_be_found_again_is_refused(load, monkeypatch):
    monkeypatch.setattr(Evaluator, "branch", None)
    with pytest.raises(ds.DsgesensError, match=r"several steady states.* x = 6, .* leads to 4\."):
        ds.estimate(load(TWO.format(0)), NEAR_SIX, starts=1)


def test_a_steady_state_is_followed_across_a_singular_point(load, monkeypatch):
    text = FAR.replace("atan(x - c) = e", "(1 - c)*atan(x - c) = e")
    likelihood = load(text).likelihood(DATA, ["c"])
    monkeypatch.delattr(steady_state, "_attempts")
    assert likelihood([9.0]) == pytest.approx(stats.norm(9, 1 / 8).logpdf(DATA["y"]).sum())
