"""Read a fragility study's table, and build the graph that suits it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from ...data.errors import InputError, listing
from ...data.naming import setting
from ...data.results.findings import Findings
from ...data.tables import evidence as columns
from ...data.tables.cells import fold
from ...data.tables.table import Table
from ...data.text import InputFile
from ...data.units import Measure, is_logarithm, measure_in, measure_named
from .schema import Data

_SHAPES = {"probit": "lognormal", "logit": "log-logistic", "cloglog": "Weibull"}
_COLUMNS = ("intensity", "trials", "reached", "demand", "sd")


@dataclass(frozen=True)
class Evidence:
    """Rows in one form for every kind: of `trials` at `intensity`, `reached` each state.

    For capacities, `reached` says that the item failed at exactly that intensity.
    """

    settings: Data
    intensity: NDArray[np.float64]
    trials: NDArray[np.int64]
    reached: NDArray[np.integer]
    states: list[str] | None
    group: NDArray[np.object_] | None
    demand: NDArray[np.float64] | None
    unit: str | None
    measure: Measure | None
    sd: NDArray[np.float64] | None
    source: InputFile

    @property
    def curves(self) -> int:
        """How many damage states have a median of their own."""
        return len(self.settings.thresholds or self.states or "1")

    @property
    def groups(self) -> list[str] | None:
        if self.group is None:
            return None
        return sorted(pd.unique(self.group), key=columns.natural_order)

    def rows_by_group(self) -> list[NDArray[np.intp]]:
        """The rows that tell something, by rising intensity, for each group or for all."""
        useful = np.flatnonzero((self.intensity > 0) & (self.trials > 0))
        useful = useful[np.argsort(self.intensity[useful], kind="stable")]
        if self.group is None:
            return [useful]
        member = pd.Index(self.groups or []).get_indexer(pd.Index(self.group[useful]))
        return [useful[member == at] for at in range(len(self.groups or []))]

    def table(self) -> xr.Dataset:
        """The rows, as a result keeps them."""
        columns = {name: getattr(self, name) for name in _COLUMNS}
        if self.group is not None:
            columns["member"] = pd.Index(self.groups or []).get_indexer(pd.Index(self.group))
        dims = ("row", "state")
        variables = {k: (dims[: v.ndim], v) for k, v in columns.items() if v is not None}
        labels = {"group": self.groups, "state": self.states}
        return xr.Dataset(variables, {dim: names for dim, names in labels.items() if names})

    def _with_rows(self, columns: dict[str, Any]) -> "Evidence":
        """With more rows before its own. A column that they lack is 0."""
        count, changes = len(columns["trials"]), {}
        for name in (*_COLUMNS, "group"):
            own, more = getattr(self, name), columns.get(name)
            if own is not None or more is not None:
                own = np.zeros(len(self.trials)) if own is None else own
                more = np.zeros((count, *own.shape[1:]), own.dtype) if more is None else more
                changes[name] = np.concatenate([more, own])
        return replace(self, **changes)

    def with_groups(self, names: list[str]) -> "Evidence":
        """With a row that tells nothing for each of these groups that has none."""
        absent = np.array([name for name in names if name not in (self.groups or ())], object)
        return (
            self._with_rows({"trials": np.ones(len(absent), int), "group": absent})
            if len(absent)
            else self
        )

    def with_states(self, count: int) -> "Evidence":
        """With worse numbered states, which nothing reached."""
        prefix = (self.states or ["1"])[0].removesuffix("1")
        return self._padded([f"{prefix}{rank}" for rank in range(1, count + 1)])

    def with_collapse(self) -> "Evidence":
        """A cloud with that state, whether or not a run reached it."""
        return self._padded([*(self.states or [])[: self.curves], "collapse"])

    def spans(self) -> xr.DataArray:
        """The least and greatest intensity, by group. Capacities are not limited by theirs."""
        ends = [
            self.intensity[rows[[0, -1]]] if len(rows) else [np.nan] * 2
            for rows in self.rows_by_group()
        ]
        spans = xr.DataArray(ends, {"group": self.groups or [""], "end": ["least", "greatest"]})
        spans = spans * np.nan if self.settings.capacity else spans
        return spans if self.groups else spans.isel(group=0, drop=True)

    def _padded(self, states: list[str]) -> "Evidence":
        more = len(states) - self.reached.shape[1]
        return replace(self, states=states, reached=np.pad(self.reached, [(0, 0), (0, more)]))

    def joined(self, table: xr.Dataset, factor: float) -> "Evidence | None":
        """With a kept table's rows, whose intensities are times `factor`, if their states agree."""
        theirs = table["state"].to_numpy().tolist() if "state" in table.coords else []
        columns = {str(name): values.to_numpy() for name, values in table.data_vars.items()}
        columns["intensity"] = columns["intensity"] * factor
        if "member" in columns:
            columns["group"] = table["group"].to_numpy().astype(object)[columns["member"]]
        if limits := self.settings.thresholds:
            own = self.with_collapse() if theirs[-1] == "collapse" else self
            reached = columns["demand"][:, None] >= np.r_[limits, np.inf]
            return own._with_rows(columns | {"reached": reached[:, : own.reached.shape[1]]})
        ours, more = self.states or [], len(self.states or []) - len(theirs)
        # Pass and fail may be of any state, so it is not taken for the first of several.
        if theirs[: len(ours)] != ours[: len(theirs)] or (
            more and min(len(theirs), len(ours)) == 1
        ):
            return None
        columns["reached"] = np.pad(columns["reached"], [(0, 0), (0, max(more, 0))])
        return (self._padded(theirs) if more < 0 else self)._with_rows(columns)


def _unit(data: Data, measure: Measure | None, findings: Findings) -> str | None:
    unit = columns.unit_of(data.im, data.im_unit, findings)
    if unit and measure:
        measure.check_unit(unit)
    return unit


def _intensities(table: Table, data: Data, findings: Findings) -> NDArray[np.float64]:
    if data.im_log:
        findings.add_notes([f'The column "{data.im}" holds logarithms to base {data.im_log}.'])
        return columns.intensities_from_logarithms(table, data.im, data.im_log)
    if is_logarithm(data.im):
        raise InputError(
            f'{table.source.name}: the column "{data.im}" appears to hold logarithms. State their '
            f"base ({setting('data.im_log')}) as e or 10. If they are not logarithms, rename it."
        )
    return columns.intensities(table, data.im)


def _cloud(table: Table, data: Data, intensity: NDArray) -> tuple[NDArray, NDArray, list[str]]:
    name, thresholds = data.demand or "", data.thresholds or []
    demand, collapsed = columns.demands(table, name, data.collapsed)
    fitted = ~collapsed & (demand >= (data.lower_cutoff or 0))
    cutoff = setting("data.lower_cutoff")
    problem = f"has no logarithm. Leave out such runs with a lower cut-off ({cutoff})."
    table.require(~fitted | (demand > 0) | (intensity == 0), name, problem)
    problem = "cannot cause the demand in this row. Correct it or remove the row."
    table.require((intensity > 0) | ~fitted | (demand == 0), data.im, problem)
    if not (fitted & table.kept & (intensity > 0)).any():
        raise InputError(
            f'{table.source.name}, column "{name}": every run collapsed or is under the lower '
            "cut-off, so there is no demand to fit. Fit the collapses as pass/fail "
            f"({setting('data.damage')})."
        )
    reached = demand[:, None] >= np.array(thresholds)
    states = [f"{limit:.12g}" for limit in thresholds]
    if (collapsed & table.kept).any():
        return demand, np.column_stack([reached, collapsed]), [*states, "collapse"]
    return demand, reached, states


def _describe(evidence: Evidence, table: Table, findings: Findings) -> None:
    data, demand = evidence.settings, evidence.demand
    notes = [f"The fit uses {len(evidence.intensity):,} rows of {table.source.name}."]
    if zeros := int((evidence.intensity == 0).sum()):
        notes.append(f"{zeros:,} of them are undamaged at intensity 0, which every curve predicts.")
    if data.capacity:
        censored = int((evidence.reached == 0).sum())
        notes.append(
            f"Capacities are {_SHAPES[data.link]}; {censored:,} are only known to exceed their "
            "value."
        )
    elif demand is None:
        notes.append(
            f"Each curve is a {_SHAPES[data.link]} distribution function of intensity. Outcomes "
            "are independent given the intensity."
        )
        if len(evidence.states or ()) > 1:
            notes.append("A group's damage states share one dispersion, so curves never cross.")
    else:
        notes.append("ln demand is a straight line in ln intensity, with constant normal scatter.")
        if data.lower_cutoff:
            notes.append(
                f"{(demand < data.lower_cutoff).sum():,} runs with demand under "
                f"{data.lower_cutoff:g} are left out of the regression, with no correction for "
                "the truncation, which flattens the line when many runs lie near the cut-off."
            )
        if data.censor:
            count = (np.isfinite(demand) & (demand >= data.censor)).sum()
            notes.append(f"{count:,} demands are only taken to have reached {data.censor:g}.")
        if collapses := int(np.isinf(demand).sum()):
            notes.append(
                f"{collapses:,} runs collapsed. Collapse has its own lognormal curve and exceeds "
                "every threshold. A threshold's median and dispersion describe the combined curve "
                "by its 16%, 50% and 84% points; the risk uses the combined curve itself."
            )
    notes.append(
        "Intensities are taken as exact, so any error in them passes as dispersion."
        if evidence.sd is None
        else "True intensities are lognormal about those given, with the log standard deviations "
        f'in "{data.im_sd}". '
        "The curves are for a known intensity. The errors are taken as independent; where they "
        "are shared, as between neighbouring buildings, the intervals are too narrow."
    )
    if len(evidence.groups or ()) > 1:
        notes.append(
            "Groups are partially pooled: one with few data borrows from the others."
            if data.pooling == "partial"
            else "Groups are not pooled: each is fitted to its own data."
        )
    elif evidence.groups and "pooling" in data.model_fields_set:
        message = f"{setting('data.pooling')} has no effect, since there is only one group."
        findings.warn("no-effect", message)
    findings.add_notes(notes)

    findings.warn_of_skipped(table)
    folded = [fold(group) for group in evidence.groups or ()]
    if alike := [group for group in evidence.groups or () if folded.count(fold(group)) > 1]:
        message = f"The groups {listing(alike)} are spelt alike, and were fitted apart."
        findings.warn("similar-groups", message)


def read(data: Data, findings: Findings) -> Evidence:
    """Check every row, before anything slow begins."""
    wanted = data.columns()
    table = data.table(data.file, wanted, findings, data.skip_invalid)
    if len({table.position(column) for column in wanted}) < len(wanted):
        raise InputError(f"{table.source.name}: one column is used twice, in {listing(wanted)}.")
    intensity = _intensities(table, data, findings)
    sd = table.within(data.im_sd, 0, 3) if data.im_sd else None
    group = columns.groups(table, data.by) if data.by else None
    trials, states, demand = np.ones(len(intensity), np.int64), None, None
    if data.damage:
        damage, states = columns.damage_states(table, data.damage, data.order)
        reached = damage[:, None] > np.arange(len(states))
    elif data.failures and data.trials:
        failures, trials = columns.counts(table, data.failures), columns.counts(table, data.trials)
        table.require(failures <= trials, data.failures, f'is more than "{data.trials}".')
        reached = failures[:, None]
    elif data.capacity:
        reached = (table.flags(data.failed) if data.failed else trials)[:, None]
    else:
        demand, reached, states = _cloud(table, data, intensity)
    table.require(
        (intensity > 0) | ~reached.any(axis=1),
        data.im,
        "is the intensity of a damaged item, and no fragility curve allows damage at intensity 0. "
        "Correct it or remove the row.",
    )
    kept = table.kept
    if not ((intensity > 0) & (trials > 0) & kept).any():
        raise InputError(f"{table.source.name}: no item was exposed to an intensity above 0.")

    measure = measure_named(data.measure) if data.measure else measure_in(data.im)
    if measure and (named := measure_in(data.im)) and not named.agrees_with(measure):
        findings.warn("measure", f'The column "{data.im}" appears to be {named}, not {measure}.')
    evidence = Evidence(
        data,
        intensity[kept],
        trials[kept],
        reached[kept].astype(np.int64 if data.failures else np.int8),
        states,
        None if group is None else group[kept],
        None if demand is None else demand[kept],
        _unit(data, measure, findings),
        measure,
        None if sd is None else sd[kept],
        table.source,
    )
    _describe(evidence, table, findings)
    return evidence
