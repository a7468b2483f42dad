"""A recording's navigation logs, checked against its pulses and brought together at each of them."""

from dataclasses import replace
from typing import Any

import numpy as np

from stream_proc.arrays import Floats
from stream_proc.errors import InputError
from stream_proc.formats.navigation import checks
from stream_proc.formats.navigation.flight import ground_track, nominal_flight
from stream_proc.formats.navigation.path import WINDOW_S, estimate_path
from stream_proc.formats.navigation.positions import LONGEST_HOLE_S, NEGLIGIBLE_WAVELENGTHS, path_on_plane
from stream_proc.formats.navigation.readings import Readings
from stream_proc.formats.navigation.rows import read_log, rows_of
from stream_proc.formats.navigation.series import MARGIN_ROWS, Series, longest_bridge_s, usual_step_s
from stream_proc.formats.sigmf.extension import EXTENSION, Extension
from stream_proc.formats.sigmf.files import Files
from stream_proc.formats.sigmf.meta import Metadata
from stream_proc.radar.attitude import BODY, GEODETIC, PLANE, POINTING, at_antenna
from stream_proc.radar.header import Origin
from stream_proc.radar.modes import Timeline
from stream_proc.radar.navigation import Navigation, tabulated

_LONGEST_ANGLE_HOLE_S = 0.25  # a scan may turn back unseen in a longer one
_FINEST_STEP_S = 0.004  # at which the flight and the scan are judged
_CHUNK_ROWS = 1 << 14


class NavigationLog:
    """The logs that a recording names.

    Args:
        files: The recording's.
        metadata: Those that name the logs.
        timeline: The modes, and the header without the flight.
        bursts: The pulses `(start, stop)` of each unbroken stretch.
        origin: In place of the header's, if the log holds latitudes and longitudes.

    Attributes:
        radar_fields: The fields of `Radar` that the logs give: the flight, the first scan, and any reference range.
        scans: Those of each scan, by the time at which it starts.
        warnings: What was odd or had to be repaired, a line each.
    """

    def __init__(
        self,
        files: Files,
        metadata: Metadata,
        timeline: Timeline,
        bursts: list[tuple[int, int]],
        origin: Origin | None = None,
    ) -> None:
        self.warnings: list[str] = []
        self._timeline, self._bursts_s, radar = timeline, timeline.time_s(np.array(bursts) - [0, 1]), timeline.header
        self._end_s, self._lever_arm_m = float(self._bursts_s[-1, 1]), metadata.extension.lever_arm_m
        logs = []
        for entry in metadata.extension.navigation:
            part = files.beside(entry.file, f"{EXTENSION}:navigation")
            logs += read_log(part, entry, metadata.start_ns, self.warnings)
        logged = {name for log in logs for name in log.names}
        self._constants = _fixed_angles(metadata.extension, logged)
        checks.check_columns(logs, logged | set(self._constants), self._lever_arm_m)

        fixes = self._rows(logs, PLANE if logged.issuperset(PLANE) else GEODETIC)
        moved = {"origin": origin} if origin and fixes.names == GEODETIC else {}
        radar = radar.model_copy(update=moved)
        self._true_north = radar.origin if fixes.names == GEODETIC else None
        if self._true_north:
            checks.check_place(fixes, radar)
        others = {name: self._rows(logs, (name,)) for name in self._wanted(logged)}
        ranges = others.get("reference_range_m")
        path = path_on_plane(fixes, ranges, radar, self._end_s, self.warnings)
        self._path = Series(path.time_s, path.values, "spline", LONGEST_HOLE_S, self._bursts_s)
        self._note_holes(path.source, self._path)
        self._series = {name: self._interpolated(rows) for name, rows in others.items()}

        range_m = radar.reference_range_m if ranges is None else float(np.median(self._during(ranges, 0).values))
        time_s, navigation = self.sampled(range_m)
        if len(time_s) < 2:
            raise InputError(f"{fixes.source}: at no pulse are both position and pointing known; check the logs")
        flight, self.scans = nominal_flight(time_s, navigation, range_m, radar.beamwidth_deg)
        self.radar_fields: dict[str, Any] = flight | next(iter(self.scans.values())) | moved
        if ranges is not None and not any(mode.reference_range_m for mode in timeline.modes):
            self.radar_fields["reference_range_m"] = range_m
        self.warnings += checks.check_height(fixes, navigation.position_m, radar.origin)
        self.warnings += checks.check_angles(
            others, ground_track(time_s, navigation.position_m)[1], radar.beamwidth_deg
        )
        self.warnings = list(dict.fromkeys(self.warnings))  # columns of one file share their faults

    def at(self, time_s: Floats, reference_range_m: float) -> Navigation:
        """The navigation at these rising times; NaN in a long hole. A logged reference range overrides this one."""
        constants = self._constants | {"reference_range_m": reference_range_m}
        columns = {name: np.full(len(time_s), value) for name, value in constants.items()}
        columns |= {name: series.at(time_s)[:, 0] for name, series in self._series.items()}
        navigation = tabulated(at_antenna(self._path.at(time_s), columns, self._lever_arm_m, self._true_north))
        navigation.bearing_deg[:] %= 360
        for series in (self._path, *self._series.values()):
            navigation.table[~series.known(time_s)] = np.nan
        return navigation

    def _wanted(self, logged: set[str]) -> list[str]:
        """The columns besides the position that bear on the results, the pointing first. Others may hold anything."""
        by_bearing = "antenna_bearing_deg" in logged | set(self._constants)
        tilts = self._timeline.header.channels > 1 and "heading_deg" in logged and not logged.isdisjoint(BODY[1:])
        names = [name for name in POINTING if not (by_bearing and name == "antenna_azimuth_deg")]
        names += BODY if tilts or any(self._lever_arm_m) or not by_bearing else ()
        return [name for name in (*names, "reference_range_m") if name in logged]

    def sampled(self, reference_range_m: float) -> tuple[Floats, Navigation]:
        """The navigation at the times of the pointing's own rows, which catch the ends of a scan best."""
        time_s = next(iter(self._series.values()), self._path).time_s
        first = min(max(int(np.searchsorted(time_s, 0, "right")) - 1, 0), len(time_s) - 2)
        time_s = time_s[first : max(int(np.searchsorted(time_s, self._end_s)) + 1, first + 2)]
        time_s = time_s[:: int(np.clip(_FINEST_STEP_S / usual_step_s(time_s), 1, max(len(time_s) // 64, 1)))]
        if len(time_s) < 4:  # the other columns may be logged faster, or not as far
            time_s = np.union1d(time_s, np.linspace(time_s[0], time_s[-1], 9)[1:-1].round(7))
        chunks = [self.at(time_s[row:][:_CHUNK_ROWS], reference_range_m) for row in range(0, len(time_s), _CHUNK_ROWS)]
        table = np.concatenate([chunk.table[:, : len(Navigation.COLUMNS)] for chunk in chunks])
        known = np.isfinite(table[:, 0])
        return time_s[known], Navigation(table[known])

    def _rows(self, logs: list[Readings], names: tuple[str, ...]) -> Readings:
        """The rows of these columns that bear on the pulses."""
        rows = rows_of(logs, names, self.warnings)
        self.warnings += checks.check_times(rows, self._end_s)
        rows = self._during(rows, WINDOW_S / 2)
        # Printing rounds the times. Rows meant for pulses are put back on them.
        pulse_s = self._timeline.time_s(np.rint(self._timeline.pulse_at(rows.time_s)))
        return replace(rows, time_s=pulse_s) if np.abs(pulse_s - rows.time_s).max() < 6e-7 else rows

    def _during(self, rows: Readings, margin_s: float) -> Readings:
        first, last = np.searchsorted(rows.time_s, [-margin_s, self._end_s + margin_s])
        return rows[max(first - MARGIN_ROWS, 0) : last + MARGIN_ROWS]

    def _interpolated(self, rows: Readings) -> Series:
        (name,), time_s, values = rows.names, rows.time_s, rows.values
        if name == "reference_range_m":  # a range gate either glides, or jumps and then holds
            stepped = np.median(np.abs(np.diff(values[:, 0]))) == 0
            series = Series(time_s, values, "held" if stepped else "spline", _LONGEST_ANGLE_HOLE_S, self._bursts_s)
        elif name in BODY and any(self._lever_arm_m):  # through the lever arm, the attitude sets the phase too
            wavelength_m = self._timeline.header.wavelength_m
            negligible_rad = NEGLIGIBLE_WAVELENGTHS * wavelength_m / np.linalg.norm(self._lever_arm_m)
            longest_s = longest_bridge_s(time_s, _LONGEST_ANGLE_HOLE_S)
            path = estimate_path(time_s, np.unwrap(values, period=360, axis=0), np.degrees(negligible_rad), longest_s)
            series = Series(path.time_s, path.values, "spline", _LONGEST_ANGLE_HOLE_S, self._bursts_s)
        else:
            series = Series(time_s, values, "angle", _LONGEST_ANGLE_HOLE_S, self._bursts_s)
        self._note_holes(rows.source, series)
        return series

    def _note_holes(self, source: str, series: Series) -> None:
        if len(holes := series.bridged):
            start_s, stop_s = holes[np.diff(holes).argmax()]
            longest = f"the longest is from {start_s:.4g} to {stop_s:.4g} s"
            self.warnings.append(f"{source}: bridged {len(holes)} hole(s) in the navigation; {longest}")
        holes = series.unknown.clip(0, self._end_s)
        if len(holes := holes[holes[:, 1] > holes[:, 0]]):
            start_s, stop_s = holes[np.diff(holes).argmax()]
            others = f" and in {len(holes) - 1} shorter hole(s)" if len(holes) > 1 else ""
            self.warnings.append(
                f"{source}: no navigation from {start_s:.4g} to {stop_s:.4g} s{others}; those pulses count as lost"
            )


def _fixed_angles(keys: Extension, logged: set[str]) -> dict[str, float]:
    """The columns that the metadata give as one number, for an antenna that does not turn."""
    mount = {"antenna_azimuth_deg": keys.antenna_azimuth_deg, "antenna_elevation_deg": keys.antenna_elevation_deg}
    angles = {name: value for name, value in mount.items() if value is not None and name not in logged}
    if "bearing_deg" in keys.model_fields_set and {*logged, *angles}.isdisjoint(POINTING[:2]):
        angles["antenna_bearing_deg"] = keys.bearing_deg
    return angles
