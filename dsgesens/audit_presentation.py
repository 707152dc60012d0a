"""An audit's plots and exports."""

from dsgesens.audit_measures import Measures


class Presentation(Measures):
    pass
