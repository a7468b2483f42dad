"""Descriptions for `import`, and a CPHD writer that shares no code with the reader."""

import json
from datetime import UTC, datetime

import lxml.etree
import numpy as np
import pymap3d
import sarkit.cphd
from sarkit.verification import CphdConsistency

from stream_proc.formats.importers import import_file
from stream_proc.radar.geometry import ground_point
from stream_proc.radar.header import LIGHT_SPEED_MPS

FIXED_RADAR = {
    "receiver": "deskewed",
    "carrier_hz": 1e10,
    "sample_rate_hz": 1e6,
    "prf_hz": 100.0,
    "chirp_rate_hz_per_s": 1e12,
    "pulse_width_s": 16e-6,
    "reference_range_m": 15000.0,
    "beamwidth_deg": 3.0,
}


def toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {toml(each)}" for key, each in value.items()) + "}"
    return "[" + ", ".join(map(toml, value)) + "]" if isinstance(value, list) else json.dumps(value)


def imported(path, out=None, copy=False, **keys):
    """The recording made of a file, with FIXED_RADAR and these keys. A key set to None is left out."""
    description = path.with_name("radar.toml")
    lines = [f"{key} = {toml(value)}\n" for key, value in (FIXED_RADAR | keys).items() if value is not None]
    description.write_text("".join(lines))
    return import_file(path, description, out or path.with_name("rec"), copy)


def write_cphd(path, radar, pulses, spot=False, sign=-1, kept=slice(None), sent_s=None, swath=(-0.4, 0.4)):
    """The pulses of a `deskewed` radar. The reference point follows the beam, or stays at the origin for a `spot`.

    `swath` is TOA1 and TOA2 as shares of 1 / SCSS, each one number or one a vector.
    """
    origin, log = radar.origin, pulses.navigation
    place = origin.latitude_deg, origin.longitude_deg, origin.height_m

    def ecf(enu_m):
        return np.stack(pymap3d.enu2ecef(*np.transpose(enu_m), *place), -1)

    step_hz, count = radar.chirp_rate_hz_per_s / radar.sample_rate_hz, radar.samples_per_pulse
    low_hz = radar.carrier_hz - step_hz * count / 2
    high_hz, (near_s, far_s) = low_hz + step_hz * (count - 1), np.divide(swath, step_hz)
    antenna = ecf(log.position_m)
    point = ecf(0 * log.position_m if spot else ground_point(log.position_m, log.bearing_deg, log.reference_range_m))
    velocity, range_m = np.gradient(antenna, radar.clock.pri_s, axis=0), np.linalg.norm(antenna - point, axis=1)
    flight_s = 2 * range_m / LIGHT_SPEED_MPS
    sent_s = radar.clock.seconds(np.arange(len(log))) if sent_s is None else sent_s
    vectors = {
        "TxTime": sent_s,
        "TxPos": antenna - velocity * flight_s[:, None] / 2,
        "TxVel": velocity,
        "RcvTime": sent_s + flight_s,
        "RcvPos": antenna + velocity * flight_s[:, None] / 2,
        "RcvVel": velocity,
        "SRPPos": point,
        "aFDOP": -2 * np.vecdot(velocity, antenna - point) / range_m / LIGHT_SPEED_MPS,
    } | {"aFRR1": 0, "aFRR2": 0, "FX1": low_hz, "FX2": high_hz, "TOA1": near_s, "TOA2": far_s}
    vectors |= {"TDTropoSRP": 0, "SC0": low_hz, "SCSS": step_hz}
    kind = np.dtype([(name, "f8", np.shape(values)[1:]) for name, values in vectors.items()])
    table = np.zeros(len(log), kind)
    for name, values in vectors.items():
        table[name] = values
    table, signal = table[kept], pulses.samples[kept, :, 0]

    root = sarkit.cphd.ElementWrapper(lxml.etree.Element("{http://api.nsgreg.nga.mil/schema/cphd/1.1.0}CPHD"))
    corners = np.array([[-30.0, 30], [30, 30], [30, -30], [-30, -30]])
    fixed = {"FXFixed": True, "TOAFixed": True, "SRPFixed": spot}
    root["CollectionID"] = {
        **{"CollectorName": "test", "CoreName": "test", "CollectType": "MONOSTATIC"},
        **{"RadarMode": {"ModeType": "SPOTLIGHT" if spot else "STRIPMAP"}},
        **{"Classification": "UNCLASSIFIED", "ReleaseInfo": "UNRESTRICTED"},
    }
    root["Global"] = {
        "DomainType": "FX",
        "SGN": sign,
        "Timeline": {"CollectionStart": datetime(2026, 6, 1, tzinfo=UTC), "TxTime1": 0, "TxTime2": sent_s[-1]},
        "FxBand": {"FxMin": low_hz, "FxMax": high_hz},
        "TOASwath": {"TOAMin": near_s.min(), "TOAMax": far_s.max()},
    }
    east, north = ecf(np.eye(3)[:2]) - ecf(np.zeros(3))
    root["SceneCoordinates"] = {
        "EarthModel": "WGS_84",
        "IARP": {"ECF": ecf(np.zeros(3)), "LLH": place},
        "ReferenceSurface": {"Planar": {"uIAX": east, "uIAY": north}},
        "ImageArea": {"X1Y1": corners[3], "X2Y2": corners[1]},
        "ImageAreaCornerPoints": np.column_stack(pymap3d.enu2geodetic(*corners.T, 0, *place)[:2]),
        "ImageGrid": {
            "IARPLocation": (29.5, 29.5),
            "IAXExtent": {"LineSpacing": 1.0, "FirstLine": 0, "NumLines": 60},
            "IAYExtent": {"SampleSpacing": 1.0, "FirstSample": 0, "NumSamples": 60},
        },
    }
    sizes = {"NumVectors": len(table), "NumSamples": count, "SignalArrayByteOffset": 0, "PVPArrayByteOffset": 0}
    root["Data"] = {
        **{"SignalArrayFormat": "CF8", "NumBytesPVP": kind.itemsize, "NumCPHDChannels": 1},
        **{"Channel": [{"Identifier": "HH", **sizes}], "NumSupportArrays": 0},
    }
    parameters = {"Identifier": "HH", "RefVectorIndex": len(table) // 2, **fixed}
    parameters |= {"Polarization": {"TxPol": "H", "RcvPol": "H"}, "DwellTimes": {"CODId": "1", "DwellId": "1"}}
    parameters |= {"FxC": (low_hz + high_hz) / 2, "FxBW": high_hz - low_hz, "TOASaved": far_s.max() - near_s.min()}
    root["Channel"] = {
        "RefChId": "HH",
        **{f"{key}CPHD": each for key, each in fixed.items()},
        "Parameters": [parameters],
    }
    root["PVP"] = {
        name: {"Offset": offset // 8, "Size": field.itemsize // 8, "dtype": field}
        for name, (field, offset) in kind.fields.items()
    }
    middle_s = (sent_s + flight_s / 2)[[0, -1]]
    root["Dwell"] = {
        **{"NumCODTimes": 1, "CODTime": [{"Identifier": "1", "CODTimePoly": [[middle_s.mean()]]}]},
        **{"NumDwellTimes": 1, "DwellTime": [{"Identifier": "1", "DwellTimePoly": [[0.99 * np.ptp(middle_s)]]}]},
    }
    tree = root.elem.getroottree()
    root["ReferenceGeometry"] = sarkit.cphd.compute_reference_geometry(tree, table)
    with path.open("wb") as file, sarkit.cphd.Writer(file, sarkit.cphd.Metadata(xmltree=tree)) as writer:
        writer.write_signal("HH", np.ascontiguousarray(signal if sign < 0 else signal.conj()))
        writer.write_pvp("HH", table)
    return path


def inconsistencies(path):
    """What sarkit's checker has against a CPHD file."""
    with path.open("rb") as file:
        checker = CphdConsistency.from_file(file, thorough=True)
        checker.check()
    assert len(checker.passes()) > 30
    return checker.failures(omit_passed_sub=True)
