import numpy as np

from stream_proc import Mode, Navigation, Pulses
from tests.detection.fixed import echo, fmcw, noise


def two_prfs():
    """A car that drives away from a fixed radar, which pauses after a second and goes on at another PRF."""
    radar, rng, batches = fmcw(24e9, 100e6, 2e-4, 2000, 64), np.random.default_rng(1), []
    for mode in (Mode(first_pulse=0, start_s=0), Mode(first_pulse=2000, start_s=1.1, prf_hz=1500)):
        samples = echo(radar, 20 + 4 * mode.time_s(mode.first_pulse + np.arange(2000), radar), 15)
        navigation = Navigation.of(np.zeros((2000, 3)), 0, radar.reference_range_m)
        batches.append(Pulses(mode.first_pulse, samples + noise(rng, *samples.shape), navigation, mode))
    return radar, batches
