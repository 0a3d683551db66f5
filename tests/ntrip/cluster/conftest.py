import pytest

from ntrip.cluster import peers
from tests.support.broker import mosquitto


@pytest.fixture
async def broker(tmp_path):
    async with mosquitto(tmp_path) as started:
        yield started


@pytest.fixture
def quick_duties(monkeypatch):
    monkeypatch.setattr(peers, "VACANT_S", 0.2)
