"""The product runs outside the checkout, from a wheel and from a git URL."""

import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest
from helpers import ROOT, quantity, strict_json


def call(*arguments, cwd):
    done = subprocess.run(list(map(str, arguments)), cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.slow
@pytest.mark.parametrize("route", ["wheel", "git"])
def test_installed_demo_runs(route, tmp_path):
    source, pip = tmp_path / "source", [sys.executable, "-m", "pip"]
    junk = shutil.ignore_patterns(".*", "out", "build", "dist", "*.egg-info", "__pycache__")
    shutil.copytree(ROOT, source, ignore=junk)
    origin = source
    if route == "git":
        if not shutil.which("git"):
            pytest.skip("git is not installed")
        author = ["-c", "user.name=test", "-c", "user.email=test@example.org"]
        for step in (["init", "-q"], ["add", "."], [*author, "commit", "-qm", "Test"]):
            call("git", *step, cwd=source)
        origin = f"git+{source.as_uri()}"
    call(*pip, "wheel", "--no-deps", "--no-build-isolation", "--no-index", origin, cwd=tmp_path)
    shutil.rmtree(source)

    # A new environment that borrows the dependencies. Their folder's own .pth files, which
    # point at the checkout, are not followed.
    venv.create(tmp_path / "env")
    python = tmp_path / "env" / "bin" / "python"
    (wheel,) = tmp_path.glob("fragilis-*.whl")
    call(*pip, "--python", python, "install", "--no-deps", "--no-index", wheel, cwd=tmp_path)
    (site,) = (tmp_path / "env").glob("lib/*/site-packages")
    assert {path.name.split("-")[0] for path in site.iterdir()} == {"fragilis"}
    assert (site / "fragilis" / "py.typed").is_file()
    (site / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    home = call(python, "-c", "import fragilis.data as d; print(d.__file__)", cwd=tmp_path)
    assert Path(home.strip()).is_relative_to(site)

    printed = call(python.with_name("fragilis"), "demo", "fragility", "--json", cwd=tmp_path)
    median = quantity(strict_json(printed), "median", group="existing")
    assert median["value"] == pytest.approx(1.2194, rel=0.02)
    assert "fragility/report.html" in (tmp_path / "out" / "index.html").read_text()
