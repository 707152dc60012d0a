"""Readers for data files, parameter files and Dynare's mode files."""

from dsgesens.data.observations import read_observations

__all__ = ["read_observations"]
