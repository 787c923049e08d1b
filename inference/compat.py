"""The differences between PyMC 5 with ArviZ 0.23 and PyMC 6 with ArviZ 1."""

import inspect
from typing import Any

import nutpie
import xarray as xr


def groups_of(trace: Any) -> dict[str, xr.Dataset]:
    """The groups of an `InferenceData` or of a `DataTree`."""
    if isinstance(trace, xr.DataTree):
        return {name: child.to_dataset() for name, child in trace.children.items()}
    return {name: trace[name] for name in trace.groups()}


def low_rank_options() -> dict[str, Any]:
    """nutpie's arguments for a mass matrix that follows the strongest correlations."""
    if "adaptation" in inspect.signature(nutpie.sample).parameters:
        return {"adaptation": "low_rank"}
    return {"low_rank_modified_mass_matrix": True}
