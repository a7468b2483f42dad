"""Signals that are no echoes: other radars, carriers, and the radar's own leakage."""

import math

import numpy as np
from scipy import fft

from sim_radar.kernels import Draw, add_chirps, generator
from sim_radar.scenario.faults import Carrier, OtherRadar
from sim_radar.scene.world import World
from stream_proc.arrays import Floats, Integers, Samples
from stream_proc.radar.header import LIGHT_SPEED_MPS


class Interference:
    """Emitters come in through the far sidelobes, at a steady level, and pass through the receiver as echoes do.

    So a dechirping mixer sweeps a carrier through its filter, and it is heard as a short burst in every pulse.
    """

    def __init__(self, world: World) -> None:
        self._world, self._faults, radar, seed = world, world.scenario.faults, world.radar, world.scenario.seed
        self._head_starts = generator(seed, Draw.EMITTERS).random(len(self._faults.radars))
        self._leakage = None
        if self._faults.leakage_db is not None:
            draws = generator(seed, Draw.LEAKAGE).standard_normal((radar.channels, radar.samples_per_pulse, 2))
            self._leakage = (draws @ [1, 1j] * math.sqrt(10 ** (self._faults.leakage_db / 10) / 2)).astype(np.complex64)

    @property
    def greatest_amplitude(self) -> float:
        """Of all these signals at once."""
        radar = self._world.radar
        total = sum(10 ** (each.power_db / 20) for each in (*self._faults.radars, *self._faults.carriers))
        if radar.receiver == "deskewed":  # deskewing compresses a burst into a spike
            total *= max(radar.sample_rate_hz / math.sqrt(abs(radar.chirp_rate_hz_per_s)), 1)
        total += sum(10 ** (each.power_db / 20) for each in self._faults.reflections)
        return total + (0 if self._leakage is None else float(np.abs(self._leakage).max()))

    def add(self, block: Samples, pulse: Integers) -> None:
        """Add them to `block` [pulse, channel, sample], whose pulses have these numbers."""
        faults, radar = self._faults, self._world.radar
        if self._leakage is not None:
            block += self._leakage
        if not (faults.radars or faults.carriers):
            return
        pose = self._world.aircraft.pose(radar.clock.seconds(pulse))
        middle_s = pose.time_s + 2 * pose.reference_range_m / LIGHT_SPEED_MPS  # of the receive window
        mixed = np.zeros_like(block) if radar.receiver in ("deskewed", "fmcw") else block
        for other, head_start in zip(faults.radars, self._head_starts, strict=True):
            self._add_pulses(mixed, other, middle_s + head_start / other.prf_hz, pose.bearing_deg)
        for carrier in faults.carriers:
            self._add_carrier(block if carrier.after_mixer else mixed, carrier, middle_s, pose.bearing_deg)
        if radar.receiver == "fmcw":
            block += mixed.conj()
        elif radar.receiver == "deskewed":
            count = radar.samples_per_pulse
            beat_hz = fft.fftfreq(2 * count, 1 / radar.sample_rate_hz)
            deskew = np.exp(-1j * np.pi * beat_hz**2 / radar.chirp_rate_hz_per_s).astype(np.complex64)
            block += fft.ifft(fft.fft(mixed, 2 * count) * deskew)[..., :count]

    def _add_carrier(self, out: Samples, carrier: Carrier, time_s: Floats, boresight_deg: Floats) -> None:
        swing = 2 * np.pi * time_s[:, None] / carrier.wander_period_s
        turns = carrier.offset_hz * time_s[:, None]
        turns -= carrier.wander_hz * carrier.wander_period_s / (2 * np.pi) * np.cos(swing)
        frequency_hz = carrier.offset_hz + carrier.wander_hz * np.sin(swing)
        chirp = 0.0 if carrier.after_mixer else -self._mixer_hz_per_s
        self._receive(out, carrier, boresight_deg, turns, frequency_hz, chirp, np.zeros_like(turns), 1.0)

    def _add_pulses(self, out: Samples, other: OtherRadar, time_s: Floats, boresight_deg: Floats) -> None:
        radar, chirp = self._world.radar, other.bandwidth_hz / other.pulse_width_s
        open_s = radar.samples_per_pulse / radar.sample_rate_hz + other.pulse_width_s
        number = np.ceil((time_s[:, None] - open_s / 2) * other.prf_hz) + np.arange(math.ceil(open_s * other.prf_hz))
        centre_s = number / other.prf_hz - time_s[:, None]
        turns = other.offset_hz * time_s[:, None] + chirp * centre_s**2 / 2
        heard = turns, other.offset_hz - chirp * centre_s, chirp - self._mixer_hz_per_s
        self._receive(out, other, boresight_deg, *heard, centre_s, other.pulse_width_s / 2)

    @property
    def _mixer_hz_per_s(self) -> float:
        radar = self._world.radar
        return 0.0 if radar.receiver == "matched" else radar.chirp_rate_hz_per_s

    def _receive(
        self,
        out: Samples,
        emitter: Carrier | OtherRadar,
        boresight_deg: Floats,
        turns: Floats,
        frequency_hz: Floats,
        chirp_hz_per_s: float,
        centre_s: Floats,
        half_s: float,
    ) -> None:
        """Add as much of some bursts [pulse, burst] as an ideal anti-alias filter passes.

        Phase, frequency and time are counted at the middle sample, behind the mixer.
        """
        radar = self._world.radar
        rate_hz, start_s, stop_s = radar.sample_rate_hz, centre_s - half_s, centre_s + half_s
        middle_hz, half_hz = 0.0, radar.baseband.sample_rate_hz / 2
        if isinstance(emitter, Carrier) and emitter.after_mixer:
            half_hz = math.inf
        elif radar.receiver == "fmcw":  # all beats lie on one side of zero
            middle_hz = -math.copysign(half_hz, radar.chirp_rate_hz_per_s)
        if chirp_hz_per_s:
            middle_s, passed_s = (middle_hz - frequency_hz) / chirp_hz_per_s, half_hz / abs(chirp_hz_per_s)
            start_s, stop_s = np.maximum(start_s, middle_s - passed_s), np.minimum(stop_s, middle_s + passed_s)
        passed = (stop_s > start_s) & (bool(chirp_hz_per_s) | (np.abs(frequency_hz - middle_hz) <= half_hz))
        # A receive aperture lies twice as far out as its two-way phase centre, and the path is one-way.
        nearer_m = 2 * np.outer(np.sin(np.radians(emitter.bearing_deg - boresight_deg)), radar.channel_offsets_m)
        add_chirps(
            out,
            10 ** (emitter.power_db / 20) * passed[:, None],
            turns[:, None] % 1 + nearer_m[..., None] / radar.wavelength_m,
            frequency_hz[:, None] / rate_hz,
            chirp_hz_per_s / 2 / rate_hz**2,
            (start_s + stop_s)[:, None] / 2 * rate_hz,
            (stop_s - start_s)[:, None] / 2 * rate_hz,
        )
