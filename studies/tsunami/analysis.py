"""A tsunami study: files are read here, and PyMC is loaded only once they have passed."""

from ...data.results.findings import Findings
from . import inputs
from .schema import Study


def run(study: Study, findings: Findings, progressbar: bool) -> None:
    found = inputs.read(study, findings)

    from . import comparisons, ratios, reliability

    model = inputs.graph(study, found)
    draws = ratios.learn(study, model, found, findings, progressbar)
    reliability.assess(study, model, draws, found.sites, findings)
    comparisons.compare(study, findings)
