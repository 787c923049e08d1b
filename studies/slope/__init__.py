"""Seismic displacement of a slope, summed over earthquake sources, after Wu."""

from ...data.results.findings import Findings
from ..common import levels
from . import inputs
from .schema import Study as Study


def run(study: Study, findings: Findings, progressbar: bool) -> None:
    """Every file is read before PyMC is loaded."""
    spectra = [inputs.read(study, source, findings) for source in study.source]
    levels.warn_of_repeats(study.source, findings)

    from . import analysis

    analysis.run(study, spectra, findings)
