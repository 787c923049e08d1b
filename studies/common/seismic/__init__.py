"""The sources, events and hazard that the seismic studies share."""
