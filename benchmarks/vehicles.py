"""Vehicles beside points, and `plan`'s detection range beside simulated runs: the tables of docs/physical-scenes.md.

    python -m benchmarks.vehicles [kinds] [demo] [plan] [--trials 20]

About ten minutes on one core.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import argparse
import itertools
import time
from collections import deque
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from scipy.optimize import brentq

from sim_radar import Simulation
from sim_radar.budget import detection_range_m, faded_rcs_dbsm, pulse_snr_db
from sim_radar.rcs import BUILT_IN, Vehicle
from sim_radar.scenario import Scenario
from sim_radar.scene.world import World
from sim_radar.score import Score
from sim_radar.simulator import Simulator
from stream_proc import analyse
from stream_proc.cli.plan.detection_range import Sensitivity
from stream_proc.settings import Settings

POWER = {"peak_w": 300, "gain_db": 30, "noise_figure_db": 4, "losses_db": 6}
SNRS_DB = (14, 16, 18, 20, 22, 25, 31, 36, 45)
STRONG_DB = 31


def run(scenario: Scenario, settings: Settings) -> Score:
    flight = Simulation(Simulator(scenario))
    return flight.score(analyse(flight.batches(), flight.radar, settings, map=False))


def simulation_cost(scenario: Scenario) -> float:
    """CPU seconds for each second of pulses."""
    simulator = Simulator(scenario)
    simulator.pulses(0, 1)
    started_s = time.process_time()
    deque(simulator.batches(), maxlen=0)
    return (time.process_time() - started_s) / scenario.duration_s


def pooled(scenarios: Iterable[Scenario], settings: Settings) -> Score:
    return Score.pooled([run(scenario, settings) for scenario in scenarios])


def kinds(trials: int) -> Iterator[list[str]]:
    """The radar and ground of `paper`, with movers of one kind."""
    yield [
        "Target",
        "Mean SNR for 90% (dB)",
        "False reports",
        "Range error (m)",
        "Errors over error bars",
        "`rcs_dbsm`",
    ]
    base = {"based_on": "paper", "duration_s": 2, "power": POWER, "clutter": {"cnr_db": 15}}
    for model in ((), *BUILT_IN):
        movers = [{"count": 5, "snr_db": SNRS_DB, "across_mps": 15, "model": model}]
        result = pooled((Scenario(**base, seed=seed, populations=movers) for seed in range(trials)), Settings())
        shares = np.maximum.accumulate([each.share for each in result.by_snr().values()])
        errors, rcs_db = result.errors(STRONG_DB), result.rcs_errors_db
        yield [
            model or "point",
            f"{np.interp(0.9, shares, SNRS_DB):.1f}" if shares[-1] >= 0.9 else "never",
            f"{len(result.false_reports)} beside {len(result.found)} true",
            f"{errors['range_m'].rms:.2f}",
            ", ".join(f"{each.over_sigma:.1f}" for each in errors.values()),
            f"{np.mean(rcs_db):+.1f} ± {np.std(rcs_db):.1f} dB" if rcs_db else "none",
        ]


def demo(trials: int) -> Iterator[list[str]]:
    """The same roads, with points and with vehicles."""
    yield [
        "Scenario",
        "Found, clear of the clutter",
        "False reports a sweep",
        "Position error (m)",
        "Simulator (cores)",
    ]
    for name, kind in (("airport", "points"), ("traffic", "vehicles")):
        result = run(scenario := Scenario(based_on=name, duration_s=2 * trials), Settings())
        found, total = np.sum([(each.found, each.total) for each in result.by_snr(in_clutter=False).values()], axis=0)
        figures = f"{result.false_per_sweep:.2f}", f"{result.position_rms_m:.0f}", f"{simulation_cost(scenario):.2f}"
        yield [f"`{name}`: {kind}", f"{found} of {total}", *figures]


def plan(trials: int) -> Iterator[list[str]]:
    """Targets at the planned range, clear of clutter. The error is the change of power that would explain the share."""
    yield ["Method", "Dwell", "Point: found", "Error (dB)", "Car: found", "Error (dB)"]
    for method, pulses in [("subaperture", n) for n in (96, 128, 176)] + [("backprojection", 128), ("stap", 128)]:
        settings, rate_deg_s = Settings(mti={"method": method}), 3 * 2500 / pulses
        antenna: dict[str, Any] = {"scan_rate_deg_s": rate_deg_s, "scan_half_width_deg": 31}
        antenna["channel_offsets_m"] = [-0.11, 0, 0.11] if method == "stap" else [0]
        design = {"duration_s": 62 / rate_deg_s, "antenna": antenna, "power": POWER}
        design["clutter"] = {"cnr_db": 15} if method == "stap" else None  # from which it learns the channels' gains
        cells = [_at_planned_range(design, settings, model, trials // 4 + 1) for model in (None, "car")]
        yield [f"`{method}`", f"a crossing of {pulses} pulses", *itertools.chain(*cells)]
    for channels in (1, 4):
        settings = Settings(mti={"method": "pulse-doppler", "cpi_s": 128 / 2500})
        antenna = {"scan_rate_deg_s": 0, "channel_offsets_m": 0.01 * np.arange(channels)}
        design = {"duration_s": 128 / 2500, "antenna": antenna, "flight": {"speed_mps": 0}, "power": POWER}
        cells = [_at_planned_range(design, settings, model, 2 * trials) for model in (None, "car")]
        yield [
            "`pulse-doppler`",
            f"a fixed radar's 128 pulses, {channels} channel{'s' * (channels > 1)}",
            *itertools.chain(*cells),
        ]


def _at_planned_range(design: dict[str, Any], settings: Settings, model: str | None, trials: int) -> tuple[str, str]:
    world = World(Scenario(**design))
    body = Vehicle(model, world.radar.carrier_hz) if model else None
    detector = Sensitivity.of(world, settings.mti.method, settings)
    range_m, random = detection_range_m(world, body, detector.probability), np.random.default_rng(0)

    def targets() -> list[dict[str, Any]]:
        times_s = design["duration_s"] * (np.linspace(0.08, 0.92, 9) if world.radar.scanning else np.array([0.5]))
        places = itertools.product(times_s, np.linspace(-400, 400, 21))
        return [
            ({"model": model} if model else {"rcs_dbsm": 40 * np.log10(1 + beyond_m / range_m)})
            | {"time_s": time_s + random.uniform(-0.01, 0.01), "range_m": range_m + beyond_m + random.uniform(-3, 3)}
            | {"radial_mps": random.uniform(10, 18) * random.choice([-1, 1]), "heading_deg": random.uniform(0, 360)}
            for time_s, beyond_m in places
        ]

    radar = {"samples_per_pulse": 640, "reference_range_m": range_m}
    found = []
    for seed in range(trials):
        scenario = Scenario(**design, radar=radar, seed=seed, targets=targets())
        simulator = Simulator(scenario)
        found = analyse(simulator.batches(), simulator.radar, settings, map=False).detections
        reports = found[["time_s", "range_m"]].to_numpy()
        gates = 0.04 * scenario.duration_s if world.radar.scanning else np.inf, 10
        found += [(np.abs(reports - (t.time_s, t.range_m)) < gates).all(axis=1).any() for t in scenario.targets]
    snr_db = pulse_snr_db(world, range_m) + (faded_rcs_dbsm(world, body, range_m) if body else np.zeros(1))
    share, total = np.mean(found), len(found)
    return (
        f"{share:.1%} of {total}",
        f"{brentq(lambda db: detector.probability(snr_db + db).mean() - share, -20, 20):+.1f}",
    )


def main() -> None:
    tables = {table.__name__: table for table in (kinds, demo, plan)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", help=f"any of {', '.join(tables)}; by default all")
    parser.add_argument("--trials", type=int, default=20)
    arguments = parser.parse_args()
    for name in arguments.tables or tables:
        for number, row in enumerate(tables[name](arguments.trials)):
            print(f"| {' | '.join(row)} |" + ("" if number else "\n|" + "---|" * len(row)), flush=True)
        print()


if __name__ == "__main__":
    main()
