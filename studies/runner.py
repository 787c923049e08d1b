"""From a study file to a result tree, for every kind of study."""

from collections.abc import Mapping
from importlib import import_module
from pathlib import Path
from typing import Any

import xarray as xr

from ..data import examples, workers
from ..data.errors import InputError, suggest
from ..data.naming import setting
from ..data.results.findings import Findings
from .common import schema

KINDS = (
    "fragility",
    "tsunami",
    "safety-factor",
    "earthquake-type",
    "life-cycle",
    "liquefaction",
    "slope",
    "limit-state",
)
"""Each is a package here, with `Study` (its schema) and `run(study, findings, progressbar)`."""


def _known(kind: object, prefix: str = "") -> str:
    if kind not in KINDS:
        problem = "`kind` is required" if kind is None else f'"{kind}" is not a kind of study'
        raise InputError(f"{prefix}{problem}. {suggest(str(kind or ''), KINDS, 'kinds')}")
    return str(kind)


def example(kind: str) -> Path:
    """The bundled study file of a kind."""
    return examples.FOLDER / f"{_known(kind)}.toml"


def template(kind: str) -> str:
    """The text of a commented study file that runs as it stands, from any folder."""
    return example(kind).read_text(encoding="utf-8")


def _warn_of_idle_settings(study: schema.Study, findings: Findings) -> None:
    idle = study.idle_settings()
    if "diagnostics" not in findings.groups:
        idle |= {f"sampler.{key}": "nothing is fitted" for key in schema.Sampler.model_fields}
    if not any(quantity["name"] == "annual_rate" for quantity in findings.quantities):
        idle["years"] = "there is no annual rate to turn into a probability"
    for key, reason in idle.items():
        if study.was_given(key):
            findings.warn("no-effect", f"{setting(key)} has no effect, since {reason}.")


def run(
    study: str | Path | Mapping[str, Any],
    *,
    random_seed: int | None = None,
    progressbar: bool = True,
    scheduler: str | None = None,
) -> xr.DataTree:
    """Run a study file, or the same settings as a dictionary, where a file may be a DataFrame.

    `random_seed` takes the place of the study's `seed`. With the address of a dask `scheduler`,
    regions and time histories run on its workers, and give the same numbers.
    """
    if isinstance(study, Mapping):
        settings, sources, folder, prefix = dict(study), [], Path(), ""
    else:
        settings, source = schema.load(study)
        sources, folder, prefix = [source], Path(study).parent, f"{source.name}: "
    if random_seed is not None:
        settings["seed"] = int(random_seed)
    if "kind" not in settings and (typo := [k for k in settings if len({*str(k)} ^ {*"kind"}) < 3]):
        raise InputError(f'{prefix}unknown key `{typo[0]}`. Did you mean "kind"?')
    kind = _known(settings.get("kind"), prefix)
    package = import_module(f".{kind.replace('-', '_')}", __package__)
    checked = schema.validate(package.Study, settings, folder, prefix)
    findings = Findings(kind, sources=sources)
    with workers.cluster(scheduler) as cluster:
        package.run(checked, findings, progressbar)
    _warn_of_idle_settings(checked, findings)
    if cluster and not cluster.used:
        message = f"{setting('scheduler')} has no effect: this study has no work to share out."
        findings.warn("no-effect", message)
    return findings.tree(checked.model_dump(mode="json", exclude_none=True), checked.seed)
