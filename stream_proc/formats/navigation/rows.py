"""The rows of a recording's logs that hold one quantity, in order and fit to use."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from stream_proc.errors import InputError
from stream_proc.formats.navigation.csv_log import read_csv
from stream_proc.formats.navigation.readings import Readings
from stream_proc.formats.navigation.sbet import read_sbet
from stream_proc.formats.navigation.ulog import read_ulog
from stream_proc.formats.sigmf.extension import LogFile
from stream_proc.formats.sigmf.files import Part

_READERS = {"csv": read_csv, "sbet": read_sbet, "ulog": read_ulog}
_LIMITS = {"latitude_deg": (-90, 90), "longitude_deg": (-180, 360), "reference_range_m": (0.01, 1e7)}
_LARGEST, _LATEST_S = 1e7, 1e19
_SAME_TIME_S = 2e-6
_TO_CSV = "export utc, latitude_deg, longitude_deg and height_m, over the ellipsoid, as CSV"
_OTHER_FORMATS = {  # by a pattern near the start of the file
    rb"\AULog\x01": 'a PX4 ULog; give "format": "ulog" in stream_proc:navigation',
    rb"[#%<](INSPVA|INSPOS|BESTPOS|BESTGNSSPOS|RAWIMU)|\xaa\x44[\x12\x13]": "a NovAtel log; export it as SBET, or "
    "export gps_seconds, latitude_deg, longitude_deg, height_m, heading_deg, pitch_deg and roll_deg as CSV",
    rb"\$G[A-Z](GGA|RMC|GLL|GNS|GSV|GSA|VTG|ZDA),": f"an NMEA log; {_TO_CSV} (add the geoid's height to GGA's)",
    rb"<gpx\b": f"a GPX track; {_TO_CSV} (its elevations are usually over the geoid)",
    rb"<kml\b": f"a KML track; {_TO_CSV}",
    rb"\A\xb5\x62": f"a u-blox UBX log; {_TO_CSV}",
    rb"\A\xa3\x95\x80": f"an ArduPilot log; {_TO_CSV}",
}


def read_log(part: Part, entry: LogFile, start_ns: int | None, warnings: list[str]) -> list[Readings]:
    """A file in the format that `entry` gives, or else that its name suggests."""
    name = entry.file.lower()
    is_sbet = name.endswith(".sbet") or (name.endswith(".out") and "sbet" in name)
    kind = entry.format or ("ulog" if name.endswith((".ulg", ".ulog")) else "sbet" if is_sbet else "csv")
    try:
        with np.errstate(over="ignore", invalid="ignore"):  # such values are refused below
            tables = _READERS[kind](part, entry, start_ns, warnings)
    except InputError:
        with part.open() as file:
            start = file.read(4096) if kind == "csv" else b""
        for pattern, advice in _OTHER_FORMATS.items():
            if re.search(pattern, start):
                raise InputError(f"{part.name}: is not CSV, but {advice}") from None
        raise
    return [replace(each, time_s=each.time_s + entry.time_offset_s) for each in tables]


def rows_of(logs: list[Readings], names: Sequence[str], warnings: list[str]) -> Readings:
    """These columns from the first log that has them, and from any other that goes on before or after it."""
    parts = [_usable(log.only(names), warnings) for log in logs if set(names) <= set(log.names)]
    if not parts:
        raise InputError(f"{logs[0].source}: {', '.join(names)} are in different logs; put them in one")
    whole = parts[0]
    for part in parts[1:]:
        first, second = sorted([whole, part], key=lambda each: each.time_s[0])
        if second.time_s[0] < first.time_s[-1] - _SAME_TIME_S:
            warnings.append(f"{part.source}: overlaps {whole.source}, whose columns are used where both have them")
            continue
        second = second[second.time_s > first.time_s[-1] + _SAME_TIME_S]
        joined: dict[str, Any] = {
            key: np.concatenate([getattr(first, key), getattr(second, key)]) for key in ("time_s", "values", "lines")
        }
        whole = replace(first, source=f"{first.source} and {second.source}", **joined)
    return whole


def _usable(rows: Readings, warnings: list[str]) -> Readings:
    """Without the rows that have an empty cell or repeat the one above."""
    for name, values in zip((rows.clock, *rows.names), (rows.time_s, *rows.values.T), strict=True):
        least, most = (-_LATEST_S, _LATEST_S) if name == rows.clock else _LIMITS.get(name, (-_LARGEST, _LARGEST))
        for row in np.flatnonzero((values < least) | (values > most))[:1]:
            swap = ", and whether it is swapped with longitude_deg" if name == "latitude_deg" else ""
            raise rows.error(
                row, f"{name} is {values[row]:g}; it must be {least:g} to {most:g}, so check its unit{swap}"
            )
    empty = np.isnan(rows.values)
    keep = ~(empty.any(axis=1) | np.isnan(rows.time_s))
    # Instruments that share a file each leave the others' cells empty, which is no fault.
    for row in (spoilt := np.flatnonzero(~keep & ~empty.all(axis=1)))[:1]:
        warnings.append(f"{rows.source}: left out {len(spoilt)} row(s) with an empty cell, first at {rows.place(row)}")
    rows = rows if keep.all() else rows[keep]
    repeated = (np.diff(rows.time_s) == 0) & (np.diff(rows.values, axis=0) == 0).all(axis=1)
    if np.mean(np.r_[np.diff(rows.time_s) == 0, False]) > 0.1:
        rows = _with_finer_times(rows)
    if repeated.any():
        rows = rows[np.r_[True, ~repeated | (np.diff(rows.time_s) != 0)]]
    if len(rows) < 2:
        raise InputError(f"{rows.source}: {len(rows)} complete row(s) of {rows.names[0]}; the log needs at least two")
    for row in np.flatnonzero(np.diff(rows.time_s) < _SAME_TIME_S)[:1]:
        times = f"{rows.clock} goes from {rows.time_s[row]:.10g} to {rows.time_s[row + 1]:.10g}"
        raise rows.error(row + 1, f"{times}; it must rise, so sort the rows or save more digits")
    return rows


def _with_finer_times(rows: Readings) -> Readings:
    """If rows come faster than the last digit of their times, and at a steady rate, the times of that rate."""
    ticks, step_s = np.arange(len(rows)), np.diff(rows.time_s)
    if step_s.min() < 0 or not 0 < step_s.max() <= 0.011:
        return rows
    even_s = np.polynomial.Polynomial.fit(ticks, rows.time_s, 1)(ticks)
    return replace(rows, time_s=even_s) if np.abs(even_s - rows.time_s).max() <= step_s[step_s > 0].min() else rows
