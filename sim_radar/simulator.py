"""A scenario's pulses and its truth."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sim_radar.clutter import ClutterEchoes
from sim_radar.echoes import add_echoes
from sim_radar.faults import Equipment
from sim_radar.kernels import Draw, add_noise, generator, key_of
from sim_radar.observer import crossings_of, observe
from sim_radar.scenario import Scenario, Slot
from sim_radar.scene.targets import Targets
from sim_radar.scene.world import World
from sim_radar.truth import Truth
from stream_proc.arrays import Samples
from stream_proc.errors import InputError
from stream_proc.radar.geometry import length
from stream_proc.radar.integrators import Integrators
from stream_proc.radar.modes import FIRST, Mode, differences
from stream_proc.radar.pulses import Pulses
from stream_proc.radar.terrain import Terrain

_BLOCK_SAMPLES = 1 << 18  # about what a core's cache holds
_MOST_BLOCK_PULSES = 128
_CREST = 4.5  # the peak of I or Q over the RMS of a complex Gaussian: over six standard deviations


class Simulator:
    """Every sample is a function of the scenario and its pulse number alone. The noise has unit power.

    `terrain` stands in for the scenario's terrain file.
    """

    def __init__(self, scenario: Scenario, terrain: Terrain | None = None) -> None:
        self.scenario, self.world = scenario, World(scenario, terrain)
        self.radar, self.targets = scenario.header(), Targets(self.world)
        worlds = [World(each, self.world.terrain) for each in scenario.timetable()] or [self.world]
        self._receptions = [_Reception(world, self.targets.seen_in(world)) for world in worlds]
        self.block_pulses = min(each.block_pulses for each in self._receptions)
        self._integrator, self._next_pulse = Integrators(self.radar), 0
        self._turn = next(self._turns())

    @cached_property
    def pulse_count(self) -> float:
        """Infinite for a run without end."""
        if not math.isfinite(end_s := self.scenario.duration_s):
            return math.inf
        last = next(turn for turn in self._turns() if turn.stop_s >= end_s)
        return max(round(last.reception.radar.clock.pulses(end_s)) - last.skipped, last.mode.first_pulse)

    def pulses(self, start: int, stop: int) -> Pulses:
        """Pulses `start` up to `stop`, of one mode. The running sums start afresh unless these follow the last."""
        turn = self._turn_at(start)
        if stop > turn.stop:
            raise InputError(f"the mode changes at pulse {turn.stop}; take the pulses up to there, or use batches()")
        own = start + turn.skipped, stop + turn.skipped
        navigation = turn.reception.equipment.navigation(*own)
        if stop > start:
            if start != self._next_pulse:
                self._integrator = Integrators(self.radar)
            navigation, self._next_pulse = self._integrator.complete(start, navigation, turn.mode), stop
        return Pulses(start, turn.reception.samples(*own), navigation, turn.mode)

    def batches(self, size: int | None = None) -> Iterator[Pulses]:
        """The whole run, which may have no end."""
        size, start = size or self.block_pulses, 0
        while start < self.pulse_count:
            stop = int(min(start + size, self._turn_at(start).stop, self.pulse_count))
            yield self.pulses(start, stop)
            start = stop

    def truth(self, start_s: float = 0.0, stop_s: float | None = None) -> Truth:
        """By default, of the whole run."""
        stop_s = self.scenario.duration_s if stop_s is None else stop_s
        if not math.isfinite(stop_s):
            raise InputError("the scenario has no end, so its truth needs a stop_s")
        crossings = []
        for reception in self._receptions:
            for span_s in _spans_s(reception.scenario.slot, start_s, stop_s):
                crossings += crossings_of(reception.world, reception.targets, *span_s)
        return observe(self.world, self.targets, start_s, stop_s, sorted(crossings, key=lambda each: each.time_s))

    @property
    def full_scale(self) -> float:
        """A value that I and Q are very unlikely to pass, for choosing a digitiser's gain."""
        return max(each.full_scale for each in self._receptions)

    def _turn_at(self, pulse: int) -> "_Turn":
        if pulse < self._turn.mode.first_pulse:
            self._turn = next(self._turns())
        while pulse >= self._turn.stop:
            self._turn = self._nth_turn(self._turn.number + 1, int(self._turn.stop))
        return self._turn

    def _turns(self) -> Iterator["_Turn"]:
        turn = self._nth_turn(0, 0)
        while True:
            yield turn
            turn = self._nth_turn(turn.number + 1, int(turn.stop))

    def _nth_turn(self, number: int, first_pulse: int) -> "_Turn":
        cycles, entry = divmod(number, len(self._receptions))
        reception = self._receptions[entry]
        if not (slot := reception.world.scenario.slot):
            return _Turn(0, reception, FIRST, math.inf, 0, math.inf)
        start_s, stop_s = (cycles * slot.cycle_s + each for each in (slot.start_s, slot.stop_s))
        first, stop = (math.ceil(reception.radar.clock.pulses(each) - 1e-6) for each in (start_s, stop_s))
        changes = differences(reception.radar, self.radar) | {"unit_echo_db": None}  # which follows from the range
        mode = Mode(first_pulse=first_pulse, start_s=reception.radar.clock.seconds(first), **changes)
        return _Turn(number, reception, mode, first_pulse + stop - first, first - first_pulse, stop_s)


def _spans_s(slot: Slot | None, start_s: float, stop_s: float) -> list[tuple[float, float]]:
    """The parts of a span of time that belong to a mode."""
    if slot is None:
        return [(start_s, stop_s)]
    cycles_s = slot.cycle_s * np.arange(start_s // slot.cycle_s, stop_s // slot.cycle_s + 1)
    spans_s = np.add.outer(cycles_s, [slot.start_s, slot.stop_s]).clip(start_s, stop_s).tolist()
    return [(low, high) for low, high in spans_s if high > low]


class _Turn(NamedTuple):
    """One mode's turn in the timetable. It takes those pulses of its reception that fall into its time."""

    number: int
    reception: "_Reception"
    mode: Mode
    stop: float
    skipped: int  # the reception's number of a pulse, less the stream's
    stop_s: float


class _Reception:
    """What a radar would receive if it worked in one mode from time 0 on."""

    def __init__(self, world: World, targets: Targets) -> None:
        self.world, self.targets, self.scenario = world, targets, world.scenario
        self.equipment, scenario = Equipment(world.scenario), world.scenario
        self.radar = radar = self.equipment.radar
        self.block_pulses = min(
            max(_BLOCK_SAMPLES // (radar.samples_per_pulse * radar.channels), 1), _MOST_BLOCK_PULSES
        )
        gain_db, phase_deg = generator(scenario.seed, Draw.MISMATCH).standard_normal((2, radar.channels))
        gain_db, phase_deg = scenario.antenna.mismatch_db * gain_db, scenario.antenna.mismatch_deg * phase_deg
        self.channel_gains = (10 ** (gain_db / 20) * np.exp(1j * np.radians(phase_deg))).astype(np.complex64)
        self._noise_key = key_of(scenario.seed, Draw.NOISE)
        self._clutter = ClutterEchoes(world, scenario.clutter) if scenario.clutter else None
        self._latest: tuple[int, Samples] | None = None

    def samples(self, start: int, stop: int) -> np.ndarray:
        radar, size = self.radar, self.block_pulses
        samples = np.empty((stop - start, radar.samples_per_pulse, radar.channels), np.complex64)
        for first in range(start - start % size, stop, size):
            low, high = max(first, start), min(first + size, stop)
            samples[low - start : high - start] = self._block(first)[low - first : high - first].transpose(0, 2, 1)
        if not radar.real_samples:
            return samples
        time_s = (np.arange(radar.samples_per_pulse) - radar.samples_per_pulse / 2) / radar.sample_rate_hz
        carrier = np.exp(2j * np.pi * radar.intermediate_hz * time_s).astype(np.complex64)[:, None]
        return np.ascontiguousarray((samples * carrier).real)

    @property
    def full_scale(self) -> float:
        clutter = self._clutter.greatest_rms if self._clutter else 0.0
        signal = (_CREST * clutter + self.targets.greatest_amplitude) * np.abs(self.channel_gains).max()
        return self.equipment.full_scale(float(signal + _CREST))

    def _block(self, first: int) -> Samples:
        """[pulse, channel, sample]. Blocks start at fixed pulses, so not even the rounding depends on the batching."""
        if self._latest and self._latest[0] == first:
            return self._latest[1]
        radar = self.radar
        pose = self.world.aircraft.pose(radar.clock.seconds(np.arange(first, first + self.block_pulses)))
        if self._clutter:
            block = self._clutter.echoes(first, pose)
        else:
            block = np.zeros((self.block_pulses, radar.channels, radar.samples_per_pulse), np.complex64)
        position_m, amplitude = self.targets.scatterers(pose)
        range_m = length(position_m[:, None] - pose.phase_centres_m(radar)[:, :, None])
        add_echoes(block, self.world, range_m, pose.reference_range_m, amplitude)
        if (self.channel_gains != 1).any():
            block *= self.channel_gains[:, None]
        if self.scenario.radar.noise:
            # Taking the real part folds the image band's noise onto the echoes, which a real receiver filters out.
            add_noise(block, self._noise_key, first * block[0].size, math.sqrt(0.5) if radar.real_samples else 1.0)
        self.equipment.distort(block, first)
        self._latest = first, block
        return block
