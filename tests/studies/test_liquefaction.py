import re
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import roberts_bank
from fragilis import data, inference, models, reports, studies
from fragilis.data import InputError
from fragilis.inference.conditional.probability import ConditionalProbability
from fragilis.inference.fitting.predictive import grid_function
from fragilis.inference.fitting.prior import NO_DRAWS, prior_draws
from fragilis.models import Depth, Marginal
from fragilis.models.mechanics import soil_response
from fragilis.models.mechanics.soil import stress_reduction
from fragilis.studies import liquefaction
from fragilis.studies.common import schema
from helpers import converged, covers, grid_quantiles, public, quantity, warnings_of
from scipy import optimize, special, stats

ONE = {"name": "near", "magnitude": 7.0, "return_periods": 2475}
SOIL = {"water_table": 2, "liquefiable": [2, 10], "depths": 6, "fines": 10, "unit_weight": 19}
STRESS = 19 * 6 - 4 * 9.80665
AT = {"source": "near", "return_period": "2475", "depth": "6", "pore_pressure": "ignored"}
CETIN_SPREAD = 2.7 / 13.32
GAMMA = {"family": "gamma", "shape": 25, "scale": 0.04}
SHORT_MOTIONS = {"count": 3, "frequency": 2, "duration": 5}
SAND = pd.DataFrame(
    {"thickness_m": [20], "vs_m_s": 150, "unit_weight_kn_m3": 19, "friction_angle_deg": 33}
)


def cetin_crr(count, magnitude=7.5):
    capacity = count * 1.04 - 29.53 * np.log(magnitude) - 3.7 * np.log(STRESS / 101.325) + 17.35
    return np.exp(capacity / 13.32)


def settings(**changes):
    usual = {
        "kind": "liquefaction",
        "soil": SOIL,
        "blow_count": {"values": 15},
        "source": [ONE],
        "csr": {"mean": 0.15, "sd": 0},
    }
    return {key: value for key, value in (usual | changes).items() if value is not None}


def study(replace=None, **changes):
    return studies.run(settings(**changes), progressbar=False, replace=replace)


def inputs(**changes):
    return liquefaction.read(
        schema.validate(liquefaction.Study, settings(**changes), Path(), ""), {}
    )


def probability(model):
    return ConditionalProbability(model, "g", NO_DRAWS, {})(NO_DRAWS, {}).item()


def answer(result, **where):
    assert result.attrs["trusted"], result.attrs["doubts"]
    return quantity(result, "conditional_probability", **AT | where)["value"]


@pytest.mark.parametrize(
    ("name", "expected"),
    [("cetin-2004", 0.6161), ("cetin-2018", 0.4838), ("boulanger-idriss", 0.1462)],
)
def test_the_triggering_models_meet_their_check_values(name, expected):
    depth = Depth(Marginal.weighted(15), Marginal.weighted(0.18), 80, 10, 7)
    model = models.liquefaction(depth, name)
    assert probability(model) == pytest.approx(expected, abs=1e-4)
    if name == "boulanger-idriss":
        scores = {"blow_count_score": 0, "demand_score": 0}
        (csr,) = grid_function(model, ["csr"], [list(scores)])(scores)
        assert 0.18 / csr.item() == pytest.approx(1.06224, abs=1e-5)


@pytest.mark.parametrize("correlation", [0, 0.6, -0.4])
def test_the_graph_against_a_closed_form(correlation):
    depth = Depth(
        Marginal.normal(22, 2), Marginal.lognormal(0.12, 0.2), STRESS, 10, 7.5, correlation
    )
    spread = np.hypot(CETIN_SPREAD, 2 * 1.04 / 13.32)
    total = np.sqrt(spread**2 + 0.2**2 - 2 * correlation * spread * 0.2)
    exact = special.ndtr(np.log(0.12 / cetin_crr(22)) / total)
    model = models.liquefaction(depth)
    assert probability(model) == pytest.approx(exact, rel=2e-3)
    if correlation > 0:
        assert float(inference.failure_probability(model, random_seed=0)["pf"]) == pytest.approx(
            exact, rel=0.06
        )
        draws = prior_draws(model, ["crr", "csr"], 4096, 0)
        crr, csr = np.log(draws["crr"][0]), np.log(draws["csr"][0])
        assert np.corrcoef(crr, csr)[0, 1] == pytest.approx(0.6, abs=0.04)


def test_one_graph_serves_any_depth():
    model = models.liquefaction(Depth(Marginal.normal(22, 2), Marginal.weighted(0.1), 100))
    counts, demands = np.array([12, 15, 20]), np.array([0.1, 0.2])
    depth = Depth(Marginal.weighted(counts), Marginal.weighted(demands, [3, 1]), STRESS, 10)
    pm.set_data(depth.data(), model)
    each = special.ndtr(np.log(demands / cetin_crr(counts[:, None])) / CETIN_SPREAD)
    assert probability(model) == pytest.approx(each.mean(axis=0) @ [0.75, 0.25])


def test_the_model_knows_its_range():
    with pytest.warns(UserWarning, match="effective stress runs from 400"):
        models.liquefaction(Depth(Marginal.weighted(15), Marginal.weighted(0.2), 400))
    with pytest.raises(InputError, match="holds to 34 m"):
        stress_reduction(40, 7)


def simulated(count, error, csr, correlation):
    """Each input is a function of a normal score. The two that make up crr weigh as in ln crr."""
    count_score, error_score, chance = np.random.default_rng(0).standard_normal((3, 1_000_000))
    ends = np.array([-1.0, 1.0])
    weights = np.diff(np.log([cetin_crr(count(ends)), error(ends)])).ravel()
    strength = weights @ [count_score, error_score] / np.linalg.norm(weights)
    demand = correlation * strength + np.sqrt(1 - correlation**2) * chance
    return np.mean(cetin_crr(count(count_score)) * error(error_score) <= csr(demand))


def at_score(law):
    scores = np.linspace(-6, 6, 6001)
    return lambda score: np.interp(score, scores, law.ppf(special.ndtr(scores)))


@pytest.mark.parametrize(
    ("changes", "replace", "laws"),
    [
        pytest.param(
            {"csr": {"family": "gumbel", "location": 0.14, "scale": 0.02}},
            lambda: {
                "blow_count": pm.Weibull.dist(6, 17),
                "triggering_error": pm.Weibull.dist(5, 1.1),
            },
            [
                stats.weibull_min(6, scale=17),
                stats.weibull_min(5, scale=1.1),
                stats.gumbel_r(0.14, 0.02),
            ],
            marks=pytest.mark.slow,
        ),
        (
            {"triggering": {"error": {"family": "lognormal", "median": 0.9, "dispersion": 0.3}}},
            lambda: {
                "blow_count": pm.Poisson.dist(16),
                "csr": {"family": "discrete", "values": [0.12, 0.2], "weights": [0.7, 0.3]},
            },
            [
                stats.poisson(16),
                stats.lognorm(0.3, scale=0.9),
                stats.rv_discrete(values=([0.12, 0.2], [0.7, 0.3])),
            ],
        ),
    ],
    ids=["continuous", "discrete"],
)
def test_other_families_keep_the_correlation(changes, replace, laws):
    result = study(replace(), correlation=0.6, **changes)
    for treatment, correlation in {"ignored": 0, "correlation": 0.6}.items():
        assert answer(result, pore_pressure=treatment) == pytest.approx(
            simulated(*map(at_score, laws), correlation), abs=0.002
        )
    assert "blow_count is replaced" in result.attrs["assumptions"]
    assert "Its own error gives way" in result.attrs["assumptions"]


@pytest.mark.slow
def test_errors_and_alpha_take_any_family():
    rng, size = np.random.default_rng(0), 1_000_000
    result = study(
        {"alpha": pm.Uniform.dist(2, 4)},
        soil={key: value for key, value in SOIL.items() if key != "depths"},
        blow_count=None,
        boring={
            "file": pd.DataFrame({"depth_m": [6], "n": 18}),
            "n1_60": "n",
            "error": {"family": "uniform", "lower": 0.7, "upper": 1.3},
        },
        csr=None,
        simplified={"error": GAMMA},
        source=[ONE | {"pga": 0.25, "cycles": 6}],
    )
    csr = 0.65 * 0.25 * 114 / STRESS * stress_reduction(6, 7) * rng.gamma(25, 0.04, size)
    csr15 = csr * (6 / 15) ** (1 / rng.uniform(2, 4, size))
    crr = cetin_crr(18 * rng.uniform(0.7, 1.3, size)) * rng.lognormal(0, CETIN_SPREAD, size)
    assert answer(result) == pytest.approx(np.mean(crr <= csr15), abs=0.002)


def test_a_fitted_layer_in_the_study_and_in_the_public_graph(tmp_path):
    counts = np.random.default_rng(0).lognormal(np.log(16), 0.25, 40)
    log = {"file": pd.DataFrame({"depth_m": 5, "n": counts}), "n1_60": "n", "one_layer": True}
    result = study(blow_count=None, boring=log)
    assert converged(result)
    assert quantity(result, "layer_median")["value"] == pytest.approx(stats.gmean(counts), rel=0.01)
    population = 16 * np.exp(0.25 * special.ndtri((np.arange(999) + 0.5) / 999))
    exact = special.ndtr(np.log(0.15 / cetin_crr(population)) / CETIN_SPREAD).mean()
    assert covers(quantity(result, "conditional_probability", **AT), exact)

    depth = Depth(Marginal.weighted(1), Marginal.weighted(0.15), STRESS, 10)
    model = models.liquefaction(depth, blow_counts=counts)
    fitted = inference.fit(model, random_seed=0, progressbar=False, draws=500, tune=300)
    of_graph = inference.failure_probability(
        model, posterior=fitted, draws=20, method="monte-carlo", random_seed=0
    )
    assert quantity(result, "conditional_probability", **AT)["mean"] == pytest.approx(
        float(of_graph["predictive_pf"]), rel=0.06
    )
    assert "Median N1,60" in reports.write(result, tmp_path).read_text()


def test_runs_are_skipped_only_past_a_capacity_that_is_far_from_liquefying():
    crr = np.array([[0.1, np.inf], [0.2, np.inf], [0.3, np.inf], [0.4, np.inf]])
    wanted = soil_response.runs_that_matter(np.array([[0.05, 9], [0.19, 9], [0.5, 9]]), crr)
    assert wanted.sum(axis=1).tolist() == [1, 3, 4]


def test_weights_on_records_alphas_and_blow_counts_are_honoured():
    table = pd.DataFrame(
        {
            "depth_m": 6,
            "alpha": [2, 3, 2, 3],
            "weight": [3, 3, 1, 1],
            "csr15": [0.1, 0.12, 0.2, 0.25],
        }
    )
    result = study(
        csr=None,
        csr_table={"file": table},
        alpha={"values": [2, 3], "weights": [0.2, 0.8]},
        blow_count={"values": [12, 20], "weights": [0.1, 0.9]},
        correlation=0.5,
    )
    each = special.ndtr(
        np.log(table["csr15"].to_numpy() / cetin_crr(np.array([[12], [20]]))) / CETIN_SPREAD
    )
    exact = np.array([0.1, 0.9]) @ each @ [0.15, 0.6, 0.05, 0.2]
    assert result.attrs["trusted"]
    assert quantity(result, "conditional_probability", **AT)["value"] == pytest.approx(exact)
    assert (
        quantity(result, "conditional_probability", **AT | {"pore_pressure": "correlation"})[
            "value"
        ]
        < exact
    )
    assert "one-level" in warnings_of(result)
    assert reports.figures(result)


def test_the_annual_rate_over_two_power_law_sources():
    periods = np.geomspace(10, 1e6, 6)
    sources = [
        {
            "name": name,
            "magnitude": magnitude,
            "return_periods": periods.tolist(),
            "pga": (0.015 * periods ** (1 / 3)).tolist(),
        }
        for name, magnitude in {"near": 6.5, "far": 8.2}.items()
    ]
    result = study(
        csr=None, simplified={"dispersion": 0.2}, source=sources, return_period=periods[2]
    )
    k = 0
    for source in sources:
        m = source["magnitude"]
        rd = stress_reduction(6, m)
        k += (0.015 * 0.65 * 114 / STRESS * rd / cetin_crr(15, m)) ** 3
    scatter = np.exp(4.5 * (CETIN_SPREAD**2 + 0.2**2))
    total = {"source": "all sources"}
    found = quantity(result, "annual_rate", **total, depth="6", pore_pressure="ignored")
    assert found["value"] == pytest.approx(k * scatter, rel=0.005)
    for approach, factor in {"full integration": scatter, "level by level": 1}.items():
        found = quantity(
            result, "factor_of_safety", **total, approach=approach, return_period="2475"
        )
        assert found["value"] == pytest.approx((2475 * k * factor) ** (-1 / 3), rel=0.01)


@pytest.mark.slow
def test_the_example(examples, demo):
    result = examples("liquefaction")
    checks = data.summary(result)["checks"]
    assert result.attrs["trusted"]
    assert all(check["passed"] for check in checks if check["basis"] != "differs")
    assert sum(check["basis"] == "reproduced" for check in checks) == 4
    assert {c["name"]: c["basis"] for c in checks}["Set B with pore pressure"] == "predicted"
    found = result["methods"]["probability_by_approach"]
    np.testing.assert_allclose(
        found.sel(approach="enumeration"), found.sel(approach="integration"), atol=0.03
    )
    assert (result["methods"]["correlation"].sel(pore_pressure="correlation") > 0.3).all()
    assert "USACE" in (demo / "liquefaction" / "report.html").read_text()


EVIDENCE = {
    "boring": "layer_median",
    "case_histories": "per_blow",
    "past_earthquake": "site_effect",
}


def template_with(*sections):
    text = studies.template("liquefaction")
    for section in sections:
        (block,) = re.findall(rf"^# \[+{section}\]+\n(?:# \w+ = .*\n)+", text, re.MULTILINE)
        text = text.replace(block, re.sub("(?m)^# ", "", block))
    return tomllib.loads(text)


@pytest.mark.parametrize("section", EVIDENCE)
def test_each_section_of_evidence_in_the_template_is_read(section):
    read = liquefaction.read(
        schema.validate(liquefaction.Study, template_with(section), Path(), ""), {}
    )
    assert [read.ground.layer_counts is not None, bool(read.cases), bool(read.past_csr)] == [
        name == section for name in EVIDENCE
    ]


@pytest.mark.slow
def test_the_template_runs_with_its_evidence():
    # One level of a few short motions stands in for the template's thousands of runs.
    source = ONE | {"return_periods": 5000, "pga": 0.4, "simulated": SHORT_MOTIONS}
    smaller = template_with(*EVIDENCE) | {"source": [source], "stand_in": False}
    smaller["soil"]["layers"] = {"file": SAND}
    result = studies.run(smaller, progressbar=False)
    assert converged(result)
    for name in [*EVIDENCE.values(), "probability_anywhere"]:
        assert quantity(result, name)["lower"] < quantity(result, name)["upper"]
    for key in ("blow_count", "triggering.overburden_exponent"):
        assert f"`{key}` has no effect" in warnings_of(result)["no-effect"]


@pytest.mark.slow
def test_real_records_with_and_without_pore_pressure():
    result = studies.run(roberts_bank.study(), progressbar=False)
    found = result["methods"]["probability_by_approach"].sel(approach="enumeration")
    assert result.attrs["trusted"]
    assert result["runs"]["crr"].size == 13 * 3 * 55
    assert (found.sel(pore_pressure="runs") < found.sel(pore_pressure="ignored")).all()


@pytest.mark.parametrize(
    "backbone", [{"plasticity_index": 0}, {"reference_strain_pct": 0.03, "friction_angle_deg": 33}]
)
def test_a_backbone_that_caps_the_stress_is_not_trusted(backbone):
    layers = pd.DataFrame({"thickness_m": [20], "vs_m_s": 150, "unit_weight_kn_m3": 19, **backbone})
    result = study(
        soil={k: v for k, v in SOIL.items() if k != "unit_weight"} | {"layers": {"file": layers}},
        csr=None,
        site_response={"base_vs": 760, "effective_stress": False},
        source=[ONE | {"pga": 0.4, "simulated": SHORT_MOTIONS}],
    )
    assert not result.attrs["trusted"]
    assert "weak-backbone" in warnings_of(result)


@pytest.mark.slow
def test_the_case_histories_are_predicted_when_left_out():
    file = public("soil/cetin2018_spt.csv")
    names = {"liquefied": "liquefied_raw", "csr": "CSR_cetin", "fines": "FC", "magnitude": "Mw"}
    cases = {"file": file, "effective_stress": "sigma_eff_kpa", "skip_invalid": True, **names}
    result = study(case_histories=cases)
    assert converged(result)
    assert result["case_histories"].sizes["case"] == 208
    assert quantity(result, "brier_score")["value"] <= 0.125

    # The same score, from 208 refits of a plain probit.
    d = pd.read_csv(file).query("liquefied_raw in ['Yes', 'No']")
    fines, seen = d["FC"].clip(5, 35), (d["liquefied_raw"] == "Yes").to_numpy()
    x = np.column_stack(
        [d["N1_60"], d["N1_60"] * fines, fines, np.log(d[["Mw", "sigma_eff_kpa", "CSR_cetin"]])]
    )
    x = np.column_stack([np.ones(len(x)), stats.zscore(x)]) * np.where(seen, 1, -1)[:, None]

    def refit(rows):
        def cost(b):
            logs = special.log_ndtr(rows @ b)
            return -logs.sum(), -np.exp(stats.norm.logpdf(rows @ b) - logs) @ rows

        return optimize.minimize(cost, np.zeros(7), jac=True).x

    wrong = [special.ndtr(-x[at] @ refit(np.delete(x, at, axis=0))) for at in range(len(x))]
    assert quantity(result, "brier_score")["value"] == pytest.approx(
        np.mean(np.square(wrong)), abs=0.004
    )
    allowed, plain = (
        quantity(r, "conditional_probability", **AT)
        for r in (result, study(case_histories=cases | {"surplus": 1}))
    )
    assert allowed["lower"] < allowed["value"] < plain["value"]
    assert "case_histories" in reports.figures(result)


@pytest.mark.slow
def test_a_boring_log_by_depth():
    log = {
        "file": public("soil/ib2008_example_boring.xlsx"),
        "depth": "Depth (m)",
        "measured": "Measured N",
        "energy_ratio": 75,
        "fines": "Fines content (%)",
        "exclude": "EXCLUDE",
    }
    soil = {"water_table": 1.8, "liquefiable": [1.8, 13], "unit_weight": 20}
    result = study(
        soil=soil,
        blow_count=None,
        boring=log,
        csr=None,
        simplified={},
        source=[ONE | {"pga": 0.28}],
    )
    found = result["source_0"]["conditional_probability"].sel(quantile=0.5).squeeze()
    assert found.sizes["depth"] == 12
    # The sample at 7.2 m has 26 blows, 1% fines and 8.7 m of rod.
    stress, at_60 = 144 - 5.4 * 9.80665, 26 * 1.25 * 0.95
    count = optimize.brentq(
        lambda n: n - at_60 * (101.325 / stress) ** (0.784 - 0.0768 * n**0.5), 1, 46
    )
    scores = special.ndtri((np.arange(9999) + 0.5) / 9999)
    capacity = (
        count * np.exp(0.15 * scores) * 1.02
        - 29.53 * np.log(7)
        - 3.7 * np.log(stress / 101.325)
        + 17.1
    )
    csr = 0.65 * 0.28 * 144 / stress * stress_reduction(7.2, 7)
    exact = special.ndtr((13.32 * np.log(csr) - capacity) / 2.7).mean()
    assert float(found.sel(depth="7.2")) == pytest.approx(exact, rel=0.005)


@pytest.mark.slow
def test_a_survived_earthquake_against_quadrature():
    past = {"liquefied": False, "depth": 6, "magnitude": 7.0, "pga": 0.25, "dispersion": 0.1}
    result = study(past_earthquake=[past, past], blow_count={"values": [13, 17]})
    effect, part = np.linspace(-7, 7, 2001), CETIN_SPREAD / np.sqrt(2)

    def liquefies(csr, magnitude, scatter):
        gaps = np.log(csr / cetin_crr(np.array([[13], [17]]), magnitude)) - part * effect
        return special.ndtr(gaps / scatter).mean(axis=0)

    survives = 1 - liquefies(0.65 * 0.25 * 114 / STRESS * 0.93104, 7, np.hypot(part, 0.1))
    exact = grid_quantiles(liquefies(0.15, 7.5, part), survives**2 * stats.norm.pdf(effect))
    found = quantity(result, "conditional_probability", **AT)
    assert converged(result)
    assert "posterior_predictive" in result.children
    np.testing.assert_allclose(
        special.ndtri([found[k] for k in ("lower", "value", "upper")]),
        special.ndtri(exact),
        atol=0.12,
    )


@pytest.mark.slow
def test_the_mean_rate_on_a_steep_hazard_against_quadrature():
    periods, slope = np.geomspace(2, 1e9, 10), 12
    pga = 0.02 * periods ** (1 / slope)
    source = {"name": "near", "magnitude": 7.0, "return_periods": [*periods], "pga": [*pga]}
    past = {"liquefied": False, "depth": 6, "magnitude": 7.0, "pga": 0.05, "dispersion": 0.1}
    result = study(
        csr=None,
        simplified={"dispersion": 0.1},
        source=[source],
        return_period=periods[4],
        past_earthquake=[past],
    )
    effect, part = np.linspace(-9, 9, 2001), CETIN_SPREAD / np.sqrt(2)
    scatter = np.hypot(part, 0.1)
    gap_at_1g = np.log(0.65 * 114 / STRESS * stress_reduction(6, 7) / cetin_crr(15, 7))
    gaps = gap_at_1g - part * effect
    density = stats.norm.pdf(effect) * special.ndtr(-(gaps + np.log(0.05)) / scatter)
    rates = np.exp(slope * (gaps + np.log(0.02)) + (slope * scatter) ** 2 / 2)
    found = quantity(
        result, "annual_rate", source="all sources", depth="6", pore_pressure="ignored"
    )
    assert found["mean"] == pytest.approx(np.average(rates, weights=density), rel=0.1, abs=0)
    assert "mean-withheld" not in warnings_of(result)
    assert found["mean"] != pytest.approx(
        float(result["risk"]["annual_rate"].mean()), rel=1e-6, abs=0
    )


def tabulated(**columns):
    table = pd.DataFrame({"depth_m": 6, "csr15": [0.3, 0.1], **columns})
    return {"csr": None, "csr_table": {"file": table}}


def test_a_boring_in_feet_is_the_same_boring():
    soil = {key: value for key, value in SOIL.items() if key != "depths"}
    found = []
    for column, factor in {"depth_m": 1, "Depth (ft)": 1 / 0.3048}.items():
        log = pd.DataFrame({column: np.array([3, 6, 9]) * factor, "n": [25, 12, 6]})
        boring = {"file": log, "depth": column, "n1_60": "n"}
        ground = inputs(soil=soil, blow_count=None, boring=boring).ground
        found.append([*ground.depths, *ground.at(6)])
    assert found[0] == pytest.approx(found[1])


TWO_LEVELS = {"source": [ONE | {"return_periods": [475, 2475]}], "return_period": 2475}
PGA = {"hazard": {"file": pd.DataFrame({"pga": [0.1, 900], "return_period": [1, 2475]})}}


@pytest.mark.parametrize(
    ("change", "code"),
    [
        (tabulated(share=[0.9, 0.1]), "columns-unused"),
        (tabulated(return_period=[475, 2475]) | TWO_LEVELS, "demand-falls"),
        ({"soil": SOIL | {"depths": 2.1}}, "depths-skipped"),
    ],
)
def test_doubtful_inputs_are_pointed_out(change, code):
    assert code in [warning.code for warning in inputs(**change).findings.warnings]


@pytest.mark.slow
def test_an_outcome_that_the_model_did_not_expect_is_pointed_out():
    result = study(past_earthquake=[{"liquefied": False, "depth": 6, "csr15": 1}], correlation=0.5)
    assert "prior-conflict" in warnings_of(result)
    assert "csr has no scatter" in warnings_of(result)["no-effect"]


@pytest.mark.parametrize(
    ("replace", "change", "message"),
    [
        ({"resistance": 1}, {}, "It has triggering_error, blow_count, csr"),
        ({"alpha": 3}, {}, 'no variable "alpha"'),
        ({"triggering_error": {"family": "normal", "mean": 0, "sd": 1}}, {}, "is a factor"),
        ({"alpha": {"family": "uniform", "lower": 2, "upper": 3}}, tabulated(alpha=2), "lists"),
    ],
)
def test_bad_replacements_are_refused(replace, change, message):
    with pytest.raises(InputError, match=message):
        study(replace, **change)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (tabulated(return_period_yr=[475, 2475]), '"return_period", call it that'),
        (tabulated(weights=[0.9, 0.1]), '"weight", call it that'),
        ({"csr": None, "simplified": {}, "source": [ONE | PGA]}, "PGA of 900 g"),
        ({"csr": None, "simplified": {}, "source": [ONE | PGA], "correlation": 0.5}, "no effect"),
        ({"blow_count": {"family": "gumbel", "mean": 5, "cov": 1}}, "between 0 and 100"),
        ({"blow_count": {"family": "weibull", "mean": 5}}, "`blow_count` is weibull, and needs"),
        ({"blow_count": {"family": "normal", "mean": 5, "sd": -1}}, "`blow_count.sd` should be"),
        ({"simplified": {"dispersion": 0.1, "error": GAMMA}}, "`simplified` takes a dispersion or"),
        ({"simplified": {}}, "exactly one of"),
        ({"soil": SOIL | {"water_table": 3}}, "from the water table"),
        ({"blow_count": {"values": [10, 20], "weights": [0.5, 0.4]}}, "adding up to 1"),
        ({"source": [ONE | {"pga": 0.3}]}, "no effect"),
        ({"csr": {"mean": 0.2, "sd": 0.1, "family": "normal"}}, "often negative"),
        ({"csr": None, "csr_table": {"file": pd.DataFrame({"depth_m": [5], "csr15": 0.2})}}, "6 m"),
    ],
)
def test_bad_studies_are_refused(change, message):
    with pytest.raises(InputError, match=message):
        study(**change)


def test_levels_that_start_too_rare_get_no_verdict(tmp_path):
    source = ONE | {"return_periods": [2475, 5000], "pga": [0.4, 0.5]}
    result = study(
        csr=None, simplified={}, source=[source], return_period=2475, blow_count={"values": 6}
    )
    assert not result.attrs["trusted"]
    page = reports.write(result, tmp_path).read_text()
    assert "annual rate of at least" in page
    assert "meets the" not in page


def test_a_thin_seam_below_the_studied_depth_still_counts():
    log = pd.DataFrame(
        {"depth_m": [3, 4.8, 5, 5, 5.2], "n": [40, 0, 0, 4, 0], "clay": [0, 1, 1, 0, 1]}
    )
    result = study(
        soil={"water_table": 2, "liquefiable": [2, 10], "fines": 5, "layers": {"file": SAND}},
        blow_count=None,
        boring={"file": log, "n1_60": "n", "exclude": "clay"},
        csr=None,
        site_response={"base_vs": 760},
        source=[ONE | {"pga": 0.4, "simulated": SHORT_MOTIONS}],
    )
    assert result["histories"]["pore_pressure_ratio"].max() > 0.9
    assert quantity(result, "probability_anywhere")["value"] > 0.99
