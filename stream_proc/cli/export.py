"""`stream-proc export`: a run's results, in formats that other programs open."""

import sys
from collections.abc import Iterator
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from stream_proc.errors import InputError

if TYPE_CHECKING:
    from stream_proc.output.exports.run import Run


class Format(StrEnum):
    CSV = "csv"
    GEOJSON = "geojson"
    GPKG = "gpkg"
    KML = "kml"
    STANAG4607 = "stanag4607"


class Layer(StrEnum):
    DETECTIONS = "detections"
    TRACKS = "tracks"
    TRACK_POINTS = "track_points"
    ROADS = "roads"
    TRAFFIC = "traffic"


_OF_ROADS = (Layer.ROADS, Layer.TRAFFIC)


def export(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A run's output folder. The run may still be going.")],
    kind: Annotated[Format, typer.Option("--format", case_sensitive=False, help="gpkg is a GeoPackage.")],
    to: Annotated[Path, typer.Option("--to", metavar="FILE", help="The file to write or replace.")],
    tracks: Annotated[bool, typer.Option("--tracks", help="The same as --layer tracks.")] = False,
    layer: Annotated[
        Layer | None, typer.Option(help="Only this. roads has the whole run's traffic, and traffic each interval's.")
    ] = None,
) -> None:
    """Write a run's detections, tracks and traffic for other programs."""
    from stream_proc.formats.atomic import replacing
    from stream_proc.output.exports.run import Run

    if tracks and layer not in (None, Layer.TRACKS):
        raise InputError("give either --tracks or --layer, but not both")
    run = Run(folder)
    if run.owns(to):
        raise InputError(f"{to} is one of the run's own files; export to another name")
    if layer in _OF_ROADS and not run.has_roads:
        raise InputError(f"{folder} has no roads; process the pulses with --set roads.file=MAP, for a map of the scene")
    for warning in run.warnings():
        print(f"warning: {warning}", file=sys.stderr)
    chunks = _encode(run, kind, Layer.TRACKS if tracks else layer)
    try:
        if to.is_symlink() or (to.exists() and not to.is_file()):  # such as /dev/stdout, which must not be replaced
            with to.open("ab" if to.is_relative_to("/dev") else "wb") as file:
                file.writelines(chunks)
        else:
            to.parent.mkdir(parents=True, exist_ok=True)
            with replacing(to) as draft, draft.open("wb") as file:
                file.writelines(chunks)
    except BrokenPipeError:
        return  # the reader has all that it wants
    except OSError as error:
        raise InputError(f"{to}: cannot be written ({error.strerror}); choose another place") from None


def _encode(run: "Run", kind: Format, layer: Layer | None) -> Iterator[bytes]:
    from stream_proc.output.exports import geojson, geopackage, kml, spreadsheet, stanag4607
    from stream_proc.output.exports.features import LAYERS

    if kind == Format.STANAG4607:
        if layer not in (None, Layer.DETECTIONS):
            raise InputError(f"STANAG 4607 holds only detections; export the {layer} in another format")
        return stanag4607.encode(run)
    if kind == Format.CSV:
        if layer in _OF_ROADS:
            return spreadsheet.encode_traffic(LAYERS[layer](run))
        return (spreadsheet.encode_detections if layer in (None, Layer.DETECTIONS) else spreadsheet.encode_tracks)(run)
    if kind == Format.KML and not any(radar.located for radar in run.radars):
        raise InputError("KML needs latitudes and longitudes; give the radar an origin, or export as CSV")
    encode, usual = {
        Format.GEOJSON: (geojson.encode, [Layer.DETECTIONS, Layer.TRACKS]),
        Format.KML: (kml.encode, [Layer.DETECTIONS, Layer.TRACKS, Layer.ROADS]),
        Format.GPKG: (geopackage.encode, list(Layer)),
    }[kind]
    names = [layer] if layer else [name for name in usual if run.has_roads or name not in _OF_ROADS]
    return encode({name.value: LAYERS[name](run) for name in names})
