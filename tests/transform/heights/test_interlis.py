"""Height systems in INTERLIS, judged by ili2c and ilivalidator."""

import importlib.util
import json
import shutil
import subprocess
import sys
from xml.etree import ElementTree

import numpy as np
import pytest

from tests.support.needs import lacking, shared
from tests.transform.fitting.velocities.networks import model
from transform.grids.geotiff import write_height_grid
from transform.heights.interlis import identifier

CONFIG = """
[heights.CHVRF2040]
quasigeoid = "surface.tif"
reference_epoch = 2040.0
model = "swiss"

[heights."2 Höhen & <Co>"]
path = "surface.tif"
frame = "ETRF2000"

[heights.BASE]
path = "surface.tif"
frame = "CHTRS95"
"""
JUDGE = """
import json, sys
from ili2c import Ili2c
from ilivalidator import Ilivalidator as V
settings = {V.SETTING_ILIDIRS: ".", V.SETTING_ALL_OBJECTS_ACCESSIBLE: True}
verdicts = {
    name: Ili2c.compile_model(name, "log.txt") if name.endswith(".ili") else V.validate([name], settings)
    for name in sys.argv[1:]
}
open("verdicts.json", "w").write(json.dumps(verdicts))
"""
USER_MODEL = """INTERLIS {version};
MODEL Survey (en) AT "https://example.org/" VERSION "1" =
  IMPORTS CHVRF2040_Heights;
  TOPIC Points =
    CLASS Point =
      Place: MANDATORY CHVRF2040_Heights.Hkoord;
      Measured: CHVRF2040_Heights.Epoch;
    END Point;
  END Points;
END Survey.
"""
USER_DATA = """<?xml version="1.0" encoding="UTF-8"?>
<ili:transfer xmlns:ili="http://www.interlis.ch/xtf/2.4/INTERLIS"
 xmlns:geom="http://www.interlis.ch/geometry/1.0" xmlns="http://www.interlis.ch/xtf/2.4/Survey">
<ili:headersection><ili:models><ili:model>Survey</ili:model></ili:models></ili:headersection>
<ili:datasection><Points ili:bid="b"><Point ili:tid="p"><Place><geom:coord>
<geom:c1>2602030.740</geom:c1><geom:c2>1191775.030</geom:c2><geom:c3>897.819</geom:c3>
</geom:coord></Place><Measured>2045.50</Measured></Point></Points></ili:datasection></ili:transfer>
"""


@pytest.fixture
def describe(tmp_path):
    write_height_grid(tmp_path / "surface.tif", 6, 48, 4, 2, np.full((2, 2), 50.0), {})
    (tmp_path / "caster.toml").write_text(CONFIG, encoding="utf-8")
    return lambda *words: model(
        "interlis", *words, "--config", tmp_path / "caster.toml", "-o", tmp_path / "out"
    )


def judge(folder, version, *names):
    """With CoordSys in the folder, the tools ask no online repository. Where possible, they also cannot."""
    if not all(map(importlib.util.find_spec, ("ili2c", "ilivalidator"))):
        lacking("needs the packages ili2c and ilivalidator")
    offline = ["unshare", "--map-root-user", "--net"]
    if not shutil.which("unshare") or subprocess.run([*offline, "true"], capture_output=True).returncode:
        offline = []
    text = shared("interlis/CoordSys_2_3.ili").read_bytes()
    (folder / "CoordSys.ili").write_bytes(text.replace(b"INTERLIS 2.3;", f"INTERLIS {version};".encode()))
    command = [*offline, sys.executable, "-c", JUDGE, *names]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True)
    assert "repository <http" not in done.stdout + done.stderr
    return json.loads((folder / "verdicts.json").read_text())


def height_of(path):
    [height] = ElementTree.parse(path).iterfind(".//{*}GeoHeight")
    return {element.tag.split("}")[1]: element.text for element in height.iter()}


@pytest.mark.parametrize("version", ["2.4", "2.3"])
def test_the_tools_accept_ours_and_refuse_spoilt_ones(describe, tmp_path, version):
    for name in "CHVRF2040", "2 Höhen & <Co>", "BASE":
        describe(name, "--interlis-version", version)
    folder = tmp_path / "out"
    good = {path.name: True for path in folder.iterdir()}
    assert len(good) == 6
    transfer, ours = ((folder / f"CHVRF2040_{end}").read_text() for end in ("CoordSys.xtf", "Heights.ili"))
    others = {
        "Survey.ili": (USER_MODEL.format(version=version), True),
        "dangling.xtf": (transfer.replace("BcoordSys.GRS80", "BcoordSys.Bessel", 1), False),
        "dynamic.xtf": (transfer.replace(">normal<", ">dynamic<"), False),
        "Printed.ili": (
            ours.replace("OBJECTS OF GeoCartesian2D: CHLV95", "").replace("_Heights", "_P"),
            False,
        ),
    }
    if version == "2.4":
        others["point.xtf"] = USER_DATA, True
        others["high.xtf"] = USER_DATA.replace("897.819", "9000.000"), False
        others["future.xtf"] = USER_DATA.replace("2045.50", "3000.00"), False
    for name, (text, verdict) in others.items():
        (folder / name).write_text(text)
        good[name] = verdict
    assert judge(folder, version, *good) == good


def test_a_chvrf_frame_has_normal_heights_and_its_epoch(describe, tmp_path):
    describe("chvrf2040")
    height = height_of(tmp_path / "out/CHVRF2040_CoordSys.xtf")
    assert (height["Name"], height["System"]) == ("CHVRF2040", "normal")
    assert "is at 2040.0" in height["Description"]
    assert "provisional" in height["Description"]
    assert 'is "normal"' in describe("CHVRF2040", "--kind", "orthometric")


@pytest.mark.parametrize(
    ("name", "kind", "datum_m"),
    [("LN02", "other", "373.600"), ("LHN95", "orthometric", "897.906"), ("CHVRF2030", "normal", "0.000")],
)
def test_the_swiss_frames(grids, describe, tmp_path, name, kind, datum_m):
    describe(name)
    height = height_of(tmp_path / f"out/{name}_CoordSys.xtf")
    assert (height["System"], height["ReferenceHeight"]) == (kind, datum_m)


def test_a_surface_abroad_has_no_lv95_and_no_assumed_kind(describe, tmp_path):
    assert "--kind" in describe("2 Höhen & <Co>")
    assert "CHLV95" not in (tmp_path / "out/H_2_Hohen_Co__Heights.ili").read_text(encoding="utf-8")
    describe("2 Höhen & <Co>", "--kind", "orthometric")
    assert height_of(tmp_path / "out/H_2_Hohen_Co__CoordSys.xtf")["System"] == "orthometric"


def test_a_name_cannot_leave_the_folder():
    assert identifier("../../x") == "H__x"
