"""What every method returns, and how two answers are compared."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

NAN_REASON = (
    "g is NaN for some inputs, which were counted as failures. Define g everywhere, and keep "
    "each variable, each index and each distribution's parameters within their range."
)


def failed(g: NDArray) -> NDArray[np.bool_]:
    """Failure, or NaN: an undefined margin is never taken for a safe one."""
    return ~(g > 0)


def stream(seed: int, *key: int) -> np.random.Generator:
    """An independent generator for each key, so that no result depends on the order of work."""
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=key)))


@dataclass
class Estimate:
    """A probability and its coefficient of variation. If `bound`, no failure was seen, and `pf`
    is an upper bound. Any `reasons` make it untrusted; `notes` do not."""

    method: str
    pf: float
    cov: float
    bound: bool = False
    reasons: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    cross_checks: list["Estimate"] = field(default_factory=list)
    """The estimates by other methods that this one was checked against."""

    @classmethod
    def of_counts(cls, failures: int, samples: int, undefined: int) -> "Estimate":
        """From plain simulation."""
        reasons = [NAN_REASON] if undefined else []
        if not failures:
            limit = float(-np.expm1(np.log(0.05) / max(samples, 1))) if samples else 1.0
            reasons.append(
                f"No failure was seen in {samples:,} plain samples, so pf is not an estimate but "
                "its 95% upper bound."
            )
            return cls("monte-carlo", limit, np.inf, True, reasons)
        # Where every sample fails, one survival stands in for those that were not seen.
        cov = np.sqrt(max(samples - failures, 1) / (failures * samples))
        return cls("monte-carlo", failures / samples, float(cov), reasons=reasons)

    @classmethod
    def of_runs(
        cls, method: str, results: list[float], levels: int, chains: int
    ) -> "Estimate | None":
        """From independent runs of subset simulation. None if no run reached failure."""
        runs, mean = len(results), float(np.mean(results))
        if not mean:
            return None
        # A few runs can agree by luck, but cannot do better than independent samples would.
        least = np.sqrt(max(levels - 1, 0.1) * 0.9 / chains)
        scatter = float(np.std(np.divide(results, mean), ddof=1)) if runs > 1 else np.inf
        return cls(method, mean, max(scatter, least) / np.sqrt(runs))

    def excess_over(self, other: "Estimate") -> float:
        """The log ratio to another estimate, as a share of the most that chance could explain."""
        return float(np.log(self.pf / other.pf) / (4 * np.hypot(self.cov, other.cov) + 0.02))

    def __str__(self) -> str:
        return f"{self.method} gives {self.pf:.3g} (COV {self.cov:.2g})"
