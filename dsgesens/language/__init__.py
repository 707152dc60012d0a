"""Dynare model files to `ModelDefinition`. docs/model-files.md says what is supported."""

from dsgesens.language.definition import ModelDefinition
from dsgesens.language.macros import parse_define
from dsgesens.language.reading import parse_model, read_model

__all__ = ["ModelDefinition", "parse_define", "parse_model", "read_model"]
