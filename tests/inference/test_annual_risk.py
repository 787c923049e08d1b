"""The annual rate of any graph, against closed forms and quadrature."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from derived import GRAPHS
from fragilis import inference
from fragilis.data import Hazard, InputError, hazard_curve
from scipy import special, stats


def power_law(slope, scale=1e-4):
    levels = np.array([1e-3, 1e2])
    return hazard_curve(levels, scale * levels**-slope)


def annual_risk(model, hazard, **options):
    found = inference.annual_risk(
        model, "g", intensity="im", hazard=hazard, random_seed=1, **options
    )
    assert found.attrs["trusted"], found.attrs["reason"]
    return found


@pytest.mark.parametrize("slope", [2, 7])
def test_every_draw_and_the_mean_of_a_lognormal(slope):
    found = annual_risk(GRAPHS["lognormal"]()[0], power_law(slope), epistemic=["scale"], years=30)
    exact = 1e-4 * found["median"] ** -slope * np.exp((slope * 0.5) ** 2 / 2)
    np.testing.assert_allclose(found["annual_rate"], exact, rtol=2e-3)
    np.testing.assert_allclose(found["failure_probability"], -np.expm1(-30 * exact), rtol=2e-3)
    assert float(np.log(found["median"]).std()) == pytest.approx(0.4, rel=0.08)
    mean = 1e-4 * np.exp(slope**2 * (0.5**2 + 0.4**2) / 2)
    assert float(found["mean_annual_rate"]) == pytest.approx(mean, rel=0.03)
    z = np.log(found["intensity"] / found["median"]).transpose(*found["fragility"].dims) / 0.5
    np.testing.assert_allclose(found["fragility"], special.ndtr(z), atol=1e-5)


def test_a_weibull_capacity_over_a_logic_tree():
    tree = Hazard((power_law(2), power_law(2.5, 3e-4)), (0.7, 0.3))
    found = annual_risk(GRAPHS["weibull_and_uniform"]()[0], tree, epistemic=["scale"])

    def mean_rate(slope, scale):
        of_response = stats.uniform(0.8, 0.5).expect(lambda r: r**slope)
        return scale * special.gamma(1 - slope / 4) * of_response * np.exp((slope * 0.4) ** 2 / 2)

    exact = 0.7 * mean_rate(2, 1e-4) + 0.3 * mean_rate(2.5, 3e-4)
    assert float(found["mean_annual_rate"]) == pytest.approx(exact, rel=0.03)


def test_with_nothing_uncertain_there_is_one_curve():
    model, _ = GRAPHS["lognormal"]()
    found = annual_risk(model, power_law(3), intensities=[0.5, 1, 1e4])
    dispersion = np.hypot(0.5, 0.4)
    assert float(found["annual_rate"]) == pytest.approx(
        1e-4 * np.exp(4.5 * dispersion**2), rel=1e-3
    )
    assert float(found["mean_annual_rate"]) == float(found["annual_rate"])
    np.testing.assert_allclose(found["fragility"], stats.lognorm.cdf([0.5, 1, 1e4], dispersion))
    assert model["im"].get_value() == 0.5


@pytest.mark.slow
def test_a_capacity_with_no_scatter_of_its_own_is_a_step():
    with pm.Model() as model:
        pm.Deterministic("g", pm.LogNormal("capacity", 0, 0.3) - pm.Data("im", 1.0))
    hazard = hazard_curve([0.05, 10], [1e-4 * 0.05**-3, 1e-7])
    found = annual_risk(model, hazard, epistemic=["capacity"], draws=300)
    assert float(found["mean_annual_rate"]) == pytest.approx(1e-4 * np.exp(4.5 * 0.09), rel=0.03)


@pytest.mark.slow
def test_a_mode_too_light_to_be_drawn_may_carry_the_mean():
    with pm.Model() as model:
        offset = pm.Normal("offset", 3, 1.3)
        pm.Normal("reading", offset**2, 0.5, observed=9)
        pm.Deterministic("g", pm.LogNormal("capacity", 0.7 * offset, 0.3) - pm.Data("im", 1.0))
    fitted = inference.fit(model, random_seed=1, progressbar=False)
    x = np.linspace(-6, 6, 20_001)
    mass = stats.norm.pdf(x, 3, 1.3) * stats.norm.pdf(9, x**2, 0.5)
    exact = np.average(1e-4 * np.exp(-2.1 * x + 4.5 * 0.09), weights=mass)
    found = annual_risk(model, power_law(3), posterior=fitted)
    assert float(found["mean_annual_rate"]) == pytest.approx(exact, rel=0.04)


@pytest.mark.slow
def test_a_rare_way_to_fail_at_frequent_intensities_is_counted_or_told():
    with pm.Model() as model:
        capacity = pm.LogNormal("capacity", 0, 0.2)
        is_flawed = pm.Normal("weld") + pm.Normal("bolt") > 6.5
        pm.Deterministic("g", capacity * pt.switch(is_flawed, 0.01, 1) - pm.Data("im", 1.0))
    found = inference.annual_risk(model, "g", intensity="im", hazard=power_law(3), random_seed=1)
    exact = 1e-4 * np.exp(4.5 * 0.04) * (1 + stats.norm.sf(6.5 / np.sqrt(2)) * (1e6 - 1))
    is_right = float(found["annual_rate"]) == pytest.approx(exact, rel=0.05)
    assert is_right or not found.attrs["trusted"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"intensity": "pga"}, 'no variable "pga"'),
        ({"intensity": "capacity"}, "not a pm.Data"),
        ({"hazard": "site.csv"}, "read_hazard"),
        ({"years": 0}, "years must be positive"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    usual = {"intensity": "im", "hazard": power_law(3)}
    with pytest.raises(InputError, match=message):
        inference.annual_risk(GRAPHS["lognormal"]()[0], "g", **usual | arguments)
