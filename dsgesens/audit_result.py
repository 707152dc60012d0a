"""`Audit`: one type for every estimator. Its methods are grouped by job, in its bases."""

from dsgesens.audit_checks import Checks
from dsgesens.audit_presentation import Presentation
from dsgesens.audit_propagation import Propagation


class Audit(Propagation, Checks, Presentation):
    """Made by `audit`. Tables have estimated parameters in rows and calibrated ones in columns.

    A measure that is undefined is NaN, and `unidentified` or `warnings` gives the reason.
    """
