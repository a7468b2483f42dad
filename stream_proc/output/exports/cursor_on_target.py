"""Track updates as Cursor on Target events: MITRE's schema 2.0, with its `track` and `contact` details."""

from datetime import datetime, timedelta

import numpy as np

from stream_proc.formats.timescales import utc
from stream_proc.output.checkpoint import StreamRecord
from stream_proc.output.json_log import Record
from stream_proc.radar.frames import local_axes, to_geodetic
from stream_proc.radar.geometry import bearing_of

_UNKNOWN_M = 9999999  # TAK's value for an error that is not known
_VALID_SWEEPS, _SLACK_S = 3, 5.0  # the tracker updates each track at least every 2.25 sweeps


def events(updates: list[Record], stream: StreamRecord, now: datetime) -> list[bytes]:
    """One event for each update. That of a lost or ended track is stale at once, which withdraws it."""
    radar = stream.radar
    places_m = np.array([[update[axis] for update in updates] for axis in ("east_m", "north_m", "up_m")])
    latitude_deg, longitude_deg, height_m = np.reshape(to_geodetic(radar.origin, *places_m), (3, -1))
    north_deg = bearing_of(local_axes(radar.origin, latitude_deg, longitude_deg)[:, :2, 0])  # true north, on the plane
    start = radar.start_time or stream.began - timedelta(seconds=radar.clock.seconds(stream.first_pulse))
    marking = ' opex="s"' if radar.simulated else ""

    def event(place: int, update: Record) -> str:
        followed = update["status"] in ("confirmed", "coasting")
        measured = min(start + timedelta(seconds=update["time_s"]), now)
        stale = utc(now, (_VALID_SWEEPS * radar.sweep_s + _SLACK_S) * followed)
        course_deg = round(float(update["heading_deg"] - north_deg[place]), 1) % 360
        return (
            '<?xml version="1.0" encoding="UTF-8"?>\n'
            f'<event version="2.0" uid="stream-proc.{stream.began:%Y%m%dT%H%M%S.%f}.{update["track_id"]}" type="a-u-G"'
            f' how="{"m" if update["status"] == "confirmed" else "m-p"}"{marking}'
            f' time="{utc(now, 0)}" start="{utc(measured, 0)}" stale="{stale}">'
            f'<point lat="{latitude_deg[place]:.7f}" lon="{longitude_deg[place]:.7f}" hae="{height_m[place]:.1f}"'
            f' ce="{update["position_sigma_m"]:.1f}" le="{_UNKNOWN_M}"/>'
            f'<detail><contact callsign="T{update["track_id"]}"/>'
            f'<track course="{course_deg:.1f}" speed="{update["speed_mps"]:.2f}"/></detail></event>'
        )

    return [event(place, update).encode() for place, update in enumerate(updates)]
