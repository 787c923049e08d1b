"""Seismic risk by the safety factor method, after Hirai et al."""

from ...data.results.findings import Findings
from ..common.seismic import site as sites
from . import inputs
from .schema import Study as Study


def run(study: Study, findings: Findings, progressbar: bool) -> None:
    """Every file is read before PyMC is loaded."""
    found = inputs.read(study, findings)
    site = sites.read_files(study.events, findings) if study.events else None
    site = sites.Site(study.hazard.read()) if study.hazard else site

    from . import analysis

    analysis.run(study, found, site, findings, progressbar)
