"""Curvature to gains, sensitivities and identification. Knows nothing of models."""
