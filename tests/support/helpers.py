"""What several test modules need."""

import json
import os
import re
import tomllib
from pathlib import Path

import numpy as np
import pytest
from fragilis import data, studies
from fragilis.cli.commands import app
from typer.testing import CliRunner

ROOT = Path(__file__).parents[2]


def public(name):
    """A file of the public data sets, which are not ours to ship and lie beside the checkout."""
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        message = f"the public data file {name} is not beside the checkout"
        if os.environ.get("CI") == "true":
            pytest.fail(message)
        pytest.skip(message)
    return path


def run(kind="fragility", **settings):
    return studies.run({"kind": kind, **settings}, progressbar=False)


def quantity(result, name, **where):
    summary = result if isinstance(result, dict) else data.summary(result)
    (found,) = [q for q in summary["quantities"] if q["name"] == name and q["where"] == where]
    return found


def covers(found, value):
    return found["lower"] <= value <= found["upper"]


def warnings_of(result):
    messages = {}
    for warning in data.summary(result)["warnings"]:
        messages[warning["code"]] = messages.get(warning["code"], "") + warning["message"]
    return messages


def converged(result):
    found = result["diagnostics"]
    assert result.attrs["trusted"], result.attrs["doubts"]
    return not found.attrs["divergences"] and found["rhat"].max() < 1.01


def command(*arguments):
    return CliRunner().invoke(
        app, [str(argument) for argument in arguments], catch_exceptions=False
    )


def strict_json(text):
    return json.loads(text, parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))


def grid_quantiles(values, weights, levels=(0.05, 0.5, 0.95)):
    order = np.argsort(values)
    mass = weights[order] / weights.sum()
    return np.interp(levels, np.cumsum(mass) - mass / 2, values[order])


def with_sections(kind, *headers):
    """A template's settings, with the comment signs taken from the sections that start so."""
    blocks = studies.template(kind).split("\n\n")
    for at, block in enumerate(blocks):
        if any(f"# {header}" in block for header in headers):
            blocks[at] = re.sub(r"(?m)^# (?=\[|\w+ = )", "", block)
    return tomllib.loads("\n\n".join(blocks))
