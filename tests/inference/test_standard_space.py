"""Maps from a standard normal, against SciPy's distributions and PyMC's own draws."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from fragilis import inference, models
from fragilis.data import InputError
from fragilis.inference.internals import interpreted
from fragilis.inference.reliability.problem import Problem
from scipy import special, stats

U = np.array([-7.5, -5, -1.3, 0.2, 2, 5, 7.5])


def state_of(define):
    with pm.Model() as model:
        pm.Deterministic("g", 1.0 * define())
    return Problem(model, "g", 0).state()


CONTINUOUS = [
    (pm.Normal, (1, 2), stats.norm(1, 2)),
    (pm.LogNormal, (1, 0.5), stats.lognorm(0.5, scale=np.e)),
    (pm.HalfNormal, (2,), stats.halfnorm(scale=2)),
    (pm.Uniform, (0, 3), stats.uniform(0, 3)),
    (pm.Triangular, (0, 4, 1), stats.triang(0.25, 0, 4)),
    (pm.Exponential, (2,), stats.expon(scale=0.5)),
    (pm.Gumbel, (1, 2), stats.gumbel_r(1, 2)),
    (pm.Weibull, (3, 2), stats.weibull_min(3, scale=2)),
    (pm.Pareto, (3, 2), stats.pareto(3, scale=2)),
    (pm.Logistic, (1, 2), stats.logistic(1, 2)),
    (pm.Laplace, (1, 2), stats.laplace(1, 2)),
    (pm.Cauchy, (1, 2), stats.cauchy(1, 2)),
    (pm.HalfCauchy, (2,), stats.halfcauchy(scale=2)),
    (pm.Gamma, (3, 2), stats.gamma(3, scale=0.5)),
    (pm.InverseGamma, (3, 2), stats.invgamma(3, scale=2)),
    (pm.Beta, (2, 5), stats.beta(2, 5)),
    (pm.StudentT, (5,), stats.t(5)),
    (pm.Wald, (2, 8), stats.invgauss(0.25, scale=8)),
]


@pytest.mark.slow
@pytest.mark.parametrize(("family", "parameters", "law"), CONTINUOUS)
def test_far_tails_and_derivatives(family, parameters, law):
    state = state_of(lambda: family("x", *parameters))
    x, slope = state.gradients(U[:, None])
    exact = np.where(U < 0, law.ppf(special.ndtr(U)), law.isf(special.ndtr(-U)))
    np.testing.assert_allclose(
        x, exact, rtol=1e-7, atol=1e-15 * (family in (pm.HalfNormal, pm.HalfCauchy))
    )
    inner = slice(1, -1)
    np.testing.assert_allclose(slope[inner, 0], (stats.norm.pdf(U) / law.pdf(x))[inner], rtol=1e-5)
    around = state.gradients(np.array([[1.999], [2.001]]))[1]
    assert state.hessian(np.array([2.0])).item() == pytest.approx(
        np.diff(around[:, 0]).item() / 0.002, rel=1e-4, abs=1e-8
    )


@pytest.mark.parametrize(
    ("family", "parameters", "law"),
    [
        (pm.Bernoulli, (1e-9,), stats.bernoulli(1e-9)),
        (pm.Binomial, (40, 0.25), stats.binom(40, 0.25)),
        (pm.Poisson, (30,), stats.poisson(30)),
        (pm.Geometric, (0.25,), stats.geom(0.25)),
        (pm.NegativeBinomial, (6, 2), stats.nbinom(2, 0.25)),
        (pm.DiscreteUniform, (2, 9), stats.randint(2, 10)),
    ],
)
def test_discrete_quantiles(family, parameters, law):
    x = state_of(lambda: family("x", *parameters))(U[:, None])
    assert (law.cdf(x - 1) <= special.ndtr(U)).all()
    assert (law.sf(x) <= special.ndtr(-U)).all()
    assert (law.sf(x - 1) >= special.ndtr(-U)).all()
    assert (law.cdf(x) >= special.ndtr(U)).all()


def test_truncation_far_out_in_a_tail():
    x = state_of(lambda: pm.TruncatedNormal("x", 1, 2, lower=21))(U[:, None])
    np.testing.assert_allclose(stats.truncnorm(10, np.inf, 1, 2).sf(x), special.ndtr(-U), rtol=1e-8)
    x = state_of(lambda: pm.Truncated("x", pm.Exponential.dist(1), lower=50))(U[:, None])
    np.testing.assert_allclose(x, 50 - special.log_ndtr(-U), rtol=1e-10)


COMPOSITES = {
    "truncated gamma": lambda: pm.Truncated("x", pm.Gamma.dist(2, 1), lower=1, upper=4),
    "truncated weibull": lambda: pm.Truncated("x", pm.Weibull.dist(2, 3), upper=3),
    "truncated count": lambda: pm.Truncated("x", pm.Poisson.dist(3), lower=2, upper=5),
    "censored": lambda: pm.Censored("x", pm.Normal.dist(), lower=-0.5, upper=1),
    "mixture": lambda: pm.Mixture("x", [0.3, 0.7], [pm.Normal.dist(), pm.Gumbel.dist(4, 1)]),
    "normal mixture": lambda: pm.NormalMixture(
        "x", [0.2, 0.8], mu=[0, 5], sigma=[1, 2], shape=2
    ).sum(),
    "custom graph": lambda: pm.CustomDist(
        "x", 2.0, dist=lambda a, size: pm.Normal.dist(a, size=size) ** 2
    ),
    "logit normal": lambda: pm.LogitNormal("x", 1, 1),
    "kumaraswamy": lambda: pm.Kumaraswamy("x", 2, 3),
    "moyal": lambda: pm.Moyal("x", 1, 2),
    "half t": lambda: pm.HalfStudentT("x", 4, 2),
    "random rate": lambda: pm.Poisson("x", pm.Gamma("rate", 3, 0.5)),
    "random shape": lambda: pm.Gamma("x", pm.Uniform("k", 1, 5), 1),
    "random table": lambda: pm.Normal("x", [0, 5, 9])[pm.Categorical("k", [0.2, 0.3, 0.5])],
    "several picks": lambda: pt.constant([0.0, 1, 5])[
        pm.Categorical("k", [0.2, 0.3, 0.5], shape=3)
    ].sum(),
    "matrix": lambda: pm.Normal("x", pm.Normal("m", shape=3), [[1], [2]]).max(axis=1).min(),
    "cholesky": lambda: pm.MvNormal(
        "x", [0, 1], chol=np.array([[1, 0], [0.8, 0.6]]), shape=(2, 2)
    ).prod(),
    "sized by data": lambda: pm.Gumbel("x", pm.Data("mu", np.arange(4.0)), 1).max(),
    "copula by icdf": lambda: pm.icdf(
        pm.Exponential.dist(1), pm.math.invprobit(pm.MvNormal("z", [0, 0], [[1, 0.7], [0.7, 1]]))
    ).sum(),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", COMPOSITES)
def test_composite_variables_follow_the_model(name):
    state = state_of(COMPOSITES[name])
    mapped = state(np.random.default_rng(0).standard_normal((20_000, state.dimension)))
    with interpreted():
        drawn = pm.draw(state.functions.model["g"], 2000, random_seed=0)
    assert stats.ks_2samp(mapped, drawn).statistic < 0.05


def test_machine_code_agrees_with_numpy():
    state = state_of(
        lambda: (pm.Weibull("r", 3, 4, shape=2) - pm.Gumbel("s", pm.Data("mu", 1.0), 1)).min()
    )
    u = np.random.default_rng(0).normal(0, 3, (500, 3))
    (compiled,) = state.functions.machine_code(state.columns(u), *state.data)
    np.testing.assert_allclose(compiled, state(u), rtol=1e-9)


@pytest.mark.parametrize("family", ["normal", "lognormal", "gumbel", "weibull", "gamma", "uniform"])
@pytest.mark.parametrize("cov", [0.02, 0.3, 1.5])
def test_mean_and_cov_by_quadrature(family, cov):
    u = np.linspace(-9, 9, 721)
    x, mass = (
        state_of(lambda: models.from_mean_cov("x", family, 7, cov))(u[:, None]),
        stats.norm.pdf(u) * 0.025,
    )
    assert x @ mass == pytest.approx(7, rel=1e-6)
    assert np.sqrt((x - 7) ** 2 @ mass) == pytest.approx(7 * cov, rel=1e-5)


def test_median_and_dispersion():
    x = state_of(lambda: models.from_median_dispersion("x", 3, 0.4))(U[:, None])
    np.testing.assert_allclose(x, 3 * np.exp(0.4 * U))


def test_bad_constructors():
    with pm.Model():
        with pytest.raises(InputError, match='Did you mean "gumbel"'):
            models.from_mean_cov("x", "gumble", 1, 0.1)
        with pytest.raises(InputError, match="COV"):
            models.from_mean_cov("x", "normal", 1, -0.1)
        with pytest.raises(InputError, match="positive definite"):
            inference.gaussian_copula("z", dict.fromkeys("abc", pm.Normal.dist()), -0.9)
