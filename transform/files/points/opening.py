"""From a format to its reader, and from a reader to its file with other coordinates."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import BinaryIO

from transform.files import archives, formats
from transform.files.points.batch import Results
from transform.files.points.formats.csv_table import CsvReader
from transform.files.points.formats.gsi import GsiReader
from transform.files.points.formats.ltop import LtopReader
from transform.files.points.formats.nmea import NmeaReader
from transform.files.points.formats.reader import PointReader, Reading
from transform.files.points.formats.rtklib import RtklibReader
from transform.files.points.formats.workbook import WorkbookReader
from transform.files.points.reading import PointFile
from transform.files.tables.table import Table
from transform.files.tables.text import TableError
from transform.geodesy.coordinates import Floats

_READERS: dict[formats.Format, Callable[[Reading], PointReader]] = {
    formats.TABLE: CsvReader,
    formats.LTOP: LtopReader,
    formats.GSI: GsiReader,
    formats.RTKLIB: RtklibReader,
    formats.NMEA: NmeaReader,
}


def open_points(
    found: formats.Format,
    reading: Reading,
    sheet: str | None = None,
    most_bytes: int = archives.UNPACKED_BYTES,
) -> PointFile:
    if found in formats.WORKBOOKS:
        return PointFile(*reading, partial(WorkbookReader, sheet=sheet, most_bytes=most_bytes))
    if sheet:
        raise TableError(f"{reading.name}: only a workbook has sheets; leave out --sheet")
    return PointFile(*reading, _READERS[found])


def write_back(points: PointFile, sink: BinaryIO, watch: Callable[[Table, Floats, Results], None]) -> None:
    """A bad row fails it all: these formats cannot mark one, so its old coordinates would pass for new."""
    name = points.reader.name
    if obstacle := points.reader.obstacle():
        raise TableError(f"{name}: it cannot be written back, since {obstacle}; write CSV instead")

    def sound_pieces() -> Iterator[tuple[Table, Results]]:
        for table, coordinates, results in points:
            try:
                table.refuse(results.problems)
            except TableError as error:
                raise TableError(
                    f"{error}\n{name}: nothing is written, since this format cannot mark a bad row; "
                    "mend or remove those, or write CSV"
                ) from None
            watch(table, coordinates, results)
            yield table, results

    points.reader.write_back(sound_pieces(), sink)
