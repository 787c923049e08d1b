import base64
import re
from xml.etree import ElementTree

import pandas as pd
import pytest
import xarray as xr
from fragilis import data, reports
from fragilis.data.examples import FOLDER
from fragilis.reports.page import output, wording
from helpers import run, strict_json


def test_the_three_files(wood_frame, tmp_path):
    page = reports.write(wood_frame, tmp_path).read_text()
    assert {path.name for path in tmp_path.iterdir()} == {
        "results.nc",
        "summary.json",
        "report.html",
    }
    summary = strict_json((tmp_path / "summary.json").read_text())
    assert list(summary) == ["format", "kind", "trusted", "warnings", "quantities", "checks"]
    assert summary["trusted"] is True
    assert list(summary["quantities"][0]) == [
        "name",
        "where",
        "unit",
        "value",
        "mean",
        "lower",
        "upper",
    ]
    with xr.open_datatree(tmp_path / "results.nc") as plain:
        assert plain["posterior"]["median"].dims == ("chain", "draw", "group")
        assert plain["posterior"]["median"].attrs["units"] == "g"
    assert output.page(data.open_result(tmp_path / "results.nc")) == page
    assert not re.search(r"https?://|<script", page)
    assert page.index("The probability of failure in 50 years") < page.index("<img")
    assert "Do not trust" not in page


def test_arviz_reads_the_file(wood_frame, tmp_path):
    import arviz

    reports.write(wood_frame, tmp_path)
    table = arviz.summary(arviz.from_netcdf(str(tmp_path / "results.nc")), var_names=["median"])
    assert list(table.index) == ["median[existing]", "median[retrofit]"]


def test_every_figure_has_labelled_axes(wood_frame):
    figures = reports.figures(wood_frame)
    assert {"fragility/existing", "hazard", "contributions", "failure_probability"} < set(figures)
    assert all(figure.axes[0].get_xlabel() for figure in figures.values())


@pytest.mark.slow
def test_users_text_stays_text():
    table = pd.read_csv(FOLDER / "wood_frame_stripes.csv")
    table["building"] = table["building"].map({"existing": "<b>$a_^$&", "retrofit": "_木造"})
    columns = {"im": "sa_g", "by": "building", "failures": "collapses", "trials": "analyses"}
    hazard = {"file": "example:wood_frame_site.csv"}
    page = output.page(run(title="<i>", data={"file": table, **columns}, hazard=hazard))
    assert "<b>" not in page
    assert "<i>" not in page
    images = [base64.b64decode(code) for code in re.findall(r'base64,([^"]+)"', page)]
    words = "".join("".join(ElementTree.fromstring(image).itertext()) for image in images)
    assert "Fragility: <b>$a_^$&" in words
    assert "_木造 (" in words


def test_an_interrupt_leaves_earlier_results_whole(wood_frame, tmp_path, monkeypatch):
    for name in ("results.nc", "summary.json", "report.html"):
        (tmp_path / name).write_text("earlier")

    def interrupt(_):
        raise KeyboardInterrupt

    monkeypatch.setattr(output, "page", interrupt)
    with pytest.raises(KeyboardInterrupt):
        reports.write(wood_frame, tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"] * 3


def test_a_failed_page_loses_no_posterior(wood_frame, tmp_path, monkeypatch):
    monkeypatch.setattr(output, "page", lambda _: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        reports.write(wood_frame, tmp_path)
    assert data.open_result(tmp_path / "results.nc")["posterior"].equals(wood_frame["posterior"])
    assert "could not be drawn" in (tmp_path / "report.html").read_text()


def test_other_files_are_refused(write, tmp_path):
    with pytest.raises(data.InputError, match="not a fragilis result"):
        data.open_result(write("a,b"))
    xr.Dataset(attrs={"format": 99}).to_netcdf(tmp_path / "new.nc", engine="h5netcdf")
    with pytest.raises(data.InputError, match="format 99"):
        data.open_result(tmp_path / "new.nc")


def test_numbers_in_words():
    assert [*map(wording.number, [0.09996, 1234.5, 2.888e-3, 0])] == [
        "0.100",
        "1,230",
        "2.89e-3",
        "0",
    ]
    assert [*map(wording.percent, [0.134, 0.99999, 3e-9])] == ["13.4%", ">99.9%", "3.00e-9"]
