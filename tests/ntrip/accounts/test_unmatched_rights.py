from typer.testing import CliRunner

from ntrip.cli.main import app
from tests.support.live import SWISS, write_config


def test_a_right_that_matches_no_mountpoint_draws_a_warning(tmp_path):
    config = str(write_config(tmp_path, SWISS + '[accounts]\npath = "accounts.toml"\n'))

    def warnings(*arguments):
        result = CliRunner().invoke(app, arguments)
        assert result.exit_code == 0, result.output
        return [
            line.partition(" matches no")[0] for line in result.output.splitlines() if "matches no" in line
        ]

    add = ("user", "add", config, "anna", "--generate", "--mountpoint")
    assert warnings(*add, "FIXD", "--mountpoint", "PL*") == ['warning: "FIXD"']
    assert warnings("user", "group", "set", config, "all", "--mountpoint", "fix*") == ['warning: "fix*"']
    assert warnings("check", config) == ['warning: group all: "fix*"', 'warning: user anna: "FIXD"']
    assert warnings("user", "set", config, "anna", "--mountpoint", "FIXED") == []
