"""The range at which a car is found: the simulator's radar equation, and a model of our detectors."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import chndtr, gammainccinv

from sim_radar.budget import FOUND_SHARE, detection_range_m, faded_rcs_dbsm, pulse_snr_db
from sim_radar.rcs import Vehicle
from sim_radar.scenario import Scenario
from sim_radar.scene.world import World
from stream_proc.arrays import Floats
from stream_proc.cli.plan.figures import SUBAPERTURES
from stream_proc.cli.report import Rows
from stream_proc.radar.dwell import Dwell, single_cpi_pulses
from stream_proc.radar.range_grid import RangeGrid
from stream_proc.settings import Settings

# What each first pass loses against a matched filter of the whole dwell, by tapers, straddling and summing powers.
# `python -m benchmarks.vehicles` checks them.
_SEARCH_LOSS_DB = {"subaperture": 3.9, "backprojection": 5.0, "stap": 4.2}
_SINGLE_CPI_LOSS_DB = 3.9
_LOCATE_LOSS_DB = 1.0  # the range taper's, at the default sidelobe level
_HORIZON_M_PER_ROOT_M = 4120.0  # on an Earth of 4/3 its radius


@dataclass(frozen=True)
class Sensitivity:
    """How a detector responds to a steady point in noise.

    Attributes:
        gain_db: From the SNR of one compressed pulse in the boresight to that of the dwell, in the channels used.
        tests: That a report must pass. Each has a loss in dB, a threshold over the noise of one channel, and the
            number of channels whose powers it sums.
    """

    gain_db: float
    tests: list[tuple[float, float, int]]

    @classmethod
    def of(cls, world: World, method: str, settings: Settings) -> "Sensitivity | None":
        """None where the loss has not been measured."""
        radar, least_snr = world.radar, 10 ** (settings.locate.threshold_db / 10)
        if method == "pulse-doppler" and not radar.scanning:
            pulses = single_cpi_pulses(radar, settings.mti.given_cpi_s)
            summed = gammainccinv(radar.channels, settings.mti.false_alarm_rate)
            tests = [(_SINGLE_CPI_LOSS_DB, summed, radar.channels), (_SINGLE_CPI_LOSS_DB, least_snr, 1)]
            return cls(10 * math.log10(pulses * radar.channels), tests)
        if method not in _SEARCH_LOSS_DB or not (dwell := Dwell.of(radar)).swept:
            return None
        # The losses hold for four sub-apertures. Summing powers gains only as the root of their number.
        summing_db = 5 * math.log10(dwell.pulses / (SUBAPERTURES * dwell.subaperture))
        search = _SEARCH_LOSS_DB[method] + summing_db, -math.log(settings.mti.false_alarm_rate), 1
        channels = radar.channels if method == "stap" else 1
        return cls(10 * math.log10(world.dwell_pulses * channels), [search, (_LOCATE_LOSS_DB, least_snr, 1)])

    def probability(self, pulse_snr_db: Floats) -> Floats:
        """Of a report. The tests see much the same noise, so the hardest decides."""
        snr_db = pulse_snr_db + self.gain_db
        return np.min([_exceeds(snr_db - loss_db, *test) for loss_db, *test in self.tests], axis=0)

    @property
    def needed_db(self) -> float:
        """The dwell's SNR at which nine points in ten are reported."""
        return brentq(lambda snr_db: self.probability(snr_db - self.gain_db) - FOUND_SHARE, 0, 100)


def range_rows(scenario: Scenario, method: str, settings: Settings) -> tuple[Rows, list[str]]:
    """The table for a scenario with `[power]`, and its warnings."""
    world = World(scenario.model_copy(update={"terrain": None}))
    radar, detector = world.radar, Sensitivity.of(world, method, settings)
    if not detector:
        snr = f"{pulse_snr_db(world, radar.reference_range_m):.1f} dB at {radar.reference_range_m:.0f} m, in one pulse"
        return [("SNR of 1 m2", snr), ("Range", f"not estimated for {method} with this beam; simulate a run")], []
    car = Vehicle("car", radar.carrier_hz, scenario.radar.polarisation)
    point_m, car_m = (detection_range_m(world, body, detector.probability) for body in (None, car))
    faded_dbsm, median_dbsm = np.percentile(faded_rcs_dbsm(world, car, car_m), [10, 50])
    snr_db = pulse_snr_db(world, radar.reference_range_m) + detector.gain_db
    dwell = "one CPI in the boresight" if method == "pulse-doppler" else "a beam crossing"
    rows = [
        ("SNR of 1 m2", f"{snr_db:.1f} dB at {radar.reference_range_m:.0f} m, over {dwell}"),
        ("SNR needed", f"{detector.needed_db:.1f} dB, by {method}"),
        ("A steady point of 1 m2", f"{point_m:.0f} m"),
        ("A car, at any heading", f"{car_m:.0f} m"),
        ("Its brightest range cell", f"{median_dbsm:.1f} dBsm at the median, under {faded_dbsm:.1f} one time in ten"),
    ]
    warnings, far_m = [], radar.reference_range_m + RangeGrid.of(radar).depth_m / 2
    if car_m < radar.altitude_m:
        warnings.append("the detection range does not reach the ground; check the units in [power]")
    elif car_m < far_m:
        wanted_db = 40 * math.log10(far_m / car_m)
        warnings.append(f"a car at the swath's far end, {far_m:.0f} m, needs about {wanted_db:.1f} dB more echo")
    if 0 < (horizon_m := _HORIZON_M_PER_ROOT_M * math.sqrt(radar.altitude_m)) < car_m:
        warnings.append(f"the horizon, at {horizon_m:.0f} m, is nearer than the detection range")
    return rows, warnings


def _exceeds(snr_db: Floats, threshold: float, channels: float) -> Floats:
    """Marcum's Q: the chance that a steady echo and noise pass a threshold, which is in units of the noise's power."""
    snr = np.minimum(10 ** (snr_db / 10), (math.sqrt(threshold) + 10) ** 2)  # certain by then, and slow to compute
    return 1 - chndtr(2 * threshold, 2 * channels, 2 * snr)
