"""Comparisons with the numbers that Wu prints, from his inputs and not from the study's."""

from dataclasses import replace

import numpy as np
from scipy import optimize, special

from ...data.results.findings import Findings
from ...data.results.notices import Check
from ...data.units import GRAVITY
from ...models import wu
from ...models.marginal import Marginal
from ...models.mechanics import soil
from .margin import Margin
from .methods import form

COUNTS = np.arange(19, 30)
SETS = {
    "A": [0.042, 0.047, 0.079, 0.114, 0.142, 0.152, 0.142, 0.114, 0.079, 0.047, 0.042],
    "B": [0.04, 0.06, 0.12, 0.15, 0.15, 0.14, 0.12, 0.09, 0.07, 0.04, 0.02],
}
_CRR, _CSR = (0.2395, 0.066), (0.1687, 0.020)
_STAND_INS = (
    "The paper omits its soil's backbones and its profile below 31 m, and motions are simulated"
)


def _deterministic(margin: Margin) -> list[Check]:
    # These round unit weights give the printed 214.5 kPa at 11.5 m.
    profile = soil.Profile.of(4, [4, 8], unit_weight=[18, 19])
    scaling = np.dot([0.3, 0.4, 0.3], [1.22, 1.15, 1.12])

    def crr(stress: float) -> float:
        return margin.capacities(wu.Depth(Marginal.weighted(24), Marginal.weighted(1), stress))[0][
            0, 2
        ]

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
        found = crr(stresses[1]) * scaling / soil.simplified_csr(0.387, depth, 7.0, stresses)
        name = f"Simplified factor of safety at {depth} m"
        note = "With the solved exponent, and round unit weights that give the printed stress"
        checks.append(Check(name, published, found, 0.01, "predicted", note))
    velocities = np.array([130, 130, 150, 180, 186, 197, 208])
    layers = soil.Profile.of(4, [4, 8, 4, 5, 5, 5], vs=velocities[:-1], vs_bottom=velocities[1:])
    return [
        *checks,
        Check(
            "Vs30 [m/s]", 163, layers.mean_velocity(31), 0.5, "reproduced", "Over 31 m, as printed"
        ),
    ]


def _probabilities(margin: Margin) -> list[Check]:
    depth = wu.Depth(Marginal.weighted(24), Marginal.normal(*_CSR), 140.9)
    pairs = {
        name: margin.enumerated(replace(depth, blow_count=Marginal.weighted(COUNTS, weights)))
        for name, weights in SETS.items()
    }
    a, b = (np.array(p.moments(p.crr)[1:]) for p in pairs.values())
    index = -special.ndtri(0.108)

    def miss(rho: float) -> float:
        return (
            _CRR[0]
            - _CSR[0]
            - index * np.sqrt(_CRR[1] ** 2 + _CSR[1] ** 2 - 2 * rho * _CRR[1] * _CSR[1])
        )

    rho = optimize.brentq(miss, 0, 1)
    plain, set_a, set_b = form(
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


def compare(findings: Findings) -> None:
    depth = wu.Depth(Marginal.weighted(24), Marginal.weighted(1), 140.9)
    margin = Margin(wu.liquefaction(depth, overburden_exponent=0.25), {})
    findings.checks += _deterministic(margin) + _probabilities(margin)
    own = findings.groups["methods"]["csr_median"].sel(pore_pressure="ignored")
    for label, published in {"4.5": 0.1342, "11.5": 0.1687}.items():
        if label in own["depth"] and "histories" in findings.groups:
            name, computed = f"Median csr15 at {label} m", float(own.sel(depth=label))
            check = Check(name, published, computed, 0.1 * published, "differs", _STAND_INS)
            findings.checks.append(check)
