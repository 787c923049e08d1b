"""The paper's three answers at one level, beside the integral that the rest of the study uses."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ... import inference
from ...data.results.findings import Findings
from ...inference.reliability.monte_carlo import MonteCarlo
from ...inference.reliability.problem import Problem
from ...models import wu
from ...models.marginal import weighted_quantile
from .margin import Margin, Pairs

METHODS = ["integration", "enumeration", "sampling", "FORM"]
SAMPLES = 100_000
_SHARES = np.linspace(0.005, 0.995, 100)

Cases = Mapping[str, list[tuple[wu.Depth, Pairs]]]
"""For each treatment of pore pressure and each depth: the graph's inputs, and weighted pairs."""


def form(fits: NDArray) -> NDArray[np.float64]:
    """FORM's probability for each row of normal fits."""
    return inference.sweep(
        wu.normal_margin(fits[0]), "g", "fits", fits, method="form", random_seed=0
    )["pf"].to_numpy()


def normal_fits(pairs: Pairs, correlation: float) -> list[float]:
    """As in the paper, each normal is centred on the weighted median."""
    return [*pairs.moments(pairs.crr)[::2], *pairs.moments(pairs.csr)[::2], correlation]


def _sampled(margin: Margin, depths: list[wu.Depth], seed: int) -> NDArray[np.float64]:
    """Monte Carlo on the graph, at the central parameters."""
    coords = {"chain": [0], "draw": [0]}
    central = xr.Dataset({k: (tuple(coords), v[None]) for k, v in margin.central.items()}, coords)
    problem = Problem(margin.model, "g", seed, central if margin.central else None)
    counts = [MonteCarlo(problem.state(data=depth.data()), seed, 1) for depth in depths]
    for count in counts:
        count.add(SAMPLES)
    return np.array([count.failures / SAMPLES for count in counts])


def compare(margin: Margin, cases: Cases, depths: list[str], seed: int, findings: Findings) -> None:
    flat = [entry for entries in cases.values() for entry in entries]
    exact = np.array([margin.probability(depth, margin.central).item() for depth, _ in flat])
    sampled = _sampled(margin, [depth for depth, _ in flat], seed)
    error = np.sqrt(np.maximum(exact * (1 - exact), 1 / SAMPLES) / SAMPLES)
    if (np.abs(sampled - exact) > 5 * error + 0.02 * exact).any():
        findings.doubt("methods-disagree", "Sampling the graph does not confirm its integral.")
    fits = np.array([normal_fits(margin.enumerated(depth), depth.correlation) for depth, _ in flat])
    answers = [exact, [pairs.probability for _, pairs in flat], sampled, form(fits)]
    median, mean, sd = np.array([pairs.moments(pairs.crr / pairs.csr) for _, pairs in flat]).T
    curves = [weighted_quantile(p.crr / p.csr, p.weights, _SHARES) for _, p in flat]

    def table(values: object, *more: str) -> tuple[tuple[str, ...], NDArray]:
        array = np.asarray(values)
        return ("pore_pressure", "depth", *more), array.reshape(
            len(cases), len(depths), *array.shape[1:]
        )

    found = xr.Dataset(
        {
            "probability_by_approach": table(np.transpose(answers), "approach"),
            "factor_of_safety_median": table(median),
            "factor_of_safety_mean": table(mean),
            "factor_of_safety_sd": table(sd),
            "factor_of_safety_index": table((mean - 1) / sd),
            "crr_median": table([pairs.moments(pairs.crr)[0] for _, pairs in flat]),
            "csr_median": table([pairs.moments(pairs.csr)[0] for _, pairs in flat]),
            "correlation": table([depth.correlation for depth, _ in flat]),
        },
        {"pore_pressure": list(cases), "depth": depths, "approach": METHODS},
        {"samples": SAMPLES},
    )
    findings.quantify_all(found)
    findings.groups["methods"] = found.assign(
        factor_of_safety=table(curves, "share")
    ).assign_coords(share=_SHARES)
