import ast
import subprocess
import sys
from graphlib import TopologicalSorter
from importlib import metadata

import pytest
from helpers import ROOT

MAY_IMPORT = {
    "data": set(),
    "models": {"data"},
    "inference": {"data"},
    "reports": {"data"},
    "studies": {"data", "models", "inference"},
    "cli": {"studies", "reports", "data"},
}


def imports(path):
    package = ["fragilis", *path.relative_to(ROOT).parts[:-1]]
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) + 1 - node.level] if node.level else []
            base += node.module.split(".") if node.module else []
            yield from ([*base, alias.name] for alias in node.names)


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_folders_import_only_what_they_may(folder):
    used = {
        name[1]
        for path in (ROOT / folder).rglob("*.py")
        for name in imports(path)
        if name[0] == "fragilis"
    }
    assert used - {folder} <= MAY_IMPORT[folder]


def test_the_root_gives_the_six_folders_and_the_version():
    code = "import fragilis; print(fragilis.__version__, fragilis.models.tsunami.__name__)"
    printed = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert printed.split() == [metadata.version("fragilis"), "tsunami"]
    printed = subprocess.check_output([sys.executable, "-m", "fragilis", "--version"], text=True)
    assert printed.split() == ["fragilis", metadata.version("fragilis")]


def test_no_modules_import_each_other_in_a_circle():
    paths = {
        ".".join(["fragilis", *path.relative_to(ROOT).with_suffix("").parts]): path
        for folder in MAY_IMPORT
        for path in (ROOT / folder).rglob("*.py")
        if path.name != "__init__.py"
    }
    needs = {
        module: {".".join(name[:end]) for name in imports(path) for end in (-1, None)} & {*paths}
        for module, path in paths.items()
    }
    assert len(list(TopologicalSorter(needs).static_order())) == len(paths)


@pytest.mark.parametrize(
    ("arguments", "absent"),
    [
        (["--help"], "numpy"),
        (["fit", "no-such.csv", "--im", "a", "--damage", "b"], "pytensor"),
        (["new", "fragility"], "pytensor"),
    ],
)
def test_quick_commands_do_not_load_the_heavy_libraries(arguments, absent, tmp_path):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "fragilis.cli", *arguments],
        capture_output=True,
        text=True,
        cwd=tmp_path,
    )
    assert "typer" in done.stderr
    assert absent not in done.stderr


def test_private_names_of_pymc_pytensor_and_nutpie_stay_in_one_module():
    undocumented = {
        "backends",
        "compiled_pyfunc",
        "initial_point",
        "get_idx_list",
        "configdefaults",
    }
    for folder in MAY_IMPORT:
        for path in set((ROOT / folder).rglob("*.py")) - {ROOT / "inference" / "internals.py"}:
            for name in imports(path):
                if name[0] in ("pymc", "pytensor", "nutpie"):
                    assert not any(part.startswith("_") or part in undocumented for part in name), (
                        path
                    )
