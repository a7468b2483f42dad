"""KML 2.2, with a folder for each layer. A track is Google's gx:Track, whose vertices have times."""

import html
import re
from collections.abc import Iterable, Iterator
from datetime import datetime, timedelta
from itertools import chain
from typing import Any

import numpy as np

from stream_proc.formats.timescales import utc
from stream_proc.output.exports.features import Feature, Layers, Vertex, lines_of
from stream_proc.output.exports.run import UNDATED

_NOT_XML = re.compile("[^\t\n\r -\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")
_START = (
    '<?xml version="1.0" encoding="UTF-8"?>\n'
    '<kml xmlns="http://www.opengis.net/kml/2.2" xmlns:gx="http://www.google.com/kml/ext/2.2"><Document>\n'
)
_END = "</Document></kml>\n"
_ICON = "<scale>0.7</scale><Icon><href>https://maps.google.com/mapfiles/kml/shapes/placemark_circle.png</href></Icon>"
_SPEEDS = '<Schema id="vertex"><gx:SimpleArrayField name="speed_mps" type="float"/></Schema>\n'
# As on the page: red, amber and teal at 0, 15 and 30 m/s. KML's order is opacity, blue, green, red.
_STEP_MPS, _FASTEST_MPS, _RAMP = 3, 30, [(255, 80, 55, 230), (255, 70, 205, 250), (255, 200, 205, 45)]
_INKS = {"detection": "ff3ca0ff", "track": "ffa8e76e", "unseen": "80c88ca0", "empty": "ffb6a393"} | {
    f"speed{mps}": bytes(round(np.interp(mps, (0, 15, 30), band)) for band in zip(*_RAMP, strict=True)).hex()
    for mps in range(0, _FASTEST_MPS + 1, _STEP_MPS)
}


def encode(layers: Layers, timed: bool = True) -> Iterator[bytes]:
    """A picture of the present is not `timed`, or the viewer's time slider would hide parts of it."""
    styles = (
        f'<Style id="{name}"><IconStyle><color>{ink}</color>{_ICON}</IconStyle>'
        f"<LineStyle><color>{ink}</color><width>{3 if name.startswith('speed') else 1.5}</width></LineStyle></Style>\n"
        for name, ink in _INKS.items()
    )
    yield (_START + "".join(styles) + _SPEEDS).encode()
    for name, features in layers.items():
        yield f"<Folder><name>{name}</name>\n".encode()
        yield from (_placemark(feature, timed).encode() for feature in features if feature["geometry"])
        yield b"</Folder>\n"
    yield _END.encode()


def network_links(links: Iterable[tuple[str, str, float]]) -> str:
    """A document that has its viewer poll others. Each has a name, a URL and a period in seconds."""
    elements = (
        f"<NetworkLink><name>{name}</name><Link><href>{_text(url)}</href><refreshMode>onInterval</refreshMode>"
        f"<refreshInterval>{period_s}</refreshInterval></Link></NetworkLink>\n"
        for name, url, period_s in links
    )
    return f"{_START}<name>stream-proc</name>\n{''.join(elements)}{_END}"


def _placemark(feature: Feature, timed: bool) -> str:
    geometry, properties = feature["geometry"], feature["properties"]
    time = datetime.fromisoformat(properties["time_utc"]) if properties["time_utc"] else None
    start = time - timedelta(seconds=properties["time_s"]) if time else UNDATED
    if geometry["type"] == "Point":
        when = f"<TimeStamp><when>{utc(start, properties['time_s'])}</when></TimeStamp>"
        shape = f"<Point>{_coordinates([geometry['coordinates']])}</Point>"
    elif "times_s" in properties:
        when, shape = "", _track(chain(*lines_of(geometry)), properties, start)
    else:
        begin, end = (utc(start, properties[name]) for name in ("start_s", "time_s"))
        when = f"<TimeSpan><begin>{begin}</begin><end>{end}</end></TimeSpan>"
        lines = [f"<LineString><tessellate>1</tessellate>{_coordinates(at)}</LineString>" for at in lines_of(geometry)]
        shape = lines[0] if len(lines) == 1 else f"<MultiGeometry>{''.join(lines)}</MultiGeometry>"

    shown = {key: _text(value) for key, value in properties.items() if isinstance(value, str | float | int)}
    name = f"T{shown['track_id']}" if "track_id" in shown else f"Way {shown['way_id']}" if "way_id" in shown else ""
    # A balloon is HTML, so its text is escaped twice. Without a description it would show the data as markup.
    balloon = _text("<br>".join(f"{key}: {text}" for key, text in shown.items()))
    data = "".join(f'<Data name="{key}"><value>{text}</value></Data>' for key, text in shown.items() if key != "name")
    if "name" in shown:  # readers take `name` for the placemark's own
        data += f'<Data name="road_name"><value>{shown["name"]}</value></Data>'
    return (
        f"<Placemark><name>{name}</name><description>{balloon}</description>{when * timed}"
        f"<styleUrl>#{_style(properties)}</styleUrl><ExtendedData>{data}</ExtendedData>{shape}</Placemark>\n"
    )


def _track(places: Iterable[Vertex], properties: dict[str, Any], start: datetime) -> str:
    times = "".join(f"<when>{utc(start, time_s)}</when>" for time_s in properties["times_s"])
    coordinates = "".join(f"<gx:coord>{longitude:.8f} {latitude:.8f} 0</gx:coord>" for longitude, latitude in places)
    speeds = "".join(f"<gx:value>{speed_mps}</gx:value>" for speed_mps in properties["speeds_mps"])
    return (
        f'<gx:Track>{times}{coordinates}<ExtendedData><SchemaData schemaUrl="#vertex">'
        f'<gx:SimpleArrayData name="speed_mps">{speeds}</gx:SimpleArrayData></SchemaData></ExtendedData></gx:Track>'
    )


def _coordinates(places: Iterable[Vertex]) -> str:
    pairs = " ".join(f"{longitude:.8f},{latitude:.8f}" for longitude, latitude in places)
    return f"<coordinates>{pairs}</coordinates>"


def _style(properties: dict[str, Any]) -> str:
    if properties["kind"] != "traffic":
        return "detection" if properties["kind"] == "detection" else "track"
    if properties["unseen"] or properties["speed_mps"] is None:
        return "unseen" if properties["unseen"] else "empty"
    return f"speed{_STEP_MPS * round(min(properties['speed_mps'], _FASTEST_MPS) / _STEP_MPS)}"


def _text(value: object) -> str:
    return html.escape(_NOT_XML.sub("\ufffd", str(value)))
