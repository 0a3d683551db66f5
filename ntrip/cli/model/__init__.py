"""`epochcaster model`: from measurements to models."""

import typer

from ntrip.cli.model import diff, fit, report

app = typer.Typer(
    help="Build, judge and compare kinematic models and height surfaces.",
    no_args_is_help=True,
    rich_markup_mode=None,
)
app.command()(fit.fit)
app.command()(report.report)
app.command()(diff.diff)
