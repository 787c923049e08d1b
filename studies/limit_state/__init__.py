"""The reliability of a limit state that the study file itself states, in formulas."""

from ...data.results.findings import Findings
from . import inputs
from .definitions import Definitions
from .schema import Study as Study


def run(study: Study, findings: Findings, progressbar: bool) -> None:
    """Every formula and every file is read before PyMC is loaded."""
    definitions = Definitions(study)
    found = inputs.read(study, definitions, findings)

    from . import analysis

    analysis.run(study, definitions, found, findings, progressbar)
