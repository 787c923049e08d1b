import numpy as np
import pandas as pd
import pytensor
import pytest
from fragilis import reports, studies
from fragilis.data import InputError
from fragilis.inference.fitting import criticism
from fragilis.inference.internals import interpreted
from fragilis.models.fragility import links
from fragilis.models.fragility.condense import condense
from helpers import converged, covers, quantity, run, warnings_of
from scipy import integrate, special, stats

HAZARD = {"file": pd.DataFrame({"pga_g": [0.02, 20], "annual_rate": [1, 1e-6]})}
LAWS = {
    "logit": stats.logistic(0, np.sqrt(3) / np.pi),
    "cloglog": stats.gumbel_l(-np.log(np.log(2)) * np.sqrt(6) / np.pi, np.sqrt(6) / np.pi),
}


@pytest.mark.parametrize("link", LAWS)
def test_links_against_scipy_far_into_the_tails(link):
    z, points, law = pytensor.tensor.vector(), np.array([-300, -20, -1, 0, 0.5, 4, 15]), LAWS[link]
    logs = [f(z, link) for f in (links.log_cdf, links.log_survival, links.log_pdf)]
    with interpreted():
        *found, slopes = pytensor.function([z], [*logs, pytensor.grad(sum(logs).sum(), z)])(points)
    assert (law.median(), law.std()) == pytest.approx((0, 1))
    np.testing.assert_allclose(
        found, [law.logcdf(points), law.logsf(points), law.logpdf(points)], atol=1e-9
    )
    assert np.isfinite(slopes).all()


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["damage", "cloud"])
def test_uncertain_intensity_does_not_pass_as_dispersion(kind):
    rng, count = np.random.default_rng(0), 6000 if kind == "damage" else 600
    given, sd = rng.normal(-1, 0.8, count), rng.uniform(0.05, 0.7, count)
    felt = given + sd * rng.standard_normal(count) + 0.35 * rng.standard_normal(count)
    table = pd.DataFrame(
        {
            "pga_g": np.exp(given),
            "sd": sd,
            "state": np.digitize(felt, [-1.3, -0.6]),
            "drift": np.exp(1.5 * felt),
        }
    )
    data = {"file": table, "im": "pga_g"} | (
        {"damage": "state"} if kind == "damage" else {"demand": "drift", "thresholds": 0.2}
    )
    result = run(data=data | {"im_sd": "sd"})
    draws = result["posterior"]["dispersion"]
    assert converged(result)
    assert abs(draws.mean() - 0.35) < 3 * draws.std() < 0.08
    assert "poor-fit" not in warnings_of(result)
    assert quantity(run(data=data), "dispersion")["lower"] > 0.45


@pytest.mark.parametrize("seed", range(3))
def test_condensing_keeps_the_likelihood_of_uncertain_intensities(seed):
    rng = np.random.default_rng(seed)
    x = rng.normal(0, 0.7, 30_000)
    sd = np.clip(0.4 - 0.2 * x + rng.normal(0, 0.1, len(x)), 0, None)
    state = (x + np.hypot(sd, 0.3) * rng.standard_normal(len(x)) > 0.2).astype(int)
    nodes, _, states, weights, sds = condense(x, 0 * state, state, sd=sd)

    def total(x, state, sd, weights, median, dispersion):
        return (
            weights * special.log_ndtr((2 * state - 1) * (x - median) / np.hypot(sd, dispersion))
        ).sum()

    near = rng.normal([0.2, 0.3], [0.005, 0.008], (20, 2))
    errors = [total(nodes, states, sds, weights, *at) - total(x, state, sd, 1, *at) for at in near]
    assert len(nodes) < 1500
    assert np.std(errors) < 0.15


def test_leaving_one_out_against_a_conjugate_normal():
    rng = np.random.default_rng(0)
    y = rng.standard_normal(12)
    draws = rng.normal(y.mean(), 12**-0.5, (20_000, 1))
    exact = stats.norm.logpdf(y, (y.sum() - y) / 11, np.sqrt(12 / 11))
    np.testing.assert_allclose(
        criticism.leave_one_out(stats.norm.logpdf(y, draws)).log_density, exact, atol=0.02
    )


@pytest.mark.slow
def test_the_link_that_made_the_data_is_found(tmp_path):
    rng, x = np.random.default_rng(1), np.geomspace(0.15, 2, 14)
    table = pd.DataFrame(
        {
            "pga_g": x,
            "of": 400,
            "failed": rng.binomial(400, LAWS["cloglog"].cdf(np.log(x / 0.8) / 0.4)),
        }
    )
    data = {"file": table, "im": "pga_g", "failures": "failed", "trials": "of"}
    result = run(data=data | {"compare_links": True}, hazard=HAZARD)
    assert "The cloglog link predicts the data better" in warnings_of(result)["link"]
    truth = LAWS["cloglog"].cdf(np.log(x / 0.8) / 0.4)
    best = (
        special.xlogy(table["failed"], truth) + special.xlogy(400 - table["failed"], 1 - truth)
    ).sum()
    assert quantity(result, "elpd", link="cloglog")["value"] == pytest.approx(best, abs=5)
    assert "Log score against the best" in reports.write(result, tmp_path).read_text()

    own = run(data=data | {"link": "cloglog"}, hazard=HAZARD)
    median, dispersion = (own["posterior"][name].item(0) for name in ("median", "dispersion"))
    exact = integrate.quad(
        lambda u: (
            LAWS["cloglog"].cdf((u - np.log(median)) / dispersion) * 2 * (0.02 / np.exp(u)) ** 2
        ),
        np.log(0.02),
        8,
    )
    assert own["risk"]["annual_rate"].item(0) == pytest.approx(exact[0], rel=1e-3)
    assert covers(quantity(own, "median"), 0.8)
    predicted = studies.predict(reports.write(own, tmp_path).with_name("results.nc"), 0.2)
    assert predicted["exceedance"].item(5) == pytest.approx(
        LAWS["cloglog"].cdf(np.log(0.25) / 0.4), rel=0.25
    )


def test_power_scaling_against_a_conjugate_normal():
    # A prior of precision 4 about 0, and data of precision 4 about 1.
    draws = 0.5 + 8**-0.5 * special.ndtri((np.random.default_rng(0).permutation(8000) + 0.5) / 8000)
    distance, shift = criticism.PowerScaling(stats.norm.logpdf(draws, 0, 0.5)).effect(
        draws[:, None]
    )
    assert shift[0] == pytest.approx(4 / 9 - 0.5, abs=0.003)
    assert distance[0] > 0.05


@pytest.mark.slow
def test_an_answer_that_rests_on_the_prior_is_told(wood_frame):
    assert "prior-sensitive" not in warnings_of(wood_frame)
    table = pd.DataFrame({"pga_g": [0.6], "failed": 0, "of": 10})
    result = run(data={"file": table, "im": "pga_g", "failures": "failed", "trials": "of"})
    assert "prior-sensitive" in warnings_of(result)


def test_predicting_new_buildings(wood_frame):
    found = studies.predict(
        wood_frame, [0, 1000, 2000], ["existing", "existing", "retrofit"], unit="gal"
    )
    np.testing.assert_allclose(found["probability"].sel(statistic="mean").sum("state"), 1)
    assert found["probability"].sel(state="none")[0].min() == 1
    draws = wood_frame["posterior"].to_dataset().sel(group="retrofit")
    exact = special.ndtr(np.log(2000 / 980.665 / draws["median"]) / draws["dispersion"])
    np.testing.assert_allclose(
        found["exceedance"].sel(state="failure")[2],
        [*exact.quantile([0.05, 0.5, 0.95]), exact.mean()],
        rtol=0.03,
    )
    with pytest.raises(InputError, match='Did you mean "retrofit"'):
        studies.predict(wood_frame, 1, "retrofitted")
