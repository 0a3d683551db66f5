"""The `epochcaster` command."""

import gc
import io
import sys
from importlib.metadata import version
from typing import Annotated

import typer

from ntrip.cli import (
    check,
    data,
    demo,
    examples,
    init,
    inspect,
    journal,
    model,
    replay,
    serve,
    transform,
    user,
    verify,
)

app = typer.Typer(
    help="An NTRIP caster that serves reference-epoch coordinates and national heights.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.command()(demo.demo)
app.command()(init.init)
app.command()(examples.examples)
app.command()(serve.serve)
app.command()(check.check)
app.command()(replay.replay)
app.command()(verify.verify)
app.command()(inspect.inspect)
app.command()(transform.transform)
app.add_typer(data.app, name="data")
app.add_typer(model.app, name="model")
app.add_typer(user.app, name="user")
app.add_typer(journal.app, name="journal")


def _print_version(is_wanted: bool) -> None:
    if is_wanted:
        print(f"epochcaster {version('epochcaster')}")
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[bool, typer.Option("--version", callback=_print_version, help="Show the version.")] = False,
) -> None:
    pass


def main() -> None:
    gc.set_threshold(20_000)  # at the default of 700, collecting slows both the imports and a busy caster
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(
            errors="backslashreplace"
        )  # a name that the locale lacks is no reason to crash
    try:
        app()
    except (ValueError, OSError) as error:
        from transform.errors import TransformError

        if not isinstance(error, TransformError | OSError):
            raise
        print(error, file=sys.stderr)
        sys.exit(1)
