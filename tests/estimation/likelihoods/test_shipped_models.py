"""The shipped models as a user's functions, against values computed without our algebra."""

import numpy as np
import pandas as pd
import pytest

import dsgesens as ds
from dsgesens.parallel import Running

pytestmark = pytest.mark.filterwarnings("error::dsgesens.DsgesensWarning")


def problem_of(name, form, expected, data=None):
    model, solved = ds.load_model(name), {}
    observed = [model.variables.index(each) for each in model.observables]

    def solution(p):
        if (key := tuple(p.values())) not in solved:
            solved[key] = model.with_parameters(p).solve()
        return solved[key]

    def state_space(p):
        found = solution(p)
        states, policy = found._states, found._point.policy
        kept = list(dict.fromkeys([*states, *observed]))
        transition = np.zeros((len(kept), len(kept)))
        transition[:, : len(states)] = policy[kept, : len(states)]
        loadings = policy[kept, len(states) :] * np.sqrt(
            np.diag(found._implied.shock_covariance.value)
        )
        return transition, loadings, np.equal.outer(observed, kept)

    def moving_average(p):
        transition, responses, observation = state_space(p)
        responses = responses[None]
        for _ in range(10):
            responses = np.concatenate([responses, transition @ responses])
            transition = transition @ transition
        return observation @ responses

    names = expected["estimated"] + expected["calibrated"]
    return ds.LikelihoodProblem(
        model.parameters[names],
        expected["estimated"],
        data,
        means=lambda p: solution(p).steady_state[model.observables],
        **{form: {"state_space": state_space, "moving_average": moving_average}[form]},
    )


@pytest.mark.parametrize("form", ["moving_average", "state_space"])
@pytest.mark.parametrize("name", ["small_nk", "smets_wouters"])
def test_reference_gains(name, form, reference):
    expected = reference(name)
    audit = ds.audit(problem_of(name, form, expected), periods=expected["periods"], workers=1)
    assert audit.gains().to_dict() == pytest.approx(expected["gain"], abs=0.005)
    for table, key, tolerance in [
        (audit.gains("each"), "gain_each", 0.005),
        (audit.gains("pairwise"), "gain_pairwise", 0.005),
        (audit.sensitivity("sd"), "sensitivity_sd", 2e-4),
    ]:
        theirs = pd.DataFrame(expected[key]).T.loc[table.index, table.columns]
        np.testing.assert_allclose(table, theirs, atol=tolerance)


@pytest.mark.parametrize("form", ["moving_average", "state_space"])
def test_reference_loglikelihood_with_gaps(form, reference, us_data):
    expected, gappy = reference("smets_wouters"), us_data[-156:].copy()
    gappy.iloc[:20, gappy.columns.get_loc("dw")] = np.nan
    gappy.iloc[100] = np.nan
    value = problem_of("smets_wouters", form, expected, gappy)._objective(Running())
    assert value.value() == pytest.approx([*expected["loglikelihood"].values()][2], abs=1e-6)
