"""The tables of docs/roads.md and docs/tracking.md that concern roads and load.

    python -m benchmarks.roads [accuracy] [checks] [load] [--seconds 60] [--seed 1]

About ten minutes on one core.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import argparse
import math
import time
import tracemalloc
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from sim_radar.scenario import Scenario
from sim_radar.score import Share, score, score_roads, score_tracks, score_traffic
from sim_radar.simulator import Simulator
from stream_proc.context import Context
from stream_proc.messages import Reports
from stream_proc.pipeline import Pipeline
from stream_proc.radar.geometry import direction
from stream_proc.roads import read_ways
from stream_proc.settings import Settings
from stream_proc.tracking import Exploitation, Products
from stream_proc.tracking.road_check import turned

IN_THE_FIELDS = [{"count": 6, "radial_mps": [8, 14], "across_mps": 6, "model": "car"}]
ANTENNAS = {"One channel": {}, "Three channels": {"channel_offsets_m": [-0.11, 0, 0.11]}}
SETTINGS = Settings(roads={"interval_s": 20}, track={"most_per_s": 1e6})


@dataclass
class Flight:
    simulator: Simulator
    reports: Reports
    cpu_s: float  # of the five stages before the sink

    def exploit(self, roads: bool, reports: Reports | None = None) -> tuple[Products, dict[str, float], float]:
        """The products, the estimates and the CPU seconds, those of reading the map included."""
        road_map = partial(read_ways, self.simulator.scenario.traffic.map) if roads else None
        began_s, chain = time.process_time(), Exploitation(Context(self.simulator.radar, SETTINGS), road_map)
        first, last = chain.advance(reports or self.reports), chain.finish()
        products = Products(*(getattr(first, name) + getattr(last, name) for name in vars(first)))
        return products, chain.estimates, time.process_time() - began_s


@cache
def fly(antenna: str, seconds: float, seed: int) -> Flight:
    changes = {"antenna": ANTENNAS[antenna], "populations": IN_THE_FIELDS, "duration_s": seconds, "seed": seed}
    simulator = Simulator(Scenario(based_on="rush-hour", **changes))
    stages, parts, cpu_s = Pipeline(Context(simulator.radar, SETTINGS, watched=False)), [], []
    for batch in simulator.batches():
        began_s = time.process_time()
        parts.append(stages.push(batch)[0])
        cpu_s.append(time.process_time() - began_s)
    parts.append(stages.finish()[0])
    detections, dwells = ([each for part in parts for each in getattr(part, key)] for key in ("detections", "dwells"))
    reports = Reports(int(simulator.pulse_count), detections, dwells=dwells)
    return Flight(simulator, reports, 2 * sum(cpu_s[len(cpu_s) // 2 :]))  # the first half compiles


def percent(share: Share) -> str:
    return f"{share.share:.0%} of {share.total}" if share.total else ""


def figures(flight: Flight, roads: bool) -> dict[str, str]:
    (products, _, cpu_s), truth = flight.exploit(roads), flight.simulator.truth()
    result = score(products.detections, truth)
    tracks, placed = score_tracks(products.tracks, result), score_roads(result)
    errors_m = [true.error_m(each, each["time_s"]) for true, each in result.pairs if true.way_id is not None]
    position_m = np.median(errors_m), np.sqrt(np.mean(np.square(errors_m)))
    found = {
        "Detections on roads: error, median and RMS, m": "{:.1f}, {:.1f}".format(
            *((placed.position_median_m, placed.position_rms_m) if roads else position_m)
        ),
        "Tracks: error, median and RMS, m": f"{tracks.position_median_m:.1f}, {tracks.position_rms_m:.1f}",
        "Tracks: error over error bar, RMS": f"{tracks.position_over_sigma:.2f}",
        "Tracks: error of velocity, RMS, m/s": f"{tracks.velocity_rms_mps:.1f}",
        "Tracks a vehicle": f"{tracks.tracks_per_mover:.2f}",
        "Updates from the track's own vehicle": percent(tracks.purity),
        "CPU of tracking, over that of the other stages": f"{cpu_s / flight.cpu_s:.1%}",
    }
    if not roads:
        return found
    traffic = score_traffic(products.traffic, truth)
    return found | {
        "Detections on roads that were placed": percent(placed.placed),
        "Those on the right way and direction": f"{placed.right_way.share:.0%}",
        "Their mean `probability`": f"{placed.mean_probability:.2f}",
        "Their error of speed, median, m/s": f"{placed.speed_median_mps:.2f}",
        "Detections in the fields that were placed": percent(placed.dragged),
        "Traffic: rows with vehicles that were not `unseen`": percent(traffic.seen),
        "Traffic: error of speed, median and RMS, m/s": f"{traffic.speed_median_mps:.1f}, {traffic.speed_rms_mps:.1f}",
        "Traffic: vehicles and flow, over the true": f"{traffic.vehicles_ratio:.2f}, {traffic.flow_ratio:.2f}",
        "Traffic: busy rows shown as empty": percent(traffic.falsely_empty),
    }


def accuracy(seconds: float, seed: int) -> Iterator[list[str]]:
    yield ["", *(name + roads for name in ANTENNAS for roads in ("", ", roads"))]
    columns = [figures(fly(name, seconds, seed), roads) for name in ANTENNAS for roads in (False, True)]
    yield from ([name, *(column.get(name, "") for column in columns)] for name in columns[1])


def checks(seconds: float, seed: int) -> Iterator[list[str]]:
    """The faults are put into the detections, as the stages before would leave them."""
    yield ["Fault", "`road_offset_deg`", "`on_road_share`", "Notice"]
    flight = fly("One channel", seconds, seed)
    found = flight.reports.detections
    east_m, north_m, _ = (18 * np.array(found[0]["antenna_velocity_mps"])).tolist()

    def moved(each: dict) -> dict:
        antenna_m = np.add(each["antenna_m"], (east_m, north_m, 0)).tolist()
        return each | {"east_m": each["east_m"] + east_m, "north_m": each["north_m"] + north_m, "antenna_m": antenna_m}

    faults = {f"Bearings {deg}° out": turned(found, deg, None) for deg in (0.1, 0.2, 0.535, 1.5)}
    for name, detections in {"None": found, **faults, "Positions 18 s of flight out": list(map(moved, found))}.items():
        products, estimates, _ = flight.exploit(True, replace(flight.reports, detections=detections))
        notice = ", ".join("The clock" if "GPS time" in each else "The angle" for each in products.notices)
        yield [name, f"{estimates['road_offset_deg']:+.3f}", f"{estimates['on_road_share']:.2f}", notice]


def load(seconds: float, seed: int) -> Iterator[list[str]]:
    """Two sweeps of the flight's detections, each copied to many ranges. None is shed."""
    yield ["Detections in 4 s", "CPU, s", "Memory, MB", "CPU with roads, s", "Memory with roads, MB"]
    flight, random = fly("One channel", seconds, seed), np.random.default_rng(seed)
    until = round(4 * flight.simulator.radar.prf_hz)
    found = [each for each in flight.reports.detections if each["pulse"] < until]

    def copy(each: dict, number: int, out_m: float) -> dict:
        place_m = np.add((each["east_m"], each["north_m"], 0), out_m * direction(each["bearing_deg"]))
        place = {"east_m": place_m[0], "north_m": place_m[1], "range_m": math.dist(place_m, each["antenna_m"])}
        return each | place | {"id": f"{each['id']}-{number}"}

    for count in (600, 6000, 18000, 60000):
        shifts_m = random.uniform(-2000, 2000, round(count / len(found))).tolist()
        many = [copy(each, *shift) for each in found for shift in enumerate(shifts_m)]
        reports = Reports(until, many, dwells=[each for each in flight.reports.dwells if each["pulse"] < until])
        cells = [str(len(many))]
        for roads in (False, True):
            cpu_s = flight.exploit(roads, reports)[2]
            tracemalloc.start()
            flight.exploit(roads, reports)
            cells += [f"{cpu_s:.2f}", f"{tracemalloc.get_traced_memory()[1] / 1e6:.0f}"]
            tracemalloc.stop()
        yield cells


def main() -> None:
    tables = {table.__name__: table for table in (accuracy, checks, load)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", help=f"any of {', '.join(tables)}; by default all")
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    for name in arguments.tables or tables:
        for number, row in enumerate(tables[name](arguments.seconds, arguments.seed)):
            print(f"| {' | '.join(row)} |" + ("" if number else "\n|" + "---|" * len(row)), flush=True)
        print()


if __name__ == "__main__":
    main()
