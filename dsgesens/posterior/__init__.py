"""Posterior draws by PyMC, and the measures that come from them."""
