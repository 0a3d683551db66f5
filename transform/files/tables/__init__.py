"""Tables of points and measurements, read as people and spreadsheets really save them."""

from transform.files.tables.cells import spreadsheet_text
from transform.files.tables.table import Table, read_table
from transform.files.tables.text import TableError

__all__ = ["Table", "TableError", "read_table", "spreadsheet_text"]
