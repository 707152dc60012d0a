"""An audit's measures for functions of the parameters."""

from dsgesens.audit_measures import Measures


class Propagation(Measures):
    pass
