"""The files of a recording, opened; and the several recordings of one flight, put end to end."""

from itertools import pairwise
from pathlib import Path

import numpy as np

from stream_proc.arrays import Floats
from stream_proc.errors import InputError
from stream_proc.formats.keys import validate
from stream_proc.formats.navigation.flight import alike
from stream_proc.formats.navigation.log import NavigationLog
from stream_proc.formats.sigmf.channels import Channels
from stream_proc.formats.sigmf.extension import EXTENSION, RADAR_KEYS
from stream_proc.formats.sigmf.files import Files
from stream_proc.radar.header import Origin, Radar
from stream_proc.radar.modes import Mode, Timeline, differences
from stream_proc.radar.navigation import Navigation
from stream_proc.radar.pulses import referred

_SAME_CHANGE_S = 0.3  # a change of scan this near to a capture's change of mode is part of it
_SENT = [key for key in (*RADAR_KEYS, "carrier_hz") if key in Mode.model_fields]
_SAME = [key for key in Radar.model_fields if key not in (*Mode.model_fields, "start_time", "burst_pulses")]


class Part:
    """One recording's samples and navigation. A log in latitude and longitude is put on the plane of `origin`.

    Attributes:
        timeline: Its header and modes, from the captures and from the scans in the log, on a clock of its own.
        first_pulse: The number that its pulse 0 has among the other parts.
        start_s: Likewise, that pulse's time.
    """

    def __init__(self, files: Files, channels: Channels, origin: Origin | None = None) -> None:
        self.channels, self.warnings, self.first_pulse, self.start_s = channels, list(channels.warnings), 0, 0.0
        metadata, fields = channels.metadata, channels.radar_fields
        self.name, self.log = metadata.name, None
        if metadata.extension.navigation:
            # A log may give the reference range, but the wavelength and the clock are needed to read it.
            standing = validate({"reference_range_m": 1.0} | fields, Radar, self.name)
            self.log = NavigationLog(files, metadata, Timeline(standing, channels.modes), channels.bursts, origin)
            self.warnings += self.log.warnings
            fields = fields | self.log.radar_fields
        self.timeline = Timeline(header := validate(fields, Radar, self.name), channels.modes)
        if self.log and len(self.log.scans) > 1:
            self.timeline = _with_scans(self.timeline, self.log.scans, channels.bursts[-1][1])
        for mode in {tuple(mode.changes.items()): mode for mode in reversed(self.timeline.modes)}.values():
            validate(dict(header) | mode.changes, Radar, f"{self.name}, the mode from {mode.start_s:.6g} s")
        if not header.located:
            self.warnings.append(
                f"{self.name}: without {EXTENSION}:origin the radar is put at 0 N 0 E, so positions mean something "
                "only as metres from it"
            )

    def navigation(self, time_s: Floats, radar: Radar) -> Navigation:
        """At these times of its own clock, in one mode."""
        if self.log:
            return referred(self.log.at(time_s, radar.reference_range_m), radar)
        bearing_deg = self.channels.metadata.extension.bearing_deg % 360
        return Navigation.of(np.zeros((len(time_s), 3)), bearing_deg, radar.reference_range_m)


def _with_scans(timeline: Timeline, scans: dict[float, dict[str, float]], stop: int) -> Timeline:
    """A mode starts with each scan, as well as where it did."""
    starts_s, by_pulse = np.array([mode.start_s for mode in timeline.modes]), {}
    for time_s, scan in list(scans.items())[1:]:
        nearest = timeline.modes[np.abs(starts_s - time_s).argmin()]
        close = nearest.first_pulse and abs(nearest.start_s - time_s) < _SAME_CHANGE_S
        by_pulse[nearest.first_pulse if close else round(timeline.pulse_at(time_s))] = scan
    modes, scan = [], {}
    for pulse in sorted({*(mode.first_pulse for mode in timeline.modes), *by_pulse}):
        if 0 < pulse < stop:
            scan, start = by_pulse.get(pulse, scan), {"first_pulse": pulse, "start_s": timeline.time_s(pulse)}
            modes.append(Mode.model_validate(timeline.mode_at(pulse).changes | scan | start))
    return Timeline(timeline.header, modes)


def same_pulses(radar: Radar, other: Radar) -> bool:
    """Whether two modes differ only in their flight and their scan."""
    return all(getattr(radar, key) == getattr(other, key) for key in _SENT)


def in_order(paths: list[Path]) -> list[Part]:
    """Opened, the earliest first."""
    opened = [(files, Channels(files)) for files in map(Files, paths)]
    for _, channels in opened if len(opened) > 1 else ():
        if channels.metadata.start_ns is None:
            raise InputError(
                f"{channels.metadata.name}: it has no core:datetime, so it cannot be placed among the other "
                "recordings; give its first capture one, or process it alone"
            )
    opened.sort(key=lambda each: each[1].metadata.start_ns or 0)
    first = Part(*opened[0])
    return [first, *(Part(*each, first.timeline.header.origin) for each in opened[1:])]


def joined(parts: list[Part]) -> tuple[Radar, list[Mode], list[tuple[int, int]]]:
    """The header, the modes and the bursts of all the parts, which it gives their places."""
    first = parts[0]
    header, modes, bursts = first.timeline.header, list(first.timeline.modes), list(first.channels.bursts)
    for before, part in pairwise(parts):
        _check_same(first, part)
        part.first_pulse, last = bursts[-1][1], modes[-1].of(header)
        part.start_s = ((part.channels.metadata.start_ns or 0) - (first.channels.metadata.start_ns or 0)) / 1e9
        due_s = modes[-1].time_s(part.first_pulse, header)
        if (late := last.clock.pulses(part.start_s - due_s)) <= -1:
            raise InputError(
                f"{part.name}: it starts {due_s - part.start_s:.3g} s before {before.name} ends; "
                "check their core:datetime, or process them apart"
            )
        for mode in part.timeline.modes:
            radar = mode.of(part.timeline.header)
            same = same_pulses(radar, last) and alike(dict(radar), dict(last))
            if mode.first_pulse or abs(late) > 0.5 or not same:  # or else the recorder only began a new file
                start = {"first_pulse": part.first_pulse + mode.first_pulse, "start_s": part.start_s + mode.start_s}
                modes.append(Mode.model_validate(differences(radar, header) | start))
        bursts += [(part.first_pulse + start, part.first_pulse + stop) for start, stop in part.channels.bursts]
    return header, modes, bursts


def _check_same(first: Part, part: Part) -> None:
    ours, theirs = (dict(each.timeline.header) | {"navigation's columns": _columns(each)} for each in (first, part))
    for key in (*_SAME, "navigation's columns"):
        if ours[key] != theirs[key]:
            raise InputError(f"{part.name} and {first.name} differ in {key}, which cannot change; process them apart")


def _columns(part: Part) -> tuple[str, ...]:
    return part.navigation(np.zeros(1), part.timeline.header).columns
