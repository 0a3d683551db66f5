"""GeoPackage: a copy of the database, in which each geometry's bytes are changed."""

import math
import shutil
import sqlite3
import struct
from contextlib import closing
from pathlib import Path

import numpy as np
import pyproj

from transform.files.geodata import crs
from transform.files.geodata.mover import NOT_AT_A_POINT, Mover
from transform.files.geodata.wkb import Geometry
from transform.files.points.record import MARK
from transform.files.tables.cells import quoted
from transform.geodesy.coordinates import Floats

_ROWS = 5000
_ENVELOPE_BYTES = (0, 32, 48, 48, 64)
_OWN_IDS = 100_000
_METADATA_TABLES = {
    "gpkg_extensions": "table_name TEXT, column_name TEXT, extension_name TEXT NOT NULL, definition TEXT NOT "
    "NULL, scope TEXT NOT NULL, CONSTRAINT ge_tce UNIQUE (table_name, column_name, extension_name)",
    "gpkg_metadata": "id INTEGER CONSTRAINT m_pk PRIMARY KEY ASC NOT NULL, md_scope TEXT NOT NULL DEFAULT "
    "'dataset', md_standard_uri TEXT NOT NULL, mime_type TEXT NOT NULL DEFAULT 'text/xml', metadata TEXT NOT "
    "NULL DEFAULT ''",
    "gpkg_metadata_reference": "reference_scope TEXT NOT NULL, table_name TEXT, column_name TEXT, "
    "row_id_value INTEGER, timestamp DATETIME NOT NULL DEFAULT (strftime('%Y-%m-%dT%H:%M:%fZ','now')), "
    "md_file_id INTEGER NOT NULL REFERENCES gpkg_metadata(id), "
    "md_parent_id INTEGER REFERENCES gpkg_metadata(id)",
}


def rewrite(source: Path, output: Path, mover: Mover) -> None:
    shutil.copyfile(source, output)
    if (journal := source.with_name(f"{source.name}-wal")).exists():  # The latest edits of an open file.
        shutil.copyfile(journal, output.with_name(f"{output.name}-wal"))
    try:
        with closing(sqlite3.connect(output, isolation_level=None)) as database:
            database.setlimit(sqlite3.SQLITE_LIMIT_ATTACHED, 0)
            database.setlimit(sqlite3.SQLITE_LIMIT_LENGTH, min(mover.most_bytes, 2**31 - 1))
            database.execute("PRAGMA trusted_schema = OFF")
            database.execute("PRAGMA journal_mode = MEMORY")
            database.execute("BEGIN")
            _Package(database, mover).rewrite()
            database.execute("COMMIT")
    except sqlite3.Error as error:
        raise mover.error(
            f"the GeoPackage cannot be changed ({quoted(str(error))}); export it again"
        ) from None


class _Package:
    def __init__(self, database: sqlite3.Connection, mover: Mover) -> None:
        self._database, self._run, self._mover = database, database.execute, mover
        rows = self._run("SELECT name FROM sqlite_master WHERE type = 'table'")
        self._tables = {str(name).lower() for (name,) in rows}
        self._done = self._total = 0

    def rewrite(self) -> None:
        run, mover = self._run, self._mover
        if not {"gpkg_contents", "gpkg_spatial_ref_sys", "gpkg_geometry_columns"} <= self._tables:
            raise mover.error(
                "this format is not read. It is an SQLite database without a GeoPackage's vector layers, "
                "such as SpatiaLite or tiles; save vectors as a GeoPackage, and terrain as GeoTIFF"
            )
        # The file's triggers must not run, since they could change other cells. The index is kept up here.
        triggers = run("SELECT name, sql FROM sqlite_master WHERE type = 'trigger'").fetchall()
        for name, _ in triggers:
            run(f"DROP TRIGGER {_sql(name)}")
        if "gpkg_metadata" in self._tables:
            last = run(
                "SELECT metadata FROM gpkg_metadata WHERE metadata LIKE ? ORDER BY id DESC", [f"{MARK}%"]
            )
            mover.heed(str(next(last, [""])[0]))
            last.close()
        layers = run("SELECT table_name, column_name, srs_id, z FROM gpkg_geometry_columns").fetchall()
        if len({(str(table).lower(), str(column).lower()) for table, column, *_ in layers}) < len(layers):
            raise mover.error("it lists a layer twice; export it again")
        stored = [layer for layer in layers if str(layer[0]).lower() in self._tables]
        self._total = sum(run(f"SELECT count(*) FROM {_sql(table)}").fetchone()[0] for table, *_ in stored)
        targets = [self._target_id(table, srs_id, bool(z)) for table, _, srs_id, z in layers]
        for layer, srs_id in zip(layers, targets, strict=True):
            bounds = self._move_layer(layer[0], layer[1], srs_id) if layer in stored else [None] * 4
            run("UPDATE gpkg_geometry_columns SET srs_id = ? WHERE table_name = ?", (srs_id, layer[0]))
            run(
                "UPDATE gpkg_contents SET srs_id = ?, min_x = ?, max_x = ?, min_y = ?, max_y = ? "
                "WHERE lower(table_name) = lower(?)",
                (srs_id, *bounds, layer[0]),
            )
        rasters = "SELECT table_name FROM gpkg_contents WHERE data_type IN ('tiles', '2d-gridded-coverage')"
        for (table,) in run(rasters).fetchall():
            mover.warn(f"The raster layer {quoted(str(table))} is not transformed, and keeps its CRS.")
        self._record()
        for _, statement in triggers:
            run(statement)

    def _target_id(self, table: str, srs_id: int, has_heights: bool) -> int:
        rows = self._run("SELECT * FROM gpkg_spatial_ref_sys WHERE srs_id = ?", [srs_id])
        columns = [column for column, *_ in rows.description]
        row, stated, mover = (
            dict(zip(columns, next(iter(rows.fetchall()), ()), strict=False)),
            None,
            self._mover,
        )
        if str(row.get("organization")).upper() == "EPSG" and str(row["organization_coordsys_id"]).isdigit():
            stated = crs.from_codes([int(row["organization_coordsys_id"])], mover.name)
        for column in ("definition_12_063", "definition"):
            stated = stated or crs.from_wkt(str(row.get(column) or ""), mover.name)
        if isinstance(row.get("epoch"), float):
            if (earlier := mover.job.from_epoch) and abs(earlier - row["epoch"]) > 0.001:
                mover.warn(f"The layer {quoted(str(table))} states an epoch that is not the one used.")
            mover.heed(epoch=row["epoch"])
        target = mover.output_crs(stated, has_heights, f"layer {quoted(str(table))}: ")
        return self._register(target, columns) if target else -1

    def _register(self, target: pyproj.CRS, columns: list[str]) -> int:
        code, definition = None if target.is_compound else target.to_epsg(), crs.wkt1(target)
        same = "definition = ? OR (upper(organization) = 'EPSG' AND organization_coordsys_id = ?)"
        undated = " AND epoch IS NULL" * ("epoch" in columns)
        known = self._run(
            f"SELECT srs_id FROM gpkg_spatial_ref_sys WHERE ({same}){undated}", (definition, code)
        )
        for (srs_id,) in known.fetchall():
            return int(srs_id)
        taken = {srs_id for (srs_id,) in self._run("SELECT srs_id FROM gpkg_spatial_ref_sys")}
        srs_id = next(
            one for one in (code, *range(_OWN_IDS, _OWN_IDS + len(taken) + 1)) if one and one not in taken
        )
        row = {
            "srs_name": target.name,
            "srs_id": srs_id,
            "organization": "EPSG" if code else "NONE",
            "organization_coordsys_id": code or srs_id,
            "definition": definition,
        } | ({"definition_12_063": target.to_wkt("WKT2_2015")} if "definition_12_063" in columns else {})
        marks = ", ".join("?" * len(row))
        self._run(f"INSERT INTO gpkg_spatial_ref_sys ({', '.join(row)}) VALUES ({marks})", [*row.values()])
        return srs_id

    def _move_layer(self, table: str, column: str, srs_id: int) -> list[float | None]:
        """Returns the layer's bounds."""
        mover, where, index = self._mover, f"layer {quoted(table)}: ", f"rtree_{table}_{column}"
        fields = self._run("SELECT name, upper(type), pk FROM pragma_table_info(?)", [table]).fetchall()
        if str(column).lower() not in (name.lower() for name, *_ in fields):
            raise mover.error(f"{where}its column of geometry is missing; export it again")
        key = next((_sql(name) for name, kind, is_key in fields if is_key and kind == "INTEGER"), "_rowid_")
        numeric = [name for name, kind, _ in fields if kind in ("REAL", "DOUBLE", "FLOAT")]
        for name in (name for name, *_ in fields if name not in (*numeric, column)):
            mover.pass_over(name)
        heights = [name for name in numeric if mover.is_height(name, table)]
        columns = ", ".join([key, *map(_sql, [column, *heights])])
        select = f"SELECT {columns} FROM {_sql(table)} WHERE {key} > ? ORDER BY {key} LIMIT {_ROWS}"
        whole: Floats = np.full(4, np.nan)
        last = -math.inf
        while rows := self._run(select, [last]).fetchall():
            last, self._done = rows[-1][0], self._done + len(rows)
            features = {row[0]: self._feature(row[1], f"{where}feature {row[0]}") for row in rows if row[1]}
            for place, name in enumerate(heights, 2):
                values = {row[0]: row[place] for row in rows if row[place] is not None}
                self._move_attribute(
                    f"UPDATE {_sql(table)} SET {_sql(name)} = ? WHERE {key} = ?", values, features
                )
            mover.move_runs([run for _, geometry in features.values() for run in geometry.runs], where)
            boxes = {fid: _with_header(*feature, srs_id) for fid, feature in features.items()}
            changed = [(blob, fid) for fid, (blob, _) in features.items()]
            self._database.executemany(
                f"UPDATE {_sql(table)} SET {_sql(column)} = ? WHERE {key} = ?", changed
            )
            if index.lower() in self._tables and mover.moved_farthest_m() > 0:
                entries = [(fid, *box) for fid, box in boxes.items() if not math.isnan(box[0])]
                self._database.executemany(
                    f"INSERT OR REPLACE INTO {_sql(index)} VALUES (?,?,?,?,?)", entries
                )
            if mover.target.kind != mover.source.kind:
                arcs = sum(bool(geometry.arcs) for _, geometry in features.values())
                mover.counts[
                    "Features with arcs, which between degrees and metres keep only their points"
                ] += arcs
            found = np.array([whole, *boxes.values()])
            whole = np.array(
                [end.reduce(one) for end, one in zip([np.fmin, np.fmax] * 2, found.T, strict=True)]
            )
            mover.progress(mover.points, self._done / self._total)
        return [None if math.isnan(value) else value for value in whole.tolist()]

    def _feature(self, value: object, where: str) -> tuple[bytearray, Geometry]:
        try:
            if not isinstance(value, bytes) or len(value) < 8 or value[:2] != b"GP" or value[3] & 0x2E > 8:
                raise ValueError("its geometry is not in GeoPackage's standard form")
            blob = bytearray(value)
            return blob, Geometry(blob, 8 + _ENVELOPE_BYTES[value[3] >> 1 & 7])
        except ValueError as error:
            raise self._mover.error(f"{where}: {error}; export it again") from None

    def _move_attribute(
        self, update: str, values: dict[int, object], features: dict[int, tuple[bytearray, Geometry]]
    ) -> None:
        points = {}
        for fid, value in values.items():
            runs = features[fid][1].runs if fid in features else []
            if (
                isinstance(value, float)
                and len(runs) == 1
                and len(runs[0][0]) == 1
                and not math.isnan(runs[0][0][0, 0])
            ):
                points[fid] = [*runs[0][0][0], value]
        self._mover.counts[NOT_AT_A_POINT] += len(values) - len(points)
        heights = self._mover.move_heights(list(points.values()))
        self._database.executemany(
            update, [(round(h, 4), fid) for fid, h in zip(points, heights, strict=True)]
        )

    def _record(self) -> None:
        for table, columns in _METADATA_TABLES.items():
            if table not in self._tables:
                self._run(f"CREATE TABLE {table} ({columns})")
                if table != "gpkg_extensions":
                    extension = table, "gpkg_metadata", "http://www.geopackage.org/spec/#extension_metadata"
                    self._run("INSERT INTO gpkg_extensions VALUES (?, NULL, ?, ?, 'read-write')", extension)
        added = self._run(
            "INSERT INTO gpkg_metadata (md_standard_uri, mime_type, metadata) VALUES (?, 'text/plain', ?)",
            ("urn:epochcaster:record:1", self._mover.record),
        )
        reference = (
            "INSERT INTO gpkg_metadata_reference (reference_scope, md_file_id) VALUES ('geopackage', ?)"
        )
        self._run(reference, [added.lastrowid])


def _with_header(blob: bytearray, geometry: Geometry, srs_id: int) -> list[float]:
    """Mend the CRS and the envelope before the geometry. Returns its least and greatest x and y."""
    order, envelope, bounds = "<" if blob[3] & 1 else ">", blob[3] >> 1 & 7, geometry.bounds()
    count = (0, 4, 6, 4, 6)[envelope]  # The range of M stays.
    struct.pack_into(f"{order}i{count}d", blob, 4, srs_id, *bounds[:count])
    return bounds[:4]


def _sql(name: object) -> str:
    return '"' + str(name).replace('"', '""') + '"'
