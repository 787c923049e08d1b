"""The posterior failure probability, against closed forms and quadrature."""

import json

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from fragilis import inference
from fragilis.inference.joint.means import posterior_means
from fragilis.inference.reliability.problem import Problem, settings_of
from helpers import public
from posteriors import CASES, crack
from scipy import special

QUICK = ("five_coupons", "proof_load")


def fit(model, seed=1, **options):
    return inference.fit(model, random_seed=seed, progressbar=False, **options)


def predictive(model, posterior, **options):
    return inference.failure_probability(model, posterior=posterior, random_seed=1, **options)


@pytest.mark.filterwarnings("ignore:The model gives no prior draws")
@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=() if n in QUICK else pytest.mark.slow) for n in CASES]
)
def test_the_mean_is_right_and_trusted_however_rare(name):
    model, exact = CASES[name]()
    found = predictive(model, fit(model))
    assert found.attrs["trusted"], found.attrs["reason"]
    assert float(found["predictive_cov"]) <= 0.02
    assert float(found["predictive_pf"]) == pytest.approx(exact, rel=0.05)
    assert found["pf"].dims == ("chain", "draw")


@pytest.mark.slow
def test_the_reported_error_is_honest_over_seeds():
    model, exact = CASES["five_coupons"]()
    fitted, errors = fit(model), []
    for seed in range(20):
        found = Problem(model, "g", seed, fitted).mean_only(settings_of("auto", 0.02, seed, 1), {})
        assert not found.reasons
        errors.append((found.pf / exact - 1) / found.cov)
    assert 0.5 < np.sqrt(np.mean(np.square(errors))) < 1.5


@pytest.mark.slow
@pytest.mark.parametrize(
    ("inspection", "key"),
    [
        ("survived", "pf30_survived"),
        ("no_detection", "pf30_no_detection"),
        ("detection", "pf30_detection"),
        (2.0, "pf30_measured_2mm"),
        (4.0, "pf30_measured_4mm"),
    ],
)
def test_a_crack_after_its_inspection(inspection, key):
    exact = json.loads(public("reliability/fatigue_crack.json").read_text())["inspection"][key]
    model = crack(inspection)
    found = predictive(model, fit(model))
    assert found.attrs["trusted"], found.attrs["reason"]
    assert float(found["predictive_pf"]) == pytest.approx(exact, rel=0.03)


def margin_of_a_mean(limit):
    with pm.Model() as model:
        mean = pm.Normal("mean", 0, 1)
        pm.Deterministic("g", pm.Data("limit", limit) - pm.Normal("load", mean, 0.5))
    return model


def normal_draws(mean, sd):
    values = np.random.default_rng(0).normal(mean, sd, (2, 500))
    return xr.Dataset({"mean": (("chain", "draw"), values)}, {"chain": [0, 1], "draw": range(500)})


def test_draws_from_elsewhere_are_averaged_and_not_replaced_by_the_models_density():
    found = predictive(margin_of_a_mean(1.0), normal_draws(0.5, 0.2))
    assert found.attrs["trusted"]
    assert "mean of the draws" in found.attrs["notes"]
    assert float(found["predictive_pf"]) == pytest.approx(float(found["pf"].mean()))


def test_a_mean_that_rests_on_a_few_such_draws_is_not_trusted():
    found = predictive(margin_of_a_mean(5.0), normal_draws(0.5, 0.7))
    assert not found.attrs["trusted"]
    assert "rests on about" in found.attrs["reason"]


def test_a_sweep_over_the_prior_has_exact_means():
    limits = np.array([3.0, 6.0])
    found = inference.sweep(
        margin_of_a_mean(1.0), "g", "limit", limits, epistemic=["mean"], draws=200, random_seed=1
    )
    assert found.attrs["trusted"]
    exact = special.ndtr(-limits / np.hypot(1, 0.5))
    np.testing.assert_allclose(found["predictive_pf"], exact, rtol=0.05)


def test_means_that_lie_far_out_in_either_tail():
    powers = xr.DataArray([-5.0, 0.1, 4.0], dims="power")

    def moments(draws):
        return xr.Dataset({"moment": np.exp(draws["mean"] * powers)})

    model, draws = margin_of_a_mean(1.0), normal_draws(0, 1)
    found = posterior_means(model, draws, ["mean"], moments, moments(draws), 1)
    np.testing.assert_allclose(found.mean["moment"], np.exp(powers**2 / 2), rtol=0.04)

    foreign = normal_draws(2, 1)
    withheld = posterior_means(model, foreign, ["mean"], moments, moments(foreign), 1)
    assert withheld.mean["moment"].isnull().to_numpy().tolist() == [True, False, True]
    assert "not given" in withheld.reason
