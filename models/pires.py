"""Pires, Ang and Lee, "Target reliabilities for minimum life-cycle cost design: application to a
class of R.C. frame-wall buildings".

`park_ang` takes demands to damage, and `joint_lognormal` fits the storeys' damage over many runs.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor
from numpy.typing import ArrayLike, NDArray

from ..data.errors import InputError
from .arrays import column, require, whole
from .fragility import graphs
from .normal import Tensor, data, log_between

pt: Any = pytensor.tensor


def damage_index(
    peak: Tensor, energy: Tensor, force: Tensor, capacity: Tensor, weight: Tensor
) -> Tensor:
    """Eq. 5."""
    return (peak + weight * energy / force) / capacity


@dataclass(frozen=True)
class DamageModel:
    """The medians of the damage model's parameters. One that evidence bears on is lognormal about
    its median, with the log standard deviation named after it.

    Capacities scatter from component to component, with a `capacity_correlation` in logs between
    any two of a building. Yield forces scatter from building to building.
    """

    energy_weight: float = 0.1
    capacity_dispersion: float = 0.4
    capacity_correlation: float = 0.5
    yield_dispersion: float = 0.1
    energy_weight_uncertainty: float = 1.0
    capacity_dispersion_uncertainty: float = 0.5
    bias_uncertainty: float = 0.4


@dataclass(frozen=True)
class CyclicTests:
    """Specimens of one design, each at failure or at the end of its test, in consistent units.

    With `predicted`, the displacement capacity that the buildings' rule gives this design, the
    tests also correct those buildings' capacities.
    """

    peak: ArrayLike
    energy: ArrayLike
    yield_force: ArrayLike
    failed: ArrayLike = True
    predicted: float | None = None


@dataclass(frozen=True)
class Inspections:
    """Bounds on inspected buildings' damage, and the median and dispersion of the damage that the
    analyses give at the same shaking. An upper bound may be `inf`."""

    lower: ArrayLike
    upper: ArrayLike
    median: ArrayLike
    dispersion: ArrayLike


def _observe_cycles(tests: CyclicTests, weight: Tensor, bias: Tensor, scatter: Tensor) -> None:
    peak = column(tests.peak, "peak")
    energy, force = (column(getattr(tests, k), k, len(peak)) for k in ("energy", "yield_force"))
    failed = whole(tests.failed, "failed", len(peak), 1) == 1
    require(
        (peak > 0) & (force > 0) & np.isfinite(peak + energy + force), "a value is 0 or infinite"
    )
    if tests.predicted:
        capacity = pm.Deterministic("test_capacity", tests.predicted * bias)
    else:
        capacity = pm.LogNormal("test_capacity", data("test_reference", np.log(peak).mean()), 1.0)
    index = damage_index(
        data("test_peak", peak),
        data("test_energy", energy),
        data("test_force", force),
        capacity,
        weight,
    )
    # A specimen fails when its own capacity, over the median one, equals this index.
    pm.CustomDist(
        "test_log_index",
        -pt.log(index),
        scatter,
        data("test_limit", np.where(failed, 1e4, 0.0)),
        logp=graphs.censored_logp,
        random=graphs.censored_draw,
        observed=data("test_failure_index", np.zeros(len(peak))),
    )


def _observe_inspections(seen: Inspections, log_bias: Tensor) -> None:
    lower = column(seen.lower, "lower")
    upper, median, spread = (
        column(getattr(seen, k), k, len(lower)) for k in ("upper", "median", "dispersion")
    )
    require(
        (upper > lower) & (median > 0) & (spread > 0),
        "the bounds must differ, and the rest be positive",
    )
    bounds = np.log(np.clip([lower, upper], 1e-30, 1e30) / median)
    z = (data("inspected_bounds", bounds) - log_bias) / data("inspected_dispersion", spread)
    pm.Potential("inspections", log_between(z[0], z[1]))


def park_ang(
    peak: ArrayLike,
    energy: ArrayLike,
    yield_force: ArrayLike,
    capacity: ArrayLike,
    *,
    parameters: DamageModel | None = None,
    cyclic: CyclicTests | None = None,
    capacity_ratios: ArrayLike | None = None,
    ratios_have_bias: bool = False,
    inspections: Inspections | None = None,
) -> pm.Model:
    """Damage from demands by (..., run, storey, component), and median yield forces and
    displacement capacities that broadcast against them.

    A storey's damage is its components' mean, weighted by their damage; the building's is its
    worst storey's (Eq. 6). `g` is the `pm.Data` `level` less the largest `global_damage`.

    `capacity_ratios` are tested capacities, or if `ratios_have_bias` tested over predicted ones.
    """
    given = parameters or DamageModel()
    peak, energy = np.asarray(peak, float), np.asarray(energy, float)
    if (
        peak.ndim < 3
        or peak.shape != energy.shape
        or not (np.isfinite(peak + energy).all() and peak.min() > 0)
    ):
        raise InputError("Give positive peaks and their energies, by run, storey and component.")
    tested = capacity_ratios is not None

    def parameter(name: str, median: float, uncertainty: float, learned: object) -> Tensor:
        if learned:
            return pm.LogNormal(name, data(f"prior_{name}", np.log(median)), uncertainty)
        return data(name, float(median))

    with pm.Model() as model:
        weight = parameter(
            "energy_weight", given.energy_weight, given.energy_weight_uncertainty, cyclic
        )
        scatter = parameter(
            "capacity_dispersion",
            given.capacity_dispersion,
            given.capacity_dispersion_uncertainty,
            tested,
        )
        corrected = (tested and ratios_have_bias) or (cyclic and cyclic.predicted)
        bias = parameter("capacity_bias", 1, given.bias_uncertainty, corrected)
        damage_bias = parameter("damage_bias", 1, given.bias_uncertainty, inspections)

        runs, shared = peak.shape[-3], given.capacity_correlation
        chance = np.sqrt(shared) * pm.Normal("building_chance", shape=runs)[:, None, None]
        chance += np.sqrt(1 - shared) * pm.Normal("component_chance", shape=peak.shape[-3:])
        strength = pt.exp(given.yield_dispersion * pm.Normal("strength_chance", shape=runs))
        medians = (
            np.broadcast_to(np.asarray(v, float), peak.shape).copy()
            for v in (yield_force, capacity)
        )
        force = data("yield_force", next(medians)) * strength[:, None, None]
        reach = data("capacity", next(medians)) * bias * pt.exp(scatter * chance)
        each = damage_bias * damage_index(
            data("peak", peak), data("energy", energy), force, reach, weight
        )
        storeys: Any = pm.Deterministic("storey_damage", (each**2).sum(axis=-1) / each.sum(axis=-1))
        worst: Any = pm.Deterministic("global_damage", storeys.max(axis=-1))
        pm.Deterministic("g", data("level", 1.0) - worst.max())

        if cyclic:
            # Specimens of one design scatter less than the members of different buildings.
            _observe_cycles(
                cyclic, weight, bias, pm.LogNormal("test_dispersion", np.log(0.25), 0.5)
            )
        if tested:
            ratios = column(capacity_ratios, "capacity_ratios")
            require(np.isfinite(ratios) & (ratios > 0), "a capacity must be positive and finite")
            logs = np.log(ratios) - (0 if ratios_have_bias else np.log(ratios).mean())
            centre = pt.log(bias) if ratios_have_bias else pm.Normal("tested_centre", 0, 1)
            pm.Normal("tested_capacity", centre, scatter, observed=data("tested_logs", logs))
        if inspections:
            _observe_inspections(inspections, pt.log(damage_bias / bias))
    return model


def log_moments(damage: NDArray) -> tuple[NDArray, NDArray]:
    """The mean of the logs of runs (rows), and a Cholesky factor of their covariance."""
    logs = np.log(damage)
    covariance = np.atleast_2d(np.cov(logs.T, bias=True))
    return logs.mean(axis=0), np.linalg.cholesky(covariance + 1e-10 * np.eye(len(covariance)))


def whitened_law(shift: Any, regression: Any, log_scale: Any) -> tuple[Any, Any]:
    """The matrix A and vector b of A y = b + N(0, I), for the whitened log damage y."""
    inverse = np.exp(-log_scale)
    size = shift.type.shape[-1] if hasattr(shift, "type") else shift.shape[-1]
    return (np.eye(size) - regression * np.tri(size, k=-1)) * inverse[..., None], shift * inverse


def joint_lognormal(damage: ArrayLike) -> pm.Model:
    """A joint lognormal fitted to storey damage (runs by storeys), with one more building's
    `storey_damage` and `g`, the `pm.Data` `level` less its worst storey's.

    Logs are whitened by their own sample moments. Each is then regressed on those before it,
    with a `shift`, a `regression` and a `log_scale`, under priors that are weak in those units.
    """
    values = np.asarray(damage, float)
    if (
        values.ndim != 2
        or len(values) < values.shape[1] + 3
        or not (np.isfinite(values) & (values > 0)).all()
    ):
        raise InputError(
            "Give positive damage by run and storey, with three more runs than storeys."
        )
    count, size = values.shape
    mean, root = log_moments(values)
    with pm.Model() as model:
        shift, log_scale = pm.Normal("shift", shape=size), pm.Normal("log_scale", shape=size)
        regression = pm.Normal("regression", shape=(size, size))
        matrix, offset = whitened_law(shift, regression, log_scale)
        # Whitened runs have mean 0 and unit covariance, which is all that the likelihood needs.
        each = -pt.sum(log_scale) - ((matrix**2).sum() + (offset**2).sum()) / 2
        pm.Potential("runs", data("run_count", float(count)) * each)
        white = pt.linalg.solve_triangular(
            matrix, offset + pm.Normal("chance", shape=size), lower=True
        )
        logs = data("sample_mean", mean) + (data("sample_root", root) * white).sum(axis=1)
        storeys: Any = pm.Deterministic("storey_damage", pt.exp(logs))
        pm.Deterministic("g", data("level", 1.0) - storeys.max())
    return model
