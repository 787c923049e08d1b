"""Models with evidence whose posterior failure probability is known, for tests and benchmarks.

Each function returns the model and the exact probability, from a closed form or by quadrature.
"""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from fragilis import models
from scipy import integrate, special, stats

CASES = {}


def case(function):
    CASES[function.__name__] = function
    return function


def margin(value):
    pm.Deterministic("g", value)


def conjugate(mean, covariance, design, noise, readings):
    """The posterior mean and covariance of normal unknowns that are read through `design`."""
    gain = covariance @ design.T @ np.linalg.inv(design @ covariance @ design.T + noise)
    return mean + gain @ (readings - design @ mean), covariance - gain @ design @ covariance


def average(values, log_weights):
    return float((values * special.softmax(log_weights)).sum())


@case
def one_measurement():
    with pm.Model() as model:
        resistance = pm.LogNormal("resistance", np.log(500), 0.2)
        pm.Normal("reading", pt.log(resistance), 0.15, observed=np.log(520))
        margin(resistance - pm.LogNormal("load", np.log(270), 0.08))
    return model, 4.363e-6


@case
def five_coupons():
    with pm.Model() as model:
        mu, sigma = pm.Normal("mu", 6, 1), pm.LogNormal("sigma", np.log(0.08), 0.5)
        pm.LogNormal("coupons", mu, sigma, observed=[412, 455, 392, 430, 441])
        margin(pm.LogNormal("resistance", mu, sigma) - pm.LogNormal("load", np.log(200), 0.1))
    return model, 7.629e-6


@case
def proof_load():
    with pm.Model() as model:
        resistance = models.from_mean_cov("resistance", "lognormal", 100, 0.15)
        pm.Potential("held", pt.switch(resistance > 90, 0, -np.inf))
        margin(resistance - models.from_mean_cov("load", "gumbel", 40, 0.2))
    return model, 3.991e-5


@case
def hierarchical():
    """A new batch, from eight whose means were read. Given the spread, all else is normal."""
    readings, noise = np.array([10.6, 9.1, 10.2, 11.3, 9.6, 10.1, 8.9, 10.8]), 0.3
    with pm.Model() as model:
        mu, tau = pm.Normal("mu", 10, 2), pm.LogNormal("tau", np.log(0.7), 0.4)
        pm.Normal("readings", pm.Normal("batches", mu, tau, shape=8), noise, observed=readings)
        margin(pm.Normal("new_batch", mu, tau) - pm.Normal("load", 2, 0.5))
    taus = np.geomspace(0.05, 20, 1500)
    logs, each = [], []
    for tau in taus:
        scatter = (tau**2 + noise**2) * np.eye(8)
        prior = stats.norm.logpdf(np.log(tau), np.log(0.7), 0.4)
        logs.append(prior + stats.multivariate_normal.logpdf(readings, np.full(8, 10), scatter + 4))
        mean, variance = conjugate(
            np.array([10]), np.eye(1) * 4, np.ones((8, 1)), scatter, readings
        )
        each.append(special.ndtr((2 - mean[0]) / np.sqrt(variance[0, 0] + tau**2 + 0.25)))
    return model, average(np.array(each), np.array(logs))


@case
def correlated():
    """One member is tested, and the other, which is correlated with it, carries the load."""
    covariance = 0.04 * np.array([[1, 0.8, 0.5], [0.8, 1, 0.8], [0.5, 0.8, 1]])
    with pm.Model() as model:
        logs = pm.MvNormal("logs", np.zeros(3), covariance)
        pm.Normal("reading", logs[0], 0.05, observed=0.1)
        margin(pt.exp(logs[1]) - pm.LogNormal("load", -0.7, 0.06))
    mean, after = conjugate(np.zeros(3), covariance, np.eye(1, 3), 0.05**2 * np.eye(1), [0.1])
    return model, special.ndtr(-(mean[1] + 0.7) / np.sqrt(after[1, 1] + 0.06**2))


@case
def discrete_grade():
    """The steel is of one of three grades. The weakest is too unlikely to be drawn, yet governs."""
    strengths, shares = np.array([235.0, 355.0, 420.0]), np.array([0.1, 0.5, 0.4])
    with pm.Model() as model:
        strength = pt.as_tensor(strengths)[pm.Categorical("grade", shares)]
        pm.Normal("hardness", strength, 32, observed=385)
        margin(strength - pm.Normal("load", 190, 25))
    logs = np.log(shares) + stats.norm.logpdf(385, strengths, 32)
    return model, average(stats.norm.sf(strengths, 190, 25), logs)


@case
def discrete_count():
    """An unknown number of broken wires, of which an inspection finds each half the time."""
    with pm.Model() as model:
        broken = pm.Poisson("broken", 3)
        pm.Binomial("found", broken, 0.5, observed=1)
        margin(20 - broken - pm.Normal("load", 8, 0.7))
    counts = np.arange(1, 60)
    logs = stats.poisson.logpmf(counts, 3) + stats.binom.logpmf(1, counts, 0.5)
    return model, average(stats.norm.sf(20 - counts, 8, 0.7), logs)


@case
def two_regions():
    """A clearance that fails if it is too small, or too large, in units that differ."""
    with pm.Model() as model:
        gap = pm.Normal("gap", 0, 1)
        pm.Normal("reading", gap, 1, observed=0.4)
        total = gap + pm.Normal("movement", 0, 0.3)
        margin(pt.minimum(4.2 - total, 1000 * (total + 3.7)))
    spread = np.sqrt(0.5 + 0.09)
    return model, stats.norm.sf(4.2, 0.2, spread) + stats.norm.cdf(-3.7, 0.2, spread)


@case
def hidden_member():
    """Every draw fails alike through one member. The other is weak only beyond all the draws."""
    with pm.Model() as model:
        strength = pm.Normal("strength", 5, 1)
        pm.Normal("reading", strength, 1, observed=5)
        margin(pt.minimum(5.2 - pm.Normal("wind", 0, 1), strength - 1.8))
    first, second = special.ndtr(-5.2), special.ndtr(-3.2 / np.sqrt(0.5))
    return model, first + second - first * second


@case
def fifty_parameters():
    rng = np.random.default_rng(3)
    design, weights = rng.standard_normal((30, 50)) / 4, rng.uniform(0.5, 1.5, 50) / 7
    readings = design @ rng.standard_normal(50) + rng.standard_normal(30)
    mean, covariance = conjugate(np.zeros(50), np.eye(50), design, np.eye(30), readings)
    limit = weights @ mean + 5 * np.sqrt(weights @ covariance @ weights + 0.04)
    with pm.Model() as model:
        x = pm.Normal("x", 0, 1, shape=50)
        pm.Normal("readings", pt.dot(design, x), 1, observed=readings)
        margin(limit - pt.dot(weights, x) - pm.Normal("load", 0, 0.2))
    return model, special.ndtr(-5)


@case
def nothing_left_to_chance():
    with pm.Model() as model:
        depth = pm.Gamma("depth", 3, 1)
        pm.Poisson("pits", 2 * depth, observed=[4, 7])
        margin(9.5 - depth)
    return model, stats.gamma.sf(9.5, 14, scale=1 / 5)


@case
def unknown_scatter():
    """With improper priors, a new value follows Student's t, whose tail is very heavy."""
    values = np.array([9.8, 10.4, 10.1, 9.5, 10.3, 9.9, 10.6])
    with pm.Model() as model:
        mu, sigma = pm.Flat("mu", initval=10), pt.exp(pm.Flat("log_sigma"))
        pm.Normal("values", mu, sigma, observed=values)
        margin(pm.Normal("next", mu, sigma) - 4)
    scale = values.std(ddof=1) * np.sqrt(1 + 1 / len(values))
    return model, stats.t.cdf(4, len(values) - 1, values.mean(), scale)


@case
def gumbel_floods():
    floods = np.array([3.1, 4.0, 2.7, 3.6, 5.2, 3.3, 2.9, 4.4, 3.8, 3.0])
    with pm.Model() as model:
        mu, scale = pm.Normal("mu", 3, 1), pm.LogNormal("scale", np.log(0.6), 0.5)
        pm.Gumbel("floods", mu, scale, observed=floods)
        margin(9 - pm.Gumbel("next", mu, scale))
    mu, scale = np.meshgrid(np.linspace(0, 7, 500), np.geomspace(0.1, 8, 500))
    logs = stats.gumbel_r.logpdf(floods[:, None, None], mu, scale).sum(axis=0)
    logs += stats.norm.logpdf(mu, 3, 1) + stats.norm.logpdf(np.log(scale), np.log(0.6), 0.5)
    return model, average(stats.gumbel_r.sf(9, mu, scale), logs)


@case
def two_modes():
    """Only the size of an offset is read, and only one of its two signs is dangerous."""
    with pm.Model() as model:
        offset = pm.Normal("offset", 1, 2)
        pm.Normal("reading", offset**2, 0.5, observed=9)
        margin(offset + 4.3 - pm.Normal("load", 0, 0.25))
    x = np.linspace(-6, 6, 20_001)
    logs = stats.norm.logpdf(x, 1, 2) + stats.norm.logpdf(9, x**2, 0.5)
    return model, average(stats.norm.sf(x + 4.3, 0, 0.25), logs)


@case
def light_mode():
    """The dangerous sign is so unlikely that no draw has it, and yet it holds all the failures."""
    with pm.Model() as model:
        offset = pm.Normal("offset", 3, 1.3)
        pm.Normal("reading", offset**2, 0.5, observed=9)
        margin(offset + pm.Normal("resistance", 3.8, 0.5))
    x = np.linspace(-6, 6, 20_001)
    logs = stats.norm.logpdf(x, 3, 1.3) + stats.norm.logpdf(9, x**2, 0.5)
    return model, average(stats.norm.cdf(-x, 3.8, 0.5), logs)


@case
def survived_loads():
    """A member has carried twenty years of loads that nobody measured."""
    with pm.Model() as model:
        resistance = pm.Weibull("resistance", 8, 10)
        worst = pm.Gumbel("worst_so_far", 5 + 0.5 * np.log(20), 0.5)
        pm.Potential("survived", pt.switch(resistance > worst, 0, -np.inf))
        margin(resistance - pm.Gumbel("next_year", 5, 0.5))

    def survivors(r):
        return stats.weibull_min.pdf(r, 8, scale=10) * stats.gumbel_r.cdf(r, 5, 0.5) ** 20

    failing = integrate.quad(lambda r: survivors(r) * stats.gumbel_r.sf(r, 5, 0.5), 3, 20)[0]
    return model, failing / integrate.quad(survivors, 3, 20)[0]


def frame():
    """The two-storey frame of the ERA group at TU Munich, whose stiffnesses have two modes."""
    lower, upper = 16_531, 16_131
    with pm.Model() as model:
        first = 29.7e6 * pm.LogNormal("t1", 0.51024, 0.49787)
        second = 29.7e6 * pm.LogNormal("t2", 0.16958, 0.62667)
        half_trace = ((first + second) / lower + second / upper) / 2
        gap = pt.sqrt(half_trace**2 - first * second / (lower * upper))
        squares = pt.stack([half_trace - gap, half_trace + gap]) / (2 * np.pi) ** 2
        pm.Potential("measured", -128 * ((squares / np.array([3.13, 9.83]) ** 2 - 1) ** 2).sum())
    return model


def crack(inspection):
    """A fatigue crack that survived to year 10, and failure by year 30.

    `inspection` is "survived", "no_detection", "detection" or a measured depth in mm.
    """
    with pm.Model() as model:
        start = pm.Exponential("start", 1)
        stress, log_c = pm.Normal("stress", 70, 10), pm.Normal("log_c", -35.2, 0.5)
        yearly = 0.75 * pt.exp(log_c) * (np.sqrt(np.pi) * pt.abs(stress)) ** 3.5 * 1e6
        at_inspection = start**-0.75 - 10 * yearly
        margin(start**-0.75 - 30 * yearly - 20**-0.75)
        pm.Potential("survived", pt.switch(at_inspection > 20**-0.75, 0, -np.inf))
        depth = pt.maximum(at_inspection, 20**-0.75) ** (-4 / 3)
        if inspection in ("no_detection", "detection"):
            pm.Bernoulli("found", -pt.expm1(-depth / 8), observed=int(inspection == "detection"))
        elif inspection != "survived":
            pm.Normal("measured", depth, 0.5, observed=inspection)
    return model
