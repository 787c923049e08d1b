"""A slope study, from each source's spectra to displacements at return periods."""

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy import special
from scipy.stats import qmc

from ...data.errors import InputError
from ...data.results.findings import Findings, as_draws, band
from ...inference.fitting.predictive import grid_function
from ...inference.joint.averages import Means
from ...inference.joint.means import posterior_means
from ...inference.risk import performance
from ...models import bray_macedo
from ..common import levels, risk
from .inputs import Spectra
from .schema import Source, Study

_DRAWS = 512
_GRID = np.geomspace(bray_macedo.NEGLIGIBLE, 5000, 41)
_SCORES = ["yield_score", "period_score"]
_OUTPUTS = ["median_displacement", "moving_probit", "yield_coefficient", "period"]


def _check_reach(source: Source, spectra: Spectra, needed: NDArray, findings: Findings) -> None:
    """Whether the spectra hold the periods at which the equation reads them."""
    given, typical = np.maximum(spectra.periods, 0.01), max(float(np.median(needed)), 0.01)
    slack = 1.1 if len(given) == 1 else 1.001
    if not given[0] / slack <= typical <= given[-1] * slack:
        raise InputError(
            f'The source "{source.name}" needs Sa at {np.median(needed):.3g} s, and has it from '
            f"{spectra.periods[0]:g} to {spectra.periods[-1]:g} s. Give it at that period."
        )
    needed = np.maximum(needed, 0.01)
    if (share := ((needed < given[0] / slack) | (needed > given[-1] * slack)).mean()) > 0.02:
        findings.warn(
            "beyond-data",
            f'In {share:.0%} of the draws the period is outside the spectra of "{source.name}", '
            "and Sa is held at their end. Give more periods.",
        )


class _Response:
    """A slope under one source, at return periods that fill in those given."""

    def __init__(self, study: Study, source: Source, spectra: Spectra) -> None:
        self.source, self.spectra = source, spectra
        self.model = bray_macedo.slope_displacement(
            **study.slope.model_dump(),
            magnitude=source.magnitude,
            periods=spectra.periods,
            sa=spectra.sa[0],
            equation=source.chosen,
        )
        self._function = grid_function(self.model, _OUTPUTS, [_SCORES])
        given = np.log(spectra.return_periods)
        places = np.unique(np.r_[given, np.arange(given[0], given[-1], 0.5)].round(6))
        self.return_periods = np.exp(places)
        self._sa = np.exp([np.interp(places, given, column) for column in np.log(spectra.sa).T]).T

    def outputs(self, scores: NDArray) -> NDArray[np.float64]:
        """By name in `_OUTPUTS`, draw and return period."""
        held, periods = dict(zip(_SCORES, scores, strict=True)), self.spectra.periods
        rows = [self._function(held | bray_macedo.spectrum_data(periods, sa)) for sa in self._sa]
        return np.moveaxis(np.array(rows), 0, -1)

    def rates(self, scores: NDArray, thresholds: NDArray) -> performance.Rate:
        """Of passing each displacement, by draw."""
        median, moving, _, _ = self.outputs(scores)
        scatter = bray_macedo.EQUATIONS[self.source.chosen].dispersion
        passing = special.ndtr(np.log(median[:, None] / thresholds[:, None]) / scatter)
        return performance.integrated(self.return_periods, special.ndtr(moving)[:, None] * passing)


def _check_range(
    source: Source, spectra: Spectra, ky: NDArray, period: NDArray, findings: Findings
) -> None:
    lengthening = bray_macedo.EQUATIONS[source.chosen].lengthening
    _check_reach(source, spectra, lengthening * period[:, 0], findings)
    for (name, (low, high)), values in zip(bray_macedo.VALID.items(), (ky, period), strict=True):
        if (share := ((values < low) | (values > high)).mean()) > 0.02:
            message = f"In {share:.0%} of the draws the {name.replace('_', ' ')} is outside the "
            findings.warn("beyond-data", f"{message}equations' range, {low:g} to {high:g}.")
    low, high = (7, 9.3) if source.type == "interface" else (5.5, 8)
    if not low <= source.magnitude <= high:
        message = f'The magnitude of "{source.name}" is outside its equation\'s, {low} to {high}.'
        findings.warn("beyond-data", message)
    findings.add_notes(
        [
            f'"{source.name}" uses {source.chosen}, with Sa at {lengthening:g} times the period.'
            + " That equation is for crustal earthquakes." * (source.type == "intraslab")
        ]
    )


def _risk(study: Study, total: NDArray) -> xr.Dataset:
    """From the rates of passing the limits, by draw and source."""
    names = [source.name for source in study.source]
    coords = {"source": [*names, levels.TOTAL], "limit": [f"{x:.12g}" for x in study.limits]}
    return risk.over_years(as_draws(total, coords), study.years)


def _means(
    study: Study, responses: list[_Response], scores: NDArray, at_draws: xr.Dataset
) -> Means:
    """A strong slope moves only if its yield coefficient is lower than any that is drawn."""

    def risk_of(draws: xr.Dataset) -> xr.Dataset:
        held = np.array([draws[name].to_numpy().ravel() for name in _SCORES])
        rates = [response.rates(held, np.array(study.limits)) for response in responses]
        return _risk(study, levels.summed(rates).total)

    draws = xr.Dataset({name: as_draws(row, {}) for name, row in zip(_SCORES, scores, strict=True)})
    return posterior_means(
        responses[0].model, draws, _SCORES, risk_of, at_draws[risk.MEANS], study.seed
    )


def run(study: Study, spectra: list[Spectra], findings: Findings) -> None:
    uncertain = study.slope.yield_dispersion or study.slope.period_dispersion
    points = qmc.Sobol(2, rng=study.seed).random(_DRAWS) if uncertain else np.full((1, 2), 0.5)
    scores, thresholds = special.ndtri(points).T, np.r_[_GRID, study.limits]
    periods, medians, rates = {}, [], []
    responses = [_Response(study, *pair) for pair in zip(study.source, spectra, strict=True)]
    for at, response in enumerate(responses):
        source, own = response.source, response.spectra
        median, moving, ky, period = response.outputs(scores)
        _check_range(source, own, ky, period, findings)
        periods[source.name] = response.return_periods
        medians.append(median)
        rates.append(response.rates(scores, thresholds))
        coords = {"return_period": periods[source.name]}
        findings.groups[f"source_{at}"] = xr.Dataset(
            {
                "median_displacement": band(as_draws(median, coords)).assign_attrs(units="cm"),
                "probability_of_none": band(as_draws(special.ndtr(-moving), coords)),
                "sa": (("level", "period"), own.sa, {"units": "g"}),
            },
            {"level": own.return_periods, "period": own.periods},
            {"name": source.name},
        )
    total = levels.summed(rates)
    on_grid = performance.Rate(*(values[..., : len(_GRID)] for values in vars(total).values()))
    curves, found = levels.responses(
        _GRID, periods, medians, on_grid, study.return_periods, findings
    )
    if np.isinf(found.sel(source=levels.TOTAL)).any():
        findings.doubt(
            "beyond-data", f"Some displacements pass {_GRID[-1]:g} cm, and have no value."
        )
    for at, limit in enumerate(study.limits, len(_GRID)):
        part = performance.Rate(*(values[:, -1, at] for values in vars(total).values()))
        levels.warn_of_ends(part, f"the rate of passing {limit:g} cm", findings)
    at_limits = _risk(study, total.total[..., len(_GRID) :])
    table = xr.Dataset({"displacement": found.assign_attrs(units="cm")}).merge(at_limits)
    means = _means(study, responses, scores, at_limits) if uncertain and study.limits else None
    risk.quantify_with_means(table, means, findings)
    findings.groups["performance"] = table.assign(rate_curve=curves.assign_attrs(units="1/yr"))
    findings.add_notes(
        [
            "The yield coefficient and the period are lognormal and independent, and the intervals "
            "are theirs. A displacement under 0.5 cm is given as 0. The soil loses no strength."
        ]
    )
    if study.stand_in:
        findings.warn("stand-in", "The yield coefficient and the spectra are stand-ins.")
