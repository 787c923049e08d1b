"""The section that asks whether a fragility's model is right."""

import numpy as np
import xarray as xr

from ...data.results.file import group
from ..page.document import Section, Table


def _span(ratios: xr.DataArray) -> str:
    low, high = (f"{value:.2f}" for value in (float(ratios.min()), float(ratios.max())))
    return f"× {low}" if low == high else f"× {low} to {high}"


def _prior(sensitivity: xr.Dataset) -> tuple[str, Table]:
    names = [
        str(name).removesuffix("_distance")
        for name in sensitivity
        if str(name).endswith("_distance")
    ]
    rows, limit = [], sensitivity.attrs["sensitive"]
    for name in names:
        distance = float(sensitivity[f"{name}_distance"].max())
        cells = [
            f"{distance:.3f}",
            _span(sensitivity[f"{name}_factor"]),
            "yes" if distance > limit else "no",
        ]
        rows.append([name.replace("_", " ").capitalize(), *cells])
    subject, change = (
        rows[-1][0].lower(),
        np.expm1(np.abs(np.log(sensitivity[f"{names[-1]}_factor"].to_numpy())).max()),
    )
    text = (
        f"The prior matters to the {subject}: a quarter more weight on it moves that by up to "
        f"{change:.0%}."
        if rows[-1][-1] == "yes"
        else f"The {subject} hardly depends on how much weight the prior is given."
    )
    header = ["Quantity", "Sensitivity", "With a quarter more weight", "Depends on the prior"]
    return text, Table(
        header,
        rows,
        1,
        f"Power scaling of the prior. The worst case is shown, and counts above {limit:g}.",
    )


def _links(scores: xr.Dataset) -> tuple[str, Table]:
    rows, subject, chosen = [], scores.attrs["subject"], scores.attrs["chosen"]
    for link in scores["link"].to_numpy():
        own = scores.sel(link=link)
        gap = f"{float(own['elpd_difference']):.1f} ± {float(own['elpd_difference_se']):.1f}"
        cells = [gap if own["elpd_difference"] else "best", "yes" if own["plausible"] else "no"]
        rows.append(
            [link + (", as used" if link == chosen else ""), *cells, _span(own["link_ratio"])]
        )
    rivals = scores.isel(link=scores["plausible"].to_numpy().astype(bool)).drop_sel(
        link=chosen, errors="ignore"
    )
    text = f" The data favour the {chosen} link, so the others need not change the answer."
    if rivals.sizes["link"]:
        text = (
            f" The data also allow {' and '.join(rivals['link'].to_numpy())}, under which the "
            f"{subject} would be {_span(rivals['link_ratio'])}. The intervals do not include that."
        )
    if unsure := float(scores["unsure"].max()):
        text += (
            f" The scores are rough: {unsure:.0f} items sway a fit too much to be left out "
            "reliably."
        )
    header = ["Link", "Log score against the best", "Fits the data", subject.capitalize()]
    return text, Table(header, rows, 1, "Each item is predicted by a fit to the others.")


def sections(result: xr.DataTree) -> list[Section]:
    parts = {"prior_sensitivity": _prior, "links": _links}
    contents = [
        part(group(result, name)) for name, part in parts.items() if name in result.children
    ]
    text = "".join(words for words, _ in contents)
    return (
        [Section("Is the model right?", text, tables=[table for _, table in contents])]
        if contents
        else []
    )
