"""The tsunami graph's fit and annual risk from its margin alone."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
from fragilis import data, inference, models
from fragilis.inference.fitting.nuts import Nuts
from fragilis.models.chock import ratios

LEARNED = ("closure", "beam_column", "resistance")
TABLE = ratios.TABLE_2 | {"resistance": ratios.RESISTANCE["concrete"]}
RATIOS = {name: models.Ratio(TABLE[name].mean, TABLE[name].cov, 0.1, 0.3) for name in LEARNED}
HAZARD = data.hazard_curve([0.1, 1, 4], [1e-2, 4e-4, 1e-6])
GRADIENTS = 1000


def simulated_members(count: int) -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng(0)
    depth = rng.lognormal(0.3, 0.4, count)
    return depth, 2 * np.log(depth) + rng.normal(0, 0.6, count) > 0.7


def warm(work: Callable[[], Any]) -> tuple[float, Any]:
    work()
    started = time.perf_counter()
    result = work()
    return time.perf_counter() - started, result


def fit(model: pm.Model) -> Any:
    fitted = inference.fit(model, random_seed=1, progressbar=False)
    assert fitted.attrs["trusted"], fitted.attrs["reason"]
    return fitted


def observed(count: int) -> pm.Model:
    depth, failed = simulated_members(count)
    model = models.tsunami(ratios=RATIOS)
    epistemic = [v.name for v in model.free_RVs if v.name.endswith(("mean", "cov", "logit"))]
    at = {"depth_ratio": depth}
    return inference.observe_outcomes(model, "g", failed=failed, at=at, epistemic=epistemic)


def derived(count: int) -> tuple[pm.Model, Any]:
    seen = observed(count)
    return seen, fit(seen)


def seconds_per_gradient(model: pm.Model) -> float:
    gradient = Nuts(model, 1, False).density_and_gradient()
    point = np.concatenate([np.ravel(value) for value in model.initial_point().values()])
    seconds, _ = warm(lambda: [gradient(point) for _ in range(GRADIENTS)])
    return seconds / GRADIENTS


def main() -> None:
    seconds, (seen, fitted) = warm(lambda: derived(1000))
    print(fitted["diagnostics"].attrs["likelihoods"])
    print(f"A fit to 1,000 members: {seconds:.1f} s")
    options: dict[str, Any] = {"intensity": "depth_ratio", "hazard": HAZARD, "random_seed": 1}
    seconds, risk = warm(lambda: inference.annual_risk(seen, "g", posterior=fitted, **options))
    print(
        f"Annual risk of {risk['annual_rate'].size:,} draws: {seconds:.1f} s", risk.attrs["reason"]
    )
    base = seconds_per_gradient(seen)
    for count in (10_000, 100_000):
        ratio = seconds_per_gradient(observed(count)) / base
        print(f"{count:,} members: a gradient costs {ratio:.1f} times that of 1,000")
