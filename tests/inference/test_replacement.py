"""Replacing a graph's variables, and the probabilities that are then derived from it."""

from itertools import permutations

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from fragilis import data, inference, models
from fragilis.data.distributions import Distribution
from fragilis.inference.conditional.probability import ConditionalProbability
from fragilis.inference.fitting.prior import NO_DRAWS, prior_draws
from fragilis.inference.graphs.variables import random_ancestors
from fragilis.inference.risk.derived import DerivedFragility
from fragilis.models import outcomes
from fragilis.studies.common.graphs import replaced
from scipy import integrate, special, stats

NAMES = ["capacity", "median", "factor", "parts"]


def graph():
    with pm.Model(coords={"part": ["a", "b"]}) as model:
        median = pm.Deterministic("median", pm.math.exp(0.3 * pm.Normal("score")))
        capacity = pm.LogNormal("capacity", pm.math.log(median), 0.4)
        pm.Deterministic("total", pm.Normal("parts", 0, 1, dims="part").sum())
        pm.Deterministic("g", capacity - pm.Data("factor", 1.0) * pm.Data("im", 0.5))
    return model


def probability(model, im=0.5):
    at = {"im": [im]}
    return ConditionalProbability(model, "g", NO_DRAWS, at)(NO_DRAWS, at).item()


@pytest.mark.parametrize(
    ("stated", "exact"),
    [
        (lambda: pm.Weibull.dist(3, 1.2), stats.weibull_min(3, scale=1.2).cdf(0.5)),
        (lambda: Distribution(family="uniform", lower=0.3, upper=1.3), 0.2),
        (lambda: Distribution(family="discrete", values=[0.9, 0.4], weights=[0.7, 0.3]), 0.3),
        (lambda: 0.2 + pm.Exponential.dist(2.0), stats.expon(0.2, 0.5).cdf(0.5)),
        (lambda: 0.4, 1.0),
    ],
)
def test_a_replaced_variable_gives_its_own_probability(stated, exact):
    model, new = graph(), stated()
    for _ in range(2):  # the same object serves again
        changed = replaced(model, {"capacity": new}, NAMES)
    assert probability(changed) == pytest.approx(exact, rel=1e-3)
    assert "score" not in changed.named_vars
    assert probability(model) == pytest.approx(special.ndtr(np.log(0.5) / 0.5))


def test_data_and_arrays_can_be_replaced():
    swaps = {"factor": pm.LogNormal.dist(0, 1.2), "parts": pm.Uniform.dist(0, 1)}
    changed = replaced(graph(), swaps, NAMES)
    assert probability(changed) == pytest.approx(special.ndtr(np.log(0.5) / 1.3))
    total = prior_draws(changed, ["parts"], 1024, 1)["total"]
    assert float(total.std()) == pytest.approx(np.sqrt(2 / 12), rel=0.01)


def test_a_variable_can_keep_its_score():
    changed = replaced(graph(), {"median": pm.Gamma.dist(4, 2)}, NAMES, {"median": "score"})
    draws = prior_draws(changed, ["median"], 64, 1)
    exact = stats.gamma(4, scale=0.5).ppf(special.ndtr(draws["score"]))
    assert draws["median"].to_numpy() == pytest.approx(exact, rel=1e-6)


def test_unknown_names_and_stranded_evidence_are_refused():
    with pytest.raises(data.InputError, match="capacity, median, factor, parts"):
        replaced(graph(), {"strength": 1.0}, NAMES)
    with graph() as model:
        pm.Normal("tests", model["median"], 0.1, observed=[1.1, 0.9])
    assert replaced(model, {"median": pm.Gamma.dist(4, 2)}, NAMES).observed_RVs
    with pytest.raises(data.InputError, match="tests no longer bears"):
        replaced(model, {"capacity": pm.Gamma.dist(4, 2)}, NAMES)


def test_curves_by_case_are_lognormal_where_the_graph_is():
    model = graph()
    draws = prior_draws(model, ["median"], 32, 1)
    cases = xr.Dataset({"factor": ("load", [1.0, 2.0])}, {"load": ["single", "double"]})
    fragility = DerivedFragility(model, "g", "im", draws, (0.01, 10), cases)
    curves = fragility.curves(draws)
    assert curves.shapes is None
    assert not fragility.faults(1)
    summary = curves.sel({"load": "double"}).summary()
    assert summary["median"].to_numpy() == pytest.approx(draws["median"].to_numpy() / 2)
    assert summary["dispersion"].to_numpy() == pytest.approx(0.4)


def test_outcomes_of_a_margin_outside_the_model_match_quadrature():
    with graph() as model:
        load = outcomes.by_item("load", 1.0)
        own = outcomes.afresh("own", pm.Weibull.dist(4, model["median"]))
        outcomes.observe("seen", [own - load], [0, 1], at={load: [1.2, 0.9]}, epistemic=["median"])
    fitted = inference.fit(model.copy(), random_seed=1, progressbar=False)

    def density(z):
        law = stats.weibull_min(4, scale=np.exp(0.3 * z))
        return stats.norm.pdf(z) * law.sf(1.2) * law.cdf(0.9)

    mean = integrate.quad(lambda z: z * density(z), -6, 6)[0] / integrate.quad(density, -6, 6)[0]
    assert float(fitted["posterior"]["score"].mean()) == pytest.approx(mean, abs=0.06)
    assert "root of g in own" in fitted["diagnostics"].attrs["likelihoods"]
    assert set(np.unique(pm.draw(model["seen"], 50, mode="FAST_COMPILE"))) == {0, 1}


@pytest.mark.parametrize(
    "names", list(permutations(["yield_coefficient", "period", "displacement_chance"]))
)
def test_in_any_order_the_graph_has_only_the_variables_that_the_model_lists(names):
    model = models.slope_displacement(0.15, 0.3, 7, 0.39, 0.5)
    changed = replaced(model, {name: pm.Uniform.dist(0.1, 0.3) for name in names}, names)
    behind = random_ancestors([changed["g"]])
    assert set(behind) == set(changed.free_RVs)
    assert sorted(variable.owner.op.name for variable in behind) == ["bernoulli", *["uniform"] * 3]
