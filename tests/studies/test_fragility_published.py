"""Real files against answers that others published or worked out."""

import numpy as np
import pandas as pd
import pytest
from helpers import converged, covers, public, quantity, run, warnings_of


@pytest.mark.slow
@pytest.mark.parametrize("pooling", ["partial", "none"])
def test_aquila(pooling):
    columns = {"im": "pga_g", "damage": "DamageState", "by": "BuildingClass", "pooling": pooling}
    hazard = {"file": public("hazard/usgs_webservice_2014_LA.json"), "imt": "PGA"}
    result = run(data={"file": public("surveys/aquila2009.csv"), **columns}, hazard=hazard)
    assert converged(result)
    fits = pd.read_csv(public("surveys/aquila2009_published_fits.csv"))
    fits = fits.query("fit == 'fixedIM_MLE' and im == 'PGA'").set_index("BuildingClass")
    assert len(fits) == 6
    for group, fit in fits.iterrows():
        pairs = [(quantity(result, "dispersion", group=group), fit["beta"])]
        pairs += [
            (quantity(result, "median", group=group, state=s), fit[f"theta{s}_g"]) for s in "12345"
        ]
        for found, published in pairs:
            assert covers(found, published)
            assert pooling == "partial" or published == pytest.approx(found["value"], rel=0.03)
    assert (result["risk"]["annual_rate"].diff("state") < 0).all()


@pytest.mark.slow
def test_samoa_as_it_stands():
    columns = {"im": "Flow Depth (m)", "damage": "Damage State(DS)", "by": "Building class"}
    result = run(data={"file": public("surveys/samoa2009.csv"), **columns})
    assert converged(result)
    assert list(result["posterior"]["group"]) == list("123456789")
    for state, median in zip("12345", [0.303, 0.460, 1.264, 1.880, 2.489], strict=True):
        assert covers(quantity(result, "median", group="1", state=state), median)
    many, one = (quantity(result, "median", group=group, state="5") for group in "14")
    assert many["unit"] == "m"
    assert np.log(one["upper"] / one["lower"]) > 3 * np.log(many["upper"] / many["lower"])
    assert "group 4" in warnings_of(result)["prior-dominates"]


def test_wood_frame(wood_frame):
    assert converged(wood_frame)
    for group, median, dispersion in [("existing", 1.2194, 0.3101), ("retrofit", 3.1451, 0.3033)]:
        assert covers(quantity(wood_frame, "median", group=group), median)
        assert covers(quantity(wood_frame, "dispersion", group=group), dispersion)
    assert covers(quantity(wood_frame, "annual_rate", group="existing"), 2.888e-3)
    # Most of this rate is from beyond the hazard curve, but failure is nearly certain there.
    assert quantity(wood_frame, "tail_share", group="retrofit")["value"] > 0.5
    assert not warnings_of(wood_frame)


CLOUD = {
    "im": "pga_g",
    "demand": "drift",
    "thresholds": 0.01,
    "lower_cutoff": 4e-4,
    "censor": 0.036,
}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "columns", "answers"),
    [
        (
            "baker2015_msa",
            {"im": "im", "failures": "collapses", "trials": "n"},
            {"median": 1.0761, "dispersion": 0.4292},
        ),
        (
            "baker2015_ida_censored",
            {"im": "im", "capacity": True, "failed": "collapsed"},
            {"median": 1.0582, "dispersion": 0.3821},
        ),
        ("esrm20_cloud", CLOUD, {"intercept": -6.6503, "slope": 2.5650, "sigma": 0.5077}),
    ],
)
def test_analyses(name, columns, answers):
    result = run(data={"file": public(f"analyses/{name}.csv"), **columns})
    assert converged(result)
    for key, answer in answers.items():
        assert covers(quantity(result, key), answer)


def test_cloud_with_collapses_agrees_with_plain_counting():
    file = public("analyses/gentile_cloud_with_collapses.csv")
    columns = {"im": "IM", "demand": "EDP", "thresholds": [0.25, 0.6, 1.25, 1.67]}
    result = run(data={"file": file, **columns})
    assert converged(result)
    table, curves = pd.read_csv(file), result["fragility"]["posterior_curve"].sel(quantile=0.5)
    assert (curves.diff("state") <= 0).all()
    for state, limit in zip(curves["state"], [*columns["thresholds"], np.inf], strict=True):
        expected = np.interp(table["IM"], curves["intensity"], curves.sel(state=state))
        assert expected.mean() == pytest.approx((table["EDP"] >= limit).mean(), abs=0.05)
        median = quantity(result, "median", state=state.item())["value"]
        at_median = np.interp(median, curves["intensity"], curves.sel(state=state))
        assert at_median == pytest.approx(0.5, abs=0.02)


@pytest.mark.slow
def test_ten_survivals():
    table = pd.DataFrame({"pga_g": [0.6] * 10, "failed": 0})
    result = run(
        data={"file": table, "im": "pga_g", "damage": "failed"},
        prior={"median": 0.8, "uncertainty": 0.41, "dispersion": 0.33},
    )
    found = quantity(result, "median", state="1")
    assert converged(result)
    assert [found[k] for k in ("lower", "value", "upper")] == pytest.approx(
        [0.839, 1.187, 1.932], rel=0.02
    )


USGS = "hazard/usgs_webservice_2014_LA.json"


@pytest.mark.parametrize(
    ("name", "options", "median", "dispersion", "rate"),
    [
        (USGS, {"imt": "PGA"}, 0.8, 0.4, 6.334e-4),
        (USGS, {"imt": "SA(0.2)"}, 0.8, 0.4, 3.223e-3),
        (USGS, {"imt": "SA(1.0)"}, 0.8, 0.4, 2.690e-4),
        (
            "hazard/openquake/classical_case_18/hazard_curve-mean_SA(0.2).csv",
            {"site": 0},
            0.03,
            0.4,
            3.79e-4,
        ),
        ("hazard/jshis_tokyo_Y2024_T30.csv", {"column": "TTL"}, 80, 0.4, 2.327e-3),
        ("hazard/baker_book_ch9_hazard.csv", {}, 0.5, 0.4, 5.945e-5),
        ("hazard/wood_frame_site.csv", {}, 1.2194, 0.3101, 2.888e-3),
        ("formats/openquake_classical_damage/hazard_curves_continuous.csv", {}, 0.3, 0.4, 9.176e-4),
    ],
)
def test_failure_rates(name, options, median, dispersion, rate):
    fragility = {"median": median, "dispersion": dispersion}
    result = run(fragility=fragility, hazard={"file": public(name), **options})
    assert quantity(result, "annual_rate")["value"] == pytest.approx(rate, rel=0.005)


def test_a_real_logic_tree_widens_the_interval():
    file = public("hazard/baker_book_ch9_27branches.csv")
    fragility = {"median": 0.5, "dispersion": 0.4}
    found = quantity(run(fragility=fragility, hazard={"file": file}), "annual_rate")
    mean = 0.0
    for _, branch in pd.read_csv(file).groupby("branch"):
        one = run(fragility=fragility, hazard={"file": branch[["im_g", "annual_rate"]]})
        mean += branch["weight"].iloc[0] * quantity(one, "annual_rate")["value"]
    assert found["mean"] == pytest.approx(mean, rel=1e-6)
    assert found["upper"] > 2 * found["lower"]
