import tomllib

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from fragilis import data, inference, models, reports, studies
from fragilis.data import InputError
from fragilis.data.examples import FOLDER
from fragilis.data.records import spectra
from fragilis.data.tables.table import read_table
from helpers import (
    converged,
    covers,
    grid_quantiles,
    public,
    quantity,
    run,
    warnings_of,
    with_sections,
)
from scipy import special, stats

TEMPLATE = tomllib.loads(studies.template("earthquake-type"))
TOWER = TEMPLATE["tower"][1:]
METRES = [("body", 30), ("skirt", 3)]
WIDE = {"buckling_stress": {"family": "normal", "mean": 165, "cov": 0.5}}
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
SHELLS = [models.Shell(**TOWER[0][section]) for section in ("body", "skirt")]
MODES = models.Tower(*SHELLS).modes()
FLAT = pd.DataFrame({"period": [0, 1e-3, 3], "low": [1, 1.2, 1.2], "high": [1, 2, 2]})
SEEN = pd.DataFrame(
    {
        "tower": "Tower-2",
        "type": ["crustal", "inter-plate", "inter-plate"],
        "pga_gal": [500, 300, 450],
        "buckled": [3, 4, 9],
        "count": 12,
    }
)


def flat_spectra(**settings):
    """A study of one tower with two types of flat spectrum, and two events."""
    targets = [
        {"type": kind, "file": FLAT, "column": column}
        for kind, column in {"crustal": "low", "inter-plate": "high"}.items()
    ]
    return {
        "kind": "earthquake-type",
        "tower": TOWER,
        "spectra": {"target": targets, "damping": 0.03},
        "events": {"file": EVENTS[:2], "im": "pga_gal"},
        **settings,
    }


def sampled_moments(ratio, factor=None, damping=0.03, count=400_000):
    """In plain NumPy, by sample and section, under a flat spectrum at a PGA of 100 gal."""
    logs = np.log(np.maximum(MODES.periods, 0.1))
    correlation = 1 - 0.308 * np.abs(logs[:, None] - logs)
    z = np.random.default_rng(0).multivariate_normal(np.zeros(6), correlation, count)
    spectrum = ratio * (factor.ppf(special.ndtr(z)) if factor else np.exp(0.2 * np.log(10) * z))
    spectrum *= (1.3 / (1 + 10 * damping)) ** np.minimum(MODES.periods / 0.1, 1)
    return np.sqrt(spectrum**2 @ MODES.moments.T**2)


def rate_in_event(capacities, event):
    pga, rate = EVENTS["pga_gal"][event], EVENTS["annual_rate"][event]
    return rate * stats.lognorm.sf(capacities, 0.5, scale=pga).mean()


def of_tower(result, name, **where):
    return quantity(result, name, tower="Tower-2", **where)["value"]


@pytest.fixture(scope="module")
def taught():
    study = flat_spectra(outcomes={"file": SEEN}, pooling="none", sampler={"draws": 500})
    return studies.run(study, progressbar=False)


def test_buckled_towers_teach_the_bias_and_the_risk(taught):
    assert converged(taught)
    strengths = np.array([shell.buckling_moment for shell in SHELLS])
    low, high = (np.sort((100 * strengths / sampled_moments(r)).min(axis=1)) for r in (1.2, 2))
    bias = np.geomspace(0.5, 3, 200)
    weights = stats.norm.pdf(np.log(bias), 0, 0.3)
    for capacities, row in zip([low, high, high], SEEN.itertuples(), strict=True):
        failing = np.searchsorted(capacities, row.pga_gal / bias) / len(capacities)
        weights *= stats.binom.pmf(row.buckled, 12, failing)
    exact, fitted = grid_quantiles(bias, weights), quantity(taught, "strength_bias")
    assert [fitted[key] for key in ("lower", "value", "upper")] == pytest.approx(exact, rel=0.025)
    rates = [rate_in_event(factor * high[50::100], 1) for factor in bias]
    rate = quantity(taught, "tower_annual_rate", tower="Tower-2", type="inter-plate")
    assert rate["mean"] == pytest.approx(np.average(rates, weights=weights), rel=0.04)
    moment = np.median(sampled_moments(2)[:, 0])
    reported = quantity(taught, "median_moment", **BODY, type="inter-plate")
    assert [reported["lower"], reported["upper"]] == pytest.approx([moment] * 2, rel=0.005)
    assert {"shared-shaking", "no-effect"} <= warnings_of(taught).keys()


def test_the_result_is_reported_and_its_curves_serve_elsewhere(taught, tmp_path):
    page = reports.write(taught, tmp_path).read_text()
    assert "The probability that Tower-2 buckles" in page
    assert "Of 36 towers" in page
    result, name = tmp_path / "results.nc", "Tower-2 either crustal"
    median = of_tower(taught, "tower_median", type="crustal")
    predicted = studies.predict(result, [median], name)["exceedance"]
    assert predicted.sel(state="failure", statistic="value").item() == pytest.approx(0.5, abs=0.002)
    assert name in studies.export(result, "csv", tmp_path).read_text()


@pytest.mark.slow
def test_the_public_graph_gives_the_studys_probability(taught):
    model = models.tower_response(
        models.Tower(*SHELLS),
        [1e-3, 3],
        {"low": [1.2, 1.2], "high": [2, 2]},
        spectrum_damping=0.03,
        strength_uncertainty=0.3,
    )
    at = {"type_index": [0, 1, 1], "intensity": SEEN["pga_gal"]}
    seen = inference.observe_outcomes(
        model, failed=SEEN["buckled"], trials=12, at=at, epistemic=["strength_bias"]
    )
    fitted = inference.fit(seen, draws=500, tune=500, random_seed=1, progressbar=False)
    pm.set_data({"type_index": 1, "intensity": 250.0}, model=seen)
    answer = inference.failure_probability(seen, posterior=fitted, random_seed=1)
    predicted = studies.predict(taught, [250], "Tower-2 either inter-plate")["exceedance"]
    mean = predicted.sel(state="failure", statistic="mean").item()
    assert float(answer["pf"].mean()) == pytest.approx(mean, rel=0.05)


def test_exact_towers_against_sampling():
    result = studies.run(flat_spectra(strength_bias=1.1), progressbar=False)
    assert result.attrs["trusted"]
    strengths = 1.1 * np.array([shell.buckling_moment for shell in SHELLS])
    by_type = [100 * strengths / sampled_moments(ratio) for ratio in (1.2, 2)]
    for at, section in enumerate(["body", "skirt"]):
        rate = quantity(result, "annual_rate", tower="Tower-2", section=section, type="total")
        exact = sum(rate_in_event(by_type[event][:, at], event) for event in (0, 1))
        assert rate["lower"] == rate["upper"] == pytest.approx(exact, rel=0.01)
    of_any_type = np.concatenate(by_type).min(axis=1)
    blind = rate_in_event(of_any_type, 0) + rate_in_event(of_any_type, 1)
    assert of_tower(result, "tower_annual_rate", type="type-blind") == pytest.approx(
        blind, rel=0.01
    )


@pytest.mark.slow
@pytest.mark.parametrize("factor", [None, stats.gamma(4, scale=0.25)])
def test_replaced_inputs_against_sampling(factor):
    count, rng = 400_000, np.random.default_rng(1)
    stress, damping = np.array([165.0, 199.0]) + np.zeros((count, 1)), 0.03
    study, replace = flat_spectra(), {"spectral_factor": pm.Gamma.dist(4, 4)}
    study["spectra"]["target"].append({"type": "all", "file": FLAT, "column": "high"})
    if factor is None:
        table = {"family": "uniform", "lower": 0.01, "upper": 0.05}
        study["tower"] = [TOWER[0] | {"damping": table}]
        replace = {"Tower-2.skirt.buckling_stress": pm.Weibull.dist(8, 190)}
        stress[:, 1], damping = 190 * rng.weibull(8, count), rng.uniform(0.01, 0.05, (count, 1))
    result = studies.run(study, replace=replace, progressbar=False)
    assert result.attrs["trusted"], result.attrs["doubts"]
    moments = sampled_moments(2, factor, damping)
    strengths = [shell.moment_at(stress[:, at]) for at, shell in enumerate(SHELLS)]
    capacities = 100 * np.transpose(strengths) / moments
    kind = {"type": "inter-plate"}
    assert [
        of_tower(result, "annual_rate", section="skirt", **kind),
        of_tower(result, "tower_annual_rate", **kind),
        of_tower(result, "median_moment", section="skirt", **kind),
    ] == pytest.approx(
        [
            rate_in_event(capacities[:, 1], 1),
            rate_in_event(capacities.min(axis=1), 1),
            np.median(moments[:, 1]),
        ],
        rel=0.01,
    )
    assert ("spectrum is lognormal" in result.attrs["assumptions"]) == (factor is None)


@pytest.mark.slow
def test_a_mean_that_rests_on_very_weak_towers():
    study = flat_spectra(strength_bias={"family": "lognormal", "median": 12, "dispersion": 0.6})
    study["spectra"]["target"].append({"type": "all", "file": FLAT, "column": "high"})
    result = studies.run(study, progressbar=False)
    capacities = 12 * 100 * SHELLS[0].buckling_moment / sampled_moments(2)[:, 0]
    exact = 0.01 * stats.lognorm.sf(capacities, np.hypot(0.5, 0.6), scale=150).mean()
    rate = quantity(result, "annual_rate", **BODY, type="inter-plate")
    assert rate["mean"] == pytest.approx(exact, rel=0.08)
    assert rate["mean"] > 10 * rate["value"]


@pytest.mark.slow
def test_the_templates_outcomes_run_as_they_stand():
    result = studies.run(with_sections("earthquake-type", "[outcomes]"), progressbar=False)
    assert converged(result)
    bias = quantity(result, "strength_bias")
    assert covers(bias, 1.3)  # with which they were simulated
    assert bias["upper"] / bias["lower"] < 1.6


@pytest.mark.slow
def test_the_example_against_the_paper(examples, demo, tmp_path):
    result = examples("earthquake-type")
    assert result.attrs["trusted"]
    assert (demo / "earthquake-type" / "results.nc").stat().st_size < 10e6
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
        moments=with_sections("earthquake-type", "[moments]")["moments"]
        | {"file": TABLE_3.replace("all", "All")},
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
    # The sections' moments rise and fall together, so the weaker one decides.
    risk = result["risk"]["annual_rate"].sel(type="crustal")
    weaker = risk.sel(section=["body", "skirt"]).max("section")
    assert (risk.sel(section="either") / weaker).median() == pytest.approx(1, abs=0.02)
    assert (risk.sel(section="either") >= 0.998 * weaker).all()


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
        {"file": TABLE_3.query("type == 'crustal'"), "correlation": 0},
        {"file": EVENTS[:1], "im": "pga_gal"},
    )
    result = run("earthquake-type", tower=TOWER, moments=moments, events=events)
    np.testing.assert_allclose(result["risk"]["type_blind_ratio"], 1)
    # With no correlation, the tower stands only if two independent sections do.
    stands = special.ndtr(-result["posterior"]["probit"].astype(float))
    both = stands.sel(section=["body", "skirt"]).prod("section")
    np.testing.assert_allclose(stands.sel(section="either"), both, atol=0.003)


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
        ({"outcomes": {"file": SEEN.assign(buckled=13)}}, "more than the count"),
        ({"outcomes": {"file": SEEN.assign(type="deep")}}, "is not one of crustal"),
        ({"outcomes": {"file": SEEN.assign(section="roof")}}, "body or skirt or either"),
        ({"outcomes": {"file": SEEN.assign(pga=1), "im": "pga"}}, "unit of its PGA"),
        ({"outcomes": {"file": SEEN.assign(pgv=1), "im": "pgv"}}, "Give the PGA"),
        ({"strength_bias": {"family": "normal", "mean": 1, "sd": 1}}, "must be above 0"),
        ({"tower": [TOWER[0] | {"body": TOWER[0]["body"] | WIDE}]}, "above its permanent stress"),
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


@pytest.mark.parametrize(
    ("settings", "replace", "message"),
    [
        ({}, {"strength": 1.0}, "strength_bias, scatter, spectral_factor, Tower-2.body.buckling"),
        ({}, {"scatter": 0.3, "spectral_factor": 1.0}, "no effect"),
        ({}, {"Tower-2.damping": 3}, "fraction"),
        ({"outcomes": {"file": SEEN}}, {"strength_bias": 1.2}, "can teach nothing"),
    ],
)
def test_bad_replacements_are_refused(settings, replace, message):
    with pytest.raises(InputError, match=message):
        studies.run(flat_spectra(**settings), replace=replace)
