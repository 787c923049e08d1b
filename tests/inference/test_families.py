"""Every family, plain and truncated, in both tails against SciPy."""

import numpy as np
import pymc as pm
import pytest
from fragilis import inference
from fragilis.inference.reliability.problem import Problem
from fragilis.inference.standard_space import families, tails
from scipy import special, stats


class Kumaraswamy:
    """With a = 2 and b = 3: its square is a beta variable."""

    square = stats.beta(1, 3)

    def __getattr__(self, name):
        method = getattr(self.square, name)
        return lambda v: method(v**2) if name in ("cdf", "sf") else np.sqrt(method(v))


class HalfT:
    """With 4 degrees of freedom and scale 2: its square follows Fisher's distribution."""

    def cdf(self, x):
        return stats.f(1, 4).cdf((x / 2) ** 2)

    def sf(self, x):
        return 2 * stats.t(4).sf(x / 2)

    def ppf(self, p):
        return 2 * np.sqrt(stats.f(1, 4).ppf(p))

    def isf(self, q):
        return 2 * stats.t(4).isf(q / 2)


CONTINUOUS = {
    "normal": (lambda: pm.Normal.dist(1, 2), stats.norm(1, 2)),
    "lognormal": (lambda: pm.LogNormal.dist(1, 0.5), stats.lognorm(0.5, scale=np.e)),
    "halfnormal": (lambda: pm.HalfNormal.dist(2), stats.halfnorm(scale=2)),
    "truncated_normal": (
        lambda: pm.TruncatedNormal.dist(1, 2, lower=0),
        stats.truncnorm(-0.5, np.inf, 1, 2),
    ),
    "uniform": (lambda: pm.Uniform.dist(0, 3), stats.uniform(0, 3)),
    "triangular": (lambda: pm.Triangular.dist(0, 4, 1), stats.triang(0.25, 0, 4)),
    "exponential": (lambda: pm.Exponential.dist(2), stats.expon(scale=0.5)),
    "gumbel": (lambda: pm.Gumbel.dist(1, 2), stats.gumbel_r(1, 2)),
    "weibull": (lambda: pm.Weibull.dist(3, 2), stats.weibull_min(3, scale=2)),
    "pareto": (lambda: pm.Pareto.dist(3, 2), stats.pareto(3, scale=2)),
    "logistic": (lambda: pm.Logistic.dist(1, 2), stats.logistic(1, 2)),
    "laplace": (lambda: pm.Laplace.dist(1, 2), stats.laplace(1, 2)),
    "cauchy": (lambda: pm.Cauchy.dist(1, 2), stats.cauchy(1, 2)),
    "halfcauchy": (lambda: pm.HalfCauchy.dist(2), stats.halfcauchy(scale=2)),
    "kumaraswamy": (lambda: pm.Kumaraswamy.dist(2, 3), Kumaraswamy()),
    "moyal": (lambda: pm.Moyal.dist(1, 2), stats.moyal(1, 2)),
    "gamma": (lambda: pm.Gamma.dist(3, 2), stats.gamma(3, scale=0.5)),
    "chi-squared": (lambda: pm.ChiSquared.dist(5), stats.chi2(5)),
    "invgamma": (lambda: pm.InverseGamma.dist(3, 2), stats.invgamma(3, scale=2)),
    "beta": (lambda: pm.Beta.dist(2, 5), stats.beta(2, 5)),
    "t": (lambda: pm.StudentT.dist(5, mu=1, sigma=2), stats.t(5, 1, 2)),
    "halfstudentt": (lambda: pm.HalfStudentT.dist(4, 2), HalfT()),
    "wald": (lambda: pm.Wald.dist(100, 400), stats.invgauss(0.25, scale=400)),
    "shifted wald": (lambda: pm.Wald.dist(2, 8, alpha=3), stats.invgauss(0.25, 3, 8)),
}
DISCRETE = {
    "bernoulli": (lambda: pm.Bernoulli.dist(0.25), stats.bernoulli(0.25)),
    "categorical": (
        lambda: pm.Categorical.dist([0.125, 0.25, 0.5, 0.125]),
        stats.rv_discrete(values=(range(4), [0.125, 0.25, 0.5, 0.125])),
    ),
    "discrete_uniform": (lambda: pm.DiscreteUniform.dist(2, 9), stats.randint(2, 10)),
    "geometric": (lambda: pm.Geometric.dist(0.25), stats.geom(0.25)),
    "poisson": (lambda: pm.Poisson.dist(30), stats.poisson(30)),
    "binomial": (lambda: pm.Binomial.dist(60, 0.25), stats.binom(60, 0.25)),
    "negative_binomial": (lambda: pm.NegativeBinomial.dist(6, 2), stats.nbinom(2, 0.25)),
}
U = np.array([-4.5, -1.3, 0.2, 2, 4.5])


def values_at(distribution, u):
    with pm.Model() as model:
        pm.Deterministic("g", 1.0 * model.register_rv(distribution, "x"))
    return Problem(model, "g", 0).state()(u[:, None])


def test_every_family_is_listed_here():
    scalar = families._FAMILIES.keys() - {"multivariate_normal"}
    assert scalar == tails.TAILS.keys()
    assert scalar <= {*CONTINUOUS, *DISCRETE}


@pytest.mark.parametrize("name", CONTINUOUS)
def test_a_continuous_family_plain_and_truncated(name):
    make, law = CONTINUOUS[name]
    far = np.array([-6.0, 6.0])
    low, high = values_at(make(), far)
    assert [law.cdf(low), law.sf(high)] == pytest.approx([special.ndtr(-6)] * 2, rel=1e-5, abs=0)

    below, above = special.ndtr(U), special.ndtr(-U)
    x = values_at(pm.Truncated.dist(make(), lower=law.isf(1e-5)), U)
    np.testing.assert_allclose(law.sf(x), 1e-5 * above, rtol=1e-4)
    x = values_at(pm.Truncated.dist(make(), upper=law.ppf(1e-5)), U)
    np.testing.assert_allclose(law.cdf(x), 1e-5 * below, rtol=1e-4)
    x = values_at(pm.Truncated.dist(make(), lower=law.ppf(0.3), upper=law.isf(1e-9)), U)
    np.testing.assert_allclose(law.cdf(x) - 0.3, (0.7 - 1e-9) * below, rtol=1e-4)
    np.testing.assert_allclose(law.sf(x) - 1e-9, (0.7 - 1e-9) * above, rtol=1e-4)


@pytest.mark.parametrize("name", DISCRETE)
def test_a_discrete_family_plain_and_truncated(name):
    make, law = DISCRETE[name]
    counts = np.arange(400)
    cuts = [(None, None), (law.isf(1e-7), None), (None, law.ppf(1e-7)), law.ppf([0.3, 0.9])]
    for lower, upper in cuts:
        inside = (counts >= (lower or 0)) & (counts <= (np.inf if upper is None else upper))
        mass = law.pmf(counts) * inside
        expected = np.searchsorted(np.cumsum(mass) / mass.sum(), special.ndtr(U))
        bounds = {"lower": lower, "upper": upper}
        bounds = {side: int(bound) for side, bound in bounds.items() if bound is not None}
        if name == "categorical" and not bounds:
            continue  # its plain map moves rare categories outward, and has a test of its own
        distribution = pm.Truncated.dist(make(), **bounds) if bounds else make()
        np.testing.assert_array_equal(values_at(distribution, U), expected)


def test_a_truncated_wald_variable():
    with pm.Model() as model:
        pm.Deterministic("g", 450 - pm.Truncated("load", pm.Wald.dist(100, 400), lower=80))
    result = inference.failure_probability(model, random_seed=0)
    law = stats.invgauss(0.25, scale=400)
    assert result.attrs["trusted"]
    assert float(result["pf"]) == pytest.approx(law.sf(450) / law.sf(80), rel=0.03)


def test_the_density_of_a_truncated_wald_variable_is_right_for_a_fit():
    law = stats.invgauss(0.25, scale=400)
    found = pm.logp(pm.Truncated.dist(pm.Wald.dist(100, 400), lower=80), 120.0).eval(
        mode="FAST_COMPILE"
    )
    assert found == pytest.approx(law.logpdf(120) - law.logsf(80))
