"""The results beside the paper's, when the factors are the paper's."""

import tomllib
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import optimize

from ...data import examples
from ...data.hazard.curves import hazard_curve
from ...data.results.findings import Findings
from ...data.results.notices import Basis, Check
from ...data.units import conversion
from ...inference.risk.integral import failure_rate
from ...models.hirai.factors import FactorTree
from .analysis import Factors
from .inputs import tree_of
from .schema import ROOT, Study

# Table, node, state, and its median, beta_r and beta_u. F_C's beta_r is printed as 0.06.
_TABLES = [
    (1, "F_R", "critical", (2.28, 0.32, 0.34)),
    (2, "F_C", "critical", (9.37, 0.06, 0.60)),
    (3, "", "critical", (21.35, 0.33, 0.69)),
    (3, "", "light", (3.12, 0.33, 0.41)),
]
_CAPACITY = {"critical": 5.45, "light": 0.80}
_RATE = {"critical": 1.17e-9, "light": 1.14e-3}
_HUNDRED_YEAR_GAL = 390.0
_FITTED = "The paper omits the storey strength for light damage, which is set to give its F"
_NOT_REPRODUCED: dict[tuple[str, str, str], tuple[Basis, str]] = {
    ("", "light", "median"): ("calibrated", _FITTED),
    ("F_C", "critical", "beta_r"): ("differs", "A misprint: its own rows give 0.08"),
}


def _row(factors: Factors, node: str, state: str) -> list[float]:
    row = factors.table.sel(factor=node or ROOT, state=state)
    return [float(row[key]) for key in ("factor_median", "beta_r", "beta_u")]


def _factor_checks(factors: Factors) -> Iterator[Check]:
    for table, node, state, published in _TABLES:
        row = _row(factors, node, state)
        for key, theirs, ours in zip(("median", "beta_r", "beta_u"), published, row, strict=True):
            name = f"Table {table}, {node or 'F, ' + state}: {key}"
            basis, note = _NOT_REPRODUCED.get((node, state, key), ("reproduced", ""))
            tolerance = 0.01 * theirs if key == "median" else 0.01
            yield Check(name, theirs, ours, tolerance, basis, note)


def _rate_checks(capacity: dict[str, tuple[float, float]]) -> Iterator[Check]:
    """Over a power law through the paper's 100-year value, whose hazard curves are not given."""

    def rate(state: str, exponent: float) -> float:
        levels = np.array([1e-3, 1e2]) * _HUNDRED_YEAR_GAL
        law = hazard_curve(levels, 0.01 * (levels / _HUNDRED_YEAR_GAL) ** -exponent)
        return float(failure_rate(*capacity[state], law)["annual_rate"])

    exponent: Any = optimize.brentq(
        lambda k: np.log(rate("critical", k) / _RATE["critical"]), 2, 12
    )
    note = f"Over a power law through 390 gal at 100 years, with exponent {exponent:.2f}"
    for state, published in _RATE.items():
        basis = "calibrated" if state == "critical" else "predicted"
        name = f"Median annual frequency, {state}"
        yield Check(name, published, rate(state, exponent), 0.1 * published, basis, note)


def compare(study: Study, tree: FactorTree, factors: Factors) -> Findings:
    """These are the factors as stated, before any evidence."""
    text = (examples.FOLDER / "safety-factor.toml").read_text("utf-8")
    example = Study.model_validate(tomllib.loads(text))
    if tree != tree_of(example) or study.unit != example.unit:
        return Findings()
    checks, in_gal = list(_factor_checks(factors)), {}
    for state, published in _CAPACITY.items():
        median, dispersion, _ = _row(factors, "", state)
        median *= tree.design_intensity
        in_gal[state] = median * conversion(study.unit, "gal"), dispersion
        # For light damage this only restates the F that the stand-in is fitted to.
        if state == "critical":
            name = "Table 3, critical: median capacity in g"
            checks.append(Check(name, published, median, 0.01 * published, "reproduced"))
    return Findings(checks=[*checks, *_rate_checks(in_gal)])
