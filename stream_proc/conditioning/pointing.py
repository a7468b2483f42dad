"""Pointing calibration: the antenna's mounting offset and the delay of its logged bearing, fitted to the clutter.

    true bearing at t = logged bearing at (t + delay) + offset

The delay's error changes sign with the sweep, so the two are told apart only once the scan has turned back.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from stream_proc.arrays import Floats
from stream_proc.conditioning.centroid import Centroid
from stream_proc.radar.header import Radar
from stream_proc.radar.navigation import Navigation
from stream_proc.settings.conditioning import LONGEST_DELAY_S, PointingSettings

# The prior: each fault is there one time in twenty, and is then about this large. So a correction is made only
# from about 3.5 standard errors on, and a sound log is left alone.
_FAULT_ODDS = 0.05
_FAULT_SIGMAS = np.array([1.0, 0.03])  # degrees, seconds
_HYPOTHESES = np.array([[0, 0], [1, 0], [0, 1], [1, 1]])  # which of the two faults are there
_OUTLIER_SIGMAS = 3.0  # a centroid this far from the fit has half its weight: a coast, or a shower
_LEAST_BEAMS = 3.0
_GROUP_BEAMS = 2.0
_PRIOR_GROUPS = 2.0  # the scatter of single centroids counts as much as that of this many groups
_MOST_DOUBT_BEAMWIDTHS = 0.1  # from the velocity's; a slower platform's clutter says nothing of use


UNCHECKED = (
    "the clutter cannot check the antenna's pointing (as in a hover, or over water), so the error bars take the logged "
    "bearing as exact; give its accuracy as pointing.sigma_deg"
)


class Calibration(NamedTuple):
    offset_deg: float
    delay_s: float
    sigma_deg: float = 0.0  # of the corrected bearing
    found: bool = False  # whether the fit has replaced the settings


class PointingCalibrator:
    def __init__(self, radar: Radar, settings: PointingSettings, blocks: int) -> None:
        self._radar, self._settings, self._blocks = radar, settings, blocks
        self._centroids: deque[Centroid | None] = deque(maxlen=blocks)
        self._heard: deque[bool] = deque(maxlen=blocks)
        self._logged_deg = np.empty(0)  # the latest, for a log that runs early
        self._previous: Calibration | None = None
        self.calibration = Calibration(settings.offset_deg, settings.delay_s, settings.sigma_deg)

    def add(self, centroid: Centroid | None, blocks: int) -> None:
        """Take in the centroid, if there was one, that stands for the last few `blocks`."""
        settings, most_deg = self._settings, _MOST_DOUBT_BEAMWIDTHS * self._radar.beamwidth_deg
        useful = centroid and centroid.deg_per_mps * settings.velocity_sigma_mps < most_deg
        self._centroids.extend([None] * blocks)
        self._heard.extend([bool(useful)] * blocks)
        if centroid and useful:
            self._centroids[-1] = centroid._replace(fresh=min(blocks * centroid.fresh, 1.0))
        given = Calibration(settings.offset_deg, settings.delay_s, settings.sigma_deg)
        centroids = [each for each in self._centroids if each]
        # Ground goes on from beam to beam. What comes and goes within one may be a convoy on dark water.
        lasting = 2 * sum(self._heard) > len(self._heard) or sum(each.fresh for each in centroids) > _LEAST_BEAMS
        self.calibration = _fit(centroids, given, settings.velocity_sigma_mps) if centroids and lasting else given

    @property
    def unchecked(self) -> bool:
        """Whether a scanning beam's log is taken as exact, since the clutter has said nothing for half the memory."""
        silent = 2 * len(self._heard) >= self._blocks and not any(self._heard)
        return silent and self._radar.scanning and not self._settings.sigma_deg

    def correct(self, navigation: Navigation) -> Navigation:
        """The next block's navigation, with true bearings and their standard error."""
        now, before, self._previous = self.calibration, self._previous or self.calibration, self.calibration
        clock, count = self._radar.clock, len(navigation)
        kept = math.ceil(clock.pulses(LONGEST_DELAY_S))
        logged_deg = np.concatenate([self._logged_deg, navigation.bearing_deg])
        self._logged_deg = logged_deg[-kept:]
        if not any((*now[:2], *before[:2])):
            return navigation.with_columns(pointing_sigma_deg=now.sigma_deg)
        # A new estimate comes in gradually, since a jump in bearing would bend the crossings under way.
        share = np.arange(1, count + 1) / count
        offset_deg, delay_s = (old + share * (new - old) for old, new in zip(before[:2], now[:2], strict=True))
        rows = len(logged_deg) - count + np.arange(count) + clock.pulses(delay_s)
        bearing_deg = (_extended(np.unwrap(logged_deg, period=360), rows, count // 2) + offset_deg) % 360
        return navigation.with_columns(antenna_bearing_deg=bearing_deg, pointing_sigma_deg=now.sigma_deg)


def _extended(values: Floats, rows: Floats, arm: int) -> Floats:
    """Interpolated; beyond either end, continued at the rate of the last `arm` rows."""
    last = len(values) - 1
    arm = max(min(arm, last), 1)
    first_rate, last_rate = (values[min(arm, last)] - values[0]) / arm, (values[-1] - values[max(last - arm, 0)]) / arm
    beyond = first_rate * np.minimum(rows, 0) + last_rate * np.maximum(rows - last, 0)
    return np.interp(rows, np.arange(len(values)), values) + beyond


def _fit(centroids: list[Centroid], given: Calibration, velocity_sigma_mps: float) -> Calibration:
    """The likeliest hypothesis gives the correction. All four give its error, each by its probability."""
    error_deg, sigma_deg, rate_deg_s, fresh, deg_per_mps = np.array(centroids).T
    design = np.column_stack([np.ones(len(centroids)), rate_deg_s]) * _FAULT_SIGMAS  # so that both priors are 1
    error_deg = error_deg - given.offset_deg - given.delay_s * rate_deg_s
    shares = np.clip(2 * fresh, 1 / len(centroids), 1)  # however little the beam moves, it has made one measurement

    weights = shares / sigma_deg**2
    for _ in range(2):
        rough = np.linalg.solve((design.T * weights) @ design + np.eye(2), (design.T * weights) @ error_deg)
        misfit = np.square((error_deg - design @ rough) / sigma_deg)
        trust = 1 / (1 + misfit / _OUTLIER_SIGMAS**2)
        weights = trust * shares / sigma_deg**2
    # Ground may be rougher than each centroid's own error says, or smoother: bright ground pulls one way as it enters
    # the beam, and back as it leaves. The misfit of the mean over a few beamwidths shows which.
    groups = (np.cumsum(fresh[::-1]) // _GROUP_BEAMS).astype(int)[::-1]
    pulls, totals = np.bincount(groups, weights * (error_deg - design @ rough)), np.bincount(groups, weights)
    prior = _PRIOR_GROUPS * max(np.average(misfit, weights=trust * shares), 1)
    weights /= ((np.square(pulls) / (totals + 1e-30)).sum() + prior) / (max(len(totals) - 2, 0) + _PRIOR_GROUPS)

    # A velocity error across the track looks exactly like an offset, under every hypothesis.
    doubt = np.array([(velocity_sigma_mps * np.average(deg_per_mps, weights=weights) / _FAULT_SIGMAS[0]) ** 2, 0])
    priors = _HYPOTHESES + doubt + 1e-12
    information, pull = (design.T * weights) @ design, (design.T * weights) @ error_deg
    covariances = np.linalg.inv(information + np.eye(2) / priors[:, None])
    means = covariances @ pull
    log_odds = (means @ pull + np.log(np.linalg.det(covariances) / priors.prod(axis=1))) / 2
    log_odds += math.log(_FAULT_ODDS) * _HYPOTHESES.sum(axis=1)
    chances, best = np.exp(log_odds - np.logaddexp.reduce(log_odds)), log_odds.argmax()

    now = design[-1] * _HYPOTHESES  # what each hypothesis makes of the bearing at the latest rate
    corrections = (now * means).sum(axis=1)
    variances = np.einsum("hi,hij,hj->h", now, covariances, now) + now[:, 0] ** 2 * doubt[0]
    sigma = math.sqrt(chances @ (variances + np.square(corrections - corrections[best])))
    offset_deg, delay_s = (given[:2] + means[best] * _HYPOTHESES[best] * _FAULT_SIGMAS).tolist()
    return Calibration(offset_deg, min(max(delay_s, -LONGEST_DELAY_S), LONGEST_DELAY_S), sigma, bool(best))
