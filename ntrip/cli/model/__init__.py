"""`epochcaster model`: from measurements to models."""

import os

import typer

from ntrip.cli.model import adjust, diff, fit, interlis, plane, quasigeoid, report, surface

app = typer.Typer(
    help="Build, judge and describe kinematic models, quasigeoids, height surfaces and local planes.",
    no_args_is_help=True,
    rich_markup_mode=None,
)
app.command()(fit.fit)
app.command()(adjust.adjust)
app.command()(quasigeoid.quasigeoid)
app.command()(surface.surface)
app.command()(plane.plane)
app.command()(report.report)
app.command()(diff.diff)
app.command()(interlis.interlis)


@app.callback()
def _use_one_thread(context: typer.Context) -> None:
    """The threads of linear algebra spin while they wait for each other, which stalls a busy machine."""
    from threadpoolctl import threadpool_limits

    # The variables reach the libraries that the command is about to load; the limit, those already loaded.
    for variable in "OMP_NUM_THREADS", "VECLIB_MAXIMUM_THREADS":
        os.environ.setdefault(variable, "1")
    context.with_resource(threadpool_limits(1))
