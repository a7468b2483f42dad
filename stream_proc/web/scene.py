"""What the page looks at: a live stream or a finished run."""

from collections.abc import Mapping
from typing import Any, Protocol

from stream_proc.output.mosaic import Mosaic
from stream_proc.output.picture import contrast_db
from stream_proc.web.truth import Truth

DETECTIONS_S = 20.0  # how far back the page shows detections
TRAILS_S = 60.0
MOST_DETECTIONS = 2000
MOST_TRACK_UPDATES = 5000


class Scene(Protocol):
    truth: Truth

    def feed(self, query: Mapping[str, str]) -> dict[str, Any]:
        """What the page needs in order to catch up, given where its query says that it is."""

    def mosaic(self, key: str) -> Mosaic | None:
        """One of the maps that the feed has named, if it is still there."""


def describe_map(key: str, mosaic: Mosaic) -> dict[str, Any]:
    box = mosaic.box
    return {
        "key": key,
        "version": mosaic.version,
        "pixel_m": mosaic.pixel_m,
        "box": {"top": box.top, "left": box.left, "bottom": box.bottom, "right": box.right},
        "contrast_db": contrast_db(mosaic),
    }
