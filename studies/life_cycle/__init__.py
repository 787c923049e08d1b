"""The design with the lowest life-cycle cost, after Pires, Ang and Lee."""

from ...data.results.findings import Findings
from . import inputs
from .schema import Study as Study


def run(study: Study, findings: Findings, progressbar: bool) -> None:
    """Every file is read before PyMC is loaded."""
    found = inputs.read(study, findings)

    from . import analysis

    analysis.run(study, found, findings, progressbar)
