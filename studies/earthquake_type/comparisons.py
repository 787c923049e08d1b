"""The results beside the paper's, for whichever towers are the paper's."""

import csv
import tomllib
from collections.abc import Iterator

import xarray as xr

from ...data import examples
from ...data.results.findings import SAMPLE_DIMS, Findings
from ...data.results.notices import Check
from ...models.fukushima.towers import Tower, capacity
from .analysis import Fragility
from .graph import Plant, tower_of
from .schema import SECTIONS, Study

_PERIODS = {"Tower-1": 0.3, "Tower-2": 0.8}
_BUCKLING = {"Tower-1": (3920, 6779), "Tower-2": (23197, 32841)}
# Table 3's capacities in gal, for body and skirt.
_CAPACITIES = {
    "Tower-1": {
        "all": (82.9, 116.5),
        "crustal": (97.4, 136.4),
        "inter-plate": (83.8, 117.1),
        "intra-plate": (79.5, 112.3),
    },
    "Tower-2": {
        "all": (133.1, 144.0),
        "crustal": (180.2, 190.2),
        "inter-plate": (126.5, 138.0),
        "intra-plate": (266.0, 257.5),
    },
}


def _table_3(tower: str) -> Iterator[dict[str, str]]:
    lines = (examples.FOLDER / "fukushima_table_3.csv").read_text("utf-8").splitlines()
    return (row for row in csv.DictReader(lines[1:]) if row["tower"] == tower)


def _reproduced(name: str, tower: Tower) -> Iterator[Check]:
    yield Check(
        f"{name}: period in s", _PERIODS[name], tower.modes().periods[0], 0.05, "reproduced"
    )
    for section, published, computed in zip(
        SECTIONS, _BUCKLING[name], tower.buckling_moments, strict=True
    ):
        yield Check(
            f"Table 2, {name}, {section}: buckling moment",
            published,
            computed,
            0.001 * published,
            "reproduced",
        )
    for row in _table_3(name):
        at = SECTIONS.index(row["section"])
        computed = capacity(tower.buckling_moments[at], float(row["median"]))
        title = f"Table 3, {name}, {row['section']}, {row['type']}: capacity in gal"
        yield Check(
            title,
            _CAPACITIES[name][row["type"]][at],
            computed,
            0.1,
            "reproduced",
            "From the paper's moment",
        )


def _simulated(name: str, moment: xr.DataArray, dispersion: xr.DataArray) -> Iterator[Check]:
    for row in _table_3(name):
        if row["section"] != "body" or row["type"] not in moment["type"]:
            continue
        place = {"section": "body", "type": row["type"]}
        for key, words, values, reason in [
            (
                "median",
                "moment",
                moment,
                "The paper's moments need an Sa/PGA several times any usual one",
            ),
            (
                "dispersion",
                "dispersion",
                dispersion,
                "The paper's is above its spectra's own scatter of 0.46",
            ),
        ]:
            published, title = float(row[key]), f"Table 3, {name}, body, {row['type']}: {words}"
            computed = float(values.sel(place).median(SAMPLE_DIMS))
            yield Check(title, published, computed, 0.1 * published, "differs", reason)


def compare(study: Study, plant: Plant, fragility: Fragility) -> Findings:
    findings = Findings()
    text = (examples.FOLDER / "earthquake-type.toml").read_text("utf-8")
    for settings in Study.model_validate(tomllib.loads(text)).tower:
        name = settings.name
        if plant.towers.get(name) != tower_of(settings, {}):
            continue
        findings.checks += _reproduced(name, plant.towers[name])
        if study.spectra and study.spectra.stand_in and plant.is_as_published:
            table = fragility.summary.sel(tower=name)
            findings.checks += _simulated(name, table["median_moment"], table["dispersion"])
    return findings
