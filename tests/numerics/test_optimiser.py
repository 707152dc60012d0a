import numpy as np
import pytest
import scipy.optimize

from dsgesens.numerics.optimiser import Bounds, maximise, quadratic_step


@pytest.mark.parametrize("seed", range(30))
def test_quadratic_step_is_bounded_least_squares(seed):
    random = np.random.default_rng(seed)
    design, target = random.normal(size=(9, 6)), 3 * random.normal(size=9)
    low, high = -random.random(6) * (random.random(6) < 0.7), random.random(6)
    high[0] = np.inf
    expected = scipy.optimize.lsq_linear(design, target, (low, high), method="bvls").x
    found = quadratic_step(design.T @ design, design.T @ target, low, high)
    np.testing.assert_allclose(found, expected, atol=1e-10)


def run(objective, start, lower, upper):
    box = Bounds(np.array(lower, float), np.array(upper, float))
    identity = np.eye(len(start))
    return maximise(
        objective, lambda x: identity, np.array(start, float), box, 500, lambda *_: None
    )


def valley(x):
    if x[1] < -0.5:
        return -np.inf, np.zeros(2)
    return -scipy.optimize.rosen(x), -scipy.optimize.rosen_der(x)


def test_rosenbrock_with_a_hole_and_a_bound():
    free = run(valley, [-1.2, 1], [-5, -5], [5, 5])
    assert free.failure is None and free.x == pytest.approx([1, 1], abs=1e-5)
    bounded = run(valley, [-1.2, 1], [-5, -5], [0.5, 5])
    assert bounded.x[0] == 0.5 and bounded.x[1] == pytest.approx(0.25, abs=1e-6)


def test_leaves_a_bound_where_the_gradient_vanishes():
    result = run(lambda x: (-((x[0] ** 2 - 1) ** 2), -4 * x * (x**2 - 1)), [0], [0], [5])
    assert result.x == pytest.approx([1], abs=1e-5)


def test_a_wall_is_not_convergence():
    result = run(lambda x: (x[0] if x[0] < 1 else -np.inf, np.ones(1)), [0], [0], [5])
    assert "no step improves" in result.failure
