"""Wu, "Reliability-based dynamic analyses for seismic design optimization in British Columbia".

`liquefaction` is the margin g = crr - csr at one depth. All that changes with depth or shaking is
`pm.Data`, which `Depth.data` names, so one graph serves a whole profile.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor
from numpy.typing import ArrayLike, NDArray

from ..data.errors import InputError
from .arrays import column, require, whole
from .fragility import graphs
from .marginal import Marginal
from .mechanics.soil import ATMOSPHERE
from .normal import Tensor, data, log_cdf
from .triggering import Triggering, form_of

pt: Any = pytensor.tensor

BLOW_COUNT_PRIORS = (
    "The layer's N1,60 is lognormal. Its median is lognormal(15, 1), and its dispersion "
    "lognormal(0.3, 0.6)."
)


def _marginal_data(name: str, marginal: Marginal) -> dict[str, NDArray]:
    return {
        f"{name}_rises": np.diff(marginal.values, prepend=0),
        f"{name}_steps": np.r_[-1e9, marginal.steps],
        f"{name}_sd": np.array(marginal.sd),
        f"{name}_spread": np.array(marginal.dispersion),
    }


def _at_score(given: dict[str, Tensor], name: str, score: Tensor) -> Tensor:
    value = (given[f"{name}_rises"] * (score > given[f"{name}_steps"])).sum()
    value = value * pt.exp(given[f"{name}_spread"] * score) + given[f"{name}_sd"] * score
    return pt.maximum(value, 1e-9)


@dataclass(frozen=True)
class Depth:
    """The soil and the demand at one depth. `effective_stress` is in kPa and `fines` in percent.

    `csr` is for an earthquake of this `magnitude`: leave that at 7.5 for csr15. `correlation` joins
    the normal scores of crr and csr, and is positive where weak soil softens and so feels less.
    """

    blow_count: Marginal
    csr: Marginal
    effective_stress: float
    fines: float = 5.0
    magnitude: float = 7.5
    correlation: float = 0.0

    def __post_init__(self) -> None:
        soil = 0 < self.effective_stress < 2500 and 0 <= self.fines <= 100
        if not (soil and 4 <= self.magnitude <= 10 and abs(self.correlation) < 1):
            raise InputError(
                "Give an effective stress of 0 to 2,500 kPa, fines of 0 to 100%, a magnitude of 4 "
                "to 10 and a correlation between -1 and 1."
            )

    def data(self) -> dict[str, NDArray]:
        """The values of the graph's `pm.Data`."""
        names = ("effective_stress", "fines", "magnitude", "correlation")
        own = {name: np.array(float(getattr(self, name))) for name in names}
        return own | _marginal_data("blow_count", self.blow_count) | _marginal_data("csr", self.csr)


@dataclass(frozen=True)
class CaseHistories:
    """A catalogue, whose `csr` has no correction for magnitude or overburden.

    A site that liquefied is `surplus` times as likely to be in it as one that did not.
    """

    liquefied: ArrayLike
    csr: ArrayLike
    blow_count: ArrayLike
    fines: ArrayLike
    magnitude: ArrayLike
    effective_stress: ArrayLike
    surplus: float = 1.5


@dataclass(frozen=True)
class PastEarthquake:
    """Whether this site liquefied at a depth, whose `csr` is lognormal or exact."""

    liquefied: bool
    depth: Depth


def _observe_cases(cases: CaseHistories, triggering: Triggering) -> None:
    size = len(column(cases.csr, "csr"))
    own = {
        name: column(getattr(cases, name), name, size)
        for name in ("csr", "blow_count", "fines", "magnitude", "effective_stress")
    }
    product = own["csr"] * own["magnitude"] * own["effective_stress"] * cases.surplus
    require((product > 0) & np.isfinite(product + own["blow_count"]), "a value is 0 or infinite")
    csr, count, fines, magnitude, stress = (data(f"case_{k}", v) for k, v in own.items())
    log_crr = triggering.log_resistance(count, fines, stress)
    log_crr += triggering.log_scaling(count, fines, magnitude)
    z = (pt.log(csr) - log_crr) / triggering.dispersion
    odds = log_cdf(z) - log_cdf(-z) + pt.log(data("surplus", float(cases.surplus)))
    outcome = data("case_outcome", whole(cases.liquefied, "liquefied", size, 1))
    pm.Bernoulli("case_liquefied", logit_p=odds, observed=outcome)


def _past_logp(value: Tensor, z: Tensor, log_weights: Tensor) -> Tensor:
    each = graphs.binomial_logp(value[:, None], 1, z) + log_weights
    return pt.logsumexp(each, axis=1)


def _past_draw(z: NDArray, log_weights: NDArray, rng: np.random.Generator, size: Any) -> NDArray:
    node = (log_weights + rng.gumbel(size=z.shape)).argmax(axis=1)
    return (rng.standard_normal(len(z)) < z[np.arange(len(z)), node]).astype(np.int64)


def _observe_past(
    past: Sequence[PastEarthquake], log_ratio: Any, layer: Any, chance_dispersion: Tensor
) -> None:
    """Each earthquake meets a fresh blow count and a fresh chance, but the same site effect."""
    depths = [event.depth for event in past]
    if any(len(d.csr.values) > 1 or d.csr.sd or not d.csr.values[0] for d in depths):
        raise InputError("A past earthquake's csr must be one value above 0, or lognormal.")
    marginals = [Marginal.normal(0, 1) if layer else d.blow_count for d in depths]
    nodes = [m.nodes(0.25, 4.5) if m.continuous else m.nodes() for m in marginals]
    counts, weights = np.zeros((2, len(past), max(len(scores) for scores, _ in nodes)))
    for row, (m, (scores, mass)) in enumerate(zip(marginals, nodes, strict=True)):
        counts[row, : len(mass)] = m.values * np.exp(m.dispersion * scores) + m.sd * scores
        weights[row, : len(mass)] = mass
    count = data("past_nodes", counts)
    count = layer(count) if layer else pt.maximum(count, 0)
    rows = [
        (d.fines, d.effective_stress, d.magnitude, d.csr.values[0], d.csr.dispersion)
        for d in depths
    ]
    names = ("fines", "stress", "magnitude", "csr", "spread")
    *soil, csr, spread = (
        data(f"past_{name}", values)[:, None]
        for name, values in zip(names, np.array(rows, float).T, strict=True)
    )
    pm.CustomDist(
        "past_liquefied",
        log_ratio(count, *soil, csr) / pt.sqrt(chance_dispersion**2 + spread**2),
        data("past_log_weights", np.log(np.maximum(weights, 1e-300))),
        logp=_past_logp,
        random=_past_draw,
        signature="(n,k),(n,k)->(n)",
        dtype="int64",
        observed=data("past_outcome", np.array([event.liquefied for event in past], np.int64)),
    )


def _fitted_layer(blow_counts: ArrayLike) -> Any:
    """N1,60 at a score, in the layer that these counts were measured in."""
    counts = column(blow_counts, "blow_counts")
    require(np.isfinite(counts) & (counts > 0), "a blow count must be above 0 to be lognormal")
    median = pm.LogNormal("layer_median", np.log(15), 1)
    spread = pm.LogNormal("layer_dispersion", np.log(0.3), 0.6)
    pm.Normal(
        "log_blow_counts", pt.log(median), spread, observed=data("log_counts", np.log(counts))
    )
    return lambda score: median * pt.exp(spread * score)


def liquefaction(
    depth: Depth,
    triggering: str = "cetin-2004",
    *,
    overburden_exponent: float | None = None,
    cases: CaseHistories | None = None,
    blow_counts: ArrayLike | None = None,
    past: Sequence[PastEarthquake] = (),
    site_share: float = 0.5,
) -> pm.Model:
    """`crr` and `csr` in 15 cycles, their `factor_of_safety`, and `g`.

    `triggering` is cetin-2004, cetin-2018 or boulanger-idriss. With `overburden_exponent` x, the
    factor min(1, (stress / 1 atm)^-x) replaces that model's own correction for overburden.

    `cases` make its coefficients unknowns, and measured `blow_counts` replace the depth's N1,60.
    `past` earthquakes update the `site_effect`, which has `site_share` of the variance of ln crr.
    """
    if not 0 < site_share < 1 or (cases and overburden_exponent is not None):
        raise InputError(
            "site_share must be between 0 and 1, and cases fit the overburden correction, so they "
            "take no overburden_exponent."
        )
    with pm.Model() as model:
        given = {name: data(name, value) for name, value in depth.data().items()}
        form = form_of(triggering)
        rule = form.unknown() if cases else form.published(triggering)
        layer = None if blow_counts is None else _fitted_layer(blow_counts)
        site = np.sqrt(site_share) * rule.dispersion * pm.Normal("site_effect") if past else 0.0
        scatter: Any = pm.Deterministic(
            "chance_dispersion", rule.dispersion * np.sqrt(1 - site_share * bool(past))
        )

        def log_crr(count: Tensor, fines: Tensor, stress: Tensor) -> Tensor:
            if overburden_exponent is None:
                return site + rule.log_resistance(count, fines, stress)
            fall = overburden_exponent * pt.maximum(pt.log(stress / ATMOSPHERE), 0)
            return site + rule.log_resistance(count, fines, np.float64(ATMOSPHERE)) - fall

        def log_ratio(n: Tensor, fines: Tensor, stress: Tensor, m: Tensor, csr: Tensor) -> Tensor:
            return pt.log(csr) - rule.log_scaling(n, fines, m) - log_crr(n, fines, stress)

        def count_at(score: Tensor) -> Tensor:
            return layer(score) if layer else _at_score(given, "blow_count", score)

        soil, rho = (given["fines"], given["effective_stress"]), given["correlation"]
        score, chance = pm.Normal("blow_count_score"), pm.Normal("resistance_chance")
        count = pm.Deterministic("blow_count", count_at(score))
        median: Any = pm.Deterministic("median_crr", pt.exp(log_crr(count, *soil)))
        crr: Any = pm.Deterministic("crr", median * pt.exp(scatter * chance))

        # The normal score of crr, in which blow count and chance weigh as they do in ln crr.
        slope = (log_crr(count_at(1.0), *soil) - log_crr(count_at(-1.0), *soil)) / 2
        share: Any = pm.Deterministic("blow_count_share", slope / pt.sqrt(slope**2 + scatter**2))
        strength = share * score + pt.sqrt(1 - share**2) * chance
        demand = rho * strength + pt.sqrt(1 - rho**2) * pm.Normal("demand_chance")
        stated = _at_score(given, "csr", pm.Deterministic("demand_score", demand))
        scaling = pt.exp(rule.log_scaling(count, given["fines"], given["magnitude"]))
        csr = pm.Deterministic("csr", stated / scaling)
        pm.Deterministic("factor_of_safety", crr / csr)
        pm.Deterministic("g", crr - csr)

        if cases:
            _observe_cases(cases, rule)
        if past:
            _observe_past(past, log_ratio, layer, scatter)
    return model


def normal_margin(fits: ArrayLike) -> pm.Model:
    """The paper's model for FORM. The `pm.Data` `fits` are the centre and standard deviation of
    crr, those of csr, and the correlation."""
    with pm.Model() as model:
        given = data("fits", np.asarray(fits, float))
        crr, crr_sd, csr, csr_sd, rho = (given[at] for at in range(5))
        strength, chance = pm.Normal("strength"), pm.Normal("demand_chance")
        demand = rho * strength + pt.sqrt(1 - rho**2) * chance
        pm.Deterministic("g", crr + crr_sd * strength - csr - csr_sd * demand)
    return model
