"""A slow, dense oracle that shares no code with the package, and random models to try it on.

It solves by time iteration and builds the mean and covariance of the whole stacked sample.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy.linalg
import scipy.stats


def differences(function, x, step=1e-3):
    """Five-point derivatives, with the parameter on the first axis."""
    x = np.asarray(x, float)
    rows = []
    for direction in np.eye(len(x)) * step * np.maximum(np.abs(x), 0.1):
        at = [np.asarray(function(x + k * direction)) for k in (-2, -1, 1, 2)]
        rows.append((at[0] - 8 * at[1] + 8 * at[2] - at[3]) / (12 * direction.sum()))
    return np.array(rows)


def time_iteration(future, present, past, shocks):
    transition = np.zeros_like(present)
    for _ in range(5000):
        previous, transition = transition, -np.linalg.solve(present + future @ transition, past)
        if np.abs(transition - previous).max() < 1e-15:
            break
    return transition, -np.linalg.solve(present + future @ transition, shocks)


def stacked_covariance(transition, impact_covariance, selection, errors, periods):
    state = scipy.linalg.solve_discrete_lyapunov(transition, impact_covariance)
    lags = []
    for _ in range(periods):
        lags.append(selection @ state @ selection.T)
        state = transition @ state
    blocks = [
        [lags[t - s] if t >= s else lags[s - t].T for s in range(periods)] for t in range(periods)
    ]
    return np.block(blocks) + np.kron(np.eye(periods), errors)


def dense_loglikelihood(moments, x, data):
    values = np.asarray(data).ravel()
    seen = ~np.isnan(values)
    if not seen.any():
        return 0.0
    mean, covariance = moments(x, len(data))
    density = scipy.stats.multivariate_normal(mean[seen], covariance[np.ix_(seen, seen)])
    return density.logpdf(values[seen])


def dense_information(moments, x, data, means=True):
    seen = ~np.isnan(np.asarray(data).ravel())
    block = np.ix_(seen, seen)
    precision = np.linalg.inv(moments(x, len(data))[1][block])
    of_mean = differences(lambda y: moments(y, len(data))[0][seen], x)
    of_covariance = precision @ differences(lambda y: moments(y, len(data))[1][block], x)
    result = 0.5 * np.einsum("iab,jba->ij", of_covariance, of_covariance)
    return result + means * of_mean @ precision @ of_mean.T


def assert_same_information(found, expected, tolerance=1e-7):
    scales = np.sqrt(np.diag(expected)) + 1e-4 * np.sqrt(np.diag(expected).max())
    scales = np.outer(scales, scales)
    np.testing.assert_allclose(
        np.asarray(found) / scales, expected / scales, atol=tolerance, rtol=0
    )


@dataclass
class RandomModel:
    """y = A y(+1) + B y + C y(-1) + C2 y(-2) + D e + D2 e(-2) + c, all affine in the parameters.

    Two shocks are correlated, and so are the measurement errors of the first two observables.
    """

    seed: int
    structural = 4

    def __post_init__(self):
        random = np.random.default_rng(self.seed)
        self.size = n = int(random.integers(2, 6))
        self.shock_count = k = int(random.integers(2, n + 2))
        self.observed = random.permutation(n)[: int(random.integers(2, min(n, k) + 1))]
        self.terms = {}
        for term, columns, scale, share in [
            ("y{}(+1)", n, 0.2, 0.6),
            ("y{}", n, 0.12, 0.7),
            ("y{}(-1)", n, 0.3, 0.7),
            ("y{}(-2)", n, 0.08, 0.3),
            ("e{}", k, 2.0, 1.0),
            ("e{}(-2)", k, 1.0, 0.3),
            ("1", 1, 1.0, 1.0),
        ]:
            layers = random.normal(size=(1 + self.structural, n, columns))
            layers[1:] *= 0.5 * (random.random((self.structural, n, columns)) < 0.4)
            layers *= random.random(columns) < share
            at_most = np.linalg.norm(np.abs(layers).sum(axis=0), 2)
            self.terms[term] = np.round(layers * scale / max(at_most, 1e-9) * 1.4, 4)
        self.pair = first, second = [f"y{i}" for i in self.observed[:2]]
        self.names = [f"p{i}" for i in range(self.structural)]
        self.names += ["SE_e0", "CC_e0_e1", f"SE_EOBS_{first}", f"CC_EOBS_{first}_{second}"]
        self.x = np.round([*random.uniform(-1, 1, self.structural), 0.8, 0.3, 0.2, -0.4], 3)

    @property
    def text(self):
        def coefficient(layers):
            return " + ".join([f"{layers[0]}", *(f"({c})*p{i}" for i, c in enumerate(layers[1:]))])

        equations = [
            f"y{row} = "
            + " + ".join(
                f"({coefficient(layers[:, row, column])})*{term.format(column)}"
                for term, layers in self.terms.items()
                for column in range(layers.shape[2])
                if layers[:, row, column].any()
            )
            + ";"
            for row in range(self.size)
        ]
        first, second = self.pair
        return "\n".join(
            [
                "var " + " ".join(f"y{i}" for i in range(self.size)) + ";",
                "varexo " + " ".join(f"e{i}" for i in range(self.shock_count)) + ";",
                "parameters " + " ".join(self.names[: self.structural]) + ";",
                *(f"p{i} = {self.x[i]};" for i in range(self.structural)),
                "model(linear);",
                *equations,
                "end;",
                "varobs " + " ".join(f"y{i}" for i in self.observed) + ";",
                "shocks; var e0; stderr 0.8; corr e0, e1 = 0.3;",
                *(f"var e{i}; stderr 1;" for i in range(1, self.shock_count)),
                f"var {first}; stderr 0.2; var {second}; stderr 0.3;",
                f"corr {first}, {second} = -0.4; end;",
            ]
        )

    def solution(self, x):
        """Steady state, transition and impact of [y, y(-1), e, e(-1)], and both covariances."""
        n, k = self.size, self.shock_count
        a, b, c, c2, d, d2, constant = (
            np.tensordot([1, *x[: self.structural]], layers, 1) for layers in self.terms.values()
        )
        size = 2 * n + 2 * k
        future, past, shocks = np.zeros((size, size)), np.zeros((size, size)), np.zeros((size, k))
        present = -np.eye(size)
        future[:n, :n], past[:n, :n], past[:n, n : 2 * n], past[:n, -k:] = a, c, c2, d2
        present[:n, :n] += b
        past[n : 2 * n, :n], past[-k:, 2 * n : -k] = np.eye(n), np.eye(k)
        shocks[:n], shocks[2 * n : -k] = d, np.eye(k)
        sd, correlation, error_sd, error_correlation = x[self.structural :]
        covariance, errors = np.eye(k), np.zeros((len(self.observed),) * 2)
        covariance[:2, :2] = [[sd**2, sd * correlation], [sd * correlation, 1]]
        cross = error_sd * 0.3 * error_correlation
        errors[:2, :2] = [[error_sd**2, cross], [cross, 0.09]]
        steady = np.linalg.solve(np.eye(n) - a - b - c - c2, constant[:, 0])
        return steady, *time_iteration(future, present, past, shocks), covariance, errors

    def moments(self, x, periods):
        steady, transition, impact, covariance, errors = self.solution(x)
        selection = np.eye(len(transition))[self.observed]
        noise = impact @ covariance @ impact.T
        stacked = stacked_covariance(transition, noise, selection, errors, periods)
        return np.tile(steady[self.observed], periods), stacked

    def data(self, periods, missing=0.0):
        random = np.random.default_rng(self.seed + 1000)
        values = random.multivariate_normal(*self.moments(self.x, periods)).reshape(periods, -1)
        if missing:
            values[random.random(values.shape) < missing] = np.nan
            values[periods // 2] = np.nan
        return pd.DataFrame(values, columns=[f"y{i}" for i in self.observed])
