from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pymc as pm
import pytensor
import pytest
import xarray as xr
from fragilis import inference
from fragilis.data import InputError
from scipy import stats
from threadpoolctl import threadpool_info

Y = np.array([2.1, 1.3, 3.2, 2.6, 1.9])
VARIANCE = 1 / (1 / 4 + 5)
MEAN = VARIANCE * (1 / 4 + Y.sum())


def fit(model, **options):
    return inference.fit(model, **{"random_seed": 1, "progressbar": False, **options})


def conjugate():
    with pm.Model(coords={"test": list("abcde")}) as model:
        mu = pm.Normal("mu", pm.Data("centre", 1.0), 2, initval=0.5)
        pm.Deterministic("twice", 2 * mu)
        pm.Normal("y", mu, 1, observed=Y, dims="test")
        load = pm.Normal("load", pm.Normal("bias", 5, 0.5), 1)
        pm.Deterministic("g", mu - load + pm.Poisson("count", 3))
    return model


@pytest.fixture(scope="module")
def fitted():
    return fit(conjugate())


def test_matches_the_conjugate_posterior(fitted):
    mu = fitted["posterior"]["mu"]
    assert fitted.attrs["trusted"]
    assert dict(mu.sizes) == {"chain": 4, "draw": 1000}
    assert float(mu.mean()) == pytest.approx(MEAN, abs=0.04)
    assert float(mu.var()) == pytest.approx(VARIANCE, rel=0.12)
    np.testing.assert_allclose(fitted["posterior"]["twice"], 2 * mu)


def test_predictive_draws(fitted):
    after, before = fitted["posterior_predictive"]["y"], fitted["prior_predictive"]["y"]
    assert list(after["test"]) == list("abcde")
    assert float(after.mean()) == pytest.approx(MEAN, abs=0.08)
    assert float(after.var()) == pytest.approx(1 + VARIANCE, rel=0.1)
    assert float(before.var()) == pytest.approx(5, rel=0.15)
    np.testing.assert_array_equal(fitted["observed_data"]["y"], Y)


def test_samples_only_what_is_learned_or_named(fitted):
    assert set(fitted["posterior"].data_vars) == {"mu", "twice"}
    model = conjugate()
    posterior = fit(model, epistemic=["bias"])["posterior"]
    assert set(posterior.data_vars) == {"mu", "twice", "bias"}
    assert float(posterior["bias"].std()) == pytest.approx(0.5, rel=0.1)
    assert len(model.free_RVs) == 4
    with pytest.raises(InputError, match='Did you mean "bias"'):
        fit(model, epistemic=["bais"])


def test_the_seed_decides_every_number(fitted):
    xr.testing.assert_identical(fit(conjugate()), fitted)
    assert not fit(conjugate(), random_seed=2)["posterior"].equals(fitted["posterior"])


def test_too_few_draws_are_retried_once_and_distrusted():
    short = fit(conjugate(), draws=20)
    assert not short.attrs["trusted"]
    assert "effective draws" in short.attrs["reason"]
    assert short["diagnostics"].attrs["attempts"] == 2
    assert short["posterior"].sizes["draw"] == 20


def test_separate_modes_are_weighed_or_else_distrusted():
    with pm.Model() as model:
        x = pm.Normal("x")
        pm.Normal("y", x**2, 0.01, observed=1.0)
    weighed = fit(model, chains=12, draws=200, tune=300)
    assert weighed.attrs["trusted"], weighed.attrs["reason"]
    assert float((weighed["posterior"]["x"] > 0).mean()) == pytest.approx(0.5, abs=0.02)
    result = fit(model, chains=12, draws=200, tune=300, method="nuts")
    assert not result.attrs["trusted"]
    assert 'disagree about "x"' in result.attrs["reason"]


@pytest.mark.slow
def test_divergences_are_overcome_or_else_distrusted():
    with pm.Model() as model:
        x = pm.Normal("x")
        pm.Potential("cliff", pm.math.switch(x > 0.5, -1e5, 0))
    overcome = fit(model, draws=300, tune=300)
    assert overcome.attrs["trusted"], overcome.attrs["reason"]
    mean = stats.truncnorm.mean(-np.inf, 0.5)
    assert float(overcome["posterior"]["x"].mean()) == pytest.approx(mean, abs=0.03)
    result = fit(model, draws=300, tune=300, method="nuts")
    assert "diverged" in result.attrs["reason"]


def test_discrete_unknowns():
    with pm.Model() as model:
        flawed = pm.Bernoulli("flawed", 0.3)
        pm.Normal("y", 1.0 * flawed, 1, observed=1.2)
    odds = 0.3 * stats.norm.pdf(0.2) / (0.7 * stats.norm.pdf(1.2))
    share = float(fit(model)["posterior"]["flawed"].mean())
    assert share == pytest.approx(odds / (1 + odds), abs=0.04)


def test_a_flat_prior_fits_without_prior_draws():
    with pm.Model() as model:
        pm.Normal("y", pm.Flat("mu"), 1, observed=Y)
    with pytest.warns(UserWarning, match="no prior draws"):
        result = fit(model)
    assert float(result["posterior"]["mu"].mean()) == pytest.approx(Y.mean(), abs=0.05)


def test_impossible_data_are_refused():
    with pm.Model() as model:
        pm.Exponential("y", pm.LogNormal("rate"), observed=-1.0)
    with pytest.raises(InputError, match="no probability"):
        fit(model)


def test_a_discrete_unknown_that_chains_cannot_move_is_weighed_or_else_distrusted():
    with pm.Model() as model:
        capacity = pm.Normal("capacity", 10 - 5 * pm.Bernoulli("flawed", 0.5), 0.3)
        pm.Normal("y", capacity, 5, observed=[7.5])
    weighed = fit(model, draws=300, tune=200)
    assert weighed.attrs["trusted"], weighed.attrs["reason"]
    assert float(weighed["posterior"]["flawed"].mean()) == pytest.approx(0.5, abs=0.03)
    result = fit(model, draws=300, tune=200, method="nuts")
    assert not result.attrs["trusted"]
    assert not result["posterior"].isel(draw=[0]).attrs["trusted"]


@pytest.mark.slow
def test_threads_that_fit_at_once_leave_the_global_settings_as_they_were():
    def settings():
        flags = ("mode", "cxx", "linker", "optimizer", "on_opt_error")
        threads = {pool["filepath"]: pool["num_threads"] for pool in threadpool_info()}
        return [str(getattr(pytensor.config, flag)) for flag in flags], threads

    def fit(centre):
        with pm.Model() as model:
            pm.Normal("y", pm.Normal("mean", 0, 100), 1, observed=pm.Data("seen", [centre] * 4))
        fitted = inference.fit(model, random_seed=1, progressbar=False)
        return float(fitted["posterior"]["mean"].mean())

    fit(0.0)  # loads every library that has threads of its own
    before, centres = settings(), [1.0, 2.0, 3.0, 4.0, 5.0, 6.0]
    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(fit, centres)) == pytest.approx(centres, abs=0.05)
    assert settings() == before
