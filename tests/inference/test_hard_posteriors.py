"""Posteriors with hard edges or several modes."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from fragilis import inference
from fragilis.data import InputError
from posteriors import frame
from scipy import stats


def fit(model, seed=1, **options):
    fitted = inference.fit(model, random_seed=seed, progressbar=False, **options)
    return fitted, fitted["diagnostics"].attrs


@pytest.mark.parametrize("seed", [1, *(pytest.param(s, marks=pytest.mark.slow) for s in (2, 3))])
def test_both_modes_of_the_frame_have_their_weights(seed):
    fitted, about = fit(frame(), seed)
    first = fitted["posterior"]["t1"].to_numpy()
    assert fitted.attrs["trusted"], fitted.attrs["reason"]
    assert about["sampler"] == "smc"
    assert [first.mean(), first.std(), (first < 1).mean()] == pytest.approx(
        [1.12, 0.66, 0.532], rel=0.03
    )


@pytest.mark.parametrize("least", [0.5, 3.0, 5.5])
def test_an_inequality_however_unlikely_with_its_evidence(least):
    with pm.Model() as model:
        x = pm.Normal("x")
        pm.Potential("held", pt.switch(x > least, 0, -np.inf))
    fitted, about = fit(model)
    assert fitted.attrs["trusted"], fitted.attrs["reason"]
    draws = fitted["posterior"]["x"].to_numpy().ravel()
    assert stats.kstest(draws, stats.truncnorm(least, np.inf).cdf).statistic < 0.03
    assert about["log_evidence"] == pytest.approx(stats.norm.logsf(least), abs=0.1)


@pytest.mark.slow
@pytest.mark.parametrize(("start", "why"), [(5.0, "edge"), (1.01, "no point to start")])
def test_an_edge_that_comes_from_the_support_of_the_data(start, why):
    with pm.Model() as model:
        pm.Uniform("seen", 0, pm.Pareto("most", 2, 1, initval=start), observed=[0.7, 2.9, 1.8, 3.4])
    fitted, about = fit(model)
    assert fitted.attrs["trusted"], fitted.attrs["reason"]
    assert why in about["chosen_because"]
    draws = fitted["posterior"]["most"].to_numpy().ravel()
    assert stats.kstest(draws, stats.pareto(6, scale=3.4).cdf).statistic < 0.03


@pytest.mark.slow
def test_a_mode_that_every_chain_misses():
    with pm.Model() as model:
        x = pm.Normal("x", 0, 10)
        pm.Normal("reading", (x - 1) * (x - 12), 1, observed=0)
    grid = np.linspace(-5, 20, 50_001)
    mass = stats.norm.pdf(grid, 0, 10) * stats.norm.pdf((grid - 1) * (grid - 12))
    fitted, _ = fit(model)
    assert fitted.attrs["trusted"], fitted.attrs["reason"]
    share = float((fitted["posterior"]["x"] > 6).mean())
    assert share == pytest.approx(mass[grid > 6].sum() / mass.sum(), abs=0.015)

    alone, about = fit(model, method="nuts")
    assert about["sampler"] == "nuts"
    assert not alone.attrs["trusted"]


@pytest.mark.slow
def test_twenty_members_that_all_held():
    with pm.Model() as model:
        mean = pm.Normal("mean", 0, 1)
        pm.Potential("held", pt.switch(pm.Normal("members", mean, 1, shape=20) > 0, 0, -np.inf))
    grid = np.linspace(-3, 7, 2001)
    mass = stats.norm.pdf(grid) * stats.norm.cdf(grid) ** 20
    fitted, _ = fit(model)
    assert fitted.attrs["trusted"], fitted.attrs["reason"]
    assert float(fitted["posterior"]["mean"].mean()) == pytest.approx(
        np.average(grid, weights=mass), abs=0.03
    )


def test_evidence_that_nothing_allows_is_refused():
    with pm.Model() as model:
        pm.Potential("held", pt.switch(pm.Uniform("x", 0, 1) > 2, 0, -np.inf))
    with pytest.raises(InputError, match="no probability"):
        fit(model)
    with pytest.raises(InputError, match='Did you mean "smc"'):
        fit(model, method="SMCs")
