"""What the analyses of several designs at several intensities ask of their components."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...data.errors import InputError

_SPARE_RUNS = 5
_STANDING_SHARE = 0.9


@dataclass(frozen=True)
class Demands:
    """`peak` (m) and `energy` (kN m) by design, intensity, run, storey and component. `made` and
    `collapsed` are by design, intensity and run; only runs that stood have demands."""

    intensity: NDArray[np.float64]
    peak: NDArray[np.float64]
    energy: NDArray[np.float64]
    made: NDArray[np.bool_]
    collapsed: NDArray[np.bool_]

    @classmethod
    def joined(cls, batches: Sequence["Demands"]) -> "Demands":
        """The runs of several batches, which are of the same designs and intensities."""
        arrays = (
            np.concatenate([getattr(batch, key) for batch in batches], axis=2)
            for key in ("peak", "energy", "made", "collapsed")
        )
        return cls(batches[0].intensity, *arrays)

    @property
    def standing(self) -> NDArray[np.bool_]:
        return self.made & ~self.collapsed

    @property
    def storeys(self) -> int:
        return self.peak.shape[3]

    @property
    def fewest_runs(self) -> int:
        """How many must stand for a joint lognormal to be fitted to them."""
        return self.storeys + _SPARE_RUNS

    def can_be_fitted(self) -> NDArray[np.bool_]:
        """By design and intensity. Too few runs may stand only where most of them collapsed."""
        counts = self.standing.sum(axis=2)
        enough = counts >= self.fewest_runs
        if (~enough & (2 * counts > self.made.sum(axis=2))).any() or not enough.any():
            raise InputError(
                f"A joint lognormal of {self.storeys} storeys needs {self.fewest_runs} runs at "
                "each intensity."
            )
        return enough

    def global_damage(self, storey_damage: NDArray) -> NDArray[np.float64]:
        """By design, intensity and run: the worst storey's, or infinity after a collapse."""
        return np.where(self.collapsed, np.inf, storey_damage.max(axis=-1))

    def shares_passing(self, storey_damage: NDArray, levels: list[float]) -> NDArray[np.float64]:
        """The share of the runs that pass each damage level, by design, intensity and level."""
        passing = (self.global_damage(storey_damage)[..., None] > levels) & self.made[..., None]
        return passing.sum(axis=2) / self.made.sum(axis=2)[..., None]

    def log_damage_at(
        self, storey_damage: NDArray, designs: NDArray, intensities: NDArray
    ) -> NDArray[np.float64]:
        """The mean and the standard deviation of the log damage of some standing buildings, each
        of one design and shaken at one intensity. They are interpolated between the analyses."""
        moments, standing = np.empty((2, len(designs))), self.standing
        for design in np.unique(designs):
            rows = designs == design
            usable = standing[design].sum(axis=1) > _STANDING_SHARE * self.made[design].sum(axis=1)
            analysed = self.intensity[usable]
            for intensity in intensities[rows]:
                if not (len(analysed) and analysed[0] <= intensity <= analysed[-1]):
                    raise InputError(
                        f"An inspection at {intensity:g} is outside the intensities at which over "
                        "90% of its design's runs stood. Analyse at more intensities, or check "
                        "its unit."
                    )
            logs = [
                np.log(storey_damage[design, at, standing[design, at]].max(axis=1))
                for at in np.flatnonzero(usable)
            ]
            for moment, summary in zip(moments, (np.mean, np.std), strict=True):
                at_analyses = [summary(values) for values in logs]
                moment[rows] = np.interp(np.log(intensities[rows]), np.log(analysed), at_analyses)
        return moments
