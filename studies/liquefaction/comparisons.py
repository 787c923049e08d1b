"""The paper's other methods on the study's own site, and checks against the numbers it prints."""

from dataclasses import replace

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy import special

from ... import inference
from ...data.distributions import Distribution
from ...data.results.findings import Findings
from ...data.results.notices import Check
from ...data.units import GRAVITY
from ...inference import weighted
from ...inference.fitting.prior import NO_DRAWS
from ...inference.reliability.monte_carlo import MonteCarlo
from ...inference.reliability.problem import Problem
from ...inference.weighted import Pairs
from ...models import wu
from ...models.marginal import discrete
from ...models.mechanics import soil
from .analysis import Assessment
from .demand import Demands
from .graph import FittedSite, enumeration_of
from .schema import Study

METHODS = ["integration", "enumeration", "sampling", "FORM"]
SAMPLES = 100_000
_SHARES = np.linspace(0.005, 0.995, 100)
COUNTS = np.arange(19, 30)
SETS = {
    "A": [0.042, 0.047, 0.079, 0.114, 0.142, 0.152, 0.142, 0.114, 0.079, 0.047, 0.042],
    "B": [0.04, 0.06, 0.12, 0.15, 0.15, 0.14, 0.12, 0.09, 0.07, 0.04, 0.02],
}
_CRR, _CSR = (0.2395, 0.066), (0.1687, 0.020)
_STAND_INS = (
    "The paper omits its soil's backbones and its profile below 31 m, and motions are simulated"
)


def _form(fits: NDArray) -> NDArray[np.float64]:
    """FORM's probability for each row of normal fits."""
    model = wu.normal_margin(fits[0])
    return inference.sweep(model, "g", "fits", fits, method="form", random_seed=0)["pf"].to_numpy()


def _sampled(fitted: FittedSite, depths: list[wu.Depth], seed: int) -> NDArray[np.float64]:
    """Monte Carlo on the graph, at the central parameters."""
    problem = Problem(fitted.model, "g", seed, fitted.central if fitted.is_uncertain else None)
    counts = [MonteCarlo(problem.state(data=depth.data()), seed, 1) for depth in depths]
    for count in counts:
        count.add(SAMPLES)
    return np.array([count.failures / SAMPLES for count in counts])


def _methods(study: Study, fitted: FittedSite, demands: Demands, answer: Assessment) -> xr.Dataset:
    """At the design level, by treatment of pore pressure and depth."""
    depths = [depth for row in demands.at_design.values() for depth in row]
    enumerated = [Pairs(*fitted.enumeration.pairs(depth)) for depth in depths]
    fits = [[*p.normal_fits(), d.correlation] for p, d in zip(enumerated, depths, strict=True)]
    # The runs are pairs already. They are the last treatment.
    pairs = enumerated[: len(depths) - len(demands.runs)] + demands.runs
    answers = [
        answer.probabilities(depths, fitted.central)[0, :, 0],
        [p.probability for p in pairs],
        _sampled(fitted, depths, study.seed),
        _form(np.array(fits)),
    ]
    median, mean, sd = np.array([p.safety_moments() for p in pairs]).T
    crr, _, csr, _ = np.array([p.normal_fits() for p in pairs]).T

    def table(values: object, *more: str) -> tuple[tuple[str, ...], NDArray]:
        array, shape = np.asarray(values), (len(demands.at_design), len(answer.depths))
        return ("pore_pressure", "depth", *more), array.reshape(*shape, *array.shape[1:])

    labels = {"pore_pressure": list(demands.at_design), "depth": answer.depths}
    return xr.Dataset(
        {
            "probability_by_approach": table(np.transpose(answers), "approach"),
            "factor_of_safety_median": table(median),
            "factor_of_safety_mean": table(mean),
            "factor_of_safety_sd": table(sd),
            "factor_of_safety_index": table((mean - 1) / np.where(sd > 1e-12, sd, np.nan)),
            "crr_median": table(crr),
            "csr_median": table(csr),
            "correlation": table([depth.correlation for depth in depths]),
            "factor_of_safety": table([p.safety_quantiles(_SHARES) for p in pairs], "share"),
        },
        labels | {"approach": METHODS, "share": _SHARES},
        {"samples": SAMPLES, "depth": answer.depths[answer.worst], "answer": demands.answer},
    )


def _deterministic(enumeration: wu.Enumeration) -> list[Check]:
    # These round unit weights give the printed 214.5 kPa at 11.5 m.
    profile = soil.Profile.of(4, [4, 8], unit_weight=[18, 19])
    scaling = np.dot([0.3, 0.4, 0.3], [1.22, 1.15, 1.12])

    def crr(stress: float) -> float:
        return enumeration.capacities(wu.Depth(discrete(24), discrete(1), stress)).crr[0, 2]

    stress = 214.5 - 7.5 * GRAVITY
    checks = [
        Check("crr15 at N1,60 = 24", 0.26, crr(soil.ATMOSPHERE), 0.001, "reproduced"),
        Check(
            "Overburden factor at 11.5 m",
            0.921,
            crr(stress) / crr(soil.ATMOSPHERE),
            0.001,
            "calibrated",
            "The paper prints no exponent, and 0.25 is solved from this value",
        ),
    ]
    for depth, published in {11.5: 0.87, 4.5: 1.18}.items():
        stresses = profile.stresses(depth)
        computed = crr(stresses[1]) * scaling / soil.simplified_csr(0.387, depth, 7.0, stresses)
        name = f"Simplified factor of safety at {depth} m"
        note = "With the solved exponent, and round unit weights that give the printed stress"
        checks.append(Check(name, published, computed, 0.01, "predicted", note))
    velocities = np.array([130, 130, 150, 180, 186, 197, 208])
    layers = soil.Profile.of(4, [4, 8, 4, 5, 5, 5], vs=velocities[:-1], vs_bottom=velocities[1:])
    return [
        *checks,
        Check(
            "Vs30 [m/s]", 163, layers.mean_velocity(31), 0.5, "reproduced", "Over 31 m, as printed"
        ),
    ]


def _probabilities(enumeration: wu.Enumeration) -> list[Check]:
    depth = wu.Depth(discrete(24), Distribution(family="normal", mean=_CSR[0], sd=_CSR[1]), 140.9)
    pairs = {
        name: Pairs(*enumeration.pairs(replace(depth, blow_count=discrete(COUNTS, weights))))
        for name, weights in SETS.items()
    }
    a, b = (np.array(weighted.moments(p.resistance, p.weights)[1:]) for p in pairs.values())
    rho = wu.correlation_for(0.108, _CRR, _CSR)
    plain, set_a, set_b = _form(
        np.array([[*_CRR, *_CSR, 0], [*_CRR, *_CSR, rho], [*(b / a * _CRR), *_CSR, rho]])
    )
    checks = [
        Check("FORM index at 11.5 m", 1.026, -special.ndtri(plain), 0.001, "reproduced"),
        Check("FORM probability at 11.5 m", 0.152, plain, 0.0005, "reproduced"),
        Check(
            "Set A with pore pressure",
            0.108,
            set_a,
            0.0005,
            "calibrated",
            f"By a correlation of {rho:.2f}",
        ),
        Check(
            "Set B with pore pressure",
            0.130,
            set_b,
            0.015,
            "predicted",
            "Set A's normal fit, scaled to set B's moments",
        ),
    ]
    reason = "The paper's 63 demands are not given, and a normal stands in"
    for name, published in {"A": 0.157, "B": 0.184}.items():
        title, computed = f"Set {name} by enumeration", pairs[name].probability
        checks.append(Check(title, published, computed, 0.015, "differs", reason))
    return checks


def _with_the_paper(csr_median: xr.DataArray | None) -> list[Check]:
    """All but the site response's `csr_median` come from the paper's inputs, not the study's."""
    site, depth = wu.Site(overburden_exponent=0.25), wu.Depth(discrete(24), discrete(1), 140.9)
    enumeration = enumeration_of(site, site.graph(depth), NO_DRAWS)
    checks = _deterministic(enumeration) + _probabilities(enumeration)
    for label, published in {"4.5": 0.1342, "11.5": 0.1687}.items():
        if csr_median is not None and label in csr_median["depth"]:
            name, computed = f"Median csr15 at {label} m", float(csr_median.sel(depth=label))
            checks.append(Check(name, published, computed, 0.1 * published, "differs", _STAND_INS))
    return checks


def compare(study: Study, fitted: FittedSite, demands: Demands, answer: Assessment) -> Findings:
    findings, methods = Findings(), _methods(study, fitted, demands, answer)
    findings.quantify_all(methods.drop_vars("factor_of_safety"))
    findings.groups["methods"] = methods
    by_approach = methods["probability_by_approach"]
    exact, sampled = (by_approach.sel(approach=n).to_numpy() for n in ("integration", "sampling"))
    if weighted.is_unlike_count(exact, sampled, SAMPLES).any():
        findings.doubt("methods-disagree", "Sampling the graph does not confirm its integral.")
    if study.stand_in:
        findings.warn(
            "stand-in",
            "The soil's strengths, the profile below 31 m, the overburden exponent, the motions "
            "and all but one level of shaking are stand-ins, and the paper's blow counts are "
            "assumed. Do not design with them.",
        )
        csr_median = methods["csr_median"].sel(pore_pressure="ignored")
        findings.checks += _with_the_paper(csr_median if demands.runs else None)
    return findings
