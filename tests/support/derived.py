"""Graphs with an uncertain `scale` and a `pm.Data` called `im`, and their exact fragilities.

Each function returns the model, and the probability of failure as a function of the two, from a
closed form or by SciPy's quadrature.
"""

from itertools import pairwise

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import integrate, stats

GRAPHS = {}


def graph(margin):
    """`margin` takes the two tensors and returns g, and the exact fragility."""

    def build():
        with pm.Model() as model:
            g, exact = margin(pm.LogNormal("scale", 0, 0.4), pm.Data("im", 0.5))
            pm.Deterministic("g", g)
        return model, exact

    GRAPHS[margin.__name__] = build
    return build


def mean_over(law, function):
    """The mean of a function of a variable, with its quantiles as the breaks."""
    breaks = law.ppf(stats.norm.cdf(np.arange(-7, 7.5)))
    return sum(
        integrate.fixed_quad(lambda x: function(x) * law.pdf(x), low, high, n=40)[0]
        for low, high in pairwise(breaks)
    )


@graph
def lognormal(scale, im):
    g = pm.LogNormal("capacity", pt.log(scale), 0.3) - im * pm.LogNormal("response", 0, 0.2) ** 2
    return g, lambda s, x: stats.norm.cdf(np.log(x / s) / 0.5)


@graph
def linear_in_a_vector(scale, im):
    covariance = 0.01 * (np.eye(3) + 1)
    g = pm.MvNormal("parts", scale * np.ones(3), covariance).mean() - im * pm.Normal("load", 1, 0.2)
    return g, lambda s, x: stats.norm.cdf((x - s) / np.sqrt(covariance.sum() / 9 + 0.04 * x**2))


@graph
def weibull_and_uniform(scale, im):
    g = pm.Weibull("capacity", 4, scale) - im * pm.Uniform("response", 0.8, 1.3)
    law = stats.uniform(0.8, 0.5)
    return g, lambda s, x: mean_over(law, lambda r: stats.weibull_min.cdf(x * r, 4, scale=s))


@graph
def lognormal_and_gumbel(scale, im):
    g = pm.LogNormal("capacity", pt.log(scale), 0.1) - im * pm.Gumbel("load", 0.9, 0.2)
    law = stats.lognorm(0.1)
    return g, lambda s, x: mean_over(law, lambda c: stats.gumbel_r.sf(s * c / x, 0.9, 0.2))


@graph
def gamma_of_uncertain_shape(scale, im):
    g = pm.Gamma("capacity", 9 * scale, 9) - im
    return g, lambda s, x: stats.gamma.cdf(x, 9 * s, scale=1 / 9)


@graph
def series(scale, im):
    first, second = pm.Weibull("bolt", 5, 1.2 * scale), pm.LogNormal("weld", pt.log(scale), 0.3)

    def exact(s, x):
        each = stats.weibull_min.cdf(x, 5, scale=1.2 * s), stats.lognorm.cdf(x, 0.3, scale=s)
        return each[0] + each[1] - each[0] * each[1]

    return pt.minimum(first - im, 100 * (second - im)), exact


@graph
def two_sided(scale, im):
    g = 0.7 * scale - im * pt.abs(pm.Normal("sway", 0.3, 1))
    return g, lambda s, x: stats.foldnorm.sf(0.7 * s / x, 0.3)


@graph
def flawed(scale, im):
    """The chance of a flaw depends on the uncertain variable too."""
    flaw = pm.Bernoulli("flaw", 0.1 / (1 + scale))
    g = pm.LogNormal("capacity", pt.log(scale), 0.3) * (1 - 0.5 * flaw) - im

    def exact(s, x):
        sound, weak = (stats.lognorm.cdf(x, 0.3, scale=own) for own in (s, s / 2))
        return sound + 0.1 / (1 + s) * (weak - sound)

    return g, exact


@graph
def many_strands(scale, im):
    g = scale * pm.Exponential("strands", 1, shape=12).mean() - im
    return g, lambda s, x: stats.gamma.cdf(12 * x / s, 12)


@graph
def with_no_map(scale, im):
    g = pm.LogNormal("capacity", pt.log(scale), 0.4) - im * (1 + pm.VonMises("angle", 0, 4) / 8)
    law = stats.vonmises(4)
    return g, lambda s, x: mean_over(
        law, lambda a: stats.lognorm.cdf(x * (1 + a / 8), 0.4, scale=s)
    )
