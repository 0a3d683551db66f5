import pytest

from tests.transform.fitting.quasigeoid.point_masses import quasigeoid, write_sources


@pytest.fixture(scope="session")
def simulated(tmp_path_factory):
    """A folder with the sources of the point masses, and the three grids that are computed from them."""
    folder = write_sources(tmp_path_factory.mktemp("point_masses"))
    grids = {name: folder / f"{name}.tif" for name in ("gravity", "deflections")}
    quasigeoid(folder, folder / "quasigeoid.tif", **grids)
    return folder
