"""Seismic displacement of a slope, in cm, by Bray and Macedo (2019) for crustal earthquakes and by
Bray, Macedo and Travasarou (2018) for subduction interfaces. Wu prints an earlier form of the
second, which gives no scatter and no chance of zero; it takes those of 2018.
"""
