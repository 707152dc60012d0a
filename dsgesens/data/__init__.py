"""Readers for data files, parameter files and Dynare's mode files."""

from dsgesens.data.files import find_datafile
from dsgesens.data.observations import read_observations
from dsgesens.data.parameters import read_dynare_mode, read_parameter_values

__all__ = ["find_datafile", "read_dynare_mode", "read_observations", "read_parameter_values"]
