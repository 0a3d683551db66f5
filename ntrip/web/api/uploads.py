"""An uploaded file of points."""

import email.parser
import email.policy
import io
from collections.abc import Callable
from itertools import islice

from ntrip.web.api import limits
from ntrip.web.api.jobs import check_epochs, refusal
from ntrip.web.api.schema import Basis, Error, FileAnswer, FileQuery
from transform.errors import TransformError
from transform.files.points.batch import Job, Model
from transform.files.points.columns import ColumnsError, parse_columns
from transform.files.points.output import PointOutput
from transform.files.points.reading import PointFile
from transform.files.tables.text import TableError, in_memory
from transform.files.tables.writing import Rows, csv_writer, workbook_writer

_NAME = "file"


def unpack_form(content_type: str, body: bytes) -> tuple[list[tuple[str, str]], bytes]:
    """The other fields of a multipart form, and its file."""
    head = f"Content-Type: {content_type}\r\n\r\n".encode(errors="replace")
    form = email.parser.BytesParser(policy=email.policy.compat32).parsebytes(head + body)
    fields = []
    for part in islice(form.walk(), 1, None):
        name, content = part.get_param("name", header="Content-Disposition"), part.get_payload(decode=True)
        fields.append((str(name), content if isinstance(content, bytes) else b""))
    files = [content for name, content in fields if name == _NAME]
    if form.defects or len(files) != 1:
        raise refusal(_NAME, 'send a complete form with one part named "file"')
    return [(name, text.decode(errors="replace")) for name, text in fields if name != _NAME], files[0]


def transform_file(content: bytes, query: FileQuery, job: Job, workbook: bool) -> tuple[FileAnswer, bytes]:
    """The answer, with its `csv` still empty, and the points as CSV or as a workbook."""
    try:
        points = PointFile(in_memory(content), _NAME, job, parse_columns(query.columns), query.encoding)
        if len(points.layout.headers) > limits.COLUMNS:
            raise refusal(_NAME, f"the limit is {limits.COLUMNS} columns; remove some", 413)
        output, sink = PointOutput(points, causes=True), io.BytesIO()
        with workbook_writer(sink, output.decimals) if workbook else csv_writer(sink) as write:
            answer = _convert(points, output, write)
        return answer, sink.getvalue()
    except TableError as error:
        raise refusal(_NAME, str(error).removeprefix(f"{_NAME}: ")) from None
    except ColumnsError as error:
        raise refusal("columns", str(error).removeprefix("columns: ")) from None
    except TransformError:
        check_epochs(job)
        raise


def basis(models: list[Model]) -> Basis:
    return {
        "provisional": any(model.provisional for model in models),
        "models": [model._asdict() for model in models],  # type: ignore[misc]
    }


def _convert(points: PointFile, output: PointOutput, write: Callable[[Rows], None]) -> FileAnswer:
    write([output.header])
    preview = [output.header]
    errors: list[Error] = []
    models: dict[Model, None] = {}
    count = 0
    for table, _, results in points:
        if (count := count + len(table)) > limits.POINTS:
            raise refusal(_NAME, f"the limit is {limits.POINTS} points; split the file", 413)
        rows = list(output.rows(table, results))
        write(rows)
        preview += map(list, rows[: limits.PREVIEW_ROWS + 1 - len(preview)])
        errors += (
            {"field": _NAME, "line": table.lines[row], "message": why}
            for row, why in results.problems.items()
        )
        models |= dict.fromkeys(results.used_models())
    return {
        "to": points.job.transformer.target.name,
        "rows": count,
        "failed": len(errors),
        "errors": errors[: limits.LISTED_ERRORS],
        "notes": points.notes(),
        **basis(list(models)),
        "preview": preview,
        "csv": "",
    }
