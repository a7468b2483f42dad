"""Short simulated flights, and what the stages make of them."""

from dataclasses import dataclass

import numpy as np

from sim_radar import Simulation
from sim_radar.scenario import Scenario
from sim_radar.simulator import Simulator
from stream_proc import Result, analyse
from stream_proc.context import Context
from stream_proc.pipeline import Pipeline
from stream_proc.settings import Settings

SHORT_SWEEP = {"scan_half_width_deg": 9}  # one second, with the boresight abeam at half a second


def simulator(terrain=None, **scenario):
    scenario["antenna"] = {**SHORT_SWEEP, **scenario.get("antenna", {})}
    return Simulator(Scenario(**{"duration_s": 1.0, **scenario}), terrain=terrain)


def context(sim, terrain=None, **settings):
    return Context(sim.radar, Settings(**settings), terrain)


@dataclass
class Run:
    sim: Simulator
    result: Result

    @property
    def detections(self):
        return self.result.logs["detections"]

    @property
    def candidates(self):
        return len(self.detections) + len(self.result.logs["rejected"])

    @property
    def score(self):
        return Simulation(self.sim).score(self.result)


def run(sim, batches=None, **settings):
    return Run(sim, analyse(batches or sim.batches(200), sim.radar, settings, map=False))


def profiles(sim, start, stop, **settings):
    pipeline = Pipeline(context(sim, **settings))
    return pipeline.walk.push(pipeline.compress.whole(sim.pulses(start, stop)))


def half_power_width(power, spacing):
    """Of the highest peak, between interpolated crossings."""
    peak = int(power.argmax())
    low = high = peak
    while power[low] > power[peak] / 2:
        low -= 1
    while power[high] > power[peak] / 2:
        high += 1
    left = np.interp(power[peak] / 2, power[low : low + 2], [low, low + 1])
    right = np.interp(power[peak] / 2, power[high - 1 : high + 1][::-1], [high, high - 1])
    return (right - left) * spacing
