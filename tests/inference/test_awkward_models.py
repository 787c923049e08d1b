"""Models on which a search in standard normal space could go wrong without knowing it."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
import xarray as xr
from fragilis import inference
from fragilis.data import InputError
from margins import graph, solve
from scipy import stats

COUNTS = np.arange(1, 6)


@pytest.mark.parametrize(
    "total",
    [
        lambda n: pm.Normal("x", shape=(n,)).sum(),
        lambda n: pm.Normal("x", pt.zeros(n)).sum(),
        lambda n: pm.Normal("x", shape=5)[:n].sum(),
        lambda n: pm.Normal("x", shape=5)[pt.arange(5) < n].sum(),
        lambda n: pm.Normal("x", shape=5)[pt.arange(n)].sum(),
        lambda n: pm.Censored("x", pm.Normal.dist(), -20, 20, shape=(n,)).sum(),
    ],
)
def test_a_random_number_of_loads_is_simulated(total):
    with pytest.warns(UserWarning, match="plain simulation"):
        found = solve(graph(lambda: 3 - total(pm.DiscreteUniform("n", 1, 5))), target_cov=0.05)
    exact = stats.norm.sf(3 / np.sqrt(COUNTS)).mean()
    assert abs(found["pf"] / exact - 1) < 4 * found["cov"] <= 0.2


def test_a_size_taken_from_another_variables_shape_is_fixed():
    def margin():
        x = pm.Normal("x", pm.Data("means", np.zeros(2)))
        return 10 - (x + pm.Normal("y", shape=x.shape)).sum()

    assert float(solve(graph(margin))["pf"]) == pytest.approx(stats.norm.sf(5), rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_a_rare_category_counts_wherever_it_is_listed(seed):
    rng = np.random.default_rng(seed)
    p = np.r_[0.7, 0.3, 10 ** rng.uniform(-7, -4, 3)]
    index, order = np.r_[6, 6, rng.uniform(1, 4, 3)], rng.permutation(5)
    p, index = p[order] / p.sum(), index[order]

    def margin():
        if seed % 2:
            return pm.NormalMixture("x", p, mu=index, sigma=1)
        return pt.as_tensor(index)[pm.Categorical("c", p)] - pm.Normal("x", shape=4).sum() / 2

    found = solve(graph(margin))
    assert found.attrs["trusted"], found.attrs["reason"]
    assert float(found["pf"]) == pytest.approx(p @ stats.norm.sf(index), rel=0.05)


@pytest.mark.slow
def test_categories_with_random_weights():
    def margin():
        rare = pm.Uniform("rare", 0, 0.002)
        return pm.Categorical("c", pt.stack([0.5, rare, 0.5 - rare]), shape=2) % 2 @ -np.ones(2) + 1

    assert float(solve(graph(margin))["pf"]) == pytest.approx(0.002 - 0.002**2 / 3, rel=0.05)


def test_a_margin_that_is_a_count():
    found = solve(graph(lambda: 4 - pm.Bernoulli("x", 0.01, shape=6).sum()))
    assert float(found["pf"]) == pytest.approx(stats.binom.sf(3, 6, 0.01), rel=0.05)


@pytest.mark.parametrize("fitted", [False, True])
def test_a_state_too_rare_to_be_drawn_counts_in_the_mean(fitted):
    model = graph(lambda: pm.Normal("m", 6, 1e-3) - pm.Normal("x", 5 * pm.Bernoulli("b", 1e-6)))
    posterior = xr.Dataset({"m": (("chain", "draw"), np.full((1, 20), 6.0))}) if fitted else None
    found = solve(model, epistemic=["b"], draws=20, posterior=posterior)
    assert found.attrs["trusted"], found.attrs["reason"]
    exact = 1e-6 * stats.norm.sf(1) + stats.norm.sf(6)
    assert float(found["predictive_pf"]) == pytest.approx(exact, rel=0.05)


def test_a_copulas_marginals_are_checked_like_any_variable():
    def margin(scale):
        marginals = {"a": pm.Normal.dist(10, scale), "b": pm.Normal.dist()}
        return pt.sub(*inference.gaussian_copula("z", marginals, 0.5))

    with pytest.raises(InputError, match="impossible parameters"):
        graph(lambda: margin(-1))
    assert "NaN" in solve(graph(lambda: margin(pm.Normal("s", 1, 0.5)))).attrs["reason"]


def test_a_constraint_that_only_a_fit_honours_is_distrusted():
    transforms = pm.distributions.transforms
    ordered = graph(lambda: 1.5 - pm.Normal("x", shape=2, transform=transforms.ordered)[1])
    for found in (solve(ordered), solve(ordered, epistemic="x"), inference.design_points(ordered)):
        assert "confines" in found.attrs["reason"]
    softplus = graph(lambda: 2 - pm.HalfNormal("x", default_transform=transforms.log_exp_m1))
    assert solve(softplus).attrs["trusted"]


def test_a_posterior_is_matched_by_label_and_to_its_data():
    with pm.Model(coords={"site": ["a", "b"], "floor": [1, 2]}) as model:
        mu = pm.Normal("mu", dims=("site", "floor"))
        pm.Normal("tests", mu[0, 0], observed=[1.0, 2.0])
        pm.Deterministic("g", pm.Normal("r", mu[0, 1]))
    values = np.broadcast_to([[1.0, 2], [3, 4]], (1, 3, 2, 2))
    draws = xr.Dataset({"mu": (("chain", "draw", "site", "floor"), values)}, {"site": ["a", "b"]})
    shuffled = draws.sortby("site", ascending=False).transpose("floor", ...)
    found = solve(model, posterior=shuffled)
    assert float(found["predictive_pf"]) == pytest.approx(stats.norm.sf(2), rel=0.03)
    with pytest.raises(InputError, match="site is"):
        solve(model, posterior=draws.assign_coords(site=["a", "c"]))
    stale = {"posterior": draws, "observed_data": xr.Dataset({"tests": ("test", [1.0, 3.0])})}
    with pytest.warns(UserWarning, match="other values of"):
        solve(model, posterior=xr.DataTree.from_dict(stale))
    doubted = draws.assign_attrs(trusted=0)
    assert not inference.design_points(model, posterior=doubted).attrs["trusted"]
    assert not inference.sobol_indices(model, posterior=doubted, samples=9000).attrs["trusted"]


@pytest.mark.slow
@pytest.mark.parametrize("unit", [1e-3, 10, 1e3])
@pytest.mark.parametrize("parallel", [False, True])
def test_the_units_of_a_systems_members_do_not_matter(unit, parallel):
    def margin():
        x = pm.Normal("x", shape=14 if parallel else 100)
        member = (0.6 - x * np.tile([1, -1], 7)).max() if parallel else 5 - x.sum() / 10
        return pt.minimum(6 - pm.Normal("a"), unit * member)

    found = solve(graph(margin))
    exact = stats.norm.sf(6) + (stats.norm.sf(0.6) ** 14 if parallel else stats.norm.sf(5))
    assert found.attrs["trusted"], found.attrs["reason"]
    assert float(found["pf"]) == pytest.approx(exact, rel=0.05)


def test_sobol_indices_are_of_the_margin_in_its_own_units():
    model = graph(lambda: pt.minimum(3 - pm.Normal("a"), 1e3 * (9 - pm.Normal("b"))))
    found = inference.sobol_indices(model, samples=20_000, random_seed=0)
    assert float(found["total"].sel(variable="b")) == 0


@pytest.mark.filterwarnings("ignore:Importing:DeprecationWarning")
def test_branches_and_tables_that_far_samples_overrun():
    from pytensor.ifelse import ifelse

    branching = graph(lambda: ifelse(pm.Normal("a") > 0, 4 - pm.Normal("b"), 5 - pm.Normal("c")))
    assert float(solve(branching)["pf"]) == pytest.approx(stats.norm.sf([4, 5]).mean(), rel=0.05)
    table = np.linspace(6, 3, 15)
    counted = solve(graph(lambda: pt.as_tensor(table)[pm.Poisson("n", 0.5)] - pm.Normal("x")))
    exact = stats.poisson.pmf(range(15), 0.5) @ stats.norm.sf(table)
    assert float(counted["pf"]) == pytest.approx(exact, rel=0.05)
    short = graph(lambda: pt.as_tensor(table[:2])[pm.Poisson("n", 0.5)] - pm.Normal("x"))
    assert "index" in solve(short).attrs["reason"]


def test_a_singular_covariance_is_simulated():
    model = graph(lambda: 2 - pm.MvNormal("x", [0, 0], np.ones((2, 2)), method="svd").sum())
    with pytest.warns(UserWarning, match="plain simulation"):
        assert float(solve(model)["pf"]) == pytest.approx(stats.norm.sf(1), rel=0.08)


def test_drivers_say_when_a_discrete_state_escapes_them():
    model = graph(lambda: 6 - pm.Normal("a") - 5 * pm.Bernoulli("b", 1e-7))
    assert "no design point" in inference.design_points(model, random_seed=0).attrs["reason"]
    assert "rarer state" in inference.sobol_indices(model, random_seed=0).attrs["reason"]


def test_a_model_that_has_changed_since_the_fit_is_refused():
    with pm.Model() as model:
        mu = pm.Normal("mu", pm.Data("prior", [5.0, 5.0]) + pm.Normal("c"))
        pm.Deterministic("g", (mu - pm.Normal("load")).min())
    rng, dims = np.random.default_rng(0), ("chain", "draw")
    draws = xr.Dataset(
        {"mu": ((*dims, "k"), rng.normal(5, 1, (2, 50, 2))), "c": (dims, rng.normal(size=(2, 50)))}
    )
    with pytest.raises(InputError, match="fixed now"):
        solve(pm.do(model, {"c": -3.0}), posterior=draws)
    apart = (draws + xr.DataArray([0, 9], dims="chain")).assign_attrs(inference_library="pymc")
    assert "R-hat" in inference.design_points(model, posterior=apart).attrs["reason"]
    pm.set_data({"prior": [5.0, 5.0, 2.0]}, model=model)
    with pytest.raises(InputError, match="model's shape"):
        solve(model, posterior=draws)


def test_an_observed_variable_in_g_is_drawn_afresh_aloud():
    with pytest.warns(UserWarning, match="drawn afresh"):
        solve(graph(lambda: 2 - pm.Normal("b", pm.Normal("a", observed=3.0))))


def test_data_that_sizes_a_parameter_cannot_be_swept():
    model = graph(lambda: 12 - pm.Gumbel("r", pt.arange(pm.Data("years", np.int32(1))), 1).max())
    with pytest.raises(InputError, match="sets the size"):
        inference.sweep(model, "g", "years", [1, 50])
