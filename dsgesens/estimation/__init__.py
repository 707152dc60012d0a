"""Likelihood, priors and their maximisation. Joins the solver and the state space."""
