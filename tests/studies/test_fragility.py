"""Behaviour on small and simulated data."""

import numpy as np
import pandas as pd
import pytest
from fragilis import studies
from fragilis.data import InputError
from fragilis.data.results.file import record
from helpers import converged, grid_quantiles, quantity, run, warnings_of
from scipy import special, stats

POWER_LAW = pd.DataFrame({"pga_g": [1e-3, 1e3], "annual_rate": [1e5, 1e-13]})
IM = np.array([0.2, 0.4, 0.6, 0.9])


def stripes(failures, im=IM, name="pga_g", trials=20, **more):
    table = pd.DataFrame({name: im, "k": failures, "n": trials})
    return {"file": table, "im": name, "failures": "k", "trials": "n", **more}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("failures", "caution"),
    [
        ([0, 3, 9, 17], None),
        ([0, 0, 0, 0], "no failures"),
        ([20, 20, 20, 20], "Every item failed"),
        ([0, 0, 20, 20], "perfectly separated"),
    ],
)
def test_posterior_against_quadrature(failures, caution):
    result = run(data=stripes(failures))
    assert converged(result)
    centre = np.log(IM).mean()
    level, log_width = np.meshgrid(
        centre + np.linspace(-10, 10, 4001), np.log(0.5) + np.linspace(-5, 4, 181), indexing="ij"
    )
    z = (np.log(IM) - level[..., None]) / np.exp(log_width[..., None])
    logp = special.log_ndtr(z) @ failures + special.log_ndtr(-z) @ (20 - np.array(failures))
    logp += stats.norm.logpdf(level, centre, 2) + stats.norm.logpdf(log_width, np.log(0.5), 0.8)
    mass = np.exp(logp - logp.max())
    for name, values, axis in [("median", level[:, 0], 1), ("dispersion", log_width[0], 0)]:
        exact = grid_quantiles(values, mass.sum(axis=axis))
        found = np.log([quantity(result, name)[key] for key in ("lower", "value", "upper")])
        np.testing.assert_allclose(found, exact, atol=0.05 * np.ptp(exact))
    message = warnings_of(result).get("prior-dominates")
    assert (
        (caution in message and "prior carries the answer" in message) if caution else not message
    )


@pytest.mark.slow
def test_g_and_gal_give_the_same_answer():
    in_g = run(data=stripes([0, 3, 9, 17]), hazard={"file": POWER_LAW})
    in_gal = run(data=stripes([0, 3, 9, 17], IM * 980.665, "pga_gal"), hazard={"file": POWER_LAW})
    for name, factor in [("median", 980.665), ("dispersion", 1), ("annual_rate", 1)]:
        assert quantity(in_gal, name)["value"] == pytest.approx(
            factor * quantity(in_g, name)["value"]
        )
    assert quantity(in_gal, "median")["unit"] == "gal"
    assert "lognormal about 447 gal" in record(in_gal, "priors")[0]


def test_a_wrong_shape_is_pointed_out():
    result = run(data=stripes([60, 20, 150, 120], trials=200))
    assert "poor-fit" in warnings_of(result)


def test_labels_flags_and_skipped_rows_on_simulated_data():
    rng = np.random.default_rng(3)
    im = rng.lognormal(0, 0.7, 3000)
    rank = np.digitize(im * rng.lognormal(0, 0.4, len(im)), [0.7, 1.5])
    table = pd.DataFrame({"im": im, "state": np.array(["none", "light", "heavy"])[rank]})
    table.loc[7, "im"] = np.nan
    data = {"file": table, "im": "im", "damage": "state", "order": ["none", "light", "heavy"]}
    with pytest.raises(InputError, match='row 7, column "im"'):
        run(data=data)
    result = run(data=data | {"skip_invalid": True}, hazard={"file": POWER_LAW})
    assert "1 of 3,000 rows" in warnings_of(result)["rows-skipped"]
    assert quantity(result, "median", state="light")["value"] == pytest.approx(0.7, rel=0.05)
    assert quantity(result, "median", state="heavy")["value"] == pytest.approx(1.5, rel=0.05)
    assert quantity(result, "dispersion")["value"] == pytest.approx(0.4, rel=0.08)
    assert any("taken in the hazard's, g" in note for note in record(result, "assumptions"))


@pytest.mark.slow
def test_flagged_collapses_are_infinite_demands():
    rng = np.random.default_rng(4)
    im = rng.lognormal(0, 0.6, 80)
    demand, fell = im * rng.lognormal(0, 0.3, 80), im * rng.lognormal(0, 0.3, 80) > 1.6
    table = pd.DataFrame({"im": im, "fell": fell, "inf": np.where(fell, np.inf, demand)})
    table["blank"] = np.where(fell, np.nan, demand)
    data = {"file": table, "im": "im", "thresholds": [0.5, 1.0]}
    written = run(data=data | {"demand": "inf"}, hazard={"file": POWER_LAW})
    flagged = run(data=data | {"demand": "blank", "collapsed": "fell"}, hazard={"file": POWER_LAW})
    assert written["risk"].equals(flagged["risk"])
    assert (written["risk"]["annual_rate"].diff("state") < 0).all()


def test_an_uncertain_median_against_the_closed_form():
    fragility = {"median": 1.0, "dispersion": 0.3, "uncertainty": 0.9}
    found = quantity(run(fragility=fragility, hazard={"file": POWER_LAW}), "annual_rate")
    middle = 1e-4 * np.exp(4.5 * 0.3**2)
    assert found["value"] == pytest.approx(middle, rel=1e-3)
    assert found["upper"] == pytest.approx(middle * np.exp(3 * 0.9 * 1.64485), rel=2e-3)
    assert found["mean"] == pytest.approx(middle * np.exp(4.5 * 0.9**2), rel=1e-3)


def test_the_retrofit_verdict(wood_frame):
    rates = wood_frame["risk"]["annual_rate"]
    avoided = rates.sel(group="existing") - rates.sel(group="retrofit")
    days = (np.arange(50 * 365) + 0.5) / 365
    benefit = 400_000 * avoided * (1.03**-days).sum() / 365 - 20_000
    found = quantity(wood_frame, "net_benefit", group="retrofit")
    assert found["mean"] == pytest.approx(float(benefit.mean()), rel=1e-5)
    pays = quantity(wood_frame, "probability_pays", group="retrofit")["value"]
    assert pays == pytest.approx(float((benefit > 0).mean()), abs=1e-3)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"data": stripes([1, 0, 0, 0], [0, 1, 2, 3])}, "row 0.*damage at intensity 0"),
        ({"data": stripes([21, 0, 0, 0])}, 'row 0, column "k".*more than "n"'),
        (
            {"data": stripes(0, name="sa03_g"), "hazard": {"file": POWER_LAW}},
            r"SA\(0.3\), but.*PGA",
        ),
        ({"data": stripes(0, name="im_cm_s"), "hazard": {"file": POWER_LAW}}, "acceleration"),
        ({"data": stripes(0, damage="k")}, "exactly one of"),
        ({"data": stripes(0, censor=1)}, "applies only with `data.demand`"),
        ({"data": stripes(0), "prior": {"median": [1, 2], "uncertainty": 1}}, "1 here"),
        ({"data": stripes(0), "prior": {"median": 1}}, "go together"),
        ({"data": stripes(0), "years": "50"}, "`years` should be a valid number"),
        ({"data": stripes(0), "format": 2}, "newer"),
        ({}, "either"),
    ],
)
def test_bad_studies_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        run(**settings)


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("pooling =", "poolling =", 'unknown key `data.poolling`. Did you mean "pooling"'),
        ("[hazard]", "[hazzard]", 'Did you mean "hazard"'),
        ("\nim =", "\nimm =", 'Did you mean "im"'),
        ("kind =", "knid =", 'Did you mean "kind"'),
        ('"fragility"', '"fragilty"', 'Did you mean "fragility"'),
        ("seed = 1", "seed = ", "not valid TOML.*line"),
    ],
)
def test_misspelt_study_files(right, wrong, message, write):
    with pytest.raises(InputError, match=f"s.toml: .*{message}"):
        studies.run(write(studies.template("fragility").replace(right, wrong, 1), "s.toml"))


def test_paths_are_relative_to_a_study_saved_on_windows(write):
    write(POWER_LAW.to_csv(index=False), "site.csv")
    text = (
        'kind = "fragility"\n[fragility]\nmedian = 1\ndispersion = 0.3\n[hazard]\nfile = "site.csv"'
    )
    result = studies.run(write(text.replace("\n", "\r\n").encode("utf-8-sig"), "s.toml"))
    assert [source["name"] for source in record(result, "inputs")] == ["s.toml", "site.csv"]
