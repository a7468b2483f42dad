"""Radars that stand still, in plain NumPy from the formulas of the recording format."""

from functools import cache

import numpy as np

from stream_proc import analyse
from stream_proc.radar.header import LIGHT_SPEED_MPS, Radar
from stream_proc.radar.integrators import Integrators
from stream_proc.radar.navigation import Navigation
from stream_proc.radar.pulses import Pulses


def fmcw(carrier_hz, bandwidth_hz, sweep_s, prf_hz, samples, **more):
    sweep = {"chirp_rate_hz_per_s": bandwidth_hz / sweep_s, "pulse_width_s": sweep_s, "prf_hz": prf_hz}
    sampling = {"sample_rate_hz": samples / sweep_s, "samples_per_pulse": samples}
    return Radar(receiver="fmcw", carrier_hz=carrier_hz, beamwidth_deg=60, **sweep, **sampling, **more)


def echo(radar, range_m, power_db, sine=0.0):
    """[pulse, sample, channel] of a point at `range_m` [pulse], with this power after compression of one pulse."""
    range_m, count = np.asarray(range_m, float)[:, None], radar.samples_per_pulse
    time_s, rate = (np.arange(count) - count / 2) / radar.sample_rate_hz, radar.chirp_rate_hz_per_s
    if radar.receiver == "fmcw":
        delay_s = 2 * range_m / LIGHT_SPEED_MPS
        samples = np.exp(2j * np.pi * ((radar.carrier_hz + rate * time_s) * delay_s - rate * delay_s**2 / 2))
        samples /= np.sqrt(count)
    else:
        late_s = time_s - 2 * (range_m - radar.reference_range_m) / LIGHT_SPEED_MPS
        samples = np.sinc(late_s * radar.bandwidth_hz) * np.exp(-4j * np.pi * range_m / radar.wavelength_m)
    steering = np.exp(4j * np.pi * np.array(radar.channel_offsets_m) * sine / radar.wavelength_m)
    return 10 ** (power_db / 20) * samples[..., None] * (steering.conj() if radar.receiver == "fmcw" else steering)


def noise(rng, *shape):
    return rng.standard_normal((*shape, 2)) @ [0.5**0.5, 0.5**0.5 * 1j]


def pulses_of(radar, samples, first_pulse=0):
    navigation = Navigation.of(np.zeros((len(samples), 3)), 0.0, radar.reference_range_m)
    return Pulses(first_pulse, samples.astype(np.complex64), Integrators(radar).complete(first_pulse, navigation))


def detect(radar, pulses, **settings):
    """The detections and the notices, of a live stream with this header."""
    result = analyse([pulses], radar, settings, map=False)
    return result.logs["detections"], result.notices


@cache
def two_cars(seconds=3.0):
    """A 24 GHz radar by a road, with a car going away at 4 m/s and one coming at 2.5 m/s."""
    radar, rng = fmcw(24e9, 100e6, 2e-4, 2000, 64), np.random.default_rng(4)
    time_s = np.arange(round(seconds * radar.prf_hz)) / radar.prf_hz
    paths_m = [20 + 4 * time_s, 60 - 2.5 * time_s, np.full(len(time_s), 45.0)]
    samples = sum(echo(radar, path_m, power_db) for path_m, power_db in zip(paths_m, (15, 15, 30), strict=True))
    return radar, pulses_of(radar, samples + noise(rng, *samples.shape))
