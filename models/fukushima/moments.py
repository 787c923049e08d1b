"""Lognormal moments, fitted to the user's own response analyses."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor
from numpy.typing import NDArray

from ...data.errors import InputError
from ..normal import Tensor, data

pt: Any = pytensor.tensor


@dataclass(frozen=True)
class Prior:
    """Of a logarithm. `between` is the typical part of its `spread` that is one type's own."""

    spread: float
    between: float


MEDIAN_PRIOR = Prior(spread=2.0, between=0.5)
DISPERSION_PRIOR = Prior(spread=0.8, between=0.25)
TYPICAL_DISPERSION = 0.5
BETWEEN_UNCERTAINTY = 0.5


@dataclass(frozen=True)
class Sample:
    """All that a lognormal's likelihood needs of some moments. One alone has a dispersion of 0."""

    median: float
    dispersion: float
    count: int

    @classmethod
    def joined(cls, rows: NDArray) -> "Sample":
        """Several samples as one, from the median, dispersion and count in each row."""
        medians, dispersions, counts = np.transpose(rows)
        middle = np.average(np.log(medians), weights=counts)
        squares = (counts - 1) @ dispersions**2 + counts @ (np.log(medians) - middle) ** 2
        count = int(counts.sum())
        return cls(float(np.exp(middle)), float(np.sqrt(squares / max(count - 1, 1))), count)


Samples = Mapping[str, Mapping[str, Sample]]
"""One tower's moments in kN m, by section and then by earthquake type."""


def _by_type(name: str, prior: Prior, information: NDArray, pooled: NDArray) -> Tensor:
    """Logs by section and type, about 0. `information` is the precision that the data give each.

    A well-observed value samples best as itself, and a barely observed one as an offset from its
    population. Each gets the blend that suits it, which leaves the prior as it is.
    """
    dims = ("section", "analysed_type")
    if not pooled.any():
        return pm.Normal(name, 0, prior.spread, dims=dims)
    shared: Any = pm.Normal(f"{name}_population", dims="section")
    between: Any = pm.Normal(f"{name}_between", dims="section")
    mean = pooled * np.sqrt(prior.spread**2 - prior.between**2) * shared[:, None]
    log_spread = np.log(np.where(pooled, prior.between, prior.spread))
    log_spread = log_spread + pooled * BETWEEN_UNCERTAINTY * between[:, None]
    signal = information * prior.between**2
    blend = data(f"{name}_centring", signal / (1 + signal), dims=dims)
    value = pm.Normal(name, blend * mean, pt.exp(blend * log_spread), dims=dims)
    return mean + pt.exp((1 - blend) * log_spread) * (value - blend * mean)


def fitted_lognormals(
    prefix: str, samples: Samples, pooled: Sequence[bool], centre: float | None = None
) -> tuple[Tensor, Tensor]:
    """Add a tower's analyses to the current model. Gives log medians and dispersions, by section
    and type. Each section's `pooled` types share a population.

    The medians' prior is about `centre`, or else about the geometric mean of the section's own.
    """
    table = [[(s.median, s.dispersion, s.count) for s in row.values()] for row in samples.values()]
    medians, dispersions, counts = np.moveaxis(np.array(table, float), -1, 0)
    if ((counts > 1) & (dispersions < 1e-9)).any():
        raise InputError(f"Some of the moments of {prefix[:-1]} are all equal, so have no scatter.")
    logs, is_pooled = np.log(medians), np.array(pooled)
    middle = np.log(np.full(2, centre)) if centre else np.average(logs, axis=1, weights=counts)
    log_median = data(f"{prefix}prior_log_median", middle, dims="section")[:, None] + _by_type(
        f"{prefix}median_offset", MEDIAN_PRIOR, counts / TYPICAL_DISPERSION**2, is_pooled
    )
    dispersion = TYPICAL_DISPERSION * pt.exp(
        _by_type(f"{prefix}dispersion_offset", DISPERSION_PRIOR, 2 * (counts - 1), is_pooled)
    )

    dims = ("section", "analysed_type")
    count = data(f"{prefix}analyses", counts, dims=dims)
    seen = data(f"{prefix}mean_logs", logs, dims=dims)
    pm.Normal(
        f"{prefix}mean_log_moment",
        log_median,
        dispersion / pt.sqrt(count),
        observed=seen,
        dims=dims,
    )
    if len(several := np.flatnonzero(counts > 1)):
        # The variance of a normal sample is a scaled chi-square, independent of its mean.
        shape, variance = (count.ravel()[several] - 1) / 2, dispersion.ravel()[several] ** 2
        seen = data(f"{prefix}variances", dispersions.ravel()[several] ** 2)
        pm.Gamma(f"{prefix}variance_of_log_moment", shape, shape / variance, observed=seen)
    return log_median, dispersion


def with_all_types(samples: Samples, log_median: Tensor, dispersion: Tensor) -> list[Tensor]:
    """With one more type: the lognormal that has the log mean and variance of all together.

    A second fit to the same samples would make the curves seem to err independently.
    """
    counts = np.array([[sample.count for sample in row.values()] for row in samples.values()])
    shares = counts / counts.sum(axis=1, keepdims=True)
    middle = (shares * log_median).sum(axis=1, keepdims=True)
    variance = (shares * (dispersion**2 + (log_median - middle) ** 2)).sum(axis=1, keepdims=True)
    return [
        pt.concatenate([log_median, middle], axis=1),
        pt.concatenate([dispersion, pt.sqrt(variance)], axis=1),
    ]


def priors_in_words(is_pooled: bool) -> list[str]:
    centres = {
        "Median moment": ("the geometric mean of the section's analyses", MEDIAN_PRIOR),
        "Dispersion of the moment": (f"{TYPICAL_DISPERSION:g}", DISPERSION_PRIOR),
    }
    sentences = []
    for subject, (centre, prior) in centres.items():
        text = f"{subject}: lognormal about {centre}, with log standard deviation {prior.spread:g}."
        if is_pooled:
            text += (
                " Types differ by a log standard deviation that is itself lognormal about "
                f"{prior.between:g} with log standard deviation {BETWEEN_UNCERTAINTY:g}."
            )
        sentences.append(text)
    return sentences
