"""Every branch of the slope equations, on both sides of 0.1 s and of 0.7 s.

The values were worked out apart from this project's tables: the chance of no displacement on an
interface by pyGEEMs 0.2.1, the 2017 median by evaluating the equation as Wu prints it, and the rest
with the coefficients of another open implementation of both papers.
"""

import pytest
from fragilis import models
from fragilis.inference.fitting.predictive import grid_function
from scipy import special

# Equation, yield coefficient, period, Sa, magnitude; then median in cm and chance of none.
EXPECTED = [
    ("bray-macedo-2019", 0.2, 0, 0.4, 7.2, 2.7862, 0.71161),
    ("bray-macedo-2019", 0.08, 0.07, 0.15, 7.2, 1.0059, 0.77988),
    ("bray-macedo-2019", 0.12, 0.1, 0.3, 7.2, 1.4879, 0.4),
    ("bray-macedo-2019", 0.25, 0.7, 0.35, 7.2, 2.1085, 0.35314),
    ("bray-macedo-2019", 0.18, 0.72, 0.2, 7.2, 1.2005, 0.6792),
    ("bray-macedo-2019", 0.05, 1.6, 0.06, 7.2, 2.939, 0.097506),
    ("bray-macedo-travasarou-2018", 0.2, 0, 0.4, 8.8, 3.1991, 0.7246),
    ("bray-macedo-travasarou-2018", 0.08, 0.07, 0.15, 8.8, 1.2973, 0.82377),
    ("bray-macedo-travasarou-2018", 0.12, 0.1, 0.3, 8.8, 2.6199, 0.42468),
    ("bray-macedo-travasarou-2018", 0.25, 0.7, 0.35, 8.8, 2.5308, 0.36206),
    ("bray-macedo-travasarou-2018", 0.18, 0.72, 0.2, 8.8, 1.3855, 0.76613),
    ("bray-macedo-travasarou-2018", 0.05, 1.6, 0.06, 8.8, 4.5132, 0.26744),
    ("macedo-2017", 0.08, 0.07, 0.15, 8.8, 2.1199, 0.82377),
    ("macedo-2017", 0.25, 0.7, 0.35, 8.8, 2.5209, 0.36206),
    ("macedo-2017", 0.05, 1.6, 0.06, 8.8, 5.5881, 0.26744),
]


@pytest.mark.parametrize(
    ("equation", "ky", "period", "sa", "magnitude", "median", "none"), EXPECTED
)
def test_a_branch(equation, ky, period, sa, magnitude, median, none):
    # The spectrum passes through sa only at the period where this equation should read it.
    at = max(period * (1.3 if equation == "bray-macedo-2019" else 1.5), 0.01)
    model = models.slope_displacement(
        ky, period, magnitude, [at, 2 * at], [sa, sa / 2], equation=equation
    )
    scores = {"yield_score": 0, "period_score": 0}
    found = grid_function(model, ["median_displacement", "moving_probit", "sa"], [[*scores]])(
        scores
    )
    assert found[0].item() == pytest.approx(median, rel=1e-4)
    assert special.ndtr(-found[1].item()) == pytest.approx(none, rel=1e-4)
    assert found[2].item() == pytest.approx(sa)
