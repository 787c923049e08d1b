"""Hazard curves and sets of events, and the formats that hold them."""
