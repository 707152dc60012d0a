"""Time the Gourinchas-Parker moments beside a simulation in plain NumPy, on one thread.

Run it on an idle machine. It needs the papers' data, and Linux or macOS.
"""

import argparse
import itertools
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from benchmark import LAUNCHER, seconds, show
from threadpoolctl import threadpool_limits

import dsgesens as ds
from dsgesens.arrays import Stack, Vector

HOUSEHOLDS, SAMPLES = 500_000, 16
POWERS = np.vander(np.arange(26.0, 66.0), 6, increasing=True)
LOG_INCOME = POWERS @ [6.8013936, 0.3264338, -0.0148947, 3.63424e-4, -4.411685e-6, 2.056916e-8]
LOG_FAMILY = POWERS @ [0, 0.13964975, -0.004774219, 8.515521e-5, -7.911088e-7, 2.978955e-9]
GROWTH = np.exp(np.diff(LOG_INCOME + LOG_FAMILY))
ASSETS = 15 * (1 - np.cumprod(np.append(1, 1 - np.arange(299.0, 0, -1) ** -1.1)))


def knots(consumption: Vector) -> tuple[Vector, Vector]:
    """With the origin, and a far point that makes np.interp extrapolate."""
    m, c = ASSETS + consumption, consumption
    return np.r_[0, m, m[-1] + 1e7 * (m[-1] - m[-2])], np.r_[0, c, c[-1] + 1e7 * (c[-1] - c[-2])]


def solve(v: pd.Series) -> list[tuple[Vector, Vector]]:
    z, w = np.polynomial.hermite_e.hermegauss(5)
    n, u = (np.exp(sd * z - sd**2 / 2) for sd in (v.sigma_n, v.sigma_u))
    w, gross = w / w.sum(), 1 + v.r
    incomes, chances = np.r_[0, u][:, None, None], np.outer(np.r_[v.p, w * (1 - v.p)], w)
    rules = [knots((v.gamma0 + v.gamma1 * gross * ASSETS) / (v.beta * gross) ** (1 / v.rho))]
    for growth in GROWTH[::-1]:
        factor = growth * n[:, None]
        later = factor * np.interp(gross * ASSETS / factor + incomes, *rules[-1])
        expected = np.tensordot(chances, np.maximum(later, 1e-12) ** -v.rho)
        rules.append(knots((v.beta * gross * expected) ** (-1 / v.rho)))
    return rules[::-1]


def draw(seed: int) -> tuple[Vector, Stack]:
    random = np.random.default_rng(seed)
    shocks = random.standard_normal((len(LOG_INCOME), 3, HOUSEHOLDS))
    shocks[:, 2] = random.random((len(LOG_INCOME), HOUSEHOLDS))
    return random.standard_normal(HOUSEHOLDS), shocks


def simulated_moments(v: pd.Series, initial: Vector, shocks: Stack) -> Vector:
    """The method of Jørgensen (2021), Appendix D, in the published convention."""
    wealth, log_p, means = v.omega * np.exp(v.sigma_omega * initial), 0.0, []
    for t, (rule, (n, u, uniform)) in enumerate(zip(solve(v), shocks, strict=True)):
        log_n, earns = v.sigma_n * n, uniform > v.p
        if t:
            wealth = wealth * np.exp(-log_n) * ((1 + v.r) / GROWTH[t - 1])
        cash, log_p = wealth + np.exp(v.sigma_u * u) * earns, log_p + log_n
        consumption = np.interp(cash, *rule)
        means.append((np.log(consumption) + log_p)[earns].mean())
        wealth = cash - consumption
    return np.array(means) + LOG_INCOME - np.log(1000)


def accuracy(problem: ds.MomentProblem) -> None:
    """Against the mean of many simulations, whose own noise counts against us."""
    samples = np.array([simulated_moments(problem.parameters, *draw(k)) for k in range(SAMPLES)])
    ours = np.sqrt(np.mean((problem.moments() - samples.mean(axis=0)) ** 2))
    theirs = np.sqrt(np.mean(samples.var(axis=0, ddof=1)))
    print(f"Root mean square error: ours {ours:.2g}, and one simulation's {theirs:.2g}")
    if not ours <= theirs:
        raise SystemExit("The moments are less accurate than the simulation, so nothing was timed.")


def speed(problem: ds.MomentProblem) -> None:
    values, draws = problem.parameters, draw(0)  # Drawing is not timed: an estimation does it once.
    rhos = itertools.cycle(np.linspace(1.8, 1.9, 5000))
    consistent = ds.lifecycle.gourinchas_parker("consistent")
    times = {
        "NumPy, 500,000 households": seconds(lambda: simulated_moments(values, *draws)),
        "moments, published": seconds(lambda: problem.moments({"rho": next(rhos)})),
        "moments, consistent": seconds(lambda: consistent.moments({"rho": next(rhos)})),
    }
    peer = next(iter(times.values()))
    show(
        "One evaluation", [{"": k, "ms": 1e3 * t, "NumPy/ours": peer / t} for k, t in times.items()]
    )


def study() -> None:
    """It runs in one process, so that process's peak is the whole of it."""
    script = Path(__file__).resolve().parent.parent / "inference" / "gourinchas_parker.py"
    with tempfile.TemporaryDirectory() as folder:
        launch = [sys.executable, "-c", LAUNCHER, sys.executable, str(script), "--figures", folder]
        elapsed, peak = map(float, subprocess.check_output(launch, text=True).split()[-2:])
    megabytes = peak / 1024 ** (1 + (sys.platform == "darwin"))
    show("The whole study", [{"": script.name, "seconds": elapsed, "peak MB": megabytes}])


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    problem = ds.lifecycle.gourinchas_parker()
    with threadpool_limits(1):
        accuracy(problem)
        speed(problem)
    study()


if __name__ == "__main__":
    main()
