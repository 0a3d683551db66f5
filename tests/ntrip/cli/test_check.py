"""Mistakes in a configuration name the file, the key and the remedy."""

import re

import pytest

from ntrip.caster.config import load_config
from tests.support.command import epochcaster
from tests.support.live import SWISS, write_config
from transform.errors import SettingsError

ONE = '[sources.A]\n{}\n[mountpoints.M]\nsource = "A"\n'
PUSH = 'type = "push"\npassword = "hush"\n'


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SWISS + 'hieghts = "LN02"', 'mountpoints.FIXED.hieghts: unknown key; did you mean "heights"?'),
        (SWISS + 'heights = "LN02"', 'mountpoints.FIXED.heights: .*"epochcaster data fetch"'),
        (SWISS + 'heights = "LN02"\ngrids = "reframe"', "heights: .*data import reframeLib.jar"),
        (SWISS + 'heights = "LN03"', "heights: unknown height system .*LN02"),
        (SWISS + 'heights = "geoid.gtx"', r"heights: /.*/geoid\.gtx"),
        (SWISS + 'height_method = "station"', 'height_method: has no effect without "heights"'),
        (SWISS + 'frame = "EPSG:4326"', "FIXED.frame: .*name the realisation"),
        (SWISS + 'frame = "ITRF2020"\nprojection = "LV95"', "projection: LV95 is defined on"),
        (SWISS + 'projection = "EPSG:31254"', "projection: .* cannot be sent"),
        (SWISS + 'model = "alpine"', "FIXED.model: unknown model"),
        (SWISS + 'on_drift = "ignore"', "on_drift: should be 'update', 'hold' or 'disconnect'"),
        (SWISS + "drop_messages = [1005, 1006]", "drop_messages: rovers need the station"),
        (SWISS.replace("1993.0", "93"), "FIXED.epoch: should be a year"),
        (SWISS.replace('source = "ZIMM"', 'source = "ZIM"'), 'PLAIN.source: there is no source "ZIM"; use'),
        (SWISS.replace('epoch = "observation"', ""), "sources.ZIMM.epoch: .*say which epoch"),
        (SWISS.replace('"secret"', '"x"\nformat = "CMR"'), "FIXED.source: .*only RTCM 3"),
        (SWISS.replace("PLAIN", '"A B"'), "mountpoints.A B: a name has"),
        (ONE.format('type = "push"'), "sources.A.password: this key is missing"),
        (ONE.format('password = "hush"'), 'sources.A.type: .*add.*"push"'),
        (ONE.format('type = "pull"\npassword = "hush"'), 'sources.A.type: .*"push"'),
        (ONE.format('type = "push"\npassword = { env = "NONE_SUCH" }'), "NONE_SUCH is not set"),
        (ONE.format('type = "push"\npassword = ["hush"]'), "sources.A.password: should be"),
        (ONE.format('type = "relay"\nurl = "ntrip://me:hush@host/M"'), "A.url: holds a login"),
        (ONE.format('type = "replay"\npath = "none.rtcm3"'), "A.path: .* does not exist"),
        (
            ONE.format('type = "replay"\npath = "caster.toml"\nframe = "CHTRS95"\nepoch = 2016')
            + "epoch = 1993",
            "A.date: ",
        ),
        (ONE.format(PUSH + "date = 2021"), "A.date: should be a day"),
        (ONE.format(PUSH + "surveyed_m = [46.9, 7.4, 900]"), "A.surveyed_m: .*geocentric"),
        (
            f'[sources.B]\n{PUSH}frame = "ITRF2020"\n' + ONE.format(PUSH).replace('"A"', '["A", "B"]'),
            "would jump",
        ),
        ('[caster]\nlisten = "2101"\n' + SWISS, "caster.listen: should be a host and a port"),
        (SWISS + '[accounts]\npath = "none.toml"', "accounts.path: .*user add"),
        (SWISS + "[", "not valid TOML"),
        ("format_version = 2\n[caster]\nnew_key = 1", "format_version: .*upgrade"),
        ("", "nothing to serve"),
        (
            SWISS.replace("CHTRS95", "ITRF2020") + 'heights = "NAVIGATION"',
            'FIXED.frame: .*add frame = "CHTRS95"',
        ),
        (SWISS + 'record = "caster.toml"', "FIXED.record: .*name a folder"),
        (SWISS + '[journal]\npath = "."', "journal.path: .*is a folder"),
        (ONE.format(PUSH + "date = 1921-03-19"), "A.date: should be a day between"),
    ],
)
def test_mistakes(tmp_path, text, message):
    with pytest.raises(SettingsError, match=f"caster.toml: .*{message}") as error:
        load_config(write_config(tmp_path, text))
    assert "hush" not in str(error.value)


@pytest.mark.parametrize("command", ["check", "serve"])
def test_a_missing_grid_stops_it_with_the_command_that_gets_it(tmp_path, command):
    done = epochcaster(command, write_config(tmp_path, SWISS + 'heights = "LN02"'))
    assert (done.returncode, "epochcaster data fetch" in done.stderr) == (1, True)


def test_check_says_which_grids_are_used(tmp_path, grids):
    more = '[mountpoints.ROUGH]\nsource = "ZIMM"\nheights = "LN02"\ngrids = "proj"\n'
    said = epochcaster("check", write_config(tmp_path, f'{SWISS}heights = "LN02"\n{more}')).stdout
    assert re.search(
        r"FIXED.*provisional.*REFRAME's.*mm.*ROUGH.*PROJ's.*ROUGH.public: nobody", said, re.DOTALL
    )


def test_a_date_on_a_live_source_is_pointed_out(tmp_path):
    said = epochcaster("check", write_config(tmp_path, ONE.format(PUSH + "date = 2000-01-01"))).stdout
    assert "warning: sources.A.date: its data counts as observed on 2000-01-01" in said


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
def test_as_windows_saves_it_with_secrets_elsewhere(tmp_path, monkeypatch, encoding):
    monkeypatch.setenv("BASE_PASSWORD", "grüezi")
    (tmp_path / "password").write_text("grüezi\r\n", "utf-8-sig")
    for secret in ('{ env = "BASE_PASSWORD" }', '{ file = "password" }'):
        text = SWISS.replace('"secret"', secret).replace("\n", "\r\n")
        (tmp_path / "c.toml").write_bytes(text.encode(encoding))
        settings = load_config(tmp_path / "c.toml").settings
        assert settings.sources["ZIMM"].password.get_secret_value() == "grüezi"
        assert "grüezi" not in repr(settings)
