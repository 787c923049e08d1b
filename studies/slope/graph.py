"""Build the slope's graph under each source, and fit it to whatever evidence there is."""

from dataclasses import dataclass, replace

import numpy as np
import pymc as pm
import xarray as xr

from ...data.errors import InputError
from ...data.results.findings import Findings
from ...inference.fitting.criticism import prior_shift
from ...inference.fitting.predictive import evaluate
from ...inference.fitting.prior import prior_draws
from ...models.bray_macedo import equations, evidence, graph
from ...models.outcomes import random_among
from ..common import graphs
from ..common.options import Options
from .inputs import Inputs, Spectra
from .schema import SlopeSource, Study

_PRIOR_DRAWS = 512
_ANY_VALID = 0.5
"""The base graph's value of an input that a distribution table then replaces."""


@dataclass(frozen=True)
class Graphs:
    """A graph for each source. They have the same variables, and the first has the evidence.

    `uncertain` names those that are not known.
    """

    by_source: list[pm.Model]
    uncertain: list[str]
    findings: Findings


def _of_source(study: Study, source: SlopeSource, spectra: Spectra, options: Options) -> pm.Model:
    slope, swaps = study.slope, study.slope.tables() | dict(options.replace)
    strength, period = (
        value if isinstance(value, float) else _ANY_VALID
        for value in (slope.yield_coefficient, slope.period)
    )
    model = graph.slope_displacement(
        strength,
        period,
        source.magnitude,
        spectra.periods,
        spectra.sa[0],
        equation=source.chosen,
        yield_dispersion=slope.yield_dispersion,
        period_dispersion=slope.period_dispersion,
        with_biases=bool(study.case_histories or swaps.keys() & graph.BIAS_UNCERTAINTY),
    )
    if not study.case_histories and swaps.keys() & graph.BIAS_UNCERTAINTY:
        swaps = dict.fromkeys(graph.BIAS_UNCERTAINTY, 1.0) | swaps
    return graphs.replaced(model, swaps, [*evidence.EPISTEMIC, "displacement_chance"])


def _check_range(study: Study, draws: xr.Dataset, model: pm.Model, findings: Findings) -> None:
    strength, period = evaluate(model, [model[name] for name in equations.VALID], draws)
    for source in study.source:
        equations.check_slope(source.chosen, np.median(strength), np.median(period))
    for (name, (low, high)), values in zip(
        equations.VALID.items(), (strength, period), strict=True
    ):
        if (share := ((values < low) | (values > high)).mean()) > 0.02:
            message = f"In {share:.0%} of the draws the {name.replace('_', ' ')} is outside the "
            findings.warn("beyond-data", f"{message}equations' range, {low:g} to {high:g}.")


def _describe(study: Study, options: Options) -> list[str]:
    slope, tables, words = study.slope, study.slope.tables(), {}
    for name, dispersion in [
        ("yield_coefficient", slope.yield_dispersion),
        ("period", slope.period_dispersion),
    ]:
        if name not in tables:
            words[name] = f"Lognormal: median {getattr(slope, name):g}, dispersion {dispersion:g}"
    for name, uncertainty in graph.BIAS_UNCERTAINTY.items() if study.case_histories else ():
        words[name] = f"Lognormal: median 1, dispersion {uncertainty:g}"
    words |= {name: table.in_words() for name, table in tables.items()}
    return [
        f"{name.replace('_', ' ').capitalize()}. {text}."
        for name, text in words.items()
        if name not in options.replace
    ]


def build(study: Study, inputs: Inputs, options: Options) -> Graphs:
    findings = Findings()
    with graphs.warnings_as_findings(findings, "beyond-data"):
        models = [
            _of_source(study, source, spectra, options)
            for source, spectra in zip(study.source, inputs.spectra, strict=True)
        ]
        first = models[0]
        prior = prior_draws(first, random_among(first, evidence.EPISTEMIC), 64, study.seed)
        uncertain = [
            name for name in evidence.EPISTEMIC if name in prior and np.ptp(prior[name].data)
        ]
        _check_range(study, prior, first, Findings())
        if inputs.observations and not uncertain:
            raise InputError(
                "`past_earthquakes` teach only what is uncertain. Give `slope.yield_dispersion`."
            )
        with first:
            evidence.observe_slopes([evidence.SlopeObservations(**o) for o in inputs.observations])
    findings.priors += _describe(study, options)
    return Graphs(models, uncertain, findings)


def fit(study: Study, inputs: Inputs, built: Graphs, options: Options) -> graphs.Fit:
    model, count = built.by_source[0], _PRIOR_DRAWS if built.uncertain else 1
    fitted = graphs.fit(model, study, options, evidence.EPISTEMIC, prior_count=count)
    findings = Findings()
    _check_range(study, fitted.draws, model, findings)
    for name in built.uncertain if inputs.observations else ():
        findings.quantify(name, fitted.draws[name], "s" if name == "period" else "")
        if prior_shift(fitted.group("prior")[name], fitted.draws[name]) > 3:
            findings.warn(
                "prior-conflict",
                f"The evidence moves the {name.replace('_', ' ')} over three standard deviations "
                "from its prior. Check that displacements are in cm and accelerations in g.",
            )
    return replace(fitted, findings=Findings.of(fitted.findings, findings))
