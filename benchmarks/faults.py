"""Each fault of real equipment, with the repairs off and on, and the size at which its repair gives out.

    python -m benchmarks.faults

Prints the table of docs/repairs.md. About five minutes on one core.
"""

import math
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from sim_radar import Simulation
from sim_radar.faults import Equipment
from sim_radar.scenario import Scenario
from sim_radar.simulator import Simulator
from stream_proc import Recording, RecordingWriter, analyse
from stream_proc.radar.pulses import Pulses
from stream_proc.settings.conditioning import RepairSettings

SCENE = Scenario(
    duration_s=4.0,
    seed=11,
    radar={"samples_per_pulse": 1024},
    clutter={"cnr_db": 15, "map": "fields"},
    populations=[
        {"count": 20, "snr_db": [20, 25, 30, 45], "across_mps": 15},
        {"count": 12, "snr_db": [55], "radial_mps": [0, 0]},
    ],
)
ON: dict[str, Any] = {"image": {"pixel_m": 50, "autofocus": False}}
OFF = ON | {
    "repair": dict.fromkeys(RepairSettings.model_fields, False),
    "pointing": {"calibrate": False},
    "locate": {"cluster": False},
}
# A repair has given out when a run falls this far behind the perfect radar's.
_MOST_FOUND_LOST, _MOST_FALSE, _MOST_ERROR_RATIO = 0.05, 2.0, 1.5


class Fault(NamedTuple):
    name: str
    unit: str
    sizes: tuple[float, ...]  # the usual one first, then ever larger
    keys: Callable[[float], dict[str, Any]]


FAULTS = (
    Fault("Antenna askew", "°", (0.8, 3, 6, 12, 24), lambda x: {"askew_deg": x}),
    Fault("Bearing logged late", " ms", (30, 60, 120, 240), lambda x: {"bearing_late_s": x / 1e3}),
    Fault("Another radar, 2 µs at 1.1 kHz", " dB", (35, 50, 65, 80), lambda x: {
        "radars": [{"power_db": x, "prf_hz": 1137.3, "pulse_width_s": 2e-6}]
    }),
    Fault("Another radar at 35 dB: its PRF", " kHz", (5, 10, 20, 40, 80), lambda x: {
        "radars": [{"power_db": 35, "prf_hz": 1000 * x + 137.3, "pulse_width_s": 2e-6}]
    }),
    Fault("A carrier that wanders 1 kHz", " dB", (10, 30, 50, 70), lambda x: {
        "carriers": [{"power_db": x, "offset_hz": 7e6, "wander_hz": 1e3}]
    }),
    Fault("A carrier at 20 dB: its wander", " kHz", (10, 100, 1000, 10_000), lambda x: {
        "carriers": [{"power_db": 20, "offset_hz": 7e6, "wander_hz": 1e3 * x}]
    }),
    Fault("I/Q imbalance of gain, with 6° of phase for each dB", " dB", (0.5, 1, 2, 4, 7), lambda x: {
        "iq_gain_db": x, "iq_phase_deg": 6 * x
    }),
    Fault("Leakage", " dB", (0, 15, 30, 45), lambda x: {"leakage_db": x}),
    Fault("Gain steps", " dB", (6, 12, 24, 40), lambda x: {"gain_step_db": x, "gain_step_s": 0.37}),
    Fault("Phase jitter", "°", (4, 8, 16, 32, 64), lambda x: {"phase_jitter_deg": x}),
    Fault("Pulses zeroed, four at a time", "%", (1, 3, 10, 30), lambda x: {
        "zeroed_share": x / 100, "zeroed_pulses": 4
    }),
    Fault("Vibration at 85 Hz", " mm", (0.3, 0.6, 1.2, 2.4), lambda x: {
        "vibrations": [{"frequency_hz": 85, "amplitude_m": x / 1e3}]
    }),
    Fault("Phase ripple across the band", "°", (9, 18, 36, 72), lambda x: {"ripple_deg": x}),
    Fault("Clipping, below peaks of 30 dB", " dB", (10, 15, 20, 25), lambda x: {"clip_db": 30 - x}),
    Fault("Beamwidth understated", "%", (20, 35, 50), lambda x: {"stated_beamwidth_deg": 3 * (1 - x / 100)}),
    Fault("Turbulence that the log misses", " cm", (1, 3, 10, 30), lambda x: {"turbulence_m": x / 100}),
)  # fmt: skip


class Figures(NamedTuple):
    found: float
    false_per_sweep: float
    position_rms_m: float

    def __str__(self) -> str:
        error = "-" if math.isnan(self.position_rms_m) else f"{self.position_rms_m:.0f} m"
        return f"{self.found:.0%}, {self.false_per_sweep:.1f}, {error}"

    def near(self, perfect: "Figures") -> bool:
        return (
            self.found >= perfect.found - _MOST_FOUND_LOST
            and self.false_per_sweep <= _MOST_FALSE
            and self.position_rms_m <= _MOST_ERROR_RATIO * perfect.position_rms_m
        )


@cache
def flight() -> tuple[Simulator, Pulses]:
    simulator = Simulator(SCENE)
    return simulator, simulator.pulses(0, round(SCENE.duration_s * simulator.radar.prf_hz))


def measure(settings: dict[str, Any], **faults: Any) -> Figures:
    (simulator, pulses), equipment = flight(), Equipment(SCENE.with_faults(**faults))
    with tempfile.TemporaryDirectory() as folder:
        with RecordingWriter(Path(folder, "flight"), equipment.radar) as writer:
            writer.write(equipment.spoil(pulses))
        result = Simulation(simulator).score(analyse(Recording(writer.path), settings=settings, map=False))
    return Figures(result.share_found, result.false_per_sweep, result.position_rms_m)


def main() -> None:
    perfect = measure(ON)
    print("| Fault | Size | Repairs off | Repairs on | Holds to | Gives out at |\n|---|---|---|---|---|---|")
    print(f"| None | | {measure(OFF)} | {perfect} | | |", flush=True)
    for name, unit, (usual, *larger), keys in FAULTS:
        off, on = measure(OFF, **keys(usual)), measure(ON, **keys(usual))
        held, failed = (f"{usual:g}{unit}", "") if on.near(perfect) else ("", f"{usual:g}{unit}")
        for size in larger if held else ():
            if not measure(ON, **keys(size)).near(perfect):
                failed = f"{size:g}{unit}"
                break
            held = f"{size:g}{unit}"
        print(f"| {name} | {usual:g}{unit} | {off} | {on} | {held} | {failed} |", flush=True)


if __name__ == "__main__":
    main()
