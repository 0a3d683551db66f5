import base64
import json
import tracemalloc

import laspy
import pytest

from ntrip.web.api import limits
from ntrip.web.api.batch_names import check_batch
from ntrip.web.api.jobs import Refused
from tests.ntrip.web.api.test_openapi_properties import check
from tests.support.needs import shared
from tests.transform.files.geodata.test_dense import cloud
from tests.transform.files.geodata.vectors import LINE, read, vertices, wkb, write
from tests.transform.files.running import NEW, OLD, as_points, close, saved
from transform.files import archives

ROUTE = {"from": OLD, "to": NEW}
AS_JSON, AS_IT_CAME = {"Accept": "application/json"}, {"Accept": "application/octet-stream"}
PLACE = {"E": 2634000, "N": 1127000, "H": 650}


def test_points_come_back_as_csv_or_as_they_came(service, grids):
    content, route = shared("files/ltop_lv95.koo").read_bytes(), {"from": "LV95+LN02", "to": NEW}
    reply = service.post(content, route, AS_JSON)
    check(reply, "transform", "post")
    assert (reply.json["format"], reply.json["same_format"]) == ("LTOP", ".koo")
    height = reply.json["preview"][1][3]
    close([height], as_points([(2634100, 1127000, 651)], *route.values())[:, 2])
    assert (
        service.post(content, route, AS_IT_CAME).text.splitlines()[2].endswith(f"1127000.0000      {height}")
    )


def test_geodata_comes_back_in_its_format(service, grids, tmp_path):
    content = write(tmp_path / "a.gpkg", [wkb(2, LINE)], "LineString Z").read_bytes()
    reply = service.post(content, ROUTE, AS_JSON)
    check(reply, "transform", "post")
    for result in (base64.b64decode(reply.json["file"]), service.post(content, ROUTE).content):
        close(vertices(read(saved(tmp_path / "b.gpkg", result))[1][0]), as_points(LINE))
    refused = service.post(content, ROUTE | {"from": "LV95+LN02"})
    assert (refused.status, refused.fields) == (400, ["file"])
    assert refused.json["errors"][0]["message"].startswith('layer "a": the file says')


def test_a_shapefile_needs_its_archive_and_a_name_leads_nowhere(service, tmp_path):
    path = write(tmp_path / "a.shp", [wkb(2, LINE)], "LineString Z")
    assert "zip all together" in service.post(path.read_bytes(), ROUTE | {"filename": str(path)}).text
    archive = archives.pack({part.name: part.read_bytes() for part in tmp_path.iterdir()})
    assert service.post(archive, ROUTE, AS_JSON).json["suffix"] == ".zip"


def test_what_unpacks_beyond_the_limits(service, tmp_path):
    assert service.post(archives.pack({"a.shp": bytes(limits.UNPACKED_BYTES + 1)}), ROUTE).status == 413
    content = bytearray(cloud(tmp_path / "a.laz", "1.2", 1).read_bytes())
    reply = service.post(bytes(content), ROUTE)
    assert len(laspy.read(reply.content)) == 6000
    content[107:111] = (limits.GEODATA_POINTS + 1).to_bytes(4, "little")
    assert service.post(bytes(content), ROUTE).status == 413


def test_every_answer_warns_of_an_epoch_on_official_heights(service):
    route = {"from": "LV95+LN02", "to": NEW, "from_epoch": 2020}
    text, point = "2634000 1127000 650", '{"type": "Point", "coordinates": [2634000, 1127000, 650]}'
    query = {"easting": 2634000, "northing": 1127000, "height": 650, "heights": "LN02", "from_epoch": 2020}
    replies = [
        service.get("epoch", query),
        service.get("transform", route | PLACE),
        service.post(route | {"points": [PLACE]}),
    ]
    found = [
        reply.json["warnings"]
        for reply in (*replies, *(service.post(one, route, AS_JSON) for one in (text, point)))
    ]
    found += [json.loads(service.post(one, route).headers["Epochcaster-Warnings"]) for one in (text, point)]
    assert [warning.split(",")[0] for [warning] in found] == ["official LN02 heights hold for 1993.0"] * 7
    assert service.get("transform", route | PLACE | {"from_epoch": 1993}).json["warnings"] == []


def test_wrong_names_in_a_batch_are_told(bare_service):
    points = [PLACE | {"name": '"x": {[,'}, {"east": 1, "N": 2}]
    reply = bare_service.post({"from": "LV95", "to": "UTM32", "points": points, "epoch": 1})
    assert (reply.status, reply.fields) == (400, ["points[1].east", "epoch"])


@pytest.mark.parametrize(
    "points",
    [
        b",".join([b'{"easting": 2600000, "northing": 1200000, "height": 550}'] * 100_000),
        b"{%b}" % b",".join(b'"%d": 1' % number for number in range(100_000)),
        b"{%b}" % b",".join([b'"E": 1'] * 100_000),
        b'{"E": [%b]}' % (b"1," * 1_000_000),
        b"1," * 1_000_000,
        b"[" * 1_000_000,
    ],
    ids=range(6),
)
def test_a_batch_that_is_wrong_throughout_is_refused_in_little_memory(points, monkeypatch):
    monkeypatch.setattr(limits, "POINTS", 1000)
    body = b'{"from": "LV95", "to": "UTM32", "points": [%b]}' % points
    tracemalloc.start()
    try:
        with pytest.raises(Refused):
            check_batch(body)
        assert tracemalloc.get_traced_memory()[1] < 1_000_000
    finally:
        tracemalloc.stop()
