"""The verdict on a set of chains, from ArviZ's R-hat and effective sample sizes."""

import warnings
from collections.abc import Collection, Sequence

import numpy as np
import xarray as xr
from arviz_stats.base import array_stats

MAX_RHAT = 1.01
MIN_ESS = 400
MAX_EVIDENCE_SD = 0.5
MAX_MEMORY = 0.3
_LARGEST_DERIVED = 2000


def _worst(draws: np.ndarray, must_move: bool) -> tuple[float, float, float]:
    """The largest R-hat and the smallest bulk and tail sample sizes among a variable's entries."""
    entries = np.moveaxis(draws.reshape(*draws.shape[:2], -1), -1, 0).astype(float)
    if not must_move:
        scale = np.abs(entries).max(axis=(1, 2))
        entries = entries[~(np.ptp(entries, axis=(1, 2)) <= 1e-12 * scale)]
    if not len(entries):
        return 1.0, np.inf, np.inf
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        rhat = array_stats.rhat(entries)
        bulk = array_stats.ess(entries, method="bulk")
        tail = array_stats.ess(entries, method="tail", prob=(0.05, 0.95))
    return float(np.max(rhat)), float(np.min(bulk)), float(np.min(tail))


def diagnose(
    posterior: xr.Dataset,
    sample_stats: xr.Dataset,
    free: Collection[str],
    other_faults: Sequence[str] = (),
) -> xr.Dataset:
    """Diagnostics by variable, with `divergences` and `reason` (empty if all is well) as attrs.

    A derived value may be constant; a continuous variable in `free` may not. Derived arrays too
    large to check quickly are judged by the variables that they come from.
    """
    samples = posterior.sizes["chain"] * posterior.sizes["draw"]
    rows = {
        str(name): _worst(draws.to_numpy(), name in free)
        for name, draws in posterior.data_vars.items()
        if draws.size and (name in free or draws.size <= _LARGEST_DERIVED * samples)
    }
    rhat, bulk, tail = np.array(list(rows.values())).T
    divergences = int(sample_stats["diverging"].sum()) if "diverging" in sample_stats else 0
    names, ess = list(rows), np.minimum(bulk, tail)

    faults = []
    if divergences:
        faults.append(f"{divergences:,} steps diverged, so part of the posterior may be missed")
    if np.isnan(rhat).any():
        faults.append(
            f'R-hat of "{names[np.argmax(rhat)]}" is undefined: it needs two chains or more '
            "that move, with finite values"
        )
    elif rhat.max() >= MAX_RHAT:
        faults.append(
            f'the chains disagree about "{names[np.argmax(rhat)]}" '
            f"(R-hat {rhat.max():.3f}; it should be below {MAX_RHAT})"
        )
    if not ess.min() >= MIN_ESS:
        faults.append(
            f'"{names[np.argmin(ess)]}" has only {np.nan_to_num(ess.min()):.0f} effective draws '
            f"(it should have {MIN_ESS})"
        )
    faults += other_faults
    reason = f"The sampler did not converge: {'; '.join(faults)}." if faults else ""
    columns = {"rhat": rhat, "ess_bulk": bulk, "ess_tail": tail}
    return xr.Dataset(
        {name: ("variable", values) for name, values in columns.items()},
        {"variable": names},
        {"divergences": divergences, "reason": reason},
    )


def diagnose_runs(
    posterior: xr.Dataset, free: Collection[str], log_evidence: Sequence[float], memory: float
) -> xr.Dataset:
    """Diagnostics of sequential Monte Carlo, whose chains are independent runs.

    The runs must also agree on the model's evidence, which a lost mode would lower, and the last
    moves must have left little `memory` of where each point was before them.
    """
    scatter = float(np.std(log_evidence, ddof=1)) if len(log_evidence) > 1 else 0.0
    faults = []
    if scatter > MAX_EVIDENCE_SD:
        faults.append(
            f"the runs disagree about the log evidence (standard deviation {scatter:.2f}; it "
            f"should be below {MAX_EVIDENCE_SD})"
        )
    if memory > MAX_MEMORY:
        faults.append(
            f"the particles hardly moved at the last stage (correlation {memory:.2f}; it should be "
            f"below {MAX_MEMORY})"
        )
    return diagnose(posterior, xr.Dataset(), free, faults).assign_attrs(
        log_evidence=float(np.mean(log_evidence)), log_evidence_sd=scatter, memory=memory
    )


def mixes_well(verdict: xr.Dataset) -> bool:
    """Whether the effective draws have room to spare, so that a retry needs no longer chains."""
    ample = (verdict["ess_bulk"] > 2 * MIN_ESS) & (verdict["ess_tail"] > 2 * MIN_ESS)
    return bool((ample & (verdict["rhat"] < MAX_RHAT)).all())
