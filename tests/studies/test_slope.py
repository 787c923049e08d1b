import numpy as np
import pandas as pd
import pymc as pm
import pytest
from fragilis import data, inference, models, reports, studies
from fragilis.data import InputError
from fragilis.inference.fitting.predictive import grid_function
from fragilis.inference.risk import performance
from helpers import converged, covers, grid_quantiles, quantity, run, warnings_of, with_sections
from scipy import integrate, optimize, special, stats

TOTAL = {"source": "all sources"}
CURVE = pd.DataFrame({"SA(0.39) [g]": [0.03, 0.3, 3], "annual_rate": [1, 1e-3, 1e-6]})
NEAR = {"name": "near", "type": "crustal", "magnitude": 7.0, "hazard": {"file": CURVE}}
SEEN = pd.DataFrame(
    {"sa_g": [0.3, 0.4, 0.7], "magnitude": 7.0, "moved": [0, 1, 1], "displacement_cm": [0, None, 6]}
)
SLOPE = {"yield_coefficient": 0.15, "period": 0.3}


def median_and_moving(sa, ky=0.15):
    """Bray and Macedo (2019) at 0.3 s and magnitude 7."""
    x, y = np.log(ky), np.log(sa)
    log = -5.981 - 2.482 * x - 0.244 * x**2 + 0.344 * x * y + 2.649 * y - 0.09 * y**2
    probit = -2.48 - 2.97 * x - 0.12 * x**2 - 0.72 * 0.3 * x + 1.7 * 0.3 + 2.78 * y
    return np.exp(log + 3.223 * 0.3 - 0.945 * 0.09 + 0.603 * 7), special.ndtr(probit)


def passing(limit, sa, ky=0.15):
    median, moving = median_and_moving(sa, ky)
    return moving * special.ndtr(np.log(median / limit) / 0.72)


@pytest.mark.parametrize(
    ("equation", "magnitude", "expected"),
    [
        ("bray-macedo-2019", 7, (4.597, 0.0431)),
        ("bray-macedo-travasarou-2018", 8.5, (7.899, 0.0438)),
    ],
)
def test_the_equations_meet_their_check_values(equation, magnitude, expected):
    model = models.slope_displacement(0.15, 0.3, magnitude, 0.4, 0.5, equation=equation)
    scores = {"yield_score": 0, "period_score": 0}
    median, probit = grid_function(model, ["median_displacement", "moving_probit"], [list(scores)])(
        scores
    )
    assert median.item() == pytest.approx(expected[0], abs=1e-3)
    assert special.ndtr(-probit.item()) == pytest.approx(expected[1], abs=1e-4)


def test_sampling_the_graph_with_an_uncertain_yield_coefficient():
    model = models.slope_displacement(
        0.15, 0.3, 7, [0.195, 0.78], [0.8, 0.2], yield_dispersion=0.3, limit=2
    )
    exact = passing(2, 0.4, 0.15 * np.exp(0.3 * special.ndtri((np.arange(999) + 0.5) / 999))).mean()
    assert float(inference.failure_probability(model, random_seed=0)["pf"]) == pytest.approx(
        exact, rel=0.02
    )


def test_two_sources_against_quadrature():
    result = run("slope", slope=SLOPE, source=[NEAR, NEAR | {"name": "twin"}], limits=10)

    def rate(limit):
        return (
            2
            * integrate.quad(
                lambda y: passing(limit, np.exp(y)) * 3 * (0.03 / np.exp(y)) ** 3, np.log(0.03), 5
            )[0]
        )

    assert quantity(result, "annual_rate", **TOTAL, limit="10")["value"] == pytest.approx(
        rate(10), rel=0.005
    )
    expected = {
        "full integration": optimize.brentq(lambda d: rate(d) - 1 / 2475, 0.5, 500),
        # Two equal sources: each is read at twice the return period.
        "level by level": median_and_moving(0.03 * 4950 ** (1 / 3))[0],
    }
    for approach, value in expected.items():
        found = quantity(result, "displacement", **TOTAL, approach=approach, return_period="2475")
        assert found["value"] == pytest.approx(value, rel=0.005)
    assert list(warnings_of(result)) == ["source-repeated"]


def test_a_short_hazard_and_a_strong_slope_are_told(tmp_path):
    short = NEAR | {"hazard": {"file": CURVE[:2]}}
    result = run("slope", slope=SLOPE | {"yield_coefficient": 0.7}, source=[short])
    found = quantity(
        result, "displacement", **TOTAL, approach="full integration", return_period="2475"
    )
    assert found["value"] == 0
    assert "hazard-tail" in warnings_of(result)
    assert reports.write(result, tmp_path).exists()


@pytest.mark.slow
def test_the_example(examples, demo):
    result = examples("slope")
    found = result["performance"]["displacement"]
    assert (found.sel(TOTAL) > found.drop_sel(TOTAL).max("source")).all()
    assert set(warnings_of(result)) == {"stand-in"}
    assert "Chance of no displacement" in (demo / "slope" / "report.html").read_text()


@pytest.mark.parametrize("seed", range(5))
def test_integration_over_levels_against_the_power_law(seed):
    slope, dispersion, median = np.random.default_rng(seed).uniform([1.5, 0.15, 5], [4, 0.7, 20])
    periods = np.geomspace(1e-3, 300, 5)
    found = performance.integrated(
        periods, special.ndtr(np.log(periods ** (1 / slope) / median) / dispersion)
    )
    assert found.total == pytest.approx(
        median**-slope * np.exp((slope * dispersion) ** 2 / 2), rel=0.005
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"slope": SLOPE | {"period": 1.0}}, "needs Sa at 1.3 s"),
        ({"source": [NEAR | {"equation": "macedo-2017"}]}, "not for crustal"),
        (
            {"slope": SLOPE | {"period": {"family": "normal", "mean": 0.3}}},
            "slope.period` is normal",
        ),
        ({"slope": SLOPE | {"period": {"family": "normal", "men": 1}}}, 'Did you mean "mean"'),
        ({"past_earthquakes": {"file": SEEN}}, "past_earthquakes.type"),
        ({"past_earthquakes": {"file": SEEN, "type": "crustal"}}, "only what is uncertain"),
        (
            {"past_earthquakes": {"file": SEEN.assign(moved=1), "type": "crustal"}},
            "row 0.*contradicts",
        ),
        ({"source": [NEAR, NEAR]}, "must be different"),
        (
            {
                "source": [
                    NEAR | {"hazard": {"file": CURVE.rename(columns={"SA(0.39) [g]": "pga_g"})}}
                ]
            },
            "PGA",
        ),
    ],
)
def test_bad_studies_are_refused(change, message):
    with pytest.raises(InputError, match=message):
        run("slope", **{"slope": SLOPE, "source": [NEAR]} | change)


@pytest.mark.slow
def test_a_return_period_at_the_first_level_is_not_trusted():
    curve = pd.DataFrame({"SA(0.39) [g]": [0.9, 1.2], "return_period": [2475, 10_000]})
    result = run("slope", slope=SLOPE, source=[NEAR | {"hazard": {"file": curve}}])
    assert not result.attrs["trusted"]
    assert "2,475-year answer" in warnings_of(result)["hazard-start"]


@pytest.mark.slow
def test_the_mean_rate_of_a_strong_slope_comes_from_yield_coefficients_too_low_to_draw():
    steep = pd.DataFrame({"SA(0.39) [g]": [0.01, 0.1], "annual_rate": [1, 1e-8]})
    result = run(
        "slope",
        slope={"yield_coefficient": 0.3, "period": 0.3, "yield_dispersion": 0.5},
        source=[NEAR | {"hazard": {"file": steep}}],
        limits=2,
    )
    score, log_sa = np.linspace(-9, 5, 701)[:, None], np.linspace(np.log(0.01), 1, 2001)
    events = 8 * (0.01 / np.exp(log_sa)) ** 8
    rates = integrate.simpson(
        passing(2, np.exp(log_sa), 0.3 * np.exp(0.5 * score)) * events, log_sa
    )
    exact = np.average(rates, weights=np.exp(-(score[:, 0] ** 2) / 2))
    drawn = result["performance"]["annual_rate"].sel(source="all sources").mean()
    assert drawn < 0.9 * exact
    found = quantity(result, "annual_rate", **TOTAL, limit="2")
    assert found["mean"] == pytest.approx(exact, rel=0.04, abs=0)


@pytest.mark.parametrize("inputs", [(0.9, 0.3, 7), (0.005, 0.3, 7), (0.15, 2.5, 7), (0.15, 0.3, 2)])
def test_the_model_refuses_what_is_outside_its_range(inputs):
    with pytest.raises(InputError, match=r"hold for|outside"):
        models.slope_displacement(*inputs, 0.4, 0.5)


def test_replaced_distributions_against_simulation():
    strength = {"family": "uniform", "lower": 0.1, "upper": 0.3}
    study = {"kind": "slope", "slope": SLOPE | {"yield_coefficient": strength}, "source": [NEAR]}
    result = studies.run(study, replace={"displacement_chance": pm.Gumbel.dist(0, 1)})
    # Shaking is drawn from a flatter power law than the hazard's, and is weighted back.
    rng, count = np.random.default_rng(0), 4_000_000
    sa = 0.03 / rng.random(count)
    median, moving = median_and_moving(sa, rng.uniform(0.1, 0.3, count))
    moved = median * np.exp(0.72 * rng.gumbel(size=count)) * (rng.random(count) < moving)
    simulated = np.mean((moved > 15) * 3 * (0.03 / sa) ** 2)
    assert result.attrs["trusted"]
    assert quantity(result, "annual_rate", **TOTAL, limit="15")["mean"] == pytest.approx(
        simulated, rel=0.03
    )


def test_past_earthquakes_against_quadrature_and_the_public_graph(tmp_path):
    past = {"file": SEEN, "type": "crustal"}
    slope = SLOPE | {"yield_dispersion": 0.3}
    result = run("slope", slope=slope, source=[NEAR], past_earthquakes=past)
    assert converged(result)
    scores = np.linspace(-6, 6, 601)
    ky = 0.15 * np.exp(0.3 * scores)
    median, moving = median_and_moving(0.7, ky)
    weights = stats.norm.pdf(scores) * (1 - passing(0.5, 0.3, ky)) * passing(0.5, 0.4, ky)
    weights *= moving * stats.lognorm.pdf(6, 0.72, scale=median)
    fitted = quantity(result, "yield_coefficient")
    ends = [fitted[key] for key in ("lower", "value", "upper")]
    assert ends == pytest.approx(grid_quantiles(ky, weights), rel=0.02)
    log_sa = np.linspace(np.log(0.03), 4, 801)[:, None]
    rates = passing(15, np.exp(log_sa), ky) * 3 * (0.03 / np.exp(log_sa)) ** 3
    exact = np.average(integrate.simpson(rates, log_sa[:, 0], axis=0), weights=weights)
    mean = quantity(result, "annual_rate", **TOTAL, limit="15")["mean"]
    assert mean == pytest.approx(exact, rel=0.03)
    assert "What the evidence teaches" in reports.write(result, tmp_path).read_text()

    seen = models.SlopeObservations(SEEN["sa_g"], 7.0, SEEN["displacement_cm"])
    model = models.slope_displacement(
        0.15, 0.3, 7, 0.39, 1, yield_dispersion=0.3, observations=[seen]
    )
    public = inference.annual_risk(
        model,
        intensity="spectrum_scale",
        hazard=data.read_hazard(CURVE),
        posterior=inference.fit(model, random_seed=2, progressbar=False),
        random_seed=2,
    )
    assert float(public["mean_annual_rate"]) == pytest.approx(exact, rel=0.03)


@pytest.mark.slow
def test_the_templates_evidence_recovers_what_it_was_simulated_from():
    study = with_sections("slope", "[past_earthquakes", "[case_histories")
    result = studies.run(study, progressbar=False)
    assert converged(result)
    assert covers(quantity(result, "yield_bias"), 1.1)
    assert covers(quantity(result, "displacement_bias"), 1.0)
    assert set(warnings_of(result)) == {"stand-in"}
