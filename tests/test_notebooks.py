import ast
from importlib import import_module

import nbformat
import pytest
from helpers import ROOT
from nbclient import NotebookClient


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda p: p.stem)
def test_a_notebook_runs_on_the_public_api_and_draws(path, tmp_path):
    notebook = nbformat.read(path, 4)
    code = "\n".join(cell.source for cell in notebook.cells if cell.cell_type == "code")
    for node in ast.walk(ast.parse(code.replace("%matplotlib inline", ""))):
        if isinstance(node, ast.ImportFrom):
            assert not node.module.startswith("fragilis.")
        package = isinstance(node, ast.Attribute) and getattr(node.value, "id", "")
        if package in ("data", "inference", "models", "reports", "studies"):
            assert node.attr in import_module(f"fragilis.{package}").__all__
    NotebookClient(notebook, timeout=900, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert sum("image/png" in output.get("data", ()) for output in outputs) >= 2
