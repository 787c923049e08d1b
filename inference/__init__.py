"""Engines for any PyMC model: fitting, failure probability and the risk integral."""

from typing import TYPE_CHECKING

from ..data.lazy import on_first_use

if TYPE_CHECKING:
    from .annual import annual_risk
    from .copula import gaussian_copula
    from .outcomes import observe_outcomes
    from .probability import failure_probability, sweep
    from .risk import failure_rate
    from .sampling import fit
    from .sensitivity import design_points, sobol_indices

__all__ = [
    "annual_risk",
    "design_points",
    "failure_probability",
    "failure_rate",
    "fit",
    "gaussian_copula",
    "observe_outcomes",
    "sobol_indices",
    "sweep",
]

__getattr__ = on_first_use(
    __name__,
    {
        "annual": "annual_risk",
        "copula": "gaussian_copula",
        "outcomes": "observe_outcomes",
        "probability": "failure_probability sweep",
        "risk": "failure_rate",
        "sampling": "fit",
        "sensitivity": "design_points sobol_indices",
    },
)
__dir__ = __all__.copy
