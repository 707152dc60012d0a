"""Moment problems that several test files share."""

import warnings

import numpy as np

import dsgesens as ds

TIMES = np.linspace(0.2, 2, 6)
TRUTH = {"a": 2.0, "b": 0.7, "c": 0.1, "d": 0.3}
MISFIT = np.array([0.3, -0.2, 0.25, -0.3, 0.1, 0.2])


def curve(p):
    a, b, c, d = (p[name] for name in "abcd")
    return a * np.exp(-b * TIMES) + c * a * TIMES**2 + np.sin(d * b * TIMES)


def curve_jacobian(p):
    a, b, c, d = (p[name] for name in "abcd")
    decay, wave = np.exp(-b * TIMES), TIMES * np.cos(d * b * TIMES)
    columns = [decay + c * TIMES**2, -a * TIMES * decay + d * wave, a * TIMES**2, b * wave]
    return np.column_stack(columns)


def curve_problem(function=curve, misfit=1.0, estimated=("a", "b"), values=None, **options):
    start = TRUTH | {"a": 1.0, "b": 1.0} | (values or {})
    return ds.MomentProblem(function, curve(TRUTH) + misfit * MISFIT, start, estimated, **options)


def quietly(function, *arguments, **options):
    """Any warning is an error."""
    with warnings.catch_warnings(action="error"):
        return function(*arguments, **options)


class Recorded:
    def __init__(self, function=curve):
        self.function, self.calls = function, []

    def __call__(self, p):
        self.calls.append(tuple(p.values()))
        return self.function(p)


def random_covariance(random, count):
    factor = random.standard_normal((count, 2 * count))
    return factor @ factor.T / (2 * count)


def provenance(audit):
    quadratic = audit._quadratic
    return quadratic.objective.provenance(quadratic.names)
