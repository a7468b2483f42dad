"""GDAL, as the independent reader of what other maps are given."""

import csv
import re
import subprocess

from tests.formats.support import program


def read_with_gdal(source, *layer):
    """A layer's rows, each with its geometry as `WKT` and as `places`. Any warning is a failure."""
    command = [program("ogr2ogr"), "-f", "CSV", "/vsistdout/", source, *layer, "-lco", "GEOMETRY=AS_WKT"]
    result = subprocess.run(command, capture_output=True, text=True)
    assert (result.returncode, result.stderr) == (0, "")
    rows = list(csv.DictReader(result.stdout.splitlines()))
    for row in rows:
        row["places"] = [[float(x) for x in place.split()[:2]] for place in re.findall(r"-?\d[^,)]*", row["WKT"])]
    return rows
