"""Series systems whose members are linear or log-linear in normal variables."""

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from fragilis.inference.conditional.probability import ConditionalProbability
from fragilis.inference.fitting.prior import NO_DRAWS
from scipy import integrate, special, stats

MEANS = np.array([-1.0, -1.2, -1.1, -1.6])


def worst_of_a_vector(root):
    with pm.Model() as model:
        scatter = (root * pm.Normal("chance", shape=len(root))).sum(axis=1)
        damage = pm.math.exp(pm.Data("means", np.zeros(len(root))) + scatter)
        pm.Deterministic("g", pm.Data("level", 1.0) - damage.max())
    return model


def as_draws(means):
    return xr.Dataset({"means": (("chain", "draw", "member"), means[None])})


def by_scipy(limits, covariance):
    """Summed over the first member to fail, since one less the CDF is inexact in the tail."""
    total = stats.norm.sf(limits[0], scale=np.sqrt(covariance[0, 0]))
    for first in range(1, len(limits)):
        signs = np.r_[np.ones(first), -1]
        turned = covariance[: first + 1, : first + 1] * np.outer(signs, signs)
        law = stats.multivariate_normal(cov=turned, abseps=1e-6, seed=0)
        total += law.cdf(signs * limits[: first + 1])
    return total


@pytest.mark.parametrize("correlation", [-0.6, 0.3, 0.8, 0.99])
def test_many_draws_against_scipy(correlation):
    rng, logs = np.random.default_rng(0), np.array([-1.6, -1.0, 0.0, 0.6])
    covariance = 0.25 * correlation ** np.abs(np.subtract.outer(range(4), range(4)))
    means, at = MEANS + 0.05 * rng.standard_normal((40, 4)), {"level": np.exp(logs)}
    model = worst_of_a_vector(np.linalg.cholesky(covariance))
    probability = ConditionalProbability(model, "g", as_draws(means), at)
    assert "union of 4" in str(probability)
    assert not probability.fault(1)
    for mean, derived in zip(means[:3], probability(as_draws(means), at), strict=False):
        exact = [by_scipy(log - mean, covariance) for log in logs]
        assert derived == pytest.approx(exact, rel=0.02)


@pytest.mark.parametrize(("size", "correlation"), [(1, 0.5), (2, 0.5), (12, 0.4), (5, 1.0)])
def test_rare_failures_of_equal_members_against_quadrature(size, correlation):
    covariance = correlation + (1 + 1e-12 - correlation) * np.eye(size)
    model, at = worst_of_a_vector(np.linalg.cholesky(covariance)), {"level": [np.exp(5.5)]}

    def failure(shared):
        index = (5.5 - np.sqrt(correlation) * shared) / np.sqrt(1 + 1e-12 - correlation)
        return stats.norm.pdf(shared) * -np.expm1(size * special.log_ndtr(index))

    exact = integrate.quad(failure, -8, 12, points=[3, 5.5], epsabs=0)[0]
    derived = ConditionalProbability(model, "g", NO_DRAWS, at)(NO_DRAWS, at)
    assert derived.item() == pytest.approx(exact, rel=0.02)


def test_members_of_both_kinds_against_sampling():
    with pm.Model() as model:
        load = pm.Data("im", 1.0) * pm.LogNormal("response", 0, 0.3)
        strengths = pm.LogNormal("strengths", np.log([2.0, 2.5]), 0.2, shape=2)
        gap = pm.Normal("gap", 3, 1) - pm.Data("offset", 1.0)
        pm.Deterministic("g", pm.math.minimum((strengths - load).min(), gap))
    at = {"im": [0.0, 1.0, 2.0]}
    probability = ConditionalProbability(model, "g", NO_DRAWS, at)
    assert "union of 3" in str(probability)
    rng = np.random.default_rng(0)
    ratios = rng.lognormal(np.log([2.0, 2.5]), 0.2, (10**6, 2)).min(axis=1)
    ratios /= rng.lognormal(0, 0.3, 10**6)
    exact = [1 - (ratios > im).mean() * special.ndtr(2) for im in at["im"]]
    assert probability(NO_DRAWS, at)[0] == pytest.approx(exact, rel=0.01)


def test_a_parallel_system_is_not_taken_for_a_series_one():
    with pm.Model() as model:
        pm.Deterministic("g", pm.Normal("members", 0.0, 1, shape=2).max() - pm.Data("im", 0.0))
    at = {"im": [0.0]}
    probability = ConditionalProbability(model, "g", NO_DRAWS, at)
    assert probability(NO_DRAWS, at).item() == pytest.approx(0.25, rel=0.01)
