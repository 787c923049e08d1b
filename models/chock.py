"""Chock, "Tsunami design target reliabilities" (16th World Conference on Earthquake Engineering).

An exterior beam-column under hydrodynamic load, designed to ASCE 7-16. Every variable is a ratio
of an actual to a nominal value. The model is for members whose design the tsunami load governs.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor
from numpy.polynomial import chebyshev, hermite_e, legendre
from numpy.typing import ArrayLike, NDArray

from ..data.errors import InputError, suggest
from .arrays import column, require, whole
from .distributions import from_mean_cov
from .normal import Tensor, data, log_between, log_cdf

pt: Any = pytensor.tensor

STRENGTH_FACTOR = 0.9
WIDEST_NORMAL = 0.2
_CLOSURE_ERROR = 0.03
"""The standard error of a measured closure ratio. Without it, the data's range would be a wall."""
_WIDEST_UNIFORM = 1 / np.sqrt(3)
_CALIBRATION_ERROR = 0.05


@dataclass(frozen=True)
class Ratio:
    """A ratio's mean and COV. A COV of 0 makes it a constant.

    Each uncertainty is the log standard deviation of that parameter, which it makes epistemic.
    """

    mean: float
    cov: float
    mean_uncertainty: float | None = None
    cov_uncertainty: float | None = None

    def __post_init__(self) -> None:
        values = np.array([value or 0 for value in vars(self).values()])
        if not (np.isfinite(values).all() and (values >= 0).all() and self.mean > 0):
            raise InputError(f"A ratio needs a positive mean and nothing negative, not {self}.")


FAMILIES = {
    "density": "normal",
    "closure": "uniform",
    "aleatory": "lognormal",
    "psi": "lognormal",
    "beam_column": "lognormal",
    "resistance": "normal",
}
# Table 2. Closure is uniform from 0.4 to 0.6, over the 0.7 of design. The paper omits psi.
TABLE_2 = {
    "density": Ratio(1.0, 0.03),
    "closure": Ratio(0.5 / 0.7, 0.2 * _WIDEST_UNIFORM),
    "aleatory": Ratio(1.067, 0.283),
    "psi": Ratio(1.0, 0.0),
    "beam_column": Ratio(1.15, 0.174),
}
RESISTANCE = {"concrete": Ratio(1.05, 0.11), "steel": Ratio(1.07, 0.13)}
# Table 1's importance factor, and the factor on the design depth.
CATEGORIES = {"II": (1.0, 1.0), "III": (1.25, 1.0), "IV": (1.25, 1.0), "refuge": (1.25, 1.3)}
# Table 3's failure probabilities of concrete given the design tsunami, to which psi is fitted.
CALIBRATION = {"II": 0.066, "refuge": 0.0082}
PSI_PRIOR = Ratio(1.0, 0.5, 0.7, 0.6)


@dataclass(frozen=True)
class Members:
    """Members that failed or survived, each at a ratio of the depth it met to its design depth.

    A `measured` depth is the true one, so the hazard analysis's scatter does not apply to it.
    """

    depth_ratio: ArrayLike
    failed: ArrayLike
    importance: ArrayLike = 1.0
    measured: bool = field(kw_only=True)


def load_and_resistance(x: Mapping[str, Tensor], depth: Tensor, importance: Tensor) -> Any:
    """The two sides of Eq. 11."""
    load = x["density"] * x["closure"] * depth**2 * x["aleatory"] ** 2 * x["psi"]
    return load, x["beam_column"] * x["resistance"] * importance / STRENGTH_FACTOR


def _gauss_rule(values: NDArray, most: int) -> tuple[NDArray, NDArray]:
    """Nodes and weights that keep the first moments of a sample, by Golub and Welsch's method."""
    distinct, counts = np.unique(values, return_counts=True)
    if len(distinct) <= most:
        return distinct, counts / len(values)
    z = (values - values.mean()) / values.std()
    basis = np.linalg.qr(hermite_e.hermevander(z, most - 1))[0]
    nodes, vectors = np.linalg.eigh((basis.T * z) @ basis)
    return values.mean() + values.std() * nodes, vectors[0] ** 2


def _binned(values: NDArray, width: float) -> tuple[NDArray, NDArray]:
    """The mean and share of a sample in each bin. Without the scatter of depth the integrand is
    steep, and Gauss's nodes are too far apart for it."""
    bins = np.unique(np.floor(values / width), return_inverse=True)[1]
    counts = np.bincount(bins)
    return np.bincount(bins, values) / counts, counts / len(values)


@dataclass(frozen=True)
class Laws:
    """Each ratio's mean and COV as tensors, and the samples that stand for psi, if any do."""

    moments: Mapping[str, tuple[Tensor, Tensor]]
    psi_samples: NDArray | None = None

    def probit_terms(self, aleatory: bool, fine: bool = True) -> tuple[Tensor, Tensor, NDArray]:
        """P(failure) = sum of weights * Phi((ln(depth^2 / importance) + offsets) / scatter).

        The lognormal ratios are integrated exactly, and the others by Gauss's rule.
        """
        rules = {
            "density": hermite_e.hermegauss(3 if fine else 2),
            "closure": legendre.leggauss(5 if fine else 3),
            "resistance": hermite_e.hermegauss(9 if fine else 5),
            "psi": (np.zeros(1), np.ones(1)),
        }
        if self.psi_samples is not None:
            logs = np.log(self.psi_samples)
            rules["psi"] = _gauss_rule(logs, 10 if fine else 8) if aleatory else _binned(logs, 0.12)
        grids = np.meshgrid(*(nodes for nodes, _ in rules.values()), indexing="ij")
        nodes = {name: grid.ravel() for name, grid in zip(rules, grids, strict=True)}
        weights = np.prod(
            np.meshgrid(*(w for _, w in rules.values()), indexing="ij"), axis=0
        ).ravel()

        x, variance = {}, 0.0
        for name, (mean, cov) in self.moments.items():
            if FAMILIES[name] == "lognormal":
                x[name] = mean / pt.sqrt(1 + cov**2)
                variance += pt.log1p(cov**2) * (4 * aleatory if name == "aleatory" else 1)
            else:
                reach = np.sqrt(3) if FAMILIES[name] == "uniform" else 1
                x[name] = mean * pt.maximum(1 + reach * cov * nodes[name], 1e-6)
        x["aleatory"] = x["aleatory"] if aleatory else 1.0
        if self.psi_samples is not None:
            x["psi"] = np.exp(nodes["psi"])
        load, resistance = load_and_resistance(x, 1.0, 1.0)
        return pt.log(load / resistance), pt.sqrt(variance), weights / weights.sum()

    def log_probabilities(self, log_demand: Tensor, aleatory: bool) -> tuple[Tensor, Tensor]:
        """ln P(failure) and ln P(survival) at each ln(depth^2 / importance)."""
        offsets, scatter, weights = self.probit_terms(aleatory, fine=False)
        z = (pt.as_tensor(log_demand)[:, None] + offsets) / scatter
        fails, survives = (pt.logsumexp(log_cdf(s) + np.log(weights), axis=1) for s in (z, -z))
        return fails, survives


def _parameters(name: str, ratio: Ratio) -> tuple[Tensor, Tensor]:
    mean, cov = pt.constant(np.float64(ratio.mean)), pt.constant(np.float64(ratio.cov))
    if ratio.mean_uncertainty:
        mean = pm.LogNormal(f"{name}_mean", np.log(ratio.mean), ratio.mean_uncertainty)
    if ratio.cov_uncertainty and ratio.cov and FAMILIES[name] == "uniform":
        # Held under the COV at which the ratio could be negative.
        odds = np.log(ratio.cov / (_WIDEST_UNIFORM - ratio.cov))
        logit = pm.Normal(f"{name}_cov_logit", odds, ratio.cov_uncertainty * (1 + np.exp(odds)))
        cov = pm.Deterministic(f"{name}_cov", _WIDEST_UNIFORM * pt.sigmoid(logit))
    elif ratio.cov_uncertainty and ratio.cov:
        cov = pm.LogNormal(f"{name}_cov", np.log(ratio.cov), ratio.cov_uncertainty)
    return mean, cov


def _blurred_uniform_logp(value: Tensor, mean: Tensor, reach: Tensor) -> Tensor:
    z, half = (value - mean) / _CLOSURE_ERROR, reach / _CLOSURE_ERROR
    return log_between(z - half, z + half) - pt.log(2 * reach)


def _blurred_uniform_draw(mean: Any, reach: Any, rng: np.random.Generator, size: Any) -> Any:
    return rng.normal(rng.uniform(mean - reach, mean + reach, size), _CLOSURE_ERROR)


def _observe_ratio(name: str, mean: Tensor, cov: Tensor, values: ArrayLike) -> None:
    numbers = column(values, name)
    require(np.isfinite(numbers) & (numbers > 0), f"{name} must be positive and finite")
    observed = data(f"{name}_values", numbers)
    if FAMILIES[name] != "uniform":
        from_mean_cov(f"measured_{name}", FAMILIES[name], mean, cov, observed=observed)
        return
    logp, draw, reach = _blurred_uniform_logp, _blurred_uniform_draw, np.sqrt(3) * mean * cov
    pm.CustomDist(f"measured_{name}", mean, reach, logp=logp, random=draw, observed=observed)


def _outcome_logp(failed: Tensor, fails: Tensor, survives: Tensor) -> Tensor:
    return failed * fails + (1 - failed) * survives


def _outcome_draw(fails: Any, survives: Any, rng: np.random.Generator, size: Any) -> Any:
    return np.log(rng.random(np.shape(fails))) < fails


def _observe_members(laws: Laws, members: Members) -> None:
    depth = column(members.depth_ratio, "depth_ratio")
    importance = column(members.importance, "importance", len(depth))
    failed = whole(members.failed, "failed", len(depth), 1)
    require((importance > 0) & np.isfinite(depth + importance), "a value is 0 or infinite")
    require((depth > 0) | (failed == 0), "a member failed at depth 0")
    if not (wet := depth > 0).any():
        raise InputError("No member met a depth above 0, so there is nothing to fit.")
    demand = np.log(depth[wet] ** 2 / importance[wet])
    nodes, places = np.unique(demand, return_inverse=True)
    spread = np.eye(len(nodes))[places] if len(nodes) <= 16 else None
    if spread is None:
        # Both log probabilities are smooth, so they are interpolated from Chebyshev's points.
        middle, half = (nodes[-1] + nodes[0]) / 2, (nodes[-1] - nodes[0]) / 2
        unit = chebyshev.chebpts2(int(np.clip(10 + 6 * half, 12, 80)))
        basis = chebyshev.chebvander((demand - middle) / half, len(unit) - 1)
        nodes, spread = (
            middle + half * unit,
            basis @ np.linalg.inv(chebyshev.chebvander(unit, len(unit) - 1)),
        )
    logs = laws.log_probabilities(data("member_nodes", nodes), not members.measured)
    matrix = data("member_interpolation", spread)
    pm.CustomDist(
        "member_failed",
        *((matrix * values).sum(axis=1) for values in logs),
        logp=_outcome_logp,
        random=_outcome_draw,
        dtype="int64",
        observed=data("member_outcomes", failed[wet]),
    )


def _observe_table_3(psi: tuple[Tensor, Tensor]) -> None:
    """The paper's probabilities rest on the paper's ratios, whatever the user's are."""
    paper = TABLE_2 | {"resistance": RESISTANCE["concrete"]}
    laws = Laws({name: _parameters(name, ratio) for name, ratio in paper.items()} | {"psi": psi})
    demand = [-np.log(CATEGORIES[name][0] * CATEGORIES[name][1] ** 2) for name in CALIBRATION]
    fails, _ = laws.log_probabilities(np.array(demand), aleatory=True)
    published = np.log(list(CALIBRATION.values()))
    pm.Normal("published_log_pf", fails, _CALIBRATION_ERROR, observed=published)


def _one_of(name: str, valid: Mapping[str, Any], plural: str) -> Any:
    if name not in valid:
        raise InputError(f'"{name}" is not known. {suggest(name, valid, plural)}')
    return valid[name]


def tsunami(
    category: str = "II",
    material: str = "concrete",
    *,
    ratios: Mapping[str, Ratio] | None = None,
    psi_samples: ArrayLike | None = None,
    calibrate_psi: bool = False,
    measured: Mapping[str, Sequence[float] | NDArray] | None = None,
    members: Members | None = None,
) -> pm.Model:
    """Eq. 11 as `g`, at the `pm.Data` `depth_ratio` (1 is the design tsunami), `importance` and
    `depth_factor`, the last two set by the risk `category`: II, III, IV or refuge.

    `ratios` replaces rows of Table 2. psi is 1 unless it is given there, or by `psi_samples`, or
    `calibrate_psi` fits it to the paper's probabilities. `measured` ratios and `members` update
    the parameters that have an uncertainty; where none is stated, those that the evidence bears
    on get 0.1 on the mean and 0.3 on the COV.
    """
    importance, depth_factor = _one_of(category, CATEGORIES, "categories")
    ratios, measured = dict(ratios or {}), measured or {}
    for name in (*ratios, *measured):
        _one_of(name, FAMILIES, "ratios")
    if calibrate_psi + (psi_samples is not None) + ("psi" in {*ratios, *measured}) > 1:
        raise InputError("Give psi in one way: a distribution, samples, or the calibration.")
    table = TABLE_2 | {"resistance": _one_of(material, RESISTANCE, "materials")}
    table |= {"psi": PSI_PRIOR} if calibrate_psi or "psi" in measured else {}
    table |= ratios
    for name in {*measured, *(("closure", "beam_column", "resistance") if members else ())}:
        usual = {"mean_uncertainty": 0.1, "cov_uncertainty": 0.3}
        unstated = {key: v for key, v in usual.items() if getattr(table[name], key) is None}
        table[name] = replace(table[name], **unstated)
        if name in measured and not table[name].cov:
            raise InputError(f"{name} has a COV of 0, so measurements of it cannot differ.")
    if table["closure"].cov >= _WIDEST_UNIFORM or table["beam_column"].cov < 0.05:
        raise InputError("closure needs a COV under 0.577, and beam_column one of 0.05 or more.")
    if max(table["density"].cov, table["resistance"].cov) > WIDEST_NORMAL:
        raise InputError(
            f"density and resistance are normal, so a COV above {WIDEST_NORMAL} would make them "
            "negative too often. Put the extra scatter in beam_column or psi, which are lognormal."
        )
    samples = None if psi_samples is None else column(psi_samples, "psi_samples")
    if samples is not None:
        require(np.isfinite(samples) & (samples > 0), "psi must be positive and finite")

    with pm.Model() as model:
        laws = Laws({name: _parameters(name, ratio) for name, ratio in table.items()}, samples)
        x = {
            name: from_mean_cov(name, FAMILIES[name], *moments) if table[name].cov else moments[0]
            for name, moments in laws.moments.items()
        }
        if samples is not None:
            rank = pm.DiscreteUniform("psi_rank", 0, len(samples) - 1)
            x["psi"] = pm.Deterministic("psi", data("psi_samples", np.sort(samples))[rank])
        depth = data("depth_ratio", 1.0) / data("depth_factor", depth_factor)
        load, resistance = load_and_resistance(x, depth, data("importance", importance))
        pm.Deterministic("g", resistance - load)

        for name, values in measured.items():
            _observe_ratio(name, *laws.moments[name], values)
        if members:
            _observe_members(laws, members)
        if calibrate_psi:
            _observe_table_3(laws.moments["psi"])
    # Kept with the graph, for the curves and for a report's account of the priors.
    vars(model)["tsunami"] = laws, table
    return model


def laws_of(model: pm.Model) -> tuple[Laws, dict[str, Ratio]]:
    """The ratios of a graph made by `tsunami`: as tensors, and as they were stated."""
    return vars(model)["tsunami"]
