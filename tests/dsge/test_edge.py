"""Fits whose likelihood rises up to where the model has none."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import dsgesens as ds

pytestmark = pytest.mark.filterwarnings("ignore::dsgesens.DsgesensWarning")
# Determinacy needs resp + out*(1 - disc)/slope > 1. In the second form that is a plain bound.
NK = """var gap infl rate dem cost; varexo ed ec er; parameters disc slope resp out rho excess;
disc = 0.9; slope = 0.1; resp = 1.5; out = 0.1; rho = 0.8; excess = 0.5;
model(linear); # response = {response};
gap = gap(+1) - (rate - infl(+1)) + dem; infl = disc*infl(+1) + slope*gap + cost;
rate = response*infl + out*gap + er; dem = rho*dem(-1) + ed; cost = rho*cost(-1) + ec; end;
estimated_params; {line}; out, 0.1, -1, 1; slope, 0.1, 0.01, 1; rho, 0.7, 0, 0.99;
stderr ed, 0.3, 0, 9; stderr ec, 0.2, 0, 9; stderr er, 0.2, 0, 9; end; varobs gap infl rate;"""
FREE = NK.format(response="resp", line="resp, 1.5, -9, 9")
BOUNDED = NK.format(response="1 - out*(1 - disc)/slope + excess", line="excess, 0.5, 5e-5, 9")


def test_the_fit_and_the_findings_follow_a_curved_edge_of_determinacy(load, request):
    data = pd.read_csv(request.config.rootpath / "tests/cases/edge_no_findings/data.csv")

    def within_bounds(disc):  # from the side of the higher of its two optima
        model = load(BOUNDED).with_parameters({"disc": disc, "slope": 0.012, "out": 0.03})
        return ds.estimate(model, data, starts=1)

    fit, bounded = ds.estimate(load(FREE), data), within_bounds(0.9)
    assert ds.estimate(load(FREE), data, starts=1).loglikelihood == fit.loglikelihood
    assert "excess" in bounded.at_bounds and not fit.converged
    assert "edge of determinacy" in fit.warnings[0]
    shared = bounded.estimates.index[1:]
    assert fit.loglikelihood == pytest.approx(bounded.loglikelihood, abs=5e-3)
    assert_allclose(fit.estimates[shared], bounded.estimates[shared], rtol=2e-3, atol=1e-4)

    [found] = ds.audit(fit, ["disc"]).to_dict()["confirmed"]
    again = within_bounds(0.9 + found["shift"])
    name = found["estimate"]
    assert found["actual"] == pytest.approx(again.estimates[name] - bounded.estimates[name], 1e-2)


def test_the_findings_on_the_edge_are_those_with_the_response_held_there(case):
    fit = ds.estimate(case("edge_no_findings"))
    audit = ds.audit(fit)
    results = audit.to_dict()
    assert [move["calibrated"] for move in results["confirmed"]] == ["slope", "disc"]
    assert results["confirmation_notes"] == [] and "follows that edge" in " ".join(
        str(audit).split()
    )
    held = fit._objective().estimating(fit.estimates.index[1:]).at({"resp": 1 + 1e-5})
    before, after = (held.at({"slope": slope}).maximise().estimates for slope in (0.1, 0.12))
    move = results["confirmed"][0]
    assert move["actual"] == pytest.approx(after[move["estimate"]] - before[move["estimate"]], 1e-2)
    assert audit.exact_sensitivity().isna().all(axis=None)


WALLED = """var y; varexo e; parameters rho mu gain; rho = 0.5; mu = 0; gain = 1;
model; y = (1 - rho)*mu + rho*y(-1) + gain*e + {wall}; end;
estimated_params; rho, 0.3, 0, 0.99; {line} stderr e, 0.5, 0.01, 9; end; varobs y;"""


@pytest.mark.parametrize("wall", ["1e-30*log(1 - mu)", "-(1 - rho)*3*max(mu - 1, 0)"])
def test_one_estimate_at_a_wall_or_a_kink_is_held_and_the_rest_audited(load, wall):
    data = {"y": 2 + np.convolve(np.random.default_rng(0).normal(size=81), [1, 0.5], "valid")}
    fit = ds.estimate(load(WALLED.format(wall=wall, line="mu, 0, -9, 9;")), data, starts=1)
    fixed = ds.estimate(load(WALLED.format(wall=0, line=""), parameters={"mu": 1}), data)
    assert fit.estimates["mu"] == pytest.approx(1, abs=2e-3) and not fit.converged
    audit, expected = ds.audit(fit), ds.audit(fixed, ["gain"])
    assert list(audit.to_dict()["awkward"]) == ["mu"] and "mu held" in " ".join(str(audit).split())
    assert_allclose(audit.exact_sensitivity(), expected.exact_sensitivity(), rtol=2e-3, atol=1e-4)
    [found], [wanted] = (each.to_dict()["confirmed"] for each in (audit, expected))
    assert found["actual"] == pytest.approx(wanted["actual"], rel=2e-3)
