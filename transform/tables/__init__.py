"""Tables of points and measurements, read as people and spreadsheets really save them."""

from transform.tables.cells import spreadsheet_text
from transform.tables.table import Table, read_table
from transform.tables.text import TableError

__all__ = ["Table", "TableError", "read_table", "spreadsheet_text"]
