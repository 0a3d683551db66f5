"""Downloads come from a mirror on the loopback interface."""

import hashlib
import socket
import threading
import zipfile
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest

from tests.support.command import epochcaster
from tests.support.needs import shared
from transform import Catalog, MissingGridError, TransformError
from transform.grids import store
from transform.grids.geotiff import write_height_grid

CONTENT = b"a grid" * 1000


@pytest.fixture
def mirror(tmp_path, monkeypatch):
    """Serves the files in `tmp_path`."""
    with ThreadingHTTPServer(
        ("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path)
    ) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        monkeypatch.setenv("EPOCHCASTER_MIRROR", f"http://127.0.0.1:{server.server_port}/")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.delenv("EPOCHCASTER_OFFLINE")
        monkeypatch.setitem(
            store.OFFICIAL, store.LN02_TIF, store.OfficialGrid("", hashlib.sha256(CONTENT).hexdigest())
        )
        yield tmp_path
        server.shutdown()


def test_fetch_repairs_a_damaged_grid_and_leaves_a_good_one(mirror, data_folder):
    (mirror / store.LN02_TIF).write_bytes(CONTENT)
    (data_folder / store.LN02_TIF).write_bytes(CONTENT[:-1])
    (path,) = store.fetch(["ln02"], timeout_s=60)
    assert path.read_bytes() == CONTENT
    (mirror / store.LN02_TIF).unlink()
    assert store.fetch(["LN02"]) == list(data_folder.iterdir())


def test_a_failed_download_leaves_nothing(mirror, data_folder):
    with pytest.raises(MissingGridError, match="answered 404"):
        store.fetch(["LN02"], timeout_s=60)
    (mirror / store.LN02_TIF).write_bytes(b"<html>Please log in</html>")
    with pytest.raises(MissingGridError, match="wrong checksum"):
        store.fetch(["LN02"], timeout_s=60)
    assert not list(data_folder.iterdir())


def test_offline_does_not_ask_the_mirror(mirror, monkeypatch):
    (mirror / store.LN02_TIF).write_bytes(CONTENT)
    monkeypatch.setenv("EPOCHCASTER_OFFLINE", "1")
    with pytest.raises(MissingGridError, match="EPOCHCASTER_OFFLINE"):
        store.fetch(["LN02"])


def test_a_name_lookup_that_hangs_is_left_behind(mirror, monkeypatch):
    released = threading.Event()

    def hang(*_):
        released.wait()
        raise socket.gaierror

    monkeypatch.setattr(socket, "getaddrinfo", hang)
    try:
        with pytest.raises(MissingGridError, match=r"no answer from 127.0.0.1.*data import"):
            store.fetch(timeout_s=0.2)
    finally:
        released.set()


def test_the_commands(mirror, data_folder):
    for grid in shared("grids").glob("ch_*.tif"):
        (mirror / grid.name).symlink_to(grid)
    with zipfile.ZipFile(mirror / "reframeLib.jar", "w") as jar:
        for grid in shared("grids").glob("*.grd"):
            jar.write(grid, f"datasets/{grid.name}")
    assert len(epochcaster("data", "fetch", "--timeout", 60).stdout.splitlines()) == 3
    assert len(epochcaster("data", "import", mirror / "reframeLib.jar").stdout.splitlines()) == 4
    listing = epochcaster("data", "list").stdout
    assert listing.count(" ok\n") == 7
    assert "missing: epochcaster data fetch eur_nkg" in listing
    assert Catalog().heights("LN02").grids == "reframe"


def test_import_knows_official_grids_by_their_content(tmp_path, data_folder):
    (tmp_path / "copy (1).grd").symlink_to(shared("grids/bougan.grd"))
    assert store.import_grids(tmp_path) == [data_folder / "bougan.grd"]


def test_import_refuses_damage_and_overwrites_nothing(tmp_path, data_folder):
    (tmp_path / "bougan.grd").write_bytes(CONTENT)
    with pytest.raises(TransformError, match="checksum"):
        store.import_grids(tmp_path / "bougan.grd")
    write_height_grid(tmp_path / "own.tif", 7, 47, 1, 1, np.zeros((2, 2)), {})
    assert store.import_grids(tmp_path / "own.tif") == list(data_folder.iterdir())
    write_height_grid(tmp_path / "own.tif", 7, 47, 1, 1, np.ones((2, 2)), {})
    with pytest.raises(TransformError, match="another grid"):
        store.import_grids(tmp_path / "own.tif")
