"""Accelerograms, response spectra and the histories of cyclic tests."""
