"""The sections that close every report, and the choice of report by kind."""

import json
from collections.abc import Iterator
from dataclasses import replace
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import numpy as np
import xarray as xr

from ...data.errors import InputError
from ...data.results.file import group, record
from .document import Document, Section, Table
from .wording import number


def _checks(result: xr.DataTree) -> Iterator[Section]:
    checks = record(result, "checks")
    rows = [
        [
            check["name"],
            check["basis"],
            *(number(check[key]) for key in ("published", "computed", "tolerance")),
            "yes" if check["passed"] else "no" if check["basis"] == "differs" else "NO",
        ]
        for check in checks
    ]
    header = ["Quantity", "Basis", "Paper", "Here", "Tolerance", "Agrees"]
    if rows:
        yield Section(
            "Comparison with the paper",
            "Reproduced: follows from the paper's printed inputs. Calibrated: an omitted input was "
            "fitted to this number, so agreement proves nothing. Predicted: rests on a calibrated "
            "or stand-in input, and was not itself fitted. Differs: does not agree.",
            tables=[Table(header, rows, 2, notes=[check["note"] for check in checks])],
        )


def _diagnostics(result: xr.DataTree) -> Iterator[Section]:
    if "diagnostics" not in result.children:
        return
    diagnostics = group(result, "diagnostics")
    rhat = diagnostics["rhat"].to_numpy().max()
    ess = np.min([diagnostics["ess_bulk"], diagnostics["ess_tail"]])
    divergences = int(diagnostics.attrs["divergences"])
    rows = [
        ["Do the chains agree? (largest R-hat)", f"{rhat:.3f}", "below 1.01", rhat < 1.01],
        ["Are there enough independent draws? (fewest)", f"{ess:,.0f}", "400 or more", ess >= 400],
        ["Did every step stay on course? (divergences)", f"{divergences:,}", "0", not divergences],
    ]
    is_smc = diagnostics.attrs.get("sampler") == "smc"
    if is_smc:
        scatter, memory = diagnostics.attrs["log_evidence_sd"], diagnostics.attrs["memory"]
        rows[2:] = [
            [
                "Do the runs agree on the evidence? (scatter of its log)",
                f"{scatter:.3f}",
                "0.5 or less",
                scatter <= 0.5,
            ],
            [
                "Did the particles move? (correlation with their start)",
                f"{memory:.2f}",
                "0.3 or less",
                memory <= 0.3,
            ],
        ]
    if diagnostics.attrs.get("sampler") == "independence":
        tail = diagnostics.attrs["pareto_k"]
        question = "Do the proposals cover the posterior's tails? (Pareto k)"
        rows[2 + bool(divergences) :] = [[question, f"{tail:.2f}", "0.5 or less", tail <= 0.5]]
    text = diagnostics.attrs["reason"] or (
        "The sampler converged. That shows the arithmetic is sound, not that the model suits the "
        "structure."
    )
    fits = (
        f"These are the worst of {diagnostics.attrs['fits']} fits. The last"
        if diagnostics.attrs["fits"] > 1
        else "It"
    )
    draws, chains = diagnostics.attrs["draws"], diagnostics.attrs["chains"]
    text += f" {fits} kept {draws:,} draws from each of {chains} chains."
    if is_smc:
        text += (
            " Each chain is an independent run of sequential Monte Carlo, which was used because "
            f"{diagnostics.attrs['chosen_because']}."
        )
    elif diagnostics.attrs["attempts"] > 1:
        text += " A second, more careful attempt was needed."
    cells = [[*row[:3], "yes" if row[3] else "NO"] for row in rows]
    yield Section(
        "Diagnostics", text, tables=[Table(["Question", "Found", "Needed", "Met"], cells)]
    )


def _settings(value: Any, key: str = "") -> Iterator[list[str]]:
    if isinstance(value, list) and value and isinstance(value[0], dict):
        for at, entry in enumerate(value):
            yield [f"{key} {at + 1}", "; ".join(" = ".join(pair) for pair in _settings(entry))]
    elif isinstance(value, dict):
        for name, inner in value.items():
            yield from _settings(inner, f"{key}.{name}".lstrip("."))
    elif value not in ("", []):
        yield [key, value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)]


def _inputs(result: xr.DataTree) -> Iterator[Section]:
    yield Section("Assumptions", points=record(result, "assumptions"))
    if priors := record(result, "priors"):
        yield Section("Priors", points=priors)
    files = [[source["name"], source["sha256"]] for source in record(result, "inputs")]
    versions = ", ".join(f"{name} {number}" for name, number in record(result, "versions").items())
    tables = [
        Table(["File", "SHA-256"], files, 2),
        Table(["Setting", "Value"], list(_settings(record(result, "study"))), 2),
    ]
    yield Section("Inputs", f"Computed with {versions}.", tables=[t for t in tables if t.rows])


def compose(result: xr.DataTree) -> Document:
    """All that the report of a result says. Each kind has a module in `kinds` with `document`."""
    kind = str(result.attrs.get("kind", ""))
    name = kind.replace("-", "_")
    known = name.isidentifier() and find_spec(f"..kinds.{name}", __package__)
    if not known or name == "__init__":
        raise InputError(
            f'There is no report for a result of kind "{kind}". Give a result of studies.run, '
            "or upgrade fragilis."
        )
    own: Document = import_module(f"..kinds.{name}", __package__).document(result)
    closing = [*_checks(result), *_diagnostics(result), *_inputs(result)]
    return replace(own, sections=own.sections + closing)
