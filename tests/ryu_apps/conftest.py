import pytest

from offpeak.examples import CAMPUS
from tests.ryu_apps.sim import Sim
from topology import formats


@pytest.fixture(scope="session")
def campus():
    return formats.load(CAMPUS).scenario


@pytest.fixture
def sim(campus):
    """The campus by day. At night s6, s7 and s8 sleep, and all goes through s5."""
    return Sim(campus)


@pytest.fixture
def night(sim):
    sim.api.sleep({}, {})
    return sim
