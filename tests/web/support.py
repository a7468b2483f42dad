"""Hand-made messages, and a sink's worth of parts to feed them to."""

import http.client
import json
import math
from typing import NamedTuple

import numpy as np

from stream_proc.messages import RangeDopplerView, Reports, Tile, Tiles
from stream_proc.output.folder import FORMAT_VERSION, OutputFolder
from stream_proc.output.json_log import JsonLog
from stream_proc.output.maps import Maps
from stream_proc.radar.frames import to_geodetic
from stream_proc.radar.header import Origin, Radar
from stream_proc.settings.processing import ImageSettings
from stream_proc.web.live import Live
from stream_proc.web.server import Server
from tests.support import radar, wait_for

RADAR = radar(
    prf_hz=1000,
    samples_per_pulse=512,
    chirp_rate_hz_per_s=25e12,
    pulse_width_s=2e-6,
    reference_range_m=15_000,
    origin=Origin(latitude_deg=-33.9, longitude_deg=179.999, height_m=120),
)
FIXED_RADAR = Radar(
    receiver="fmcw",
    carrier_hz=2.4e9,
    sample_rate_hz=12_800,
    prf_hz=100,
    samples_per_pulse=128,
    chirp_rate_hz_per_s=1e10,
    pulse_width_s=0.01,
    beamwidth_deg=40,
)
ANTENNA_M = [0.0, -14_000.0, 5000.0]
PIXEL_M = 2.0
SWEEP_PULSES = 2000


def tile(pulse=0, sweep=0, row=0, column=0, power=None):
    power = np.ones((4, 4)) if power is None else power
    return Tile(pulse, sweep, PIXEL_M, row, column, np.asarray(power, np.float32))


def sweep_tiles(sweep, bright_m=(100, 50)):
    """Four strips that cover 1200 m by 800 m about the origin: even ground, and one bright square of 40 m."""
    power = np.ones((400, 600))
    row, column = round(200 - bright_m[1] / PIXEL_M), round(300 + bright_m[0] / PIXEL_M)
    power[row - 10 : row + 10, column - 10 : column + 10] = 1e4
    return [
        tile(sweep * SWEEP_PULSES + 250 + 500 * index, sweep, -200, 150 * index - 300, strip)
        for index, strip in enumerate(np.split(power, 4, axis=1))
    ]


def detection(pulse, east_m=0.0, north_m=0.0, **fields):
    offsets_deg = np.linspace(-1, 1, 21)
    return {
        "id": f"{pulse}-{east_m:.0f}",
        "stream": 0,
        "pulse": pulse,
        "time_s": pulse / RADAR.prf_hz,
        "sweep": pulse // SWEEP_PULSES,
        "range_m": math.dist(ANTENNA_M, (east_m, north_m, 0)),
        "bearing_deg": math.degrees(math.atan2(east_m - ANTENNA_M[0], north_m - ANTENNA_M[1])) % 360,
        "east_m": east_m,
        "north_m": north_m,
        "up_m": 0.0,
        **degrees(east_m, north_m),
        "radial_speed_mps": 12.0,
        "snr_db": 25.0,
        "range_sigma_m": 4.0,
        "bearing_sigma_deg": 0.1,
        "speed_sigma_mps": 0.2,
        "min_speed_mps": 5.0,
        "antenna_m": ANTENNA_M,
        "method": "subaperture",
        "curve": {"offset_deg": offsets_deg.tolist(), "snr_db": (25 - 3 * offsets_deg**2).tolist(), "fit": [-3, 0, 25]},
    } | fields


def degrees(east_m, north_m):
    latitude_deg, longitude_deg, _ = to_geodetic(RADAR.origin, east_m, north_m, 0)
    return {"longitude_deg": float(longitude_deg), "latitude_deg": float(latitude_deg)}


def track(track_id, pulse, east_m=0.0, north_m=0.0, **fields):
    return {
        "track_id": track_id,
        "stream": 0,
        "pulse": pulse,
        "status": "confirmed",
        "time_s": pulse / RADAR.prf_hz,
        "east_m": east_m,
        "north_m": north_m,
        "up_m": 0.0,
        **degrees(east_m, north_m),
        "speed_mps": 12.0,
        "heading_deg": 0.0,
        "position_sigma_m": 15.0,
        "velocity_sigma_mps": 1.2,
        "detection_id": None,
    } | fields


def way(way_id, *points_m, **fields):
    shape = {"points_m": points_m, "coordinates": [list(degrees(*point).values()) for point in points_m]}
    return {"stream": 0, "pulse": 0, "way_id": way_id, "highway": "primary", "speed_limit_mps": None} | shape | fields


def traffic(way_id, pulse, speed_mps=None, unseen=None, **fields):
    """For the second that ends at `pulse`."""
    vehicles = None if unseen else 0.0 if speed_mps is None else 2.0
    return {
        "stream": 0,
        "pulse": pulse,
        "start_s": pulse / RADAR.prf_hz - 1,
        "time_s": pulse / RADAR.prf_hz,
        "way_id": way_id,
        "forward": True,
        "name": None,
        "length_m": 1000.0,
        "scanned_m": 1000.0,
        "detections": 0 if speed_mps is None else 4,
        "speed_mps": speed_mps,
        "vehicles": vehicles,
        "flow_per_h": vehicles and 3.6 * vehicles * speed_mps,
        "coverage": 0.0 if unseen else 0.9,
        "unseen": unseen,
        "min_speed_mps": 5.0,
    } | fields


def log_roads(path, ways=(), rows=()):
    for name, records in (("roads", ways), ("traffic", rows)):
        with (path / f"{name}.jsonl").open("a") as file:
            file.writelines(json.dumps(record) + "\n" for record in records)


def view(pulse, bearing_deg=0.0):
    power_db = np.zeros((32, 64), np.float32)
    power_db[:, 26:38] = 30
    return RangeDopplerView(pulse, ANTENNA_M, bearing_deg, 14_500, 15_300, power_db, 1.5, [[15_000, 5.0]])


class Answer(NamedTuple):
    status: int
    headers: http.client.HTTPMessage
    body: bytes

    def json(self):
        return json.loads(self.body)


def ask(port, path, headers=None, body=None):
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=20)
    try:
        connection.request("GET" if body is None else "POST", path, body, headers or {})
        response = connection.getresponse()
        return Answer(response.status, response.headers, response.read())
    finally:
        connection.close()


class Sink:
    """What the sink does with results, without its sockets."""

    def __init__(self, path, port=0, token=None):
        self.folder = OutputFolder(path)
        self.maps = Maps(self.folder, ImageSettings())
        self.live = Live(self.maps)
        self.status, self.ready = {"stages": {}}, False
        self._logs = JsonLog(self.folder.detections), JsonLog(self.folder.tracks)
        self._streams = []
        self.server = Server(
            "127.0.0.1", port, path, self.live, lambda: self.status, lambda: self.ready, lambda: b"up 1\n", token
        )

    def __enter__(self):
        self.server.__enter__()
        return self

    def __exit__(self, *_):
        self.server.__exit__()
        self.maps.close()
        while self._logs:
            *self._logs, log = self._logs
            log.close()

    def begin(self, radar=RADAR, **summary):
        self.maps.begin(len(self._streams), radar)
        self.live.begin(len(self._streams), radar)
        self._streams.append({"radar": radar.model_dump(mode="json"), **summary})
        self.folder.summary.write_text(json.dumps({"format_version": FORMAT_VERSION, "streams": self._streams}))

    def feed(self, tiles=(), detections=(), tracks=(), view=None):
        if tiles:
            self.maps.add(Tiles(tiles[-1].pulse + 1, list(tiles)))
        if detections:
            self.maps.mark(Reports(detections[-1]["pulse"] + 1, list(detections)))
        for log, records in zip(self._logs, (detections, tracks), strict=True):
            log.append(records)
        self.live.add(detections, tracks, view)
        wait_for(lambda: self.maps.queued_bytes == 0)

    def ask(self, path, headers=None, body=None):
        return ask(self.server.port, path, headers, body)
