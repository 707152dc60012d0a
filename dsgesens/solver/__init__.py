"""Equations to a first-order solution: steady state, linearisation, and two solvers."""
