import os
import subprocess
import sys

import numba
import numpy as np
import pytest
import scipy.linalg

from dsgesens.numerics.elimination import solve_in_place
from dsgesens.numerics.products import multiply, multiply_add
from dsgesens.numerics.stein import solve_lyapunov, solve_stein
from dsgesens.numerics.tiles import LANES

VIEW = numba.float64[:, :]


@numba.njit(numba.void(VIEW, VIEW, VIEW, VIEW, VIEW))
def both_products(plain, added, addend, a, b):
    multiply(plain, a, b)
    multiply_add(added, addend, -2.0, a, b)


def test_products_of_any_shape_and_layout_stay_inside_their_output():
    random = np.random.default_rng(0)

    def operand(rows, columns):
        if random.random() < 0.4:
            return random.normal(size=(columns + 2, rows + 3))[1:-1, 1:-2].T
        return random.normal(size=(rows + 2, columns + 3))[1:-1, 1:-2]

    for case in range(1500):
        rows, depth, columns = random.integers(0, random.choice([4, 12, 70]), 3)
        depth = 500 if case % 100 == 0 else depth
        a, b = operand(rows, depth), operand(depth, columns)
        frames = random.normal(size=(3, rows + 2, columns + 9))
        expected, inside = frames.copy(), np.s_[1:-1, 1:-8]
        addend = int(random.integers(1, 3))  # the output itself, or another array
        expected[0][inside], expected[1][inside] = a @ b, frames[addend][inside] - 2 * a @ b
        both_products(frames[0][inside], frames[1][inside], frames[addend][inside], a, b)
        np.testing.assert_allclose(frames, expected, atol=1e-11)


@pytest.mark.parametrize("features", ["", "+avx2,+fma"])
def test_products_on_other_processors(features, tmp_path):
    if features and not LANES:
        pytest.skip("this processor has no AVX2")
    test = f"{__file__}::test_products_of_any_shape_and_layout_stay_inside_their_output"
    other = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": features}
    other["NUMBA_CACHE_DIR"] = str(tmp_path)
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", test]
    finished = subprocess.run(command, env=os.environ | other, capture_output=True, text=True)
    assert "1 passed" in finished.stdout, finished.stdout


def test_elimination_ignores_the_units_of_rows():
    random = np.random.default_rng(1)
    for size in (1, 3, 30):
        matrix = random.normal(size=(size, size + 4)) * (random.random((size, size + 4)) < 0.5)
        matrix[:, :size] += np.eye(size)[random.permutation(size)]
        expected = np.linalg.solve(matrix[:, :size], matrix[:, size:])
        matrix *= 10.0 ** random.integers(-12, 12, (size, 1))
        assert solve_in_place(matrix) > 1e-6
        np.testing.assert_allclose(matrix[:, size:], expected, atol=1e-10)


@pytest.mark.parametrize("entry", [6.0, np.nan])
def test_elimination_reports_what_it_cannot_solve(entry):
    assert not solve_in_place(np.array([[1.0, 2.0, 1.0], [3.0, entry, 1.0]])) > 1e-12


def test_stein_and_lyapunov():
    random = np.random.default_rng(2)
    left, right = random.normal(size=(4, 4)), random.normal(size=(6, 6))
    left *= 0.9999 / np.abs(np.linalg.eigvals(left)).max()
    right /= np.abs(np.linalg.eigvals(right)).max()
    constants = random.normal(size=(3, 4, 6))
    solutions = constants.copy()
    assert solve_stein(left, right, solutions) > 0
    np.testing.assert_allclose(solutions, constants + left @ solutions @ right, atol=1e-8)
    covariance = np.eye(4)[None].copy()
    solve_lyapunov(left, covariance)
    np.testing.assert_allclose(covariance[0], scipy.linalg.solve_discrete_lyapunov(left, np.eye(4)))
    assert solve_lyapunov(left * 1.001, covariance) == -1
