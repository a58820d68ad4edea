"""Surrogate problems, and the way from their optima to plans that can be applied."""
