"""Every command in the manual: walk-throughs run as printed, and all others are well formed."""

import os
import shlex
import shutil
from pathlib import Path

import pytest
from typer.main import get_command
from typer.testing import CliRunner

from ntrip.cli.main import app
from tests.support.manual import PAGES, WITH_GRIDS, WITH_YOUR_OWN, shell, steps, with_free_ports
from tests.support.needs import program

START = "epochcaster examples practice && cd practice"
SERVE = "epochcaster serve caster.toml"


def has(page, words):
    return any(words in step.command or words in step.needs for step in steps(page))


WALKS = [page for page in PAGES if has(page, START) and not has(page, "str2str")]  # not the tutorial


@pytest.fixture(scope="session")
def practice(tmp_path_factory):
    folder = tmp_path_factory.mktemp("examples") / "practice"
    assert "SIMULATED" in run(f"epochcaster examples {folder}")
    return folder


def run(command):
    """In this process, which is quicker."""
    program, *words = shlex.split(command)
    if program == "echo":
        path = Path(words[2])
        path.write_text(f"{path.read_text()}{words[0]}\n")
        return ""
    assert program == "epochcaster"
    words, typed = (words[:-2], Path(words[-1]).read_text()) if "<" in words else (words, None)
    result = CliRunner().invoke(app, words, input=typed, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.output


def walk(page, practice, folder, needs):
    todo = [step for step in steps(page) if step.needs in needs and not step.command.startswith("pip ")]
    todo = todo[[step.command for step in todo].index(START) :]
    if has(page, "curl "):
        walk_with_a_caster(todo, practice, folder)
        return
    for number, step in enumerate(todo):
        if step.command == START:
            os.chdir(shutil.copytree(practice, folder / str(number)))
        else:
            step.check(run(step.command.replace(SERVE, "epochcaster check caster.toml")))


def walk_with_a_caster(todo, practice, folder):
    program("curl")
    free = with_free_ports()
    config = shutil.copytree(practice, folder, dirs_exist_ok=True) / "caster.toml"
    config.write_text(free(config.read_text()))
    with shell(folder) as enter:
        for step in todo[1:]:
            step.check(enter(free(step.command).replace("curl ", "curl --fail-with-body ")))
            if step.command.startswith(SERVE):
                enter(
                    free("curl --retry 60 --retry-delay 1 --retry-connrefused http://127.0.0.1:8080/readyz")
                )


@pytest.mark.parametrize("page", WALKS, ids=lambda page: page.stem)
def test_with_no_grids_and_no_network(page, practice, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    walk(page, practice, tmp_path, [""])


@pytest.mark.parametrize(
    "page", [page for page in WALKS if has(page, WITH_GRIDS)], ids=lambda page: page.stem
)
def test_with_the_official_grids(page, practice, tmp_path, monkeypatch, grids):
    monkeypatch.chdir(tmp_path)
    walk(page, practice, tmp_path, ["", f"{WITH_GRIDS}:"])


def test_no_command_names_an_unknown_option_or_is_left_without_its_inputs():
    assert len(WALKS) >= 8
    for page in PAGES:
        for step in steps(page):
            if not step.command.startswith("epochcaster "):
                continue
            command, words = get_command(app), shlex.split(step.command)[1:]
            if words[0] in ("model", "transform", "replay", "verify", "journal"):
                assert has(page, START) or step.needs.startswith(WITH_YOUR_OWN), f"{page}: {step.command}"
            while hasattr(command, "commands"):
                command = command.commands[words.pop(0)]
            known = {name for option in command.params for name in option.opts + option.secondary_opts}
            assert {word.partition("=")[0] for word in words if word.startswith("--")} <= known, step.command


def test_the_inputs_are_labelled_and_overwrite_nothing(practice):
    assert all(path.name.startswith("simulated_") or path.suffix == ".toml" for path in practice.iterdir())
    assert "is not empty" in str(CliRunner().invoke(app, ["examples", str(practice)]).exception)
