import pytest

from tests.ntrip.web.api.service import running_service
from tests.support.needs import shared


@pytest.fixture(scope="package")
def bare_service(tmp_path_factory):
    """Without any grid."""
    with running_service(tmp_path_factory.mktemp("no grids")) as service:
        yield service


@pytest.fixture(scope="package")
def service():
    with running_service(shared("grids")) as service:
        yield service
