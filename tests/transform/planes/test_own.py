"""An operator's own planes as systems: fits, and meshes as FINELTRA's text and PROJ's tinshift."""

import json

import numpy as np
import pyproj
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from tests.support.command import invoke
from tests.support.values import close
from tests.transform.fitting.planes.sites import LOCAL, helmert, plane, write_control
from tests.transform.test_catalog import configured
from transform import OutsideAreaError, SettingsError, Transformer, TransformError, system_names

OLD = np.array([[600_000, 200_000], [601_000, 200_000], [601_000, 201_000], [600_000, 201_000.0]])
NEW = OLD + np.array([2e6, 1e6]) + [[0.1, 0.2], [0.3, -0.1], [0, 0.4], [-0.2, 0.1234]]
TINSHIFT = {
    "file_type": "triangulation_file",
    "format_version": "1.0",
    "transformed_components": ["horizontal"],
    "vertices_columns": ["target_x", "target_y", "source_x", "source_y"],
    "triangles_columns": ["idx_vertex1", "idx_vertex2", "idx_vertex3"],
    "vertices": np.hstack([NEW, OLD]).tolist(),
    "triangles": [[0, 1, 2], [0, 3, 2]],
}


def fineltra_text():
    """The same mesh, with the other diagonal as withdrawn, and a corner that has moved since."""
    triangles = [("ABD", 1997, 2006), ("ABC", 2006, ""), ("ADC", 2006, "")]
    lines = ["Gemeinde Münsingen", "", "Nummer Punkte"]
    for number, (corners, *years) in enumerate(triangles, 1):
        lines.append(f"{number:7}" + "".join(f"PFP {name:10} " for name in corners) + "{} {}".format(*years))
    for points in (OLD, NEW):
        lines += ["-999", "$$PK Punkte", f"PFP {'C':10} {points[2, 0] + 1:12.3f}{points[2, 1]:12.3f} 1997"]
        for name, (east, north) in zip("ABCD", points, strict=True):
            lines.append(f"PFP {name:10} {east:12.4f}{north:12.4f} {2006 if name == 'C' else 1997}")
    return "\r\n".join(lines)


@pytest.fixture
def site(tmp_path):
    plane(write_control(tmp_path / "control.csv", LOCAL, helmert(LOCAL)), "-o", tmp_path / "site.json")
    return str(tmp_path / "site.json")


@pytest.mark.parametrize("encoding", [None, "cp1252", "utf-8-sig", "utf-16"])
def test_a_mesh_in_either_format_is_projs_tinshift(tmp_path, encoding):
    (path := tmp_path / "mesh.json").write_text(json.dumps(TINSHIFT))
    y, x = np.random.default_rng(1).uniform(OLD[0], OLD[2], (200, 2)).T
    theirs = pyproj.Transformer.from_pipeline(f"+proj=tinshift +file={path}").transform(y, x)
    if encoding:
        (path := tmp_path / "mesh.dat").write_bytes(fineltra_text().encode(encoding))
    there = Transformer(f"{path}+LN02", "LV95+LN02")
    close(there.transform(y, x, 500), (*theirs, np.full(200, 500)))
    close(Transformer("LV95", str(path)).transform(*theirs, 500)[:2], (y, x))
    assert "to LV95: dilatation" in there.explain(y[0], x[0], 500)[0].model
    with pytest.raises(OutsideAreaError, match="outside the triangles of mesh"):
        there.transform(601_000.001, 200_500, 0)


def test_a_mesh_may_be_imported_or_take_the_place_of_chenyx06(tmp_path):
    (tmp_path / "canton.dat").write_text(fineltra_text())
    invoke("data", "import", tmp_path / "canton.dat")
    (tmp_path / "canton.dat").unlink()
    close(Transformer("canton.dat", "LV95").transform(*OLD[1], 0)[:2], NEW[1])
    catalog = configured(tmp_path, '[planes.LV03]\npath = "canton.dat"')
    close(Transformer("EPSG:21781", "LV95", catalog=catalog).transform(*OLD[1], 0)[:2], NEW[1])
    with pytest.raises(SettingsError, match=r"planes\.LV95: choose a name"):
        configured(tmp_path, '[planes.LV95]\npath = "canton.dat"')


def test_a_plane_that_leads_to_lv03_goes_on_by_the_triangles(grids, tmp_path):
    target = LOCAL[:, :2] + (501_193.03, 128_130.66)
    plane(write_control(tmp_path / "control.csv", LOCAL[:, :2], target), "-o", tmp_path / "old.json")
    transformer = Transformer(str(tmp_path / "old.json"), "LV95")
    close(transformer.transform(100, 100, 0)[:2], (2501292.199, 1128230.923))
    assert [model.name for model in transformer.models()] == ["CHENyx06", "old.json"]
    assert not transformer.warnings(100, 100, 0)
    assert "taken as ellipsoidal" in str(
        Transformer(str(tmp_path / "old.json"), "LV95+LN02").warnings(100, 100, 0)
    )


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"triangles": [[0, 1, 4]]}, "not there"),
        ({"triangles": [[0, 1, -1]]}, "not there"),
        ({"triangles": [[0, 1, 1]]}, "on one line"),
        ({"triangles": []}, "no triangles"),
        ({"vertices": [[1, 2, 3]]}, "each row of vertices"),
        ({"vertices": np.hstack([NEW[[0, 3, 2, 3]], OLD]).tolist()}, "folded over"),
        ({"vertices": np.hstack([NEW[:, ::-1], OLD]).tolist()}, "neither LV95 nor LV03"),
        ({"transformed_components": ["horizontal", "vertical"]}, "horizontal"),
        ({"output_crs": "EPSG:3067"}, "must be EPSG:2056"),
        ({"file_type": "epochcaster_plane", "format_version": 2}, "upgrade"),
    ],
)
def test_meshes_that_do_not_serve(tmp_path, change, cause):
    (tmp_path / "mesh.json").write_text(json.dumps(TINSHIFT | change))
    with pytest.raises(TransformError, match=f"mesh.json: .*{cause}"):
        Transformer(str(tmp_path / "mesh.json"), "LV95")


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=150)
@given(st.integers(0, len(fineltra_text()) - 1), st.sampled_from(["cut", "drop", "space"]))
def test_a_cut_or_shifted_text_mesh_is_refused_or_right(tmp_path, place, damage):
    text = fineltra_text()
    rest = {"cut": "", "drop": text[place + 1 :], "space": " " + text[place:]}[damage]
    (tmp_path / "mesh.dat").write_text(text[:place] + rest, newline="")
    try:
        result = Transformer(str(tmp_path / "mesh.dat"), "LV95").transform(*OLD.T, 0)
    except TransformError:
        return
    close(result[:2], NEW.T)


def test_a_fit_is_a_system_with_heights_of_its_own(site, tmp_path):
    catalog, point = configured(tmp_path, '[planes.Visp]\npath = "site.json"'), (150, 100, 12.5)
    there = Transformer("visp", "LV95+LN02", catalog=catalog)
    close(there.transform(*point), helmert([point])[0])
    close(Transformer("LV95+LN02", site).transform(*helmert([point])[0]), point)
    close(Transformer(f"{site}+LN02", "LV95+LN02").transform(*point)[2], 12.5)
    assert (there.source.name, there.source.height_name) == ("Visp", "Visp")
    assert "Visp" in system_names(catalog)
    assert there.explain(*point)[0].description == "Visp to LV95"


def test_a_fit_goes_on_to_gnss_through_the_height_grids(grids, site):
    point = (150, 100, 12.5)
    expected = Transformer("LV95+LN02", "ITRF2020-XYZ").transform(*helmert([point])[0], to_epoch=2026.0)
    close(Transformer(site, "ITRF2020-XYZ").transform(*point, to_epoch=2026.0), expected)
    close(Transformer("ITRF2020-XYZ", site).transform(*expected, 2026.0), point, 0.0001)


def test_outside_its_control_points_it_warns_and_far_outside_it_refuses(site):
    local = np.array([[150, 100, 0], [330, 100, 0], LOCAL[LOCAL[:, 0].argmax()], [900, 100, 0]])
    for transformer, points in (
        (Transformer(site, "LV95+LN02"), local),
        (Transformer("LV95+LN02", site), helmert(local)),
    ):
        ((text, mask),) = transformer.warnings(*points[:3].T).items()
        assert ("extrapolated" in text, mask.tolist()) == (True, [False, True, False])
        with pytest.raises(OutsideAreaError, match="outside the control points") as caught:
            transformer.transform(*points.T)
        assert caught.value.mask.tolist() == [False, False, False, True]


def test_version_1_of_the_file(tmp_path):
    (tmp_path / "site.json").write_text(
        """{"file_type": "epochcaster_plane", "format_version": 1, "version": "3", "fit": "helmert",
        "heights": "LN02", "centre": [50, 50, 0], "residuals": "triangles", "neighbours": 10,
        "coefficients": [[2600000, 1200000, 500], [0, -1, 0], [1, 0, 0], [0, 0, 1]],
        "correlation_m": 100.0, "accuracy_m": 0.004,
        "control": {"A": [0, 0, 0, 2599950.03, 1200050, 500], "B": [90, 0, 0, 2599950, 1199960, 500],
                    "C": [0, 90, 0, 2600040, 1200050, 500.06]}}"""
    )
    result = Transformer(str(tmp_path / "site.json"), "LV95+LN02").transform(30, 30, 2)
    close(result, (2_599_980.01, 1_200_020, 502.02))


def test_the_command_needs_no_heights_for_a_flat_plane_but_asks_which_axis_is_east(tmp_path):
    control, flat = (
        write_control(tmp_path / "control.csv", LOCAL[:, :2], helmert(LOCAL)[:, :2]),
        tmp_path / "a.json",
    )
    plane(control, "-o", flat)
    (points := tmp_path / "points.csv").write_text("name,x,y\nP,150,100\nQ,330,100\n")
    with pytest.raises(TransformError, match="Answer with --columns E=y,N=x or --columns E=x,N=y"):
        invoke("transform", points, "--from", flat, "--to", "LV95")
    done = invoke("transform", points, "--from", flat, "--to", "LV95", "--columns", "E=x,N=y")
    result = np.loadtxt(done.stdout.splitlines()[1:], delimiter=",", usecols=(1, 2))
    close(result, helmert([[150, 100, 0], [330, 100, 0]])[:, :2], 0.0001)
    assert "extrapolated" in done.stderr
