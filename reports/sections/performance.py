"""Figures of a response's annual rate, by earthquake source and in total."""

from typing import Any

import xarray as xr
from matplotlib.axes import Axes

from ...data.results.file import group
from ..page import drawing

TOTAL = "all sources"


def sources(result: xr.DataTree) -> dict[str, xr.Dataset]:
    """Each source's own group, by name."""
    count = sum(name.startswith("source_") for name in result.children)
    groups = [group(result, f"source_{at}") for at in range(count)]
    return {own.attrs["name"]: own for own in groups}


def draw_rates(curves: xr.DataArray, label: str, return_periods: list[float], axes: Axes) -> None:
    """Full integration as bands, and the total by levels as a dashed line."""
    names, x = curves["source"].to_numpy(), curves["response"].to_numpy()
    shades, keys = [*drawing.colours(len(names) - 1), "#222222"], dict[str, Any]()
    for name, shade in zip(names, shades, strict=True):
        if name != TOTAL or len(names) > 2:
            own = curves.sel(source=name, approach="full integration").to_numpy()
            keys[str(name)] = drawing.ribbon(axes, x, own, shade)
    stepped = curves.sel(source=TOTAL, approach="level by level", quantile=0.5)
    (keys["all, level by level"],) = axes.plot(x, stepped, "--", color="#222222", linewidth=1.2)
    for period in return_periods:
        name = f"once in {period:,g} years" if len(return_periods) == 1 else "return periods"
        keys[name] = axes.axhline(1 / period, color=drawing.GREY, linestyle=":")
    low, high = 0.03 / max(return_periods), 20 / min(return_periods)
    seen = x[(curves.sel(source=TOTAL).max(["quantile", "approach"]) > low).to_numpy()]
    axes.set(xlabel=label, ylabel="Annual rate", ylim=(low, high))
    axes.set_xlim(*((seen.min(), seen.max()) if len(seen) > 3 else (x.min(), x.max())))
    drawing.log_axis(axes)
    drawing.log_axis(axes, "y")
    drawing.legend(axes, keys)
