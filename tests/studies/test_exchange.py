import csv
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from fragilis import data, reports, studies
from fragilis.data import InputError
from fragilis.data.examples import FOLDER
from fragilis.data.fragility import nrml, pelicun, reader, tables
from fragilis.data.fragility.stated import Fragility, StatedCurve
from fragilis.data.units import Measure
from helpers import command, public, quantity, run, strict_json, warnings_of
from scipy import integrate, stats

POWER = {"file": pd.DataFrame({"pga_g": [0.005, 5], "annual_rate": [1, 1e-6]})}
SITE = {"file": FOLDER / "wood_frame_site.csv"}


def over_the_power_law(curve, points):
    ends = np.log([0.005, *points, 1e5])
    return sum(
        integrate.quad(
            lambda u: curve(np.exp(u)) * 2 * (0.005 / np.exp(u)) ** 2, *ends[at : at + 2], epsabs=0
        )[0]
        for at in range(len(ends) - 1)
    )


def test_continuous_nrml_with_its_moments_and_limits():
    result = run(
        fragility={
            "file": public("formats/openquake_classical_damage/fragility_model_continuous.xml")
        },
        hazard=POWER,
    )
    assert quantity(result, "median", state="slight")["value"] == pytest.approx(0.13415, abs=1e-5)
    assert quantity(result, "dispersion", state="slight")["value"] == pytest.approx(
        0.59365, abs=1e-5
    )
    exact = over_the_power_law(
        lambda x: stats.lognorm.cdf(min(x, 1.4), 0.59365, 0, 0.13415) * (x > 0.05), [0.05, 1.4]
    )
    assert quantity(result, "annual_rate", state="slight")["value"] == pytest.approx(
        exact, rel=1e-3
    )
    assert "intensity-limits" in warnings_of(result)


def test_discrete_nrml(tmp_path):
    file = public("formats/openquake_classical_damage/fragility_model_discrete.xml")
    result = run(fragility={"file": file}, hazard=POWER)
    levels, shares = (
        [0.05, 0.2, 0.4, 0.6, 0.8, 1, 1.2, 1.4],
        [0, 0.097, 0.414, 0.661, 0.806, 0.887, 0.933, 0.959],
    )
    exact = over_the_power_law(lambda x: np.interp(x, levels, shares), levels)
    assert quantity(result, "annual_rate", state="complete")["value"] == pytest.approx(
        exact, rel=1e-3
    )
    wider = quantity(
        run(fragility={"file": file, "uncertainty": 0.3}, hazard=POWER),
        "annual_rate",
        state="complete",
    )
    assert wider["mean"] == pytest.approx(exact * np.exp(2 * 0.3**2), rel=2e-3)
    reports.write(result, tmp_path)
    with pytest.raises(InputError, match="Use their file"):
        studies.export(tmp_path / "results.nc", "nrml", tmp_path)


def test_hazus_in_the_pelicun_format(tmp_path):
    flags = [
        "risk",
        "--fragility",
        public("formats/dlml_hazus61_building_fragility.csv"),
        "--out",
        tmp_path,
    ]
    flags += ["--hazard", public("hazard/usgs_webservice_2014_LA.json"), "--imt", "PGA", "--json"]
    assert "(--id)" in command(*flags).stderr
    assert "Permanent Ground Deformation" in command(*flags, "--id", "GF.H.S").stderr
    found = strict_json(command(*flags, "--id", "LF.W1.HC", "--id", "LF.W1.LC").stdout)
    same = strict_json(command("risk", "--median", 0.61, "--dispersion", 0.4, *flags[3:]).stdout)
    assert quantity(found, "annual_rate", group="LF.W1.LC", state="LS3")["value"] == pytest.approx(
        quantity(same, "annual_rate")["value"]
    )


@pytest.mark.slow
@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize("to", ["nrml", "pelicun", "csv"])
def test_an_export_gives_the_mean_rate_again(to, discrete, wood_frame, tmp_path):
    file = studies.export(wood_frame, to, tmp_path, discrete=discrete, measure="SA(0.25)")
    again = run(fragility={"file": file}, hazard=SITE)
    for name in ("existing", "retrofit"):
        found = again["risk"]["annual_rate"].sel(group=name).item()
        assert found == pytest.approx(
            quantity(wood_frame, "annual_rate", group=name)["mean"], rel=0.005
        )
    assert to == "pelicun" or "predictive" in file.read_text()


def test_a_result_is_a_fragility_with_its_uncertainty(wood_frame, tmp_path):
    reports.write(wood_frame, tmp_path)
    again = run(fragility={"file": tmp_path / "results.nc"}, hazard=SITE)
    np.testing.assert_allclose(again["risk"]["annual_rate"], wood_frame["risk"]["annual_rate"])


def test_the_command_widens_the_curve_and_says_so(tmp_path):
    known = {"median": 500, "dispersion": 0.3, "uncertainty": 0.4, "unit": "gal"}
    reports.write(run(fragility=known, hazard=POWER), tmp_path)
    done = command("export", tmp_path / "results.nc", "--to", "nrml")
    assert (done.exit_code, done.stderr) == (0, "")
    assert "predictive" in done.stdout
    params = next(
        node
        for node in ElementTree.parse(tmp_path / "fragility.xml").iter()
        if node.tag.endswith("params")
    )
    law = stats.lognorm(0.5, 0, 500 / 980.665)
    assert [float(params.get(key)) for key in ("mean", "stddev")] == pytest.approx(
        [law.mean(), law.std()], rel=1e-3
    )


@pytest.mark.slow
def test_a_lognormal_that_misses_the_predictive_curve_is_told(tmp_path):
    table = pd.DataFrame({"pga_g": [0.6], "failed": 0, "of": 10})
    result = run(
        data={"file": table, "im": "pga_g", "failures": "failed", "trials": "of"}, hazard=POWER
    )
    with pytest.warns(UserWarning) as caught:
        studies.export(result, "nrml", tmp_path)
    told = " ".join(str(warning.message) for warning in caught)
    assert "`discrete`" in told
    assert "There are no failures" in told


def test_what_a_format_cannot_hold_is_refused(wood_frame, tmp_path):
    for to in ("nrml", "pelicun"):
        with pytest.raises(InputError, match="`measure`"):
            studies.export(wood_frame, to, tmp_path)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("seed", range(8))
def test_any_names_stay_text_and_curves_come_back(seed, write):
    rng = np.random.default_rng(seed)
    letters = list("=+-@<>&\"' #,;$\x1bé木a1")
    names = ["=1+1", "-A", "<b>&", *("x" + "".join(rng.choice(letters, 5)) + "y" for _ in range(4))]
    classes = {
        name: Fragility(
            {
                f"={at}": StatedCurve(m, rng.uniform(0.1, 1.5))
                for at, m in enumerate(np.sort(rng.lognormal(6, 1, 3)))
            },
            Measure("SA", 0.3),
            "gal",
        )
        for name in names
    }
    for writer in (nrml.write, pelicun.write, tables.write):
        text = writer(classes, "<&>")
        cells = [cell for row in csv.reader(text.splitlines()) for cell in row]
        assert "\x1b" not in text
        assert writer is nrml.write or not any(cell.startswith(tuple("=+-@")) for cell in cells)
        encoded = text.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"]))
        back = reader.read_fragilities(write(encoded), None, "--id")[0]
        for one, other in zip(classes.values(), back.values(), strict=True):
            assert other.measure == one.measure
            for a, b in zip(one.states.values(), other.states.values(), strict=True):
                factor = 980.665 if other.unit == "g" else 1
                assert (b.median * factor, b.dispersion) == pytest.approx(
                    (a.median, a.dispersion), rel=1e-6
                )


OLD = """<nrml xmlns="http://openquake.org/xmlns/nrml/0.4"><fragilityModel format="continuous">
<limitStates>lost</limitStates><ffs type="lognormal" noDamageLimit="0.05"><taxonomy>W</taxonomy>
<IML IMT="PGA" minIML="0.1" maxIML="9" imlUnit="g"/>
<ffc ls="lost"><params mean="0.16" stddev="0.104"/>
</ffc></ffs></fragilityModel></nrml>"""


def test_older_nrml_and_damaged_files(write):
    curve = reader.read_fragilities(write(OLD), None, "--id")[0]["W"].states["lost"]
    assert curve.probability(np.array([0.05, 0.06, 0.1])) == pytest.approx(
        [0, 0.3103, 0.3103], abs=1e-4
    )
    for text, message in {
        OLD[:-20]: "well-formed",
        '<!DOCTYPE a [<!ENTITY b "c">]>' + OLD: "well-formed",
        OLD.replace('"0.104"', '"0"'): "above 0",
        OLD.replace(">lost<", ">lost gone<"): "one curve for each",
    }.items():
        with pytest.raises(data.InputError, match=message):
            reader.read_fragilities(write(text), None, "--id")


@pytest.mark.parametrize("to", ["nrml", "pelicun", "csv"])
def test_distrust_goes_with_an_export(to, wood_frame, tmp_path):
    result = wood_frame.copy()
    result.attrs["trusted"] = 0
    with pytest.warns(UserWarning, match="not to be trusted"):
        file = studies.export(result, to, tmp_path, measure="SA(0.3)")
    with pytest.raises(InputError, match="marked"):
        run(fragility={"file": file}, hazard=SITE)


def test_one_group_cannot_mix_units():
    table = pd.DataFrame(
        {"state": [1, 2], "median": [0.2, 400], "dispersion": 0.4, "unit": ["g", "gal"]}
    )
    with pytest.raises(InputError, match='column "unit"'):
        run(fragility={"file": table}, hazard=POWER)
