"""STANAG 4607, edition 3: a dwell for each detection, and an empty one wherever the beam found nothing.

A dwell has one time and one sensor position, and a scanning beam crosses each mover at a moment of its own.
Comments give the standard's field numbers. All values are big-endian.
"""

import heapq
import math
import struct
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime, timedelta
from itertools import chain, groupby, pairwise

import numpy as np

from stream_proc.arrays import Floats
from stream_proc.errors import InputError
from stream_proc.output.dwells import interval_pulses
from stream_proc.output.exports.run import UNDATED, Detection, Dwell, Run
from stream_proc.radar.frames import from_geodetic, to_geodetic
from stream_proc.radar.geometry import bearing_of, direction, length
from stream_proc.radar.header import Origin, Radar
from stream_proc.radar.modes import Timeline
from stream_proc.radar.range_grid import RangeGrid

_MISSION, _DWELL, _JOB_DEFINITION = 1, 2, 5
_UNCLASSIFIED = 5
_REAL_DATA, _SIMULATED_EXERCISE = 0, 129
_LIVE_TARGET, _SIMULATED_TARGET = 0, 128  # each "no information" as to its class
_LATEST_MS = 4_000_000_000
_DEFINE_EVERY_S = 25.0  # the standard wants the job definition every 30 s, and the mission every two minutes


def encode(run: Run) -> Iterator[bytes]:
    located = [stream for stream, radar in enumerate(run.radars) if radar.located]
    if run.radars and not located:
        raise InputError("STANAG 4607 needs latitudes and longitudes; give the radar an origin, or export CSV")
    flown_m: dict[int, tuple[Floats, Floats]] = {}
    for record in _in_order(run):
        antenna_m = np.array(record.antenna_m[:2])
        low_m, high_m = flown_m.get(record.stream, (antenna_m, antenna_m))
        flown_m[record.stream] = np.minimum(low_m, antenna_m), np.maximum(high_m, antenna_m)

    streams = groupby((record for record in _in_order(run) if record.stream in located), lambda record: record.stream)
    upcoming = next(streams, None)
    for stream in located:
        radar = run.radars[stream]
        job = _job_definition(radar, stream, *flown_m.get(stream, (np.zeros(2), np.zeros(2))))
        definitions = _packet(radar, stream, 0, _mission(radar) + job)  # the job is 0 in a packet without dwells
        yield definitions
        if upcoming and upcoming[0] == stream:
            yield from _dwells(run.timelines[stream], _reported(radar, upcoming[1]), definitions)
            upcoming = next(streams, None)


def _in_order(run: Run) -> Iterable[Detection | Dwell]:
    logs: list[Iterable[Detection | Dwell]] = [run.dwells(), run.detections()]
    return heapq.merge(*logs, key=lambda record: (record.stream, record.time_s))


def _reported(radar: Radar, records: Iterable[Detection | Dwell]) -> Iterator[Detection | Dwell]:
    """The detections, and those of the logged dwells that had none."""
    dwell_s = radar.clock.seconds(interval_pulses(radar))
    for record, following in pairwise(chain(records, [None])):
        assert record
        found = isinstance(following, Detection) and following.time_s < record.time_s + dwell_s
        if isinstance(record, Detection) or not found:
            yield record


def _dwells(timeline: Timeline, records: Iterable[Detection | Dwell], definitions: bytes) -> Iterator[bytes]:
    index, defined_s = 0, None
    for record, following in pairwise(chain(records, [None])):
        assert record
        if defined_s is None:
            defined_s = record.time_s
        elif record.time_s >= defined_s + _DEFINE_EVERY_S:
            defined_s = record.time_s
            yield definitions
        radar = timeline.radar_at(timeline.pulse_at(record.time_s + 1e-6))  # times are rounded to that
        last = following is None or following.sweep != record.sweep
        yield _packet(radar, record.stream, record.stream + 1, _dwell(radar, record, index, last))
        index = 0 if last else index + 1


def _packet(radar: Radar, stream: int, job: int, segments: bytes) -> bytes:
    exercise = _SIMULATED_EXERCISE if radar.simulated else _REAL_DATA
    marking = struct.pack(">2sB2sHB", b"  ", _UNCLASSIFIED, b"  ", 0, exercise)  # P3 to P7, of no nation
    return struct.pack(">2sI8s10sII", b"30", 32 + len(segments), marking, b"STREAMPROC", stream + 1, job) + segments


def _segment(kind: int, body: bytes) -> bytes:
    return struct.pack(">BI", kind, 5 + len(body)) + body


def _start(radar: Radar) -> datetime:
    return (radar.start_time or UNDATED).astimezone(UTC)


def _mission(radar: Radar) -> bytes:
    day, blank = _start(radar), b" " * 12
    return _segment(_MISSION, struct.pack(">12s12sB10sHBB", blank, blank, 0, blank, day.year, day.month, day.day))


def _job_definition(radar: Radar, stream: int, low_m: Floats, high_m: Floats) -> bytes:
    """Its area is all that the radar could reach from its flight path."""
    reach_m = radar.reference_range_m + RangeGrid.of(radar).depth_m / 2
    (west_m, south_m), (east_m, north_m) = low_m - reach_m, high_m + reach_m
    clockwise = [(west_m, north_m), (east_m, north_m), (east_m, south_m), (west_m, south_m)]
    fields = [
        struct.pack(">IB6sBB", stream + 1, 255, b" " * 6, 0, 99),  # J1 to J5: sensor not stated, lowest priority
        *(b"".join(_place(radar, *corner_m, 0.0)[:2]) for corner_m in clockwise),  # J6 to J13
        struct.pack(">B", 1) + _whole("H", radar.sweep_s * 10),  # J14, moving target indication, and J15
        b"\xff" * 18,  # J16 to J26, no statement: each report has its own errors
        bytes(2),  # J27, J28: no terrain or geoid model named
    ]
    return _segment(_JOB_DEFINITION, b"".join(fields))


def _dwell(radar: Radar, record: Detection | Dwell, index: int, last: bool) -> bytes:
    start = _start(radar)
    since_midnight = start - start.replace(hour=0, minute=0, second=0, microsecond=0)
    time_ms = since_midnight / timedelta(milliseconds=1) + 1000 * record.time_s
    if time_ms > _LATEST_MS:
        raise InputError(f"stream {record.stream} lasts over 46 days, more than STANAG 4607 holds; export CSV")
    antenna_m = np.array(record.antenna_m)
    sensor_latitude, sensor_longitude, altitude_m = _place(radar, *antenna_m)
    # The dwell's area is the beam's footprint, widened if a moving range gate has left the report outside it.
    swath_m = RangeGrid.of(radar).depth_m * np.array([-0.5, 0.5])
    if isinstance(record, Detection):
        slant_m, up_m = np.append(radar.reference_range_m + swath_m, record.range_m), record.up_m
    else:
        slant_m, up_m = record.reference_range_m + swath_m, 0.0
    ground_m = np.sqrt(np.maximum(slant_m**2 - (antenna_m[2] - up_m) ** 2, 0))
    centre_m = antenna_m + (ground_m.min() + ground_m.max()) / 2 * direction(record.bearing_deg)
    centre_latitude, centre_longitude, _ = _place(radar, centre_m[0], centre_m[1], up_m)
    dwell = {
        2: _whole("H", record.sweep % 65536),
        3: _whole("H", index % 65536),
        4: _whole("B", last),
        5: _whole("H", isinstance(record, Detection)),
        6: _whole("I", time_ms),
        7: sensor_latitude,
        8: sensor_longitude,
        9: _whole("i", altitude_m * 100),
        24: centre_latitude,
        25: centre_longitude,
        26: _whole("h", math.ceil(np.ptp(ground_m) / 2000 * 128)),  # in 128ths of a kilometre
        27: _angle("H", radar.beamwidth_deg / 2),
    }
    report = {}
    if isinstance(record, Detection):
        # The navigation is taken as exact. The standard wants that said before a report may state its errors.
        dwell |= {12: bytes(4), 13: bytes(4), 14: bytes(2), 31: _whole("B", record.min_speed_mps * 10)}
        if record.antenna_velocity_mps:
            dwell |= _sensor_velocity(radar, antenna_m, np.array(record.antenna_velocity_mps))
        report = _report(radar, record, ground_m[-1])
    # D1, the existence mask, has D2 in its highest bit and D32.1 in the one after D31.
    mask = sum(1 << (65 - field) for field in dwell) + sum(1 << (34 - field) for field in report)
    fields = [value for table in (dwell, report) for _, value in sorted(table.items())]
    return _segment(_DWELL, struct.pack(">Q", mask) + b"".join(fields))


def _sensor_velocity(radar: Radar, antenna_m: Floats, velocity_mps: Floats) -> dict[int, bytes]:
    """D15 to D17. They count from true north and the vertical at the aircraft, not at the stream's origin."""
    latitude_deg, longitude_deg, height_m = map(float, to_geodetic(radar.origin, *antenna_m))
    aircraft = Origin.model_construct(latitude_deg=latitude_deg, longitude_deg=longitude_deg, height_m=height_m)
    local_mps = np.array(from_geodetic(aircraft, *to_geodetic(radar.origin, *(antenna_m + velocity_mps))))
    return {
        15: _angle("H", float(bearing_of(local_mps))),
        16: _whole("I", float(length(local_mps[:2])) * 1000),
        17: _whole("b", local_mps[2] * 10),
    }


def _report(radar: Radar, detection: Detection, ground_range_m: float) -> dict[int, bytes]:
    """The fields of D32."""
    latitude, longitude, height_m = _place(radar, detection.east_m, detection.north_m, detection.up_m)
    report = {
        1: _whole("H", 0),
        2: latitude,
        3: longitude,
        6: _whole("h", max(height_m, -1000)),
        7: _whole("h", detection.radial_speed_mps * 100),
        8: _whole("H", radar.blind_speed_mps / 2 * 100),  # a reader may add multiples of twice this
        9: _whole("b", detection.snr_db),
        10: _whole("B", _SIMULATED_TARGET if radar.simulated else _LIVE_TARGET),
        12: _whole("H", detection.range_sigma_m * 100),
        13: _whole("H", math.radians(detection.bearing_sigma_deg) * ground_range_m * 10),
        14: _whole("B", 0),  # the height is the ground's, taken as exact; Wireshark needs all of D32.12 to D32.15
        15: _whole("H", min(detection.speed_sigma_mps * 100, 5000)),
    }
    if detection.rcs_dbsm is not None:
        report[18] = _whole("b", detection.rcs_dbsm * 2)
    return report


def _place(radar: Radar, east_m: float, north_m: float, up_m: float) -> tuple[bytes, bytes, float]:
    """Latitude and longitude, encoded, and the height over the ellipsoid."""
    latitude_deg, longitude_deg, height_m = map(float, to_geodetic(radar.origin, east_m, north_m, up_m))
    return _whole("i", latitude_deg / 180 * 2**32), _angle("I", longitude_deg), height_m


def _angle(code: str, degrees: float) -> bytes:
    steps = 1 << 8 * struct.calcsize(f">{code}")
    return _whole(code, round(degrees / 360 * steps) % steps)


def _whole(code: str, value: float) -> bytes:
    """The nearest integer that a `struct` type holds."""
    steps = 1 << 8 * struct.calcsize(f">{code}")
    least = -steps // 2 if code.islower() else 0
    return struct.pack(f">{code}", min(max(round(value), least), least + steps - 1))
