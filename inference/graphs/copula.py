"""Correlated variables with any marginals, joined in standard normal space."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
from numpy.typing import ArrayLike
from pytensor.graph.basic import Variable

from ...data.errors import InputError
from ..standard_space.families import conditions, from_normal
from ..standard_space.transform import guarded
from .variables import Tensor


def gaussian_copula(
    name: str, marginals: Mapping[str, Any], correlation: ArrayLike | float
) -> list[Tensor]:
    """Add a variable to the current model for each marginal, such as `pm.Gumbel.dist(5, 1)`.

    `correlation` is that of the underlying standard normals, which are the `MvNormal` called
    `name`: a matrix, or one number for every pair. Both tails of each marginal are exact, which
    those of `pm.icdf` are not.
    """
    count = len(marginals)
    matrix: Any = correlation
    if np.ndim(matrix) == 0:
        matrix = np.eye(count) + (1 - np.eye(count)) * matrix
    if not isinstance(matrix, Variable):
        matrix = np.asarray(matrix, float)
        square = matrix.shape == (count, count) and np.allclose(matrix, matrix.T)
        if not (square and np.allclose(np.diag(matrix), 1) and np.linalg.eigvalsh(matrix)[0] > 0):
            raise InputError(
                f"The correlation must be a symmetric {count} by {count} matrix with ones on its "
                "diagonal, and positive definite."
            )
    inverses = {}
    for label, marginal in marginals.items():
        scalar = getattr(marginal, "owner", None) and marginal.ndim == 0
        inverses[label] = from_normal(marginal.owner) if scalar else None
        if inverses[label] is None:
            raise InputError(f'"{label}" must be a scalar of a usual family, made with .dist().')
    model: Any = pm.modelcontext(None)
    model.add_coord(f"{name}_marginal", list(marginals))
    normals = pm.MvNormal(name, np.zeros(count), matrix, dims=f"{name}_marginal")
    return [
        pm.Deterministic(label, guarded(inverse(normals[at]), conditions(marginals[label].owner)))
        for at, (label, inverse) in enumerate(inverses.items())
    ]
