"""GDAL, as the independent reader of the maps, and of what other maps are given."""

import csv
import re
import subprocess
from typing import NamedTuple

import numpy as np
import rasterio

from tests.formats.support import program


class Raster(NamedTuple):
    power: np.ndarray
    west_m: float
    north_m: float
    pixel_m: float

    def at(self, east_m, north_m):
        return self.power[int((self.north_m - north_m) // self.pixel_m), int((east_m - self.west_m) // self.pixel_m)]


def read_raster(path, band=1, **options):
    with rasterio.open(path, **options) as image:
        return Raster(image.read(band), image.transform.c, image.transform.f, image.transform.a)


def read_with_gdal(source, *layer):
    """A layer's rows, each with its geometry as `WKT` and as `places`. Any warning is a failure."""
    command = [program("ogr2ogr"), "-f", "CSV", "/vsistdout/", source, *layer, "-lco", "GEOMETRY=AS_WKT"]
    result = subprocess.run(command, capture_output=True, text=True)
    assert (result.returncode, result.stderr) == (0, "")
    rows = list(csv.DictReader(result.stdout.splitlines()))
    for row in rows:
        row["places"] = [[float(x) for x in place.split()[:2]] for place in re.findall(r"-?\d[^,)]*", row["WKT"])]
    return rows
