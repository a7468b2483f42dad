"""Detection, false reports, location error and cost of every `mti.method`, by Monte Carlo on simulated scenes.

    python -m benchmarks.methods

Prints the table of docs/methods.md and draws its plots. About ten minutes on two cores.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import math
import sys
import time
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

from sim_radar.scenario import Scenario, load_scenario
from sim_radar.score import Score, score
from sim_radar.simulator import Simulator
from stream_proc.context import Context
from stream_proc.pipeline import Pipeline
from stream_proc.settings import Settings

IMAGES = Path(__file__).parents[1] / "docs" / "images"
POINTS = {"least_length_m": 0}  # the movers have no size, so their error bars need allow for none


@dataclass(frozen=True)
class Rig:
    """A bundled scenario's radar and ground, on which movers are laid out afresh for each trial."""

    scenario: str
    methods: tuple[str, ...]
    snrs_db: tuple[float, ...]  # in one channel
    speeds_mps: tuple[float, ...]
    usual_snr_db: float
    usual_speeds_mps: tuple[float, float]
    times_s: tuple[float, float]
    half_depth_m: float
    movers: int  # a trial
    trials: int  # a curve
    across_mps: float
    changes: dict[str, Any] = field(default_factory=dict)
    settings: dict[str, Any] = field(default_factory=dict)
    label: str = "{}"


_SCAN = {
    "scenario": "stap",
    "snrs_db": (12, 14, 16, 18, 20, 22, 25, 30),
    "speeds_mps": (0.5, 1, 1.5, 2, 2.5, 3, 4, 5, 6, 7, 8, 10, 12, 14, 15, 16, 18, 21, 24, 28),
    "usual_snr_db": 25,
    "usual_speeds_mps": (9, 12),
    "times_s": (0.25, 1.75),
    "half_depth_m": 850,
    "movers": 80,
    "trials": 10,
    "across_mps": 10,
}
_CALM, _WINDY = ({"duration_s": 2, "clutter": {"map": "fields", "wind_mps": wind}} for wind in (0, 0.5))
RIGS = (
    Rig(methods=("subaperture", "backprojection", "dpca", "ati", "stap"), changes=_CALM, **_SCAN),
    Rig(methods=("subaperture", "stap"), changes=_WINDY, label="{}, wind", **_SCAN),
    # Each mover is followed for 10 s, and needs some 60 m of range to itself. A fifth of the band makes that cheap.
    Rig(
        scenario="wideband",
        methods=("wideband",),
        snrs_db=(14, 18, 22, 26, 32),
        speeds_mps=(0.5, 1, 2, 4, 8),
        usual_snr_db=30,
        usual_speeds_mps=(6, 8),
        times_s=(11, 14),
        half_depth_m=470,
        movers=15,
        trials=4,
        across_mps=4,
        changes={"duration_s": 25, "radar": load_scenario("wideband").radar.model_dump() | {"bandwidth_hz": 100e6}},
        settings={"wideband": {"depth_m": 990}},
    ),
    Rig(
        scenario="two-look",
        methods=("two-look",),
        snrs_db=(24, 27, 30, 35, 40, 50),
        speeds_mps=(0.2, 0.5, 1, 2, 4, 7.5),
        usual_snr_db=45,
        usual_speeds_mps=(1, 5),
        times_s=(7, 17),
        half_depth_m=1100,
        movers=6,
        trials=20,
        across_mps=10,
    ),
)
CHANNELS_USED = {"subaperture": 1, "backprojection": 1, "dpca": 2, "ati": 2}  # the others use all


@dataclass
class Tally:
    scores: dict[str, list[Score]] = field(default_factory=lambda: defaultdict(list))  # by what was varied
    cpu_s: float = 0.0
    stream_s: float = 0.0
    channels: int = 1
    channels_used: int = 1

    def shares(self, varied: str, levels: tuple[float, ...]) -> list[float]:
        found, total = np.zeros((2, len(levels)))
        for each in self.scores[varied]:
            for crossing, hit in [(crossing, 1) for crossing, _ in each.found] + [(c, 0) for c in each.missed]:
                value = (
                    self.one_channel_db(crossing.nominal_snr_db) if varied == "snr" else abs(crossing.radial_speed_mps)
                )
                level = np.abs(np.array(levels) - value).argmin()
                found[level], total[level] = found[level] + hit, total[level] + 1
        return (found / np.where(total, total, np.nan)).tolist()

    def one_channel_db(self, snr_db: float) -> float:
        return snr_db - 10 * math.log10(self.channels)

    def pooled(self, *varied: str) -> Score:
        return Score.pooled([each for name in varied for each in self.scores[name]])


def scene(rig: Rig, varied: str, trial: int) -> Simulator:
    base = load_scenario(rig.scenario).model_dump() | rig.changes
    gain_db = 10 * math.log10(len(base["antenna"]["channel_offsets_m"]))
    rng, turn = np.random.default_rng([trial, varied == "snr"]), np.arange(rig.movers) + trial * rig.movers
    if varied == "snr":
        snrs_db, speeds_mps = np.take(rig.snrs_db, turn, mode="wrap"), rng.uniform(*rig.usual_speeds_mps, rig.movers)
    else:
        snrs_db, speeds_mps = np.full(rig.movers, rig.usual_snr_db), np.take(rig.speeds_mps, turn, mode="wrap")
    depths_m = rng.permutation(np.linspace(-rig.half_depth_m, rig.half_depth_m, rig.movers))
    targets = [
        {
            "time_s": rng.uniform(*rig.times_s),
            "range_m": base["radar"]["reference_range_m"] + depth_m,
            "snr_db": snr_db + gain_db,
            "radial_mps": speed_mps * rng.choice([-1, 1]),
            "across_mps": rng.uniform(-rig.across_mps, rig.across_mps),
        }
        for snr_db, speed_mps, depth_m in zip(snrs_db, speeds_mps, depths_m, strict=True)
    ]
    fixed = [each for each in base["targets"] if not (each["radial_mps"] or each["across_mps"])]
    buildings = [each for each in base["populations"] if not any(each["radial_mps"])]
    return Simulator(Scenario(**base | {"seed": 100 + trial, "targets": targets + fixed, "populations": buildings}))


def run_trial(rig: Rig, trial: tuple[str, int]) -> list[tuple[Score, float]]:
    """Each method's score on one scene, and the CPU seconds of its `mti` and `locate`."""
    sim, results = scene(rig, *trial), []
    front = Pipeline(Context(sim.radar, Settings()))
    spectra = [*map(front.compress.push, sim.batches()), front.compress.finish()]
    profiles, truth = [front.walk.push(each) for each in spectra if each], sim.truth()
    for method in rig.methods:
        back = Pipeline(Context(sim.radar, Settings(mti={"method": method}, locate=POINTS, **rig.settings)))
        started_s = time.process_time()
        reports = [back.locate.push(back.mti.push(each)) for each in profiles]
        reports += [back.locate.push(back.mti.finish()), back.locate.finish()]
        cpu_s = time.process_time() - started_s
        results.append((score([each for batch in reports for each in batch.detections], truth), cpu_s))
    print(".", end="", file=sys.stderr, flush=True)
    return results


def measure(rig: Rig) -> dict[str, Tally]:
    trials, sample = list(product(("snr", "speed"), range(rig.trials))), scene(rig, "snr", 0)
    stream_s, channels = len(trials) * sample.scenario.duration_s, sample.radar.channels
    tallies = {
        method: Tally(stream_s=stream_s, channels=channels, channels_used=CHANNELS_USED.get(method, channels))
        for method in rig.methods
    }
    with ProcessPoolExecutor() as pool:
        for (varied, _), results in zip(trials, pool.map(partial(run_trial, rig), trials), strict=True):
            for tally, (result, cpu_s) in zip(tallies.values(), results, strict=True):
                tally.scores[varied].append(result)
                tally.cpu_s += cpu_s
    return tallies


def bearing_over_bound(tally: Tally, snr_db: float | None = None) -> float:
    """Against the bound for the channels that the method uses."""
    middle_db = 0.0 if snr_db is None else snr_db - tally.one_channel_db(0)
    span_db = math.inf if snr_db is None else 0.1
    errors = tally.pooled("snr").errors(middle_db - span_db, middle_db + span_db)
    return errors["bearing_deg"].over_bound * math.sqrt(tally.channels_used / tally.channels)


def first_reaching(levels: tuple[float, ...], shares: list[float], share: float = 0.9) -> str:
    reached = [index for index, value in enumerate(shares) if value >= share]
    if not reached:
        return "never"
    pair = slice(max(reached[0] - 1, 0), reached[0] + 1)
    return f"{np.interp(share, shares[pair], levels[pair]):.1f}"


def draw(axes: list[Axes], rig: Rig, name: str, tally: Tally, colour: str) -> None:
    style = {"color": colour, "marker": ".", "linestyle": "--" if "wind" in name else "-", "label": name}
    shares = tally.shares("snr", rig.snrs_db)
    axes[0].plot(rig.snrs_db, shares, **style)
    axes[1].plot(rig.speeds_mps, tally.shares("speed", rig.speeds_mps), **style)
    found = [snr_db for snr_db, share in zip(rig.snrs_db, shares, strict=True) if share >= 0.5]
    axes[2].plot(found, [bearing_over_bound(tally, snr_db) for snr_db in found], **style)


def main() -> None:
    figure, rows = plt.subplots(2, 3, figsize=(13, 7.5), layout="constrained")
    colours = dict(
        zip(dict.fromkeys(m for rig in RIGS for m in rig.methods), (f"C{n}" for n in range(10)), strict=False)
    )
    lines = [
        "| Method | SNR for 90% (dB) | Slowest for 90% (m/s) | False reports | Bearing error over bound "
        "| Over its error bar | Cores in real time |",
        "|---|---|---|---|---|---|---|",
    ]
    for rig in RIGS:
        for method, tally in measure(rig).items():
            name, pooled = rig.label.format(method), tally.pooled("snr", "speed")
            draw(rows[int(rig.scenario != "stap")], rig, name, tally, colours[method])
            cells = [
                name,
                first_reaching(rig.snrs_db, tally.shares("snr", rig.snrs_db)),
                first_reaching(rig.speeds_mps, tally.shares("speed", rig.speeds_mps)),
                f"{len(pooled.false_reports)} in {tally.stream_s:.0f} s",
                f"{bearing_over_bound(tally):.2f}",
                f"{pooled.errors()['bearing_deg'].over_sigma:.2f}",
                f"{tally.cpu_s / tally.stream_s:.3f}",
            ]
            lines.append(f"| {' | '.join(cells)} |")
    for row, title in zip(rows, ("Scanning, three channels", "Fixed beams, each on its own radar"), strict=True):
        row[0].set(title=title, xlabel="SNR in one channel (dB)", ylabel="Share detected", ylim=(-0.02, 1.02))
        row[1].set(xlabel="Radial speed (m/s)", ylabel="Share detected", ylim=(-0.02, 1.02), xscale="log")
        row[1].xaxis.set_major_formatter("{x:g}")
        row[1].xaxis.set_minor_formatter("")
        row[1].set_xticks(
            [tick for tick in (0.2, 0.5, 1, 2, 5, 10, 20) if row[1].get_xlim()[0] <= tick <= row[1].get_xlim()[1]]
        )
        row[2].set(xlabel="SNR in one channel (dB)", ylabel="Bearing error over its bound", ylim=(0, 3))
        row[0].legend(loc="lower right")
        for axis in row:
            axis.grid(alpha=0.3)
    figure.savefig(IMAGES / "methods.png", dpi=100)
    print("\n" + "\n".join(lines))


if __name__ == "__main__":
    main()
