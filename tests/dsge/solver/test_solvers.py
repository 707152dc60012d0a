import numpy as np
import pytest
from oracle import RandomModel

import dsgesens as ds
from dsgesens.dsge.solver.cyclic_reduction import cyclic_reduction
from dsgesens.dsge.solver.first_order import WarmStart
from dsgesens.dsge.solver.gensys import gensys
from dsgesens.dsge.solver.interpreter import evaluate
from dsgesens.dsge.solver.policy import dense_jacobian
from dsgesens.estimation.posterior import bounds, required_priors


class BothSolvers:
    """For a linear model, whose Jacobian needs no steady state."""

    def __init__(self, model):
        self.evaluator = model._calibration.evaluator()
        self.nodes = self.evaluator.nodes(model.estimated)
        self.first = WarmStart.of(model.solve()._point)

    def __call__(self, x):
        program, values = self.evaluator.program, self.evaluator.inputs(self.nodes, x)
        evaluate(program.tape.code, values, len(values))
        s, entries = program.structure, values[program.structure.nodes]
        policy = np.empty((len(s.names), len(s.states) + s.shock_count))
        units, model = self.first.units, (s.rows, s.columns, entries, s.forward, s.states)
        solved = cyclic_reduction(*model, self.first.rule, units.entries, units.policy, policy)
        verdict = gensys(dense_jacobian(s, entries * units.entries), s.forward, s.states)
        return (policy / units.policy)[s.forward, : len(s.states)] if solved else None, verdict


def prior_draws(model, count, seed):
    random, estimated = np.random.default_rng(seed), model._definition.estimated
    columns = [[p.quantile(u) for u in random.random(count)] for p in required_priors(estimated)]
    draws = np.clip(np.array(columns).T, *np.array([bounds(p, True) for p in estimated]).T)
    draws[:, model.estimated.index("r_pi")] = random.uniform(0.6, 2.5, count)
    return draws


def test_fast_solver_agrees_with_gensys_on_prior_draws(smets_wouters):
    solvers, determinate, handed_over = BothSolvers(smets_wouters), 0, 0
    for x in prior_draws(smets_wouters, 3000, seed=0):
        rule, verdict = solvers(x)
        determinate += verdict.rule is not None
        if rule is not None:
            np.testing.assert_allclose(rule, verdict.rule, atol=1e-8 * np.abs(rule).max())
        else:
            handed_over += verdict.rule is not None
    assert 2000 < determinate < 2800
    assert handed_over < 0.005 * determinate


def test_verdicts_agree_up_to_the_border_of_determinacy(smets_wouters):
    solvers, position = BothSolvers(smets_wouters), smets_wouters.estimated.index("r_pi")
    for x in prior_draws(smets_wouters, 25, seed=1):
        low, high = -30.0, 3.0
        for _ in range(45):  # every step of the bisection is nearer the border
            x[position] = (low + high) / 2
            rule, verdict = solvers(x)
            assert rule is None or verdict.rule is not None
            low, high = (x[position], high) if verdict.rule is None else (low, x[position])
        x[position] = high + 0.01
        assert solvers(x)[0] is not None


@pytest.mark.parametrize("seed", range(8))
def test_responses_and_moments_match_time_iteration(load, seed):
    random = RandomModel(seed)
    steady, transition, impact, covariance, _ = random.solution(random.x)
    solution, n = load(random.text).solve(), random.size
    np.testing.assert_allclose(solution.steady_state, steady, atol=1e-12)
    powers = [np.linalg.matrix_power(transition, h) @ impact for h in range(300)]
    np.testing.assert_allclose(
        solution.irf("e0", 6), [0.8 * p[:n, 0] for p in powers[:6]], atol=1e-12
    )
    np.testing.assert_allclose(solution.irf("e1", 1, size=-2), [-2 * impact[:n, 1]], atol=1e-12)
    orthogonal = np.array(powers)[:, :n] @ np.linalg.cholesky(covariance)
    lagged = np.einsum("hik,hjk->ij", orthogonal[2:], orthogonal[:-2])
    np.testing.assert_allclose(solution.covariance(lag=2), lagged, atol=1e-11)
    for horizon in (None, 1, 3):
        variances = (orthogonal[:horizon] ** 2).sum(axis=0)
        shares = 100 * variances / variances.sum(axis=1, keepdims=True)
        np.testing.assert_allclose(solution.variance_decomposition(horizon), shares, atol=1e-8)


def test_simulation_is_seeded_and_stationary_from_its_first_row(load):
    solution = load("""
        var y; varexo e; model(linear); y = 1 + 0.9*y(-1) + e; end;
        varobs y; shocks; var e; stderr 1; var y; stderr 2; end;""").solve()
    assert solution.simulate(5, seed=3).equals(solution.simulate(5, seed=3))
    first = np.array([solution.simulate(1, seed=seed).iloc[0, 0] for seed in range(600)])
    assert first.mean() == pytest.approx(10, abs=0.4)
    assert first.std() == pytest.approx(np.sqrt(1 / 0.19 + 4), rel=0.09)


def test_long_leads_and_future_shocks(load):
    solution = load("""
        var x y; varexo e;
        model(linear); x = 0.5*x(-1) + e; y = x(+3) + e(+2) + x(-3); end;""").solve()
    expected = [0.125 * 0.5**h + (0.5 ** (h - 3) if h >= 3 else 0) for h in range(6)]
    np.testing.assert_allclose(solution.irf("e", 6, size=1)["y"], expected)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_units_of_variables_do_not_change_the_verdict(load, unit):
    model = load(f"""
        var x y; varexo e;
        model(linear); x = 0.5*x(-1) + e; y/{unit} = 0.9*y(+1)/{unit} + x; end;""")
    assert model.solve().irf("e", 1, size=1)["y"][0] == pytest.approx(unit / 0.55)


@pytest.mark.parametrize(
    ("equations", "message"),
    [
        (
            "x = 0.5*x(-1) + e; y = 2*y(+1) + x;",
            r"indeterminacy.*: 0\..*variables: 1\..*0\.5, 0\.5",
        ),
        ("x = 1.5*x(-1) + e; y = 0.5*y(+1) + x;", r"no stable solution.*: 2\..*: 1\..*1\.5, 2"),
        ("x = 1.5*x(-1) + e; y = 2*y(+1);", "rank condition fails"),
        ("x = y + e; 2*x = 2*y + 2*e;", r"do not determine x, y.*equation 1.*equation 2"),
        ("x = y(+1) + e; 2*x(-1) = 2*y;", r"do not determine x, y"),
        ("x = e; y = sqrt(x);", r"model.mod:1: equation 2 has no finite derivative.* x "),
    ],
)
def test_failures_are_explained(load, equations, message):
    with pytest.raises(ds.DsgesensError, match=f"(?s){message}"):
        load(f"var x y; varexo e; model; {equations} end;").solve()


def test_a_point_without_a_solution_is_minus_infinity(smets_wouters):
    likelihood = smets_wouters.likelihood(smets_wouters.solve().simulate(20, seed=0))
    for name, value in [("r_pi", 0.5), ("rho_a", 1.1), ("alpha", -1), ("psi", 0), ("rho", np.nan)]:
        x = likelihood.values
        x[likelihood.names.index(name)] = value
        assert likelihood(x) == likelihood.value_and_grad(x)[0] == -np.inf


def test_any_point_gives_a_number_or_minus_infinity(smets_wouters):
    likelihood = smets_wouters.likelihood(smets_wouters.solve().simulate(20, seed=0))
    random = np.random.default_rng(0)
    for _ in range(400):
        x = likelihood.values
        x[random.integers(0, len(x), 2)] = random.choice([0, 1, -1, 1e-300, 1e300, 1e8, 0.5], 2)
        value, gradient = likelihood.value_and_grad(x)
        assert value < np.inf and likelihood(x) < np.inf and np.isfinite(gradient).all()
