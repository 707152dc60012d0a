"""Dynare's priors, from a mean and a standard deviation, and those for freed parameters.

Each has a log-density of the form

    constant + a log(x - low) + b log(high - x) - c (x - low)**power

so one vectorised formula gives every value and derivative.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy import special

from dsgesens.arrays import Matrix, Vector
from dsgesens.errors import DsgesensError, ModelError, Place
from dsgesens.readers.dynare import parse_model
from dsgesens.readers.dynare.definition import PRIOR_TRUNC, EstimatedParameter, PriorSpecification

TRUNCATION = PRIOR_TRUNC
UNBOUNDED = "The prior of {} is unbounded"
_NEAR_END = 0.01  # a bound within this share of the way to the mean does not keep a mode off it


@dataclass(frozen=True)
class Prior:
    mean: float
    low: float  # the support
    high: float
    quantile: Callable[[float], float]
    below: Callable[[float], float]  # the distribution function, within the support
    constant: float
    origin: float  # `low` in the formula; the mean of a normal
    a: float = 0.0
    b: float = 0.0
    c: float = 0.0
    power: float = 1.0
    note: str | None = None

    @property
    def inner_ends(self) -> tuple[float, float]:
        """As near to the ends as the log-density's derivatives can be computed."""
        low, high = math.nextafter(self.low, math.inf), math.nextafter(self.high, -math.inf)
        return max(low, self.low + 1e-150), min(high, self.high - 1e-150)


NO_PRIOR = Prior(0.0, -math.inf, math.inf, lambda p: math.nan, lambda x: math.nan, 0.0, 0.0)


class _Impossible(ValueError):
    pass


@lru_cache(1024)
def make_prior(parameter: EstimatedParameter) -> Prior | None:
    if parameter.prior is None:
        return None
    try:
        return _BY_SHAPE[parameter.prior.shape](parameter.prior)
    except (_Impossible, OverflowError, ZeroDivisionError) as error:
        reason = error if isinstance(error, _Impossible) else "its fields are too extreme"
        message = f"the prior of {parameter.name} is impossible: {reason}."
        raise ModelError(parameter.place.describe(message)) from None


def unbounded_warnings(
    parameter: EstimatedParameter, lower: float, upper: float, stop: float
) -> list[str]:
    """One for each end at which the prior's density is infinite, unless the bounds keep clear.

    `stop` is the mode if that is on a bound, and otherwise NaN.
    """
    prior, name = make_prior(parameter), parameter.name
    if prior is None or prior.power < 0:
        return []
    near, far = sorted((prior.mean - prior.low, prior.high - prior.mean))
    sides = [("lower", prior.low, prior.a, lower), ("upper", prior.high, prior.b, upper)]
    warnings = []
    for side, end, exponent, bound in sides:
        if exponent > -1e-9 or abs(bound - end) > _NEAR_END * abs(prior.mean - end):
            continue
        effect = "The posterior may then have no mode, or only a local one."
        if abs(stop - bound) < (upper - lower) / 2:
            effect = (
                f"The mode has run to that end, so the estimate of {name} and the log-posterior "
                "are meaningless, and there is no Laplace density."
            )
        widest = near / math.sqrt(1 + 2 * near / far)  # where the smaller shape is 1
        warnings.append(
            f"{UNBOUNDED.format(name)}: its density is infinite at its {side} end, {end:g}. "
            f"{effect} Give the prior a standard deviation below {widest:.4g}, or sample the "
            "posterior by SMC, which needs no mode."
        )
    return warnings


def _moments(given: PriorSpecification, infinite_sd: bool = False) -> tuple[float, float]:
    if given.mean is None or given.sd is None or not math.isfinite(given.mean):
        raise _Impossible("it needs a mean and a standard deviation")
    if not given.sd > 0 or (math.isinf(given.sd) and not infinite_sd):
        raise _Impossible(f"its standard deviation is {given.sd:g}")
    return given.mean, given.sd


def _shift(given: PriorSpecification, mean: float) -> float:
    low = given.third or 0.0
    if not -math.inf < low < mean:
        raise _Impossible(f"its mean {mean:g} is not above its lower end {low:g}")
    return low


def _root(function: Callable[[float], float], low: float, high: float) -> float:
    """Of a decreasing function, by bisection in logs: scipy.optimize is slow to import."""
    for _ in range(64):
        middle = math.sqrt(low) * math.sqrt(high)  # their product can underflow
        low, high = (middle, high) if function(middle) > 0 else (low, middle)
    return middle


def _normal(given: PriorSpecification) -> Prior:
    mean, sd = _moments(given)
    low = -math.inf if given.third is None else given.third
    high = math.inf if given.fourth is None else given.fourth
    constant = -math.log(sd * math.sqrt(2 * math.pi))  # not rescaled if truncated, as in Dynare

    def quantile(p: float) -> float:
        return float(min(max(mean + sd * special.ndtri(p), low), high))

    def below(x: float) -> float:
        return float(special.ndtr((x - mean) / sd))

    return Prior(mean, low, high, quantile, below, constant, mean, c=0.5 / sd**2, power=2)


def _uniform(given: PriorSpecification) -> Prior:
    if given.third is None or given.fourth is None:
        mean, sd = _moments(given)
        low, high = mean - sd * math.sqrt(3), mean + sd * math.sqrt(3)
    elif given.mean is None and given.sd is None:
        low, high = given.third, given.fourth
    else:
        raise _Impossible("give either its mean and standard deviation, or its two ends")
    if not 0 < high - low < math.inf:
        raise _Impossible(f"it runs from {low:g} to {high:g}")
    width = high - low
    functions = (lambda p: low + p * width), (lambda x: (x - low) / width)
    return Prior(low + width / 2, low, high, *functions, -math.log(width), low)


def _beta(given: PriorSpecification) -> Prior:
    mean, sd = _moments(given)
    low, high = _shift(given, mean), 1.0 if given.fourth is None else given.fourth
    if not mean < high < math.inf:
        raise _Impossible(f"its mean {mean:g} is not below its upper end {high:g}")
    widest = math.sqrt((mean - low) * (high - mean))
    if sd >= widest:
        raise _Impossible(f"a beta with mean {mean:g} has a standard deviation below {widest:.4g}")
    width, total = high - low, (widest / sd) ** 2 - 1
    a, b = total * (mean - low) / width, total * (high - mean) / width
    constant = -special.betaln(a, b) - (total - 1) * math.log(width)

    def quantile(p: float) -> float:
        if 0 < p < 1e-12:  # below about 1e-16 SciPy's inverse can be NaN, or wrong
            return low + width * _root(lambda share: p - special.betainc(a, b, share), 1e-300, 1.0)
        return float(low + width * special.betaincinv(a, b, p))

    def below(x: float) -> float:
        if x - low > high - x:  # the distance to the nearer end is the precise one
            return float(special.betaincc(b, a, (high - x) / width))
        return float(special.betainc(a, b, (x - low) / width))

    return Prior(mean, low, high, quantile, below, constant, low, a=a - 1, b=b - 1)


def _powered_gamma(mean: float, low: float, shape: float, rate: float, power: float) -> Prior:
    """The prior under which (x - low)**power has a gamma distribution."""
    constant = shape * math.log(rate) + math.log(abs(power)) - math.lgamma(shape)
    tail = special.gammainc if power > 0 else special.gammaincc
    inverse = special.gammaincinv if power > 0 else special.gammainccinv

    def quantile(p: float) -> float:
        return float(low + (inverse(shape, p) / rate) ** (1 / power))

    def below(x: float) -> float:
        with np.errstate(divide="ignore", over="ignore"):
            return float(tail(shape, rate * np.float64(x - low) ** power))

    a = shape * power - 1
    return Prior(mean, low, math.inf, quantile, below, constant, low, a=a, c=rate, power=power)


def _gamma(given: PriorSpecification) -> Prior:
    mean, sd = _moments(given)
    low = _shift(given, mean)
    return _powered_gamma(mean, low, ((mean - low) / sd) ** 2, (mean - low) / sd**2, 1)


def _weibull(given: PriorSpecification) -> Prior:
    mean, sd = _moments(given)
    low = _shift(given, mean)
    target = math.log1p((sd / (mean - low)) ** 2)
    power = _root(lambda k: math.lgamma(1 + 2 / k) - 2 * math.lgamma(1 + 1 / k) - target, 1e-2, 1e6)
    scale = (mean - low) / math.gamma(1 + 1 / power)
    note = "is shifted as the file says, where Dynare 5.3 shifts its bounds but not its density"
    return replace(_powered_gamma(mean, low, 1, scale**-power, power), note=note if low else None)


def _inverse_gamma(given: PriorSpecification) -> Prior:
    """Type 1 is for a standard deviation, type 2 for a variance. Either sd may be infinite."""
    mean, sd = _moments(given, infinite_sd=True)
    low = _shift(given, mean)
    if given.shape == "inv_gamma2":
        shape = 2 + (mean / sd) ** 2
        prior = _powered_gamma(mean, low, shape, mean * (shape - 1), -1)
    else:
        # E[x**2] / E[x]**2 = poch(shape - 1/2, 1/2)**2 / (shape - 1)
        target = 1 + (sd / mean) ** 2
        excess = 0.0
        if math.isfinite(sd):
            excess = _root(lambda e: special.poch(e + 0.5, 0.5) ** 2 / e - target, 1e-300, 1e12)
        rate = (mean * special.poch(excess + 0.5, 0.5)) ** 2
        prior = _powered_gamma(mean, low, 1 + excess, rate, -2)
    note = f"has mean {mean + low:g}, not {mean:g}: like Dynare, it is shifted after it is fitted"
    return replace(prior, note=note if low else None)


_BY_SHAPE = {
    "normal": _normal,
    "uniform": _uniform,
    "beta": _beta,
    "gamma": _gamma,
    "weibull": _weibull,
    "inv_gamma1": _inverse_gamma,
    "inv_gamma2": _inverse_gamma,
}


class JointPrior:
    """Independent priors."""

    def __init__(self, priors: Sequence[Prior]) -> None:
        self._constants = np.array([prior.constant for prior in priors])
        table = [(p.low, p.high, p.origin, p.a, p.b, p.c, p.power) for p in priors]
        columns = np.array(table, np.float64).reshape(-1, 7).T
        self._low, self._high, self._origin, self._a, self._b, self._c, self._power = columns

    def terms(self, x: Matrix) -> Matrix:
        """Each prior's log-density, along the last axis; as if its support had no end."""
        return np.asarray(self._constants + self._unscaled(x)[0])

    def expansion(self, x: Vector) -> tuple[float, Vector, Vector]:
        """The log-density, its gradient, and minus its second derivatives; -inf off the support."""
        terms, gradient, curvature = self._unscaled(x)
        if not (np.isfinite(terms).all() and (self._low <= x).all() and (x <= self._high).all()):
            return -np.inf, np.zeros(len(x)), np.zeros(len(x))
        return float(self._constants.sum() + terms.sum()), gradient, curvature

    def _unscaled(self, x: Matrix) -> tuple[Matrix, Matrix, Matrix]:
        a, b, c, power = self._a, self._b, self._c, self._power
        rise = x - self._origin
        # A term with a zero coefficient is evaluated where it is harmless.
        above, below = np.where(a == 0, 1.0, rise), np.where(b == 0, 1.0, self._high - x)
        base = np.where(power == 2, rise, np.where(c == 0, 1.0, np.maximum(rise, 1e-300)))
        with np.errstate(all="ignore"):
            terms = a * np.log(above) + b * np.log(below) - c * base**power
            gradient = a / above - b / below - c * power * base ** (power - 1)
            of_power = np.where(power == 1, 0.0, c * power * (power - 1) * base ** (power - 2))
            curvature = a / above**2 + b / below**2 + of_power
        return terms, gradient, curvature


OF_SPAN = 0.4  # a default shift, and a default prior's standard deviation
_SPAN_AT_ZERO, _SPAN_NEAR_ONE = 0.1, 0.005
_HOST_MODEL = "var y; parameters p; model; y = p; end;"


def usual_span(value: float, limits: Sequence[float] = ()) -> float:
    """A sizeable change that keeps a parameter what it is: half the way to 0, 1, -1 or a limit.

    Shares stay shares, and gross rates stay above 1. Next to 1 it is that of 0.99, and there is
    room for it only on one side.
    """
    to_one = abs(abs(value) - 1) / 2 or math.inf
    to_others = (abs(mark - value) / 2 for mark in (0.0, *limits) if mark != value)
    return min(max(to_one, _SPAN_NEAR_ONE), *to_others, math.inf if value else _SPAN_AT_ZERO)


def default_prior(value: float, sd: float | None = None) -> str:
    """Centred on the value. It keeps a share a share, and a markup above 1.

    Next to 1 it is a normal that is cut there. A stated `sd` that is too wide for a density with a
    peak on that side of 1 gives a gamma if that has a peak, and otherwise a normal.
    """
    sd = sd or OF_SPAN * usual_span(value)
    fields, room = f"{value!r}, {sd:.4g}", min(value, abs(1 - value))
    if 0 < value < 1 and sd < room * ((1 - room) / (1 + room)) ** 0.5:
        return f"beta_pdf, {fields}"
    if value > 1 and sd < room:
        return f"gamma_pdf, {fields}, 1"
    if 0 < abs(value - 1) < 2 * _SPAN_NEAR_ONE:
        return f"normal_pdf, {fields}, {'1' if value > 1 else '0, 1'}"
    return f"{'gamma_pdf' if value >= 1 and sd < value else 'normal_pdf'}, {fields}"


def described_prior(parameter: EstimatedParameter) -> str | None:
    """As in "beta(0.5, 0.2)": the shape with its mean and standard deviation, or with its ends."""
    if (prior := parameter.prior) is None:
        return None
    text = prior.shape.replace("inv_gamma1", "inv_gamma")
    if prior.mean is not None and prior.sd is not None:
        text += f"({prior.mean:.6g}, {prior.sd:.4g})"
    if prior.third is not None and prior.fourth is not None:
        return f"{text} on [{prior.third:.4g}, {prior.fourth:.4g}]"
    ends = {"from": prior.third, "up to": prior.fourth}
    return " ".join([text, *(f"{word} {end:.4g}" for word, end in ends.items() if end is not None)])


def freed_parameter(name: str, fields: str) -> EstimatedParameter:
    """`fields` is what follows the name on a line of `estimated_params`."""
    problem = DsgesensError(
        f"The prior of {name}, {fields!r}, cannot be read. Write it as in estimated_params: "
        "'beta_pdf, 0.025, 0.005' is a shape, a mean and a standard deviation."
    )
    if not isinstance(fields, str) or set(fields.rstrip("; ")) & set(";@\n\r"):
        raise problem
    text = f"{_HOST_MODEL}\nestimated_params; p, {fields.rstrip('; ')};\nend;"
    try:
        found = parse_model(text).estimated
    except ModelError:
        raise problem from None
    if len(found) != 1 or found[0].prior is None:
        raise problem
    parameter = replace(found[0], name=name, place=Place(f"'{fields}'", 1))
    make_prior(parameter)  # raises if it is impossible
    return parameter
