"""How far an audit's measures can be trusted."""

from dsgesens.audit_measures import Measures


class Checks(Measures):
    pass
