"""OGC GeoPackage 1.2: an SQLite file with a table for each layer."""

import json
import sqlite3
import struct
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import closing
from itertools import chain
from pathlib import Path
from typing import Any

from rasterio.crs import CRS

from stream_proc.errors import InputError
from stream_proc.output.exports.features import Feature, Layers, lines_of

_WGS84 = 4326
_POINT, _LINE, _LINES = 1, 2, 5  # the codes of well-known binary
_TYPES = {bool: "BOOLEAN", int: "INTEGER", float: "REAL"}
_SCHEMA = """
PRAGMA application_id = 0x47504B47; PRAGMA user_version = 10200;
CREATE TABLE gpkg_spatial_ref_sys (srs_name TEXT NOT NULL, srs_id INTEGER NOT NULL PRIMARY KEY,
    organization TEXT NOT NULL, organization_coordsys_id INTEGER NOT NULL, definition TEXT NOT NULL, description TEXT);
CREATE TABLE gpkg_contents (table_name TEXT NOT NULL PRIMARY KEY, data_type TEXT NOT NULL, identifier TEXT UNIQUE,
    description TEXT DEFAULT '', last_change DATETIME NOT NULL DEFAULT (strftime('%Y-%m-%dT%H:%M:%fZ','now')),
    min_x DOUBLE, min_y DOUBLE, max_x DOUBLE, max_y DOUBLE, srs_id INTEGER REFERENCES gpkg_spatial_ref_sys(srs_id));
CREATE TABLE gpkg_geometry_columns (table_name TEXT NOT NULL UNIQUE REFERENCES gpkg_contents(table_name),
    column_name TEXT NOT NULL, geometry_type_name TEXT NOT NULL,
    srs_id INTEGER NOT NULL REFERENCES gpkg_spatial_ref_sys(srs_id), z TINYINT NOT NULL, m TINYINT NOT NULL,
    PRIMARY KEY (table_name, column_name));
INSERT INTO gpkg_spatial_ref_sys VALUES
    ('Undefined Cartesian', -1, 'NONE', -1, 'undefined', NULL),
    ('Undefined geographic', 0, 'NONE', 0, 'undefined', NULL);
"""


def encode(layers: Layers) -> Iterator[bytes]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "draft.gpkg")
        try:
            with closing(sqlite3.connect(path)) as database, database:
                database.executescript(_SCHEMA)
                wgs84 = ("WGS 84", _WGS84, "EPSG", _WGS84, CRS.from_epsg(_WGS84).to_wkt(), None)
                database.execute("INSERT INTO gpkg_spatial_ref_sys VALUES (?, ?, ?, ?, ?, ?)", wgs84)
                for name, features in layers.items():
                    _add_layer(database, name, features)
        except sqlite3.OperationalError as error:
            raise InputError(f"cannot draft the GeoPackage in {folder}: {error}; set TMPDIR to another") from None
        with path.open("rb") as file:
            yield from iter(lambda: file.read(1 << 20), b"")


def _add_layer(database: sqlite3.Connection, name: str, features: Iterable[Feature]) -> None:
    shape = "POINT" if name in ("detections", "track_points") else "MULTILINESTRING"
    database.execute(f"CREATE TABLE {name} (fid INTEGER PRIMARY KEY AUTOINCREMENT NOT NULL, geom {shape})")
    contents = "INSERT INTO gpkg_contents (table_name, data_type, identifier, srs_id) VALUES (?, 'features', ?, ?)"
    database.execute(contents, (name, name, _WGS84))
    database.execute("INSERT INTO gpkg_geometry_columns VALUES (?, 'geom', ?, ?, 0, 0)", (name, shape, _WGS84))
    keys: set[str] = set()
    columns: set[str] = set()
    for feature in features:
        keys.update(feature["properties"])
        row = {key: value for key, value in feature["properties"].items() if value is not None}
        for key in [key for key in row if key not in columns]:  # a column takes the type of its first value
            kind = "DATETIME" if key.endswith("_utc") else _TYPES.get(type(row[key]), "TEXT")
            database.execute(f"ALTER TABLE {name} ADD {key} {kind}")
            columns.add(key)
        values = [json.dumps(value) if isinstance(value, list | tuple) else value for value in row.values()]
        insert = f"INSERT INTO {name} (geom, {', '.join(row)}) VALUES (?{', ?' * len(row)})"
        database.execute(insert, [feature["geometry"] and _binary(feature["geometry"]), *values])
    for key in sorted(keys - columns):  # a saved style may still name it
        database.execute(f"ALTER TABLE {name} ADD {key} REAL")


def _binary(geometry: dict[str, Any]) -> bytes:
    """GeoPackage's header, with no envelope, and then well-known binary. Both are little-endian."""
    header = struct.pack("<2sBBi", b"GP", 0, 1, _WGS84)
    if geometry["type"] == "Point":
        return header + struct.pack("<BIdd", 1, _POINT, *geometry["coordinates"])
    lines = [struct.pack(f"<BII{2 * len(line)}d", 1, _LINE, len(line), *chain(*line)) for line in lines_of(geometry)]
    return header + struct.pack("<BII", 1, _LINES, len(lines)) + b"".join(lines)
