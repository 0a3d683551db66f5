"""The command, run in this process."""

import csv
import io
import os
from functools import cache
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
import typer
from typer.testing import CliRunner

from ntrip.cli.transform import transform
from transform import Catalog, Transformer, TransformError

APP = typer.Typer(add_completion=False)
APP.command()(transform)
OLD, NEW = "LV03+LN02", "LV95+LHN95"
# swisstopo's Zimmerwald, from "Formeln und Konstanten".
ZIMMERWALD_LV95 = (2602030.740, 1191775.030, 897.906)
ZIMMERWALD_DEGREES = (46.8770946006, 7.4652731961, 947.149)
ZIMMERWALD_XYZ = (4331291.111, 567554.822, 4633127.010)


class Run(NamedTuple):
    stdout: str
    told: str
    error: str

    @property
    def rows(self):
        assert not self.error
        return list(csv.DictReader(io.StringIO(self.stdout)))

    def figures(self, names="ENH"):
        return np.array([[float(row[name] or "nan") for name in names] for row in self.rows])


@cache
def _catalog(data_folder):
    return Catalog()


def catalog():
    """Shared, so that the grids are read once."""
    return _catalog(os.environ.get("EPOCHCASTER_DATA"))


def run(path, source, target, *options, input=None):
    arguments = [path, "--from", source, "--to", target, *options]
    with patch("transform.Catalog", catalog):
        done = CliRunner().invoke(APP, list(map(str, arguments)), input=input)
    if done.exception and not isinstance(done.exception, TransformError):
        raise done.exception
    return Run(done.stdout, done.stderr, str(done.exception or ""))


def rewritten(path, source=OLD, target=NEW, *options):
    """The file written back, and what the user was told."""
    output = path.with_stem(f"{path.stem}_new")
    done = run(path, source, target, "-o", output, *options)
    assert not done.error
    return output, done.told


def refusal(path, source=OLD, target=NEW, *options):
    """The error, once it is sure that nothing was left behind."""
    before = set(path.parent.iterdir())
    done = run(path, source, target, "-o", path.with_stem(f"{path.stem}_refused"), *options)
    assert done.error
    assert set(path.parent.iterdir()) == before
    return done.error


def saved(path, content):
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def as_points(points, source=OLD, target=NEW, *epochs):
    """What the library makes of the same points, a row each; 0 stands for no height."""
    given = np.array(points, float).reshape(-1, np.shape(points)[-1])
    heights = given[:, 2] if given.shape[1] > 2 else np.zeros(len(given))
    result = np.transpose(
        Transformer(source, target, catalog=catalog()).transform(*given.T[:2], heights, *epochs)
    )
    result[heights == 0, 2] = 0
    return result[:, : given.shape[1]]


def close(found, expected, metres=1e-4):
    np.testing.assert_allclose(np.array(found, float).ravel(), np.ravel(expected), rtol=0, atol=metres)
