"""`epochcaster journal`: what rovers were served, and how much."""

import sys
import time
from contextlib import AbstractContextManager
from datetime import UTC, datetime
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from ntrip.journal.reader import Reader

app = typer.Typer(
    help="Ask the journal what rovers were served, and export usage. Days and times are UTC.",
    no_args_is_help=True,
    rich_markup_mode=None,
)

_DAY = ["%Y-%m-%d"]
File = Annotated[Path, typer.Argument(help="The caster's configuration file, or the journal itself.")]
User = Annotated[str | None, typer.Option(help="Only this user.")]
Mountpoint = Annotated[str | None, typer.Option(help="Only this mountpoint.")]
Day = Annotated[datetime | None, typer.Option("--date", formats=_DAY, metavar="DAY", help="Only this day.")]
First = Annotated[
    datetime | None, typer.Option("--from", formats=_DAY, metavar="DAY", help="The first day, as 2030-01-31.")
]
Last = Annotated[datetime | None, typer.Option("--to", formats=_DAY, metavar="DAY", help="The last day.")]


class By(StrEnum):
    USER = "user"
    SESSION = "session"


@app.command()
def show(
    file: File,
    user: User = None,
    mountpoint: Mountpoint = None,
    day: Day = None,
    first: First = None,
    last: Last = None,
) -> None:
    """Tell each session, with every shift and model that it was served, and each doubt about it."""
    from ntrip.journal.reports import session_lines

    with _reader(file, user, mountpoint, day, first, last) as reader:
        lines = session_lines(reader, time.time())
        print(next(lines, "No session matches."))
        for line in lines:
            print(line)


@app.command()
def usage(
    file: File,
    user: User = None,
    mountpoint: Mountpoint = None,
    day: Day = None,
    first: First = None,
    last: Last = None,
    by: Annotated[By, typer.Option(help="A row for each user and mountpoint, or each session.")] = By.USER,
) -> None:
    """Print time and bytes as CSV."""
    from ntrip.journal.reports import usage_by_session, usage_by_user, write_csv

    with _reader(file, user, mountpoint, day, first, last) as reader:
        write_csv(
            usage_by_user(reader) if by is By.USER else usage_by_session(reader, time.time()), sys.stdout
        )


@app.command()
def positions(
    file: File,
    user: User = None,
    mountpoint: Mountpoint = None,
    day: Day = None,
    first: First = None,
    last: Last = None,
) -> None:
    """Print the stored rover positions as CSV."""
    from ntrip.journal import reports

    with _reader(file, user, mountpoint, day, first, last) as reader:
        reports.write_csv(reports.positions(reader), sys.stdout)


@app.command()
def events(
    file: File,
    user: User = None,
    mountpoint: Mountpoint = None,
    day: Day = None,
    first: First = None,
    last: Last = None,
    kind: Annotated[str | None, typer.Option(help="Only doubt, monitor, alarm or change.")] = None,
    subject: Annotated[str | None, typer.Option(help="Only those about this, such as a source.")] = None,
) -> None:
    """Print doubts, monitors' results, alarms and operators' changes as CSV."""
    from ntrip.journal import reports

    with _reader(file, user, mountpoint, day, first, last) as reader:
        reports.write_csv(reports.events(reader, kind, subject), sys.stdout)


def _reader(
    file: Path,
    user: str | None,
    mountpoint: str | None,
    day: datetime | None,
    first: datetime | None,
    last: datetime | None,
) -> AbstractContextManager["Reader"]:
    from ntrip.journal.reader import Selection, read_journal

    if day and (first or last):
        raise typer.BadParameter("give either --date, or --from and --to")
    first, last = day or first, day or last
    start = first.replace(tzinfo=UTC).timestamp() if first else Selection.start
    end = last.replace(tzinfo=UTC).timestamp() + 86400 if last else Selection.end
    if start >= end:
        raise typer.BadParameter("--from lies after --to")
    return read_journal(_journal_path(file), Selection(start, end, user, mountpoint))


def _journal_path(file: Path) -> Path:
    from transform.errors import SettingsError, TransformError

    try:
        with file.open("rb") as stream:
            if stream.read(16) in (b"SQLite format 3\0", b""):
                return file
    except OSError as error:
        raise TransformError(f"{file}: cannot be read: {error.strerror}") from None

    from ntrip.settings.file import Settings
    from transform.settings.toml_file import check_settings, read_toml

    # The other tables may name secrets that only the service can read.
    section = check_settings({"journal": read_toml(file).get("journal")}, Settings, file).journal
    if section is None:
        raise SettingsError(f'{file}: there is no [journal] table; add one, with path = "journal.sqlite"')
    return section.path
