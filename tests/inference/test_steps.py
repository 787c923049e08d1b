"""Step functions of normal scores, and outcomes that were chosen by how they turned out."""

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from fragilis.inference.conditional.observed import derived_likelihoods
from fragilis.inference.conditional.probability import ConditionalProbability
from fragilis.inference.fitting.predictive import log_likelihood
from fragilis.inference.fitting.prior import NO_DRAWS
from fragilis.models import outcomes
from scipy import special, stats

LOADS = np.linspace(0.3, 1.2, 60)
EDGES = special.ndtri(np.arange(1, 60) / 60)


def stepped(correlation, edges=EDGES):
    with pm.Model() as model:
        rho, score = pm.Data("rho", correlation), pm.Normal("score")
        load = pm.Data("loads", LOADS)[(score > pm.Data("edges", edges)).sum()]
        strength = pm.Normal("strength", pm.math.switch(rho, rho * score, 0), (1 - rho**2) ** 0.5)
        pm.Deterministic("g", pm.math.exp(0.3 * strength) - load)
    return model


def exact(correlation, loads, edges):
    law = stats.multivariate_normal(cov=[[1, correlation], [correlation, 1]], abseps=1e-9)
    bounds = np.r_[-9, edges, 9]
    return sum(
        law.cdf([high, np.log(load) / 0.3], lower_limit=[low, -9])
        for low, high, load in zip(bounds, bounds[1:], loads, strict=False)
    )


@pytest.mark.parametrize(("correlation", "error"), [(0.0, 1e-7), (0.6, 2e-3), (-0.8, 2e-3)])
def test_steps_that_differ_by_row_are_summed_cell_by_cell(correlation, error):
    padded = np.r_[-1.0, 2.0, np.full(57, 40.0)]
    at = {"loads": [LOADS, 2 * LOADS], "edges": [EDGES, padded]}
    probability = ConditionalProbability(stepped(correlation), "g", NO_DRAWS, at, tolerance=1e-3)
    expected = [exact(correlation, *row) for row in zip(*at.values(), strict=True)]
    assert probability(NO_DRAWS, at)[0] == pytest.approx(expected, rel=error)
    assert "exactly in strength, and by a sum over score" in str(probability)
    assert ("over the rest" in str(probability)) == bool(correlation)
    assert not probability.fault(1)


def test_edges_out_of_order_are_left_to_the_rule():
    probability = ConditionalProbability(stepped(0.0, EDGES[::-1].copy()), "g", NO_DRAWS, {})
    assert "sum over" not in str(probability)
    assert probability(NO_DRAWS, {}).item() == pytest.approx(exact(0, LOADS, EDGES), rel=0.01)


def test_selection_by_outcome_multiplies_the_odds():
    loads, failed = np.array([-0.5, 0.2, 1.0]), np.array([0, 1, 0])
    with pm.Model() as model:
        load, mean = outcomes.by_item("load", 1.0), pm.Normal("mean")
        margin = outcomes.afresh("strength", pm.Normal.dist(mean)) - load
        outcomes.observe(
            "seen", [margin], failed, at={load: loads}, epistemic=["mean"], selection=[1, 3]
        )
    draws = xr.Dataset({"mean": (("chain", "draw"), np.full((1, 400), 0.4))})
    draws = draws.assign_coords(chain=[0], draw=range(400))
    fails = special.ndtr(loads - 0.4)
    reported = 3 * fails / (3 * fails + 1 - fails)
    expected = stats.bernoulli(reported).logpmf(failed)
    (likelihood,) = derived_likelihoods(model)
    assert log_likelihood(model, "seen", draws.isel(draw=[0]))[0] == pytest.approx(expected)
    assert likelihood.by_row(draws)[0] == pytest.approx(expected)
    simulated = likelihood.simulated(draws, np.random.default_rng(0))
    assert simulated.mean(axis=(0, 1)) == pytest.approx(reported, abs=0.1)
