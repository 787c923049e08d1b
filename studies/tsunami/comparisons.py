"""The results beside Table 3 of the paper, wherever the inputs are the paper's.

Its indices and annual probabilities restate the same numbers, and Tables 4 and 5 round them into
recommendations, so comparing with those would count one agreement several times.
"""

from collections.abc import Iterator

from ...data import examples
from ...data.results.findings import Findings
from ...data.results.notices import Basis, Check
from ...models import chock
from .reliability import factors
from .schema import AVERAGE, Study

_STAND_IN_HAZARD = examples.FOLDER / "simulated_tsunami_depths.csv"
_PSI_FITTED = "psi is fitted to this value"
_OWN_PSI = "The paper's site-specific psi for category IV is not given"

_Rows = dict[str, tuple[float, Basis, str]]
"""By category: the published value, the basis of the comparison, and its note."""

_GIVEN_TSUNAMI: _Rows = {
    "II": (0.066, "calibrated", _PSI_FITTED),
    "III": (0.040, "predicted", ""),
    "IV": (0.027, "differs", _OWN_PSI),
    "refuge": (0.0082, "calibrated", _PSI_FITTED),
}
_IN_50_YEARS: _Rows = {
    "II": (0.0026, "calibrated", "The shape of the stand-in hazard is fitted to this value"),
    "III": (0.0017, "predicted", ""),
    "IV": (0.0011, "differs", _OWN_PSI),
    "refuge": (0.00044, "differs", "The paper's hazard curves are not given"),
}
_WITHOUT_PSI: _Rows = {
    category: (published, "differs", "The paper's results include psi, which is left out here")
    for category, (published, _, _) in _GIVEN_TSUNAMI.items()
}


def _checks(
    study: Study, rows: _Rows, name: str, words: str, site: dict[str, str], findings: Findings
) -> Iterator[Check]:
    values = {
        quantity["where"]["design"]: quantity["value"]
        for quantity in findings.quantities
        if quantity["name"] == name and site.items() <= quantity["where"].items()
    }
    for design in study.design:
        if factors(design) == chock.CATEGORIES[design.category]:
            published, basis, note = rows[design.category]
            title = f"Table 3, {design.category}: {words}"
            yield Check(title, published, values[design.label], 0.1 * published, basis, note)


def compare(study: Study, findings: Findings) -> None:
    changed = any(ratio for _, ratio in study.ratios) or study.measured or study.members
    without_psi = study.psi.stated() == {"mean": 1, "cov": 0}
    if study.material != "concrete" or changed or not (study.psi.calibrate or without_psi):
        return
    rows = _WITHOUT_PSI if without_psi else _GIVEN_TSUNAMI
    words = "probability given the design tsunami"
    findings.checks += _checks(study, rows, "conditional_probability", words, {}, findings)
    sites = [(site.file[0], site.site, site.design_depth) for site in study.site if site.simulated]
    bundled = [(_STAND_IN_HAZARD, name, None) for name in ("shoreline", "quarter", "half")]
    same_sites = len(study.site) == 3 and sorted(map(str, sites)) == sorted(map(str, bundled))
    if study.psi.calibrate and study.years == 50 and same_sites:
        words, average = "50-year probability", {"site": AVERAGE}
        findings.checks += _checks(
            study, _IN_50_YEARS, "failure_probability", words, average, findings
        )
