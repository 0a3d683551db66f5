"""`epochcaster model`: from measurements to models."""

import typer

app = typer.Typer(
    help="Build, judge and compare kinematic models and height surfaces.",
    no_args_is_help=True,
    rich_markup_mode=None,
)
