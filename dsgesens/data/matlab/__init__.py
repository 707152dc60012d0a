"""MATLAB's and Octave's files, read into workspaces."""

from dsgesens.data.matlab.matfile import is_mat, read_mat
from dsgesens.data.matlab.script import read_script
from dsgesens.data.matlab.workspace import read_workspace

__all__ = ["is_mat", "read_mat", "read_script", "read_workspace"]
