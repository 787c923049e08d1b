"""Fragility and risk by earthquake type, after Fukushima, Satoda and Oshima."""

from ...data.results.findings import Findings
from ..common.options import Options
from . import inputs
from .schema import Study as Study


def run(study: Study, options: Options) -> Findings:
    """The tables are read before PyMC is loaded."""
    files = inputs.read(study)

    from . import analysis, comparisons, graph

    plant = graph.build(study, files, options)
    site, of_site = analysis.hazard(study, files, options)
    fit = graph.fit(study, plant, options)
    fragility = analysis.fragility(study, plant, fit)
    return Findings.of(
        files.findings,
        plant.findings,
        of_site,
        fit.findings,
        analysis.spectra(study, plant, fit),
        fragility.findings,
        analysis.risk(study, fragility, fit, site) if site else Findings(),
        comparisons.compare(study, plant, fragility),
    )
