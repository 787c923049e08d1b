import numpy as np
import pandas as pd
import pymc as pm
import pytest
import roberts_bank
from fragilis import data, inference, models, reports, studies
from fragilis.data import InputError
from fragilis.inference.fitting.predictive import grid_function
from fragilis.inference.internals import interpreted
from fragilis.models import Depth, Marginal
from fragilis.models.mechanics.soil import stress_reduction
from fragilis.studies.liquefaction.margin import Margin
from helpers import converged, covers, grid_quantiles, public, quantity, run, warnings_of
from scipy import optimize, special, stats

ONE = {"name": "near", "magnitude": 7.0, "return_periods": 2475}
SOIL = {"water_table": 2, "liquefiable": [2, 10], "depths": 6, "fines": 10, "unit_weight": 19}
STRESS = 19 * 6 - 4 * 9.80665
AT = {"source": "near", "return_period": "2475", "depth": "6", "pore_pressure": "ignored"}
CETIN_SPREAD = 2.7 / 13.32


def cetin_crr(count, magnitude=7.5):
    capacity = count * 1.04 - 29.53 * np.log(magnitude) - 3.7 * np.log(STRESS / 101.325) + 17.35
    return np.exp(capacity / 13.32)


def study(**changes):
    settings = {
        "soil": SOIL,
        "blow_count": {"values": 15},
        "source": [ONE],
        "csr": {"mean": 0.15, "sd": 0},
    }
    return run("liquefaction", **{k: v for k, v in (settings | changes).items() if v is not None})


@pytest.mark.parametrize(
    ("name", "expected"),
    [("cetin-2004", 0.6161), ("cetin-2018", 0.4838), ("boulanger-idriss", 0.1462)],
)
def test_the_triggering_models_meet_their_check_values(name, expected):
    depth = Depth(Marginal.weighted(15), Marginal.weighted(0.18), 80, 10, 7)
    model = models.liquefaction(depth, name)
    assert Margin(model, {}).probability(depth).item() == pytest.approx(expected, abs=1e-4)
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
    assert Margin(model, {}).probability(depth).item() == pytest.approx(exact, rel=2e-3)
    if correlation > 0:
        assert float(inference.failure_probability(model, random_seed=0)["pf"]) == pytest.approx(
            exact, rel=0.06
        )
        with interpreted():
            crr, csr = np.log(pm.draw([model["crr"], model["csr"]], 3000, random_seed=0))
        assert np.corrcoef(crr, csr)[0, 1] == pytest.approx(0.6, abs=0.04)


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
        source=[ONE | {"pga": 0.4, "simulated": {"count": 3, "frequency": 2, "duration": 5}}],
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
def test_a_boring_log_by_depth_and_as_one_layer():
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

    counts = np.random.default_rng(0).lognormal(np.log(16), 0.25, 40)
    log = {"file": pd.DataFrame({"depth_m": 5, "n": counts}), "n1_60": "n", "one_layer": True}
    result = study(blow_count=None, boring=log)
    assert converged(result)
    assert quantity(result, "layer_median")["value"] == pytest.approx(stats.gmean(counts), rel=0.01)
    population = 16 * np.exp(0.25 * special.ndtri((np.arange(999) + 0.5) / 999))
    exact = special.ndtr(np.log(0.15 / cetin_crr(population)) / CETIN_SPREAD).mean()
    assert covers(quantity(result, "conditional_probability", **AT), exact)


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
        result = study(
            soil=soil, blow_count=None, boring={"file": log, "depth": column, "n1_60": "n"}
        )
        found.append(quantity(result, "conditional_probability", **AT)["value"])
    assert found[0] == pytest.approx(found[1])


TWO_LEVELS = {"source": [ONE | {"return_periods": [475, 2475]}], "return_period": 2475}
PGA = {"hazard": {"file": pd.DataFrame({"pga": [0.1, 900], "return_period": [1, 2475]})}}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "code"),
    [
        (tabulated(share=[0.9, 0.1]), "columns-unused"),
        (tabulated(return_period=[475, 2475]) | TWO_LEVELS, "demand-falls"),
        ({"soil": SOIL | {"depths": 2.1}}, "depths-skipped"),
        ({"past_earthquake": [{"liquefied": False, "depth": 6, "csr15": 1}]}, "prior-conflict"),
    ],
)
def test_doubtful_inputs_are_pointed_out(change, code):
    assert code in warnings_of(study(**change))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (tabulated(return_period_yr=[475, 2475]), '"return_period", call it that'),
        (tabulated(weights=[0.9, 0.1]), '"weight", call it that'),
        ({"csr": None, "simplified": {}, "source": [ONE | PGA]}, "PGA of 900 g"),
        ({"csr": None, "simplified": {}, "source": [ONE | PGA], "correlation": 0.5}, "no effect"),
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
    layers = pd.DataFrame(
        {"thickness_m": [20], "vs_m_s": 150, "unit_weight_kn_m3": 19, "friction_angle_deg": 33}
    )
    log = pd.DataFrame(
        {"depth_m": [3, 4.8, 5, 5, 5.2], "n": [40, 0, 0, 4, 0], "clay": [0, 1, 1, 0, 1]}
    )
    result = study(
        soil={"water_table": 2, "liquefiable": [2, 10], "fines": 5, "layers": {"file": layers}},
        blow_count=None,
        boring={"file": log, "n1_60": "n", "exclude": "clay"},
        csr=None,
        site_response={"base_vs": 760},
        source=[ONE | {"pga": 0.4, "simulated": {"count": 3, "frequency": 2, "duration": 5}}],
    )
    assert result["histories"]["pore_pressure_ratio"].max() > 0.9
    assert quantity(result, "probability_anywhere")["value"] > 0.99
