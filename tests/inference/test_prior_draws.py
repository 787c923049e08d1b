import numpy as np
import pymc as pm
import pytest
from fragilis.inference.fitting.prior import prior_draws
from scipy import stats


@pytest.mark.parametrize("step", [1, 2, 3, 4, 8, 16])
def test_thinned_prior_draws_keep_the_priors_distribution(step):
    with pm.Model() as model:
        pm.Normal("first", 0, 1)
        pm.Normal("second", 0, 1)
    draws = prior_draws(model, ["first", "second"], 4096, seed=0)
    for name in ("first", "second"):
        thinned = np.ravel(draws[name])[::step]
        assert stats.kstest(thinned, "norm").pvalue > 1e-3
