"""`Audit`: one type for every estimator. Its methods are grouped by job, in its bases."""

from dsgesens.sensitivity.checks import Checks
from dsgesens.sensitivity.moment_measures import MomentMeasures
from dsgesens.sensitivity.presentation import Presentation
from dsgesens.sensitivity.propagation import Propagation


class Audit(MomentMeasures, Propagation, Checks, Presentation, key="audit"):
    """Made by `audit`. Tables have estimated parameters in rows and calibrated ones in columns.

    A measure that is undefined is NaN, and `unidentified` or `warnings` gives the reason.
    """
