"""Dense linear algebra for compiled kernels. Knows nothing of models."""
