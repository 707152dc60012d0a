from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import dsgesens as ds
from dsgesens.dsge.fit import fitted_likelihood
from dsgesens.dsge.information import KalmanSurface
from dsgesens.estimation.objective import SearchSettings
from dsgesens.estimation.problem import objective_behind
from dsgesens.estimation.search import reestimate
from dsgesens.parallel import Running

pytestmark = pytest.mark.filterwarnings("ignore::dsgesens.DsgesensWarning")


def limited(objective, most):
    return replace(objective, search=SearchSettings(max_evaluations=most))


@pytest.fixture
def calls(monkeypatch):
    counts = dict.fromkeys(["value", "value_and_gradient", "information"], 0)

    def counting(name, method):
        def counted(*arguments, **options):
            counts[name] += 1
            return method(*arguments, **options)

        return counted

    for name in counts:
        monkeypatch.setattr(KalmanSurface, name, counting(name, getattr(KalmanSurface, name)))
    return counts


@pytest.fixture(scope="module")
def shifted(quickstart_fit):
    return fitted_likelihood(quickstart_fit).prepared()[0].at({"sigma": 2.0})


@pytest.mark.parametrize("most", [1, 10, 20, 35])
def test_a_search_stops_at_its_budget_with_its_best_point(shifted, calls, most):
    found = limited(shifted, most).maximise()
    used = calls["value"] / 3 + calls["value_and_gradient"] + 13 * calls["information"]
    assert found.is_spent and f"budget of {most} evaluations" in found.failure
    assert found.evaluations == np.ceil(used) <= most
    assert found.value == pytest.approx(found.objective.value())
    assert found.value >= shifted.as_given().value


def test_a_budget_that_suffices_changes_nothing(shifted):
    free = shifted.maximise()
    found = limited(shifted, free.evaluations).maximise()
    assert (found.failure, found.is_spent, found.estimates) == (None, False, free.estimates)
    assert limited(shifted, free.evaluations - 1).maximise().is_spent


def test_the_tries_of_a_re_estimation_share_one_budget(shifted):
    def tried(most):
        search = SearchSettings(max_iterations=2, max_evaluations=most)
        return reestimate(replace(shifted, search=search), {}, {"h": 0.1})

    one = replace(shifted, search=SearchSettings(max_iterations=2)).maximise({"h": 0.1}).evaluations
    assert tried(None).evaluations > one + 20
    assert one < tried(one + 20).evaluations <= one + 20
    assert tried(15).is_spent and tried(15).evaluations <= 15


def test_rejected_points_are_not_differentiated(case, calls):
    """Against the edge of determinacy, nearly every trial fails."""
    ds.estimate(case("determinacy_edge"), starts=1)
    assert calls["value"] > 2 * calls["value_and_gradient"]


def test_a_likelihood_of_a_users_has_a_budget_too():
    y = pd.Series(np.random.default_rng(0).normal(3, 2, 50))
    problem = ds.LikelihoodProblem(
        contributions=lambda p: -np.log(p["s"]) - (y - p["m"]) ** 2 / 2 / p["s"] ** 2,
        parameters={"m": 0.0, "s": 1.0},
        estimated=["m", "s"],
        bounds={"s": (0.01, 100)},
    )
    objective = objective_behind(problem, Running(1))
    free = objective.maximise()
    assert free.failure is None and not free.is_spent
    for most in range(1, free.evaluations):
        found = limited(objective, most).maximise()
        assert found.is_spent and found.evaluations <= most
