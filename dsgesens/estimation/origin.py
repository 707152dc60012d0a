"""What lies behind an audit's curvature. Each kind of fit gives its own `Origin`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from dsgesens.arrays import Matrix, Vector
from dsgesens.errors import DsgesensError

if TYPE_CHECKING:
    from dsgesens.dsge.model import Model


@dataclass(frozen=True)
class Refit:
    estimates: dict[str, float]
    converged: bool
    at_bounds: list[str]
    obstacle: str | None = None  # why it did not converge, if that is known


@dataclass(frozen=True)
class Score:
    """The slope of the criterion, in the audit's parameters and the units of its curvature.

    The criterion is maximised, so inv(curvature) @ slope is a Newton step.
    """

    slope: Vector
    covariance: Matrix  # over samples, if the calibration is right


@dataclass(frozen=True)
class LikelihoodScore(Score):
    """Its covariance is also the criterion's expected curvature, whichever the audit chose."""

    from_data: Matrix  # the same without any priors


@dataclass(frozen=True)
class Labels:
    """TeX names and descriptions, by plain name. They win over a model file's."""

    tex: Mapping[str, str] = field(default_factory=dict)
    long: Mapping[str, str] = field(default_factory=dict)


class Origin:
    """It pickles, for workers. These defaults suit an audit that has only matrices."""

    model: Model | None = None  # a DSGE model at the audited values, if there is one

    def __init__(self, values: Mapping[str, float]) -> None:
        self.values, self.labels = dict(values), Labels()

    def parameters(self, changes: Mapping[str, float]) -> dict[str, float]:
        """Every parameter after these changes, derived ones included."""
        return {**self.values, **changes}

    def bounds(self) -> dict[str, tuple[float, float]]:
        """Of the parameters that have any."""
        return {}

    def covariance(self) -> Matrix | None:
        """Of the audit's estimates over samples, where that is not the inverse curvature."""
        return None

    def score(self) -> Score:
        raise DsgesensError("A score test needs an audit of a fit to data.")

    def reestimate(self, calibration: Mapping[str, float], start: Mapping[str, float]) -> Refit:
        """The audit's estimated parameters, at these calibrated values and with the rest held."""
        raise DsgesensError("Re-estimation needs an audit of a fit, and this one has none.")

    def provenance(self) -> dict[str, Any]:
        """What it takes to repeat the fit, as plain values: hashes, options and seed."""
        return {}
