"""The manual's examples, and the ways to install."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def python_blocks(page):
    return re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def test_links_lead_somewhere():
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("data/*/*.md")]:
        for target in re.findall(r"\]\((?!http|#)([^)#\s]+)", page.read_text()):
            assert (page.parent / target).exists(), (page, target)


@pytest.mark.slow
@pytest.mark.parametrize("page", ["README.md", "docs/your-own-model.md", "docs/results.md"])
def test_the_examples_run(page, tmp_path):
    (tmp_path / "example.py").write_text("\n".join(python_blocks(page)))
    printed = subprocess.check_output([sys.executable, "example.py"], cwd=tmp_path, text=True)
    assert "baseline" in printed and "NOT CONVERGED" not in printed


@pytest.mark.slow
def test_a_seventh_study_needs_no_change_to_the_core(tmp_path):
    (tmp_path / "spills.py").write_text(python_blocks("docs/adding-a-study.md")[0])
    record = tmp_path / "spills-1.dist-info"
    record.mkdir()
    (record / "METADATA").write_text("Metadata-Version: 2.1\nName: spills\nVersion: 1\n")
    (record / "entry_points.txt").write_text("[bayesdyn.studies]\nspills = spills\n")
    for line in (
        "demo spills --out out",
        "counterfactual out/fit.nc --predictive --out effects.csv",
        "calibrate spills --replications 5",
    ):
        subprocess.run([sys.executable, "-m", "bayesdyn", *line.split()], cwd=tmp_path, check=True)
    assert "coating" in (tmp_path / "effects.csv").read_text()


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_install_runs_the_demo_outside_the_checkout(source, tmp_path):
    def run(*words):
        environment = {k: v for k, v in os.environ.items() if k != "PYTHONPATH"}
        subprocess.run(list(map(str, words)), cwd=tmp_path, env=environment, check=True)

    package = f"git+{ROOT.as_uri()}"
    if source == "wheel":
        run(sys.executable, "-m", "build", "--wheel", "--outdir", tmp_path, ROOT)
        package = next(tmp_path.glob("*.whl"))
    run(sys.executable, "-m", "venv", "venv")
    run(tmp_path / "venv/bin/pip", "install", "--quiet", package)
    run(tmp_path / "venv/bin/bayesdyn", "demo", "--out", "out")
    assert (tmp_path / "out" / "report.html").exists()
