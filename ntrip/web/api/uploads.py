"""An uploaded file of points or geodata."""

import base64
import email.parser
import email.policy
import io
import json
import math
import re
import tempfile
from collections.abc import Iterable
from itertools import islice
from pathlib import Path

from ntrip.web.api import limits
from ntrip.web.api.jobs import check_epochs, refusal
from ntrip.web.api.messages import JSON, SAME_FORMAT, WORKBOOK, Outcome
from ntrip.web.api.schema import Basis, Error, FileAnswer, FileQuery, GeodataAnswer, Moved
from transform.errors import TransformError
from transform.files import formats
from transform.files.geodata.mover import Mover
from transform.files.geodata.rewriting import MissingExtraError, rewrite
from transform.files.points.batch import Job, Model, Results
from transform.files.points.columns import ColumnsError, parse_columns
from transform.files.points.formats.reader import Reading
from transform.files.points.opening import open_points, write_back
from transform.files.points.output import PointOutput
from transform.files.points.reading import PointFile
from transform.files.points.totals import Totals
from transform.files.tables.table import Table
from transform.files.tables.text import TableError, TooLargeError, in_memory
from transform.files.tables.writing import csv_writer, workbook_writer

_HEADER_WARNINGS = 10
_NAME = "file"


def unpack_form(content_type: str, body: bytes) -> tuple[list[tuple[str, str]], bytes]:
    """The other fields of a multipart form, and its file."""
    head = f"Content-Type: {content_type}\r\n\r\n".encode(errors="replace")
    form = email.parser.BytesParser(policy=email.policy.compat32).parsebytes(head + body)
    fields = []
    for part in islice(form.walk(), 1, None):
        name, content = part.get_param("name", header="Content-Disposition"), part.get_payload(decode=True)
        fields.append((str(name), content if isinstance(content, bytes) else b""))
        if name == _NAME and (filename := part.get_filename()):
            fields.append(("filename", str(filename)[-100:].encode(errors="replace")))
    files = [content for name, content in fields if name == _NAME]
    if form.defects or len(files) != 1:
        raise refusal(_NAME, 'send a complete form with one part named "file"')
    return [(name, text.decode(errors="replace")) for name, text in fields if name != _NAME], files[0]


def transform_file(content: bytes, query: FileQuery, job: Job, accept: str) -> tuple[Outcome, bytes]:
    # Of the client's name for the file, only a plain suffix is ever used.
    suffix = "".join(re.findall(r"\.[a-z0-9]{1,8}$", query.filename.lower()))
    try:
        found, stream = formats.find_format(in_memory(content), _NAME + suffix)
        reading = Reading(stream, _NAME, job, parse_columns(query.columns), query.encoding)
        if found.geodata:
            return _geodata(found, reading, content, suffix, as_json=JSON in accept)
        points = open_points(found, reading, query.sheet, limits.UNPACKED_BYTES)
        if len(points.layout.headers) > limits.COLUMNS:
            raise refusal(_NAME, f"the limit is {limits.COLUMNS} columns; remove some", 413)
        kinds = (JSON, WORKBOOK) if found == formats.TABLE else (JSON, WORKBOOK, SAME_FORMAT)
        kind = next((kind for kind in kinds if kind in accept), "text/csv")
        return _same_format(points) if kind == SAME_FORMAT else _table(found, points, suffix, kind)
    except MissingExtraError as error:
        cause = "this server cannot read this format; its operator can install epochcaster[geodata]"
        raise refusal(_NAME, cause, 503, str(error)) from None
    except TableError as error:
        message = re.sub(rf"^{_NAME}(\.\w+)?: ", "", str(error), flags=re.MULTILINE)
        raise refusal(_NAME, message, 413 if isinstance(error, TooLargeError) else 400) from None
    except ColumnsError as error:
        raise refusal("columns", str(error).removeprefix("columns: ")) from None
    except TransformError:
        check_epochs(job)
        raise


def basis(models: Iterable[Model], warnings: Iterable[str]) -> Basis:
    return {
        "provisional": any(model.provisional for model in models),
        "models": [model._asdict() for model in models],  # type: ignore[misc]
        "warnings": list(warnings),
    }


def _geodata(
    found: formats.Format, reading: Reading, content: bytes, suffix: str, as_json: bool
) -> tuple[Outcome, bytes]:
    if found == formats.LAS:
        suffix = ".laz" if content[104:105] >= b"\x80" else ".las"
    suffix = suffix if suffix in found.suffixes else found.suffixes[0]
    mover = Mover(
        reading.job,
        _NAME,
        reading.columns,
        most_points=limits.GEODATA_POINTS,
        most_bytes=limits.UNPACKED_BYTES,
    )
    # Alone in its folder, so that no library finds anything beside it.
    with tempfile.TemporaryDirectory() as folder:
        source, output = Path(folder, f"upload{suffix}"), Path(folder, f"result{suffix}")
        source.write_bytes(content)
        rewrite(found, source, output, mover)
        result = output.read_bytes()
    if not as_json:
        return _file_outcome(200, SAME_FORMAT, mover.warnings), result
    answer: GeodataAnswer = {
        "to": mover.target.name,
        "vertices": mover.points,
        "failed": 0,
        "errors": [],
        "notes": mover.notes,
        **basis(mover.job.possible_models(dated=False), mover.warnings),
        "format": found.name,
        "suffix": suffix,
        "file": base64.b64encode(result).decode(),
    }
    return Outcome(200), json.dumps(answer).encode()


def _same_format(points: PointFile) -> tuple[Outcome, bytes]:
    totals, sink = Totals(points), io.BytesIO()
    write_back(points, sink, lambda table, _, results: _count(totals, table, results))
    return _file_outcome(200, SAME_FORMAT, totals.warnings()), sink.getvalue()


def _table(found: formats.Format, points: PointFile, suffix: str, kind: str) -> tuple[Outcome, bytes]:
    totals, output, sink = Totals(points), PointOutput(points, causes=True), io.BytesIO()
    preview = [output.header]
    errors: list[Error] = []
    moved: list[Moved] = []
    with workbook_writer(sink, output.decimals) if kind == WORKBOOK else csv_writer(sink) as write:
        write(preview)
        for table, given, results in points:
            _count(totals, table, results)
            rows = list(output.rows(table, results))
            write(rows)
            preview += map(list, rows[: limits.PREVIEW_ROWS + 1 - len(preview)])
            shifts_m = zip(*points.movement.each_m(given, results.coordinates), strict=True)
            moved += (
                {"position_m": _or_none(position), "height_m": _or_none(height)}
                for position, height in islice(shifts_m, limits.PREVIEW_ROWS - len(moved))
            )
            errors += (
                {"field": _NAME, "line": table.lines[row], "message": why}
                for row, why in islice(results.problems.items(), limits.LISTED_ERRORS - len(errors))
            )
    status = 422 if errors else 200
    if kind != JSON:
        return _file_outcome(status, kind, totals.warnings()), sink.getvalue()
    answer: FileAnswer = {
        "to": points.job.transformer.target.name,
        "rows": totals.rows,
        "failed": totals.failed,
        "errors": errors,
        "notes": totals.notes(),
        **basis(totals.models, totals.warnings()),
        "format": found.name,
        "same_format": None if errors or points.reader.obstacle() else suffix or found.suffixes[0],
        "preview": preview,
        "moved": moved,
        "csv": sink.getvalue().decode(),
    }
    return Outcome(status), json.dumps(answer).encode()


def _or_none(figure: float) -> float | None:
    return float(figure) if math.isfinite(figure) else None


def _count(totals: Totals, table: Table, results: Results) -> None:
    totals.add(table, results)
    if totals.rows > limits.POINTS:
        raise refusal(_NAME, f"the limit is {limits.POINTS} points; split the file", 413)


def _file_outcome(status: int, kind: str, warnings: list[str]) -> Outcome:
    """Clients refuse long headers."""
    told = [text[:600] for text in warnings[:_HEADER_WARNINGS]]
    return Outcome(status, kind, warnings=(*told, *["The answer as JSON has more."] * (told != warnings)))
