"""Fukushima, Satoda and Oshima, "Seismic risk evaluation of plant site using earthquake-type
dependent fragility curve" (17th World Conference on Earthquake Engineering).

A tower on a skirt responds elastically, and fails when its body or its skirt buckles in bending.
"""

from .graph import tower_response as tower_response
from .towers import Shell as Shell
from .towers import Tower as Tower
