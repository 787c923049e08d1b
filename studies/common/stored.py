"""Fragility curves from a result, or from another tool's file, as labelled parameters."""

import json
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ...data.errors import InputError, suggest
from ...data.fragility.reader import read_fragilities
from ...data.fragility.stated import Fragility
from ...data.results.file import group, is_result, open_result, record
from ...data.results.findings import SAMPLE_DIMS, Findings
from ...data.tables.table import TableLike
from ...data.text import source_of
from ...data.units import Measure, measure_named, unit_name
from ...inference.risk.curves import ProbitTable
from . import curves

LASTING = ("poor-fit", "data-reused", "stand-in", "prior-conflict")
OF_THE_FIT = ("prior-dominates", "prior-sensitive", "prior-approximate", "prior-missing", "link")
"""Warnings that stay with a result's curves: for good, or until more data are fitted."""

Result = xr.DataTree | str | Path


@dataclass(frozen=True)
class Stored:
    """`pair` is by `group` and `state` where those apply. `result` is what it came from, if any."""

    name: str
    pair: curves.Pair
    measure: Measure | None
    unit: str | None
    result: xr.DataTree | None = None
    is_nrml: bool = False

    @property
    def uncertain(self) -> bool:
        return "draw" in self.pair[0].dims

    @property
    def reached(self) -> xr.DataArray:
        """Which curves can be reached at all. A file's table may be 0 throughout."""
        if "given" not in self.pair[0].coords:
            return xr.DataArray(True)
        given = self.pair[0]["given"].reset_coords(drop=True)
        return given.copy(data=np.vectorize(lambda curve: curve.is_reached)(given.to_numpy()))

    def check_unit_is_known(self, other_unit: str | None, remedy: str) -> None:
        """NRML has no unit for a depth. Metres are likely, so no other is taken on trust."""
        unknown = self.unit is None and self.measure == Measure("depth") and self.is_nrml
        if unknown and other_unit not in (None, "m"):
            raise InputError(
                f"{self.name}: states no unit for its depths. They are probably in metres, and "
                f"would be taken in {other_unit}. {remedy}"
            )

    @property
    def used(self) -> list[str]:
        """The checksums of the tables that the curves were fitted to."""
        return json.loads(self.result["fragility"].attrs.get("used", "[]")) if self.result else []

    def labels(self, dim: str) -> list[str]:
        return self.pair[0][dim].to_numpy().tolist() if dim in self.pair[0].dims else []

    def by_group(self) -> dict[str, curves.Pair]:
        return {n: self.only("group", [n], "").pair for n in self.labels("group")} or {
            "": self.pair
        }

    def stated(self, measure: str | None, unit: str | None) -> "Stored":
        """With what the user says of the intensity, which may not contradict the file."""
        named, own = (
            measure_named(measure) if measure else self.measure,
            unit_name(unit) if unit else self.unit,
        )
        if (self.unit or own) != own or (
            named and self.measure and not named.agrees_with(self.measure)
        ):
            raise InputError(
                f"{self.name}: is in {self.measure} and {self.unit}. State no other measure or "
                "unit."
            )
        if named and own:
            named.check_unit(own)
        return replace(self, measure=named, unit=own)

    def only(self, dim: str, names: Sequence[str], choice: str) -> "Stored":
        """With these groups or states. One alone has no dimension."""
        for name in names:
            if name not in self.labels(dim):
                hint = (
                    suggest(name, self.labels(dim), f"{dim}s")
                    if self.labels(dim)
                    else f"Omit {choice}."
                )
                raise InputError(f'{self.name}: has no {dim} "{name}". {hint}')
        chosen = {dim: names[0] if len(names) == 1 else list(dict.fromkeys(names))}
        median, dispersion = (v.sel(chosen) if dim in v.dims else v for v in self.pair)
        if len(names) == 1:
            median, dispersion = (v.drop_vars(dim, errors="ignore") for v in (median, dispersion))
        return replace(self, pair=(median, dispersion))


def _as_groups(values: xr.DataArray) -> xr.DataArray:
    """With a study's own dimensions, such as tower and type, as one of groups."""
    dims = [dim for dim in values.dims if dim not in (*SAMPLE_DIMS, "group", "state")]
    if not dims:
        return values
    flat = values.stack(group=dims)
    names = [" ".join(map(str, parts)) for parts in flat["group"].to_numpy()]
    return flat.drop_vars(["group", *dims]).assign_coords(group=names)


def _with_table(draws: xr.Dataset) -> curves.Pair:
    """Curves of any shape, which a result holds as probits. The median carries their table."""
    median, probits = draws["median"], draws["probit"].transpose(..., "node").to_numpy()
    table = ProbitTable(np.log(draws["node"].to_numpy()), probits.reshape(-1, probits.shape[-1]))
    rows = np.arange(median.size).reshape(median.shape)
    carrier = np.array(table, object)
    return median.assign_coords(table=carrier, table_row=(median.dims, rows)), draws["dispersion"]


def holds_curves(result: xr.DataTree) -> list[xr.Dataset]:
    """A result's groups that have a median and a dispersion, the fullest first."""
    # The variables of a user's own graph may have any names, and any meaning.
    homes = ["fragility"] if result.attrs["kind"] == "limit-state" else ["posterior", "fragility"]
    found = (group(result, home) for home in homes if home in result.children)
    return [draws for draws in found if {"median", "dispersion"} <= draws.keys()]


def of_result(result: xr.DataTree, name: str) -> Stored:
    if not (found := holds_curves(result)):
        raise InputError(
            f"{name}: a result of kind {result.attrs['kind']} holds no fragility curves."
        )
    draws, about = found[0], result["fragility"].attrs
    if about.get("approximate"):
        raise InputError(
            f"{name}: holds only lognormals near the curves it was given. Use their file."
        )
    unit = draws["median"].attrs.get("units") or None
    measure = about.get("measure", "PGA")
    names = [key for key in draws.data_vars if str(key).endswith(("median", "dispersion"))]
    if result.attrs["kind"] == "fragility":
        pair = curves.parameters(draws[names])
    elif "probit" in draws:
        pair = _with_table(draws)
    else:
        median, dispersion = xr.broadcast(draws["median"], draws["dispersion"])
        pair = _as_groups(median), _as_groups(dispersion)
    return Stored(name, pair, measure_named(measure) if measure else None, unit, result)


def opened(result: Result) -> tuple[xr.DataTree, str]:
    """A result and its name, with a warning if it is not to be trusted."""
    tree = result if isinstance(result, xr.DataTree) else open_result(result)
    if "quantities" not in tree.attrs:
        raise InputError("Give what studies.run returns, or the path of a results.nc.")
    if not tree.attrs["trusted"]:
        doubts = " ".join(doubt["message"] for doubt in record(tree, "doubts"))
        warnings.warn(f"This result is not to be trusted. {doubts}", stacklevel=3)
    return tree, "The result" if tree is result else Path(str(result)).name


def pass_on(found: Stored, codes: Sequence[str], findings: Findings) -> None:
    for warning in record(found.result, "warnings") if found.result else ():
        if warning["code"] in codes:
            findings.warn(warning["code"], f"{found.name}: {warning['message']}")


def _pass_on_warnings(classes: Mapping[str, Fragility], findings: Findings) -> None:
    """One warning of each code, since a library's hundreds of classes may all have it."""
    by_code: dict[str, list[str]] = {}
    for fragility in classes.values():
        for notice in fragility.warnings:
            by_code.setdefault(notice.code, []).append(notice.message)
    for code, messages in by_code.items():
        distinct = list(dict.fromkeys(messages))
        more = f" {len(distinct) - 3:,} more are like these." if len(distinct) > 3 else ""
        findings.warn(code, " ".join(distinct[:3]) + more)
    findings.add_notes(next(iter(classes.values())).notes)


def read(
    file: TableLike,
    ids: Sequence[str] | None,
    choice: str,
    findings: Findings,
    wanted: Sequence[str] | None = None,
    measure: Measure | None = None,
    **reading: Any,
) -> Stored:
    """The groups with these `ids`, or all; of a file's, any that are `wanted`.

    A result that was not trusted passes that on.
    """
    if is_result(file):
        findings.sources.append(source := source_of(str(file)))
        found = of_result(result := open_result(str(file)), source.name)
        for doubt in record(result, "doubts"):
            findings.doubt(doubt["code"], f"{source.name}: {doubt['message']}")
        pass_on(found, LASTING, findings)
        return found.only("group", ids, choice) if ids else found
    classes, source = read_fragilities(file, ids, choice, wanted or (), measure, **reading)
    findings.sources.append(source)
    first = next(iter(classes.values()))
    _pass_on_warnings(classes, findings)
    given = np.array([list(fragility.states.values()) for fragility in classes.values()], object)
    coords = {"group": list(classes), "state": list(first.states)}
    median, dispersion = (
        xr.DataArray([[getattr(curve, key) for curve in row] for row in given], coords)
        for key in ("median", "dispersion")
    )
    if not all(curve.plain for curve in given.flat):
        median = median.assign_coords(given=(tuple(coords), given))
    found = Stored(
        source.name, (median, dispersion), first.measure, first.unit, None, first.is_nrml
    )
    return (
        found
        if len(classes) > 1 or (not ids and classes.keys() & {*(wanted or ())})
        else found.only("group", list(classes), choice)
    )
