"""Work, school or home: the expected maximum and the choice probabilities (Jørgensen and Tô, B).

The three choices are worth

    V1 = work + exp(log_wage + s1 z1),    V2 = school + s2 z2,    V3 = home + s3 z3,

with independent standard normal z. `work` is the discounted future after working; `school` and
`home` include this period's reward. `school` is -inf where no more schooling is on offer.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.special import eval_hermitenorm, ndtr

from dsgesens.arrays import Indices, Matrix, Vector
from dsgesens.numerics.jit import kernel, subroutine

WORK, SCHOOL, HOME = 0, 1, 2
LOG_WAGE = 3  # a table of states has these four columns

_REACH = 6.0  # in standard deviations; the normal has a mass of 1e-9 beyond it
_LEGENDRE_NODES, _LEGENDRE_WEIGHTS = np.polynomial.legendre.leggauss(20)
_HERMITE_NODES, _HERMITE_WEIGHTS = np.polynomial.hermite_e.hermegauss(20)
_ROOT_TWO_PI = math.sqrt(2 * math.pi)
_EDGE, _KNOTS_PER_UNIT, _TERMS = 8.5, 64, 6


def _taylor_table() -> Matrix:
    """The normal cdf's Taylor coefficients at evenly spaced knots."""
    z = np.arange(2 * _EDGE * _KNOTS_PER_UNIT + 1) / _KNOTS_PER_UNIT - _EDGE
    density = np.exp(-0.5 * z**2) / _ROOT_TWO_PI
    higher = [density * eval_hermitenorm(k - 1, -z) / math.factorial(k) for k in range(1, _TERMS)]
    return np.column_stack([ndtr(z), *higher])


_TAYLOR = _taylor_table()


@subroutine
def _cdf(z: float) -> float:
    """Solving the model is little else, and the table is several times as fast as erfc."""
    if z >= _EDGE:
        return 1.0
    if not z > -_EDGE:
        return 0.5 * math.erfc(-z / math.sqrt(2))
    knot = np.uint64((z + _EDGE) * _KNOTS_PER_UNIT + 0.5)
    gap, total = z - (knot / _KNOTS_PER_UNIT - _EDGE), 0.0
    for k in range(_TERMS - 1, -1, -1):
        total = total * gap + _TAYLOR[knot, k]
    return float(total)


@subroutine
def _log_cdf(z: float) -> float:
    if z > -30:
        return math.log(_cdf(z))
    # The cdf underflows at -38, so use the series for Mills' ratio.
    q = 1 / z**2
    return -0.5 * z**2 - math.log(-z * _ROOT_TWO_PI) + math.log1p(-q * (1 - 3 * q * (1 - 5 * q)))


@subroutine
def _wage_score(wage: float, log_wage: float, sd: float) -> float:
    return (math.log(wage) - log_wage) / sd if wage > 0 else -math.inf


@subroutine
def _normal_excess(mean: float, sd: float, level: float) -> float:
    """E max(V - level, 0), which is the integral of 1 - F from the level up."""
    z = (mean - level) / sd
    return sd * (z * _cdf(z) + math.exp(-0.5 * z**2) / _ROOT_TWO_PI)


@subroutine
def _wage_excess(log_wage: float, sd: float, level: float) -> float:
    z = _wage_score(level, log_wage, sd)
    return math.exp(log_wage + 0.5 * sd**2) * _cdf(sd - z) - level * _cdf(-z)


@subroutine
def _expected_maximum(
    school: float, home: float, log_wage: float, s1: float, s2: float, s3: float, logs: Vector
) -> float:
    """With work = 0: low + the integral of 1 - F1 F2 F3 from `low`, below which F1 F2 F3 is 0.

    The range is cut where each F reaches 1. A piece then lies within the bulk of all that still
    vary on it, whatever their scales, and the last piece has a closed form.
    """
    per1, per2, per3 = 1 / s1, 1 / s2, 1 / s3
    top1, top2, top3 = math.exp(log_wage + _REACH * s1), school + _REACH * s2, home + _REACH * s3
    low = max(math.exp(log_wage - _REACH * s1), school - _REACH * s2, home - _REACH * s3)
    total = low
    for high in (min(top1, top2, top3), max(min(top1, top2), min(max(top1, top2), top3))):
        if high <= low:
            continue
        half = 0.5 * (high - low)
        for i in range(len(logs)):  # on their own, as a call in the next loop would stall it
            logs[i] = math.log(low + half * (1 + _LEGENDRE_NODES[i]))
        for i in range(len(_LEGENDRE_NODES)):
            m = low + half * (1 + _LEGENDRE_NODES[i])
            below = _cdf((logs[i] - log_wage) * per1)
            if top2 >= high:
                below *= _cdf((m - school) * per2)
            if top3 >= high:
                below *= _cdf((m - home) * per3)
            total += half * _LEGENDRE_WEIGHTS[i] * (1 - below)
        low = high
    total += _wage_excess(log_wage, s1, low)
    if top2 > low:
        total += _normal_excess(school, s2, low)
    if top3 > low:
        total += _normal_excess(home, s3, low)
    return total


@kernel
def expected_maxima(states: Matrix, sds: Vector) -> Vector:
    """E max(V1, V2, V3) in each state, as the one-dimensional integral of B.1."""
    result, s1, s2, s3 = np.full(len(states), np.nan), sds[WORK], sds[SCHOOL], sds[HOME]
    scratch = np.empty(len(_LEGENDRE_NODES))
    for i in range(len(states)):
        work = states[i, WORK]
        if not math.isnan(work):
            school, home = states[i, SCHOOL] - work, states[i, HOME] - work
            best = _expected_maximum(school, home, states[i, LOG_WAGE], s1, s2, s3, scratch)
            result[i] = work + best
    return result


@kernel
def choice_values(
    following: Matrix, log_wages: Vector, slope: float, school: Vector, home: float, beta: float
) -> Matrix:
    """A period's table of states, from the next period's expected maxima.

    `following` has a row for each year of experience, from 0, and a column for each level of
    schooling. `log_wages` and the rewards of `school` are by level, and `slope` is the return to
    experience. The table runs through the levels first. States that nobody can reach are NaN.
    """
    years, levels = len(following) - 1, following.shape[1]
    states = np.full((years * levels, 4), np.nan)
    for x in range(years):
        for s in range(min(levels, years - x)):
            row, more = x * levels + s, s + 1 < levels
            states[row, WORK] = beta * following[x + 1, s]
            states[row, SCHOOL] = school[s] + beta * following[x, s + 1] if more else -math.inf
            states[row, HOME] = home + beta * following[x, s]
            states[row, LOG_WAGE] = log_wages[s] + slope * x
    return states


@subroutine
def _log_probability(state: Vector, choice: int, sds: Vector) -> float:
    """Of school or home: given its own shock, it beats the two others independently."""
    rival = SCHOOL + HOME - choice
    if state[choice] == -math.inf:
        return -math.inf
    total = 0.0
    for i in range(len(_HERMITE_NODES)):
        value = state[choice] + sds[choice] * _HERMITE_NODES[i]
        beats_work = _cdf(_wage_score(value - state[WORK], state[LOG_WAGE], sds[WORK]))
        total += _HERMITE_WEIGHTS[i] * beats_work * _cdf((value - state[rival]) / sds[rival])
    return math.log(total / _ROOT_TWO_PI)


@kernel
def log_contributions(
    states: Matrix, sds: Vector, rows: Indices, choices: Indices, wages: Vector, log_wages: Vector
) -> Vector:
    """B.2's log-likelihood of each observation, whose state is `states[rows[i]]`.

    For work it is the density of the log wage, times the probability of working at that wage.
    """
    known = np.full((len(states), 3), np.nan)
    result = np.empty(len(rows))
    constant = math.log(sds[WORK] * _ROOT_TWO_PI)
    for i in range(len(rows)):
        row, choice = rows[i], choices[i]
        if choice == WORK:
            z = (log_wages[i] - states[row, LOG_WAGE]) / sds[WORK]
            value = wages[i] + states[row, WORK]
            first = (value - states[row, SCHOOL]) / sds[SCHOOL]
            second = (value - states[row, HOME]) / sds[HOME]
            if min(first, second) > -_EDGE:
                best = math.log(_cdf(first) * _cdf(second))
            else:
                best = _log_cdf(first) + _log_cdf(second)
            result[i] = best - 0.5 * z**2 - constant
        else:
            if math.isnan(known[row, choice]):
                known[row, choice] = _log_probability(states[row], choice, sds)
            result[i] = known[row, choice]
    return result
