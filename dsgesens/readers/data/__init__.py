"""Readers for data files, parameter files and Dynare's mode files."""

from dsgesens.readers.data.observations import read_observations
from dsgesens.readers.data.parameters import read_dynare_mode, read_parameter_values
from dsgesens.readers.files import find_datafile

__all__ = ["find_datafile", "read_dynare_mode", "read_observations", "read_parameter_values"]
