"""MATLAB's and Octave's code and files. Model files and data scripts each have an interpreter."""
