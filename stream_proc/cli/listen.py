"""`stream-proc listen`: the detection stream on standard output."""

import json
import signal
import sys
from typing import Annotated, Any

import typer

from stream_proc.cli.options import Config, Overrides, settings_from

_COLUMNS = [
    ("time s", "time_s", 9, 2),
    ("sweep", "sweep", 6, 0),
    ("range m", "range_m", 9, 1),
    ("bearing", "bearing_deg", 8, 2),
    ("m/s", "radial_speed_mps", 7, 1),
    ("SNR dB", "snr_db", 7, 1),
    ("latitude", "latitude_deg", 11, 5),
    ("longitude", "longitude_deg", 11, 5),
]
_ROWS_PER_HEADING = 40
_PATIENCE_S = 3.0


class Table:
    """Detections as rows, under a heading that comes round again before it has scrolled away."""

    def __init__(self) -> None:
        self._rows = 0

    def add(self, detection: dict[str, Any]) -> None:
        if self._rows % _ROWS_PER_HEADING == 0:
            typer.secho(" ".join(title.rjust(width) for title, _, width, _ in _COLUMNS), bold=True)
        self._rows += 1
        detection = detection | {"bearing_deg": round(detection["bearing_deg"], 2) % 360}  # never 360.00
        cells = (
            "-".rjust(width) if detection.get(key) is None else f"{detection[key]:{width}.{digits}f}"
            for _, key, width, digits in _COLUMNS
        )
        print(" ".join(cells), flush=True)


def listen(
    address: Annotated[str | None, typer.Argument(help="The sink's publisher. Default: network.results.")] = None,
    config: Config = None,
    overrides: Overrides = None,
) -> None:
    """Print detections as they are published: a table on a terminal, JSON Lines into a pipe."""
    from stream_proc.client import Subscriber

    if hasattr(signal, "SIGPIPE"):
        signal.signal(signal.SIGPIPE, signal.SIG_DFL)  # so that `| head` ends it quietly
    settings = settings_from(config, overrides)
    address, access = address or settings.network.results, settings.access
    table, connected = Table() if sys.stdout.isatty() else None, None
    with Subscriber(address, ("detection", "status"), keys=access.keys, client=access.client) as subscriber:
        while True:
            received = subscriber.receive(_PATIENCE_S)
            if connected != bool(received):
                connected = bool(received)
                print(f"Listening to {address}" if connected else f"Waiting for {address}", file=sys.stderr)
            if received and received[0] == "detection":
                table.add(received[1]) if table else print(json.dumps(received[1], separators=(",", ":")), flush=True)
