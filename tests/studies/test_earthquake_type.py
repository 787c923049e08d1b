import tomllib

import numpy as np
import pandas as pd
import pytest
from fragilis import data, reports, studies
from fragilis.data import InputError
from fragilis.data.examples import FOLDER
from fragilis.data.records import spectra
from fragilis.data.tables.table import read_table
from helpers import converged, covers, public, quantity, run
from scipy import stats

TEMPLATE = tomllib.loads(studies.template("earthquake-type"))
TOWER = TEMPLATE["tower"][1:]
METRES = [("body", 30), ("skirt", 3)]
BODY = {"tower": "Tower-2", "section": "body"}
TABLE_3 = pd.read_csv(FOLDER / "fukushima_table_3.csv", skiprows=1).query("tower == 'Tower-2'")
EVENTS = pd.DataFrame(
    {
        "type": ["crustal", "inter-plate", "intra-plate", "intra-plate"],
        "pga_gal": [300, 150, 80, 200],
        "annual_rate": [0.001, 0.01, 0.1, 0.005],
        "scatter": 0.5,
    }
)


def test_the_example_against_the_paper(examples, demo, tmp_path):
    result = examples("earthquake-type")
    assert converged(result)
    checks = data.summary(result)["checks"]
    exact = [c for c in checks if "capacity" in c["name"] or "period" in c["name"]]
    assert [(c["basis"], c["passed"]) for c in exact] == [("reproduced", True)] * 18
    assert {c["basis"] for c in checks if c["name"].endswith(": moment")} == {"differs"}
    medians = [
        quantity(result, "median", **BODY, type=t)["value"]
        for t in ("inter-plate", "crustal", "intra-plate")
    ]
    assert medians == sorted(medians)
    assert "Risk curves: Tower-2, body" in (demo / "earthquake-type" / "report.html").read_text()
    assert "Tower-2 body crustal" in studies.export(result, "nrml", tmp_path).read_text().replace(
        "_", " "
    )


@pytest.mark.slow
def test_table_3_over_events_against_eq_4_and_5():
    result = run(
        "earthquake-type",
        tower=TOWER,
        moments={"file": TABLE_3.replace("all", "All")},
        events={"file": EVENTS, "im": "pga_gal"},
    )
    assert converged(result)
    paper = {
        "crustal": (180.2, 0.61),
        "inter-plate": (126.5, 0.547),
        "intra-plate": (266, 0.543),
        "type-blind": (133.1, 0.61),
    }
    for name, (median, dispersion) in paper.items():
        assert quantity(result, "median", **BODY, type=name)["value"] == pytest.approx(
            median, rel=0.015
        )
        assert covers(quantity(result, "dispersion", **BODY, type=name), dispersion)

    rng = np.random.default_rng(0)
    shaking = EVENTS["pga_gal"].values * rng.lognormal(0, 0.5, (100_000, 4))
    rates = {}
    for name, kinds in {"total": EVENTS["type"], "type-blind": ["type-blind"] * 4}.items():
        median, dispersion = np.array([paper[kind] for kind in kinds]).T
        risks = stats.lognorm.cdf(shaking, dispersion, scale=median)
        rates[name] = risks.mean(axis=0) @ EVENTS["annual_rate"]
        assert quantity(result, "annual_rate", **BODY, type=name)["value"] == pytest.approx(
            rates[name], rel=0.04
        )
        curve = result["risk"]["risk_curve"].sel(**BODY, type=name, quantile=0.5)[::6]
        exact = [
            (risks > level).mean(axis=0) @ EVENTS["annual_rate"]
            for level in curve["threshold"].values
        ]
        np.testing.assert_allclose(curve, exact, rtol=0.12)
    assert covers(
        quantity(result, "type_blind_ratio", **BODY), rates["type-blind"] / rates["total"]
    )


@pytest.mark.slow
def test_simulated_moments_are_recovered():
    rng, truth = np.random.default_rng(1), {"near": (9000, 0.3), "far": (20_000, 0.5)}
    rows = [
        ("Tower-2", section, kind, moment)
        for section in ("Body", "skirt")
        for kind, (median, spread) in truth.items()
        for moment in median * rng.lognormal(0, spread, 150)
    ]
    table = pd.DataFrame(rows, columns=["tower", "section", "type", "moment"])
    result = run("earthquake-type", tower=TOWER, moments={"file": table, "intensity": 200})
    assert converged(result)
    for kind, (median, spread) in truth.items():
        for name, value in {"median": 23197 / median * 200, "dispersion": spread}.items():
            found = quantity(result, name, **BODY, type=kind)
            assert abs(found["value"] - value) < found["upper"] - found["lower"] < 0.25 * value
    logs = np.log(23197 * 200 / table.query("section == 'Body'")["moment"])
    for name, value in {"median": np.exp(logs.mean()), "dispersion": logs.std()}.items():
        found = quantity(result, name, **BODY, type="type-blind")
        assert found["value"] == pytest.approx(value, rel=0.01)
    assert reports.figures(result)


@pytest.mark.slow
def test_with_one_type_ignoring_type_changes_nothing():
    moments, events = (
        {"file": TABLE_3.query("type == 'crustal'")},
        {"file": EVENTS[:1], "im": "pga_gal"},
    )
    result = run("earthquake-type", tower=TOWER, moments=moments, events=events)
    np.testing.assert_allclose(result["risk"]["type_blind_ratio"], 1)


def test_an_openquake_spectrum():
    table = read_table(public("hazard/openquake/classical_case_18/hazard_uhs-mean.csv"), ["lon"])
    with pytest.raises(InputError, match="choose a `site`"):
        spectra.uniform_hazard(table, None, None)
    periods, ratios = spectra.uniform_hazard(table, 1, 0.002105)
    assert list(periods) == [0.2, 1.0]
    np.testing.assert_allclose(ratios, np.array([1.210475e-2, 1.294519e-2]) / 2.969383e-3)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"moments": {"file": TABLE_3[1:]}}, "no moments for Tower-2, body, all"),
        ({"events": {"file": EVENTS.drop(columns="type"), "im": "pga_gal"}}, "no earthquake types"),
        ({"events": {"file": EVENTS.assign(type="deep"), "im": "pga_gal"}}, "type deep"),
        ({"spectra": TEMPLATE["spectra"]}, "either"),
        ({"tower": [TOWER[0] | {"skirt": TOWER[0]["body"]}]}, "above the ground"),
        ({"tower": [TOWER[0] | {"elastic_modulus": 200}]}, "N/mm2"),
        ({"tower": [TOWER[0] | {k: TOWER[0][k] | {"top": top} for k, top in METRES}]}, "in mm"),
        (
            {"events": {"file": EVENTS.rename(columns={"scatter": "sigma"}), "im": "pga_gal"}},
            "sigma",
        ),
    ],
)
def test_bad_studies_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        run("earthquake-type", **{"tower": TOWER, "moments": {"file": TABLE_3}, **settings})
