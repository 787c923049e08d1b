"""Fragility and risk by earthquake type, after Fukushima, Satoda and Oshima."""

from ...data.results.findings import Findings
from ..common.seismic import site as sites
from . import inputs
from .schema import Study as Study


def run(study: Study, findings: Findings, progressbar: bool) -> None:
    """Every file is read before PyMC is loaded."""
    found = inputs.read(study, findings)
    site = sites.read_files(study.events, findings) if study.events else None
    inputs.check_types(study, found, site, findings)

    from . import analysis

    analysis.run(study, found, site, findings, progressbar)
