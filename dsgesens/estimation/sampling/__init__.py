"""Draws from a posterior, by PyMC."""
