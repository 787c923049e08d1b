"""Fragility curves, and their integrals over a hazard."""
