"""The checks on a recording, from probes spread over it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from stream_proc.context import Context, ground_of
from stream_proc.formats.recording import Recording
from stream_proc.formats.sigmf.channels import check_sha512
from stream_proc.inspection.diagnosis import PROBES, Diagnosis
from stream_proc.inspection.finding import Finding
from stream_proc.inspection.probe import Probe, probe_numbers, span_pulses
from stream_proc.radar.geometry import ground_point
from stream_proc.radar.header import Radar
from stream_proc.radar.range_grid import RangeGrid
from stream_proc.radar.terrain import Terrain
from stream_proc.settings import Settings

_MOST_MODES = 4  # that are checked
_GOLDEN_RATIO = 0.6180339887
_READ_SAMPLES = 1 << 18  # a probe of more is read pulse by pulse, since reading may convert all that it spans


class Inspection(NamedTuple):
    """The findings on a recording, and how many of its pulses they rest on."""

    findings: list[Finding]
    pulses: int


def inspect_recording(recording: Recording, settings: Settings) -> Inspection:
    """Test a recording's samples against its header and its navigation."""
    context = Context(recording.radar, settings, terrain := ground_of(recording.radar, settings))
    bursts: dict[Radar, list[tuple[int, int]]] = {}
    for burst in recording.bursts:
        for start, stop, mode in recording.timeline.spans(*burst):
            bursts.setdefault(mode.of(recording.radar), []).append((start, stop))
    for radar in bursts:
        RangeGrid.of(radar).check_memory(radar.channels)
    findings, pulses, covered = list[Finding](), 0, True
    for radar in sorted(bursts, key=lambda radar: sum(start - stop for start, stop in bursts[radar]))[:_MOST_MODES]:
        mode = recording.timeline.mode_at(bursts[radar][0][0])
        diagnosis, before = Diagnosis(context.in_mode(mode)), pulses
        for probe in _probes(recording, radar, bursts[radar]):
            diagnosis.add(probe)
            pulses, covered = pulses + len(probe), covered and (terrain is None or _covers(terrain, probe))
        if pulses > before:  # the commonest mode gives every finding, and the others add their warnings
            warned = {each.subject for each in findings if each.verdict == "warning"}
            for each in diagnosis.findings():
                if not before:
                    findings.append(each)
                elif each.verdict == "warning" and each.subject not in warned:
                    findings.append(each._replace(text=f"in the mode from {mode.start_s:.4g} s, {each.text}"))
    if not pulses:
        return Inspection([Finding("Samples", "unknown", "none of the pulses tried has navigation")], 0)
    if settings.terrain.file and not covered:
        text = f"{settings.terrain.file}: the beam leaves this terrain model, whose edge then stands in for the ground"
        findings.append(Finding("Terrain", "warning", text))
    return Inspection(findings, pulses)


def recording_warnings(recording: Recording, settings: Settings) -> list[str]:
    """All that a user should know before trusting a recording's results, a line each."""
    findings = inspect_recording(recording, settings).findings
    return [*recording.warnings, *(str(each) for each in findings if each.verdict == "warning")]


def check_hashes(recording: Recording) -> list[Finding]:
    """A finding for each data file that has a `core:sha512`. This reads the files whole, so only `inspect` does it."""
    return [
        Finding("SHA-512", "ok", f"{name} matches")
        if matches
        else Finding("SHA-512", "warning", f"{name} does not match its core:sha512; copy it again")
        for path in recording.paths
        for name, matches in check_sha512(path).items()
    ]


def _probes(recording: Recording, radar: Radar, bursts: list[tuple[int, int]]) -> Iterator[Probe]:
    """One in each equal part of the recorded pulses, at uneven places so that they cannot keep step with a scan."""
    span = span_pulses(radar)
    recorded = np.cumsum([stop - start for start, stop in bursts])
    count = int(np.clip(recorded[-1] // span, 1, PROBES))
    part = recorded[-1] // count
    for number in range(count):
        place = number * part + int(max(part - span, 0) * ((0.5 + number * _GOLDEN_RATIO) % 1))
        burst = int(np.searchsorted(recorded, place, "right"))
        first, last = bursts[burst]
        start = max(last - max(int(recorded[burst] - place), span), first)
        numbers = probe_numbers(radar, start, min(start + span, last))
        small = span * radar.samples_per_pulse * radar.channels <= _READ_SAMPLES
        pieces = [numbers] if small else np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1)
        probe = Probe.joined([Probe.of(recording.read(int(each[0]), int(each[-1]) + 1), each) for each in pieces])
        if len(probe):
            yield probe


def _covers(terrain: Terrain, probe: Probe) -> bool:
    log = probe.navigation
    aim_m = ground_point(log.position_m, log.bearing_deg, log.reference_range_m, terrain)
    steps = (aim_m[:, :2] - [terrain.west_m, terrain.south_m]) / terrain.step_m
    return bool(((steps >= 0) & (steps <= terrain.up_m.shape[::-1])).all())
