"""`Audit`, and how each kind of fit gives one."""
