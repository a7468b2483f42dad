"""From the measurements of several probes to findings: the mistakes that real data sets ship with."""

from collections import Counter, deque

import numpy as np

from stream_proc.context import Context
from stream_proc.inspection.echoes import Doppler, Echoes, EchoMeter
from stream_proc.inspection.finding import Finding
from stream_proc.inspection.probe import Probe
from stream_proc.inspection.values import (
    Values,
    check_clipping,
    check_datatype,
    check_period,
    check_samples,
    measure_values,
    turns_fix,
)
from stream_proc.radar.design import second_trip_warning
from stream_proc.radar.geometry import flat_plane_error_m, wrap

PROBES = 8  # judged together

_LEAST_COHERENCE = 0.2  # from pulse to pulse; below it there is too little ground echo to find its Doppler
_DOPPLER_TOLERANCE = 0.25  # of the clutter's width; uneven ground moves its centroid by up to half of this
_LEAST_TOLERANCE_MPS = 0.5  # for the log's velocity, the wind in the trees and the ground's height
_CLEARLY_SHARPER, _FOCUS_SIGMAS = 0.1, 3.5  # a natural logarithm, and deviations of speckle on top of it
_MOST_ASKEW_BEAMWIDTHS = 1.0  # up to here the pointing calibration corrects an antenna
_MOST_MISPLACED_M, _MOST_MISPLACED_CELLS = 5.0, 2.0  # by the flat plane; the larger holds

_SWAP, _CENTROID, _CHIRP = "I and Q", "Doppler centroid", "Chirp sign"


class Diagnosis:
    """Measures each probe as it comes, and judges the latest `PROBES` of them."""

    def __init__(self, context: Context) -> None:
        self._radar, self._calibrates = context.radar, context.settings.pointing.calibrate
        self._measure_echoes = EchoMeter(context)
        self._values: deque[Values] = deque(maxlen=PROBES)
        self._echoes: deque[Echoes] = deque(maxlen=PROBES)
        # A simulator's ground is the plane itself.
        self._flat = context.terrain is None and context.radar.located and not context.radar.simulated
        self._doubts = (
            [Finding("Terrain", "warning", text) for text in context.terrain.notices] if context.terrain else []
        )
        second_trip = second_trip_warning(context.radar)
        self._design = [Finding("Second trip", "warning", second_trip)] if second_trip else []
        self._misplaced_m: deque[float] = deque(maxlen=PROBES)

    def add(self, probe: Probe) -> None:
        """Take in a probe of at least one pulse."""
        with np.errstate(all="ignore"):  # misread samples can be anything
            self._values.append(measure_values(probe))
            self._echoes.append(self._measure_echoes(probe))
        log = probe.navigation
        self._misplaced_m.append(flat_plane_error_m(log.position_m, log.bearing_deg, log.reference_range_m).max())

    def findings(self) -> list[Finding]:
        """One for each check."""
        return self._check_samples() + ([self._check_plane()] if self._flat else self._doubts) + self._design

    def _check_plane(self) -> Finding:
        error_m = max(self._misplaced_m)
        if error_m <= max(_MOST_MISPLACED_M, _MOST_MISPLACED_CELLS * self._radar.range_resolution_m):
            return Finding("Flat plane", "ok", "the Earth's curve hardly matters here", f"{error_m:.1f} m")
        text = (
            "the scene is so far from the origin that the Earth's curve misplaces its echoes; "
            "set terrain.height_m to the ground's height, or give terrain.file"
        )
        return Finding("Flat plane", "warning", text, f"by {error_m:.0f} m")

    def _check_samples(self) -> list[Finding]:
        """A fault that spoils the later checks is the only warning, since it is the one to fix."""
        values, later = self._values, (_SWAP, _CENTROID, _CHIRP)
        datatype, period = check_datatype(values), check_period(values, self._radar.samples_per_pulse)
        if datatype.verdict == "warning":
            return [datatype, *_unknown("it needs the right datatype", "Samples", "Clipping", period.subject, *later)]
        found = [datatype, check_samples(values), check_clipping(values), period]
        if period.verdict == "warning":
            return found + _unknown("it needs the right pulse length", *later)
        turns, count = Counter(each.transmitters for each in self._echoes).most_common(1)[0]
        if turns > 1 and count > len(self._echoes) / 2:
            text = f"the echoes repeat every {turns} pulses, so fixed things will seem to move; {turns_fix(turns)}"
            return [*found, Finding("Transmitters", "warning", text), *_unknown("it needs one transmitter", *later)]
        return found + self._check_signs()

    def _check_signs(self) -> list[Finding]:
        focus = self._focus()
        swapped, swap, centroid = self._check_doppler(focus)
        if centroid.verdict == "warning" and self._radar.dechirps:
            return [swap, centroid, *_unknown("it shows in the range walk, which needs the right Doppler", _CHIRP)]
        if self._radar.real_samples and self._radar.receiver == "fmcw" and not self._radar.intermediate_hz:
            # A real beat is its own conjugate, so only the sign of the sweep can mirror its Doppler.
            chirp = self._wrong_chirp("") if swapped else swap._replace(subject=_CHIRP)
            return [Finding(_SWAP, "ok", "real samples have neither"), centroid, chirp]
        if not focus:
            return [swap, centroid, *_unknown("these echoes do not tell one sign from the other", _CHIRP)]
        if (focus < 0) == bool(swapped):
            return [swap, centroid, Finding(_CHIRP, "ok", "it focuses the echoes better than the other sign")]
        doubt = f"; or, if I and Q are swapped, {self._swap_fix}" if swapped is None else ""
        return [swap, centroid, self._wrong_chirp(doubt)]

    def _focus(self) -> int:
        """1 if the header's chirp clearly fits, -1 if its mirror image does, and 0 if the probes cannot tell."""
        gains = [each.focus for each in self._echoes if each.focus is not None]
        if len(gains) < len(self._echoes) / 3:
            return 0
        gain = np.median(gains)  # one bright mover can sway a probe, but not most of them
        clear = _CLEARLY_SHARPER + _FOCUS_SIGMAS * self._measure_echoes.focus_sigma / np.sqrt(len(gains))
        return int(np.sign(gain)) if abs(gain) > clear else 0

    @property
    def _swap_fix(self) -> str:
        return f"set conjugate to {str(not self._radar.conjugate).lower()}"

    def _wrong_chirp(self, doubt: str) -> Finding:
        rate = self._radar.chirp_rate_hz_per_s
        fix = (
            "check that the replica is not conjugated"
            if self._radar.replica
            else f"make chirp_rate_hz_per_s {-rate:.6g}"
        )
        return Finding(_CHIRP, "warning", f"the echoes fit a chirp of the other sign; {fix}{doubt}")

    def _check_doppler(self, focus: int) -> tuple[bool | None, Finding, Finding]:
        """Whether I and Q are swapped, or None if there is no telling; and the two findings."""
        radar = self._radar
        seen = [each.doppler for each in self._echoes if each.doppler]
        seen = [each for each in seen if each.coherence > _LEAST_COHERENCE and each.width_hz < radar.prf_hz / 2]
        if len(seen) <= len(self._echoes) / 2:
            faint = "the ground's echo is too faint, or fills too much of the PRF, to show its Doppler"
            swap, centroid = _unknown(
                "a fixed radar's ground has no Doppler" if radar.fixed else faint, _SWAP, _CENTROID
            )
            return None, swap, centroid

        askew_deg, mirror_deg = self._askew_deg(seen, swapped=False), self._askew_deg(seen, swapped=True)
        # A mirror image with an offset fits a third of all Dopplers by chance, so then the chirp must agree.
        if askew_deg != 0 and mirror_deg is not None and (focus < 0 or (askew_deg is None and mirror_deg == 0)):
            # A scan that is logged late can be mirrored too. Only a pulse's own chirp tells that from a swap.
            if radar.scanning and (radar.dechirps or focus >= 0):
                text = (
                    "the ground's Doppler is mirrored; check the log's timing (GPS time is 18 s ahead of UTC) and the "
                    "sense of its antenna angles; only if both are right, I and Q are swapped, and conjugate must be "
                    + str(not radar.conjugate).lower()
                )
                swap = Finding(_SWAP, "unknown", "a swap and a late log look alike")
                return None, swap, Finding(_CENTROID, "warning", text)
            text = f"I and Q look swapped, since the ground's Doppler is mirrored; {self._swap_fix}"
            return True, Finding(_SWAP, "warning", text), self._centroid(mirror_deg)
        if askew_deg is None:
            text = (
                "the ground's Doppler is not where the navigation puts it; check the antenna's bearing (clockwise "
                "from north), pointing.offset_deg, the log's timing, prf_hz and the carrier"
            )
            measured = f"typically {np.median([abs(each.errors_hz[0]) for each in seen]):.0f} Hz off"
            swap = Finding(_SWAP, "unknown", "the Doppler is wrong either way")
            return None, swap, Finding(_CENTROID, "warning", text, measured)
        if mirror_deg is None or (mirror_deg and not askew_deg):
            swap = Finding(_SWAP, "ok", "the ground's Doppler has the sign that the navigation gives")
            return False, swap, self._centroid(askew_deg)
        swap = Finding(_SWAP, "unknown", "the ground's Doppler is near its own mirror image, as at broadside")
        return None, swap, self._centroid(askew_deg)

    def _askew_deg(self, seen: list[Doppler], swapped: bool) -> float | None:
        """The offset of the antenna that explains the Doppler: 0 if none is needed, and None if none would do."""
        radar = self._radar
        rows = [(each.errors_hz[swapped], max(each.width_hz, each.swath_hz), each.hz_per_deg) for each in seen]
        error_hz, width_hz, hz_per_deg = np.array(rows).T
        tolerance_hz = np.maximum(_DOPPLER_TOLERANCE * width_hz, 2 * _LEAST_TOLERANCE_MPS / radar.wavelength_m)
        offsets_deg = radar.beamwidth_deg * _MOST_ASKEW_BEAMWIDTHS * np.arange(-50, 51) / 50
        misfit = np.median(
            np.abs(wrap(error_hz - np.outer(offsets_deg, hz_per_deg), radar.prf_hz)) / tolerance_hz, axis=1
        )
        if misfit[len(misfit) // 2] < 1:
            return 0.0
        return float(offsets_deg[misfit.argmin()]) if misfit.min() < 1 else None

    def _centroid(self, askew_deg: float) -> Finding:
        if not askew_deg:
            return Finding(_CENTROID, "ok", "it is where the navigation puts it")
        measured = f"by about {askew_deg:+.2g} deg"
        if self._calibrates:
            return Finding(_CENTROID, "note", "the antenna points off its logged bearing, which is corrected", measured)
        text = "the antenna points off its logged bearing; add that to pointing.offset_deg, or set pointing.calibrate"
        return Finding(_CENTROID, "warning", text, measured)


def _unknown(reason: str, *subjects: str) -> list[Finding]:
    return [Finding(subject, "unknown", reason) for subject in subjects]
