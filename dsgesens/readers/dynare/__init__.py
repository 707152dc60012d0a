"""Dynare model files to `ModelDefinition`. docs/reference/model-files.md says what is read."""

from dsgesens.readers.dynare.definition import ModelDefinition
from dsgesens.readers.dynare.macros import parse_define
from dsgesens.readers.dynare.reading import parse_model, read_model

__all__ = ["ModelDefinition", "parse_define", "parse_model", "read_model"]
