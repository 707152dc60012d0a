"""Jørgensen and Tô's second example: work, school or home, by maximum likelihood.

    work     exp(alpha0 + alpha1 S + alpha2 X + e1), with alpha2 (1 - delta) after the sample
    school   alpha3 + alpha4 [S >= 12] + alpha5 [S >= 16] + e2
    home     alpha6 + e3

S is schooling and X is experience. The supplement gives the parameters' values, but not these
forms, the horizon or the sample. docs/evidence/pseudo-terminal.md says what is ours.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from dsgesens.arguments import check_count, check_seed, finite_number, public
from dsgesens.arrays import Indices, Matrix, Vector
from dsgesens.errors import DsgesensError
from dsgesens.lifecycle.labour_supply import (
    LOG_WAGE,
    SCHOOL,
    WORK,
    choice_values,
    expected_maxima,
    log_contributions,
)
from dsgesens.lifecycle.pseudo_terminal.objective import early_periods
from dsgesens.lifecycle.pseudo_terminal.problem import PseudoTerminalProblem

HORIZON, OBSERVED = 30, 10
SCHOOLING = np.arange(10.0, 21.0)
_EXPERIENCE, _MORE_SCHOOL = np.arange(OBSERVED + 1.0)[:, None], SCHOOLING - SCHOOLING[0]
PARAMETERS = {
    "alpha0": 8.9,
    "alpha1": 0.0625,
    "alpha2": 0.031,
    "alpha3": 5000.0,
    "alpha4": -8000.0,
    "alpha5": -8000.0,
    "alpha6": 20000.0,
    "sigma1": 0.4,
    "sigma2": 1600.0,
    "sigma3": 2000.0,
    "beta": 0.95,
    "delta": 0.0,
}
# A constant, gamma0, would add the same to every choice, so no data could tell its value.
NUISANCE = {"gamma1": 3.0, "gamma2": 8.0, "gamma3": 0.3, "gamma4": 1.0, "gamma5": 1.0}
CORRECTIONS = {f"gamma{k}": 0.0 for k in range(1, 9)}


class Period(NamedTuple):
    values: Matrix  # the expected maximum, by experience and schooling
    states: Matrix | None  # see `choice_values`


class ChoicePanel(NamedTuple):
    """Period after period, each with all the people."""

    rows: Indices  # in the observed periods' tables of states, one below the other
    choices: Indices
    wages: Vector  # NaN out of work
    log_wages: Vector


@public()
def labour_supply_panel(
    delta: float = 0.0,
    *,
    people: int = 1000,
    whole_wage_equation: bool = False,
    corrects: bool = False,
    seed: int = 0,
) -> PseudoTerminalProblem:
    """Simulate work, school or home in 10 years out of 30, after Jørgensen and Tô (2017).

    Parameters
    ----------
    delta
        The share by which the true return to experience falls when the sample ends, from -1 to 1.
    people
        The size of the sample.
    whole_wage_equation
        Estimate the wage's constant, alpha0, and the return to experience, alpha2, too.
    corrects
        Whether the robust fit adds a polynomial to the model's own value, which removes most of
        its bias. By default it takes the polynomial alone, as the supplement does.
    seed
        It alone sets the shocks, so samples at different `delta` share them.

    Returns
    -------
    A likelihood problem that estimates the return to schooling, alpha1, and takes `delta` to be 0.

    Examples
    --------
    >>> ds.lifecycle.labour_supply_panel(delta=0.05, people=200).estimated
    ['alpha1']
    """
    people = check_count("people", people, 20, 10**7)
    truth = PARAMETERS | {"delta": finite_number("delta", delta)}
    if not -1 <= truth["delta"] <= 1:
        raise DsgesensError(f"delta is a share, from -1 to 1, not {delta!r}.")
    panel = simulate(truth, people, check_seed(seed))
    return PseudoTerminalProblem(
        step,
        last,
        corrected if corrects else polynomial,
        horizon=HORIZON,
        pseudo_terminal=OBSERVED + 1,
        parameters=PARAMETERS,
        estimated=["alpha0", "alpha1", "alpha2"] if whole_wage_equation else ["alpha1"],
        nuisance=CORRECTIONS if corrects else NUISANCE,
        loglikelihoods=partial(loglikelihoods, panel),
        clusters=np.tile(np.arange(people), OBSERVED),
        bounds={"beta": (0, 1)} | dict.fromkeys(("sigma1", "sigma2", "sigma3"), (0, None)),
        corrects=corrects,
        name="the labour-supply example",
    )


def step(following: Period, period: int, p: Mapping[str, float]) -> Period:
    experience = p["alpha2"] * (1 - p["delta"] if period > OBSERVED else 1)
    log_wages, school = _by_schooling(*(p[f"alpha{k}"] for k in (0, 1, 3, 4, 5)))
    states = choice_values(following.values, log_wages, experience, school, p["alpha6"], p["beta"])
    return Period(expected_maxima(states, _deviations(p)).reshape(period, -1), states)


def last(p: Mapping[str, float]) -> Period:
    return step(Period(np.zeros((HORIZON + 1, len(SCHOOLING))), None), HORIZON, p)


def polynomial(p: Mapping[str, float]) -> Period:
    """The value of entering the first period after the sample. The gammas are in thousands."""
    x, s = _EXPERIENCE, _MORE_SCHOOL
    linear = p["gamma1"] * x + p["gamma2"] * s
    quadratic = p["gamma3"] * x**2 + p["gamma4"] * s**2 + p["gamma5"] * x * s
    return Period(1000 * (linear + quadratic), None)


def corrected(own: Period, p: Mapping[str, float]) -> Period:
    """The polynomial has the model's own value as a third variable, as errors scale with it."""
    share = p["gamma6"] + p["gamma7"] * _EXPERIENCE + p["gamma8"] * _MORE_SCHOOL
    return Period(own.values + polynomial(p).values + share / 100 * own.values, None)


def loglikelihoods(
    panel: ChoicePanel, solution: Mapping[int, Period], p: Mapping[str, float]
) -> Vector:
    return log_contributions(_observed_states(solution), _deviations(p), *panel)


def simulate(p: dict[str, float], people: int, seed: int) -> ChoicePanel:
    """The shocks depend on the seed alone, so samples at different values share them."""
    states = _observed_states(early_periods(step, last(p), HORIZON, OBSERVED, p))
    shocks = np.random.default_rng(seed).standard_normal((OBSERVED, people, 3)) * _deviations(p)
    rows, choices = np.zeros((2, OBSERVED, people), np.int64)
    log_wages, levels = np.empty((OBSERVED, people)), len(SCHOOLING)
    for t in range(OBSERVED):
        state = states[rows[t]]
        log_wages[t] = state[:, LOG_WAGE] + shocks[t, :, WORK]
        values = state[:, :3] + shocks[t]
        values[:, WORK] = state[:, WORK] + np.exp(log_wages[t])
        choices[t] = values.argmax(axis=1)
        if t + 1 < OBSERVED:
            moves = levels * (choices[t] == WORK) + (choices[t] == SCHOOL)
            rows[t + 1] = rows[t] + (t + 1) * levels + moves
    log_wages[choices != WORK] = np.nan
    return ChoicePanel(rows.ravel(), choices.ravel(), np.exp(log_wages).ravel(), log_wages.ravel())


@lru_cache(maxsize=4)
def _by_schooling(*alphas: float) -> tuple[Vector, Vector]:
    """The mean log wage without experience, and the reward of school."""
    intercept, slope, school, college, graduate = alphas
    rewards = school + college * (SCHOOLING >= 12) + graduate * (SCHOOLING >= 16)
    return intercept + slope * SCHOOLING, rewards


def _observed_states(solution: Mapping[int, Period]) -> Matrix:
    return np.concatenate([solution[t].states for t in range(1, OBSERVED + 1)])


def _deviations(p: Mapping[str, float]) -> Vector:
    return np.array([p["sigma1"], p["sigma2"], p["sigma3"]])
