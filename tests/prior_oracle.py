"""Dynare's priors as SciPy's distributions."""

import numpy as np
from scipy import optimize, special, stats


def distribution(family, mean, sd, low=0.0, high=1.0):
    """A normal is not truncated, and an inverse gamma not shifted."""
    rise = mean - low
    if family == "normal":
        return stats.norm(mean, sd)
    if family == "uniform":
        return stats.uniform(mean - sd * 3**0.5, sd * 12**0.5)
    if family == "beta":
        share, total = rise / (high - low), rise * (high - mean) / sd**2 - 1
        return stats.beta(total * share, total * (1 - share), low, high - low)
    if family == "gamma":
        return stats.gamma((rise / sd) ** 2, low, sd**2 / rise)
    if family == "inv_gamma2":
        shape = 2 + (mean / sd) ** 2
        return stats.invgamma(shape, scale=mean * (shape - 1))
    if family == "weibull":
        power = _with_variation(stats.weibull_min, sd / rise, 0.1, 500)
        return stats.weibull_min(power, low, rise / special.gamma(1 + 1 / power))
    shape = 1.0
    if np.isfinite(sd):
        shape = _with_variation(lambda a: stats.gengamma(a, -2), sd / mean, 1 + 1e-9, 1e4)
    return stats.gengamma(shape, -2, scale=mean / stats.gengamma(shape, -2).mean())


def _with_variation(family, ratio, low, high):
    def gap(shape):
        return family(shape).std() / family(shape).mean() - ratio

    return optimize.brentq(gap, low, high, xtol=1e-15)


def prior_text(family, *numbers):
    return ", ".join([f"{family}_pdf", *map(str, numbers)])
