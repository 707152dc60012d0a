"""A negligible effect counts as none. A small unit, a value near 0 or a weak effect does not."""

import numpy as np
import pytest
from rescaling import Scalable

import dsgesens as ds

pytestmark = pytest.mark.filterwarnings("ignore::dsgesens.DsgesensWarning")


def test_shock_with_a_loading_far_in_the_tail_is_held(case):
    with pytest.warns(ds.DsgesensWarning, match="rho_risk and SE_e_risk have no effect"):
        results = ds.audit(ds.estimate(case("negligible_shock_sd")), confirm=False).to_dict()
    assert results["without_effect"] == ["rho_risk", "SE_e_risk"]
    assert results["sd"] == pytest.approx({"rho": 0.0836, "SE_e": 0.0766}, abs=5e-5)
    assert ["zscore"] in results["unidentified"]


def silent(load, equation, parameters, seed, estimated=None):
    scalable = Scalable(
        f"x = rho*x(-1) + e + {equation}; z = persistence*z(-1) + u;",
        *({"e": 0.9, "u": 0.3}, {"rho": 0.6, "persistence": 0.3} | parameters, "x"),
        estimated or {},
    )
    model = load(scalable.text(scalable.factors(seed)))
    information = model.information(100, ["rho", "SE_e", "persistence", "SE_u", *parameters])
    return set(information.index[np.diag(information) == 0])


@pytest.mark.parametrize("seed", [None, 0, 1, 2])
class TestInAnyUnits:
    @pytest.mark.parametrize("loading", [1e-32, 1e-12, 1e-6, 1e-3])
    def test_a_shock_that_barely_reaches_the_data(self, load, loading, seed):
        assert silent(load, f"{loading:.40f}*z", {}, seed) == {"persistence", "SE_u"}

    def test_a_weak_shock_is_kept(self, load, seed):
        assert not silent(load, "0.03*z", {}, seed)

    @pytest.mark.parametrize("value", [0.0, 1e-30, 1e-12, 1e-6])
    def test_a_calibrated_value_near_zero_is_kept(self, load, value, seed):
        assert not silent(load, "z + g*x(-2) + m", {"g": value, "m": value}, seed)

    @pytest.mark.parametrize("line", [(0.0,), (0.0, 0.5), (0.0, -1, 1)])
    def test_an_estimate_that_is_zero_but_for_rounding_is_kept(self, load, line, seed):
        scalable = Scalable("x = m + e;", {"e": 0.9}, {"m": 1e-18}, "x", {"m": line})
        factors = scalable.factors(seed)
        model = load(scalable.text(factors)).with_parameters({"m": 1e-18 * factors["m"]})
        found = model.information(81, ["m"]).iloc[0, 0] * factors["m"] ** 2
        assert found == pytest.approx(100)

    @pytest.mark.parametrize("estimated", [{}, {"g": (1.0, 0.5)}, {"g": (1.0, 0, 2)}])
    def test_a_coefficient_with_a_tiny_factor(self, load, estimated, seed):
        equation = f"z + {1e-32:.40f}*g*x(-1)"
        assert silent(load, equation, {"g": 1.0}, seed, estimated) == {"g"}


def test_a_shock_with_a_tiny_loading_can_be_observed_itself(load):
    model = load("""
        var x z; varexo e u; parameters rho; rho = 0.5;
        model(linear); x = 0.5*x(+1) + 0.2*x(-1) + e + normpdf(12)*z; z = rho*z(-1) + u; end;
        shocks; var e = 1; var u; stderr 0.1; end; varobs x z;""")
    expected = 2 * 0.25 / 0.75**2 + 49 / 0.75
    assert model.information(50, ["rho"]).iloc[0, 0] == pytest.approx(expected)
