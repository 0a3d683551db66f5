"""`epochcaster transform`: points from one system and epoch to another."""

import io
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, BinaryIO, cast, get_args

import typer
from typer import Option

if TYPE_CHECKING:
    from transform.files.points.batch import Job, Model, Results
    from transform.files.points.reading import PointFile
    from transform.geodesy.coordinates import Floats

EXPLAINED_POINTS = 10
_ROWS_A_MESSAGE = 1_000_000


def transform(
    source: Annotated[
        str, Option("--from", metavar="SYSTEM", help="Such as LV95+LN02, CHTRS95 or ITRF2020-XYZ.")
    ],
    target: Annotated[str, Option("--to", metavar="SYSTEM", help="Such as LV95+CHVRF2030.")],
    file: Annotated[
        Path | None,
        typer.Argument(metavar="[FILE]", help="A table of points. Default, or -: standard input."),
    ] = None,
    point: Annotated[
        str | None, Option(metavar="'A B C'", help="One point instead of a file: '2600000 1200000 550'.")
    ] = None,
    from_epoch: Annotated[
        str | None, Option(metavar="YEAR", help="A year or a date, for rows without their own.")
    ] = None,
    to_epoch: Annotated[
        str | None, Option(metavar="YEAR", help="Default: the target's reference epoch, else the row's.")
    ] = None,
    output: Annotated[
        Path | None,
        Option(
            "--output", "-o", metavar="FILE", help="CSV, or .xlsx to keep names as text in a spreadsheet."
        ),
    ] = None,
    columns: Annotated[
        str, Option(metavar="E=NAME,...", help="Which column is which; by number if there is no header.")
    ] = "",
    encoding: Annotated[
        str | None, Option(metavar="NAME", help="Needed only beyond Unicode and Windows-1252.")
    ] = None,
    explain: Annotated[
        bool, Option("--explain", help=f"Tell each step, for the first {EXPLAINED_POINTS} points.")
    ] = False,
    config: Annotated[
        Path | None, Option(metavar="FILE", help="A configuration with further models and heights.")
    ] = None,
    model: Annotated[
        str | None,
        Option(metavar="NAME", help="The kinematic model, or its file. Default: swiss (provisional)."),
    ] = None,
    grids: Annotated[str, Option(metavar="auto|reframe|proj", help="The Swiss height grids.")] = "auto",
) -> None:
    """Transform points to another frame, height system or epoch, and print CSV.

    A SYSTEM is a frame (columns lat,lon,h), a frame with -XYZ (X,Y,Z), or a plane and a height system
    (E,N,H). Between LV03 and LV95 the height may be left out. A bad row is reported and left without
    coordinates, and the exit status is then 1.
    """
    from transform import Catalog, Transformer, TransformError
    from transform.files.points.batch import Job
    from transform.files.points.columns import parse_columns
    from transform.files.points.reading import PointFile
    from transform.grids.disk import replacing
    from transform.heights.surfaces import Grids

    if grids not in get_args(Grids):
        raise TransformError(f'--grids: unknown grids "{grids}"; use auto, reframe or proj')
    for given in (file, config):
        if output and given and output.exists() and given.exists() and output.samefile(given):
            raise TransformError(f"--output: {output} is an input; choose another name")
    catalog = Catalog.from_file(config) if config else Catalog()
    job = Job(
        Transformer(source, target, model=model, grids=cast(Grids, grids), catalog=catalog),
        _epoch("--from-epoch", from_epoch),
        _epoch("--to-epoch", to_epoch),
    )
    with _input(file, point) as (stream, name):
        points = PointFile(stream, name, job, parse_columns(columns), encoding)
        destination = replacing(output) if output else nullcontext(sys.stdout.buffer)
        with destination as sink, _progress(stream, hidden=sink.isatty() or explain) as show:
            workbook = output is not None and output.suffix.lower() == ".xlsx"
            rows, failed = _convert(points, sink, workbook, show, EXPLAINED_POINTS if explain else 0)
    if failed:
        raise TransformError(f"{name}: {failed} of {rows} rows could not be transformed")


def _convert(
    points: "PointFile", sink: BinaryIO, workbook: bool, show: Callable[[int], None], explained: int
) -> tuple[int, int]:
    """Returns the number of rows, and of those that failed."""
    from transform.files.points.output import PointOutput
    from transform.files.tables.writing import csv_writer, workbook_writer

    output = PointOutput(points)
    for note in points.notes():
        _tell(note)
    rows = failed = 0
    models: dict[Model, None] = {}
    with workbook_writer(sink, output.decimals) if workbook else csv_writer(sink) as write:
        for table, coordinates, results in points:
            if not rows:  # Only now, so that a file without rows leaves no output.
                write([output.header])
            write(output.rows(table, results))
            for row in range(min(explained - rows, len(table))):
                if row not in results.problems:
                    _explain(points.job, table.lines[row], coordinates[:, row], results, row)
            if problems := results.problems.items():
                _tell("\n".join(f"{table.path}: line {table.lines[row]}: {why}" for row, why in problems))
            models |= dict.fromkeys(results.used_models())
            rows, failed = rows + len(table), failed + len(results.problems)
            show(rows)
    for model in models:
        _tell(f"{'Model' if model.kinematic else 'Heights'}: {model.description}")
    return rows, failed


def _explain(job: "Job", line: int, point: "Floats", results: "Results", row: int) -> None:
    a, b, c = point.tolist()
    steps = job.transformer.explain(a, b, c, float(results.from_epochs[row]), float(results.epochs[row]))
    _tell(f"Line {line}: {job.transformer.source.name} to {job.transformer.target.name}")
    for step in steps:
        _tell(f"  {step.size_m:10.4f} m  {step.description}" + (f"  [{step.model}]" if step.model else ""))


def _tell(text: str) -> None:
    print(text, file=sys.stderr)


def _epoch(option: str, text: str | None) -> float | None:
    from transform import TransformError, parse_epoch

    try:
        return None if text is None else parse_epoch(text)
    except TransformError as error:
        raise TransformError(f"{option}: {error}") from None


@contextmanager
def _input(file: Path | None, point: str | None) -> Iterator[tuple[io.BufferedReader, str]]:
    from transform import TransformError
    from transform.files.tables.text import in_memory

    if point is not None:
        if file:
            raise TransformError("give either a file or --point, not both")
        yield in_memory(point.encode(errors="surrogateescape")), "--point"
    elif file is None and sys.stdin.isatty():
        raise TransformError("there are no points; give a file, --point 'A B C', or - to type them")
    elif file is None or str(file) == "-":
        yield cast(io.BufferedReader, sys.stdin.buffer), "standard input"
    else:
        try:
            stream = file.open("rb")
        except OSError as error:
            raise TransformError(f"{file}: cannot be read: {error.strerror}") from None
        with stream:
            yield stream, str(file)


@contextmanager
def _progress(stream: io.BufferedReader, hidden: bool) -> Iterator[Callable[[int], None]]:
    """A bar on a terminal, and a line for each million rows in a log."""
    if hidden or not sys.stderr.isatty():
        told = 0

        def tell(rows: int) -> None:
            nonlocal told
            if rows >= told + _ROWS_A_MESSAGE:
                told += _ROWS_A_MESSAGE
                _tell(f"{told // _ROWS_A_MESSAGE} million rows")

        yield tell
        return
    from rich.console import Console
    from rich.progress import Progress

    size = None
    if stream.seekable():
        here = stream.tell()
        size = stream.seek(0, io.SEEK_END)
        stream.seek(here)
    with Progress(console=Console(stderr=True, soft_wrap=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("0 rows", total=size)
        yield lambda rows: bar.update(task, description=f"{rows:,} rows", completed=size and stream.tell())
