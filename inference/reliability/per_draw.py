"""A failure probability for each of many draws, from a few full analyses.

Full analyses at a few draws show the directions in which failure lies. Every draw then gets its
own importance density along those directions, and all share one set of scrambled Sobol points,
turned so that their most even coordinate runs across the limit surface. Further full analyses,
at the extremes and at random, check the result.
"""

from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray
from scipy import special
from scipy.stats import qmc

from .densities import Densities
from .draws import central, standardised
from .estimate import NAN_REASON, Estimate, failed, stream
from .limit_state import LimitState, OutOfBudget
from .methods import RareEventSampler, Settings

REPLICATES = 8
_STUDENT = special.stdtrit(REPLICATES - 1, 0.975) / special.ndtri(0.975)
_MOST_DIRECTIONS = 16
_EFFORT = 0.3


@dataclass
class PerDraw:
    """`replicates` has independent estimates of each draw's probability, in its columns."""

    method: str
    replicates: NDArray[np.float64]
    reasons: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def pf(self) -> NDArray[np.float64]:
        return self.replicates.mean(axis=1)

    @property
    def cov(self) -> NDArray[np.float64]:
        return replicate_cov(self.replicates)


def replicate_cov(replicates: NDArray) -> NDArray[np.float64]:
    """The COV of the mean of replicates, widened by Student's t for there being so few."""
    mean = replicates.mean(axis=-1, keepdims=True)
    with np.errstate(invalid="ignore"):
        scatter = (replicates / mean).std(axis=-1, ddof=1) / np.sqrt(replicates.shape[-1])
    return np.where(mean[..., 0] > 0, _STUDENT * scatter, np.inf)


def _normals(size: int, count: int, rng: np.random.Generator) -> NDArray[np.float64]:
    if size > 1000:
        return rng.standard_normal((count, size))
    return special.ndtri(np.clip(qmc.Sobol(size, bits=52, rng=rng).random(count), 1e-16, 1 - 1e-16))


def _refine(densities: Densities, target: float, rng: np.random.Generator, room: int) -> NDArray:
    """Sample every draw; then, again and with more points, those that are short of the target."""
    state, rows = densities.state, np.arange(len(densities.held))
    replicates, stop = np.zeros((len(rows), REPLICATES)), state.tally.spent + room

    def fits(count: int) -> bool:
        return state.tally.spent + len(rows) * densities.cost(count) * REPLICATES <= stop

    count = 64
    while count > 8 and not fits(count):
        count //= 2
    for attempt in range(12):
        for column in range(REPLICATES):
            z = _normals(state.dimension, count, rng)
            replicates[rows, column] = densities.estimate(rows, z)
        cov = replicate_cov(replicates[rows])
        # A draw with no failure gets one more try, unless more tries are all there is.
        # Half the target is worth having while it is cheap.
        aim = target / 2 if count < 1024 else target
        rows = rows[(cov > aim) & (np.isfinite(cov) | (attempt == 0) | (not densities.count))]
        growth = next((times for times in (4, 2)[count >= 4096 :] if fits(times * count)), 0)
        if not (len(rows) and growth):
            break
        count *= growth
        for _ in range(2 if attempt < 2 and densities.count and fits(2 * count) else 0):
            densities.adapt(rows, _normals(state.dimension, count, rng))
    return replicates


def _anchors(held: NDArray) -> list[int]:
    """The central draw, and then the ones farthest from all those chosen so far."""
    places, chosen = standardised(held), [central(held)]
    gaps = np.full(len(held), np.inf)
    for _ in range(min(2 * held.shape[1], 4)):
        gaps = np.minimum(gaps, ((places - places[chosen[-1]]) ** 2).sum(axis=1))
        chosen.append(int(gaps.argmax()))
    return list(dict.fromkeys(chosen))


def _directions(analyses: list[RareEventSampler], size: int) -> tuple[NDArray, NDArray]:
    """The distinct directions of the design points and of the failure regions, with distances."""
    centres = [p.u for rare in analyses for p in rare.search.points if p.reliability_index > 0]
    for rare in analyses:
        if rare.sampler and len(rare.sampler.failures):
            centres += _uncovered(rare, np.reshape(centres, (-1, size)))
    kept: list[NDArray] = []
    for centre in centres:
        unit = centre / max(float(np.linalg.norm(centre)), 1e-12)
        if np.linalg.norm(centre) > 1e-6 and all(unit @ k < 0.9 * np.linalg.norm(k) for k in kept):
            kept.append(centre)
    points = np.reshape(kept[:_MOST_DIRECTIONS], (-1, size))
    distances = np.linalg.norm(points, axis=1)
    return points / distances[:, None], distances


def _uncovered(rare: RareEventSampler, known: NDArray) -> list[NDArray]:
    """Middles of failure regions that hold probability, and that no known direction leads to."""
    assert rare.sampler is not None
    u, weights = rare.sampler.failures, rare.sampler.weights / rare.sampler.weights.sum()
    reach = -special.ndtri(min(rare.sampler.estimate.pf, 0.5)) if rare.sampler.estimate else 0.0

    def missed(centre: NDArray) -> NDArray[np.bool_]:
        return u @ centre < (reach - 1.2) * np.linalg.norm(centre)

    outside, added = np.ones(len(u), bool), []
    for centre in known:
        outside &= missed(centre)
    for centre in rare.centres:
        if weights[outside & ~missed(centre)].sum() > 0.01:
            outside &= missed(centre)
            added.append(centre)
    return added


def _shared_pass(
    state: LimitState, held: NDArray, analyses: list[RareEventSampler], target: float, seed: int
) -> PerDraw:
    rng = stream(seed, 6)
    directions, distances = _directions(analyses, state.dimension)
    densities = Densities(state, held, directions, distances)
    replicates = _refine(densities, target, rng, int(0.8 * state.tally.left))
    method = "importance" if len(directions) else "monte-carlo"
    return PerDraw(method, replicates, [NAN_REASON] * densities.undefined)


def per_draw(state: LimitState, held: NDArray, settings: Settings) -> PerDraw:
    """The failure probability at each row of `held`."""
    target, seed = settings.target_cov, settings.seed
    if not state.dimension:
        g = state.holding(held)(np.zeros((len(held), 0)))
        note = "Every variable is held, so each draw either fails or does not."
        replicates = np.repeat(failed(g)[:, None], REPLICATES, axis=1).astype(float)
        return PerDraw("exact", replicates, ([NAN_REASON] if np.isnan(g).any() else []), [note])
    if settings.method == "monte-carlo":
        return _shared_pass(state, held, [], target, seed)

    analyses: dict[int, RareEventSampler] = {}
    full: dict[int, Estimate | None] = {}

    def analyse_at(draws: list[int]) -> None:
        for draw in draws:
            if draw not in analyses:
                rare = RareEventSampler.of(state.holding(held[draw]), seed + 1 + draw, _EFFORT)
                analyses[draw] = rare
                full[draw] = rare.sampler.run(0.02, 400_000) if rare.sampler else None

    analyse_at(_anchors(held))
    result, faults, checked = None, [], False
    with suppress(OutOfBudget):
        for _ in range(2):
            result, checked = (
                _shared_pass(state, held, list(analyses.values()), target, seed),
                False,
            )
            order = np.argsort(result.pf)
            analyse_at([*order[[0, -1]], *stream(seed, 7).integers(len(held), size=2)])
            faults = [
                f for draw in full if (f := _disagreement(result, draw, full[draw], analyses[draw]))
            ]
            checked = True
            if not faults:
                break
    if result is None:
        raise OutOfBudget
    if faults:
        return replace(result, reasons=[*result.reasons, f"The methods disagree: {faults[0]}."])
    if not checked:
        return replace(result, reasons=[*result.reasons, "The budget ran out before the checks."])
    return replace(result, notes=[f"Full analyses at {len(full)} of the draws agree."])


def _disagreement(result: PerDraw, draw: int, full: Estimate | None, rare: RareEventSampler) -> str:
    """Words for it, if a full analysis finds other than the shared pass did, where that matters."""
    shared = Estimate(
        "shared sampling", result.pf[draw], float(replicate_cov(result.replicates[draw]))
    )
    if full is None or max(full.pf, shared.pf) < 1e-12 * result.pf.mean():
        return ""
    subset = rare.search.subset.estimate
    if subset and subset.excess_over(full) > 1.5:
        full = subset
    if shared.pf and abs(shared.excess_over(full)) <= 1:
        return ""
    return f"at draw {draw}, {shared}, but {full}"
