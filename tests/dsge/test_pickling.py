"""What workers are sent gives the same bits there."""

import hashlib
import pickle

import numpy as np
import pytest

import dsgesens as ds
from dsgesens.parallel import run_tasks
from dsgesens.readers.shipped import DESCRIPTIONS

GROWTH = """
var c k z; varexo e; parameters alpha beta delta rho twice;
alpha = 0.33; beta = 0.99; delta = 0.025; rho = 0.9; twice = delta + 1e-3 + delta - 1e-3;
model;
1/c = beta/c(+1)*(alpha*z(+1)*k^(alpha - 1) + 1 - twice/2);
k = z*k(-1)^alpha - c + (1 - delta)*k(-1);
log(z) = rho*log(z(-1)) + e;
end;
initval; k = 28; c = 2.3; z = 1; end;
shocks; var e; stderr 0.01; end;
varobs c;
estimated_params; rho, 0.9, 0, 0.999; end;
"""


def steady_state(p):
    k = (p["alpha"] / (1 / p["beta"] - 1 + p["delta"])) ** (1 / (1 - p["alpha"]))
    return {"k": k, "c": k ** p["alpha"] - p["delta"] * k, "z": 1.0}


def bits(model, **options):
    data = model.solve().simulate(30, seed=0)
    likelihood = model.likelihood(data, model.estimated + model.calibrated, **options)
    value, gradient = likelihood.value_and_grad(likelihood.values)
    return hashlib.sha256(np.concatenate([np.ravel(data), [value], gradient])).hexdigest()


def lowered_again(model):
    model._calibration._origins.clear()
    return bits(model)


def test_shipped_models_in_another_process():
    models = [ds.load_model(name) for name in DESCRIPTIONS]
    # As tasks here too: outside one, BLAS may have more threads, and round in another order.
    here = [outcome.result() for outcome in run_tasks(bits, models, workers=1)]
    for function in (bits, lowered_again):
        there = [outcome.result() for outcome in run_tasks(function, models, workers=2)]
        assert there == here


@pytest.mark.filterwarnings("ignore:The given steady state")
@pytest.mark.parametrize("function", [None, steady_state], ids=["numerical", "function"])
def test_a_model_that_is_changed_on_the_worker(load, function):
    def changed(model):
        return bits(model.with_parameters({"twice": 0.05}), loglinear=True)

    model = load(GROWTH, steady_state=function)
    assert run_tasks(changed, [model, model], workers=2)[0].result() == changed(model)


def test_expressions_are_not_evaluated_on_the_way(smets_wouters):
    assert pickle.loads(pickle.dumps(smets_wouters))._definition == smets_wouters._definition


def test_fits_audits_solutions_and_likelihoods(quickstart_fit):
    fit, model = quickstart_fit, quickstart_fit.model
    used, unused = model.likelihood(fit.data), model.likelihood(fit.data)
    used(0.99 * used.values)
    copies = pickle.loads(pickle.dumps((fit, ds.audit(fit), model.solve(), used)))
    assert ds.audit(copies[0]).to_dict() == copies[1].to_dict() == ds.audit(fit).to_dict()
    assert copies[2].simulate(9, seed=1).equals(model.solve().simulate(9, seed=1))
    x = 0.98 * used.values
    np.testing.assert_array_equal(copies[3].value_and_grad(x)[1], unused.value_and_grad(x)[1])


def test_starts_on_workers_give_the_serial_fit():
    model = ds.load_model("quickstart")
    fits = [ds.estimate(model, starts=4, workers=workers).to_dict() for workers in (1, 2)]
    assert fits[0] == fits[1]


def test_moment_problems_and_their_fits():
    def moments(p):
        return [p["a"] * p["c"], np.exp(p["a"]), p["a"] + p["c"]]

    problem = ds.MomentProblem(moments, [0.4, 2, 1.3], {"a": 1, "c": 0.5}, ["a"], None, [1, 2, 3])
    fit = ds.estimate(problem)
    assert run_tasks(ds.estimate, [problem] * 2, workers=2)[0].result().to_dict() == fit.to_dict()
    audited = run_tasks(ds.audit, [fit] * 2, workers=2)[0].result()
    assert audited.to_dict() == ds.audit(fit).to_dict()
