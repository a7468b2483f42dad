"""The tracks as rows of one array, and as the updates that are published."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from stream_proc.arrays import Floats, Integers
from stream_proc.radar.frames import to_geodetic
from stream_proc.radar.geometry import bearing_of, direction, length
from stream_proc.radar.header import Radar
from stream_proc.tracking.filter import MODES, State, estimate

# One line of tracks.jsonl, and one `track` message.
TrackUpdate = dict[str, Any]

# A checkpoint holds these rows as they are, so fields are only ever added, at the end.
TRACK = np.dtype(
    [
        ("id", "<i8"),  # 0 until confirmed
        ("detections", "<i8"),
        ("sweep", "<i8"),  # this and the next three are from the last detection
        ("up_m", "<f8"),
        ("sight", "<f8", 4),  # sight @ state is the radial speed
        ("notch_mps", "<f8"),
        ("coasting", "?"),
        ("time_s", "<f8"),  # of the state that follows
        ("weight", "<f8", MODES),
        ("mean", "<f8", (MODES, 4)),
        ("covariance", "<f8", (MODES, 4, 4)),
        ("overdue_s", "<f8"),  # when to say next that it is coasting
        ("end_s", "<f8"),
        ("bias", "<f8", (4, 4)),  # as in the last detection's measurement; the first format ended before it
    ]
)

# A guess at where on the roads a mover is: its distance along an edge, and its speed. A weight of 0 is no guess.
PLACES = 8
PLACE = np.dtype([("weight", "<f8"), ("edge", "<i8"), ("mean", "<f8", 2), ("covariance", "<f8", (2, 2))])
ROAD_TRACK = np.dtype(
    [
        *TRACK.descr,
        ("places", PLACE, PLACES),  # at `seen_s`; what their weights lack of 1 is the chance that it is off the roads
        ("lasting_m2", "<f8", PLACES),  # the variance along the road that the next detection will share
        ("seen_s", "<f8"),  # the time of the last detection
        ("watched_s", "<f8"),  # the time for which that detection stands in a count of the traffic
        ("driving", "<f8"),  # the chance that it has driven on unseen since then; 0 if it has yet to be placed
        ("waiting", "<f8"),  # the chance that it has stopped, or crawls
    ]
)
Tracks = NDArray[np.void]
Places = NDArray[np.void]


def restore(saved: bytes, row_bytes: int | None, row: np.dtype) -> Tracks:
    """From `Tracks.tobytes()` and the size of its rows, which the first format did not give."""
    stored = np.frombuffer(saved, np.uint8).reshape(-1, row_bytes or TRACK.itemsize - TRACK["bias"].itemsize)
    return np.pad(stored, ((0, 0), (0, row.itemsize)))[:, : row.itemsize].copy().view(row)[:, 0]


def joined(tables: list[Tracks]) -> Tracks:
    """NumPy's `concatenate` compares the fields in Python, which takes longer than the copy."""
    return np.frombuffer(bytearray().join(table.tobytes() for table in tables), tables[0].dtype)


def state_of(tracks: Tracks) -> State:
    return State(*(tracks[name] for name in State._fields))


def store(tracks: Tracks, rows: Integers | slice, state: State) -> None:
    for name, part in zip(State._fields, state, strict=True):
        tracks[name][rows] = part


def with_bias(tracks: Tracks, state: State) -> tuple[Floats, Floats]:
    """The mean and covariance. The filter averages all errors down, but those that the detections share remain."""
    mean, covariance = estimate(state)
    return mean, covariance + tracks["bias"] * (1 - 1 / tracks["detections"])[:, None, None]


def describe(tracks: Tracks, mean: Floats, covariance: Floats, time_s: Floats, radar: Radar) -> list[TrackUpdate]:
    """All of each track's update but its status, detection and pulse."""
    if not len(tracks):
        return []
    speed_mps = length(mean[:, 2:])
    ahead = direction(heading_deg := bearing_of(mean[:, 2:]))[:, :2]
    velocity_variance = covariance[:, 2, 2] + covariance[:, 3, 3]
    speed_variance = np.einsum("ti,tij,tj->t", ahead, covariance[:, 2:, 2:], ahead)
    sideways_mps = np.sqrt(np.maximum(velocity_variance - speed_variance, 0))
    geodetic = np.round(to_geodetic(radar.origin, mean[:, 0], mean[:, 1], tracks["up_m"])[:2], 8).reshape(2, -1)
    latitude_deg, longitude_deg = geodetic if radar.located else np.full(geodetic.shape, None)
    fields = {
        "track_id": tracks["id"],
        "time_s": time_s.round(6),
        "east_m": mean[:, 0].round(2),
        "north_m": mean[:, 1].round(2),
        "up_m": tracks["up_m"].round(2),
        "latitude_deg": latitude_deg,
        "longitude_deg": longitude_deg,
        "velocity_mps": mean[:, 2:].round(3),
        "speed_mps": speed_mps.round(3),
        "heading_deg": heading_deg.round(2) % 360,
        "position_covariance_m2": covariance[:, (0, 0, 1), (0, 1, 1)].round(4),
        "position_sigma_m": np.sqrt(covariance[:, 0, 0] + covariance[:, 1, 1]).round(2),
        "velocity_sigma_mps": np.sqrt(velocity_variance).round(3),
        "speed_sigma_mps": np.sqrt(speed_variance).round(3),
        "heading_sigma_deg": np.degrees(np.arctan2(sideways_mps, speed_mps)).round(2),
        "detections": tracks["detections"],
    }
    rows = zip(*(column.tolist() for column in fields.values()), strict=True)
    return [dict(zip(fields, row, strict=True)) for row in rows]
