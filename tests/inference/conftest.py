import pytest

from bayesdyn.studies import bus


@pytest.fixture(scope="session")
def panel():
    return bus.simulate(units=60)


@pytest.fixture(scope="session")
def model(panel):
    return bus.Model(panel)


@pytest.fixture(scope="session")
def fit(model):
    return model.fit(progress=False)
