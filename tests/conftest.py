import os
from pathlib import Path

import pytest
from hypothesis import settings

os.environ.setdefault("MPLBACKEND", "Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

REAL_DATA = Path(os.environ.get("BAYESDYN_DATA", Path(__file__).parents[2] / "shared" / "data"))


@pytest.fixture(scope="session")
def real_data():
    """The path of a real data file, such as "bus/rust_bus.csv". Skips where it is absent."""

    def find(name):
        if not (REAL_DATA / name).exists():
            pytest.skip(f"the real data file {name} is absent; set BAYESDYN_DATA to its folder")
        return REAL_DATA / name

    return find


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Tests of one folder, or of one study, run in one process and so share compiled code."""
    for item in items:
        study = getattr(item, "callspec", None) and item.callspec.params.get("study")
        item.add_marker(pytest.mark.xdist_group(study or item.path.parent.name))
