"""The design with the lowest life-cycle cost, after Pires, Ang and Lee."""

from ...data.results.findings import Findings
from ..common.options import Options
from .inputs import read
from .schema import Study as Study


def run(study: Study, options: Options) -> Findings:
    inputs = read(study)

    # PyMC is loaded only once every file has passed.
    from . import analysis, comparisons, graph, simulation, variables

    stated = variables.stated(study, options)
    built = graph.build(study, inputs, stated)
    runs = simulation.analyse(study, inputs, stated)
    fitted = graph.fit(study, inputs, built, runs, options)
    assessed = analysis.assess(study, inputs, stated, runs, fitted)
    compared = comparisons.compare(study, stated, assessed.costs)
    steps = inputs, stated, built, runs, fitted, assessed
    return Findings.of(*(step.findings for step in steps), compared)
