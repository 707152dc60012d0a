"""State space to numbers: the likelihood, its gradient and the Fisher information."""
