"""100,000 simulated events by 4,000 draws: the direct sum, and the hazard curve's integral."""

import time

import numpy as np
import xarray as xr
from fragilis.data.hazard.events import Events
from fragilis.inference.risk.curves import FragilityCurves
from fragilis.inference.risk.events import event_failure_rate, hazard_of
from fragilis.inference.risk.integral import failure_rate
from measure import python


def work() -> None:
    rng, count = np.random.default_rng(0), 100_000
    shaking, scatter = rng.lognormal(3, 1, count), rng.uniform(0.4, 0.7, count)
    events = Events(rng.lognormal(-12, 1, count), shaking, scatter, np.full(count, "crustal"))
    median, dispersion = (
        xr.DataArray(centre * rng.lognormal(0, 0.1, (4, 1000)), dims=("chain", "draw"))
        for centre in (300, 0.5)
    )
    started = time.perf_counter()
    direct = event_failure_rate(events, FragilityCurves.of_parameters(median, dispersion))
    middle = time.perf_counter()
    integral = failure_rate(median, dispersion, hazard_of(events))["annual_rate"]
    print(
        f"sum {middle - started:.1f} s, integral {time.perf_counter() - middle:.1f} s, "
        f"largest difference {float(abs(integral / direct - 1).max()):.2%}"
    )


def main() -> None:
    seconds, memory, printed = python(__file__)
    print(f"{printed.strip()}; whole process {seconds:.1f} s, {memory:.2f} GB")


if __name__ == "__main__":
    work()
