import pytest

from bayesdyn.studies import monitoring


@pytest.fixture(scope="package")
def panel():
    return monitoring.simulate()


@pytest.fixture(scope="package")
def model(panel):
    return monitoring.Model(panel)
