"""Messages name what the user wrote, and warnings say how much is at stake."""

import tomllib

import pandas as pd
import pytest
from fragilis import data, inference, studies
from fragilis.data import InputError
from fragilis.inference.risk.integral import risk_warnings
from helpers import ROOT, command, run, warnings_of
from scipy import integrate, stats

UNNAMED = ROOT / "tests" / "cases" / "hazard_small_rise.txt"
KNOWN = {"median": 0.8, "dispersion": 0.4}
CURVE = pd.DataFrame({"pga_g": [0.01, 10], "annual_rate": [1, 1e-9]})


def test_a_message_names_the_flag_the_key_or_the_argument(tmp_path, write):
    flags = ["--median", 1, "--dispersion", 0.4, "--hazard", UNNAMED, "--out", tmp_path]
    assert "values (--hazard-values)" in command("risk", *flags).stderr
    study = "kind = 'fragility'\nfragility = {median = 1, dispersion = 0.4}\n"
    study += f"hazard.file = '{UNNAMED}'"
    assert "values (`hazard.values`)" in command("run", write(study), "--out", tmp_path).stderr
    with pytest.raises(InputError, match=r"values \(`site\.values`\)"):
        site = [{"name": "a", "file": UNNAMED}]
        run("tsunami", psi={"calibrate": True}, design=[{"category": "II"}], site=site)
    with pytest.raises(InputError, match=r"values \(`values`\)"):
        data.read_hazard(UNNAMED)


def test_no_module_below_the_command_line_spells_a_flag():
    for folder in ("data", "models", "inference", "studies", "reports"):
        for path in (ROOT / folder).rglob("*.py"):
            assert "(--" not in path.read_text("utf-8"), path


def test_settings_with_no_effect_are_named():
    result = run(fragility=KNOWN | {"sheet": "a"}, hazard={"file": CURVE})
    assert "`fragility.sheet` has no effect" in warnings_of(result)["no-effect"]
    assert "no-effect" not in warnings_of(run(fragility=KNOWN, hazard={"file": CURVE}, years=1))

    settings = tomllib.loads(studies.template("liquefaction"))
    del settings["site_response"], settings["stand_in"]
    settings["triggering"]["site_share"] = 0.3
    source = {"name": "a", "magnitude": 7.0, "return_periods": [5000], "pga": [0.3]}
    said = warnings_of(
        run(**settings | {"source": [source], "simplified": {}, "sampler": {"draws": 9}})
    )
    for key in ("alpha", "triggering.site_share", "sampler.draws", "years", "target_return_period"):
        assert f"`{key}` has no effect" in said["no-effect"]


def test_pooling_without_groups_is_named_by_its_flag(tmp_path):
    table = ROOT / "tests" / "cases" / "hidden_rows.xlsx"
    flags = ["--im", "pga_g", "--damage", "state", "--pooling", "none", "--encoding", "utf-8"]
    said = command("fit", table, *flags, "--out", tmp_path).stderr
    assert "--pooling has no effect" in said
    assert "--encoding has no effect" in said


@pytest.mark.parametrize(("end", "warns"), [(0.9, True), (1.6, False)])
def test_the_hazards_end_is_told_by_how_far_it_could_move_the_rate(end, warns):
    """At the later end most of the rate still comes from beyond, but failure is 96% likely."""
    capacity, hazard = stats.lognorm(0.4, scale=0.8), data.hazard_curve([0.01, end], [0.01, 1e-3])
    slope = hazard.slopes[0]
    within = integrate.quad(
        lambda x: capacity.cdf(x) * slope * 1e-3 * (x / end) ** -slope / x, 0.01, end
    )[0]
    least, most = within + 1e-3 * capacity.cdf(end), within + 1e-3
    risk = inference.failure_rate(0.8, 0.4, hazard)
    assert float(risk["tail_share"]) > 0.7
    found = risk["rate_range"].sel(centre="mean", beyond_hazard=["least", "most"])
    assert found.to_numpy() == pytest.approx([least, most], rel=1e-3)
    messages = [notice.message for notice in risk_warnings(risk)]
    assert [f"from {least:.3g} to {most:.3g}" in message for message in messages] == [True] * warns
