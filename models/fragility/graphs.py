"""Lognormal fragility from outcomes and capacities: P(failure | im) = Phi(ln(im / median) / b).

Every graph names `median` and `dispersion`, by `group` and `state` where those apply. Data and
priors enter as `pm.Data`, so another file of the same layout reuses the compiled code.

`g` is the capacity of one more item less the `pm.Data` `intensity`: see `margin.py`.

`link` puts another shape in the place of Phi. With `intensity_sd`, each row's true log intensity is
normal about the one given, which widens that row's curve, and not the dispersion.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import ArrayLike, NDArray

from ...data import limits
from ...data.errors import InputError
from ...data.fragility.links import Link, cdf, draw
from ..arrays import column, require, whole
from ..normal import Tensor
from . import links, priors
from .condense import condense
from .earlier_posterior import EarlierPosterior
from .hierarchy import Hierarchy, by_member, parameters
from .margin import add_margin
from .priors import FragilityPrior
from .rows import FittedRows, Pooling

_FAR = 1e4
"""A log intensity that stands for infinity, beyond the first and last damage states."""


def by_point(name: str, values: NDArray) -> Tensor:
    return pm.Data(name, values, dims="point")


def intensity_of(rows: FittedRows, log_ratio: Tensor) -> Tensor:
    """An intensity in the data's unit, held short of floating-point overflow."""
    return rows.reference_data() * pt.exp(pt.clip(log_ratio, -300, 300))


def dispersion_of(
    rows: FittedRows, prior: FragilityPrior, hierarchy: Hierarchy | EarlierPosterior
) -> Tensor:
    if prior.dispersion_prior is not None:
        return by_member("stated_dispersion", prior.dispersion_prior)
    if prior.dispersion is None:
        return hierarchy.positive("dispersion")
    return pm.Data("fixed_dispersion", np.full(rows.size, float(prior.dispersion)), dims="member")


def widened(dispersion: Tensor, sd: NDArray | None, dim: str = "point") -> Tensor:
    """The dispersion that rows show, when their intensities are uncertain."""
    if sd is None:
        return dispersion
    return pt.sqrt(dispersion**2 + pm.Data(f"{dim}_intensity_variance", sd**2, dims=dim))


def _one_curve(
    rows: FittedRows, prior: FragilityPrior, items: NDArray, near: NDArray, pinned: bool = False
) -> tuple[Tensor, Tensor]:
    """The log median and the dispersion at each point, for evidence with one limit state."""
    levels = [priors.level(prior, 1, rows.reference)]
    hierarchy = parameters(rows, prior, levels, priors.dispersions(prior, items / 2))
    dispersion = dispersion_of(rows, prior, hierarchy)
    level = hierarchy.level("level", near, items, dispersion, pinned=pinned)
    rows.output("median", intensity_of(rows, level))
    rows.output("dispersion", dispersion)
    member = by_point("point_member", rows.member)
    return level[member], widened(dispersion[member], rows.sd)


def binomial_logp(failures: Tensor, trials: Tensor, z: Tensor, link: str = "probit") -> Tensor:
    return failures * links.log_cdf(z, link) + (trials - failures) * links.log_survival(z, link)


def stripe_logp(failures: Tensor, trials: Tensor, z: Tensor, link: str = "probit") -> Tensor:
    log_gamma: Any = pt.gammaln
    ways = log_gamma(trials + 1) - log_gamma(failures + 1) - log_gamma(trials - failures + 1)
    return ways + binomial_logp(failures, trials, z, link)


def binomial_draw(
    trials: NDArray, z: NDArray, rng: np.random.Generator, size: Any, link: str = "probit"
) -> Any:
    return rng.binomial(trials, cdf(z, link), size)


def stripes(
    intensity: ArrayLike,
    failures: ArrayLike,
    trials: ArrayLike,
    *,
    group: ArrayLike | None = None,
    pooling: Pooling = "partial",
    prior: FragilityPrior | None = None,
    intensity_sd: ArrayLike | None = None,
    link: Link = "probit",
) -> pm.Model:
    """Counts of `failures` among independent `trials` at each intensity."""
    levels = column(intensity, "intensity")
    failed, tried = whole(failures, "failures", len(levels)), whole(trials, "trials", len(levels))
    require(failed <= tried, "there are more failures than trials")
    links.check(link, intensity_sd)
    rows = FittedRows.of(levels, group, pooling, failed > 0, intensity_sd)
    failed, tried = failed[rows.used], tried[rows.used]
    informative = np.minimum(rows.total(failed), rows.total(tried - failed))
    with rows.model(len(rows.x)) as model:
        # One stripe of mixed outcomes fixes the curve at that intensity, whatever the dispersion.
        mixed = (failed > 0) & (failed < tried)
        pinned = rows.total(mixed) == 1
        near = np.where(pinned, rows.total(mixed * rows.x), rows.turning_points(failed, tried))
        level, dispersion = _one_curve(
            rows,
            prior or FragilityPrior(),
            informative,
            near,
            bool((pinned & (informative > 2)).any()),
        )
        pm.CustomDist(
            "failures",
            by_point("trials", tried),
            (by_point("log_intensity", rows.x) - level) / dispersion,
            logp=partial(stripe_logp, link=link),
            random=partial(binomial_draw, link=link),
            dtype="int64",
            observed=by_point("observed_failures", failed),
            dims="point",
        )
        add_margin(model, link)
    return model


def censored_logp(
    value: Tensor, mean: Tensor, sigma: Tensor, limit: Tensor, link: str = "probit"
) -> Tensor:
    """A value that is only known to be past `limit` once it reaches it."""
    z = (value - mean) / sigma
    return pt.switch(
        value >= limit, links.log_survival(z, link), links.log_pdf(z, link) - pt.log(sigma)
    )


def censored_draw(
    mean: NDArray,
    sigma: NDArray,
    limit: NDArray,
    rng: np.random.Generator,
    size: Any,
    link: str = "probit",
) -> Any:
    shape = np.broadcast(mean, sigma).shape if size is None else tuple(size)
    return np.minimum(mean + sigma * draw(rng, shape, link), limit)


def capacities(
    capacity: ArrayLike,
    failed: ArrayLike | None = None,
    *,
    group: ArrayLike | None = None,
    pooling: Pooling = "partial",
    prior: FragilityPrior | None = None,
    intensity_sd: ArrayLike | None = None,
    link: Link = "probit",
) -> pm.Model:
    """Intensities at failure. Where `failed` is false, the capacity is above the value given."""
    values = column(capacity, "capacity")
    reached = whole(True if failed is None else failed, "failed", len(values), 1) == 1
    links.check(link, intensity_sd)
    rows = FittedRows.of(values, group, pooling, reached, intensity_sd)
    reached = reached[rows.used]
    with rows.model(len(rows.x)) as model:
        failures = rows.total(reached)
        near = rows.turning_points(reached / 2)
        level, dispersion = _one_curve(rows, prior or FragilityPrior(), 2 * failures, near)
        pm.CustomDist(
            "log_capacity",
            level,
            dispersion,
            by_point("censoring_limit", np.where(reached, _FAR, rows.x)),
            logp=partial(censored_logp, link=link),
            random=partial(censored_draw, link=link),
            observed=by_point("log_intensity", rows.x),
            dims="point",
        )
        add_margin(model, link)
    return model


def _damage_logp(
    state: Tensor, cuts: Tensor, scale: Tensor, member: Tensor, x: Tensor, weight: Tensor, link: str
) -> Tensor:
    edge: Tensor = pt.full((cuts.shape[0], 1), _FAR, dtype="float64")
    padded: Tensor = pt.concatenate([-edge, cuts, edge], axis=1)
    at, flat = member * padded.shape[1] + state, padded.ravel()
    return weight * links.log_between((x - flat[at + 1]) / scale, (x - flat[at]) / scale, link)


def _damage_draw(
    cuts: NDArray,
    scale: NDArray,
    member: NDArray,
    x: NDArray,
    weight: NDArray,
    rng: np.random.Generator,
    size: Any,
    link: str,
) -> NDArray:
    felt = x - scale * draw(rng, x.shape, link)
    return (felt[:, None] >= cuts[member]).sum(axis=1)


def damage_states(
    intensity: ArrayLike,
    damage: ArrayLike,
    *,
    states: Sequence[str] | None = None,
    group: ArrayLike | None = None,
    pooling: Pooling = "partial",
    prior: FragilityPrior | None = None,
    intensity_sd: ArrayLike | None = None,
    link: Link = "probit",
) -> pm.Model:
    """Ordered damage: 0 for none, then 1, 2 and so on, which `states` can name.

    Pass/fail observations are the case of one state. A group's states share one dispersion and
    have rising medians, so their curves cannot cross. A survey of more than 1,000 rows is
    condensed to weighted points, and a predictive draw is then one item's state at each point.
    """
    prior = prior or FragilityPrior()
    levels = column(intensity, "intensity")
    ranks = whole(damage, "damage", len(levels), len(states) if states else limits.STATES)
    names = [str(name) for name in states or range(1, max(ranks.max(), 1) + 1)]
    if len(set(names)) < len(names):
        raise InputError("The damage states need different names.")
    links.check(link, intensity_sd)
    rows = FittedRows.of(levels, group, pooling, ranks > 0, intensity_sd)
    ranks = ranks[rows.used]

    count = np.column_stack([rows.total(ranks == rank) for rank in range(len(names) + 1)])
    below = count.cumsum(axis=1)[:, :-1]
    informative = np.minimum(below, count.sum(axis=1, keepdims=True) - below)
    gap_information = np.minimum(
        count[:, 1:-1], np.minimum(informative[:, 1:], informative[:, :-1])
    )
    shapes = priors.gaps(prior, names, gap_information)
    items = informative.max(axis=1)
    shapes += priors.dispersions(prior, items / 2)
    # Each group is sampled about the state that its data pin down best.
    pivot = np.argmax(informative + 0.5 * (count[:, :-1] + count[:, 1:] > 0), axis=1)
    near = rows.turning_points(ranks > pivot[rows.member])

    x, member, state, weight, sd = condense(rows.x, rows.member, ranks, prior.dispersion, rows.sd)
    with rows.model(len(x), names) as model:
        hierarchy = parameters(
            rows, prior, [priors.level(prior, len(names), rows.reference)], shapes
        )
        dispersion = dispersion_of(rows, prior, hierarchy)
        if len(names) == 1:
            cuts = hierarchy.level("level", near, items, dispersion)[:, None]
        else:
            # Each gap raises the states above it and lowers those below, about the level.
            model.add_coord("gap", range(1, len(names)))
            effect = np.triu(np.ones((len(names) - 1, len(names))), 1)
            effect -= effect.mean(axis=1, keepdims=True)
            gaps: Tensor = pt.softplus(hierarchy.shapes[:, : model.dim_lengths["gap"]])
            on_pivot = pm.Data("pivot_effect", effect.T[pivot], dims=("member", "gap"))
            level = hierarchy.level("level", near, items, dispersion, (gaps * on_pivot).sum(axis=1))
            on_states = pm.Data("gap_effect", effect, dims=("gap", "state"))
            cuts = level[:, None] + (gaps[:, :, None] * on_states).sum(axis=1)
        rows.output("median", intensity_of(rows, cuts))
        rows.output("dispersion", dispersion)
        member = by_point("point_member", member)
        pm.CustomDist(
            "damage",
            cuts,
            widened(dispersion[member], None if rows.sd is None else sd),
            member,
            by_point("log_intensity", x),
            by_point("weight", weight),
            logp=partial(_damage_logp, link=link),
            random=partial(_damage_draw, link=link),
            signature="(g,k),(n),(n),(n),(n)->(n)",
            dtype="int64",
            observed=by_point("observed_damage", state),
            dims="point",
        )
        add_margin(model, link)
    return model
