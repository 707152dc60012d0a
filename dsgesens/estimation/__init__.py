"""An objective to a fit or to draws; priors; and users' own problems."""
