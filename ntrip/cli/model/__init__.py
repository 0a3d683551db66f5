"""`epochcaster model`: from measurements to models."""

import typer

from ntrip.cli.model import adjust, diff, fit, report, surface

app = typer.Typer(
    help="Build, judge and compare kinematic models and height surfaces.",
    no_args_is_help=True,
    rich_markup_mode=None,
)
app.command()(fit.fit)
app.command()(adjust.adjust)
app.command()(surface.surface)
app.command()(report.report)
app.command()(diff.diff)
