import re
import tomllib

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from fragilis import data, inference, models, reports, studies
from fragilis.data import InputError
from helpers import converged, covers, grid_quantiles, quantity, run, warnings_of
from scipy import special, stats

POWER_LAW = {"file": pd.DataFrame({"pga_g": [1e-3, 1e3], "annual_rate": [1e5, 1e-13]})}
LIGHT = {"design_intensity": 0.8, "unit": "g"}
ONE = [{"name": "all", "median": 1, "beta_r": 0.33, "beta_u": 0.41}]


@pytest.fixture(scope="module")
def example(examples):
    return examples("safety-factor")


@pytest.mark.slow
def test_the_papers_tables(example):
    checks = {check["name"]: check for check in data.summary(example)["checks"]}
    tables = {name: c["basis"] for name, c in checks.items() if re.match("Table [123]", name)}
    assert tables.pop("Table 2, F_C: beta_r") == "differs"
    assert {basis for name, basis in tables.items() if "light: median" not in name} == {
        "reproduced"
    }
    assert checks["Table 3, critical: median capacity in g"]["computed"] == pytest.approx(
        5.45, rel=0.01
    )
    light = checks["Median annual frequency, light"]
    assert (light["basis"], light["computed"]) == ("predicted", pytest.approx(1.14e-3, rel=0.1))
    for state, hclpf in {"critical": 1.02, "light": 0.237}.items():
        assert quantity(example, "hclpf", state=state)["value"] == pytest.approx(hclpf, rel=0.005)
    assert example.attrs["trusted"]


@pytest.mark.slow
def test_the_tornado_has_both_sides_and_the_spectrum_leads(example, tmp_path):
    cases = example["sensitivity"].to_dataset()
    change = pd.Series(
        cases["annual_rate"].values / cases.attrs["base_rate"],
        [cases["input"].values, cases["variation"].values],
    )
    assert change["b-value", "+0.2"] < 1 < change["b-value", "-0.2"]
    assert change["Minimum magnitude", "-0.5"] == pytest.approx(1, abs=0.03)
    assert change["Maximum magnitude", "+0.2"] > 1
    assert change[cases["of_hazard"].values == 0].idxmax() == ("spectrum, beta_r", "twice")
    assert "Sensitivity: critical" in reports.write(example, tmp_path).read_text()


def test_frequency_and_sensitivity_against_the_closed_form():
    factors = [
        *ONE,
        {"name": "inelastic", "expression": "newmark", "ductility": 2.5, "plastic_ratio": 2},
    ]
    result = run("safety-factor", factor=factors, hazard=POWER_LAW, **LIGHT)
    middle = 1e-4 * 1.6**-3 * np.exp(4.5 * 0.33**2)
    found = quantity(result, "annual_rate", state="failure")
    exact = middle * np.exp([-3 * 0.41 * 1.64485, 0, 4.5 * 0.41**2])
    assert [found["lower"], found["value"], found["mean"]] == pytest.approx(exact, rel=0.003)
    varied = quantity(result, "varied_annual_rate", case="inelastic, expression: Akiyama")
    assert varied["value"] == pytest.approx(middle * 1.5**-3, rel=0.003)
    assert not data.summary(result)["checks"]


def survivals(**more):
    table = pd.DataFrame({"pga_gal": [0.6 * 980.665], "failed": 0, "n": 10})
    earthquakes = {"file": table, "im": "pga_gal", "failures": "failed", "items": "n", **more}
    result = run(
        "safety-factor", factor=ONE, earthquakes=earthquakes, sampler={"draws": 8000}, **LIGHT
    )
    assert converged(result)
    return quantity(result, "median", state="failure")


@pytest.mark.slow
def test_ten_survivals_count_for_less_in_one_earthquake():
    alone, together = survivals(), survivals(correlation=0.9)
    assert [alone[key] for key in ("lower", "value", "upper")] == pytest.approx(
        [0.839, 1.187, 1.932], rel=0.02
    )
    assert 0.8 < together["value"] < 0.92 * alone["value"]


@pytest.mark.slow
def test_simulated_evidence_recovers_the_factors(tmp_path):
    rng = np.random.default_rng(0)
    factors = [
        {"name": "R/spectrum", "median": 2, "beta_r": 0.3, "beta_u": 0.3, "shared": True},
        {"name": "C/steel", "median": 1, "beta_r": 0.08, "beta_u": 0.2},
        {"name": "C/storey", "median": 1.5, "beta_r": 0.2, "beta_u": 0.4},
        {"name": "C/section", "median": 1, "beta_r": 0.01},
        {"name": "inelastic", "median": 3, "beta_u": 0.4, "states": "critical"},
    ]
    truth = {"R/spectrum": 1.6, "C/steel": 1.2, "C/storey": 2.0}
    tests = pd.DataFrame(
        {
            "steel": 1.2 * rng.lognormal(0, 0.08, 60),
            "response": 1 / (1.6 * rng.lognormal(0, 0.3, 60)),
        }
    )
    quakes = pd.DataFrame({"pga_g": rng.uniform(0.5, 1.6, 25), "n": 6})
    capacities = (
        0.25
        * 1.6
        * 1.2
        * 2
        * rng.lognormal(0, 0.3, (25, 1))
        * rng.lognormal(0, 0.0465**0.5, (25, 6))
    )
    quakes["failed"] = (capacities < quakes[["pga_g"]].values).sum(axis=1)
    result = run(
        "safety-factor",
        design_intensity=0.25,
        unit="g",
        states=["light", "critical"],
        factor=factors,
        measured=[
            {"factor": "C/steel", "file": tests, "column": "steel"},
            {"factor": "R", "file": tests, "column": "response", "inverse": True},
        ],
        earthquakes={
            "file": quakes,
            "im": "pga_g",
            "failures": "failed",
            "items": "n",
            "state": "light",
        },
        hazard=POWER_LAW,
    )
    assert converged(result)
    logs = np.log(result["posterior"]["factor_median"])
    for name, median in truth.items():
        assert abs(logs.sel(factor=name).mean() - np.log(median)) < 3 * logs.sel(factor=name).std()
        assert quantity(result, "variance_removed", factor=name)["value"] > 0.9
    assert abs(quantity(result, "variance_removed", factor="inelastic")["value"]) < 0.1
    assert "Which factors learned" in reports.write(result, tmp_path).read_text()


@pytest.mark.slow
def test_values_from_one_earthquake_share_its_scatter_and_the_mean_reaches_the_tail():
    factors = [
        {"name": "spectrum", "median": 1, "beta_r": 0.3, "beta_u": 0.5, "shared": True},
        {"name": "model", "median": 1, "beta_r": 0.1, "beta_u": 0.4},
    ]
    table = pd.DataFrame({"ratio": np.random.default_rng(0).lognormal(0.2, 0.1, 12), "quake": "a"})
    measured = {"factor": "F", "file": table, "column": "ratio"}
    steep = {"file": pd.DataFrame({"pga_g": [1e-6, 1e2], "annual_rate": [1e64, 1e-48]})}
    settings = {"factor": factors, "hazard": steep, **LIGHT}
    result = run("safety-factor", measured=[measured | {"event": "quake"}], **settings)
    assert converged(result)
    noise = 0.3**2 + 0.1**2 / 12
    variance = 1 / (1 / 0.41 + 1 / noise)
    median = 0.8 * np.exp(variance / noise * np.log(table["ratio"]).mean())
    found = quantity(result, "updated_beta_u", state="failure", factor="F")
    assert found["value"] == pytest.approx(variance**0.5, rel=0.05)
    mean = 1e-20 * median**-14 * np.exp(14**2 / 2 * (0.1 + variance))
    found = quantity(result, "annual_rate", state="failure")
    assert found["mean"] == pytest.approx(mean, rel=0.1, abs=0)
    assert "shared-scatter" not in warnings_of(result)
    assert "shared-scatter" in warnings_of(run("safety-factor", measured=[measured], **settings))


def changed(replace, **settings):
    study = {"kind": "safety-factor", **LIGHT, **settings}
    return studies.run(study, replace=replace, progressbar=False)


PAIR = [
    {"name": "R/spectrum", "median": 1.2, "beta_r": 0.3, "beta_u": 0.2, "shared": True},
    {"name": "C/steel", "median": 1.1, "beta_r": 0.1, "beta_u": 0.2},
]


@pytest.mark.slow
def test_other_families_against_monte_carlo(tmp_path):
    uniform = {"family": "uniform", "lower": 0.7, "upper": 1.4}
    factors = [PAIR[0] | {"beta_u": 0, "uncertainty": uniform}, PAIR[1]]
    result = changed(
        {"C/steel.scatter": pm.Weibull.dist(6, 1.05)}, factor=factors, hazard=POWER_LAW
    )
    assert result.attrs["trusted"], result.attrs["doubts"]
    rng, count = np.random.default_rng(), 2_000_000
    median = 0.8 * 1.2 * 1.1 * rng.uniform(0.7, 1.4, count) * rng.lognormal(0, 0.2, count)
    spectrum, steel = rng.lognormal(0, 0.3, count), 1.05 * rng.weibull(6, count)
    scatter = spectrum * steel
    rate = 1e-4 * median**-3 * np.mean(scatter**-3)
    found = quantity(result, "annual_rate", state="failure")
    exact = [*np.quantile(rate, [0.05, 0.5, 0.95]), rate.mean()]
    assert [found[k] for k in ("lower", "value", "upper", "mean")] == pytest.approx(exact, rel=0.04)
    hclpf = np.quantile(median, 0.05) * np.quantile(scatter, 0.05)
    assert quantity(result, "hclpf", state="failure")["value"] == pytest.approx(hclpf, rel=0.01)
    found = quantity(result, "beta_r", state="failure", factor="F")["value"]
    assert found == pytest.approx(np.log(scatter).std(), rel=0.01)
    narrower = np.mean((spectrum * (steel * np.median(steel)) ** 0.5) ** -3) / np.mean(scatter**-3)
    found = quantity(result, "varied_annual_rate", case="steel, beta_r: half")["value"]
    assert found == pytest.approx(np.median(rate) * narrower, rel=0.03)

    stored = result["fragility"].to_dataset()
    mean_curve = special.ndtr(stored["probit"]).mean(["chain", "draw"]).sel(state="failure")
    shares = np.searchsorted(np.sort(median * scatter), stored["node"]) / count
    np.testing.assert_allclose(mean_curve, shares, atol=0.01)
    assert "lognormal factors" not in reports.write(result, tmp_path).read_text()


def test_a_factor_is_replaced_whole_by_its_name():
    result = changed({"C/steel": 2.0, "R/spectrum.uncertainty": 1.0}, factor=PAIR)
    found = quantity(result, "median", state="failure")
    assert [found["lower"], found["upper"]] == pytest.approx([0.8 * 1.2 * 2] * 2)
    assert quantity(result, "dispersion", state="failure")["value"] == pytest.approx(0.3)
    assert "no longer uncertain" in warnings_of(result)["no-effect"]


@pytest.mark.parametrize(
    ("replace", "message"),
    [
        ({"steel": 1.0}, "R/spectrum.uncertainty, C/steel, C/steel.scatter"),
        ({"C/steel": 1.0, "C/steel.scatter": 1.0}, "has no effect"),
        ({"C/steel": {"family": "normal", "mean": 1, "cov": 0.3}}, "C/steel can fall below"),
        ({"C/steel": -1.0}, "positive median"),
    ],
)
def test_bad_replacements_are_refused(replace, message):
    with pytest.raises(InputError, match=message):
        changed(replace, factor=PAIR)


@pytest.fixture(scope="module")
def linked():
    table = pd.DataFrame({"pga_g": [0.7], "failed": 2, "n": 6, "ratio": 0.8, "quake": "a"})
    earthquakes = {"file": table, "im": "pga_g", "failures": "failed", "items": "n"}
    measured = {"factor": "R", "file": table, "column": "ratio", "error": 0.1}
    return changed(
        {},
        factor=PAIR,
        earthquakes=earthquakes | {"event": "quake"},
        measured=[measured | {"event": "quake"}],
        hazard=POWER_LAW,
        sampler={"draws": 1000},
    )


def test_linked_evidence_against_quadrature(linked, tmp_path):
    result = linked
    assert converged(result)
    response, steel, term = np.meshgrid(*[np.linspace(-5, 5, 81)] * 3, sparse=True)
    spectrum, strength = np.log(1.2) + 0.2 * response, np.log(1.1) + 0.2 * steel
    fails = stats.norm.cdf(np.log(0.7 / 0.8), spectrum + 0.3 * term + strength, 0.1)
    weights = stats.norm.pdf(np.log(0.8), spectrum + 0.3 * term, 0.1) * fails**2 * (1 - fails) ** 4
    weights = (weights * np.exp(-(response**2 + steel**2 + term**2) / 2)).sum(axis=-1).ravel()
    medians = 0.8 * np.exp(spectrum + strength).ravel()
    found = quantity(result, "median", state="failure")
    exact = grid_quantiles(medians, weights)
    assert [found["lower"], found["value"], found["upper"]] == pytest.approx(exact, rel=0.05)
    mean = 1e-4 * np.exp(4.5 * 0.1) * np.average(medians**-3, weights=weights)
    rate = quantity(result, "annual_rate", state="failure")
    assert rate["mean"] == pytest.approx(mean, rel=0.04)
    assert "for the earthquakes a" in reports.write(result, tmp_path).read_text()


@pytest.mark.slow
def test_the_public_graph_gives_the_studys_rate(linked):
    rate = quantity(linked, "annual_rate", state="failure")
    model = models.safety_factors(
        models.FactorTree([models.Factor(**factor) for factor in PAIR], 0.8),
        measured=[models.Measurements("R", [0.8], error=0.1, event=["a"])],
        shakings=models.Shakings([0.7], [2], "failure", [6], ["a"]),
    )
    fitted = inference.fit(model, target_accept=0.95, random_seed=1, progressbar=False)
    hazard = data.hazard_curve([1e-3, 1e3], [1e5, 1e-13])
    risk = inference.annual_risk(
        model, intensity="intensity", hazard=hazard, posterior=fitted, random_seed=1
    )
    assert float(risk["annual_rate"].median()) == pytest.approx(rate["value"], rel=0.01)
    assert float(risk["mean_annual_rate"]) == pytest.approx(rate["mean"], rel=0.04)


@pytest.mark.slow
@pytest.mark.parametrize("correlation", [None, 0.99])
def test_many_items_in_one_earthquake_converge(correlation):
    table = pd.DataFrame({"pga_g": [0.7], "failed": 900, "n": 2000})
    earthquakes = {"file": table, "im": "pga_g", "failures": "failed", "items": "n"}
    earthquakes |= {"correlation": correlation}
    result = changed({}, factor=PAIR, earthquakes=earthquakes, sampler={"draws": 1000})
    assert converged(result)
    rho, logs = correlation or 0.9, np.linspace(-2, 2, 801)
    felt = np.linspace(-3, 3, 6001)  # the log median capacity within an earthquake
    fails = stats.norm.cdf(np.log(table[["pga_g"]].values), felt, (0.1 * (1 - rho)) ** 0.5)
    rows = np.exp(stats.binom.logpmf(table[["failed"]].values, 2000, fails))
    rows = rows @ stats.norm.pdf(felt[:, None], logs, (0.1 * rho) ** 0.5)
    weights = rows.prod(axis=0) * stats.norm.pdf(logs, np.log(0.8 * 1.2 * 1.1), 0.08**0.5)
    found = quantity(result, "median", state="failure")
    exact = np.exp(grid_quantiles(logs, weights))
    assert [found["lower"], found["value"], found["upper"]] == pytest.approx(exact, rel=0.03)


@pytest.mark.slow
def test_the_templates_evidence_runs_once_uncommented():
    text = studies.template("safety-factor")
    start, end = text.index("# [earthquakes]"), text.index("# The hazard")
    middle = re.sub(r"(?m)^# (?=\[|\w+ = )", "", text[start:end])
    settings = tomllib.loads(text[:start] + middle + text[end:].replace("# catalogue", "catalogue"))
    assert {"earthquakes", "measured", "variation"} <= settings.keys()
    result = studies.run(settings, progressbar=False)
    assert converged(result)
    for name, where, truth in [
        ("median", {"state": "light"}, 1.0),
        ("source_rate", {"source": "inland"}, 0.5),
    ]:
        assert covers(quantity(result, name, **where), truth)
    assert quantity(result, "annual_rate", state="critical")["mean"] > 0


def test_a_short_event_table_is_pointed_out():
    table = pd.DataFrame({"pga_g": [0.1, 0.3, 0.5], "annual_rate": 0.01})
    result = run("safety-factor", factor=ONE, events={"file": table, "im": "pga_g"}, **LIGHT)
    assert result.attrs["trusted"]
    assert "few-events" in warnings_of(result)
    assert reports.figures(result)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"factor": [{"name": "a", "median": 1}]}, "beta_r above 0"),
        ({"factor": [{"name": "a", "expression": "newmark"}]}, "needs its `ductility`"),
        ({"factor": [ONE[0] | {"states": "heavy"}]}, '"heavy" is not a state'),
        ({"factor": [ONE[0] | {"beta_R": 1}]}, 'Did you mean "beta_r"'),
        ({"factor": [ONE[0], {"name": "F", "median": 1}]}, "the whole tree"),
        ({"variation": [{"label": "a", "factor": "all", "median": 2}]}, "needs one of `hazard`"),
        ({"factor": [ONE[0] | {"scatter": {"family": "exponential", "mean": 1}}]}, "not both"),
        ({"unit": "cm/s"}, "acceleration"),
        ({"events": {"ruptures": "a", "fields": "b"}}, "needs `events.realizations`"),
    ],
)
def test_bad_studies_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        run("safety-factor", **{"factor": ONE, **LIGHT, **settings})
