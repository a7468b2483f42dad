"""Latitudes, attitudes and gimbals, in each format and live, against closed forms."""

import os
import struct
from datetime import UTC, datetime, timedelta
from pathlib import Path

import msgpack
import numpy as np
import pymap3d
import pytest
from hypothesis import given

from stream_proc.context import ground_of
from stream_proc.formats.navigation.rows import read_log
from stream_proc.formats.recording import Recording, RecordingWriter
from stream_proc.formats.sigmf.extension import LogFile
from stream_proc.formats.sigmf.files import Part
from stream_proc.formats.timescales import from_utc
from stream_proc.radar.geometry import default_elevation_deg, flat_plane_error_m, ground_point, wrap
from stream_proc.radar.navigation import Navigation
from stream_proc.radar.terrain import level_ground
from stream_proc.runtime.transport.wire import PulsesDecoder
from stream_proc.settings import Settings
from tests.formats.support import ORIGIN, PRF_HZ, as_csv, ramp, refusal, save
from tests.formats.test_fuzz import EDITS, check_recording, edited, reads_some, seeded

START = datetime(2019, 4, 6, 23, 59, 41, 500_000, UTC)  # half a second before GPS week 2048
CAPTURES = [{"core:sample_start": 0, "core:frequency": 1e10, "core:datetime": START.isoformat()}]
LEVER_ARM_M = [2.0, 0.5, 1.0]
PLACE = {"east_m": 0, "north_m": 0, "up_m": 3000}
HOME = tuple(ORIGIN.model_dump().values())


@pytest.fixture(scope="module")
def radar(tmp_path_factory):
    return Recording(save(tmp_path_factory.mktemp("radar"))).radar


def test_each_angle_turns_the_antenna_the_right_way(radar):
    def turned(**angles_deg):
        navigation = Navigation.from_columns(radar, LEVER_ARM_M, **PLACE, **angles_deg)
        elevation_deg = navigation.column("antenna_elevation_deg")
        return [
            *navigation.position_m[0] - [0, 0, 3000],
            *navigation.bearing_deg,
            *elevation_deg,
            *navigation.baseline[0],
        ]

    cos, sin = np.cos(np.radians(10)), np.sin(np.radians(10))
    # Flying east and looking right, which is south. The channels then lie towards the tail.
    east = turned(heading_deg=90, antenna_azimuth_deg=90, antenna_elevation_deg=-20)
    np.testing.assert_allclose(east, [2, -0.5, -1, 180, -20, -1, 0, 0], atol=1e-9)
    # Flying north with the nose up, and so with the tail down.
    climbing = turned(heading_deg=0, pitch_deg=10, antenna_azimuth_deg=90)
    np.testing.assert_allclose(climbing, [0.5, 2 * cos + sin, 2 * sin - cos, 90, 0, 0, -cos, -sin], atol=1e-9)
    # With the right wing down, looking ahead; and the same from a bearing.
    banked = [0.5 * cos - sin, 2, -0.5 * sin - cos, 0, 0, cos, 0, -sin]
    np.testing.assert_allclose(turned(heading_deg=0, roll_deg=10, antenna_azimuth_deg=0), banked, atol=1e-9)
    by_bearing = turned(heading_deg=0, roll_deg=10, antenna_bearing_deg=0, antenna_elevation_deg=0)
    np.testing.assert_allclose(by_bearing, banked, atol=1e-9)


def flight(time_s):
    """Latitude, longitude, height, heading, pitch and roll, 40 km from the origin and turning through north."""
    place = pymap3d.enu2geodetic(40e3 + 0 * time_s, 100 * time_s, 3000, *HOME)
    return np.column_stack([*place, (359 + 2 * time_s) % 360, 3 * np.cos(time_s), 6 * np.sin(time_s)])


def azimuth_deg(time_s):
    return 80 + 18 * time_s


def expected(time_s):
    """The antenna, and the bearing of a point far along its boresight, by way of Earth-centred coordinates."""
    *place, heading, pitch, roll = flight(time_s).T
    azimuth, elevation = np.radians(azimuth_deg(time_s)), np.radians(-12)
    sight = [np.cos(azimuth) * np.cos(elevation), np.sin(azimuth) * np.cos(elevation), -np.sin(elevation)]

    def on_plane(x, y, z):
        def turn(a, b, angle_deg):
            turned = (a + 1j * b) * np.exp(1j * np.radians(angle_deg))
            return turned.real, turned.imag

        y, z = turn(y, z, roll)
        z, x = turn(z, x, pitch)
        x, y = turn(x, y, heading)
        return np.array(pymap3d.ecef2enu(*pymap3d.ned2ecef(x, y, z, *place), *HOME))

    east, north, _ = on_plane(*(1e4 * part for part in sight)) - on_plane(0, 0, 0)
    return on_plane(*LEVER_ARM_M).T, np.degrees(np.arctan2(east, north))


TIME_S = np.arange(-5, 56) / 50
NAMES = ["latitude_deg", "longitude_deg", "height_m", "heading_deg", "pitch_deg", "roll_deg"]


def gps_csv():
    week, seconds = np.divmod(2048 * 604_800 - 0.5 + TIME_S, 604_800)
    rows = np.c_[week - 1024, seconds, flight(TIME_S)]  # as a receiver that has missed a rollover logs the week
    return as_csv(rows, ["gps_week", "gps_seconds", *NAMES]).encode()


def unix_csv():
    return as_csv(np.c_[(START.timestamp() + TIME_S) * 1000, flight(TIME_S)], ["UTC (ms)", *NAMES]).encode()


def sbet():
    latitude, longitude, _, heading, pitch, roll = np.radians(flight(TIME_S)).T
    records = np.zeros((len(TIME_S), 17))
    records[:, :4] = np.c_[(TIME_S - 0.5) % 604_800, latitude, longitude, flight(TIME_S)[:, 2]]
    records[:, 7:11] = np.c_[roll, pitch, heading + 0.3, 0.3 + 0 * roll]
    return records.tobytes()


def ulog(delay="EKF2_GPS_DELAY", stamped=False, valid=True):
    """Each fix arrives 110 ms after it was taken, and the offset of the height over the ellipsoid drifts."""

    def message(kind, body):
        return struct.pack("<Hc", len(body), kind) + body

    boot_us, rows = np.rint(60e6 + 1e6 * TIME_S).astype(int), flight(TIME_S)
    (c1, c2, c3), (s1, s2, s3) = np.cos(np.radians(rows[:, 3:].T) / 2), np.sin(np.radians(rows[:, 3:].T) / 2)
    w, x = c1 * c2 * c3 + s1 * s2 * s3, c1 * c2 * s3 - s1 * s2 * c3
    y, z = c1 * s2 * c3 + s1 * c2 * s3, s1 * c2 * c3 - c1 * s2 * s3
    flags, drift_m = np.broadcast_to(valid, (len(rows), 2)), 0.1 * (TIME_S - np.median(TIME_S))
    places = np.c_[rows[:, :2] + 2e-5 * ~flags[:, :1], rows[:, 2] - 47 + 2 * ~flags[:, 1], rows[:, 2] + drift_m]
    utc_us = boot_us + int(START.timestamp() * 1e6 - 60e6)
    fixes = zip(boot_us + 110_000, boot_us * stamped, utc_us, *rows[:, :3].T, [3] * len(rows), strict=True)
    topics = {
        "vehicle_global_position:uint64_t timestamp;double lat;double lon;float alt;float alt_ellipsoid;"
        "bool lat_lon_valid;bool alt_valid;": ("Qddff??", zip(boot_us, *places.T, *flags.T, strict=True)),
        "vehicle_attitude:uint64_t timestamp;float[4] q;": ("Q4f", zip(boot_us, w, x, y, z, strict=True)),
        "sensor_gps:uint64_t timestamp;uint64_t timestamp_sample;uint64_t time_utc_usec;double latitude_deg;"
        "double longitude_deg;double altitude_ellipsoid_m;uint8_t fix_type;": ("QQQdddB", fixes),
    }
    content = b"ULog\x01\x12\x35\x01" + bytes(8) + b"".join(message(b"F", form.encode()) for form in topics)
    key = f"float {delay}".encode()
    content += message(b"P", bytes([len(key)]) + key + struct.pack("<f", 50 if stamped else 110))
    for number, (form, (layout, values)) in enumerate(topics.items()):
        content += message(b"A", struct.pack("<BH", 0, number) + form.partition(":")[0].encode())
        content += b"".join(message(b"D", struct.pack(f"<H{layout}", number, *row)) for row in values)
    return content


LOGS = {"ins.csv": gps_csv(), "unix.csv": unix_csv(), "sbet_1.out": sbet(), "flight.ulg": ulog()}


def with_gimbal(folder, name, content):
    (folder / name).write_bytes(content)
    gimbal = "".join(f"{START + timedelta(seconds=t)},{azimuth_deg(t)},-12\n" for t in np.arange(-1, 35) / 32)
    keys = {"stream_proc:navigation": [name, "rec.csv"], "stream_proc:lever_arm_m": LEVER_ARM_M}
    return save(folder, log="utc,antenna_azimuth_deg,antenna_elevation_deg\n" + gimbal, keys=keys, captures=CAPTURES)


def assert_as_expected(navigation):
    position_m, bearing_deg = expected(np.arange(100) / PRF_HZ)
    np.testing.assert_allclose(navigation.position_m, position_m, rtol=0, atol=3e-4)
    assert np.abs(wrap(navigation.bearing_deg - bearing_deg, 360)).max() < 1e-4


@pytest.mark.parametrize("name", LOGS)
def test_an_inertial_log_and_a_gimbals_each_on_its_own_clock(tmp_path, name):
    recording = Recording(with_gimbal(tmp_path, name, LOGS[name]))
    assert_as_expected(recording.read().navigation)
    assert not recording.warnings
    with RecordingWriter(tmp_path / "copy", recording.radar) as writer:
        writer.write(recording.read())
    copy = Recording(writer.path).read().navigation
    np.testing.assert_allclose(copy.table, recording.read().navigation.table, rtol=0, atol=3e-4)


@pytest.mark.parametrize("form", [{"delay": "SENS_GPS0_DELAY"}, {"stamped": True}, {"valid": False}], ids=str)
def test_a_ulog_of_any_version_is_dated_by_when_its_fixes_were_taken(tmp_path, form):
    assert_as_expected(Recording(with_gimbal(tmp_path, "flight.ulg", ulog(**form))).read().navigation)


def test_positions_that_a_ulog_marks_invalid_are_left_out(tmp_path):
    valid, middle = np.ones((len(TIME_S), 2), bool), len(TIME_S) // 2
    valid[middle - 3 : middle, 0] = valid[middle + 1 : middle + 4, 1] = False
    recording = Recording(with_gimbal(tmp_path, "flight.ulg", ulog(valid=valid)))
    assert_as_expected(recording.read().navigation)
    assert "bridged 2 hole(s)" in recording.warnings[0]


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (b"$GNGGA,100000.00,4800.000,N,01100.000,E,1,12,0.8,3453.0,M,47.0,M,,*4F\r\n" * 9, "an NMEA log; export utc"),
        (b'<?xml version="1.0"?>\n<gpx version="1.1"><trkpt lat="48" lon="11"/></gpx>', "a GPX track; export utc"),
        (b"#INSPVAA,COM1,0,31.0,FINESTEERING,2421,1.0;2421,1.0,48,11,3500,0,0,0,0,0,0,INS_SOLUTION_GOOD", "a NovAtel"),
        (b"\xaa\x44\x12\x1c" + bytes(99), "a NovAtel log; export it as SBET"),
        (LOGS["flight.ulg"], 'a PX4 ULog; give "format"'),
    ],
    ids=["NMEA", "GPX", "NovAtel", "NovAtel, binary", "ULog"],
)
def test_a_log_in_another_format_is_named(tmp_path, content, name):
    assert f"is not CSV, but {name}" in refusal(Recording, save(tmp_path, log=content))


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("name", ["ins.csv", "sbet_1.out", "flight.ulg"])
@reads_some
@seeded(30)
@given(EDITS)
def test_a_spoilt_log_is_read_or_refused(tmp_path_factory, name, edits):
    in_place = [(place, len(fragment), fragment) for place, _, fragment in edits]
    check_recording(with_gimbal(tmp_path_factory.getbasetemp(), name, edited(LOGS[name], in_place)))


def test_a_live_sender_can_give_the_same_columns(radar):
    time_s = np.arange(100) / PRF_HZ
    rows = np.c_[flight(time_s), azimuth_deg(time_s), -12 + 0 * time_s]
    columns = [*NAMES, "antenna_azimuth_deg", "antenna_elevation_deg"]
    header = {"version": 1, "stream": "s", "radar": radar.model_dump(mode="json"), "first_pulse": 0}
    header |= {"datatype": "ci16_le", "columns": columns, "lever_arm_m": LEVER_ARM_M}

    def decoded(**changes):
        buffers = [np.frombuffer(each.tobytes(), np.uint8) for each in (rows, ramp())]
        return PulsesDecoder().decode(b"pulses", msgpack.unpackb(msgpack.packb(header | changes)), buffers).pulses

    assert_as_expected(decoded().navigation)
    rows[7, 3] = np.nan
    assert np.flatnonzero(np.isnan(decoded().navigation.bearing_deg)).tolist() == [7]
    assert "unknown navigation column 'yaw'" in refusal(lambda: decoded(columns=[*columns[:-1], "yaw"]))


def test_a_bearing_beside_a_latitude_counts_from_true_north(tmp_path):
    rows = np.c_[TIME_S, flight(TIME_S)[:, :3], 30 + 0 * TIME_S]
    log = as_csv(rows, ["time_s", "lat", "lon", "height", "antenna_bearing_deg"])
    navigation = Recording(save(tmp_path, log=log)).read(0, 1).navigation
    aim_m = ground_point(navigation.position_m, navigation.bearing_deg, 15000.0, level_ground(ORIGIN, HOME[2]))[0]
    seen_deg = pymap3d.ecef2aer(*pymap3d.enu2ecef(*aim_m, *HOME), *flight(np.zeros(1))[0, :3])[0]
    assert seen_deg == pytest.approx(30, abs=2e-4)
    assert abs(navigation.bearing_deg[0] - 30) > 0.3


@pytest.mark.parametrize("away_m", [0, 150e3, 200e3])
@pytest.mark.parametrize("pointing", [{"antenna_bearing_deg": 170}, {"heading_deg": 80, "antenna_azimuth_deg": 90}])
def test_far_from_the_origin_the_beam_meets_level_ground_along_its_bearing(radar, away_m, pointing):
    aircraft = (*pymap3d.enu2geodetic(away_m, 0, 0, *HOME)[:2], ORIGIN.height_m + 3000)
    log = Navigation.from_columns(radar, **dict(zip(NAMES, aircraft, strict=False)), **pointing)
    level = ground_of(radar, Settings(terrain={"height_m": ORIGIN.height_m}))
    beam = log.position_m[0], float(log.bearing_deg[0]), 15000.0
    aim_m = ground_point(*beam, level)
    seen_deg = pymap3d.ecef2aer(*pymap3d.enu2ecef(*aim_m, *HOME), *aircraft)[0]
    assert abs(np.radians(seen_deg - 170)) * 15000 < 0.2
    sight_deg = np.degrees(np.arcsin((aim_m - beam[0])[2] / 15000))
    assert default_elevation_deg(*beam, curved=True) == pytest.approx(sight_deg, abs=0.05)


def test_level_ground_follows_the_ellipsoid(radar):
    ground = ground_of(radar, Settings(terrain={"height_m": 620}))
    east_m, north_m = np.array([[0, 51e3, -150e3], [0, 1e3, 201e3]])
    height_m = pymap3d.enu2geodetic(east_m, north_m, ground.height_m(east_m, north_m), *HOME)[2]
    np.testing.assert_allclose(height_m, 620, atol=0.2)

    beam = np.array([35e3, 0, 3000]), 90.0, 15000.0
    level = ground_of(radar, Settings(terrain={"height_m": ORIGIN.height_m}))
    assert flat_plane_error_m(*beam) == pytest.approx(ground_point(*beam)[0] - ground_point(*beam, level)[0], rel=0.02)


def real_log(name, start):
    if not (path := Path(os.environ.get("NAVIGATION_DIR", "?"), name)).exists():
        pytest.skip(f"set NAVIGATION_DIR to a folder that holds {name}")
    return read_log(Part.of(path), LogFile(file=name), from_utc(start), [])


def test_real_logs():
    (log,) = real_log("2018-07-11.sbet", datetime(2018, 7, 11, 19, 41, 21, tzinfo=UTC))
    assert (len(log), *log.values[0, :3], log.time_s[0]) == pytest.approx(
        (4292, 44.06023, -76.6461, 522.3156, 0.56), abs=1e-4
    )
    position, attitude = real_log("sample_log_small.ulg", datetime(2021, 4, 21, 6, 30, 58, tzinfo=UTC))
    assert position.values[0] == pytest.approx([63.4170622, 10.4082151, 106.766])
    assert (position.time_s[0], attitude.values[0, 0]) == pytest.approx((0.6, 13.88), abs=0.02)


def test_a_fixed_mount_needs_no_gimbal_log(tmp_path):
    keys = {"stream_proc:antenna_azimuth_deg": azimuth_deg(0), "stream_proc:antenna_elevation_deg": -12}
    recording = Recording(save(tmp_path, log=gps_csv(), keys=keys, captures=CAPTURES))
    assert recording.read(0, 1).navigation.bearing_deg == pytest.approx(expected(np.zeros(1))[1], abs=1e-4)
