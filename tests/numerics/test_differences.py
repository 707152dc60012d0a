import numpy as np
import pytest

from dsgesens.errors import DsgesensError
from dsgesens.numerics.differences import derivatives, hessian
from dsgesens.numerics.line import Line
from dsgesens.numerics.optimiser import Bounds

DRAWS = np.random.default_rng(0).standard_normal(50_000)


def derivative(function, x, bounds=(-np.inf, np.inf), step=None):
    known = {}

    def at(point):
        assert bounds[0] <= point <= bounds[1]
        with np.errstate(all="ignore"):
            value = known.setdefault(point, np.atleast_1d(function(point)).astype(float))
        return value if np.isfinite(value).all() else DsgesensError(f"failed at {point}")

    box, start = Bounds(*np.array(bounds, float)[:, None]), np.array([x], float)
    line = Line(lambda ps: [at(p[0]) for p in ps], box, start, 0, np.ones_like(at(start[0])))
    return derivatives([line], [step])[0], len(known)


@pytest.mark.parametrize(
    ("function", "x", "bounds", "slope"),
    [
        (np.exp, 0.0, (-np.inf, np.inf), 1.0),
        (np.exp, 1e-14, (-np.inf, np.inf), 1.0),
        (np.exp, 1.0, (1, 2), np.e),
        (np.exp, 1.0, (0.999, 1), np.e),
        (np.log, 1e-12, (-np.inf, np.inf), 1e12),
        (np.log, 1e12, (-np.inf, np.inf), 1e-12),
        (lambda x: 1 / (1 - x), 0.9, (-np.inf, np.inf), 100.0),
        (lambda x: 1 / (1 - x), 0.995, (-np.inf, np.inf), 40_000.0),
        (lambda x: np.sqrt(1 - x), 0.9996, (-np.inf, np.inf), -25.0),
        (lambda x: np.sin(300 * x), 1.0, (-np.inf, np.inf), 300 * np.cos(300)),
        (lambda x: [1e15, x], 0.5, (-np.inf, np.inf), 1.0),
        (lambda x: 0.3 * x / x, 0.7, (-np.inf, np.inf), 0.0),
    ],
)
def test_smooth_functions_are_exact_and_raise_no_doubt(function, x, bounds, slope):
    found, _ = derivative(function, x, bounds)
    assert found.doubt is None and found.slope[-1] == pytest.approx(slope, rel=1e-7, abs=0)


def test_an_ordinary_function_costs_four_evaluations():
    assert derivative(np.exp, 1.0)[1] == derivative(np.exp, 1.0, step=0.01)[1] == 1 + 4


@pytest.mark.parametrize(
    ("function", "slope"),
    [
        (lambda x: np.round(np.exp(x), 3), np.e),
        (lambda x: np.mean(x > DRAWS), np.exp(-0.5) / np.sqrt(2 * np.pi)),
        (lambda x: np.exp(x) + 1e-4 * np.random.default_rng(hash(x)).standard_normal(3), np.e),
        (lambda x: x + np.round(x, 3), 2.0),  # smooth, to any small step
    ],
)
def test_rough_functions_get_a_wide_step_and_a_doubt(function, slope):
    found, _ = derivative(function, 1.0)
    assert "between steps of" in found.doubt
    np.testing.assert_allclose(found.slope, slope, rtol=0.05)


def test_a_step_that_is_too_small_to_see_anything_is_doubted():
    found, _ = derivative(lambda x: np.round(x, 3), 1.0, step=1e-6)
    assert found.slope == 0 and "is zero at a step of 1e-06" in found.doubt


@pytest.mark.parametrize("lower", [[-9, -9, -9], [0.5, -9, -9], [0.5, 1.5, -9]])
def test_second_differences_are_of_second_order_beside_bounds_too(lower):
    def evaluate(points):
        return [np.array([np.exp(a * b), np.sin(b * c)]) for a, b, c in points]

    a, b, c = x = np.array([0.5, 1.5, 2.0])
    e, s, co = np.exp(a * b), np.sin(b * c), np.cos(b * c)
    expected = np.array(
        [
            [b * b * e, (1 + a * b) * e, 0],
            [(1 + a * b) * e, a * a * e - 3 * c * c * s, 3 * (co - b * c * s)],
            [0, 3 * (co - b * c * s), -3 * b * b * s],
        ]
    )
    box, steps = Bounds(np.array(lower, float), np.full(3, 9.0)), dict.fromkeys(range(3), 1e-4)
    found = hessian(evaluate, box, x, steps, np.array([1.0, 3.0]))
    off = ~np.eye(3, dtype=bool)
    np.testing.assert_allclose(found[off], expected[off], atol=2e-6)
    np.testing.assert_allclose(np.diag(found), np.diag(expected), atol=3e-3)
