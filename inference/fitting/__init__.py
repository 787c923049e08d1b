"""Fitting posteriors that NUTS handles badly: those with hard edges, or with several modes."""
