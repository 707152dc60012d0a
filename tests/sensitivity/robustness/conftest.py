import warnings

import numpy as np
import pytest

import dsgesens as ds

# Two means that share mu. With a normal prior every check has a closed form.
MEANS = """
var y x; varexo e u; parameters mu offset twin idle;
mu = 0; offset = 0.3; twin = 0.5; idle = 2;
model(linear); y = mu + twin + offset + e; x = mu + twin + u; end;
shocks; var e; stderr 1; var u; stderr 1; end;
varobs y x;
estimated_params; mu, 0, {low}, 10, normal_pdf, 0.4, 0.2; end;
"""


@pytest.fixture(autouse=True)
def quiet():
    with warnings.catch_warnings(action="ignore", category=ds.DsgesensWarning):
        yield


@pytest.fixture
def means_fit(load):
    def fitted(method, low=-10):
        model = load(MEANS.format(low=low))
        return ds.estimate(model, model.solve().simulate(25, seed=1), method)

    return fitted


@pytest.fixture
def solved_by():
    """An audit whose one estimate, a, equals a given function of the calibrated values."""

    def audited(function, bounds=None, **calibration):
        problem = ds.MomentProblem(
            lambda p: [p["a"] - function(p)],
            [0.0],
            {"a": function(calibration), **calibration},
            ["a"],
            covariance=[[0.01]],
            bounds=bounds,
        )
        return ds.audit(ds.estimate(problem))

    return audited


class Linear:
    """Six moments, linear in a and b (estimated) and c and d, with weights far from optimal."""

    names = ("a", "b", "c", "d")
    truth = np.array([1.0, -2.0, 0.5, 3.0])

    def __init__(self):
        random = np.random.default_rng(3)
        self.jacobian = random.normal(size=(6, 4))
        self.root = 0.05 * random.normal(size=(6, 6))
        self.covariance = self.root @ self.root.T
        self.weights = np.diag(random.uniform(0.2, 30, 6))
        self.target = self.draw(random)

    def draw(self, random):
        return self.jacobian @ self.truth + self.root @ random.normal(size=6)

    def fit(self, estimated=("a", "b"), target=None, values=None, **options):
        options = {"weights": self.weights, "covariance": self.covariance, **options}
        problem = ds.MomentProblem(
            lambda p: self.jacobian @ [p[name] for name in self.names],
            self.target if target is None else target,
            dict(zip(self.names, self.truth if values is None else values, strict=True)),
            estimated,
            jacobian=lambda p: self.jacobian,
            **options,
        )
        return ds.estimate(problem)

    def estimator(self, columns):
        """From the moments to the estimates of these columns."""
        part = self.jacobian[:, columns]
        return np.linalg.solve(part.T @ self.weights @ part, part.T @ self.weights)

    @property
    def sensitivity(self):
        return -self.estimator([0, 1]) @ self.jacobian[:, 2:]


@pytest.fixture(scope="session")
def linear():
    return Linear()
