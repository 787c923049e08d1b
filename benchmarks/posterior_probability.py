"""Is the posterior failure probability right, and its COV honest, over 50 seeds of each case?

Every tenth seed has a new fit. Each draw's own probability is left out, to save time.
"""

import multiprocessing
import time
import warnings

import numpy as np
import posteriors
from fragilis import inference
from fragilis.inference.reliability.problem import Problem, settings_of

FITS, SEEDS_OF_EACH = 5, 10


def one(name: str) -> tuple[str, float, np.ndarray]:
    model, exact = posteriors.CASES[name]()
    warnings.filterwarnings("ignore", "The model gives no prior draws")
    rows = []
    for first in range(0, FITS * SEEDS_OF_EACH, SEEDS_OF_EACH):
        fitted = inference.fit(model, random_seed=first, progressbar=False)
        for seed in range(first, first + SEEDS_OF_EACH):
            started = time.perf_counter()
            found = Problem(model, "g", seed, fitted).mean_only(
                settings_of("auto", 0.02, seed, 1), {}
            )
            error, seconds = abs(found.pf - exact), time.perf_counter() - started
            rows.append(
                [error <= 2 * found.cov * found.pf, not found.reasons, error / exact, seconds]
            )
    return name, exact, np.array(rows)


def main() -> None:
    print(f"{'case':24}   exact  within 2 SE  trusted  worst error  median seconds")
    everything = []
    with multiprocessing.get_context("spawn").Pool() as pool:
        for name, exact, rows in pool.imap_unordered(one, posteriors.CASES):
            everything.append(rows)
            within, trusted = rows[:, :2].mean(axis=0)
            worst, seconds = rows[:, 2].max(), np.median(rows[:, 3])
            figures = f"{exact:8.1e}{within:13.0%}{trusted:9.0%}{worst:13.1%}{seconds:16.2f}"
            print(f"{name:24}{figures}", flush=True)
    rows = np.vstack(everything)
    print(f"{'all':32}{rows[:, 0].mean():13.1%}{rows[:, 1].mean():9.1%}{rows[:, 2].max():13.1%}")
