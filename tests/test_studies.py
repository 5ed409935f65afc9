"""What every study promises alike."""

import runpy
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayesdyn as bd
from bayesdyn import registry
from bayesdyn.cli import main

ROOT = Path(__file__).parents[1]
pytestmark = pytest.mark.parametrize("study", registry.names())


def test_the_common_interface(study, tmp_path):
    module = registry.study(study)
    model = module.calibration()
    assert module.PUBLISHED and all(name == p.name for name, p in module.POLICIES.items())
    assert all(isinstance(prior, bd.Prior) for prior in model.priors.values())
    with pytest.raises(bd.SpecificationError, match="Known names"):
        module.Model(**model.tables, no_such_setting=1)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bd.ConvergenceWarning)
        fit = model.fit(draws=20, tune=30, chains=2, progress=False)
        fit.save(tmp_path / "fit.nc")
        again = bd.load(tmp_path / "fit.nc")
        assert again.model.data_digest == model.data_digest and not again.converged
        assert again.model.description() == model.description()
        policies = [module.Policy(name="nothing")]
        for predictive in (False, True):
            ours, theirs = (f.counterfactual(policies, 2, 1, predictive) for f in (fit, again))
            assert ours.draws.equals(theirs.draws)
            for outcome in ours.draws.values():
                np.testing.assert_array_equal(outcome[0], outcome[1])
        assert not again.predictive(draws=2).empty


@pytest.mark.slow
def test_the_demo(study, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["bayesdyn", "demo", study, "--out", str(tmp_path)])
    with pytest.raises(SystemExit) as stop:
        main()
    assert stop.value.code == 0
    assert pd.read_csv(tmp_path / "effects.csv")["policy"].nunique() > 1
    assert "simulated" in (tmp_path / "report.html").read_text()


@pytest.mark.slow
def test_the_script(study, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [f"{study}.py"])
    runpy.run_path(str(ROOT / "models" / f"{study}.py"), run_name="__main__")
    assert any((tmp_path / "out").rglob("*.*"))


@pytest.mark.slow
def test_the_notebook(study, tmp_path):
    import nbclient
    import nbformat

    notebook = nbformat.read(ROOT / "notebooks" / f"{study}.ipynb", as_version=4)
    nbclient.execute(notebook, cwd=str(tmp_path), timeout=1800)
    assert any(cell.get("outputs") for cell in notebook.cells)
