"""Chock, "Tsunami design target reliabilities" (16th World Conference on Earthquake Engineering).

An exterior beam-column under hydrodynamic load, designed to ASCE 7-16. Every variable is a ratio
of an actual to a nominal value. The model is for members whose design the tsunami load governs.
"""
