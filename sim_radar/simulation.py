"""A scenario's pulses and truth, for use from Python."""

from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

from sim_radar.scenario import Scenario, load_scenario
from sim_radar.score import Score, score
from sim_radar.simulator import Simulator
from sim_radar.truth import Truth
from stream_proc.errors import InputError
from stream_proc.formats.keys import validate
from stream_proc.memory import require_memory
from stream_proc.radar.pulses import Pulses


def simulate(scenario: str | Path | None = None, **keys: Any) -> "Simulation":
    """Lay a scenario out. Its pulses and its truth are made when first used.

    Args:
        scenario: A bundled scenario's name, or a TOML file. Without one, every key has its default.
        **keys: Those of docs/simulator.md, which replace the scenario's, table by table:
            `simulate("paper", seed=2, radar={"prf_hz": 3000})`.

    Raises:
        InputError: A key is unknown or has a bad value, or the scenario has no end.
    """
    base = load_scenario(scenario) if scenario else Scenario()
    whole = validate(base.merged(keys), Scenario, scenario or "the scenario")
    if whole.duration_s == float("inf"):
        raise InputError(f"{scenario or 'the scenario'} has no end; give it one, as in duration_s=10")
    return Simulation(Simulator(whole))


class Simulation:
    """What `simulate` gives: the output of a `simulator`, and its truth.

    Attributes:
        radar: The header, which is all that the processor may know.
    """

    def __init__(self, simulator: Simulator) -> None:
        self.simulator, self.radar = simulator, simulator.radar

    @cached_property
    def pulses(self) -> Pulses:
        """All of them, kept in memory."""
        count, radar = int(self.simulator.pulse_count), self.radar
        size = 8 * count * radar.samples_per_pulse * radar.channels
        require_memory(size, f"keeping {count} pulses", "use batches(), or lower duration_s")
        return self.simulator.pulses(0, count)

    def batches(self) -> Iterator[Pulses]:
        """The same pulses a few at a time, for a run too long to keep."""
        return self.simulator.batches()

    @cached_property
    def truth(self) -> Truth:
        """Its `crossings` are each target at each pass of the beam, and its `vehicles` the movers' paths."""
        return self.simulator.truth()

    def score(self, result: Any) -> Score:
        """Judge a `result` of `stream_proc.analyse` or `Result.open` against the truth."""
        if not hasattr(result, "logs") or len(result.summary["streams"]) != 1:
            raise InputError("score needs the Result of one stream, from analyse or Result.open(folder, stream)")
        return score(result.logs["detections"], self.truth, result.logs["rejected"])

    def __repr__(self) -> str:
        radar, scenario = self.radar, self.simulator.scenario
        shape = f"{self.simulator.pulse_count:.0f} pulses of {radar.samples_per_pulse} samples"
        return f"Simulation of {scenario.duration_s:g} s: {shape} on {radar.channels} channel(s)"
