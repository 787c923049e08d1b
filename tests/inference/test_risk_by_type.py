"""Curves that are joined from several margins, and their risk by earthquake type."""

from dataclasses import replace

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from fragilis import data
from fragilis.data.hazard.curves import Hazard
from fragilis.inference.fitting.prior import prior_draws
from fragilis.inference.risk.by_type import risk_by_type, rough_rates, with_totals
from fragilis.inference.risk.derived import DerivedFragility
from fragilis.inference.risk.joined import joined_curves
from scipy import special


def test_interpolated_curves_and_both_sums_meet_the_closed_form():
    with pm.Model() as model:
        capacity = pm.LogNormal("median", 0, 0.3) * pm.LogNormal("chance", 0, 0.4)
        pm.Deterministic("g", capacity - pm.Data("load", 1.0) * pm.Data("im", 0.5))
    draws = prior_draws(model, ["median"], 128, 1)
    cases = xr.Dataset({"load": ("type", [2.0, 1.0])}, {"type": ["near", "type-blind"]})
    part = DerivedFragility(model, "g", "im", draws, (0.01, 10), cases)
    curves = joined_curves([part], xr.DataArray([0], {"item": ["a"]}), draws)
    power_law = Hazard((data.hazard_curve([0.01, 10], [100, 1e-7]),))
    hazard = replace(power_law, by_type={"near": power_law})

    exact = 1e-4 * (draws["median"] / 2) ** -3 * np.exp(9 * 0.4**2 / 2)
    integrals = {name: r["annual_rate"] for name, r in risk_by_type(curves, hazard, 1).items()}
    for rates, error in ((with_totals(integrals), 1e-3), (rough_rates(curves, hazard), 0.01)):
        for kind, factor in {"near": 1, "total": 1, "type-blind": 1 / 8}.items():
            np.testing.assert_allclose(rates.sel(item="a", type=kind), factor * exact, rtol=error)
    failing = curves.sel({"item": "a", "type": "near"}).at(np.array([0.3])).to_numpy().ravel()
    probits = np.log(0.6 / draws["median"].to_numpy().ravel()) / 0.4
    assert failing == pytest.approx(special.ndtr(probits), rel=1e-3)
