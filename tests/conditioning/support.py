"""Flights that are simulated once, and compressed under any fault."""

from collections import Counter
from functools import cache
from typing import NamedTuple

import numpy as np

from sim_radar.faults import Equipment
from stream_proc.context import Context
from stream_proc.settings import Settings
from stream_proc.stages.compress import Compress
from tests.stages.support import simulator

_SHORT = {"samples_per_pulse": 320, "pulse_width_s": 1e-6}
_DECHIRP = {"receiver": "dechirp", "sample_rate_hz": 10e6, "samples_per_pulse": 256, "pulse_width_s": 22e-6}
_BRIGHT = [{"time_s": 0.4, "snr_db": 70}, {"time_s": 0.7, "range_m": 15_600, "snr_db": 65, "radial_mps": 12}]
_CONVOY = [{"range_m": 15_500 + m, "radial_mps": 13, "snr_db": 42} for m in range(-250, 251, 20)]
FLIGHTS = {
    "matched": {"radar": _SHORT, "duration_s": 2.0},
    "dechirp": {"radar": _DECHIRP, "antenna": {"channel_offsets_m": [-0.05, 0.05], "look_deg": -60}},
    "high PRF": {
        "radar": _SHORT | {"prf_hz": 5000},
        "antenna": {"channel_offsets_m": [0, 0.1]},
        "clutter": {"cnr_db": 10, "map": "fields"},
        "duration_s": 0.55,
    },
    "bright": {"radar": _SHORT, "clutter": {"cnr_db": 15, "map": "airport"}, "targets": _BRIGHT},
    "town": {"radar": _SHORT, "clutter": {"cnr_db": 38}},
    "no ground": {"radar": _SHORT, "clutter": None, "targets": _BRIGHT},
    "convoy": {"radar": _SHORT, "clutter": None, "targets": _CONVOY},
    "hover": {"radar": _SHORT, "flight": {"speed_mps": 0.5}, "clutter": {"cnr_db": 15, "scatterers": 300}},
}


@cache
def flight(name):
    sim = simulator(**{"clutter": {"cnr_db": 15, "map": "fields"}} | FLIGHTS[name])
    return sim, sim.pulses(0, round(sim.scenario.duration_s * sim.radar.prf_hz))


def spoilt(name, stop=None, **faults):
    sim, pulses = flight(name)
    return Equipment(sim.scenario.with_faults(**faults)).spoil(pulses.between(0, stop or len(pulses)))


class Compressed(NamedTuple):
    samples: np.ndarray
    navigation: object
    counts: Counter
    estimates: dict


def compressed(name, pulses, **settings):
    spectra = Compress(Context(flight(name)[0].radar, Settings(**settings), watched=False)).whole(pulses)
    counts = sum((Counter(block.counts) for block in spectra.repairs), Counter())
    estimates = {key: value for block in spectra.repairs for key, value in block.estimates.items()}
    return Compressed(spectra.samples, spectra.navigation, counts, estimates)


@cache
def clean(name):
    return compressed(name, flight(name)[1])
