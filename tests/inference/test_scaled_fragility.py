"""Balanced prior draws, and curves that are derived once and moved to each draw."""

import numpy as np
import pymc as pm
import pytest
from fragilis import data
from fragilis.data.hazard.curves import Hazard
from fragilis.inference.fitting.balanced import balanced_draws
from fragilis.inference.risk.scaled import ScaledFragility
from fragilis.inference.risk.uncertain_median import UncertainMedian
from scipy import special


def graph(scales_only=True):
    with pm.Model() as model:
        parts = pm.Normal("parts", shape=9)
        median = pm.Deterministic("median", pm.math.exp(0.2 * parts.sum()))
        capacity = pm.LogNormal("capacity", pm.math.log(median), 0.3 if scales_only else median / 3)
        pm.Deterministic("g", capacity - pm.Data("im", 0.5))
    return model


def test_balanced_draws_have_exact_quantiles_even_when_thinned():
    logs = np.log(balanced_draws(graph(), ["median"], 4096, 1, along="median")["median"][0])
    assert float(logs.std()) == pytest.approx(0.6)
    for some in (logs, logs[2::4]):
        exact = 0.6 * special.ndtri([0.05, 0.5, 0.95])
        np.testing.assert_allclose(some.quantile([0.05, 0.5, 0.95]), exact, atol=0.005)


def test_means_by_scale_match_the_integral_over_every_branch():
    curves = [
        data.hazard_curve([0.01, 10], [100, 1e-7]),
        data.hazard_curve([0.2, 0.5, 3], [0.1, 0.01, 1e-7]),
    ]
    hazard, model = Hazard(tuple(curves), (0.6, 0.4)), graph()
    draws = balanced_draws(model, ["median"], 256, 1)
    fragility = ScaledFragility(model, "g", "im", draws, hazard, "median")
    assert not fragility.faults(1)
    means = fragility.risk_by_scale(hazard, 50).lognormal_means(draws["median"])
    unit = fragility.curves(draws.isel(chain=0, draw=0, drop=True).assign(median=1.0))
    exact = UncertainMedian(unit, lambda z: np.exp(0.6 * z)).mean_risk(hazard, 50)
    for name in means:
        assert float(means[name]) == pytest.approx(float(exact[name]), rel=0.002)


def test_a_graph_that_does_more_than_scale_is_found_out():
    model = graph(scales_only=False)
    draws = balanced_draws(model, ["median"], 256, 1)
    faults = ScaledFragility(model, "g", "im", draws, (0.1, 10), "median").faults(1)
    assert "moved by median" in " ".join(faults)
