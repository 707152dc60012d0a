"""A fit to an `Audit`, and all that checks one."""
