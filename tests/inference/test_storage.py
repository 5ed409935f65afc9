import json
from pathlib import Path

import arviz as az
import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesdyn as bd
from bayesdyn.inference import storage


@pytest.fixture
def saved(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


def test_a_fit_comes_back_whole_and_can_replace_its_file(fit, saved):
    again = bd.load(saved)
    again.save(saved)
    xr.testing.assert_identical(bd.load(saved).idata, fit.idata)
    assert type(again) is type(fit) and again.model.description() == fit.model.description()
    assert again.model.tables["panel"].frame.equals(fit.model.tables["panel"].frame)


def test_arviz_opens_it(fit, saved):
    assert az.summary(az.from_netcdf(saved)).equals(az.summary(fit.idata))


def test_every_kind_of_column_survives(tmp_path):
    frame = pd.DataFrame(
        {
            "a/b": pd.array(["007", None, "é\0"], dtype="str"),
            "when": pd.to_datetime(["2007-03-31", None, "1997-01-01"]).as_unit("us"),
            "x": [0.1, np.nan, -1e300],
            "flag": np.array([0, 1, 1], dtype=np.int8),
            "blank": pd.array([None] * 3, dtype="str"),
        }
    )
    storage.write(tmp_path / "t.nc", {}, {"t": frame}, {})
    pd.testing.assert_frame_equal(storage.read(tmp_path / "t.nc")[1]["t"], frame)


@pytest.mark.parametrize("version", range(1, storage.FORMAT + 1))
def test_a_fit_of_every_format_still_opens(version):
    fit = bd.load(Path(__file__).with_name(f"format_{version}.nc"))
    assert fit.converged and fit.model.settings.states == 60
    assert fit.summary().shape[0] == 5 and len(fit.model.tables["panel"].frame) == 600
    table = fit.counterfactual(draws=5).summary()
    assert table.loc[("half_replacement_cost", "replacements_per_year"), "change_lower"] > 0


@pytest.mark.parametrize("share", [0, 0.01, 0.5, 0.99])
def test_a_truncated_fit_is_refused(saved, share):
    saved.write_bytes(saved.read_bytes()[: int(share * saved.stat().st_size)])
    with pytest.raises(bd.DataError, match="truncated"):
        bd.load(saved)


def test_a_newer_format_and_a_foreign_file_are_refused(fit, saved):
    with h5py.File(saved, "r+") as file:
        file.attrs["bayesdyn_format"] = 99
    with pytest.raises(bd.DataError, match="format 99.*Upgrade"):
        bd.load(saved)
    fit.idata.to_netcdf(saved)
    with pytest.raises(bd.DataError, match="not saved by bayesdyn"):
        bd.load(saved)


@pytest.mark.parametrize(
    "change",
    [
        {"study": "os"},
        {"priors": {"replacement_cost": {"distribution": "sample", "arguments": {}}}},
    ],
)
def test_a_file_can_name_no_code(saved, change):
    with h5py.File(saved, "r+") as file:
        file.attrs["bayesdyn"] = json.dumps(json.loads(file.attrs["bayesdyn"]) | change)
    with pytest.raises(bd.SpecificationError, match="Unknown"):
        bd.load(saved)


def test_a_failed_save_harms_no_file(fit, saved, monkeypatch):
    def fail(tree, path, **keywords):
        Path(path).write_bytes(b"half")
        raise OSError(28, "No space left on device")

    before = saved.read_bytes()
    monkeypatch.setattr(xr.DataTree, "to_netcdf", fail)
    with pytest.raises(bd.DataError, match="No space"):
        fit.save(saved)
    assert saved.read_bytes() == before and list(saved.parent.iterdir()) == [saved]
