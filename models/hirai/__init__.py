"""Hirai, Ishikawa, Nakata and Ishii, "Seismic risk assessment of high-rise building".

The safety factor method: capacity is the design intensity times a product of independent factors.
Each has a median that is not exactly known, and scatters about it. In the paper both are lognormal.
"""
