import zipfile

import numpy as np
import pyproj
import pytest

from tests.support.needs import shared
from tests.support.values import close
from transform import OutsideAreaError, Transformer, TransformError
from transform.grids import store
from transform.grids.mesh import Distortion, Mesh
from transform.swiss import fineltra, projection

GENEVA = (501293.03, 128230.66, 400.0)


def test_reframes_points_both_ways(grids):
    y, x, east, north = np.loadtxt(shared("swiss/reframe_lv03_lv95.csv"), delimiter=",", skiprows=1).T
    assert len(y) == 2000
    close(Transformer("LV03", "LV95").transform(y, x, 0)[:2], (east, north), 0.00001)
    close(Transformer("LV95", "LV03").transform(east, north, 0)[:2], (y, x), 0.00001)


def test_every_corner_and_side_is_found_and_nothing_beyond(grids):
    mesh = fineltra.parse_compiled((grids / store.CHENYX06_MESH).read_bytes(), "the mesh")
    for weights in ([1, 0, 0], [0, 1, 0], [0, 0, 1], [0.5, 0.5, 0], [0, 0.3, 0.7], [0.2, 0.3, 0.5]):
        old, new = (weights @ mesh.source).T, (weights @ mesh.target).T
        close(mesh.forward(*old), new, 1e-6)
        close(mesh.inverse(*new), old, 1e-6)
    with pytest.raises(OutsideAreaError, match="outside the triangles CHENyx06") as caught:
        Transformer("LV03", "LV95").transform([600_000, 459_999, 880_000], 200_000, 0)
    assert caught.value.mask.tolist() == [False, True, True]


def test_the_example_of_fineltras_manual():
    old = np.array([[[619606.18, 197916.71], [638130.39, 205962.17], [620265.75, 213733.22]]])
    new = np.array([[[2619606.41, 1197916.67], [2638130.87, 1205962.23], [2620266.13, 1213733.34]]])
    mesh = Mesh(old, new, ["1"], "the example")
    point = mesh.forward(np.array(629446.73), np.array(205771.36))
    close(point, (2629447.1253, 1205771.4092), 0.00005)
    for found in (
        mesh.triangle_at(*point)[1],
        Distortion.of(np.array([[9.550, 9.086], [1.023, 10.073]]) / 1e6 + np.eye(2)),
    ):
        close(found[:2], (1.000014873, 1.000004750), 1e-9)
        close(found.azimuth_gon, 48.35285, 0.003)
        assert str(found) == "dilatation +9.81 ppm, rotation -2.57 cc, shear 5.06 ppm towards 48.4 gon"


def test_the_triangles_are_named_and_explained(grids):
    transformer = Transformer("LV03", "LV95")
    close(transformer.transform(*GENEVA), (2501292.199, 1128230.923, 400), 0.0002)
    assert [model.version for model in transformer.models()] == ["triangles"]
    assert not transformer.warnings(*GENEVA)
    assert "from LV03 to LV95: dilatation" in transformer.explain(*GENEVA)[0].model


def test_the_grid_stands_in_and_says_so_until_the_jar_is_imported_again(proj_grids, tmp_path):
    with zipfile.ZipFile(tmp_path / "reframeLib.jar", "w") as jar:
        for name in (*store.REFRAME_GRIDS, store.CHENYX06_MESH):
            jar.write(shared(f"grids/{name}"), f"datasets/{name}")
    for name in store.REFRAME_GRIDS:
        store.import_grids(shared(f"grids/{name}"))
    before = Transformer("LV03", "LV95", grids="reframe")
    close(before.transform(*GENEVA)[:2], (2501292.3536, 1128231.2567), 0.0001)
    for text in (*before.warnings(*GENEVA), before.models()[0].version, before.explain(*GENEVA)[0].model):
        assert "up to 37 cm" in text
    assert proj_grids / store.CHENYX06_MESH in store.import_grids(tmp_path / "reframeLib.jar")
    close(Transformer("LV03", "LV95").transform(*GENEVA)[:2], (2501292.199, 1128230.923), 0.0002)
    assert Transformer("LV03", "LV95", grids="proj").warnings(*GENEVA)


def test_damaged_triangles_never_pass_for_the_official_ones(proj_grids):
    content = shared("grids/CHENyx06.bin").read_bytes()
    (proj_grids / store.CHENYX06_MESH).write_bytes(content[:-8])
    with pytest.raises(TransformError, match=r"not a whole.*data import"):
        Transformer("LV03", "LV95")
    (proj_grids / store.CHENYX06_MESH).write_bytes(content[:-8] + bytes([content[-8] ^ 1]) + content[-7:])
    assert "accuracy unknown" in str(Transformer("LV03", "LV95").warnings(*GENEVA))


def test_bonne_against_the_series_of_swisstopos_recommendation(grids):
    to_bonne = Transformer("LV03", "Bonne")
    close(to_bonne.transform(500_000, 118_000, 0)[:2], (-99991.6273, -81997.8631), 0.00005)
    y, x = np.array([(-115, -90), (120, -125), (233, -30), (90, 96), (-40, 60), (165, 60)]).T * 1000.0
    r, t = 6378815.904, np.tan(np.radians(46.95240555555556))
    u, v = y / r, x / r
    less_y = (
        u * v**2 / 2 - t * u**3 * v / 3 - 2 * t**2 * u**3 * v**2 / 3 - 5 * u * v**4 / 24 + t**2 * u**5 / 10
    )
    less_x = v**3 / 6 + t * u**2 * v**2 / 2 - t * u**4 / 24 + 2 * t**2 * u**2 * v**3 / 3
    less_x -= t**2 * u**4 * v / 2 + v**5 / 24
    bonne = to_bonne.transform(y + 600_000, x + 200_000, 0)
    close(bonne[:2], (y - r * less_y, x - r * less_x), 0.009)
    close(Transformer("BONNE", "LV03").transform(*bonne)[:2], (y + 600_000, x + 200_000), 1e-5)
    assert "old data only" in str(to_bonne.warnings(*GENEVA))
    with pytest.raises(OutsideAreaError, match="LV03 numbers"):
        Transformer("BONNE", "LV95").transform(*GENEVA)


def test_scale_factor_and_meridian_convergence_are_projs():
    east, north = np.random.default_rng(1).uniform((2.48e6, 1.07e6), (2.84e6, 1.3e6), (50, 2)).T
    lv95 = pyproj.Proj("EPSG:2056")
    theirs = lv95.get_factors(*lv95(east, north, inverse=True))
    scale, convergence_gon = projection.scale_and_convergence(east, north)
    close(scale, theirs.parallel_scale, 1e-9)
    close(convergence_gon, theirs.meridian_convergence / 0.9, 1e-7)
    step = Transformer("CHTRS95", "LV95").explain(
        *Transformer("LV95", "CHTRS95").transform(east[0], north[0], 0)
    )
    assert (
        f"scale factor {scale[0]:.9f}, meridian convergence {convergence_gon[0]:+.6f} gon" in step[-1].model
    )
