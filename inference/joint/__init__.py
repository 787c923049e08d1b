"""Integrals over a posterior that are weighted by the model's own density, not by its draws."""
