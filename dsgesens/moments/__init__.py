"""Minimum-distance problems and their fits."""
