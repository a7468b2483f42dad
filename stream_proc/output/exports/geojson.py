"""GeoJSON: all layers in one collection, with a feature a line."""

import json
from collections.abc import Iterator
from itertools import chain

from stream_proc.output.exports.features import Layers


def encode(layers: Layers) -> Iterator[bytes]:
    yield b'{"type": "FeatureCollection", "features": ['
    for number, feature in enumerate(chain(*layers.values())):
        yield (",\n" if number else "\n").encode() + json.dumps(feature).encode()
    yield b"\n]}\n"
