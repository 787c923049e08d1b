import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from fragilis import models
from fragilis.data import InputError
from fragilis.inference.internals import interpreted
from fragilis.models.fragility.condense import condense
from fragilis.models.normal import log_between, log_cdf
from scipy import special, stats


@pytest.fixture(autouse=True)
def _no_compiling():
    with interpreted():
        yield


def evaluate(model, seed, scale=1.0):
    """The log-likelihood and the named outputs at a random point."""
    rng = np.random.default_rng(seed)
    point = {k: scale * rng.normal(size=v.shape) for k, v in model.initial_point().items()}
    outputs = [model.observedlogp, *model.replace_rvs_by_values(model.deterministics)]
    values = model.compile_fn(outputs, inputs=model.value_vars, on_unused_input="ignore")(point)
    return values[0], {d.name: v for d, v in zip(model.deterministics, values[1:], strict=True)}


@pytest.mark.parametrize("mode", ["NUMBA", "FAST_COMPILE"])
def test_normal_tails_and_their_gradients(mode):
    z = pt.dvector()
    outputs = [log_cdf(z), pt.grad(log_cdf(z).sum(), z), log_between(z, z + 0.5)]
    points = np.r_[-np.geomspace(1e4, 1e-3, 60), 0, np.geomspace(1e-3, 1e4, 60)]
    value, slope, between = pytensor.function([z], outputs, mode=mode)(points)
    np.testing.assert_allclose(value, special.log_ndtr(points), rtol=1e-11, atol=1e-15)
    ratio = np.sqrt(2 / np.pi) / special.erfcx(-points / np.sqrt(2))
    np.testing.assert_allclose(slope, ratio, rtol=1e-6, atol=1e-300)
    exact = stats.norm.logpdf(points) - stats.truncnorm.logpdf(points, points, points + 0.5)
    np.testing.assert_allclose(between, exact, rtol=1e-8)


RNG = np.random.default_rng(5)
IM, GROUP = RNG.lognormal(-1, 0.6, 40), RNG.integers(3, size=40)


@pytest.mark.parametrize("pooling", ["partial", "none"])
class TestLikelihoodsAgainstScipy:
    def test_stripes(self, pooling):
        failures = np.arange(40) % 7
        logp, at = evaluate(models.stripes(IM, failures, 9, group=GROUP, pooling=pooling), 1, 0.3)
        p = stats.lognorm.cdf(IM, at["dispersion"][GROUP], scale=at["median"][GROUP])
        assert logp == pytest.approx(stats.binom.logpmf(failures, 9, p).sum(), rel=1e-6)

    def test_damage_states(self, pooling):
        damage = np.arange(40) % 4
        logp, at = evaluate(models.damage_states(IM, damage, group=GROUP, pooling=pooling), 2, 0.3)
        past = stats.lognorm.cdf(IM, at["dispersion"][GROUP], scale=at["median"][GROUP].T)
        shares = -np.diff(np.vstack([np.ones(40), past, np.zeros(40)]), axis=0)
        assert logp == pytest.approx(np.log(shares[damage, range(40)]).sum(), rel=1e-6)

    def test_capacities(self, pooling):
        failed = np.arange(40) % 3 > 0
        logp, at = evaluate(models.capacities(IM, failed, group=GROUP, pooling=pooling), 3)
        law = stats.norm(np.log(at["median"][GROUP]), at["dispersion"][GROUP])
        exact = np.where(failed, law.logpdf(np.log(IM)), law.logsf(np.log(IM)))
        assert logp == pytest.approx(exact.sum(), rel=1e-6)

    def test_cloud(self, pooling):
        demand = np.where(np.arange(40) % 5 == 0, np.inf, 2 * IM[::-1])
        options = {"lower_cutoff": 0.4, "censor": 1.2, "group": GROUP, "pooling": pooling}
        logp, at = evaluate(models.cloud(IM, demand, [0.5, 1], **options), 4, 0.3)
        law = stats.norm(
            at["intercept"][GROUP] + at["slope"][GROUP] * np.log(IM), at["sigma"][GROUP]
        )
        exact = np.where(demand >= 1.2, law.logsf(np.log(1.2)), law.logpdf(np.log(demand)))
        fell = np.isinf(demand)
        z = np.log(IM / at["collapse_median"][GROUP]) / at["collapse_dispersion"][GROUP]
        total = exact[~fell & (demand >= 0.4)].sum() + special.log_ndtr(np.where(fell, z, -z)).sum()
        assert logp == pytest.approx(total, rel=1e-6)
        at_median = at["intercept"][:, None] + at["slope"][:, None] * np.log(at["median"])
        np.testing.assert_allclose(np.exp(at_median), [[0.5, 1]] * 3)
        np.testing.assert_allclose(at["dispersion"], at["sigma"] / at["slope"])


def test_curves_never_cross_and_the_likelihood_stays_finite():
    model = models.damage_states(np.geomspace(1e-6, 1e6, 40), np.arange(40) % 5, group=GROUP)
    for seed in range(5):
        logp, at = evaluate(model, seed, 2.0)
        assert np.isfinite(logp)
        assert (np.diff(at["median"], axis=1) > 0).all()


@pytest.mark.parametrize("pooling", ["partial", "none"])
@pytest.mark.parametrize(
    ("prior", "centre", "spread"),
    [(None, np.exp(np.log(IM).mean()), 2.0), (models.FragilityPrior([1, 2, 4], 0.3), 2.0, 0.3)],
)
def test_the_prior_is_the_one_stated_whatever_the_coordinates(pooling, prior, centre, spread):
    damage = np.where(GROUP == 0, 0, np.arange(40) % 4)
    model = models.damage_states(IM, damage, group=GROUP, pooling=pooling, prior=prior)
    median, dispersion = pm.draw([model["median"], model["dispersion"]], 3000, random_seed=1)
    level = np.log(median).mean(axis=2)
    np.testing.assert_allclose(level.mean(axis=0), np.log(centre), atol=4 * spread / 3000**0.5)
    np.testing.assert_allclose(level.std(axis=0), spread, rtol=0.07)
    np.testing.assert_allclose(np.log(dispersion).std(axis=0), 0.8, rtol=0.07)
    shared = np.corrcoef(level.T)[0, 1]
    assert shared > 0.4 if pooling == "partial" else abs(shared) < 0.08


@pytest.mark.parametrize("dispersion", [0.02, 0.1, 0.5, 1.5])
def test_condensing_leaves_the_posterior_where_it_was(dispersion):
    rng = np.random.default_rng(0)
    x = rng.uniform(-4, 4, 60_000)
    state = np.digitize(x + dispersion * rng.normal(size=len(x)), [-1, 0.5])
    nodes, _, states, weights, _ = condense(x, np.zeros(len(x), int), state)
    assert len(nodes) < len(x) / 50
    assert weights.sum() == pytest.approx(len(x))

    def logp(x, state, weight, step):
        cuts = np.r_[-np.inf, np.array([-1, 0.5]) + dispersion * step[:2], np.inf]
        lower, upper = (np.array([cuts[state], cuts[state + 1]]) - x) / dispersion / np.exp(step[2])
        return (weight * np.log(special.ndtr(upper) - special.ndtr(lower))).sum()

    # Over a few posterior standard deviations, the error must be constant to well under one.
    steps = rng.normal(size=(8, 3)) * 3 / np.sqrt(len(x) * dispersion / 4)
    errors = [logp(nodes, states, weights, step) - logp(x, state, 1, step) for step in steps]
    assert np.ptp(errors) < 0.1


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: models.stripes([1, 2], [3, 0], 2), "Entry 0.*more failures"),
        (lambda: models.stripes([1, 2], [0.5, 0], 2), "whole number"),
        (lambda: models.stripes([1, 2], [0], 2), "one value for each row"),
        (lambda: models.damage_states([1, 0], [0, 1]), "Entry 1.*intensity 0"),
        (lambda: models.damage_states([1, np.nan], [0, 1]), "missing"),
        (lambda: models.damage_states([1, 2], [0, 2], states=["a"]), "from 0 to 1"),
        (lambda: models.capacities([1, 2], group=["a", None]), "group is missing"),
        (lambda: models.capacities([1, 2], pooling="full"), "pooling"),
        (lambda: models.capacities([1, 2], prior=models.FragilityPrior([1, 2], 1)), "1 here"),
        (lambda: models.cloud([1, 2], [1, 2], [2, 1]), "rising"),
        (lambda: models.cloud([1, 2], [0, 2], [1]), "cut-off"),
        (lambda: models.FragilityPrior(median=1), "both"),
        (lambda: models.FragilityPrior(dispersion=0), "positive"),
    ],
)
def test_bad_arrays_are_refused(build, message):
    with pytest.raises(InputError, match=message):
        build()
