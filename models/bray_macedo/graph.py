"""The graph of one slope under one earthquake."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor
from numpy.typing import ArrayLike, NDArray

from ...data.errors import InputError
from ..normal import Tensor, data
from . import equations
from .evidence import SlopeObservations, biased, observe_slopes

pt: Any = pytensor.tensor

RIGID = 0.01
"""The period, in s, at which a spectrum has its PGA."""
BIAS_UNCERTAINTY = {"yield_bias": 0.2, "displacement_bias": 0.4}
"""The log standard deviations of the biases that other slopes teach, whose medians are 1."""


def spectrum_data(periods: ArrayLike, sa: ArrayLike) -> dict[str, NDArray]:
    """The graph's `pm.Data` for a spectrum in g. It is straight in log-log between its periods,
    with period 0 at 0.01 s, and level beyond them."""
    periods, sa = np.atleast_1d(np.asarray(periods, float)), np.atleast_1d(np.asarray(sa, float))
    places = np.log(np.maximum(periods, RIGID))
    rising = periods.shape == sa.shape and (np.diff(places) > 0).all() and periods[0] >= 0
    if not (rising and (sa > 0).all() and np.isfinite(places + sa).all()):
        raise InputError("A spectrum needs rising periods, each with an acceleration above 0.")
    return {
        "log_sa_rises": np.diff(np.log(sa), prepend=0),
        "log_period_starts": np.r_[-1e3, places[:-1]],
        "log_period_widths": np.r_[1, np.diff(places)],
    }


def _lognormal(name: str, score: str, median: float, dispersion: float) -> Tensor:
    scatter = pt.exp(data(f"{name}_dispersion", float(dispersion)) * pm.Normal(score))
    return pm.Deterministic(name, data(f"median_{name}", float(median)) * scatter)


def _log_sa(periods: ArrayLike, sa: ArrayLike, period: Tensor) -> Tensor:
    rises, starts, widths = (data(*item) for item in spectrum_data(periods, sa).items())
    along = pt.clip((pt.log(pt.maximum(period, RIGID)) - starts) / widths, 0, 1)
    return (rises * along).sum() + pt.log(data("spectrum_scale", 1.0))


def slope_displacement(
    yield_coefficient: float,
    period: float,
    magnitude: float,
    periods: ArrayLike,
    sa: ArrayLike,
    *,
    equation: str = "bray-macedo-2019",
    yield_dispersion: float = 0.0,
    period_dispersion: float = 0.0,
    limit: float = 15.0,
    observations: Sequence[SlopeObservations] = (),
    with_biases: bool = False,
) -> pm.Model:
    """A slope's `displacement` under the spectrum `sa` (g), and `g`, the `limit` (cm) less that.

    The yield coefficient and the period are lognormal about the medians given. Their scores,
    `yield_score` and `period_score`, are the variables to name as epistemic. The `pm.Data`
    `spectrum_scale` multiplies the spectrum. A slope outside the equations' range is refused.

    `observations` are evidence to fit. With any of other slopes, or `with_biases`, the yield
    coefficient and the median displacement are multiplied by `yield_bias` and `displacement_bias`.
    """
    terms = equations.equation_named(equation)
    equations.check_slope(equation, yield_coefficient, period)
    equations.check_magnitude(equation, magnitude)
    if not all(0 <= dispersion < np.inf for dispersion in (yield_dispersion, period_dispersion)):
        raise InputError("A dispersion must be finite, and 0 or more.")
    with pm.Model() as model:
        strength = _lognormal(
            "yield_coefficient", "yield_score", yield_coefficient, yield_dispersion
        )
        own_period = _lognormal("period", "period_score", period, period_dispersion)
        if with_biases or any(seen.of_other_slopes for seen in observations):
            for name, uncertainty in BIAS_UNCERTAINTY.items():
                pm.LogNormal(name, 0, uncertainty)
        log_sa = _log_sa(periods, sa, terms.lengthening * own_period)
        pm.Deterministic("sa", pt.exp(log_sa))
        median, probit = equations.response(
            terms,
            biased(model, "yield_bias", strength),
            own_period,
            log_sa,
            data("magnitude", float(magnitude)),
        )
        probit: Tensor = pm.Deterministic("moving_probit", probit)
        pm.Deterministic("probability_of_none", equations.probability_of(-probit))
        median = pm.Deterministic("median_displacement", biased(model, "displacement_bias", median))
        moves = pm.Bernoulli("moves", equations.probability_of(probit))
        moved = equations.displacement(terms, median, pm.Normal("displacement_chance"), moves)
        pm.Deterministic("g", data("limit", float(limit)) - pm.Deterministic("displacement", moved))
        observe_slopes(observations)
    return model
