"""Fragility curves in the files of other tools."""
