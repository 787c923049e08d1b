"""Draws of each source's rate and b-value: from its catalogue's fit, or else from their priors."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....data.distributions import Distribution
from ....data.errors import InputError
from ....data.results.findings import Findings, some_draws
from ....inference.fitting.prior import prior_draws
from ....inference.graphs.description import distribution_in_words
from ....models import gutenberg_richter
from ....models.gutenberg_richter import Catalogue, Prior
from .. import graphs
from ..options import Options
from .schema import SourceSection, Study
from .sources import Recurrence, SourceInputs

HAZARD_DRAWS = 400
_KEYS = ("rate", "b")


def _require_positive(values: NDArray | float, key: str, name: str) -> None:
    if not np.all(values > 0):
        raise InputError(
            f'The {key} of "{name}" must be above 0. A distribution can be cut off with `lower`.'
        )


def _prior(source: SourceSection, key: str, replace: Mapping[str, Any]) -> Prior:
    if (name := f"{source.name}.{key}") in replace:
        prior = Prior(replace[name])
        if prior.is_median:
            _require_positive(prior.stated, key, source.name)
        if prior.is_median and source.catalogue:
            raise InputError(f'A number for "{name}" leaves its catalogue nothing to fit.')
        return prior
    uncertainty = getattr(source, f"{key}_uncertainty")
    if uncertainty is None:
        uncertainty = getattr(Catalogue, f"{key}_uncertainty") if source.catalogue else 0.0
    return Prior(getattr(source, key) or 1.0, uncertainty)


def _in_words(prior: Prior) -> str:
    if prior.is_median:
        return f"Lognormal about {prior.stated:g}, log standard deviation {prior.uncertainty:g}"
    if isinstance(prior.stated, Distribution):
        return prior.stated.in_words()
    return distribution_in_words(prior.stated)


def _fitted(
    catalogues: Mapping[str, Catalogue], study: Study, options: Options, findings: Findings
) -> Recurrence:
    fit = graphs.fit(gutenberg_richter.recurrence(catalogues), study, options, label="recurrence")
    findings.include(fit.findings)
    findings.quantify("source_rate", fit.draws["rate"], "1/yr")
    findings.quantify("b_value", fit.draws["b"])
    recurrence = {}
    for name in catalogues:
        rate, b = (fit.draws[key].sel(source=name) for key in _KEYS)
        if not 0.5 < (middle := float(b.median())) < 1.6:
            findings.warn(
                "catalogue",
                f'The b-value of "{name}" is fitted as {middle:.2f}, which is unusual. '
                "A low one suggests that the catalogue is not complete from `min_magnitude`.",
            )
        recurrence[name] = some_draws(rate, HAZARD_DRAWS), some_draws(b, HAZARD_DRAWS)
    return recurrence


def draws(study: Study, inputs: SourceInputs, options: Options, findings: Findings) -> Recurrence:
    """There is one draw if nothing is uncertain."""
    sources = inputs.section.source
    rates, b_values = ({s.name: _prior(s, key, options.replace) for s in sources} for key in _KEYS)
    if all(p.is_median and not p.uncertainty for p in [*rates.values(), *b_values.values()]):
        return {n: (np.array([rates[n].stated]), np.array([b_values[n].stated])) for n in rates}

    graph = gutenberg_richter.stated_recurrence(rates, b_values)
    prior = prior_draws(graph, _KEYS, HAZARD_DRAWS, study.seed).isel(chain=0)
    recurrence, catalogues = {}, {}
    for source in sources:
        name, rate, b = source.name, rates[source.name], b_values[source.name]
        recurrence[name] = tuple(prior[key].sel(source=name).to_numpy() for key in _KEYS)
        for key, values in zip(_KEYS, recurrence[name], strict=True):
            _require_positive(values, key, name)
        if file := source.catalogue:
            catalogues[name] = Catalogue(
                inputs.magnitudes[name],
                file.years,
                *source.magnitudes,
                rate=rate.stated,
                b=b.stated,
                rounding=file.rounding,
                rate_uncertainty=rate.uncertainty,
                b_uncertainty=b.uncertainty,
            )
            findings.priors.append(f"{name}, rate a year. {_in_words(rate)}.")
            findings.priors.append(f"{name}, b-value. {_in_words(b)}.")
    if catalogues:
        recurrence |= _fitted(catalogues, study, options, findings)
    return recurrence
