"""How fast the simulator makes its default scenario."""

import itertools
from collections import deque
from collections.abc import Iterator

from benchmarks.speed.effort import Effort
from benchmarks.speed.report import Table
from sim_radar.cli.options import DEFAULT_SCENARIO
from sim_radar.front_end import batch_pulses, digitised
from sim_radar.scenario import load_scenario
from sim_radar.simulator import Simulator


def measure(effort: Effort) -> Iterator[Table]:
    simulator = Simulator(load_scenario(DEFAULT_SCENARIO))
    radar = simulator.radar
    size = batch_pulses(radar.prf_hz, radar.samples_per_pulse * radar.channels)
    count = round(4 * effort.share * radar.prf_hz / size)
    batches = digitised(simulator.batches(size), simulator)
    next(batches)  # compiles
    cpu_s = effort.least_cpu_s(lambda: deque(itertools.islice(batches, count), maxlen=0))
    span_s = count * size / radar.prf_hz
    yield Table(
        "Simulator",
        f"Making and digitising pulses as `sim-radar serve` does, by CPU time: the best of {effort.repeats} "
        f"stretches of {span_s:.0f} s.",
        ["Scenario", "Samples a pulse", "Times real time on one core"],
        [[f"`{DEFAULT_SCENARIO}`", str(radar.samples_per_pulse), f"{span_s / cpu_s:.2f}"]],
    )
