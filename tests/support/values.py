"""Comparing figures, and reading them from tables and databases."""

import csv
import io
import sqlite3
from contextlib import closing

from numpy.testing import assert_allclose


def close(result, expected, metres=1e-5):
    assert_allclose(result, expected, rtol=0, atol=metres)


def csv_rows(text):
    return list(csv.DictReader(io.StringIO(text)))


def sql(path, statement):
    with closing(sqlite3.connect(path)) as database, database:
        return database.execute(statement).fetchall()
