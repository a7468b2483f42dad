"""PX4 ULog, read with pyulog: the estimator's position and attitude, dated by the satellite receiver."""

import io
from contextlib import redirect_stdout
from datetime import UTC, datetime
from typing import Any

import numpy as np

from stream_proc.arrays import Floats
from stream_proc.errors import InputError, optional
from stream_proc.formats.navigation.readings import Readings, needed
from stream_proc.formats.sigmf.extension import LogFile
from stream_proc.formats.sigmf.files import Part
from stream_proc.formats.timescales import SECOND_NS, from_utc
from stream_proc.radar.attitude import BODY, GEODETIC

_ESTIMATE, _ATTITUDE, _RECEIVERS = "vehicle_global_position", "vehicle_attitude", ("vehicle_gps_position", "sensor_gps")
_FIX_3D = 3
_DELAYS = ("EKF2_GPS_DELAY", "SENS_GPS0_DELAY", "SENS_GNSS0_DELAY")  # one parameter in ms, as versions name it
_LEAST_LATENCY_S = 0.01  # a fix that claims less was only stamped as it arrived

Topic = dict[str, Any]


def read_ulog(part: Part, entry: LogFile, start_ns: int | None, warnings: list[str]) -> list[Readings]:
    """Position and attitude, each with its own times. Without an estimate, the position is the receiver's."""
    pyulog = optional("pyulog", "ulog", f"{part.name}: reading a ULog")
    try:
        with part.open() as file, redirect_stdout(io.StringIO()), np.errstate(all="ignore"):  # pyulog prints
            log = pyulog.ULog(file, [_ESTIMATE, _ATTITUDE, *_RECEIVERS])
            topics = {each.name: each.data for each in log.data_list if each.multi_id == 0}
            receiver = next((topics[name] for name in _RECEIVERS if name in topics), None)
            if receiver:
                delay_ms = next((log.initial_parameters[name] for name in _DELAYS if name in log.initial_parameters), 0)
                receiver = _backdated(receiver, delay_ms / 1e3)
            boot_s = 0.0 if start_ns is None and entry.time_offset_s else _boot_s(receiver, start_ns, entry, part)
            parts = [(GEODETIC, *_position(topics.get(_ESTIMATE), receiver))] if receiver or _ESTIMATE in topics else []
            parts += [(BODY, *_attitude(topics[_ATTITUDE]))] if _ATTITUDE in topics else []
    except InputError:
        raise
    except Exception as error:  # pyulog has no error of its own
        raise InputError(f"{part.name}: not a whole PX4 ULog ({error!r:.80}); copy it again") from None
    if log.file_corruption:
        warnings.append(f"{part.name}: part of it is corrupt, and is left out")
    return [
        Readings(part.name, "its time", names, boot_s + time_s, values, np.arange(len(time_s)) + 1, "message")
        for names, time_s, values in parts
    ]


def _backdated(receiver: Topic, delay_s: float) -> Topic:
    """With the time at which each fix was measured, as the estimator takes it: `delay_s` before it arrived."""
    arrived_s, stamped_s = receiver["timestamp"] / 1e6, _time_s(receiver)
    measured_s = np.where(stamped_s < arrived_s - _LEAST_LATENCY_S, stamped_s, arrived_s - delay_s)
    return receiver | {"timestamp_sample": measured_s * 1e6}


def _boot_s(receiver: Topic | None, start_ns: int | None, entry: LogFile, part: Part) -> float:
    """When the autopilot's clock started, in seconds from the first pulse."""
    start_ns = needed(start_ns, entry)
    if receiver is None or not (dated := receiver["time_utc_usec"] > 0).any():
        raise InputError(
            f'{part.name}: holds no UTC; remove core:datetime, and give as "time_offset_s" in stream_proc:navigation '
            "minus the seconds from the autopilot's boot to the first pulse"
        )
    since_boot_us = receiver["timestamp_sample"] + receiver.get("timestamp_time_relative", 0)
    boot_us = np.median((receiver["time_utc_usec"] - since_boot_us)[dated])
    return (from_utc(datetime.fromtimestamp(boot_us / 1e6, UTC)) - start_ns) / SECOND_NS


def _position(estimate: Topic | None, receiver: Topic | None) -> tuple[Floats, Floats]:
    if estimate:
        alt_m = estimate["alt" if "alt" in estimate else "alt_ellipsoid"].astype(float)
        valid = np.isfinite(alt_m) & (estimate.get("lat_lon_valid", 1) * estimate.get("alt_valid", 1) > 0)
        if valid.any() or not receiver:
            # `alt` is the estimate. `alt_ellipsoid` adds an offset that chases the receiver's noise, like a climb.
            offset_m = np.median((estimate["alt_ellipsoid"] - alt_m)[valid]) if valid.any() else 0
            values = np.column_stack([estimate["lat"], estimate["lon"], alt_m + offset_m])
            return _time_s(estimate), np.where(valid[:, None], values, np.nan)
    assert receiver
    if "latitude_deg" in receiver:
        values = np.column_stack([receiver[key] for key in ("latitude_deg", "longitude_deg", "altitude_ellipsoid_m")])
    else:  # older versions log integers
        values = np.column_stack([receiver["lat"] / 1e7, receiver["lon"] / 1e7, receiver["alt_ellipsoid"] / 1e3])
    return _time_s(receiver), np.where(receiver["fix_type"][:, None] >= _FIX_3D, values, np.nan)


def _attitude(topic: Topic) -> tuple[Floats, Floats]:
    from scipy.spatial.transform import Rotation

    quaternions = np.column_stack([topic[f"q[{part}]"] for part in (1, 2, 3, 0)]).astype(float)  # SciPy's order
    sound = np.abs(np.linalg.norm(quaternions, axis=1) - 1) < 0.01
    angles_deg = np.full((len(sound), 3), np.nan)
    angles_deg[sound] = Rotation.from_quat(quaternions[sound]).as_euler("ZYX", degrees=True)
    return _time_s(topic), angles_deg


def _time_s(topic: Topic) -> Floats:
    """When each was measured, if the log says; otherwise when it was published."""
    measured = topic.get("timestamp_sample")
    return (measured if measured is not None and measured.all() else topic["timestamp"]) / 1e6
