"""Fitting any model: the samplers, their diagnostics and predictive draws."""
