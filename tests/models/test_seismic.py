import numpy as np
import pymc as pm
import pytest
from fragilis import inference, models
from fragilis.data import InputError
from fragilis.inference.internals import interpreted
from fragilis.models import fukushima, hirai
from fragilis.models.mechanics import attenuation, cantilever, geometry
from matplotlib.path import Path
from scipy import integrate, stats


def test_attenuation_check_values():
    found = [attenuation.si_midorikawa(7, 30, 20, kind) for kind in attenuation.TYPE_TERMS]
    assert found == pytest.approx([269.33, 275.61, 446.98], abs=0.01)
    assert attenuation.si_midorikawa(9, 80, 20, "crustal") == attenuation.si_midorikawa(
        8.3, 80, 20, "crustal"
    )
    assert np.log10(attenuation.kameda(5, 70)) == pytest.approx(np.log10(349) + 1.16 - 1.918)


def test_distances_in_random_polygons_against_sampling():
    rng = np.random.default_rng(0)
    for _ in range(12):
        angles = (np.arange(7) + rng.random(7)) * 2 * np.pi / 7 * rng.choice([-1, 1])
        polygon = rng.uniform(20, 80, (7, 1)) * np.c_[np.cos(angles), np.sin(angles)] + rng.normal(
            0, 40, 2
        )
        points = rng.uniform(polygon.min(axis=0), polygon.max(axis=0), (60_000, 2))
        points = points[Path(polygon).contains_points(points)]
        distance, share = geometry.distance_shares(polygon, True, 0.03)
        assert not geometry.crosses_itself(polygon)
        assert share @ distance == pytest.approx(np.hypot(*points.T).mean(), rel=0.012)
        assert geometry.share_in_square(polygon, 100) == pytest.approx(
            (abs(points) < 50).all(axis=1).mean(), abs=0.015
        )
    assert geometry.crosses_itself(np.array([[0.0, 0], [1, 1], [1, 0], [0, 1]]))


def test_distances_along_a_fault_and_over_the_globe():
    trace = np.array([[3.0, -4], [3, 4], [3, 4], [3, 20]])
    assert geometry.length_within(trace, np.array([2.0, 5, 99])) == pytest.approx([0, 8, 24])
    assert geometry.nearest_distance(trace) == 3
    found = geometry.to_kilometres(np.array([[179.5, 1.0], [-179.5, 0]]), (179.5, 0))
    np.testing.assert_allclose(found, [[0, 111.195], [111.195, 0]], atol=1e-3)


def test_a_uniform_cantilever_against_beam_theory():
    lengths, same = np.array([4.0, 16]), np.ones(2)
    bending = cantilever.modes(lengths, 3e9 * same, 1e30 * same, 500 * same)
    exact = 2 * np.pi / np.array([1.87510, 4.69409, 7.85476]) ** 2 * np.sqrt(500 * 20**4 / 3e9)
    np.testing.assert_allclose(bending.periods[:3], exact, rtol=1e-3)
    assert bending.moments[0, 0] == pytest.approx(0.6131 * 0.7265 * 500 * 20**2, rel=1e-3)
    np.testing.assert_allclose(bending.moments.sum(axis=1), 500 * np.array([20, 16]) ** 2 / 2)
    shear = cantilever.modes(lengths, 1e30 * same, 2e8 * same, 500 * same)
    np.testing.assert_allclose(
        shear.periods[:2], 80 * np.sqrt(500 / 2e8) / np.array([1, 3]), rtol=1e-3
    )


TOWER = models.Tower(
    models.Shell(30000, 3500, 17, 125.8, 165, 21.8), models.Shell(3660, 3500, 19, 125.8, 199, 17.4)
)


def test_the_papers_second_tower():
    modes = TOWER.modes()
    assert [modes.periods[0], modes.moments[1, 0]] == pytest.approx([0.759, 5163], rel=0.003)


def test_sampled_spectra_and_the_lognormal_capacity():
    model = models.tower_response(TOWER, [0.01, 5], {"flat": [2, 2]}, spectrum_damping=0.03)
    with interpreted():
        spectra, capacity = pm.draw([model["spectrum"], model["capacity"]], 4000, random_seed=0)
    logs, modes = np.log(spectra[:, 0]), TOWER.modes()
    np.testing.assert_allclose(logs.std(axis=0), 0.4605, rtol=0.04)
    np.testing.assert_allclose(logs[:, :3].mean(axis=0), np.log(2), atol=0.03)
    rho = np.corrcoef(logs.T)
    assert rho[0, 1] == pytest.approx(
        1 - 0.308 * np.log(modes.periods[0] / modes.periods[1]), abs=0.04
    )
    assert rho[2, 3] == pytest.approx(1)
    # The first mode carries nearly all the moment, so the capacity is nearly lognormal.
    median = TOWER.body.buckling_moment / (2 * np.linalg.norm(modes.moments[0])) * 100
    assert stats.kstest(capacity[:, 0, 0], stats.lognorm(0.4605, scale=median).cdf).statistic < 0.03


def test_eq_1_is_checked_as_a_correlation_matrix():
    assert np.linalg.eigvalsh(fukushima.period_correlation(np.geomspace(0.02, 10, 40)))[0] > -1e-9
    with pytest.raises(InputError, match="correlation matrix"):
        fukushima.sampled_spectra(np.geomspace(0.1, 1e3, 9), 1, 0.4, 1, np.random.default_rng(0))
    with pytest.raises(InputError, match="short of the tower's period"):
        models.tower_response(TOWER, [0.1, 0.5], {"a": [2, 2]})


TREE = models.FactorTree(
    [
        models.Factor("R/spectrum", 2.0, 0.3, 0.1, shared=True),
        models.Factor("C/strength", 1.5, 0.2, 0.2),
        models.Factor("C/inelastic", 3.0, 0.0, 0.4, states=["critical"]),
    ],
    0.25,
    ["light", "critical"],
)


def test_the_factor_graph_forward_against_the_closed_form():
    model = models.safety_factors(TREE)
    for state, median, beta in [(0, 0.75, 0.18**0.5), (1, 2.25, 0.34**0.5)]:
        pm.set_data({"state_index": state, "intensity": 0.1}, model=model)
        found = inference.failure_probability(model, random_seed=0)
        assert float(found["pf"]) == pytest.approx(
            stats.lognorm.cdf(0.1, beta, scale=median), rel=0.04
        )


@pytest.mark.slow
@pytest.mark.parametrize("correlation", [None, 0.0, 0.98])
def test_items_in_one_earthquake_against_quadrature(correlation):
    intensity, failures, items = (
        np.array([0.5, 0.7, 0.9, 0.6]),
        np.array([3, 30, 0, 1]),
        np.array([40, 50, 25, 1]),
    )
    shakings = models.Shakings(intensity, failures, "light", items, list("aabc"), correlation)
    rho, z = (
        0.09 / 0.13 if correlation is None else correlation,
        np.log(intensity / 0.75) / 0.13**0.5,
    )

    def given(common, rows):
        shifted = (z[rows] - rho**0.5 * common) / (1 - rho) ** 0.5
        logs = failures[rows] @ stats.norm.logcdf(shifted) + (items - failures)[
            rows
        ] @ stats.norm.logsf(shifted)
        return np.exp(logs) * stats.norm.pdf(common)

    grid = np.linspace(-6, 6, 4001)
    exact = sum(
        np.log(integrate.simpson([given(c, rows) for c in grid], x=grid))
        for rows in ([0, 1], [2], [3])
    )
    if correlation == 0:
        exact = stats.binom.logpmf(failures, items, stats.norm.cdf(z)).sum()
    with interpreted():
        model = models.safety_factors(TREE, shakings=shakings)
        found = model.compile_fn(model.datalogp, inputs=[model.rvs_to_values[model["knowledge"]]])
        assert found({"knowledge": np.zeros(3)}) == pytest.approx(exact, abs=2e-3)


def test_inelastic_expressions_and_bad_trees():
    assert (hirai.newmark(5), hirai.akiyama(2)) == (3, 3)
    with pytest.raises(InputError, match="differs from state to state"):
        TREE.under("C")
    with pytest.raises(InputError, match='Did you mean "C/strength"'):
        TREE.under("C/strenght")
    with pytest.raises(InputError, match="both a factor and a branch"):
        models.FactorTree([models.Factor("a", 1, 0.1), models.Factor("a/b", 1)], 1)
