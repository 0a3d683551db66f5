"""What `epochcaster check` says of models, height systems and planes."""

import pytest

from ntrip.caster.config import load_config
from tests.support.command import invoke
from tests.transform.fitting.planes.sites import LOCAL, helmert, plane, write_control
from tests.transform.grids.test_named_frame import with_geo_keys
from tests.transform.test_catalog import surface, velocities
from transform.errors import SettingsError

BASE = """
[sources.A]
type = "push"
password = "hush"
frame = "{}"
epoch = {}
[mountpoints.M]
source = "A"
public = true
"""


def config(tmp_path, text, frame="CHTRS95", epoch='"observation"'):
    (tmp_path / "caster.toml").write_text(BASE.format(frame, epoch) + text)
    return tmp_path / "caster.toml"


def test_files_that_name_another_frame_draw_warnings(tmp_path):
    surface(tmp_path / "h.tif", 50)
    velocities(tmp_path / "v.tif", 1)
    text = 'heights = "h"\n'
    for table, name in ("heights", "h"), ("models", "v"):
        with_geo_keys(tmp_path / f"{name}.tif", 9067)
        text += f'[{table}.{name}]\npath = "{name}.tif"\nframe = "CHTRS95"\n'
    output = invoke("check", config(tmp_path, text)).stdout
    for name in "hv":
        assert output.count(f": {name}.tif says that it is in ETRF2000, not in CHTRS95") == 1


def test_planes_are_loaded(tmp_path):
    path = config(tmp_path, '[planes.site]\npath = "site.json"')
    with pytest.raises(SettingsError, match=r"caster\.toml: planes\.site: .*no such file"):
        invoke("check", path)
    plane(write_control(tmp_path / "control.csv", LOCAL, helmert(LOCAL)), "-o", tmp_path / "site.json")
    assert "plane site 1 (helmert" in invoke("check", path).stdout


@pytest.mark.parametrize(
    ("source", "target", "is_used"),
    [
        (("ITRF2020", '"observation"'), 'frame = "SWEREF99"', False),
        (("SWEREF99", "1999.5"), 'frame = "ITRF2020"\nepoch = "observation"', False),
        (("ITRF2020", "2020.0"), 'frame = "SWEREF99"', True),
    ],
)
def test_the_nordic_link_brings_its_own_velocities(grids, tmp_path, source, target, is_used):
    correction = load_config(config(tmp_path, target, *source)).corrections["M"]["A"]
    assert ("provisional model swiss" in correction.summary()) == is_used
    assert correction.needs_gga


def test_a_datum_that_is_passed_on_rests_on_no_link(grids, tmp_path):
    loaded = load_config(config(tmp_path, "epoch = 1999.5", "SWEREF99", "1999.5"))
    assert loaded.corrections["M"]["A"].summary() == "SWEREF99 at 1999.5"
