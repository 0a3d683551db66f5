"""What a Transformer states reaches the web service's users."""

import pytest

from tests.support.needs import shared
from tests.transform.fitting.planes.sites import LOCAL, helmert, plane, write_control
from transform.settings.definitions import Definitions

SITE = {"from": "site", "to": "LV95+LN02", "E": 330, "N": 100, "H": 5}


@pytest.fixture
def defined(service, tmp_path, monkeypatch):
    plane(write_control(tmp_path / "control.csv", LOCAL, helmert(LOCAL)), "-o", tmp_path / "site.json")
    planes = {name: {"path": tmp_path / f"{name}.json"} for name in ("site", "lost")}
    models = {"nz": {"path": shared("abroad/nz_linz_nzgd2000-20180701.json")}}
    monkeypatch.setattr(service, "definitions", Definitions(planes=planes, models=models))
    return service


def test_planes_and_datums_go_by_their_names_and_never_by_a_file(defined, tmp_path):
    answer = defined.get("transform", SITE).json
    assert [answer[axis] for axis in "ENH"] == pytest.approx(helmert([[330, 100, 5]])[0], abs=1e-4)
    assert "extrapolated" in str(answer["warnings"])
    assert defined.get("transform", SITE | {"from": str(tmp_path / "site.json")}).fields == ["from"]
    lost = defined.get("transform", SITE | {"from": "lost"})
    assert (lost.status, str(tmp_path) in lost.text) == (503, False)
    query = {"from": "ITRF96", "to": "NZGD2000", "from_epoch": 2026, "lat": -41.83, "lon": 174.14, "h": 50}
    assert defined.get("transform", query).json["lat"] == pytest.approx(-41.83000863, abs=5e-9)


def test_stand_ins_and_stated_accuracies_are_told(service):
    query = {"from": "EPSG:21781", "to": "EPSG:2056", "grids": "proj", "E": 600000, "N": 200000, "H": 0}
    assert "up to 37 cm" in str(service.get("transform", query).json["warnings"])
    query = {"from": "ETRF2000", "to": "DREF91", "from_epoch": 2026, "lat": 48.5, "lon": 9, "h": 300}
    assert "stated accuracy 0.1 m" in str(service.get("transform", query).json["warnings"])
    assert "use CHTRS95" in service.get("transform", query | {"from": "WGS84"}).text
