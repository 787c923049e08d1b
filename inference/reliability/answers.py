"""A failure probability, or one for each draw, as the dataset that users get."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from ...data.results.findings import SAMPLE_DIMS
from ..joint.averages import rests_on_few
from ..joint.student import effective_size
from . import per_draw
from .draws import Held
from .estimate import Estimate
from .limit_state import Tally


def _dataset(values: Mapping[str, Any], answer: Any, tally: Tally, seed: int) -> xr.Dataset:
    attrs = {
        "method": answer.method,
        "trusted": int(not answer.reasons),
        "reason": " ".join(dict.fromkeys(answer.reasons)),
        "notes": " ".join(answer.notes),
        "seed": seed,
    }
    return xr.Dataset({**values, "evaluations": tally.spent}, attrs=attrs)


def one(answer: Estimate, tally: Tally, seed: int) -> xr.Dataset:
    upper = answer.pf if answer.bound else min(1.0, answer.pf * (1 + 1.645 * answer.cov))
    values = {"pf": answer.pf, "reliability_index": -special.ndtri(answer.pf), "cov": answer.cov}
    return _dataset(values | {"upper_bound": upper}, answer, tally, seed)


def per_draw_checked(by_draw: per_draw.PerDraw, target: float) -> None:
    """Add to the notes and reasons where some draws are short of the target, or saw no failure."""
    seen = by_draw.pf > 0
    if by_draw.method == "exact" or not seen.any():
        return
    rough = float(np.quantile(by_draw.cov[seen], 0.95))
    if rough > target:
        message = f"Sampling stopped at its budget: one draw in 20 has a COV above {rough:.2g}."
        (by_draw.notes if rough <= max(0.1, target) else by_draw.reasons).append(message)
    if not seen.all():
        message = (
            f"No failure was seen at {(~seen).sum():,} of the draws. Their pf is given as 0, "
            "with an infinite cov."
        )
        searched = by_draw.method == "importance"
        (by_draw.notes if searched else by_draw.reasons).append(message)


def mean_of_draws(by_draw: per_draw.PerDraw, tally: Tally) -> Estimate:
    """The mean over the draws, with a COV that allows for there being only so many of them."""
    pf, exact = np.minimum(by_draw.pf, 1), by_draw.method == "exact"
    if not pf.any():
        return Estimate.of_counts(0, len(pf) if exact else min(tally.spent // len(pf), 1000), 0)
    error = 0.0 if exact else float(per_draw.replicate_cov(by_draw.replicates.mean(axis=0)))
    carrying = effective_size(pf)
    cov = float(np.sqrt(error**2 + max(1 / carrying - 1 / len(pf), 0)))
    mean = Estimate("the mean of the draws", float(pf.mean()), cov)
    if rests_on_few(pf):
        mean.reasons.append(
            f"Each draw's pf stands, but predictive_pf rests on about {carrying:.0f} of the draws "
            "and may be far too low."
        )
    return mean


def many(
    answers: per_draw.PerDraw, mean: Estimate, held: Held, tally: Tally, seed: int
) -> xr.Dataset:
    """Each draw's probability, with their `mean`."""
    pf, cov = np.minimum(answers.pf, 1), answers.cov
    if answers.method == "exact":
        cov = np.zeros(len(pf))
    elif mean.bound and not pf.any():
        pf = np.full(len(pf), mean.pf)
    answers.reasons += mean.reasons
    answers.notes += [note for note in mean.notes if note not in answers.notes]
    by_draw = {"pf": pf, "reliability_index": -special.ndtri(pf), "cov": cov}
    values = {name: (SAMPLE_DIMS, array.reshape(held.shape)) for name, array in by_draw.items()}
    table = _dataset(
        values | {"predictive_pf": mean.pf, "predictive_cov": mean.cov}, answers, tally, seed
    )
    return table.assign_coords({dim: held.values[dim] for dim in SAMPLE_DIMS})
