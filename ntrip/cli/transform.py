"""`epochcaster transform`: points from one system and epoch to another."""

import io
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, BinaryIO, cast, get_args

import typer
from typer import Option

if TYPE_CHECKING:
    from transform.files.formats import Format
    from transform.files.points.batch import Job, Model, Results
    from transform.files.points.formats.reader import Reading
    from transform.files.points.reading import PointFile
    from transform.files.tables.table import Table
    from transform.geodesy.coordinates import Floats

EXPLAINED_POINTS = 10
_ROWS_A_MESSAGE = 1_000_000
_STANDARD_INPUT = "standard input"


def transform(
    source: Annotated[
        str, Option("--from", metavar="SYSTEM", help="Such as LV95+LN02, CHTRS95 or ITRF2020-XYZ.")
    ],
    target: Annotated[str, Option("--to", metavar="SYSTEM", help="Such as LV95+CHVRF2030.")],
    file: Annotated[
        Path | None,
        typer.Argument(metavar="[FILE]", help="Points or geodata. Default, or -: standard input."),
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
            "--output", "-o", metavar="FILE", help="The input's format, by its suffix; else CSV, or .xlsx."
        ),
    ] = None,
    columns: Annotated[
        str,
        Option(
            metavar="E=NAME,...",
            help="Which column is which; by number if there is no header. In geodata, H=NAME names "
            "attributes that hold heights.",
        ),
    ] = "",
    sheet: Annotated[
        str | None, Option(metavar="NAME", help="Of a workbook with several that hold points.")
    ] = None,
    encoding: Annotated[
        str | None, Option(metavar="NAME", help="Needed only beyond Unicode and Windows-1252.")
    ] = None,
    explain: Annotated[
        bool, Option("--explain", help=f"Tell each step, for the first {EXPLAINED_POINTS} points.")
    ] = False,
    config: Annotated[
        Path | None,
        Option(metavar="FILE", help="A configuration with your own models, heights, planes and frames."),
    ] = None,
    model: Annotated[
        str | None,
        Option(metavar="NAME", help="The kinematic model, or its file. Default: swiss (provisional)."),
    ] = None,
    grids: Annotated[str, Option(metavar="auto|reframe|proj", help="The Swiss height grids.")] = "auto",
) -> None:
    """Transform points to another frame, height system or epoch, and print CSV.

    Points are read from CSV and other text, workbooks, LTOP, Leica GSI, RTKLIB's .pos and NMEA logs. With -o,
    these and GeoPackage, Shapefile, GeoJSON, DXF, LAS, LAZ, GeoTIFF and INTERLIS are written back with only
    their coordinates changed.

    A SYSTEM is a frame (columns lat,lon,h), a frame with -XYZ (X,Y,Z), or a plane and a height system
    (E,N,H). Between LV03 and LV95 the height may be left out. A bad row is reported and left without
    coordinates, and the exit status is then 1.
    """
    from transform import Catalog, Transformer, TransformError
    from transform.files import formats
    from transform.files.points.batch import Job
    from transform.files.points.columns import parse_columns
    from transform.files.points.formats.reader import Reading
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
        found, stream = formats.find_format(stream, name)
        reading = Reading(stream, name, job, parse_columns(columns), encoding)
        if found.geodata and (explain or sheet):
            raise TransformError(f"{name}: --explain and --sheet are for points; try one with --point")
        if found.geodata:
            _transform_geodata(found, reading, output)
        else:
            _transform_points(found, reading, sheet, output, EXPLAINED_POINTS if explain else 0)


def _transform_geodata(found: "Format", reading: "Reading", output: Path | None) -> None:
    from transform import TransformError
    from transform.files import formats
    from transform.files.geodata.mover import Mover
    from transform.files.geodata.rewriting import rewrite

    name, suffixes = reading.name, found.suffixes + (".zip",) * (found == formats.SHAPEFILE)
    if output is None or output.suffix.lower() not in {*suffixes, Path(name).suffix.lower()} - {".csv"}:
        raise TransformError(
            f"{name}: {found.name} is written back as {found.name}; give -o NAME{' or '.join(suffixes)}"
        )
    with tempfile.TemporaryDirectory() as folder, _progress("points") as show:
        source = Path(name)
        if name == _STANDARD_INPUT or not source.is_file():
            with (source := Path(folder) / "input").open("wb") as copy:
                shutil.copyfileobj(reading.stream, copy)
        mover = Mover(reading.job, name, reading.columns, show)
        rewrite(found, source, output, mover)
    _report(mover.notes, mover.job.possible_models(dated=False), mover.warnings)


def _transform_points(
    found: "Format", reading: "Reading", sheet: str | None, output: Path | None, explained: int
) -> None:
    from transform import TransformError
    from transform.files.points.opening import open_points, write_back
    from transform.files.points.totals import Totals
    from transform.grids.disk import replacing

    points = open_points(found, reading, sheet)
    totals, remarks, share = Totals(points), list[str](), _share_of(reading.stream)
    form = _output_form(found, points, output, remarks)
    destination = replacing(output) if output else nullcontext(sys.stdout.buffer)
    with destination as sink, _progress("rows", hidden=sink.isatty() or bool(explained)) as show:

        def watch(table: "Table", coordinates: "Floats", results: "Results") -> None:
            for row in range(min(explained - totals.rows, len(table))):
                if row not in results.problems:
                    _explain(points.job, table.lines[row], coordinates[:, row], results, row)
            if problems := results.problems.items():
                _tell("\n".join(f"{table.path}: line {table.lines[row]}: {why}" for row, why in problems))
            totals.add(table, results)
            show(totals.rows, share())

        if form == "same":
            write_back(points, sink, watch)
        else:
            _write_table(points, sink, form == "workbook", watch)
    _report(totals.notes() + remarks, totals.models, totals.warnings())
    if totals.failed:
        raise TransformError(
            f"{reading.name}: {totals.failed} of {totals.rows} rows could not be transformed"
        )


def _output_form(found: "Format", points: "PointFile", output: Path | None, remarks: list[str]) -> str:
    """One of same, workbook and csv."""
    from transform import TransformError
    from transform.files import formats

    name, suffix = points.reader.name, output.suffix.lower() if output else ".csv"
    if found != formats.TABLE and suffix != ".csv":
        is_same = suffix in found.suffixes or (suffix == Path(name).suffix.lower() and suffix != ".xlsx")
        obstacle = points.reader.obstacle() if is_same else None
        if obstacle and suffix == ".xlsx":
            remarks.append(f"The output is a new workbook with the points alone, since {obstacle}.")
        elif obstacle and found == formats.RTKLIB:
            remarks.append(f"The output is CSV, whatever its name says, since {obstacle}.")
            return "csv"
        elif is_same:
            return "same"
    for other in (*formats.GEODATA, formats.XLS, formats.ODS):
        if suffix in other.suffixes and suffix not in (".json", ".xml", ".xls"):
            raise TransformError(f"{name}: {found.name} is not turned into {other.name}; write .csv or .xlsx")
    if any(suffix in other.suffixes for other in formats.ALL) and suffix not in (".csv", ".xlsx"):
        remarks.append(f"The output is CSV, whatever its name says: the input is not a {suffix} file.")
    return "workbook" if suffix == ".xlsx" else "csv"


def _write_table(
    points: "PointFile", sink: BinaryIO, workbook: bool, watch: Callable[["Table", "Floats", "Results"], None]
) -> None:
    from transform.files.points.output import PointOutput
    from transform.files.tables.writing import csv_writer, workbook_writer

    output = PointOutput(points)
    with workbook_writer(sink, output.decimals) if workbook else csv_writer(sink) as write:
        for piece, (table, coordinates, results) in enumerate(points):
            if not piece:  # Only now, so that a file without rows leaves no output.
                write([output.header])
            write(output.rows(table, results))
            watch(table, coordinates, results)


def _report(notes: list[str], models: Iterable["Model"], warnings: list[str]) -> None:
    described = [f"{model.role}: {model.description}" for model in models]
    for line in (*notes, *described, *(f"Warning: {text}" for text in warnings)):
        _tell(line)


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
        yield cast(io.BufferedReader, sys.stdin.buffer), _STANDARD_INPUT
    else:
        try:
            stream = file.open("rb")
        except OSError as error:
            raise TransformError(f"{file}: cannot be read: {error.strerror}") from None
        with stream:
            yield stream, str(file)


def _share_of(stream: io.BufferedReader) -> Callable[[], float | None]:
    """How much of the stream is read, if that can be known."""
    if not stream.seekable():
        return lambda: None
    here, size = stream.tell(), stream.seek(0, io.SEEK_END)
    stream.seek(here)
    return lambda: stream.tell() / max(size, 1)


@contextmanager
def _progress(things: str, hidden: bool = False) -> Iterator[Callable[[int, float | None], None]]:
    """A bar on a terminal, and a line for each million in a log."""
    if hidden or not sys.stderr.isatty():
        told = 0

        def tell(count: int, _: float | None) -> None:
            nonlocal told
            if count // _ROWS_A_MESSAGE > told:
                told = count // _ROWS_A_MESSAGE
                _tell(f"{told} million {things}")

        yield tell
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True, soft_wrap=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(f"0 {things}", total=None)
        yield lambda count, share: bar.update(
            task, description=f"{count:,} {things}", total=None if share is None else 1, completed=share
        )
