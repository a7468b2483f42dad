"""The life of a track: birth, confirmation, coasting and end."""

import base64
import math
from bisect import bisect_left
from itertools import compress, groupby
from operator import itemgetter
from typing import Any

import numpy as np

from stream_proc.arrays import Flags, Floats, Integers
from stream_proc.messages import Detection
from stream_proc.radar.dwell import STARE_REPORT_S
from stream_proc.radar.geometry import length, wrap
from stream_proc.radar.header import LIGHT_SPEED_MPS, Radar
from stream_proc.radar.modes import Timeline
from stream_proc.settings.tracking import TrackSettings
from stream_proc.tracking.assignment import best_pairs, nearest_pairs
from stream_proc.tracking.filter import correct, estimate, hide, predict, start
from stream_proc.tracking.measurement import (
    ACROSS,
    ALONG,
    RADIAL_SPEED,
    STRAY_BEAMWIDTHS,
    Measurements,
    measure,
)
from stream_proc.tracking.table import TRACK, Tracks, TrackUpdate, describe, joined, restore, state_of, store, with_bias

_FRAME_S = 0.5
_STARE_FRAME_S = 0.04  # shorter than the time between two reports of a staring antenna, unless it sends bursts
_GATE_SIGMAS = 4.5  # three independent errors pass this once in 7000
BIRTH_DENSITY = 1e-9  # new movers and false reports at one visit of the beam, per m^2 and m/s
_LOG_TENTATIVE_ODDS = math.log(0.2)  # that a track which is not yet confirmed is real
SILENCE_CHANCE = 0.02  # that two crossings miss a mover outside the notch: it has faded, or left the scene
_LEAST_NOTCH_MPS = 0.1
_CLEAR_NOTCHES = 1.5  # from the ground's speed, at which a mover is surely seen
_WHOLE_SWEEP = 0.9  # the nominal figure is not exact
_RIVALS = 8  # detections of one frame that a track is tried with
_PAIRS_AT_ONCE = 4096  # each takes a few kB while it is filtered
_PULSE, _SWEEP = itemgetter("pulse"), itemgetter("sweep")
TWO_CROSSINGS = 2.25  # sweeps: wherever a mover is in the scan, the beam has passed it twice


class Tracker:
    """Follows the movers of one stream.

    Detections are taken in frames of a fixed number of pulses, so the updates do not depend on how they arrive.

    Attributes:
        sweep_s: The usual time between two looks at a mover.
        shed: How many detections have been left out, to stay within `most_per_s`.
    """

    _ROW, _MOST_PER_S = TRACK, 4000.0

    def __init__(
        self,
        radar: Radar,
        settings: TrackSettings,
        state: dict[str, Any] | None = None,
        timeline: Timeline | None = None,
    ) -> None:
        """The caller adds each change of mode to the `timeline`, before any detection in that mode."""
        self._settings, self.timeline = settings, timeline or Timeline(radar)
        frame_s = pace_s(radar)[1]
        self._frame_pulses = math.ceil(radar.clock.pulses(frame_s))
        # The start of the next frame competes for tracks too, or a frame's edge would part close neighbours.
        self._preview_pulses = self._frame_pulses // 8
        self.most_per_s = settings.most_per_s or self._MOST_PER_S
        self._most = math.ceil(self.most_per_s * (frame_s if radar.scanning else STARE_REPORT_S))

        state = state or {"frame": 0, "until": 0, "confirmed": 0, "waiting": [], "tracks": ""}
        self._until: int = state["until"]
        self._confirmed: int = state["confirmed"]
        self._waiting: list[Detection] = list(state["waiting"])
        self._tracks: Tracks = restore(base64.b64decode(state["tracks"]), state.get("row_bytes"), self._ROW)
        self.shed: int = state.get("shed", 0)
        self._go_to(state["frame"])

    def state(self) -> dict[str, Any]:
        """Plain data from which a new tracker goes on exactly as this one would."""
        return {
            "frame": self._frame,
            "until": self._until,
            "confirmed": self._confirmed,
            "waiting": [{key: each[key] for key in each if key != "curve"} for each in self._waiting],
            "tracks": base64.b64encode(self._tracks.tobytes()).decode(),
            "row_bytes": self._ROW.itemsize,
            "shed": self.shed,
        }

    def frame_of(self, pulse: int) -> tuple[int, int]:
        """The end of a pulse's frame, and the `until_pulse` that closes it."""
        end = (pulse // self._frame_pulses + 1) * self._frame_pulses
        return end, end + self._preview_pulses

    def advance(self, detections: list[Detection], until_pulse: int) -> list[TrackUpdate]:
        """Takes the remaining detections anchored before `until_pulse`, in order; gives the updates anchored so."""
        self._waiting += detections
        self._until = max(self._until, until_pulse)
        updates = []
        ready = (self._until - self._preview_pulses) // self._frame_pulses
        while self._frame < ready:
            updates += self._close_frame(self._frame_end + self._preview_pulses - 1)
            if not len(self._tracks):  # nothing can happen before the next detection
                upcoming = self._waiting[0]["pulse"] // self._frame_pulses if self._waiting else ready
                self._go_to(max(self._frame, min(upcoming, ready)))
        return updates

    def finish(self) -> list[TrackUpdate]:
        """The last updates of a stream that has ended. Every track ends with it."""
        updates = []
        while self._waiting:
            updates += self._close_frame(self._until)
        last, self._tracks = self._tracks[self._tracks["id"] > 0], self._tracks[:0]
        return updates + self._unseen(last, self.timeline.end_s(self._until), "ended", self._until)

    @property
    def _frame_end(self) -> int:
        return (self._frame + 1) * self._frame_pulses

    def _go_to(self, frame: int) -> None:
        self._frame, self._radar = frame, self.timeline.radar_at(min(frame * self._frame_pulses, self._until) - 1)
        self.sweep_s, frame_s = pace_s(self._radar)
        self._same_crossing_s = (self.sweep_s if self._radar.scanning else frame_s) / 2

    def _close_frame(self, anchor: int) -> list[TrackUpdate]:
        end = self._frame_end
        due = bisect_left(self._waiting, end, key=_PULSE)
        visible = self._waiting[: bisect_left(self._waiting, end + self._preview_pulses, key=_PULSE)] if due else []
        del self._waiting[:due]
        self._go_to(self._frame + 1)
        if due > self._most:
            self.shed += due - self._most
            visible = _strongest(visible[:due], self._most) + visible[due:]
        visible[self._most * 2 :] = []  # a flood may begin in the preview

        updates = []
        # Where the scan turns, one frame sees a mover twice.
        for _, group in groupby(sorted(visible, key=_SWEEP), _SWEEP):
            updates += self._absorb(list(group), end, anchor)
        return updates + self._age(self.timeline.end_s(min(end, self._until)), anchor)

    def _absorb(self, detections: list[Detection], end: int, anchor: int) -> list[TrackUpdate]:
        """Gives each detection before pulse `end` to a track, old or new."""
        measurements = self._measure(detections)
        rows, columns, followed = self._associate(measurements)
        due = measurements["pulse"] < end
        kept = due[columns]
        rows, columns = rows[kept], columns[kept]
        self._tracks[rows] = followed[kept]

        due[columns] = False
        if len(unclaimed := np.flatnonzero(due)):
            born = len(self._tracks) + np.arange(len(unclaimed))
            self._tracks = joined([self._tracks, self._start(measurements[unclaimed])])
            rows, columns = np.concatenate([rows, born]), np.concatenate([columns, unclaimed])

        order = np.argsort(columns)
        rows, columns = rows[order], columns[order]
        self._tracks[rows] = seen = self._credit(self._tracks[rows], measurements[columns])
        sources = [detections[column]["id"] for column in columns]
        updates = self._describe_seen(seen, sources)
        for update, source in zip(updates, compress(sources, seen["id"]), strict=True):
            update.update(status="confirmed", detection_id=source, pulse=anchor)
        return updates

    def _measure(self, detections: list[Detection]) -> Measurements:
        measurements = measure(detections, self._radar.blind_speed_mps)
        stray_m = math.radians(STRAY_BEAMWIDTHS * self._radar.beamwidth_deg) * measurements["range_m"]
        measurements["stray_m2"] = stray_m**2
        return measurements

    def _start(self, measurements: Measurements) -> Tracks:
        tracks = np.zeros(len(measurements), self._ROW)
        store(tracks, slice(None), start(measurements))
        return tracks

    def _associate(self, measurements: Measurements) -> tuple[Integers, Integers, Tracks]:
        """The likeliest pairs of track and measurement, and what each track would then be."""
        rows, columns = self._neighbours(measurements)
        gain, followed = np.zeros(len(rows)), []
        for first in range(0, max(len(rows), 1), _PAIRS_AT_ONCE):
            part = slice(first, first + _PAIRS_AT_ONCE)
            tracks, paired = self._tracks[rows[part]], measurements[columns[part]]
            same_crossing = (tracks["sweep"] == paired["sweep"]) & (
                paired["time_s"] - tracks["time_s"] < self._same_crossing_s
            )
            gain[part] = self._follow(tracks, paired) + _LOG_TENTATIVE_ODDS * (tracks["id"] == 0)
            gain[part][same_crossing] = 0
            followed.append(tracks[gain[part] > 0])
        gated = np.flatnonzero(gain > 0)
        best = best_pairs(rows[gated], columns[gated], gain[gated])
        return rows[gated[best]], columns[gated[best]], joined(followed)[best]

    def _follow(self, tracks: Tracks, measurements: Measurements) -> Floats:
        """Moves each track on to its measurement. Gives the log odds of that pair against a new mover."""
        elapsed_s = np.maximum(measurements["time_s"] - tracks["time_s"], 0)
        expected = predict(state_of(tracks), elapsed_s, self._settings.acceleration_mps2)
        state, log_likelihood, distance = correct(expected, measurements)
        store(tracks, slice(None), state)
        return np.where(distance < _GATE_SIGMAS**2, log_likelihood - math.log(BIRTH_DENSITY), -np.inf)

    def _neighbours(self, measurements: Measurements) -> tuple[Integers, Integers]:
        """A coarse gate in range and across it, which spares the filter nearly all pairs."""
        tracks, middle = self._tracks, measurements[len(measurements) // 2]
        span_s = np.abs(measurements["time_s"] - middle["time_s"]).max()
        elapsed_s = np.abs(middle["time_s"] - tracks["time_s"])[:, None]
        mean, covariance = estimate(state_of(tracks))
        sight_m = mean[:, :2] + mean[:, 2:] * elapsed_s - middle["antenna_m"][:2]
        seen_m = measurements["position_m"][:, :2] - middle["antenna_m"][:2]
        range_m, seen_range_m = np.maximum(length(sight_m), 1.0), np.maximum(length(seen_m), 1.0)

        longest_s = elapsed_s + span_s
        manoeuvre_m2 = self._settings.acceleration_mps2**2 * longest_s[:, 0] ** 3 / 3

        def reach_m(axis: Floats, error_m2: float) -> Floats:
            lever = np.hstack([axis, axis * longest_s])
            variance_m2 = np.einsum("ti,tij,tj->t", lever, covariance, lever) + manoeuvre_m2 + error_m2
            return _GATE_SIGMAS * np.sqrt(variance_m2) + length(mean[:, 2:]) * span_s

        along = sight_m / range_m[:, None]
        along_m2, across_m2 = measurements["variance"][:, (ALONG, ACROSS)].max(0)
        across_m2 += middle["stray_m2"] / 2
        along_m, across_m = reach_m(along, along_m2), reach_m(along[:, ::-1] * (1, -1), across_m2)
        radius_m = np.hypot(along_m, across_m)
        near = np.flatnonzero(length(sight_m - sight_m.clip(seen_m.min(0), seen_m.max(0))) < radius_m)
        if not len(near):
            return near, near

        # In dense traffic a gate holds many detections. Only the nearest are tried, so that the cost stays linear.
        blind_speed_mps = middle["blind_speed_mps"]
        speed_reach_mps = _GATE_SIGMAS * self._settings.acceleration_mps2 * math.sqrt(self.sweep_s)
        units = np.repeat([along_m[near].min(), across_m[near].min(), speed_reach_mps], (1, 2, 2))

        def point(sight_m: Floats, range_m: Floats, radial_mps: Floats) -> Floats:
            """The bearing and the Doppler are points on circles, since both wrap."""
            doppler = np.exp(2j * np.pi * radial_mps / blind_speed_mps) * blind_speed_mps / (2 * np.pi)
            bearing_m = sight_m / range_m[:, None] * middle["range_m"]
            return np.column_stack([range_m, bearing_m, doppler.real, doppler.imag]) / units

        rows, columns = nearest_pairs(
            point(sight_m[near], range_m[near], np.vecdot(tracks["sight"][near], mean[near])),
            point(seen_m, seen_range_m, measurements["radial_speed_mps"]),
            _RIVALS,
        )
        rows = near[rows]
        gated = np.abs(range_m[rows] - seen_range_m[columns]) < along_m[rows]
        gated &= length(sight_m[rows] - seen_m[columns]) < radius_m[rows]
        return rows[gated], columns[gated]

    def _credit(self, tracks: Tracks, measurements: Measurements) -> Tracks:
        """Books one detection to each track."""
        settings, doubtful = self._settings, self._at_one_prf_only(tracks, measurements)
        tracks["detections"] += 1
        tracks["sweep"], tracks["up_m"] = measurements["sweep"], measurements["position_m"][:, 2]
        tracks["sight"][:, 2:] = measurements["matrix"][:, RADIAL_SPEED, 2:]
        tracks["bias"] = measurements["bias"]
        tracks["notch_mps"] = np.maximum(measurements["min_speed_mps"], _LEAST_NOTCH_MPS)
        tracks["time_s"] = np.maximum(tracks["time_s"], measurements["time_s"])

        # A long aperture has followed its mover for seconds already, and reports it only once.
        proven = (tracks["detections"] >= settings.confirm_detections) & ~doubtful | measurements["has_velocity"]
        promoted = np.flatnonzero(proven & (tracks["id"] == 0))
        tracks["id"][promoted] = self._confirmed + 1 + np.arange(len(promoted))
        self._confirmed += len(promoted)

        two_crossings_s = TWO_CROSSINGS * self.sweep_s
        coast_s = (settings.coast_sweeps + 0.25) * self.sweep_s
        tracks["coasting"], tracks["overdue_s"] = False, tracks["time_s"] + two_crossings_s
        tracks["end_s"] = tracks["time_s"] + np.where(tracks["id"] > 0, coast_s, two_crossings_s)
        return tracks

    def _at_one_prf_only(self, tracks: Tracks, measurements: Measurements) -> Flags:
        """The tentative tracks that a whole sweep at another PRF has missed, though they were in the clear there.

        An echo from beyond the unambiguous range is like that, since its apparent range changes with the PRF.
        """
        doubtful = np.zeros(len(tracks), bool)
        if len(self.timeline.modes) > 1:
            for row in np.flatnonzero((tracks["id"] == 0) & (tracks["detections"] > 0)):
                seen = measurements[row]
                radial_mps = seen["matrix"][RADIAL_SPEED] @ estimate(state_of(tracks[row : row + 1]))[0][0]
                prf_hz, missed_s = self.timeline.radar_at(seen["pulse"]).prf_hz, 0.0
                for radar, span_s in self._modes_between(tracks["time_s"][row], seen["pulse"]):
                    clear = abs(wrap(radial_mps, radar.blind_speed_mps)) > _CLEAR_NOTCHES * seen["min_speed_mps"]
                    missed_s += span_s * (clear and radar.prf_hz != prf_hz)
                doubtful[row] = missed_s > _WHOLE_SWEEP * self.sweep_s
        return doubtful

    def _modes_between(self, start_s: float, stop: int) -> list[tuple[Radar, float]]:
        """The radar in each mode from a time up to a pulse, and for how long."""
        timeline = self.timeline
        spans = timeline.spans(min(int(timeline.pulse_at(start_s)), stop), stop)
        return [(radar := mode.of(timeline.header), radar.clock.seconds(end - start)) for start, end, mode in spans]

    def _age(self, now_s: float, anchor: int) -> list[TrackUpdate]:
        """Ends the tracks whose time is up, and says once a sweep where the other overdue ones should be."""
        tracks = self._tracks
        overdue = (tracks["overdue_s"] <= now_s) & (tracks["id"] > 0)
        if overdue.any():
            self._explain_silence(np.flatnonzero(overdue), now_s)
        over = tracks["end_s"] <= now_s
        if not (overdue.any() or over.any()):
            return []
        tracks["coasting"][overdue], tracks["overdue_s"][overdue] = True, now_s + self.sweep_s
        self._tracks = tracks[~over]
        coasting, ended = tracks[overdue & ~over], tracks[over & (tracks["id"] > 0)]
        return self._unseen(coasting, now_s, "coasting", anchor) + self._unseen(ended, now_s, "ended", anchor)

    def _explain_silence(self, rows: Integers, now_s: float) -> None:
        """Where the clutter notch best explains a track's silence, slows the track into it and waits longer."""
        if not len(rows := rows[~self._tracks["coasting"][rows]]):
            return
        tracks, silent = self._tracks, self._tracks[rows]
        expected = predict(state_of(silent), now_s - silent["time_s"], self._settings.acceleration_mps2)
        # Only the notch about zero hides a mover from several PRFs.
        modes = self._modes_between(
            now_s - TWO_CROSSINGS * self.sweep_s, min(self._frame * self._frame_pulses, self._until)
        )
        blind_speed_mps = self._radar.blind_speed_mps
        if any(radar.blind_speed_mps != blind_speed_mps for radar, _ in modes):
            blind_speed_mps = LIGHT_SPEED_MPS
        state, chance = hide(expected, silent["sight"], silent["notch_mps"], blind_speed_mps)
        hidden = chance > SILENCE_CHANCE
        rows = rows[hidden]
        store(tracks, rows, state.of(hidden))
        tracks["end_s"][rows] = np.maximum(silent["end_s"], silent["time_s"] + self._settings.notch_coast_s)[hidden]
        tracks["time_s"][rows] = now_s

    def _unseen(self, tracks: Tracks, now_s: float, status: str, anchor: int) -> list[TrackUpdate]:
        if not len(tracks):
            return []
        updates = self._describe_unseen(tracks, np.maximum(now_s, tracks["time_s"]))
        for update in updates:
            lost = status == "coasting" and update["position_sigma_m"] > self._settings.lost_sigma_m
            update.update(status="lost" if lost else status, detection_id=None, pulse=anchor)
        return updates

    def _describe_seen(self, tracks: Tracks, sources: list[str]) -> list[TrackUpdate]:
        """Those of the tracks that are public. `sources` are the ids of the detections that they have just had."""
        public = tracks[tracks["id"] > 0]
        return describe(public, *with_bias(public, state_of(public)), public["time_s"], self._radar)

    def _describe_unseen(self, tracks: Tracks, time_s: Floats) -> list[TrackUpdate]:
        return describe(tracks, *self._predict(tracks, time_s), time_s, self._radar)

    def _predict(self, tracks: Tracks, time_s: Floats) -> tuple[Floats, Floats]:
        return with_bias(tracks, predict(state_of(tracks), time_s - tracks["time_s"], self._settings.acceleration_mps2))


def pace_s(radar: Radar) -> tuple[float, float]:
    """The usual time between two looks at a mover, and the length of a frame."""
    if not radar.scanning:
        return STARE_REPORT_S, min(_STARE_FRAME_S, radar.clock.seconds(radar.burst_pulses or math.inf))
    sweep_s = max(2 * radar.scan_half_width_deg, radar.beamwidth_deg) / radar.scan_rate_deg_s
    return sweep_s, min(_FRAME_S, sweep_s / 4)


def _strongest(detections: list[Detection], count: int) -> list[Detection]:
    order = np.argsort([-each["snr_db"] for each in detections], kind="stable")
    return [detections[index] for index in np.sort(order[:count])]
