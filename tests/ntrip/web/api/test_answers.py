import shutil

import numpy as np
import pytest

from ntrip.web.api import limits
from tests.support.command import epochcaster
from tests.support.needs import ROOT, shared
from tests.support.values import csv_rows
from transform import Transformer
from transform.settings.definitions import Definitions

CHUR = {"easting": 2759640, "northing": 1191000, "height": 595.25}
PLANE = {"from": "LV95", "to": "CHTRS95"}
BERN = {"E": 2600000, "N": 1200000, "H": 550}
SWISS_MODEL = ROOT / "transform" / "kinematics" / "swiss.tif"


def test_a_height_goes_to_the_reference_epoch_without_any_grid(bare_service):
    answer = bare_service.get("epoch", CHUR | {"from_epoch": 2000}).json
    assert answer["epoch"] == 2030.0
    assert 0.5 < (answer["height"] - 595.25) * 1000 / 30 < 2  # The Alps rise by about 1 mm a year.
    assert answer["notation"] == f"{answer['height']:.3f} m CHVRF2030 2030.0"
    assert 0 < answer["uncertainty_m"] < 0.03
    assert answer["provisional"]
    swiss = answer["models"][-1]
    assert f"swiss {swiss['version']} sha256:{swiss['sha256'][:8]} provisional" in answer["model"]


@pytest.mark.parametrize("heights", ["CHVRF2030", "LHN95", "LN02"])
def test_the_grids_make_no_difference_to_a_change_of_epoch(bare_service, service, heights):
    query = CHUR | {"from_epoch": "1.1.1900", "to_epoch": 2100, "heights": heights}
    bare, full = (one.get("epoch", query).json for one in (bare_service, service))
    assert bare["height"] == pytest.approx(full["height"], abs=1e-4)
    assert bare["notation"].endswith(f"m {heights} 2100.0")


def test_zimmerwald_is_where_swisstopo_says(service):
    answer = service.get(
        "transform", "from=CHTRS95-XYZ&to=LV95+LHN95&X=4331291.084&Y=567554.849&Z=4633127.032"
    )
    assert [answer.json[name] for name in "ENH"] == pytest.approx(
        [2602030.770, 1191775.062, 897.9063], abs=1e-3
    )


def test_the_api_the_command_and_the_library_agree(service, grids):
    known = csv_rows(shared("swiss/swisstopo_euref_points.csv").read_text())
    points = [
        {axis: float(row[f"etrs89_{axis.lower()}"]) for axis in "XYZ"} | {"epoch": 2015.25 + 2 * index}
        for index, row in enumerate(known)
    ]
    route = {"from": "ITRF2020-XYZ", "to": "LV95+CHVRF2030"}
    transformer, columns = Transformer(*route.values()), np.array([list(one.values()) for one in points]).T
    expected = np.transpose([*transformer.transform(*columns), transformer.uncertainty_m(*columns)])
    text = "X,Y,Z,epoch\n" + "".join(",".join(map(str, point.values())) + "\n" for point in points)

    def figures(results):
        return np.array([[float(one[name]) for name in ("E", "N", "H", "uncertainty_m")] for one in results])

    batch = service.post(route | {"points": points}).json["points"]
    singles = [
        service.get("transform", route | dict(zip(("X", "Y", "Z", "from_epoch"), one, strict=True))).json
        for one in columns.T.tolist()
    ]
    upload = csv_rows(service.post(text, route).text)
    command = csv_rows(
        epochcaster("transform", "--from", route["from"], "--to", route["to"], input=text).stdout
    )
    assert figures(batch) == pytest.approx(expected, abs=1e-8, rel=0)
    assert figures(singles) == pytest.approx(expected, abs=1e-8, rel=0)
    assert figures(command) == pytest.approx(expected, abs=5.01e-5, rel=0)
    assert upload == [row | {"error": ""} for row in command]
    assert [(one["notation"], one["model"]) for one in batch] == [
        (r["notation"], r["model"]) for r in command
    ]


def test_bad_points_keep_their_place_in_a_batch(bare_service):
    points = [BERN | {"E": 1200000, "N": 2600000}, BERN | {"name": "good"}, {"E": 1, "N": 2}]
    reply = bare_service.post(PLANE | {"points": points})
    swapped, good, short = reply.json["points"]
    assert (reply.status, reply.fields) == (422, ["points[0]", "points[2]"])
    assert "swapped" in swapped["error"]
    assert (good["name"], round(good["lat"], 3)) == ("good", 46.951)
    assert short["error"].startswith("H: this is missing")


def test_a_form_with_a_file_from_excel(bare_service):
    content = "Punkt\tOst\tNord\tHöhe\r\nZürich\t2'600'000\t1'200'000\t550,5\r\nB\t600000\t200000\t1\r\n"
    part = b'--edge\r\nContent-Disposition: form-data; name="%s"\r\n\r\n%s\r\n'
    body = part % (b"to", b"LV95") + part % (b"file", content.encode("utf-16")) + b"--edge--\r\n"
    reply = bare_service.post(body, "from=LV95", {"Content-Type": "multipart/form-data; boundary=edge"})
    good, bad = csv_rows(reply.text)
    assert (reply.status, good["Punkt"], good["H"], good["error"]) == (422, "Zürich", "550.5000", "")
    assert (bad["H"], "LV03 numbers" in bad["error"]) == ("", True)


@pytest.mark.parametrize(
    ("route", "query", "status", "fields"),
    [
        ("epoch", CHUR, 400, ["from_epoch"]),
        ("epoch", CHUR | {"from_epoch": "soon"}, 400, ["from_epoch"]),
        ("epoch", CHUR | {"from_epoch": 2020, "height": "nan"}, 400, ["height"]),
        ("epoch", CHUR | {"from_epoch": 2020, "to_epoc": 2000}, 400, ["to_epoc"]),
        ("epoch", CHUR | {"from_epoch": 2020, "height": 595250}, 422, ["height"]),
        ("epoch", CHUR | {"from_epoch": 2020, "easting": 759500}, 422, ["easting", "northing"]),
        ("transform", PLANE | BERN | {"to": "LV96"}, 400, ["to"]),
        ("transform", PLANE | BERN | {"to": "CHTRS95-XYZ+LN02"}, 400, ["to"]),
        ("transform", PLANE | BERN | {"to": "ITRF2020"}, 400, ["to_epoch"]),
        ("transform", PLANE | BERN | {"from": "ITRF2020"}, 400, ["from_epoch"]),
        ("transform", PLANE | BERN | {"lat": 46}, 400, ["lat"]),
        ("transform", "from=LV95&from=LV03", 400, ["from"]),
    ],
)
def test_errors_name_the_field(bare_service, route, query, status, fields):
    reply = bare_service.get(route, query)
    assert (reply.status, reply.fields) == (status, fields)


@pytest.mark.parametrize(
    ("body", "query", "status", "field"),
    [
        (PLANE | {"points": [BERN, BERN | {"H": True}]}, None, 400, "points[1].H"),
        (PLANE | {"points": [BERN]}, {"to_epoch": 2000}, 400, "to_epoch"),
        (PLANE | {"points": [{}] * (limits.POINTS + 1)}, None, 413, "points"),
        ("E,N\n1,2\n", PLANE, 400, "file"),
        ("E,N,H\n1,2,3\n", PLANE | {"columns": "east"}, 400, "columns"),
        ("X,Y,Z\n1,2,3\n", PLANE | {"from": "ITRF2020-XYZ"}, 400, "from_epoch"),
        ("E,N,H" + ",c" * limits.COLUMNS + "\n1,2,3\n", PLANE, 413, "file"),
        ("E,N,H\n" + "1,2,3\n" * (limits.POINTS + 1), PLANE, 413, "file"),
        (bytes(limits.BODY_BYTES + 1), PLANE, 413, "body"),
    ],
    ids=range(9),
)
def test_refused_bodies(bare_service, body, query, status, field):
    reply = bare_service.post(body, query)
    assert (reply.status, reply.fields) == (status, [field])


@pytest.mark.parametrize("field", ["model", "to", "from"])
def test_a_path_is_no_name(bare_service, tmp_path, field):
    path = shutil.copy(SWISS_MODEL, tmp_path / "own.tif")
    reply = bare_service.get(
        "transform", PLANE | BERN | {field: path if field == "model" else f"LV95+{path}"}
    )
    assert (reply.status, reply.fields) == (400, [field])


def test_a_missing_grid_is_told_without_the_folder(bare_service, caplog):
    reply = bare_service.get("transform", PLANE | BERN | {"from": "LV95+LN02"})
    assert reply.status == 503
    assert "epochcaster data fetch" in reply.text
    assert "no grids" not in reply.text
    assert "no grids" in caplog.text


def test_a_reload_brings_new_models_and_reads_their_files_again(bare_service, tmp_path, monkeypatch):
    path = shutil.copy(SWISS_MODEL, tmp_path / "own.tif")
    query = CHUR | {"from_epoch": 2020, "model": "own"}
    assert bare_service.get("epoch", query).fields == ["model"]
    monkeypatch.setattr(bare_service, "definitions", Definitions(models={"own": {"path": path}}))
    assert bare_service.get("epoch", query).json["models"][-1]["name"] == "own"
    assert bare_service.get("systems").json["models"] == ["swiss", "own"]
    path.write_text("damaged")
    bare_service.definitions = bare_service.definitions.model_copy()
    reply = bare_service.get("epoch", query)
    assert reply.status == 503
    assert tmp_path.name not in reply.text
