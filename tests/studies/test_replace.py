"""Other distributions in the fragility and limit-state studies, against simulation."""

import re
import tomllib

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from fragilis import inference, models, studies
from fragilis.data import InputError
from helpers import converged, grid_quantiles, quantity, run
from scipy import special, stats

HAZARD = {"file": pd.DataFrame({"pga_g": [0.001, 1000], "annual_rate": [100, 1e-10]})}
"""The rate is 1e-4 over the intensity squared."""
STRIPES = pd.DataFrame({"pga_g": [0.5, 1.0], "failed": [1, 4], "of": 6})
COLUMNS = {"file": STRIPES, "im": "pga_g", "failures": "failed", "trials": "of"}
ROD = {
    "kind": "limit-state",
    "g": "resistance - load - wind",
    "variables": {
        name: {"family": "normal", "mean": mean, "sd": 1}
        for name, mean in {"resistance": 10, "load": 4, "wind": 1}.items()
    },
    "correlation": [{"between": ["load", "wind"], "coefficient": 0.5}],
}


def test_a_limit_state_with_replaced_variables_keeps_its_correlation():
    swaps = {"resistance": pm.Weibull.dist(9, 10), "load": pm.Gumbel.dist(4, 0.8)}
    result = studies.run(ROD, replace=swaps)
    rng = np.random.default_rng(0)
    load, wind = rng.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], 10**6).T
    demand = stats.gumbel_r.ppf(special.ndtr(load), 4, 0.8) + 1 + wind
    simulated = (10 * rng.weibull(9, 10**6) <= demand).mean()
    assert quantity(result, "failure_probability")["mean"] == pytest.approx(simulated, rel=0.04)


@pytest.mark.parametrize(
    ("swaps", "message"),
    [
        ({"strength": 1.0}, "It has resistance, load, wind"),
        ({"load": "heavy"}, "must be a distribution"),
        ({"load": {"family": "normal", "mean": 1}}, "needs mean and cov"),
    ],
)
def test_bad_replacements_are_refused(swaps, message):
    with pytest.raises(InputError, match=message):
        studies.run(ROD, replace=swaps)


def test_a_stated_fragility_takes_any_capacity_or_median():
    rng, stated = np.random.default_rng(0), {"median": 1.0, "dispersion": 0.3}
    study = {"kind": "fragility", "fragility": stated, "hazard": HAZARD}
    rate = quantity(
        studies.run(study, replace={"capacity": pm.Weibull.dist(6, 1.2)}), "annual_rate"
    )
    assert rate["value"] == pytest.approx(
        1e-4 * np.mean((1.2 * rng.weibull(6, 10**6)) ** -2), rel=0.005
    )
    median = {"family": "uniform", "lower": 0.5, "upper": 2}
    rate = quantity(run(fragility=stated | {"median": median}, hazard=HAZARD), "annual_rate")
    capacity = rng.uniform(0.5, 2, 10**6) * rng.lognormal(0, 0.3, 10**6)
    assert rate["mean"] == pytest.approx(1e-4 * np.mean(capacity**-2), rel=0.005)


def test_priors_of_other_families_against_weighted_simulation():
    prior = {"dispersion": {"family": "uniform", "lower": 0.2, "upper": 0.6}}
    study = {"kind": "fragility", "data": COLUMNS, "prior": prior, "hazard": HAZARD}
    result = studies.run(study, replace={"median": pm.Gamma.dist(9, 6)}, progressbar=False)
    assert converged(result)
    rng = np.random.default_rng(0)
    median, dispersion = rng.gamma(9, 1 / 6, (10**6, 1)), rng.uniform(0.2, 0.6, (10**6, 1))
    failing = special.ndtr(np.log([0.5, 1.0] / median) / dispersion)
    weights = stats.binom.pmf([1, 4], 6, failing).prod(axis=1)
    fitted = quantity(result, "median")
    ends = [fitted[key] for key in ("lower", "value", "upper")]
    assert ends == pytest.approx(grid_quantiles(median[:, 0], weights), rel=0.02)
    rates = 1e-4 * median**-2 * np.exp(2 * dispersion**2)
    assert quantity(result, "annual_rate")["mean"] == pytest.approx(
        np.average(rates[:, 0], weights=weights), rel=0.02
    )


@pytest.mark.parametrize("link", ["probit", pytest.param("cloglog", marks=pytest.mark.slow)])
def test_a_fragility_graphs_margin_gives_the_studys_curve(link):
    result = run(data=COLUMNS | {"link": link})
    model = models.stripes(STRIPES["pga_g"], STRIPES["failed"], STRIPES["of"], link=link)
    fitted = inference.fit(model, random_seed=1, progressbar=False, target_accept=0.99)
    pm.set_data({"intensity": 0.7}, model)
    public = inference.failure_probability(model, posterior=fitted, random_seed=1)
    predicted = studies.predict(result, 0.7)["exceedance"].sel(state="failure", statistic="mean")
    assert float(public["predictive_pf"]) == pytest.approx(predicted.item(), rel=0.04)


@pytest.mark.slow
@pytest.mark.parametrize("number", [2, 3, 4])
def test_each_kind_of_evidence_in_the_fragility_template_has_an_example(number):
    text = studies.template("fragility")
    lines = re.search(rf"# {number}\. .*\n((?:# \w+ = .*\n)+)", text)[1]
    study = tomllib.loads(text)
    del study["data"]["failures"], study["data"]["trials"]
    study["data"] |= tomllib.loads(re.sub("(?m)^# ", "", lines))
    result = studies.run(study, progressbar=False)
    assert converged(result)
    state = {} if number == 3 else {"state": "collapse"}
    fitted = quantity(result, "median", group="existing", **state)
    assert abs(fitted["value"] - 1.2) < fitted["upper"] - fitted["lower"]
