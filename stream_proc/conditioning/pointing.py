"""Pointing calibration: the antenna's mounting offset and the delay of its logged bearing, fitted to the clutter.

    true bearing at t = logged bearing at (t + delay) + offset

The delay's error changes sign with the sweep, so the two are told apart only once the scan has turned back.
The fit is recursive. Its sums outlive a segment, and the sink keeps copies of them from which a replay goes on.
"""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from stream_proc.arrays import Floats
from stream_proc.conditioning.centroid import Centroid
from stream_proc.context import Context
from stream_proc.messages import Repairs
from stream_proc.settings.conditioning import LONGEST_DELAY_S

# The prior: each fault is there one time in twenty, and is then about this large. So a correction is made only
# from about 3.5 standard errors on, and a sound log is left alone.
_FAULT_ODDS = 0.05
_OFFSET_SIGMA_DEG, _DELAY_SIGMA_S = 1.0, 0.03
_HYPOTHESES = (0, 0), (1, 0), (0, 1), (1, 1)  # which of the two faults are there
_OUTLIER_SIGMAS = 3.0  # a centroid this far from the fit has half its weight: a coast, or a shower
_LEAST_BEAMS, _LEAST_S = 3.0, 1.25  # of clutter. What comes and goes sooner may be a convoy on dark water
_GROUP_BEAMS = 2.0
_PRIOR_GROUPS = 2.0  # the scatter of single centroids counts as much as that of this many groups
_MOST_DOUBT_BEAMWIDTHS = 0.1  # from the velocity's; a slower platform's clutter says nothing of use
_MEMORY_SWEEPS, _LEAST_MEMORY_S = 2, 4.0  # two sweeps show the centroid in both directions
_DRIFT_DEG2_PER_S = 1e-4  # a heading that nothing checks wanders by a quarter of a degree in ten minutes
_COPY_EVERY_S = 0.5

UNCHECKED = (
    "the clutter has not shown where the antenna points (as in a hover, or over calm water), so until "
    "it does the error bars take the logged bearing as exact; give its accuracy as pointing.sigma_deg"
)


class Calibration(NamedTuple):
    offset_deg: float
    delay_s: float
    sigma_deg: float = 0.0  # of the corrected bearing
    found: bool = False  # whether the fit has replaced the settings


@dataclass
class _Sums:
    """Each centroid is a vector z = (1, rate, error), in which both faults have a prior of 1, with a weight w."""

    pulse: int = 0  # the blocks before this one have been taken in
    tried_s: float = 0.0  # the time for which the clutter was listened to,
    heard_s: float = 0.0  # and heard
    beams: float = 0.0  # of fresh ground
    trusted: bool = False  # there has been enough clutter to hold on to
    latest_s: float = 0.0  # this and the next are of the last centroid
    rate: float = 0.0
    count: float = 0.0  # of independent centroids
    deg_per_mps: float = 0.0  # this and the next are summed with w
    height_deg: float = 0.0
    moments: Floats = field(default_factory=lambda: np.zeros((3, 3)))  # of w z z
    group: Floats = field(default_factory=lambda: np.zeros(3))  # of w z, over the last `group_beams`
    group_beams: float = 0.0
    groups: float = 0.0  # how many came before it,
    group_moments: Floats = field(default_factory=lambda: np.zeros((3, 3)))  # and the moments of their means

    def fade(self, share: float) -> None:
        for name in ("count", "deg_per_mps", "height_deg", "moments", "group", "groups", "group_moments"):
            self.__dict__[name] *= share


class PointingCalibrator:
    """Old centroids fade only as new ones come. While none do, the estimate is held and its doubt grows."""

    def __init__(self, context: Context) -> None:
        self._context, self._settings = context, context.settings.pointing
        self._memory_s = max(_MEMORY_SWEEPS * context.header.sweep_s, _LEAST_MEMORY_S)
        self._sums = _Sums()
        for key, value in (context.calibration or {}).items():
            setattr(self._sums, key, np.array(value) if isinstance(value, list) else value)
        self._fitted = self.calibration = self._fit()
        self._logged_deg = np.empty(0)  # the latest, for a log that runs early
        self._kept_pulses = math.ceil(context.radar.clock.pulses(LONGEST_DELAY_S))

    def state(self) -> dict[str, Any]:
        """Plain data for `Context.calibration`."""
        return {key: each.tolist() if isinstance(each, np.ndarray) else each for key, each in vars(self._sums).items()}

    @property
    def unchecked(self) -> bool:
        """Whether a scanning beam's log is taken as exact, since the clutter has said nothing yet."""
        silent = self._sums.tried_s > _LEAST_S and not self._sums.heard_s
        return silent and self._context.radar.scanning and not self._settings.sigma_deg

    def __call__(self, logged_deg: Floats, due: tuple[Centroid | None, int] | None, found: Repairs) -> Floats:
        """One block's true bearings; `calibration` then has their error. `due` is as `Centroids` gives it."""
        context, before = self._context, self._fitted
        start_s, stop_s = context.time_s(found.pulse), context.time_s(found.stop)
        if found.pulse >= self._sums.pulse:  # a replay starts earlier than the sums that it is given
            self._sums.pulse = found.pulse
            if found.pulse == context.mode.first_pulse or start_s // _COPY_EVERY_S != stop_s // _COPY_EVERY_S:
                found.calibration.update(self.state())
            if due:
                centroid, blocks = due
                most_deg = _MOST_DOUBT_BEAMWIDTHS * context.radar.beamwidth_deg
                found.centroid.extend([stop_s, blocks * (stop_s - start_s)])
                useful = centroid and centroid.deg_per_mps * self._settings.velocity_sigma_mps < most_deg
                if centroid and useful and math.isfinite(sum(centroid)):
                    found.centroid.extend(map(float, centroid._replace(fresh=min(blocks * centroid.fresh, 1.0))))
            self.add(found)
        self.calibration = now = self._fitted
        if self._sums.trusted:
            drift_deg2 = _DRIFT_DEG2_PER_S * max(stop_s - self._sums.latest_s, 0)
            self.calibration = Calibration(*now[:2], (now.sigma_deg**2 + drift_deg2) ** 0.5, now.found)
        return self._corrected(logged_deg, before, self.calibration)

    def add(self, block: Repairs) -> None:
        """Take in what was measured in the next block."""
        sums = self._sums
        sums.pulse = block.stop
        if not block.centroid:
            return
        time_s, span_s, *measured = block.centroid
        if measured or not sums.trusted:
            sums.fade(kept := math.exp(-span_s / self._memory_s))
            sums.tried_s, sums.heard_s, sums.beams = (
                kept * sums.tried_s + span_s,
                kept * sums.heard_s,
                kept * sums.beams,
            )
            if measured:
                self._take(Centroid(*measured), time_s, span_s)
            self._fitted = self._fit()

    def _take(self, centroid: Centroid, time_s: float, span_s: float) -> None:
        sums, given = self._sums, self._settings
        drift = _DRIFT_DEG2_PER_S * max(time_s - span_s - sums.latest_s, 0) / _OFFSET_SIGMA_DEG**2
        sums.fade(1 / (1 + drift * sums.moments.item(0)))
        rate = centroid.rate_deg_s * _DELAY_SIGMA_S / _OFFSET_SIGMA_DEG
        error = (centroid.error_deg - given.offset_deg - given.delay_s * centroid.rate_deg_s) / _OFFSET_SIGMA_DEG
        variance, expected = (centroid.sigma_deg / _OFFSET_SIGMA_DEG) ** 2, _solve(sums.moments.tolist(), 1, 1, rate)
        trust = 1 / (1 + (error - expected.error) ** 2 / (variance + expected.variance) / _OUTLIER_SIGMAS**2)
        share = trust * min(max(2 * centroid.fresh, span_s / self._memory_s), 1)
        if sums.group_beams >= _GROUP_BEAMS:
            sums.group_moments += sums.group[:, None] * sums.group / (sums.group[0] + 1e-30)
            sums.group, sums.group_beams, sums.groups = np.zeros(3), 0.0, sums.groups + 1
        z, weight = np.array([1, rate, error]), share / variance
        sums.moments += weight * z[:, None] * z
        sums.group += weight * z
        sums.count, sums.deg_per_mps = sums.count + share, sums.deg_per_mps + weight * centroid.deg_per_mps
        sums.height_deg += weight * centroid.height_deg
        sums.beams, sums.group_beams = sums.beams + centroid.fresh, sums.group_beams + centroid.fresh
        sums.heard_s, sums.latest_s, sums.rate = sums.heard_s + span_s, time_s, rate
        sums.trusted |= sums.beams > _LEAST_BEAMS or sums.heard_s > max(_LEAST_S, sums.tried_s / 2)

    def _fit(self) -> Calibration:
        """The likeliest hypothesis gives the correction. All four give its error, each by its probability."""
        sums, given = self._sums, self._settings
        if not (sums.trusted or 2 * sums.heard_s > sums.tried_s):
            return Calibration(given.offset_deg, given.delay_s, given.sigma_deg)
        # Ground may be rougher than each centroid's own error says, or smoother: bright ground pulls one way as it
        # enters the beam, and back as it leaves. The misfit of the mean over a few beamwidths shows which.
        rough = _solve(sums.moments.tolist(), 1, 1, sums.rate)
        residual = np.array([-rough.offset, -rough.delay, 1])
        prior = _PRIOR_GROUPS * max(residual @ sums.moments @ residual / sums.count, 1)
        misfit = residual @ sums.group_moments @ residual + (residual @ sums.group) ** 2 / sums.group[0]
        count = min(sums.count, 1)  # however little the beam moves, it has made one measurement
        moments = (sums.moments * ((max(sums.groups - 1, 0) + _PRIOR_GROUPS) / (misfit + prior * count))).tolist()

        # An error of the velocity, or off broadside of the ground's height, looks exactly like an offset.
        doubt = (given.velocity_sigma_mps * sums.deg_per_mps) ** 2 + sums.height_deg**2
        doubt /= (sums.moments.item(0) * _OFFSET_SIGMA_DEG) ** 2
        fits = [_solve(moments, askew + doubt, late, sums.rate * late) for askew, late in _HYPOTHESES]
        log_odds = [
            fit.log_odds + math.log(_FAULT_ODDS) * sum(each) for fit, each in zip(fits, _HYPOTHESES, strict=True)
        ]
        best = log_odds.index(max(log_odds))
        offset, delay = fits[best].offset * _HYPOTHESES[best][0], fits[best].delay
        total = variance = 0.0
        for fit, (askew, _), odds in zip(fits, _HYPOTHESES, log_odds, strict=True):
            chance, other = math.exp(odds - log_odds[best]), fit.offset * askew + fit.delay * sums.rate
            own = fit.variance + doubt if askew else fit.delay_variance * sums.rate**2
            total, variance = total + chance, variance + chance * (own + (other - offset - delay * sums.rate) ** 2)
        delay_s = min(max(given.delay_s + delay * _DELAY_SIGMA_S, -LONGEST_DELAY_S), LONGEST_DELAY_S)
        sigma_deg = _OFFSET_SIGMA_DEG * math.sqrt(variance / total)
        return Calibration(given.offset_deg + offset * _OFFSET_SIGMA_DEG, delay_s, sigma_deg, bool(best))

    def _corrected(self, latest_deg: Floats, before: Calibration, now: Calibration) -> Floats:
        logged_deg = np.concatenate([self._logged_deg, latest_deg])
        self._logged_deg = logged_deg[-self._kept_pulses :]
        if now[:2] == before[:2] == (0, 0):
            return latest_deg
        clock, count = self._context.radar.clock, len(latest_deg)
        # A new estimate comes in gradually, since a jump in bearing would bend the crossings under way.
        share = np.arange(1, count + 1) / count
        offset_deg, delay_s = (old + share * (new - old) for old, new in zip(before[:2], now[:2], strict=True))
        rows = len(logged_deg) - count + np.arange(count) + clock.pulses(delay_s)
        return (_extended(np.unwrap(logged_deg, period=360), rows, count // 2) + offset_deg) % 360


class _Solution(NamedTuple):
    offset: float
    delay: float
    delay_variance: float
    error: float  # this and its variance are at one rate
    variance: float
    log_odds: float  # against there being no fault


def _solve(moments: list[list[float]], offset_prior: float, delay_prior: float, rate: float) -> _Solution:
    """Least squares for the two faults, given the prior variance of each."""
    (a, b, u), (_, c, v), _ = moments
    scale = (1 + a * offset_prior) * (1 + c * delay_prior) - b * b * offset_prior * delay_prior
    oo, dd = offset_prior * (1 + c * delay_prior) / scale, delay_prior * (1 + a * offset_prior) / scale
    od = -b * offset_prior * delay_prior / scale
    offset, delay = oo * u + od * v, od * u + dd * v
    log_odds = (offset * u + delay * v - math.log(scale)) / 2
    return _Solution(offset, delay, dd, offset + delay * rate, oo + 2 * od * rate + dd * rate**2, log_odds)


def _extended(values: Floats, rows: Floats, arm: int) -> Floats:
    """Interpolated; beyond either end, continued at the rate of the last `arm` rows."""
    last = len(values) - 1
    arm = max(min(arm, last), 1)
    first_rate, last_rate = (values[min(arm, last)] - values[0]) / arm, (values[-1] - values[max(last - arm, 0)]) / arm
    beyond = first_rate * np.minimum(rows, 0) + last_rate * np.maximum(rows - last, 0)
    return np.interp(rows, np.arange(len(values)), values) + beyond
