from itertools import islice

import numpy as np
import pymc as pm
import pytest
from cases import outcomes
from engine import coverage


@pytest.mark.slow
@pytest.mark.parametrize(("noise", "passes"), [(1.0, True), (3.0, False)])
def test_calibration_tells_a_right_model_from_a_wrong_one(noise, passes):
    def trials(rng):
        for truth in rng.standard_normal(60):
            with pm.Model() as model:
                pm.Normal(
                    "y", pm.Normal("mean"), observed=pm.Data("seen", rng.normal(truth, noise, 9))
                )
            yield model, {"mean": truth}, lambda _, draws: {"mean": draws["mean"].to_numpy()}

    assert coverage(trials(np.random.default_rng(0))).passes("mean") == passes


@pytest.mark.slow
def test_a_likelihood_derived_from_the_margin_covers():
    found = coverage(islice(outcomes(True, np.random.default_rng(0)), 60))
    assert found.passes("scale")
    assert found.passes("spread")
