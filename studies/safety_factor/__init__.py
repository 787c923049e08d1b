"""Seismic risk by the safety factor method, after Hirai et al."""

from ...data.results.findings import Findings
from ..common.options import Options
from . import inputs
from .schema import Study as Study


def run(study: Study, options: Options) -> Findings:
    """Every file is read before PyMC is loaded."""
    stated = inputs.read(study)

    from . import analysis, comparisons, graph, sensitivity

    built = graph.build(study, stated, options)
    site = graph.fit_site(study, stated, options)
    fit = graph.fit(study, built, options)
    factors = analysis.factors(built, fit)
    assessed = analysis.assess(study, built, fit, site.hazard)
    return Findings.of(
        stated.findings,
        built.findings,
        site.findings,
        fit.findings,
        factors.findings,
        assessed.findings,
        sensitivity.tornado(study, built, factors, assessed.central_scale, site),
        comparisons.compare(study, built.tree, factors),
    )
